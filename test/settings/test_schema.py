import pytest

from lookahead.estimator.setup.declarations import ESTIMATOR
from lookahead.settings.schema import SettingError


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("history_length", 1, 1.0),
        ("range.noise", "5e-06", 5e-6),
        ("particles", 1e3, 1000),
        ("particles", "250", 250),
        ("random_seed", 2**63 - 1, 2**63 - 1),
        ("publish_tf", "False", False),
        ("backend", " UxHw ", "uxhw"),
        ("initial_pose", [1, 2.5, "3"], (1.0, 2.5, 3.0)),
        ("beacons.192.168.0.7", [1, 2], (1.0, 2.0)),
        ("inputs.imu.fields", "angular_velocity.z", ("angular_velocity.z",)),
    ],
)
def test_a_value_is_taken_however_it_is_spelt(name, given, expected):
    value = ESTIMATOR.resolve({name: given})[name]
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("name", "given", "says"),
    [
        ("particles", 0, "from 1 to 10000000"),
        ("particles", 2.5, "whole number"),
        ("particles", True, "whole number"),
        ("particles", None, "not empty"),
        ("range.noise", float("nan"), "a number"),
        ("range.noise", 10**400, "a number"),
        ("initial_pose", [0, float("inf"), 0], "list of 3 numbers"),
        ("initial_pose", [1, 2], "list of 3 numbers"),
        ("uxhw.size", 12, "one of 8, 16"),
    ],
)
def test_a_bad_value_is_refused_with_what_is_allowed(name, given, says):
    with pytest.raises(SettingError, match=f"{name} must be .*{says}"):
        ESTIMATOR.resolve({name: given})


@pytest.mark.parametrize(
    ("misspelt", "meant"),
    [("partcles", "particles"), ("uxhw_size", "uxhw.size"), ("inputs.gps.topc", "inputs.gps.topic")],
)
def test_a_misspelt_name_is_refused_with_the_nearest(misspelt, meant):
    with pytest.raises(SettingError, match=f"did you mean '{meant}'"):
        ESTIMATOR.resolve({misspelt: 1})


def test_every_default_is_a_value_that_its_setting_allows():
    for setting in ESTIMATOR:
        assert setting.convert(setting.default) == setting.default, setting.name


def test_a_fixed_setting_may_be_repeated_but_not_changed_while_running():
    settings = ESTIMATOR.resolve()
    assert settings.check_live({"model": "gss", "particles": 5})["particles"] == 5
    with pytest.raises(SettingError, match="model cannot change while running"):
        settings.check_live({"model": "os:getcwd"})
