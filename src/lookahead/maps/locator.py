"""Localises scans on a map: the filter's step for one, what it says of a pose, and the search."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lookahead.filter import ParticleFilter
from lookahead.filter.estimate import Estimate
from lookahead.filter.particle_filter import concluded
from lookahead.filter.resampling import systematic
from lookahead.maps.field import Field
from lookahead.maps.matching import VERDICT, Scan
from lookahead.maps.occupancy import OccupancyMap
from lookahead.maps.search import Coarse, compile_search, matched
from lookahead.maps.update import Update
from lookahead.maps.verdict import Verdict
from lookahead.noise import Normal
from lookahead.program.compiled_noise import compile_noise

_LEAST_NOISE = 0.005, 0.002  # metres and radians between two scans: even a parked robot may be pushed
_LEAST_SLIP = 0.1, 0.15  # odometry may stall while the robot moves on
_KEY_DISTANCE, _KEY_TURN, _MOST_KEYS = 0.4, 0.4, 12  # scans that are closer together say nothing new
_THROUGH_COST = 2.0  # of a beam through a wall, in log-likelihood, beyond that of its missing one
# A place is ruled out this far behind the best, and further for each scan.
_RIVALRY, _RIVALRY_OF_EACH = 12.0, 2.0
_HOPELESS = 60.0
SAME_PLACE, SAME_YAW = 0.5, 0.25
_SURE_DISTANCE = 2.0  # of driving, to believe a place that fits less than perfectly


class Beams(NamedTuple):
    """Places are complex numbers in the robot's frame."""

    ends: np.ndarray
    laser: complex
    times: np.ndarray | None = None  # after the scan's stamp, if the sweep takes time

    def at_stamp(self, velocity: Sequence[float]) -> "Beams":
        """Where the ends lie as seen from the robot at the scan's stamp."""
        if self.times is None or not any(velocity):
            return self
        half = np.exp(0.5j * velocity[2] * self.times)
        return Beams((self.ends * half + complex(*velocity[:2]) * self.times) * half, self.laser)


class Way(NamedTuple):
    """The odometry between two scans, with the standard deviations of position and yaw."""

    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0
    position_noise: float = 0.0
    yaw_noise: float = 0.0

    def noises(self) -> tuple[float, float, float, float]:
        """Usual, and in a slip, in which even the direction of travel may be wrong."""
        position, yaw = (
            math.hypot(self.position_noise, _LEAST_NOISE[0]),
            math.hypot(self.yaw_noise, _LEAST_NOISE[1]),
        )
        distance = math.hypot(self.forward, self.left)
        astray = min(max(1.5 * distance, _LEAST_SLIP[0]), 0.5)
        askew = min(max(distance + abs(self.turn) / 2, _LEAST_SLIP[1]), 0.3)
        return position, yaw, 3 * position + astray, min(3 * yaw + askew, 2.0)


class Places(NamedTuple):
    """The rival places of a robot, the best first, as poses (K, 3) in the map."""

    now: np.ndarray
    earlier: np.ndarray  # at the scan of the index `first`
    first: int
    log_weights: np.ndarray
    verdict: Verdict  # on the best
    are_all: bool
    are_sure: bool  # the robot is at one of them


class Locator:
    def __init__(self) -> None:
        self.map: OccupancyMap | None = None
        self._scan = Scan()
        self._coarse: Coarse | None = None
        self._noise = 0.0

    def configure(self, noise: float, worth: float, slip_share: float) -> None:
        self._noise, self._worth, self._slip_share = noise, worth, slip_share

    def set_map(self, occupancy: OccupancyMap) -> None:
        self._scan.field, self._coarse, self.map = Field(occupancy), None, occupancy

    def share_map(self, other: "Locator") -> None:
        if other.map:
            self._scan.field, self.map = other._scan.field, other.map

    @property
    def map_variance(self) -> float:
        """Of a position on the map. Walls are known only to a cell, however many scans have seen them."""
        return (self.map.resolution / 2) ** 2 if self.map else 0.0

    @property
    def search_period(self) -> float:
        """Seconds between two searches, which take longer on a large map."""
        return 0.7 + self._scan.field.distances.size * self._scan.field.resolution**2 / 1e5

    def attach(self, particle_filter: ParticleFilter, looks_ahead: bool) -> None:
        axes = [particle_filter.model.names.index(name) for name in ("x", "y", "yaw")]
        standard = compile_noise(Normal(0, 1), "draw")
        self._filter, self._update = (
            particle_filter,
            Update(particle_filter._particles, self._scan, axes, systematic, standard),
        )
        self._update.looks_ahead = looks_ahead
        compile_search()

    def update(self, beams: Beams, way: Way) -> tuple[Estimate, Verdict]:
        """Adds the noise of the way, along which the particles have already moved, and weighs them."""
        self._load(beams)
        update = self._update
        update.noise[:], update.slip_share = way.noises(), self._slip_share
        self._scan.way[:] = way[:3]
        update.run()
        hits, through, unknown = update.verdict[:VERDICT].tolist()
        estimate, axes = concluded(self._filter), update.axes[:2]
        # Along a corridor, gaps between a few particles pass for valleys, and the mode would hop.
        x, y = (estimate.mode - estimate.mean)[axes].tolist()
        if (x or y) and x * x + y * y < 9 * self._filter._summary.of_mode.diagonal()[axes].sum():
            estimate.mode[:] = estimate.mean
        return estimate, Verdict.of(hits, through, unknown, len(beams.ends))

    def places(self, scans: Sequence[Beams], way_between: Callable[[int, int], Way]) -> Places | None:
        """`way_between(i, j)` is the `Way` from one of the scans to a later one."""
        self._coarse = self._coarse or Coarse(self._scan.field)
        last = key = len(scans) - 1
        peaks = self._coarse.peaks(scans[last].ends)
        if not len(peaks.poses):
            return None
        self._load(scans[last])
        self._scan.way[:] = 0.0
        rows = matched(self._scan, peaks.poses, 0.5, 0.2, 0.0)
        now, totals, beams, keys, driven = rows[:, :3], self._evidence(rows), len(scans[last].ends), 1, 0.0
        for index in reversed(range(last)):
            way = way_between(index, key)
            distance = math.hypot(way.forward, way.left)
            is_new = (
                distance + way.position_noise > _KEY_DISTANCE or abs(way.turn) + way.yaw_noise > _KEY_TURN
            )
            if keys == _MOST_KEYS or not is_new:
                continue
            kept = _distinct(now, totals[:, 0], _HOPELESS)
            now, totals, yaws = now[kept], totals[kept], rows[kept, 2] - way.turn
            places = rows[kept, 0] + 1j * rows[kept, 1] - complex(way.forward, way.left) * np.exp(1j * yaws)
            self._load(scans[index])
            *_, position_noise, yaw_noise = way.noises()
            earlier, rows = (
                rows[kept],
                matched(self._scan, np.c_[places.real, places.imag, yaws], position_noise, yaw_noise, 0.2),
            )
            totals, beams, keys, key = (
                totals + self._evidence(rows),
                beams + len(scans[index].ends),
                keys + 1,
                index,
            )
            driven += math.dist(*(each[totals[:, 0].argmax(), :2] for each in (earlier, rows)))
        kept = _distinct(now, totals[:, 0], _RIVALRY + _RIVALRY_OF_EACH * keys)
        hits, through, unknown = totals[kept[0], 1:].tolist()
        verdict, field = Verdict.of(hits, through, unknown, beams), self._scan.field
        are_sure = verdict.is_perfect or (verdict.is_convincing and driven >= _SURE_DISTANCE)
        log_weights = (totals[kept, 0] - totals[kept[0], 0]) / 3  # errors of the map repeat from scan to scan
        now, earlier = field.in_map(now[kept]), field.in_map(rows[kept, :3])
        return Places(now, earlier, key, log_weights, verdict, peaks.are_all, are_sure and peaks.are_all)

    def _load(self, beams: Beams) -> None:
        scan, ends, count = self._scan, beams.ends, len(beams.ends)
        ends = np.concatenate([ends[::3], ends[1::3], ends[2::3]])
        scan.ends[0, :count], scan.ends[1, :count], scan.count = ends.real, ends.imag, count
        scan.laser_x, scan.laser_y = beams.laser.real, beams.laser.imag
        scan.noise, scan.worth = max(self._noise, scan.field.resolution), min(self._worth, count / 2)

    def _evidence(self, rows: np.ndarray) -> np.ndarray:
        """From rows of matches: each one's log-likelihood, and its counts of beams."""
        through = rows[:, 5] * _THROUGH_COST * self._scan.worth / self._scan.count
        return np.c_[rows[:, 3] - through, rows[:, 4:]]


def _distinct(poses: np.ndarray, log_weights: np.ndarray, within: float) -> np.ndarray:
    """Indices, the best first, of those within reach of it that are not the same place as a better one."""
    order = np.argsort(-log_weights, kind="stable")
    order = order[log_weights[order] >= log_weights[order[0]] - within]
    places, headings = poses[order, 0] + 1j * poses[order, 1], np.exp(1j * poses[order, 2])
    same = (np.abs(places[:, None] - places) < SAME_PLACE) & (np.abs(headings[:, None] - headings) < SAME_YAW)
    return order[~np.tril(same, -1).any(axis=1)]
