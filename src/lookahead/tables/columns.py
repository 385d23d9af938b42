"""What a column's header means: its name, its unit, and the names that other tools give the same quantity."""

import math
import re
from typing import NamedTuple

BLANK = " \t\r\n\u00a0\u202f\u200b\ufeff\x1a"
TIME, LENGTH, ANGLE, SPEED, RATE, AREA, FORCE = (
    "time",
    "length",
    "angle",
    "speed",
    "turn rate",
    "area",
    "acceleration",
)
_DEGREE = 180 / math.pi


class Unit(NamedTuple):
    quantity: str
    per_si: float  # how many of it make the SI unit


def _units(quantity: str, spellings: dict[str, float]) -> dict[str, Unit]:
    return {name: Unit(quantity, size) for names, size in spellings.items() for name in names.split()}


UNITS = {
    **_units(
        TIME, {"s sec secs second seconds": 1, "ms msec millis milliseconds": 1e3, "min minutes": 1 / 60}
    ),
    **_units(TIME, {"us \u03bcs usec micros microseconds": 1e6, "ns nsec nanos nanoseconds": 1e9}),
    **_units(
        LENGTH,
        {"m metre metres meter meters": 1, "km": 1e-3, "ft feet": 1 / 0.3048, "in inch inches": 1 / 0.0254},
    ),
    **_units(LENGTH, {"cm centimetres centimeters": 100, "mm millimetres millimeters": 1e3}),
    **_units(ANGLE, {"rad radian radians": 1, "mrad": 1e3, "deg degree degrees \u00b0": _DEGREE}),
    **_units(
        SPEED, {"m/s mps m_s ms-1": 1, "cm/s": 100, "mm/s": 1e3, "km/h kmh kph": 3.6, "mph": 1 / 0.44704}
    ),
    **_units(RATE, {"rad/s rad_s radps rads-1": 1, "deg/s deg_s dps \u00b0/s": _DEGREE}),
    **_units(AREA, {"m2": 1, "cm2": 1e4, "mm2": 1e6}),
    **_units(FORCE, {"m/s2 ms-2": 1, "g": 1 / 9.80665}),
}
_NO_SUFFIXES = ("in", "min", "g", "second")  # too often a part of a name

# For each of our names: its quantity; other whole names; and how a message's field path ends. The best first.
_MEANINGS = {
    "time": (
        TIME,
        "timestamp time_stamp stamp t datetime date_time utc utc_time unix_time epoch seconds "
        "elapsed elapsed_time rosbagtimestamp",
        "",
    ),
    "stamp_seconds": ("", "sec secs", "stamp_sec stamp_secs"),
    "stamp_nanoseconds": ("", "nanosec nsec nsecs", "stamp_nanosec stamp_nsec stamp_nsecs"),
    "dt": (TIME, "", ""),
    **{
        axis: (
            LENGTH,
            f"pos_{axis} {axis}_pos p_{axis} p{axis} t{axis} {compass}",
            f"position_{axis} point_{axis} translation_{axis} p_rs_r_{axis}",
        )
        for axis, compass in zip("xyz", ("east easting", "north northing", "up"), strict=True)
    },
    **{
        f"q{axis}": (
            "",
            f"q_{axis} quat_{axis} quaternion_{axis}",
            f"orientation_{axis} rotation_{axis} q_rs_{axis}",
        )
        for axis in "xyzw"
    },
    "yaw": (ANGLE, "theta", "orientation_yaw rotation_yaw"),
    "speed": (SPEED, "velocity v forward_velocity linear_velocity", "linear_x"),
    "left": (SPEED, "", "linear_y"),
    **{
        name: (
            RATE,
            f"gyro_{axis} w{axis} w_{axis} {other}",
            f"angular_velocity_{axis} angular_{axis} w_rs_s_{axis}",
        )
        for name, axis, other in (
            ("roll_rate", "x", ""),
            ("pitch_rate", "y", ""),
            ("yaw_rate", "z", "omega angular_velocity"),
        )
    },
    **{
        f"force_{axis}": (FORCE, f"accel_{axis} acc_{axis}", f"linear_acceleration_{axis} a_rs_s_{axis}")
        for axis in "xyz"
    },
    "range": (LENGTH, "distance dist", "range"),
    "variance": (AREA, "var range_variance", "variance"),
    "std": (LENGTH, "sigma stddev std_dev range_std", ""),
    "east_variance": (AREA, "", "position_covariance0 position_covariance_0 position_covariance_0_0"),
    "bearing": (ANGLE, "", "bearing"),
    "beacon": ("", "anchor anchor_id beacon_id id name", "beacon frame_id"),
    "landmark": ("", "landmark_id marker marker_id tag tag_id id name", "landmark"),
    "latitude": (ANGLE, "lat", "latitude"),
    "longitude": (ANGLE, "lon lng long", "longitude"),
    "altitude": (LENGTH, "alt", "altitude"),
    "status": ("", "", "status_status"),
}
_IN_DEGREES = ("latitude", "longitude")
_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_MOST_WORDS = 2  # in a suffix


class Header(NamedTuple):
    """One way to read a header. `unit` is as it was written, or empty."""

    name: str
    unit: str
    is_path: bool


def column_name(header: str) -> str:
    """`Truth X` is the column `truth_x`."""
    return re.sub(r"[\s_\-./;]+", "_", header.strip(BLANK + "#%").casefold()).strip("_")


def unit_name(text: str) -> str:
    return re.sub(r"[\s^()\[\]]", "", text.casefold()).replace("\u00b2", "2")


def readings_of(header: str) -> list[Header]:
    """As it stands; and with its end taken as a unit."""
    text = header.strip(BLANK)
    is_path = (
        text.startswith(("field.", "/", "."))
        or len(re.findall(r"[./]", text.partition("[")[0].partition("(")[0])) > 1
    )
    if match := _BRACKETS.fullmatch(text):
        if re.fullmatch(r"[\d;]+", match[2]):  # an index
            return [Header(column_name(f"{match[1]}_{match[2]}"), "", is_path)]
        return [Header(column_name(match[1]), unit_name(match[2]).strip("-"), is_path)]
    words = (name := column_name(text)).split("_")
    endings = [("_".join(words[:-count]), "_".join(words[-count:])) for count in range(_MOST_WORDS, 0, -1)]
    found = [
        Header(stem, unit, is_path)
        for stem, unit in endings
        if stem and unit in UNITS and unit not in _NO_SUFFIXES
    ]
    return [Header(name, "", is_path), *found[:1]]


def rank(header: Header, name: str) -> int | None:
    """How well a header names that column: 0 is by its own name, and None not at all."""
    if name == "time" and f"_{header.name}".endswith("_header_stamp"):
        return -1  # when it was measured, and not when it was recorded
    if header.name == name:
        return 0
    if name.startswith("truth_") and header.name.startswith(("gt_", "true_", "ground_truth_")):
        return 1 if header.name.split("_", 1 + header.name.startswith("ground"))[-1] == name[6:] else None
    _, wholes, endings = _MEANINGS.get(name, ("", "", ""))
    if header.name in wholes.split():
        return 1 + wholes.split().index(header.name)
    for index, ending in enumerate(endings.split()):
        if header.name.endswith((f"min_{ending}", f"max_{ending}")):
            continue
        if header.name == ending or (
            header.name.endswith(f"_{ending}") and (header.is_path or "_" in ending)
        ):
            return 100 + index
    return None


def quantity_of(name: str) -> str:
    return _MEANINGS.get(name.removeprefix("truth_"), ("",))[0]


def per_usual_unit(name: str, unit: str) -> float | None:
    """What to divide a column by. None if that is no unit of it."""
    if not unit:
        return 1.0
    known, quantity = UNITS.get(unit), quantity_of(name)
    if known is None or quantity not in ("", known.quantity):
        return None if quantity else 1.0  # a model's own column may be in volts
    return known.per_si / _DEGREE if name in _IN_DEGREES else known.per_si
