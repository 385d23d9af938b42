"""A scenario is a ROS parameter file with a section for each node, for launch files and `lookahead run`."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lookahead.errors import LookaheadError
from lookahead.estimator.config import find_config, load_settings
from lookahead.estimator.setup.declarations import ESTIMATOR
from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.settings.files import dump_config, read_yaml
from lookahead.settings.schema import Schema, SettingError, Settings
from lookahead.shipped import shipped

SCHEMAS = {"estimator": ESTIMATOR, **OTHER_NODES}
# With several estimators, each has these under its own name.
_OWN_NAMES = ("estimate", "particle_cloud", "odometry/filtered", "pose/filtered")


@dataclass(frozen=True)
class NodePlan:
    kind: str
    name: str
    settings: Settings
    remappings: tuple[tuple[str, str], ...] = ()

    def write_config(self, folder: Path) -> Path:
        path = folder / f"{self.name}.yaml"
        path.write_text(dump_config(self.settings), encoding="utf-8")
        return path


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in shipped("config").glob("*.yaml") if "scorer" in _sections(path))


def plan_scenario(scenario: str | Path, overrides: Mapping[str, Any]) -> list[NodePlan]:
    """Every node's settings, checked. An override goes to each node that knows it; NODE:NAME to one."""
    path = find_config(scenario)
    kinds = {name: name.partition("_")[0] for name in _sections(path)}
    estimators = [name for name, kind in kinds.items() if kind == "estimator"]
    sources = [name for name, kind in kinds.items() if kind in ("sensor", "robot", "lidar")]
    if "scorer" not in kinds or not estimators or len(sources) != 1:
        raise LookaheadError(
            f"{path} is no scenario, which has sections for one sensor or robot, estimators and a scorer. "
            f"The shipped ones are {', '.join(shipped_scenarios())}"
        )
    for name, kind in kinds.items():
        if kind not in SCHEMAS:
            raise LookaheadError(f"{path}: the node name {name} must start with one of {', '.join(SCHEMAS)}")
    own = _share_out(overrides, kinds)
    settings = {
        name: load_settings(path, own[name], schema=SCHEMAS[kind], node=name) for name, kind in kinds.items()
    }
    several = len(estimators) > 1
    listeners = [name for name in estimators if settings[name]["source"] == "topic"]
    filled_in = {
        "steps": settings[sources[0]]["steps"],
        "wait_for": [*listeners, "scorer"],
        "estimates": [f"{name}/estimate" if several else "estimate" for name in estimators],
    }
    plans = []
    for name, kind in kinds.items():
        extra = {key: value for key, value in filled_in.items() if key in settings[name]}
        if settings[name].get("random_seed", 0) < 0:  # a recording must be able to name the seed
            extra["random_seed"] = secrets.randbelow(2**31)
        remapped = _OWN_NAMES if several and kind == "estimator" else ()
        remappings = tuple((topic, f"{name}/{topic}") for topic in remapped)
        plans.append(NodePlan(kind, name, settings[name].updated(extra), remappings))
    return plans


def _sections(path: Path) -> list[str]:
    names = [
        str(key).rpartition("/")[2]
        for key, section in read_yaml(path).items()
        if isinstance(section, dict) and "ros__parameters" in section
    ]
    return [name for name in names if name != "**"]


def _share_out(overrides: Mapping[str, Any], kinds: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    own: dict[str, dict[str, Any]] = {name: {} for name in kinds}
    for key, value in overrides.items():
        node, _, name = key.rpartition(":")
        if node and node not in kinds:
            raise LookaheadError(f"{key}: the scenario's nodes are {', '.join(kinds)}")
        asked = [node] if node else list(kinds)
        known = {setting.name: setting for each in asked for setting in SCHEMAS[kinds[each]]}
        Schema(*known.values()).find(name)  # refuses a misspelling, with the nearest name of any of them
        for each in asked:
            if _knows(SCHEMAS[kinds[each]], name):
                own[each][name] = value
    return own


def _knows(schema: Schema, name: str) -> bool:
    try:
        schema.find(name)
    except SettingError:
        return False
    return True
