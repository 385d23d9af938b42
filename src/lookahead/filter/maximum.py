"""Finds the maximum of a log-likelihood that is costly and may be noisy, and how well it is determined.

    climb     line searches along each axis, which cross plateaus and step around bad points (-inf)
    walk      off a plateau, along the ridge on which one noise takes over from another
    polish    quadratic regression over a design as wide as the uncertainty, or wider if noise needs that
    check     whether the function really falls as the quadratic says

scipy's searches are not used: they shrink their steps into the noise, and cannot tell a plateau from a peak.
"""

import math
from collections.abc import Callable
from itertools import combinations, combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np

UNDETERMINED = "the data do not determine it"
ONE_SIDED = "it ends at a boundary, or the data limit it on one side only"
_DOUBTS = ("", ONE_SIDED, UNDETERMINED)  # by the number of sides on which the function does not fall

_BRACKET = 2.0  # a fall that ends a line search: that at two standard errors
_LEAST_FALL = 0.5  # that at one. A side that never falls by this much is open
_GROWTH = 3.0  # of a step, or of the design from one round to the next
_BISECTIONS = 6
_SAMPLES = 6  # that measure the noise
_BEARABLE_NOISE = 0.7  # beyond it, evaluations near the top are averaged
_PUSHES = 4  # of a walk
_CORRELATED, _MOST_CORRELATED = 2.0, 300.0  # a standard error, over what it would be were all else known


class Effort(NamedTuple):
    tolerance: float  # a difference in log-likelihood that is of no interest
    precision: float  # the Monte Carlo error to aim at, in standard errors
    sweeps: int
    rounds: int  # of a polish
    restarts: int  # after a polish that has not settled, or that has left out an axis
    repeats: int  # the most that are averaged


class Maximum(NamedTuple):
    point: np.ndarray
    errors: np.ndarray  # inf where there is a doubt
    doubts: dict[int, str]  # by axis
    height: float
    noise: float  # the standard deviation of one evaluation


class _Line(NamedTuple):
    width: float  # the standard error along it, were all else known
    open_sides: int
    closed: float = 0.0  # if just one side falls, the way to a point where it has


class Search:
    """Within `bounds` (2, n). A step of 1 should be a large change, such as a factor of e."""

    def __init__(
        self, function: Callable[[np.ndarray], float], start: np.ndarray, bounds: np.ndarray, effort: Effort
    ) -> None:
        self.function, self.point, self.height = function, start.astype(float), -math.inf
        self._start, self._bounds, self._effort = self.point, bounds, effort
        self._steps = np.full(len(start), 0.7)
        self._lines = [_Line(1.0, 0)] * len(start)
        self._noise, self._repeats = 0.0, 1  # of a mean of that many evaluations
        self._leeway = np.zeros(len(start))  # standard errors that walks have shown, which may be inf

    def slide(self, direction: np.ndarray) -> None:
        """One line search, as a first move for noise levels that are all too high or all too low."""
        if np.count_nonzero(direction) > 1:
            self.height = self._at(self.point)
            self._search_line(direction, 1.0, 2.0)

    def climb(self) -> None:
        """To near the top. `function` and `point` may have been changed."""
        self._leeway[:] = 0.0
        self._gauge()
        for _ in range(self._effort.sweeps):
            before, steps = self.height, self._steps.copy()
            for axis, direction in enumerate(np.eye(len(steps))):
                origin = self.point[axis]
                self._lines[axis] = line = self._search_line(direction, steps[axis])
                wanted = max(1.3 * math.sqrt(2 * self._fall) * line.width, abs(self.point[axis] - origin) / 3)
                self._steps[axis] = max(wanted, steps[axis] / 10)
            has_risen = self.height > before + 2 * self._fall * len(steps)
            if self._noise > self._effort.tolerance:
                self._gauge()
            if not has_risen and not self._average_more() and (self._steps > steps / 5).all():
                break

    def walk(self) -> None:
        """A noise that has shrunk to nothing may be wanted after all, but only if another shrinks instead."""
        for axis in range(len(self.point)):
            if self._lines[axis].closed and len(self.point) > 1 and self._walk(axis):
                self.climb()

    def finish(self) -> Maximum:
        """After a climb that has found a point that is not bad."""
        free, covariance, has_settled = self._polish()
        for _ in range(self._effort.restarts):
            if has_settled and len(free) == len(self.point):
                break
            before, earlier = self.height, free
            self.climb()
            self.walk()
            free, covariance, has_settled = self._polish()
            if free == earlier and self.height < before + self._effort.tolerance + 3 * self._noise:
                break
        doubts = {axis: _DOUBTS[line.open_sides] for axis, line in enumerate(self._lines) if line.open_sides}
        doubts |= dict.fromkeys(np.flatnonzero(np.isinf(self._leeway)).tolist(), UNDETERMINED)
        errors = np.full(len(self.point), math.inf)
        for axis in free:
            error = math.sqrt(covariance[axis, axis])
            if doubt := doubts.get(axis) or self._doubt(axis, covariance[axis] / error):
                doubts[axis] = doubt
            else:
                errors[axis] = max(error, self._leeway[axis])
        return Maximum(self.point, errors, doubts, self.height, self._noise * self._repeats**0.5)

    @property
    def _fall(self) -> float:
        return _BRACKET + 3 * self._noise

    @property
    def _radius(self) -> float:
        """Of a design, in standard errors: the function falls across it by several times its noise."""
        return 2 * math.sqrt(self._effort.tolerance + 2 * self._noise)

    def _at(self, point: np.ndarray) -> float:
        low, high = self._bounds
        is_inside = (point >= low - 1e-9).all() and (point <= high + 1e-9).all()
        if not is_inside:
            return -math.inf
        return sum(self.function(np.clip(point, low, high)) for _ in range(self._repeats)) / self._repeats

    def _average_more(self) -> bool:
        before = self._repeats
        wanted = int(before * min(self._noise / _BEARABLE_NOISE, self._effort.repeats) ** 2)
        self._repeats = min(max(wanted, before), self._effort.repeats)
        self._noise *= math.sqrt(before / self._repeats)
        return self._repeats > before

    def _gauge(self) -> None:
        heights = [self._at(self.point), self._at(self.point)]
        if heights[0] != heights[1]:
            heights.append(self._at(self.point))
            if not max(heights) - min(heights) < self._effort.tolerance / 2:
                heights += [self._at(self.point) for _ in range(_SAMPLES - 3)]
        good = [height for height in heights if height > -math.inf]
        self.height = float(np.mean(good)) if good else -math.inf
        self._noise = float(np.std(good, ddof=1)) if len(good) > 1 else self._noise

    def _search_line(self, direction: np.ndarray, step: float, usual_growth: float = _GROWTH) -> _Line:
        origin, seen = self.point, {0.0: self.height}

        def look(offset: float) -> None:
            seen[offset] = self._at(origin + offset * direction)

        moving = direction != 0
        ends = np.sort((self._bounds - origin)[:, moving] / direction[moving], axis=0)
        for side, room in ((1, ends[1].min()), (-1, -ends[0].max())):
            reach, growth = 0.0, usual_growth
            while reach < room and not seen[side * reach] < max(seen.values()) - self._fall:
                reach = min(max(step, growth * reach), room)
                look(side * reach)
                # With a fall on the other side, level ground is a plateau, whose far end says enough.
                *_, previous, last = seen.values()
                has_fallen = min(seen.values()) < last - self._fall
                if has_fallen and reach > step and abs(last - previous) < self._effort.tolerance:
                    growth = math.inf
        if max(seen.values()) == -math.inf:
            return _Line(step, 2)
        for _ in range(_BISECTIONS):
            if not (edges := _edges(seen, self._fall)):
                break
            for edge in edges:
                look(edge)
        offsets = sorted(offset for offset in seen if seen[offset] > -math.inf)
        top = max(seen.values())
        best = max(offsets, key=seen.__getitem__)
        fallen = [each for each in offsets if seen[each] < top - _LEAST_FALL - 3 * self._noise]
        below, above = [each for each in fallen if each < best], [each for each in fallen if each > best]
        width = step
        if below and above:
            _, width = _parabola(*((each, seen[each]) for each in (below[-1], best, above[0])))
            lower = [each for each in offsets if seen[each] < top - 3 * self._noise]
            around = max(each for each in lower if each < best), min(each for each in lower if each > best)
            vertex, _ = _parabola(*((each, seen[each]) for each in (around[0], best, around[1])))
            if abs(vertex - best) > width / 4:
                look(vertex)
                best = vertex if seen[vertex] > top - self._noise else best
        else:
            # Of equally good points take the nearest to the start, or noise would lead far out on a plateau.
            home = float((self._start - origin) @ direction / (direction @ direction))
            if home not in seen and max(below, default=offsets[0]) < home < min(above, default=offsets[-1]):
                look(home)
            equals = [each for each in seen if seen[each] >= top - self._effort.tolerance - 2 * self._noise]
            best = min(equals, key=lambda each: abs(each - home))
            width = min(max(step, abs(best)), 1.0) / math.sqrt(2 * self._fall)
        self.point, self.height = origin + best * direction, seen[best]
        closed = 0.0 if bool(below) == bool(above) else (above[0] if above else below[-1]) - best
        return _Line(width, (not below) + (not above), closed)

    def _adjust_others(self, held: int) -> None:
        for axis, direction in enumerate(np.eye(len(self.point))):
            if axis != held and not self._lines[axis].open_sides:
                self._search_line(direction, self._steps[axis])

    def _walk(self, axis: int) -> bool:
        """Pushes an axis over its edge, and lets the others make up for it. Returns whether that paid."""
        home = best = self.height, self.point
        direction = np.eye(len(self.point))[axis] * np.sign(self._lines[axis].closed)
        step, widths = min(abs(self._lines[axis].closed), 1.0), np.array([each.width for each in self._lines])
        for _ in range(_PUSHES):
            self._push(direction, step, best[0] - 3 * self._fall)
            if self.height == -math.inf:
                break
            self._adjust_others(axis)
            loss, shift = home[0] - self.height, np.abs(self.point - home[1])
            self._leeway = np.maximum(self._leeway, shift / math.sqrt(2 * max(loss, _LEAST_FALL)))
            if loss < _LEAST_FALL + self._noise:
                self._leeway[shift > 3 * widths] = math.inf
            if self.height < best[0] - self._fall:
                break
            if self.height > best[0]:
                best = self.height, self.point
            step /= 2
        has_paid = best[0] > home[0] + self._effort.tolerance + 2 * self._noise
        self.height, self.point = best if has_paid else home
        return has_paid

    def _push(self, direction: np.ndarray, step: float, floor: float) -> None:
        """To just beyond where the function falls below the floor."""
        near, far = 0.0, step
        while (height := self._at(self.point + far * direction)) > floor:  # it is -inf beyond the bounds
            near, far = far, 2 * far
        for _ in range(_BISECTIONS):
            if height > floor - 6 * self._fall:
                break
            middle = (near + far) / 2
            if (found := self._at(self.point + middle * direction)) > floor:
                near = middle
            else:
                far, height = middle, found
        self.point, self.height = self.point + far * direction, height

    def _polish(self) -> tuple[list[int], np.ndarray, bool]:
        """The axes that have a peak, the covariance (n, n) of its place, and whether that has settled."""
        free = [axis for axis, line in enumerate(self._lines) if not line.open_sides]
        # Its columns are one standard error long, as far as that is known yet.
        basis = np.diag([line.width for line in self._lines])[:, free]
        covariance, rng = basis @ basis.T, np.random.default_rng(0)
        widest = np.minimum(_MOST_CORRELATED * basis.sum(axis=1), np.ptp(self._bounds, axis=0) / 16)[
            free, None
        ]
        points, heights = np.empty((0, len(self.point))), np.empty(0)
        for _ in range(self._effort.rounds if free else 0):
            radius = self._radius
            design = self.point + radius * _design(len(free), rng) @ basis.T
            found = np.array([self._at(each) for each in design])
            good = found > -math.inf
            points, heights = np.vstack([points, design[good]]), np.append(heights, found[good])
            offsets = (points - self.point) @ np.linalg.pinv(basis).T
            near = np.linalg.norm(offsets, axis=1) < 1.4 * radius
            if (quadratic := _regress(offsets[near], heights[near])) is None:
                basis = basis / 2
                continue
            curvatures, axes = np.linalg.eigh(quadratic.curvature)
            scaling = axes / np.sqrt(np.maximum(curvatures, _GROWTH**-2))
            scaling /= np.maximum((np.abs(basis @ scaling)[free] * max(radius, 1) / widest).max(axis=0), 1.0)
            step = scaling.T @ quadratic.slope  # Newton's, in the new basis
            jitter = scaling.T @ quadratic.slope_covariance @ scaling
            basis, length = basis @ scaling, float(np.linalg.norm(step))
            covariance = basis @ (np.eye(len(free)) + jitter) @ basis.T
            self.height = quadratic.height
            if quadratic.spare > 2 * _SAMPLES:
                self._noise = min(quadratic.scatter, _GROWTH * self._noise)
            if length > radius:
                covariance += np.outer(basis @ step, basis @ step)
                before = self.height
                for reach in (length, length / _GROWTH, length / _GROWTH**2):
                    self._search_line(basis @ step / length, reach)
                    if self.height > before or reach < _GROWTH * radius:
                        break
                continue
            if self._at(self.point + basis @ step) < self.height - self._fall:
                basis = basis / 2
                continue
            self.point, self.height = self.point + basis @ step, self.height + length**2 / 2
            is_precise = jitter.diagonal().max() < self._effort.precision**2
            if is_precise and (np.abs(np.log(np.maximum(curvatures, 1e-9))) < 1.4).all():
                return free, covariance, True
        return free, covariance, not free

    def _doubt(self, axis: int, profile: np.ndarray) -> str:
        """`profile` changes that axis by its standard error, and the others as suits that best."""
        top, point, open_sides = self.height, self.point, 0
        reach = max(2.0, 1.5 * self._radius)
        for side in (1, -1):
            self.point = np.clip(point + side * reach * profile, *self._bounds)
            self.height = self._at(self.point)
            # A ridge that bends looks like a peak to a quadratic.
            may_bend = profile[axis] > _CORRELATED * self._lines[axis].width
            if may_bend and self._effort.restarts and self.height > -math.inf:
                self._adjust_others(axis)
            open_sides += top - self.height < reach**2 / 8  # a quarter of what it should be
        self.height, self.point = top, point
        return _DOUBTS[open_sides]


def _edges(seen: dict[float, float], fall: float) -> list[float]:
    """Halfway between each bad point and a neighbour that is near the top."""
    offsets, high = sorted(seen), max(seen.values()) - fall
    return [
        (left + right) / 2
        for left, right in pairwise(offsets)
        if min(seen[left], seen[right]) == -math.inf and max(seen[left], seen[right]) > high
    ]


def _parabola(*points: tuple[float, float]) -> tuple[float, float]:
    """The vertex and width of that through three points, of which the middle one is the highest."""
    (left, low), (middle, top), (right, other) = points
    rise, descent = (top - low) / (middle - left), (top - other) / (right - middle)
    curvature = 2 * (rise + descent) / (right - left)
    return (left + middle) / 2 + rise / curvature, curvature**-0.5


def _design(size: int, rng: np.random.Generator) -> np.ndarray:
    """The centre, and pairs of opposite points on the unit sphere: enough for a quadratic, and turned."""
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    half = np.array([*axes, *((one - other) / math.sqrt(2) for one, other in combinations(axes, 2))])
    return np.vstack([np.zeros((1 + (size == 1), size)), half, -half])


class _Quadratic(NamedTuple):
    height: float
    slope: np.ndarray
    curvature: np.ndarray  # the negative Hessian
    slope_covariance: np.ndarray
    scatter: float  # of the residuals
    spare: int  # their degrees of freedom


def _regress(offsets: np.ndarray, heights: np.ndarray) -> _Quadratic | None:
    """None if the points are too few."""
    count, size = offsets.shape
    rows, columns = np.array(list(combinations_with_replacement(range(size), 2))).T
    terms = np.column_stack([np.ones(count), offsets, offsets[:, rows] * offsets[:, columns]])
    if (spare := count - terms.shape[1]) < 1 or np.linalg.matrix_rank(terms) < terms.shape[1]:
        return None
    solver, linear = np.linalg.pinv(terms), slice(1, size + 1)
    fitted = solver @ (heights - heights.max())
    variance = float(np.sum((heights - heights.max() - terms @ fitted) ** 2)) / spare
    upper = np.zeros((size, size))
    upper[rows, columns] = fitted[size + 1 :]
    return _Quadratic(
        float(fitted[0] + heights.max()),
        fitted[linear],
        -upper - upper.T,
        variance * solver[linear] @ solver[linear].T,
        math.sqrt(variance),
        spare,
    )
