"""Field paths: `pose.pose.position.x`, `ranges[3]`, `pose.orientation.yaw`, `markers[*].id`.

A path is parsed, never evaluated, and reaches only public attributes and list items. One that ends at a list
gives all its numbers, one that ends at a vector or point gives x, y, z, and a quaternion has a `yaw`.
"""

import numbers
import re
from dataclasses import dataclass
from typing import Any

from lookahead.models.events import Dropped
from lookahead.models.planar import yaw_of
from lookahead.settings.schema import SettingError

_NAME = r"[A-Za-z][A-Za-z0-9_]*"
_PATH = re.compile(rf"{_NAME}(\.{_NAME}|\[-?[0-9]{{1,9}}\]|\[\*\])*")
_PART = re.compile(rf"({_NAME})|\[(-?[0-9]+|\*)\]")
_EACH = "*"
MAX_PATH_LENGTH = 256


@dataclass(frozen=True)
class FieldPath:
    text: str
    parts: tuple[str | int, ...]

    @staticmethod
    def parse(text: str) -> "FieldPath":
        if len(text) > MAX_PATH_LENGTH or text.count("*") > 1 or not _PATH.fullmatch(text):
            raise SettingError(
                f"{text[:80]!r} is not a field path: write it like pose.position.x, ranges[3] or ids[*]"
            )
        parts = (name or (index if index == _EACH else int(index)) for name, index in _PART.findall(text))
        return FieldPath(text, tuple(parts))

    @property
    def is_for_each(self) -> bool:
        return _EACH in self.parts

    def count(self, message: Any) -> int:
        """Of the items that `[*]` stands for."""
        return len(FieldPath(self.text, self.parts[: self.parts.index(_EACH)]).read(message))

    def at(self, index: int) -> "FieldPath":
        return FieldPath(self.text, tuple(index if part == _EACH else part for part in self.parts))

    def read(self, message: Any) -> Any:
        value = message
        for part in self.parts:
            try:
                if isinstance(part, int):
                    value = value[part]
                elif part == "yaw" and hasattr(value, "w"):
                    value = yaw_of(value)
                else:
                    value = getattr(value, part)
            except (AttributeError, LookupError, TypeError):
                raise Dropped("no such field", f"{self.text} ends before {part}{_offer(value)}") from None
        return value

    def numbers(self, message: Any) -> list[float]:
        value = self.read(message)
        if hasattr(value, "x") and hasattr(value, "z") and not hasattr(value, "w"):
            value = [value.x, value.y, value.z]
        items = list(value) if hasattr(value, "__len__") and not isinstance(value, str) else [value]
        if not all(isinstance(item, numbers.Real) for item in items):
            raise Dropped("not a number", f"{self.text} is a {type(value).__name__}{_offer(value)}")
        return [float(item) for item in items]


def _offer(value: Any) -> str:
    """The fields that a message does have, for rclpy's classes and for dataclasses."""
    names = getattr(value, "_fields_and_field_types", None) or getattr(value, "__dataclass_fields__", ())
    public = [name for name in names if name[0].islower()]
    return f"; the fields there are {', '.join(public)}" if public else ""
