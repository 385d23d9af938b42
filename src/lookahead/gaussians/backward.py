"""One step of smoothing for Gaussians: from the smoothed belief after a move to that before it.

Points of each smoothed Gaussian are shared out among the moved pieces that could have led to them. Each share
goes back through its piece by the rule of Rauch, Tung and Striebel, which for one piece is all there is.
"""

import numpy as np

from lookahead.gaussians.bank import Bank, item_of, merge, normalise, offset
from lookahead.gaussians.moving import slopes_of
from lookahead.gaussians.stage import (
    Stage,
    add_scaled,
    frame_of,
    mean_of,
    mean_product,
    piece_of,
    result_of,
    root_of,
    sample_of,
    shift_of,
)
from lookahead.native.compiler import Kernel, inline
from lookahead.native.dense import assign, factorise, inner, principal, take_root, whiten
from lookahead.native.elementary import INF, decay
from lookahead.native.lanes import BLOCK, WIDTH, Doubles, greater, load, row, shifted, splat, store
from lookahead.native.rowwise import add, at, fill
from lookahead.native.structs import Routine, Struct, call, rows

_LEAST_SHARE = 1e-4


class Backward(Struct):
    motion: Stage  # its bank holds the filtered belief
    smoothed: Bank
    later: Doubles  # the smoothed items after the move
    farthest: float  # squared standard deviations, beyond which the move cannot have led there
    sample: Doubles
    points: int
    offsets: Doubles  # of one Gaussian's points, a row for each component
    logs: Doubles  # (pieces, points)
    scratch: Doubles
    work: Doubles
    go_back: Routine
    share_out: Routine

    def __init__(self, motion: Stage, smoothed: Bank, farthest: float) -> None:
        size = smoothed.size
        points = min(-(-(4 * size + 16) // WIDTH) * WIDTH, BLOCK)
        smoothed.reserve(4, 0)
        smoothed.merge = merge
        super().__init__(motion=motion, smoothed=smoothed, farthest=farthest, points=points)
        self.sample, self.offsets, self.scratch = sample_of(size, points), rows(size), rows(size + 3)
        self.later, self.logs = np.zeros_like(smoothed.items), np.zeros((motion.bank.capacity, points))
        self.work, self.go_back, self.share_out = np.zeros((4, smoothed.width)), _go_back, _share_out


@Kernel
def _go_back(back: Backward, piece: Doubles, after: Doubles) -> None:
    """Adds to the smoothed items what an item `after` the move was before it, if it came by that piece."""
    stage, bank = back.motion, back.smoothed
    if bank.count == bank.capacity:
        call(bank.merge, bank, bank.wide_limit)
    size, wide, lower, slopes, root = (
        bank.size,
        stage.size,
        frame_of(stage, piece),
        slopes_of(stage, piece),
        root_of(stage, piece),
    )
    item, gains, gap = (
        item_of(bank, bank.count),
        shifted(back.work, bank.width),
        shifted(back.work, 2 * bank.width),
    )
    covariance, item[0], bank.count = shifted(item, 1 + size), after[0], bank.count + 1
    for place in range(wide):
        i = stage.order[place]
        if i >= 0:
            item[1 + i] = mean_of(stage, piece)[place] + inner(root, place * wide, slopes, size * wide, wide)
            for j in range(size):
                gains[i * size + j] = inner(root, place * wide, slopes, j * wide, wide)
            whiten(lower, shifted(gains, i * size), size)
            for other in range(wide):
                if stage.order[other] >= 0:
                    covariance[i * size + stage.order[other]] = inner(
                        root, place * wide, root, other * wide, wide
                    )
    for i in range(size):
        gap[i] = offset(bank, result_of(piece), after, i)
        for j in range(size):
            covariance[i * size + j] -= inner(gains, i * size, gains, j * size, size)
    for i in range(size):
        for j in range(size - 1, -1, -1):
            gains[i * size + j] *= lower[j * size + j]
            for earlier in range(j):
                gains[i * size + earlier] -= lower[j * size + earlier] * gains[i * size + j]
        mean = item[1 + i] + inner(gains, i * size, gap, 0, size)
        item[1 + i] = principal(mean) if bank.is_angle[i] else mean
    for i in range(size):
        for j in range(size):
            gap[j] = inner(gains, i * size, after, 1 + size + j * size, size)
        for j in range(i + 1):
            entry = covariance[i * size + j] + inner(gap, 0, gains, j * size, size)
            covariance[i * size + j] = covariance[j * size + i] = max(entry, 0.0) if i == j else entry


@inline
def _score_points(back: Backward, piece: Doubles, after: Doubles, logs: Doubles) -> None:
    stage, size, white, gap = back.motion, back.smoothed.size, row(back.scratch, 3), back.work
    lower = frame_of(stage, piece)
    for i in range(size):
        gap[i] = offset(back.smoothed, result_of(piece), after, i)
    for lane in range(0, back.points, WIDTH):
        total = splat(shift_of(stage, piece)[0])
        for i in range(size):
            value = at(back.offsets, i, lane) + gap[i]
            for j in range(i):
                value -= lower[i * size + j] * at(white, j, lane)
            store(row(white, i), lane, value * lower[i * size + i])
            total -= 0.5 * at(white, i, lane) * at(white, i, lane)
        store(logs, lane, total)


@Kernel
def _share_out(back: Backward, after: Doubles) -> None:
    stage, size, points, part = back.motion, back.smoothed.size, back.points, back.work
    tops, totals, weighed = back.scratch, row(back.scratch, 1), row(back.scratch, 2)
    assign(part, shifted(after, 1 + size), size * size)
    take_root(part, size)
    for i in range(size):
        fill(row(back.offsets, i), 0.0, points)
        for j in range(i + 1):
            add_scaled(row(back.offsets, i), part[i * size + j], row(back.sample, j), points)
    fill(tops, -1e300, points)
    fill(totals, 1e-300, points)
    for index in range(stage.count):
        logs = shifted(back.logs, index * points)
        _score_points(back, piece_of(stage, index), after, logs)
        for lane in range(0, points, WIDTH):
            store(logs, lane, greater(load(logs, lane), -INF))
            store(tops, lane, greater(load(logs, lane), load(tops, lane)))
    for index in range(stage.count):
        logs = shifted(back.logs, index * points)
        for lane in range(0, points, WIDTH):
            store(logs, lane, decay(load(logs, lane) - load(tops, lane)))
            add(totals, lane, load(logs, lane))
    for lane in range(0, points, WIDTH):
        store(totals, lane, 1.0 / load(totals, lane))
    for index in range(stage.count):
        shares = shifted(back.logs, index * points)
        share = mean_product(shares, totals, points)
        if share > _LEAST_SHARE:
            for i in range(size):
                for lane in range(0, points, WIDTH):
                    own = load(shares, lane) * load(totals, lane) * (1 / share)
                    store(weighed, lane, own * at(back.offsets, i, lane))
                    store(tops, lane, 1.0)
                part[1 + i] = mean_product(weighed, tops, points)
                for j in range(i + 1):
                    entry = mean_product(weighed, row(back.offsets, j), points) - part[1 + i] * part[1 + j]
                    part[1 + size + i * size + j] = part[1 + size + j * size + i] = entry
            for i in range(size):
                part[1 + i] += after[1 + i]
            part[0] = after[0] * share
            call(back.go_back, back, piece_of(stage, index), part)


@inline
def _is_within_reach(back: Backward, after: Doubles) -> bool:
    stage, bank = back.motion, back.smoothed
    for index in range(stage.count):
        piece = piece_of(stage, index)
        for i in range(bank.size):
            back.work[i] = offset(bank, result_of(piece), after, i)
        if (
            result_of(piece)[0] > -INF
            and whiten(frame_of(stage, piece), back.work, bank.size) < back.farthest
        ):
            return True
    return False


@Kernel
def step_back(back: Backward) -> None:
    """Where the move does not explain what came later, smoothing starts again from the filtered belief."""
    stage, bank, filtered = back.motion, back.smoothed, back.motion.bank
    size, count, explained = bank.size, bank.count, 0.0
    assign(back.later, bank.items, count * bank.width)
    call(stage.expand, stage)
    for index in range(stage.count):
        piece = piece_of(stage, index)
        result, floors = result_of(piece), back.work
        for i in range(size):
            variance = result[1 + size + i * (size + 1)]
            floors[i] = 1e-14 * variance if variance > 1e-290 else 1e-18 * (1 + result[1 + i] ** 2)
        shift_of(stage, piece)[0] = result[0] - factorise(
            shifted(result, 1 + size), floors, frame_of(stage, piece), size
        )
    bank.count = 0
    for index in range(count):
        after = shifted(back.later, index * bank.width)
        if _is_within_reach(back, after):
            explained += after[0]
            if stage.count == 1:
                call(back.go_back, back, piece_of(stage, 0), after)
            else:
                call(back.share_out, back, after)
    if explained < 0.5 or not bank.count:
        bank.count = filtered.count
        assign(bank.items, filtered.items, bank.count * bank.width)
    if bank.count > 1:
        call(bank.merge, bank, bank.limit)
    normalise(bank)
