"""A setting is declared once. Conversion, checks, ROS parameters and the reference page follow from that."""

import difflib
import math
import numbers
import re
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from lookahead.errors import LookaheadError

_KINDS = {bool: "bool", int: "int", float: "float", str: "str", tuple: "floats"}
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class SettingError(LookaheadError):
    """A setting is unknown, or its value is not allowed."""


@dataclass(frozen=True)
class Setting:
    """One setting. A `*` in its name stands for a part that the user chooses, as in `inputs.*.topic`.

    `kind` is bool, int, float, str, floats, strs or any, and by default that of `default`. Lists are held as
    tuples. An empty list or string means "not set". A `live` setting may change while the estimator runs.
    One that `opens` a "file" or "code" is found from its config's folder, and is never set over the network.
    One that `is_noise` is a level of noise, or a list of them, which `lookahead tune` fits to a log.
    """

    name: str
    default: Any
    description: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[Any, ...] = ()
    live: bool = False
    kind: str = ""
    lengths: tuple[int, ...] = ()
    opens: str = ""
    brings: Callable[[Any], Iterable["Setting"]] | None = None  # further settings, which its value declares
    is_noise: bool = False

    def __post_init__(self) -> None:
        if not self.kind:
            object.__setattr__(self, "kind", _KINDS[type(self.default)])

    @property
    def is_pattern(self) -> bool:
        return "*" in self.name

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.choices:
            return "one of " + ", ".join(str(choice) for choice in self.choices if choice != "")
        count = " or ".join(map(str, self.lengths)) + " " if self.lengths else ""
        words = {
            "bool": "true or false",
            "int": "a whole number",
            "float": "a number",
            "str": "text",
            "floats": f"a list of {count}numbers",
            "strs": "a list of texts",
            "any": "a number, text, true, false or a list",
        }[self.kind]
        low, high = (None if bound is None else f"{bound:.12g}" for bound in (self.minimum, self.maximum))
        if low and high:
            return f"{words} from {low} to {high}"
        return f"{words}, at least {low}" if low else f"{words}, at most {high}" if high else words

    def convert(self, value: Any, name: str | None = None) -> Any:
        """The value in this setting's own type, however YAML, ROS or a command line spelt it."""
        try:
            return self._converted(value)
        except (TypeError, ValueError, OverflowError):
            given = "empty" if value is None else reprlib.repr(value)
            raise SettingError(f"{name or self.name} must be {self.allowed}, not {given}") from None

    def _converted(self, value: Any) -> Any:
        if self.kind == "any":
            return tuple(map(_plain, value)) if _is_list(value) else _plain(value)
        if self.kind not in ("floats", "strs"):
            return self._scalar(value, self.kind)
        items = list(value) if _is_list(value) else [] if value is None or value == "" else [value]
        if self.lengths and len(items) not in self.lengths and (items or self.default):
            raise ValueError
        return tuple(self._scalar(item, self.kind[:-1]) for item in items)

    def _scalar(self, value: Any, kind: str) -> Any:
        if kind == "bool":
            return _truth(value)
        if kind == "str":
            value = "" if value is None else str(_plain(value)).strip()
            value = value.lower() if self.choices else value
        else:
            value = _whole(value) if kind == "int" else _number(value)
            if self.minimum is not None and value < self.minimum:
                raise ValueError
            if self.maximum is not None and value > self.maximum:
                raise ValueError
        if self.choices and value not in self.choices:
            raise ValueError
        return value


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _plain(value: Any) -> bool | int | float | str:
    if isinstance(value, bool | str):
        return value
    return int(value) if isinstance(value, numbers.Integral) else _number(value)


def _truth(value: Any) -> bool:
    if isinstance(value, int) and value in (0, 1):
        return bool(value)
    if isinstance(value, str) and value.strip().lower() in _TRUTHS:
        return _TRUTHS[value.strip().lower()]
    raise ValueError


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise TypeError
    number = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
    if not math.isfinite(number):
        raise ValueError
    return number


def _whole(value: Any) -> int:
    number = _number(value)
    if not number.is_integer():
        raise ValueError
    # Not through the float, which rounds a large seed.
    return int(value) if re.fullmatch(r"\s*[-+]?\d+\s*", str(value)) else int(number)


def flatten(values: Mapping[Any, Any]) -> dict[str, Any]:
    """Nested mappings as one with dotted names."""
    flat: dict[str, Any] = {}

    def visit(mapping: Mapping[Any, Any], prefix: str) -> None:
        for key, value in mapping.items():
            name = prefix + str(key).strip()
            if isinstance(value, Mapping):
                visit(value, name + ".")
            elif name in flat:
                raise SettingError(f"{name} is given twice: keep one")
            else:
                flat[name] = value

    visit(values, "")
    return flat


def nearest(name: str, known: Iterable[str]) -> str:
    """The known name most like `name`."""
    return max(known, key=lambda other: difflib.SequenceMatcher(None, name.lower()[:200], other).ratio())


class Schema:
    """The settings of one kind of node."""

    def __init__(self, *settings: Setting) -> None:
        self._settings = {setting.name: setting for setting in settings}
        self._patterns = [
            (re.compile(re.sub(r"\\\*$", ".+", re.escape(setting.name)).replace(r"\*", "[^.]+")), setting)
            for setting in settings
            if setting.is_pattern
        ]

    def __iter__(self) -> Iterator[Setting]:
        return iter(self._settings.values())

    def find(self, name: str) -> Setting:
        if name in self._settings:
            return self._settings[name]
        for pattern, setting in self._patterns:
            if pattern.fullmatch(name):
                return setting
        chosen = name.split(".")[1] if "." in name else "NAME"
        known = [other.replace("*", chosen) for other in self._settings]
        raise SettingError(f"there is no setting {name!r}: did you mean {nearest(name, known)!r}?")

    def resolve(self, values: Mapping[str, Any] | None = None) -> "Settings":
        """The defaults, with these values over them."""
        defaults = {setting.name: setting.default for setting in self if not setting.is_pattern}
        return Settings(self, defaults).updated(values or {})


class Settings(Mapping[str, Any]):
    """Checked values by dotted name. It never changes: `updated` makes another."""

    def __init__(self, schema: Schema, values: dict[str, Any]) -> None:
        self.schema = schema
        self._values = values

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Settings({self._values!r})"

    def group(self, prefix: str) -> dict[str, Any]:
        """The values under `prefix.`, by the rest of their names."""
        start = prefix + "."
        return {name[len(start) :]: value for name, value in self._values.items() if name.startswith(start)}

    def updated(self, changes: Mapping[str, Any]) -> "Settings":
        values, changes, schema = dict(self._values), flatten(changes), self.schema
        for setting in self.schema:
            if setting.brings and setting.name in changes:
                schema = Schema(*schema, *setting.brings(setting.convert(changes[setting.name])))
                values |= {
                    each.name: values.get(each.name, each.default) for each in schema if not each.is_pattern
                }
        for name, value in changes.items():
            # A heading whose lines are all commented out.
            if value is None and any(setting.name.startswith(name + ".") for setting in schema):
                continue
            values[name] = schema.find(name).convert(value, name)
        return Settings(schema, values)

    def check_live(self, changes: Mapping[str, Any]) -> "Settings":
        """Like `updated`, but refuses to change what is fixed once the estimator runs."""
        updated = self.updated(changes)
        for name, value in updated.items():
            if value != self.get(name) and not self.schema.find(name).live:
                raise SettingError(
                    f"{name} cannot change while running, as it is read only at the start: "
                    "put it in the config and start again"
                )
        return updated
