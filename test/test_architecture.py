import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from manual import blocks, text_of

import lookahead
import lookahead.backends
import lookahead.models.parts
from lookahead.models.beacons import beacons
from lookahead.models.gss import gss
from lookahead.models.tag import tag

SOURCE = Path(lookahead.__file__).parent

# Each may import only itself and what stands before it.
LAYERS = [
    *("errors", "angles", "tracebacks", "arguments", "shipped", "progress", "text"),
    *("arithmetic.ttr", "noise", "vectors", "prior", "arithmetic", "native", "program", "grid"),
    *(
        "model",
        "backends",
        "proposals",
        "gaussians",
        "filter",
        "settings",
        "tables",
        "maps",
        "models",
        "estimator",
    ),
    *("recordings", "evaluation", "experiments", "ros", "cli"),
]
INTERNAL = ("at_score", "atoms", "centre", "kinks", "spread")  # members of noise that only our modules use
ROS_PACKAGES = ("rclpy", "lookahead_pf", "launch", "launch_ros", "rcl_interfaces", "rosidl_runtime_py")


def imports():
    """Each module's name within the package, with a module that it imports anywhere in its text."""
    for path in SOURCE.rglob("*.py"):
        own = ".".join(path.relative_to(SOURCE).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((own, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{own} has a relative import"
                yield from ((own, f"{node.module}.{alias.name}") for alias in node.names)


def layer(name):
    found = [index for index, prefix in enumerate(LAYERS) if f"{name}.".startswith(f"{prefix}.")]
    assert found, f"{name} has no place in LAYERS"
    return found[0]


def test_each_module_imports_only_what_stands_before_it():
    ours = [
        (own, other.removeprefix("lookahead.")) for own, other in imports() if other.startswith("lookahead.")
    ]
    assert len(ours) > 500
    assert [(own, other) for own, other in ours if own != "__init__" and layer(other) > layer(own)] == []


def test_only_the_ros_package_imports_ros():
    users = {
        own
        for own, other in imports()
        if (top := other.split(".")[0]) in ROS_PACKAGES or top.endswith("_msgs")
    }
    assert users and all(own.startswith("ros.") for own in users)


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("from lookahead import *", ["rclpy"]),
        ("import lookahead.ros.estimator.node, lookahead.ros.estimator.live", []),
    ],
)
def test_a_robot_needs_no_plotting_bag_or_cluster_library(statement, unwanted):
    program = f"{statement}; import sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "numba" in loaded
    assert not {"matplotlib", "distributed", "rosbags", *unwanted} & set(loaded)


def described(name, value):
    """A line for a function or class, and for each public member. Annotations are left out."""
    if isinstance(value, type) and issubclass(value, Exception):
        return [f"{name}: {value.__base__.__name__}"]
    signature = inspect.signature(value)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    lines = [f"{name}{signature.replace(parameters=parameters, return_annotation=signature.empty)}"]
    for member, inner in inspect.getmembers(value) if isinstance(value, type) else ():
        if member.startswith("_") or member in INTERNAL:
            continue
        if isinstance(inner, property):
            lines.append(f"{name}.{member}")
        elif inspect.isroutine(inner):
            lines += described(f"{name}.{member}", inner)
    return lines


def public_surface():
    named = {name: getattr(lookahead, name) for name in lookahead.__all__}
    named |= {f"backends.{name}": getattr(lookahead.backends, name) for name in lookahead.backends.__all__}
    named |= {f"models.{each.__name__}.{each.__name__}": each for each in (beacons, gss, tag)}
    return [line for name, value in named.items() for line in described(name, value)]


def test_the_public_names_are_those_that_were_released():
    """A release may only add a line to released_names.txt, or optional arguments to the end of one."""
    assert public_surface() == (Path(__file__).parent / "released_names.txt").read_text().splitlines()


def test_the_manual_lists_every_public_name():
    page = text_of("library.md")
    names = {line.split("(")[0].split(":")[0].split(".")[-1] for line in public_surface()}
    assert [name for name in names if name not in page] == []


def test_nothing_but_its_preset_tests_for_the_name_of_a_robot():
    tests = [
        path.name
        for path in SOURCE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare) and "'beacons'" in ast.unparse(node)
    ]
    assert tests == []


def test_the_manual_lists_the_names_for_writing_a_part():
    page = text_of("bring-your-own-model.md", "A sensor of your own")
    assert lookahead.models.parts.__all__ == ["Calibration", "Dropped", "Reading", "SensorPart", "Setting"]
    assert [name for name in lookahead.models.parts.__all__ if f"`{name}" not in page] == []


def test_the_manuals_example_runs():
    names = {}
    for block in blocks(text_of("library.md", "Two examples"), "python"):
        exec(block, names)
    assert abs(names["track"].modes[0, 0]) == pytest.approx((20 * 4.2) ** 0.5, abs=0.06)
    assert names["rates"][-1, 0] == pytest.approx(10.4, abs=1)
