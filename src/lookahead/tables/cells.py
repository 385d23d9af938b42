"""Numbers and times as people and spreadsheets write them in a table's cells."""

from __future__ import annotations

import re
from datetime import datetime, timezone

_MISSING = frozenset(("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "null", "none"))
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.ASCII | re.IGNORECASE)
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)([.,]\d*)?", re.ASCII)
_ISO_TIME = re.compile(
    r"(\d{4})([-/])(\d\d?)\2(\d\d?)(?:[T ]+(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)?)?"
    r" ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def reads_two_ways(cell: str) -> bool:
    """Whether a cell such as 1,234 is a number with either decimal mark."""
    return _ONE_GROUP.fullmatch(cell.translate(_TYPOGRAPHY)) is not None


def parse_number(cell: str, mark: str) -> float | None:
    """The number in a cell whose decimal mark is `mark`, or None."""
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell.translate(_TYPOGRAPHY)
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[2] != mark:
        cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    if ("," if mark == "." else ".") in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def decimal_mark_shown(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with only one of the two."""
    if ("." not in cell and "," not in cell) or reads_two_ways(cell):
        return None
    return next((mark for mark in ".," if parse_number(cell, mark) is not None), None)


def parse_date(cell: str) -> tuple[float, bool] | None:
    """Seconds since 1970 of a year-first date, and whether it names its zone. Without one it is UTC."""
    if not (match := _ISO_TIME.fullmatch(cell)):
        return None
    year, month, day, hour, minute, second = (int(match[group] or 0) for group in (1, 3, 4, 5, 6, 7))
    try:
        whole = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp()
    except ValueError:
        return None
    if (zone := (match[9] or "").replace(":", ""))[:1] in ("+", "-"):
        whole -= int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0))
    return whole + float((match[8] or ".0").replace(",", ".")), bool(zone)
