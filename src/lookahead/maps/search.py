"""Where on the whole map a scan could have been taken, and how each such place fares with earlier scans.

Every free place and heading is scored on a coarse copy of the field, 32 places at a time. The peaks are then
matched properly, and followed back along the odometry.
"""

import math
from typing import NamedTuple

import numpy as np

from lookahead.maps.field import STEPS, Field
from lookahead.maps.matching import POSE, VERDICT, WORTH, Scan
from lookahead.native.compiler import Kernel
from lookahead.native.lanes import Doubles, Integers, shifted
from lookahead.native.narrow import RUN_LENGTH, keep_greater, run_at, run_sum
from lookahead.native.structs import Struct, call
from lookahead.native.symmetric import put_matrix, put_vector, vector_at

_CELL, _FARTHEST = 0.2, 30.0  # metres
_BEAMS, _HIT = 63, 4  # so that the sum of their scores fits a byte
_SECTORS = 8  # of headings, each of which keeps its own best at every place
_WITHIN, _CLEARLY_LESS = 0.75, 0.88  # of the best score
_MOST_PEAKS = 400


class Peaks(NamedTuple):
    poses: np.ndarray  # (K, 3) in the field's frame, the best first
    are_all: bool  # none that is nearly as good was left out


class Coarse(Struct):
    scores: int  # the address of `image`, in which each cell has the score of a beam that ends there
    runs: Integers  # where those runs of cells begin that hold a free one
    run_count: int
    offsets: Integers  # (headings, beams): from the robot's cell to each beam's end
    headings: int
    best: int  # the address of (runs, _SECTORS, RUN_LENGTH) bytes
    best_heading: int

    def __init__(self, field: Field) -> None:
        self.factor = factor = max(round(_CELL / field.resolution), 1)
        self.cell, self.resolution = factor * field.resolution, field.resolution
        height, width = field.height // factor, field.width // factor
        nearest, is_free = (
            np.full((height, width), 2**15, dtype=np.uint16),
            np.zeros((height, width), dtype=bool),
        )
        for row, column in np.ndindex(factor, factor):
            part = field.distances[row::factor, column::factor][:height, :width]
            np.minimum(nearest, part, out=nearest)
            is_free |= (part & 1 == 0) & (part > 0)
        self.margin = margin = math.ceil(_FARTHEST / self.cell) + RUN_LENGTH
        limits = np.array([0.25, 0.75, 1.25, 2.0]) * factor * STEPS
        scores = np.maximum(_HIT - limits.searchsorted(nearest), nearest & 1).astype(np.uint8)
        self.image, self.is_free = np.pad(scores, margin, constant_values=1), np.pad(is_free, margin)
        rows, columns = np.nonzero(np.logical_or.reduceat(is_free, np.arange(0, width, RUN_LENGTH), axis=1))
        runs = (rows + margin) * self.image.shape[1] + columns * RUN_LENGTH + margin
        super().__init__(scores=self.image.ctypes.data, runs=runs.astype(np.int64), run_count=len(runs))

    def peaks(self, ends: np.ndarray) -> Peaks:
        """`ends` are complex numbers in the robot's frame, in the order of their angles."""
        ends = ends[np.abs(ends) < _FARTHEST]
        if not len(ends) or not self.run_count:
            return Peaks(np.zeros((0, 3)), False)
        # Evenly along the walls, where most beams of a scan fall on the nearest.
        reached = np.cumsum(np.minimum(np.abs(np.diff(ends, prepend=ends[0])), 0.3) + 0.01)
        ends = ends[reached[:-1].searchsorted((np.arange(_BEAMS) + 0.5) / _BEAMS * reached[-1])]
        per_sector = math.ceil(
            math.tau / _SECTORS * min(max(np.quantile(np.abs(ends), 0.8), 4), 20) / self.cell
        )
        headings = np.arange(_SECTORS * per_sector) * (math.tau / _SECTORS / per_sector)
        turned, width = np.exp(1j * headings[:, None]) * ends / self.cell, self.image.shape[1]
        self.offsets = (np.rint(turned.imag) * width + np.rint(turned.real)).astype(np.int64)
        best, labels = np.zeros((2, self.run_count, _SECTORS, RUN_LENGTH), dtype=np.uint8)
        self.headings, self.best, self.best_heading = per_sector, best.ctypes.data, labels.ctypes.data
        _correlate.run(self.address)

        best *= self.is_free.reshape(-1)[self.runs[:, None, None] + np.arange(RUN_LENGTH)]
        scores, least = best.reshape(-1), max(int(_WITHIN * int(best.max())), 1)
        chosen = np.flatnonzero(scores >= least)
        chosen = chosen[np.argsort(~scores[chosen], kind="stable")]
        is_cut, chosen = len(chosen) > 50 * _MOST_PEAKS, chosen[: 50 * _MOST_PEAKS]
        run, sector, lane = np.unravel_index(chosen, best.shape)
        rows, columns = np.divmod(self.runs[run] + lane, width)
        first = np.sort(
            np.unique((rows // 4 * width + columns // 4) * _SECTORS + sector, return_index=True)[1]
        )
        is_cut, first = is_cut or len(first) > _MOST_PEAKS, first[:_MOST_PEAKS]
        are_all = not is_cut or int(scores[chosen[first[-1]]]) < _CLEARLY_LESS * int(best.max())
        places = (np.c_[columns[first], rows[first]] - self.margin) * self.cell + (
            self.cell - self.resolution
        ) / 2
        return Peaks(
            np.c_[places, headings[sector[first] * per_sector + labels.reshape(-1)[chosen[first]]]], are_all
        )


@Kernel
def _correlate(coarse: Coarse) -> None:
    for run in range(coarse.run_count):
        start = coarse.scores + coarse.runs[run]
        for sector in range(_SECTORS):
            kept = (run * _SECTORS + sector) * RUN_LENGTH
            for heading in range(coarse.headings):
                first = (sector * coarse.headings + heading) * _BEAMS
                total = run_at(start + coarse.offsets[first])
                for beam in range(first + 1, first + _BEAMS):
                    total = run_sum(total, run_at(start + coarse.offsets[beam]))
                keep_greater(coarse.best + kept, coarse.best_heading + kept, total, heading)


def matched(
    scan: Scan, poses: np.ndarray, position_noise: float, yaw_noise: float, turn: float
) -> np.ndarray:
    """For each pose (K, 3) the best match around it: a row of its pose, its worth, and the verdict on it."""
    rows = np.zeros((len(poses), 4 + VERDICT))
    rows[:, :3], scan.work[:] = poses, (position_noise, yaw_noise, turn)
    _match_each.run(scan.address, rows.ctypes.data, len(rows))
    return rows


@Kernel
def _match_each(scan: Scan, rows: Doubles, count: int) -> None:
    position, yaw, turn = vector_at(scan.work, 0)
    put_matrix(scan.prior, 3, (position**-2, 0.0, 0.0, position**-2, 0.0, yaw**-2))
    for index in range(count):
        own = shifted(rows, index * (4 + VERDICT))
        put_vector(scan.prior, 0, vector_at(own, 0))
        call(scan.find, scan, min(1.5 * position, 1.0), turn)
        put_vector(own, 0, vector_at(scan.matches, POSE))
        own[3] = scan.matches[WORTH]
        call(scan.judge, scan, own, shifted(own, 4))


def compile_search() -> None:
    """Now, so that a lost robot does not have to wait for it."""
    assert _correlate.address and _match_each.address
