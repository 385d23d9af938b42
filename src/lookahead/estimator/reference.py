"""Writes docs/settings.md from the declarations: `python -m lookahead.estimator.reference`."""

import json
from collections.abc import Iterable

from lookahead.estimator.setup.declarations import GROUPS
from lookahead.estimator.setup.model_settings import MODEL_SETTINGS
from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.settings.schema import Setting

_INTRODUCTION = """\
# Settings

<!-- Generated: python -m lookahead.estimator.reference > docs/settings.md -->

A setting has one name as a ROS parameter, in YAML and after `--set`. A config is a ROS parameter file, or
plain YAML with the same names; dots may be written as nesting. `*` stands for a name that you choose.

```yaml
/**:
  ros__parameters:
    particles: 500
    uxhw: {size: 16}
```

`--config` takes a file, or the name of one in [config/](../config). A relative path in it, to a model or to
beacons, starts at the config's folder; when ROS loads the file, at the working directory.
`1`, `1.0` and `1e0` are the same number, but ROS itself refuses a list that mixes `1` and `1.5`.
An unknown name is refused, with the nearest valid one.
A *live* setting can change while the node is active. A change to any other is refused.
"""


def _table(settings: Iterable[Setting]) -> str:
    rows = ["| name | default | values | live | meaning |", "|---|---|---|---|---|"]
    for setting in settings:
        default = "" if setting.default in ("", ()) else "`" + json.dumps(setting.default).strip('"') + "`"
        live = "yes" if setting.live else ""
        rows.append(f"| `{setting.name}` | {default} | {setting.allowed} | {live} | {setting.description} |")
    return "\n".join(rows) + "\n"


def reference_page() -> str:
    sections = [f"## {title}\n\n{_table(group)}" for title, group in GROUPS.items()]
    for node, schema in OTHER_NODES.items():
        own = [setting for setting in schema if setting not in MODEL_SETTINGS]
        shares_model = MODEL_SETTINGS[0] in list(schema)
        note = "It also takes the settings under [Model](#model).\n\n" if shares_model else ""
        sections.append(f"## {node.capitalize()} node\n\n{note}{_table(own)}")
    return "\n".join([_INTRODUCTION, *sections])


if __name__ == "__main__":
    print(reference_page(), end="")
