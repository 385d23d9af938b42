"""A 2-D lidar on an occupancy map. Its likelihood is no traced function, so its locator weighs scans."""

import cmath
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lookahead.maps.files import read_map
from lookahead.maps.locator import Beams, Locator
from lookahead.maps.matching import MAX_BEAMS
from lookahead.models.events import Dropped, Event
from lookahead.models.parts import Input, Reading, SensorPart
from lookahead.settings.schema import Setting, Settings

_SETTINGS = (
    Setting(
        "map",
        "",
        "A map's YAML file, as Nav2's map server takes. Empty: the map comes by topic.",
        opens="file",
    ),
    Setting(
        "scan.beams", 180, "How many of a scan's beams are used, evenly spread.", 8, MAX_BEAMS, live=True
    ),
    Setting(
        "scan.noise",
        0.05,
        "How far a beam's end is from the mapped wall, m. It is at least the map's resolution.",
        1e-3,
        10,
        live=True,
    ),
    Setting(
        "scan.independent_beams",
        30.0,
        "What all the beams count as, since neighbours share their errors. Fewer make the error bars wider.",
        1,
        MAX_BEAMS,
        live=True,
    ),
    Setting(
        "scan.min_range",
        0.05,
        "Nearer returns, as from the robot's own body, are ignored, m.",
        0,
        1e3,
        live=True,
    ),
    Setting("scan.max_range", 100.0, "Further ones too, m.", 0.1, 1e3, live=True),
    Setting(
        "scan.heights",
        (0.1, 1.0),
        "The slice of a PointCloud2 that is used: its lowest and highest z in `base_link_frame`, m.",
        -1e3,
        1e3,
        live=True,
        lengths=(2,),
    ),
    Setting(
        "scan.slip_share",
        0.03,
        "Share of the scans before which the odometry is plainly wrong.",
        0,
        0.5,
        live=True,
    ),
)
_LEAST_BEAMS, _COVERED = 8, 0.5  # must reach beyond that many metres: a cover on the laser fits any wall
_BEARINGS = 720  # into which a cloud is sorted, to keep the nearest point of each
_FLOATS = {7: "f4", 8: "f8"}  # by PointField's datatype


class _Sweep(NamedTuple):
    first_angle: float
    angle_step: float
    time_step: float
    nearest: float
    furthest: float


@lru_cache(8)
def _directions(first: float, step: float, count: int, forward: complex, left: complex) -> np.ndarray:
    """Of a laser's beams in the robot's frame, given its own axes there. They are the same in every scan."""
    angles = first + step * np.arange(count)
    return forward * np.cos(angles) + left * np.sin(angles)


@lru_cache(256)
def _evenly(count: int, among: int) -> np.ndarray:
    return np.arange(count) * among // count


class Scan(SensorPart):
    use, declares, columns, needs = "scan", _SETTINGS, ("beams",), ("x", "y", "yaw")
    types = ("sensor_msgs/msg/LaserScan", "sensor_msgs/msg/PointCloud2")
    is_mounted = needs_mount = True
    locator: Locator

    def __init__(self, settings: Settings, inputs: Sequence[Input]) -> None:
        self.locator = Locator()
        if settings["map"]:
            self.locator.set_map(read_map(Path(settings["map"]).expanduser()))
        super().__init__(settings, inputs)

    def configure(self, settings: Settings, inputs: Sequence[Input]) -> None:
        super().configure(settings, inputs)
        self.locator.configure(
            settings["scan.noise"], settings["scan.independent_beams"], settings["scan.slip_share"]
        )

    def sensor(self) -> None:
        return None

    def read(self, event: Event, source: Input) -> Reading:
        if self.locator.map is None:
            raise Dropped("no map", "set `map` to a map's YAML file, or publish one on the map topic")
        mount, nearest, furthest = (
            source.mount_of(event),
            self.settings["scan.min_range"],
            self.settings["scan.max_range"],
        )
        (xx, xy, _, x), (yx, yy, _, y) = mount[:2].tolist()
        laser, times = complex(x, y), None
        if event.context:
            sweep, ranges = _Sweep(*event.context), np.asarray(event.values)
            if not all(abs(value) < 1e3 for value in sweep[:3]):
                raise Dropped("not finite", "the scan's angles and times must be numbers")
            # Drivers write 0, NaN, an infinity or the limit itself where there is no return.
            furthest = min(furthest, sweep.furthest) if sweep.furthest > 0 else furthest
            [used] = ((ranges > max(nearest, sweep.nearest)) & (ranges < furthest * (1 - 1e-6))).nonzero()
            used = self._spread(used)
            axes = complex(xx, yx), complex(xy, yy)
            ends = laser + _directions(*sweep[:2], len(ranges), *axes)[used] * ranges[used]
            times = sweep.time_step * used if 0 < abs(sweep.time_step) * len(ranges) <= 1 else None
        else:
            ends = self._spread(self._sliced(np.asarray(event.values), mount, nearest, furthest))
        sees = np.count_nonzero(np.abs(ends - laser) > _COVERED) >= _LEAST_BEAMS
        return Reading((float(len(ends)) if sees else None,), Beams(ends, laser, times))

    def _spread(self, items: np.ndarray) -> np.ndarray:
        most = self.settings["scan.beams"]
        return items[_evenly(most, len(items))] if len(items) > most else items

    def _sliced(self, points: np.ndarray, mount: np.ndarray, nearest: float, furthest: float) -> np.ndarray:
        """The nearest point of the slice in each direction, as a lidar at that height would see."""
        with np.errstate(invalid="ignore", over="ignore"):
            x, y, z = mount[:3, :3] @ points.T
            (low, high), ranges = sorted(self.settings["scan.heights"]), np.hypot(x, y)
            used = (
                (z >= low - mount[2, 3])
                & (z <= high - mount[2, 3])
                & (ranges > nearest)
                & (ranges < furthest)
            )
        ends = (x[used] + 1j * y[used])[np.argsort(ranges[used])]
        first = np.unique(np.floor(np.angle(ends) * (_BEARINGS / cmath.tau)), return_index=True)[1]
        return ends[first] + complex(mount[0, 3], mount[1, 3])

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        if hasattr(message, "ranges"):
            event.values = message.ranges
            event.context = (
                message.angle_min,
                message.angle_increment,
                message.time_increment,
                message.range_min,
                message.range_max,
            )
            return
        fields = {field.name: field for field in message.fields if field.datatype in _FLOATS}
        if not {"x", "y", "z"} <= fields.keys():
            raise Dropped("no such field", "a PointCloud2 needs the floating-point fields x, y and z")
        shape, strides = (message.height, message.width), (message.row_step, message.point_step)
        if message.height * message.width * max(message.point_step, 4) > len(message.data):
            raise Dropped("wrong length", "the cloud has less data than its size says")
        order = ">" if message.is_bigendian else "<"
        axes = [
            np.ndarray(
                shape, order + _FLOATS[fields[axis].datatype], message.data, fields[axis].offset, strides
            )
            for axis in ("xyz" if message.height * message.width else "")
        ]
        event.values = np.stack(axes, axis=-1).reshape(-1, 3) if axes else np.zeros((0, 3))  # type: ignore[assignment]
