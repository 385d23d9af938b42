"""Settings from YAML files and from `--set`, and back to a file that ROS loads too."""

import math
import re
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from lookahead.settings.schema import SettingError, Settings, flatten
from lookahead.text import read_text

MAX_CONFIG_BYTES = 1 << 20
MAX_CONFIG_VALUES = 200_000  # with aliases written out
_PARAMETERS = "ros__parameters"
_EVERY_NODE = "/**"
_DECIMAL_COMMA = re.compile(r"\d,\d")
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_TAB_WIDTHS = (4, 8)
_TYPOGRAPHY = {
    # A comment in an East Asian code page decodes to control characters, which YAML refuses even there.
    **dict.fromkeys(range(0x80, 0xA0), "?"),
    **str.maketrans("\u00a0\u201c\u201d\u2018\u2019", " \"\"''", "\u200b\ufeff\x1a"),
}


class _Loader(yaml.SafeLoader):
    """YAML without the surprises of version 1.1: `010` is ten, `5e-06` a number, a beacon `no` not false."""

    def construct_document(self, node: yaml.Node) -> Any:
        if _unfolded_size(node, {}) > MAX_CONFIG_VALUES:
            raise _error_at(node, f"it holds over {MAX_CONFIG_VALUES} values, or an alias holds itself")
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise _error_at(key, f"{key.value} is given twice: keep one")
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)

    def construct_sequence(self, node: yaml.SequenceNode, deep: bool = False) -> list[Any]:
        # [1,5, 2,5] would be four numbers. Commas both with and without a space give it away.
        if node.flow_style and node.start_mark.buffer:
            text = node.start_mark.buffer[node.start_mark.pointer : node.end_mark.pointer]
            if text.count("[") == 1 and _DECIMAL_COMMA.search(text) and ", " in text and "." not in text:
                raise _error_at(node, f"{text} seems to have decimal commas: write 1.5, not 1,5")
        return super().construct_sequence(node, deep)

    def construct_number(self, node: Any) -> int | float | str:
        for kind in (int, float):
            try:
                return kind(node.value)
            except ValueError:
                continue
        return str(node.value)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"), list("-+.0123456789")
)
for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


def _unfolded_size(node: yaml.Node, known: dict[int, float]) -> float:
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in known:
        known[id(node)] = math.inf
        children = chain.from_iterable(node.value) if isinstance(node, yaml.MappingNode) else node.value
        known[id(node)] = 1 + sum(_unfolded_size(child, known) for child in children)
    return known[id(node)]


def _error_at(node: yaml.Node, problem: str) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def _parse(text: str, origin: str) -> list[Any]:
    """The documents in a text that are not empty."""
    try:
        return [document for document in yaml.load_all(text, _Loader) if document is not None]
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise SettingError(f"{origin}{line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise SettingError(f"{origin} is not YAML: {str(error).splitlines()[0]}") from None


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The mapping in a YAML file, also where an editor or a web page left tabs and typographic marks."""
    if Path(path).is_file() and Path(path).stat().st_size > MAX_CONFIG_BYTES:
        raise SettingError(f"{path} is over {MAX_CONFIG_BYTES >> 20} MB, which is too large for a config")
    text = _FENCE.sub("", re.sub("\r\n?", "\n", read_text(path).translate(_TYPOGRAPHY)))
    documents = _parse_with_tabs(text, str(path)) if "\t" in text else _parse(text, str(path))
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise SettingError(f"{path} must hold one YAML document of `name: value` lines")
    return documents[0]


def _parse_with_tabs(text: str, origin: str) -> list[Any]:
    """YAML forbids indenting by tabs. They are taken if every usual width that parses reads the same."""
    readings = []
    for width in _TAB_WIDTHS:
        try:
            readings.append(_parse(text.expandtabs(width), origin))
        except SettingError as error:
            problem = str(error)
    if not readings or any(reading != readings[0] for reading in readings):
        line = text.count("\n", 0, text.index("\t")) + 1
        cause = f"{origin}: its meaning depends on the width of a tab" if readings else problem
        raise SettingError(f"{cause}; indent with spaces (the first tab is in line {line})")
    return readings[0]


def read_values(path: str | Path, node: str) -> dict[str, Any]:
    """The values for one node in a plain YAML file or a ROS parameter file, by dotted name."""
    document = read_yaml(path)
    try:
        return _values_for(flatten(document), node)
    except SettingError as error:
        raise SettingError(f"{path}: {error}") from None


def _values_for(flat: dict[str, Any], node: str) -> dict[str, Any]:
    sections: dict[str, dict[str, Any]] = {}
    for name, value in flat.items():
        section, marker, rest = name.partition(_PARAMETERS)
        if marker:
            sections.setdefault(section.rstrip("."), {}).update({rest[1:]: value} if rest else {})
    if not sections:
        return flat
    stray = next((name for name in flat if _PARAMETERS not in name), None)
    if stray:
        raise SettingError(f"{stray} stands outside {_PARAMETERS}: indent it like the other settings")
    common = sections.pop(_EVERY_NODE, {})
    named = {re.split("[./]", section)[-1]: values for section, values in sections.items()}
    matches = [name for name in named if name == node] or [name for name in named if node in name]
    if not matches and len(named) > 1:
        raise SettingError(f"none of the nodes {', '.join(named)} is called {node}: rename the one meant")
    return common | next((named[name] for name in matches or named), {})


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """The values of `--set name=value` options. Each value is YAML."""
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.replace(":=", "=", 1).partition("=")
        if not equals or not name.strip():
            raise SettingError(f"--set takes name=value, not {assignment!r}")
        values[name.strip()] = next(iter(_parse(text, f"--set {name}")), None)
    return values


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line, and quotes all text, which ROS would read as a number if it could."""

    def represent_setting(self, value: Any) -> yaml.Node:
        if isinstance(value, str):
            return self.represent_scalar("tag:yaml.org,2002:str", value, style='"')
        # A ROS list has one type.
        mixed = {type(item) for item in value} == {int, float}
        items = [float(item) if mixed else item for item in value]
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=True)

    def represent_names(self, values: dict[str, Any]) -> yaml.Node:
        node = self.represent_mapping("tag:yaml.org,2002:map", values.items(), flow_style=False)
        for key, _ in node.value:
            key.style = None
        return node


_Dumper.add_representer(str, _Dumper.represent_setting)
_Dumper.add_representer(tuple, _Dumper.represent_setting)
_Dumper.add_representer(dict, _Dumper.represent_names)


def dump_config(settings: Settings) -> str:
    """A ROS parameter file with every setting, which `load_settings` reads back to the same values."""
    # ROS cannot tell the type of an empty list, and refuses it. Empty is each list's default.
    values = {name: value for name, value in settings.items() if value != ()}
    return yaml.dump({_EVERY_NODE: {_PARAMETERS: values}}, Dumper=_Dumper, allow_unicode=True, width=1 << 20)
