import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead.errors import LookaheadError
from lookahead.estimator.config import load_settings
from lookahead.settings.files import dump_config, parse_assignments
from lookahead.settings.schema import SettingError

CLEAN = """\
# Küche
/**:
  ros__parameters:
    model: beacons
    range.noise: 0.000005
    initial_pose: [-1.5, 2, 0]
    beacons:
      "010": [1, 2]
      "no": [3, 4]
      tür: [5, 6]
"""
EXPECTED = {
    "model": "beacons",
    "range.noise": 5e-6,
    "initial_pose": (-1.5, 2.0, 0.0),
    "beacons.010": (1.0, 2.0),
    "beacons.no": (3.0, 4.0),
    "beacons.tür": (5.0, 6.0),
}


@pytest.fixture
def load(tmp_path):
    def written(content, **options):
        path = tmp_path / "config.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, **options)

    return written


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \n\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace("    ", "\t"),
        f"```yaml\n{CLEAN}```\n",
        CLEAN.replace("  ", "\u00a0\u00a0"),
        CLEAN.replace('"', ""),
        CLEAN.replace('"010"', "\u201c010\u201d"),
        CLEAN.replace("-1.5", "\u22121.5"),
        CLEAN.replace("0.000005", "5e-06"),
        CLEAN.replace("0.000005", '"5E-6"'),
        CLEAN.replace("range.noise:", "range:\n      noise:"),
        CLEAN.replace("/**", "/robot/estimator"),
        CLEAN.replace("/**", "my_localiser"),
        CLEAN.replace("/**:\n  ros__parameters:\n", ""),
        f"---\n{CLEAN}    uxhw:\n    #  size: 16\n...\n",
    ],
    ids=lambda content: None if content is CLEAN else "variant",
)
def test_a_config_reads_the_same_however_it_was_saved(load, content):
    loaded = load(content)
    assert {name: loaded[name] for name in EXPECTED} == EXPECTED


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("particles: 5\nparticles: 6", "line 2: particles is given twice"),
        ("uxhw.size: 8\nuxhw: {size: 16}", "uxhw.size is given twice"),
        ("model: beacons\ninitial_pose: [1,5, 2]", "line 2: .* decimal commas"),
        ("range.noise: 0,5", "range.noise must be a number"),
        ("particles: [1\nmodel: gss", "line 2"),
        ("- particles", "name: value"),
        ("", "name: value"),
        ("inputs:\n    a:\n\tb:\n", "width of a tab.*line 3"),
        ("particles: 5\n---\nparticles: 6", "one YAML document"),
        ("/**:\n  ros__parameters:\n    particles: 5\n  model: tag", "outside ros__parameters"),
        ("a:\n  ros__parameters: {particles: 1}\nb:\n  ros__parameters: {particles: 2}", "none of the nodes"),
        ("model: !!python/name:os.getcwd", "line 1"),
        ("beacons: &all\n  again: *all", "an alias holds itself"),
    ],
)
def test_an_ambiguous_config_is_refused_with_its_name_and_the_cause(load, content, says):
    with pytest.raises(SettingError, match=f"config.yaml.*{says}"):
        load(content)


def test_a_comment_in_any_code_page_does_no_harm(load):
    assert load("# 高さ\nparticles: 7".encode("cp932"))["particles"] == 7


def test_a_node_takes_its_own_section_over_the_common_one(load):
    content = (
        "/**:\n  ros__parameters: {particles: 1, random_seed: 2}\n"
        "/**/estimator:\n  ros__parameters: {particles: 3}\n"
        "/**/sensor:\n  ros__parameters: {rate: 4}\n"
    )
    loaded = load(content)
    assert (loaded["particles"], loaded["random_seed"]) == (3, 2)


def test_a_file_that_a_config_names_is_found_from_the_config(load, tmp_path):
    loaded = load("model: mine.py:build\nbeacons_file: site/beacons.csv")
    assert loaded["model"] == f"{tmp_path}/mine.py:build"
    assert loaded["beacons_file"] == f"{tmp_path}/site/beacons.csv"


def test_assignments_override_a_shipped_config():
    loaded = load_settings("plaza", parse_assignments(["range.noise=1", "initial_pose:=[1, 2e0, -3]"]))
    assert (loaded["model"], loaded["range.noise"], loaded["initial_pose"]) == ("beacons", 1.0, (1, 2, -3))


def test_overriding_the_filter_with_bootstrap_sets_aside_the_backend_of_the_config(load):
    assert load("backend: uxhw", overrides={"filter": "bootstrap"})["backend"] == "auto"
    assert load("particles: 5", overrides={"filter": "bootstrap", "backend": "uxhw"})["backend"] == "uxhw"


def test_an_unknown_config_lists_the_shipped_ones():
    with pytest.raises(SettingError, match=r"neither a file nor one of .*labyrinth.*, plaza"):
        load_settings("plazza")


def test_a_dumped_config_reads_back_the_same(load):
    original = load(
        CLEAN, overrides={"map_frame": "007", "inputs.a.fields": ["b[0]"], "model_arguments.n": 1e-9}
    )
    assert dict(load(dump_config(original))) == dict(original)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([*"[]{}:,-&*!|>?#'\"\n\t .019e", "particles", "beacons", ": ", "<<", "!!int "]))
)
def test_any_assignment_gives_settings_or_a_clear_refusal(pieces):
    for name in ("particles", "beacons", "model_arguments.a"):
        with contextlib.suppress(LookaheadError):
            assert (
                1 <= load_settings(None, parse_assignments([f"{name}={''.join(pieces)}"]))["particles"] <= 1e7
            )
