"""The weighted Gaussians, and their merging."""

import math

import numpy as np

from lookahead.native.compiler import Kernel, inline
from lookahead.native.dense import assign, factorise, inner, principal
from lookahead.native.elementary import INF
from lookahead.native.lanes import Doubles, Integers, shifted
from lookahead.native.structs import Routine, Struct

FEWEST_HELD = 32  # Gaussians, before a reading
MAX_GAUSSIANS = 2048
_PARTICLES_EACH = 8
_USUAL_LIMIT = 125  # of 1,000 particles, for which the tolerances are stated
_BEND, _MERGING_COST = 0.02, 1e-3
_NEGLIGIBLE = 1e-5  # a weight of this share of the merging cost is dropped
_LEVELS, _LEVEL_RATIO = 8, 0.1  # heavy Gaussians take their places first
_MOST_PASSES = 12


class Bank(Struct):
    """An item is a weight, a mean and a covariance. With no items, the filter's points hold the belief."""

    size: int
    is_angle: Integers
    width: int  # of an item
    count: int
    limit: int  # on the count after a step
    wide_limit: int  # on that between its move and its reading
    pieces: int  # that splitting may add in one stage
    tolerance: float  # of a bend
    merging_cost: float
    version: int  # counts the changes
    merge: Routine
    items: Doubles
    spare: Doubles
    capacity: int
    pool: Doubles  # for the pieces of a stage
    factors: Doubles  # of each Gaussian that others may join: log det / 2, and its Cholesky factor
    floors: Doubles
    work: Doubles

    def __init__(self, is_angle: np.ndarray, particles: int) -> None:
        size = len(is_angle)
        super().__init__(size=size, is_angle=is_angle, width=1 + size + size**2)
        self.floors, self.work = np.zeros(size), np.zeros((4, self.width))
        self.items, self._cases, self._stride = np.zeros((0, self.width)), 0, 0
        self.pool = np.zeros(0)
        self.set_limit(particles)

    def set_limit(self, particles: int) -> None:
        """The approximation shrinks as the count grows."""
        self.limit = limit = min(-(-particles // _PARTICLES_EACH), MAX_GAUSSIANS, 2**17 // self.size**2)
        self.wide_limit, self.pieces = max(4 * limit, FEWEST_HELD), max(16 * limit, 128)
        self.tolerance = _BEND * math.sqrt(_USUAL_LIMIT / max(limit, 16))
        self.merging_cost = _MERGING_COST * _USUAL_LIMIT / max(limit, 16)
        if self.count > self.wide_limit:
            merge.run(self.address, self.wide_limit)
        self.reserve(self._cases, self._stride)

    def reserve(self, cases: int, stride: int) -> None:
        """Makes room for a stage that turns each item into `cases` pieces of `stride` numbers."""
        self._cases, self._stride, held = max(cases, self._cases), max(stride, self._stride), self.held()
        if self._cases and (wanted := self.wide_limit * self._cases + self.pieces) > self.capacity:
            self.capacity, self.factors = wanted, np.zeros((wanted, 1 + self.size**2))
            self.items, self.spare = np.zeros((2, wanted, self.width))
            self.items[: len(held)] = held
        if len(self.pool) < self.capacity * self._stride:
            self.pool = np.zeros(self.capacity * self._stride)

    @property
    def detail(self) -> int:
        """How many Gaussians stand for a noise that is not normal."""
        return 3 if self.limit < 4 * _USUAL_LIMIT else 5

    def held(self) -> np.ndarray:
        return self.items[: self.count]

    def hold(self, items: np.ndarray) -> None:
        if not self.capacity:  # a filter of points never pays for the room
            self.reserve(1, 0)
        self.items[: len(items)], self.count = items, len(items)
        self.version += 1

    def unpacked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of the weights (M,), the means (M, d) and the covariances (M, d, d)."""
        items, size = self.held(), self.size
        return items[:, 0], items[:, 1 : 1 + size], items[:, 1 + size :].reshape(-1, size, size)


def packed(weights: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    return np.column_stack([weights, means, covariances.reshape(len(weights), -1)])


@inline
def item_of(bank: Bank, index: int) -> Doubles:
    return shifted(bank.items, index * bank.width)


@inline
def offset(bank: Bank, start: Doubles, end: Doubles, axis: int) -> float:
    """Between the means of two items."""
    difference = end[1 + axis] - start[1 + axis]
    return principal(difference) if bank.is_angle[axis] else difference


@inline
def join(bank: Bank, first: Doubles, second: Doubles, out: Doubles) -> None:
    """The Gaussian with the moments of both. `out` may be the first."""
    size, gap, share = bank.size, shifted(bank.work, 3 * bank.width), second[0] / (first[0] + second[0])
    for i in range(size):
        gap[i] = offset(bank, first, second, i)
        mean = first[1 + i] + share * gap[i]
        out[1 + i] = principal(mean) if bank.is_angle[i] else mean
    for i in range(size):
        for j in range(size):
            at = 1 + size + i * size + j
            out[at] = first[at] + share * (second[at] - first[at] + (1 - share) * (gap[i] * gap[j]))
    out[0] = first[0] + second[0]


@inline
def _set_floors(bank: Bank) -> None:
    size = bank.size
    for axis in range(size):
        variance = 0.0
        for index in range(bank.count):
            item = item_of(bank, index)
            variance += item[0] * (
                item[1 + size + axis * (size + 1)] + offset(bank, bank.items, item, axis) ** 2
            )
        bank.floors[axis] = 1e-14 * variance + 1e-290


@inline
def _nearest(bank: Bank, item: Doubles, log_volume: float, leaders: int) -> int:
    size, white, nearest, least = bank.size, shifted(bank.work, 3 * bank.width), 0, INF
    for index in range(leaders):
        leader, factor = item_of(bank, index), shifted(bank.factors, index * (1 + size * size))
        distance = 2 * abs(factor[0] - log_volume)
        for i in range(size):
            if distance >= least:
                break
            white[i] = offset(bank, leader, item, i) - inner(factor, 1 + i * size, white, 0, i)
            white[i] *= factor[1 + i * size + i]
            distance += white[i] * white[i]
        if distance < least:
            nearest, least = index, distance
    return nearest


@inline
def _absorbs(bank: Bank, index: int, item: Doubles, log_volume: float, most: float) -> bool:
    """Joins an item to a leader, if that loses little. A discrete state's values are never blended."""
    size, leader, joined, new = bank.size, item_of(bank, index), bank.work, shifted(bank.work, bank.width)
    for axis in range(size):
        at = 1 + size + axis * (size + 1)
        if leader[at] == 0 and item[at] == 0 and leader[1 + axis] != item[1 + axis]:
            return False
    factor = shifted(bank.factors, index * (1 + size * size))
    join(bank, leader, item, joined)
    new[0] = factorise(shifted(joined, 1 + size), bank.floors, shifted(new, 1), size)
    # Runnalls's (2007) bound on the divergence. It is far too high for Gaussians that overlap.
    bound = joined[0] * new[0] - leader[0] * factor[0] - item[0] * log_volume
    apart = (2 * bound * joined[0] / (leader[0] * item[0])) ** 2
    if not bound / (1 + 16 / apart) <= most:
        return False
    assign(leader, joined, bank.width)
    assign(factor, new, 1 + size * size)
    return True


@inline
def _sort_aside(bank: Bank, lightest: float) -> int:
    """Copies the items to `spare`, roughly by falling weight. Returns how many were worth it."""
    count, above, below = 0, INF, 0.0
    for index in range(bank.count):
        below = max(below, item_of(bank, index)[0])
    lightest = min(lightest, below / 2)
    for level in range(_LEVELS):
        below = lightest if level == _LEVELS - 1 else max(below * (_LEVEL_RATIO if level else 0.5), lightest)
        for index in range(bank.count):
            if below < item_of(bank, index)[0] <= above:
                assign(shifted(bank.spare, count * bank.width), item_of(bank, index), bank.width)
                count += 1
        above = below
    return count


@Kernel
def merge(bank: Bank, limit: int) -> None:
    """Joins the Gaussians that have met, and then ever further ones until `limit` are left."""
    size, most, own = bank.size, bank.merging_cost if limit > 1 else INF, shifted(bank.work, 2 * bank.width)
    if bank.count > 1:
        _set_floors(bank)
    for _ in range(_MOST_PASSES if bank.count > 1 else 0):
        count, kept = _sort_aside(bank, _NEGLIGIBLE * min(most, 0.1)), 0
        for index in range(count):
            item = shifted(bank.spare, index * bank.width)
            if kept <= 2 * limit:  # else this pass is in vain, and the next will be more lenient
                own[0] = factorise(shifted(item, 1 + size), bank.floors, shifted(own, 1), size)
                if kept and _absorbs(bank, _nearest(bank, item, own[0], kept), item, own[0], most):
                    continue
                assign(shifted(bank.factors, kept * (1 + size * size)), own, 1 + size * size)
            assign(item_of(bank, kept), item, bank.width)
            kept += 1
        bank.count, most = kept, 3 * most
        if kept <= limit:
            break
    bank.count = min(bank.count, limit)
    bank.version += 1


@inline
def normalise(bank: Bank) -> None:
    total = 0.0
    for index in range(bank.count):
        total += item_of(bank, index)[0]
    for index in range(bank.count):
        item_of(bank, index)[0] /= total
