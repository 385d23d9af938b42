"""What pyproject.toml and package.xml declare, against what the code imports and where the wheels exist."""

import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[1]
PACKAGE = ElementTree.parse(ROOT / "package.xml").getroot()

# Keys of rosdistro's rosdep/python.yaml. A ROS package's key is its own name.
ROSDEP_KEYS = {
    **{
        name: f"python3-{name}"
        for name in ("hypothesis", "matplotlib", "numba", "numpy", "packaging", "psutil", "pytest", "scipy")
    },
    "PIL": "python3-pil",
    "mcap": "mcap-ros2-support",
    "pymap3d": "python3-pymap3d",
    "rosbags": "python3-rosbags-pip",
    "yaml": "python3-yaml",
    # These have no key, and come with the package that requires them.
    "backports": "python3-rosbags-pip",
    "llvmlite": "python3-numba",
    "lz4": "python3-rosbags-pip",
}
# A cluster, and the libraries that `lookahead bench` compares with. Each is used only where installed.
OPTIONAL = {"distributed", "particles", "stonesoup"}
STANDARD = {*sys.stdlib_module_names, "compression"}  # since Python 3.14


def needed_keys(*folders):
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    modules = set()
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module.split(".")[0])
    ours = {"lookahead", "lookahead_pf", *(path.stem for path in (ROOT / "test/support").glob("*.py"))}
    return {ROSDEP_KEYS.get(module, module) for module in modules - STANDARD - OPTIONAL - ours}


def declared(*tags):
    return {element.text for tag in tags for element in PACKAGE.iter(tag)}


@pytest.fixture
def pyproject():
    toml = pytest.importorskip("tomllib" if sys.version_info >= (3, 11) else "tomli")
    return toml.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def test_package_xml_declares_all_that_is_imported():
    needed = needed_keys("src/lookahead", "launch", "examples")
    assert {"rclpy", "launch_ros", "python3-rosbags-pip"} <= needed
    assert needed - declared("depend", "exec_depend") == set()


def test_package_xml_declares_all_that_the_tests_import():
    assert needed_keys("test") - declared("depend", "exec_depend", "test_depend") == set()


def test_numba_has_the_same_two_bounds_for_pip_and_for_colcon(pyproject):
    [for_pip] = [
        each for each in map(Requirement, pyproject["project"]["dependencies"]) if each.name == "numba"
    ]
    [bounds] = [each.attrib for each in PACKAGE.iter("exec_depend") if each.text == "python3-numba"]
    assert for_pip.specifier == SpecifierSet(f">={bounds['version_gte']},<{bounds['version_lt']}")


@pytest.mark.parametrize(
    ("system", "machine", "python", "wheels_exist"),
    [
        ("linux", "x86_64", "3.10", True),
        ("linux", "x86_64", "3.14", True),
        ("linux", "x86_64", "3.15", False),
        ("linux", "aarch64", "3.12", False),
        ("darwin", "x86_64", "3.12", False),
        ("darwin", "arm64", "3.12", False),
        ("win32", "AMD64", "3.12", False),
    ],
)
def test_pip_asks_for_the_ros_wheels_just_where_they_exist(pyproject, system, machine, python, wheels_exist):
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    for listed in (pyproject["build-system"]["requires"], pyproject["project"]["dependencies"]):
        requirements = list(map(Requirement, listed))
        wanted = {each.name for each in requirements if not each.marker or each.marker.evaluate(platform)}
        if wheels_exist:
            assert wanted == {each.name for each in requirements}
        else:
            assert wanted and not any(name.startswith("ros-") or name == "cmake" for name in wanted)
