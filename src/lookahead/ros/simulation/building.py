"""A floor of offices, drawn from a seed, with a round trip through all its rooms."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lookahead.maps.occupancy import UNKNOWN, OccupancyMap

Array = NDArray[np.float64]

_WALL, _DOOR, _CORRIDOR = 0.16, 1.1, 2.2  # metres across
_CLEARANCE = 0.45  # metres between the route and any furniture
_ROOMS = 4  # on each side of the corridor


@dataclass(frozen=True, eq=False)
class Building:
    """Each row of `boxes` (n, 4) is the lowest x and y of a wall or piece of furniture, then the highest.

    `route` (m, 2) is a smooth loop that leaves the origin along x.
    """

    boxes: Array
    route: Array

    def ranges(self, starts: Array, bearings: Array) -> Array:
        """From `starts` (n, 2) along `bearings` (n,) to the nearest box, exactly: no grid is involved."""
        with np.errstate(divide="ignore", invalid="ignore"):
            across = (self.boxes[:, ::2].T[:, :, None] - starts[:, 0]) / np.cos(bearings)
            up = (self.boxes[:, 1::2].T[:, :, None] - starts[:, 1]) / np.sin(bearings)
        enters = np.maximum(np.minimum(*across), np.minimum(*up))
        leaves = np.minimum(np.maximum(*across), np.maximum(*up))
        return np.where((enters >= 0) & (enters <= leaves), enters, np.inf).min(axis=0)

    def map(self, resolution: float = 0.05) -> OccupancyMap:
        """As mapping leaves it: a cell that holds a surface is occupied, and what is behind is unknown."""
        corner = np.floor(self.boxes[:, :2].min(axis=0)) - 1
        spans = np.floor((self.boxes - np.tile(corner, 2)) / resolution).astype(int)
        width, height = spans[:, 2:].max(axis=0) + round(1 / resolution)
        free = np.zeros((height, width), dtype=bool)
        free[spans[:, 1].min() : spans[:, 3].max(), spans[:, 0].min() : spans[:, 2].max()] = True
        for left, bottom, right, top in spans:
            free[bottom : top + 1, left : right + 1] = False
        seen = np.any([np.roll(free, (up, across), (0, 1)) for up in (-1, 0, 1) for across in (-1, 0, 1)], 0)
        cells = np.select([free, seen], [0, 100], UNKNOWN).astype(np.int8)
        return OccupancyMap(cells, resolution, (float(corner[0]), float(corner[1]), 0.0))


def generate_building(rng: np.random.Generator) -> Building:
    """A corridor with a row of rooms on each side. No two rooms have the same size, door or furniture."""
    length = rng.uniform(21.0, 26.0)
    walls: list[Array] = []
    rooms: list[Array] = []
    waypoints = [(1.0, -0.4), (1.5, -0.4), (2.0, -0.4)]
    for side in (-1, 1):
        near, far = side * _CORRIDOR / 2, side * (_CORRIDOR / 2 + rng.uniform(4.0, 6.5))
        shares = np.cumsum([0.0, *rng.uniform(1.0, 1.7, _ROOMS)])
        edges = length * shares / shares[-1]
        doors = [rng.uniform(max(left + 1.0, 2.6), max(right - 1.0, 2.7)) for left, right in pairwise(edges)]
        posts = [0.0, *(door + half for door in doors for half in (-_DOOR / 2, _DOOR / 2)), length]
        walls += [_wall(start, near, end, near) for start, end in zip(posts[::2], posts[1::2], strict=True)]
        walls += [_wall(0.0, far, length, far), *(_wall(edge, near, edge, far) for edge in edges)]
        for (left, right), door in list(zip(pairwise(edges), doors, strict=True))[::-side]:
            rooms.append(np.array([left, min(near, far), right, max(near, far)]))
            middle, deep = (left + right) / 2, near + (far - near) * rng.uniform(0.5, 0.65)
            way_in = [(door, side * 0.4), (door, near + side * 0.8)]
            waypoints += [*way_in, (middle + side * 0.7, deep), (middle - side * 0.7, deep), *way_in[::-1]]
        if side < 0:
            waypoints += [(length - 0.6, -0.4), (length - 0.6, 0.4)]
    walls += [_wall(end, -_CORRIDOR / 2, end, _CORRIDOR / 2) for end in (0.0, length)]
    route = _rounded(np.array([*waypoints, (0.6, 0.4), (0.6, -0.4)]))
    boxes = np.array([*walls, *(piece for room in rooms for piece in _furniture(room, route, rng))])
    route = np.roll(route, -np.linalg.norm(route - waypoints[1], axis=1).argmin(), axis=0)
    return Building(boxes - np.tile(route[0], 2), route - route[0])


def _wall(x: float, y: float, to_x: float, to_y: float) -> Array:
    half = _WALL / 2
    return np.array([min(x, to_x) - half, min(y, to_y) - half, max(x, to_x) + half, max(y, to_y) + half])


def _furniture(room: Array, route: Array, rng: np.random.Generator) -> list[Array]:
    pieces = []
    for _ in range(9):
        half = rng.permutation([rng.uniform(0.15, 0.35), rng.uniform(0.15, 0.9)])
        # Drawn from beyond the room and pushed back in, so that most pieces stand against a wall.
        centre = np.clip(rng.uniform(room[:2] - 1, room[2:] + 1), room[:2] + half, room[2:] - half)
        if np.linalg.norm(np.maximum(np.abs(route - centre) - half, 0), axis=1).min() > _CLEARANCE:
            pieces.append(np.concatenate([centre - half, centre + half]))
    return pieces


def _rounded(corners: Array) -> Array:
    """The closed polygon in short pieces, with its corners cut again and again (Chaikin, 1974)."""
    sides = pairwise([*corners, corners[0]])
    points = np.vstack(
        [np.linspace(a, b, math.ceil(math.dist(a, b) / 0.6), endpoint=False) for a, b in sides]
    )
    for _ in range(4):
        step = np.roll(points, -1, axis=0) - points
        points = np.stack([points + step / 4, points + 3 * step / 4], axis=1).reshape(-1, 2)
    return points
