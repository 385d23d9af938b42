"""What a release has promised: the settings' names, a stored config, and a reference page that is current."""

from pathlib import Path

import pytest

from lookahead.backends import BACKENDS
from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.estimator.reference import reference_page
from lookahead.estimator.setup.declarations import ESTIMATOR
from lookahead.estimator.setup.node_settings import OTHER_NODES

ROOT = Path(__file__).parents[2]
STORED = Path(__file__).with_name("stored")


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == reference_page(), (
        "run: python -m lookahead.estimator.reference > docs/settings.md"
    )


def test_every_released_setting_remains_with_its_kind():
    schemas = {"estimator": ESTIMATOR, **OTHER_NODES}
    present = {
        f"{node} {setting.name} {setting.kind}" for node, schema in schemas.items() for setting in schema
    }
    assert set((STORED / "settings_1.txt").read_text().splitlines()) - present == set()


def test_a_config_of_the_first_release_still_loads():
    estimator = Estimator(load_settings(STORED / "config_1.yaml"))
    assert [(each.name, each.topic, each.use) for each in estimator.inputs] == [
        ("gps", "gps/point", "position"),
        ("odometry", "wheels/odom", "odometry"),
        ("uwb", "uwb", "range"),
    ]
    assert estimator.settings["beacons.007"] == (4.0, 0.5, 2.0)
    assert estimator.pose(0).x == pytest.approx(1.5, abs=0.2)


@pytest.mark.parametrize("name", ["gss", "plaza", "labyrinth", "robot"])
def test_a_shipped_config_makes_an_estimator(name):
    assert Estimator(load_settings(name)).summary()["particles"] == 1000


@pytest.mark.parametrize("name", ["monte_carlo", "uxhw", "quadrature"])
def test_a_backend_has_the_same_defaults_as_in_the_library(name):
    assert BACKENDS[name](**ESTIMATOR.resolve().group(name)) == BACKENDS[name]()
