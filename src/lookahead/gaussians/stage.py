"""What a move and a reading share: each Gaussian becomes pieces, which are split until the model is straight
across them, as far as the budget goes.

A piece is a mean and a root, so a point of it is mean + root u for a standard normal u. The model is run on a
fixed sample of u and fitted by a plane. What the plane leaves is the piece's *bend*, and counts as noise.
"""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from lookahead.gaussians.bank import Bank, item_of
from lookahead.native.compiler import Kernel, inline
from lookahead.native.dense import assign, cap_variance, inner, principal, take_root
from lookahead.native.elementary import INF, LOG_ROOT_TAU, wrapped
from lookahead.native.lanes import (
    BLOCK,
    WIDTH,
    Doubles,
    Integers,
    absolute,
    lane_sum,
    load,
    row,
    shifted,
    splat,
    store,
    where,
)
from lookahead.native.rowwise import at, fill
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.program.evaluator import PREPARE, RUN, Evaluator, evaluate

# A piece begins with these. Its result, mean, root and frame follow.
LOG_PRIOR, SCORE, BEND, CASE, MISS, UNDEFINED, HEAD = range(7)
HOPELESS = 18.0  # this far behind in log weight
_IMPOSSIBLE = 4.0  # what a point at which the model gives no number loses in log weight
_LIGHTEST = 0.01  # a share of the weight for which a bend must be that much larger to matter
_REACH, _SPACING = 4.0, 1.9  # of a split: in standard deviations; in those of its kernel
_WIDEST_ANGLE = 9.0  # a variance at which every direction is as likely as any other, to 2%
_FEWEST = 7  # pieces of a split
_MOST_ROUNDS = 12


class Case(Struct):
    """One branch of the model, with one part of each noise."""

    evaluator: Evaluator  # its rows, and then the logarithm of a factor on the weight
    rows: int
    wraps: Integers  # for each of those, whether it may leap by a full turn
    centres: Doubles  # for each variable of a motion, or each row of a sensor
    spreads: Doubles  # infinite for a row that another stage weighs
    log_weight: float
    has_factor: int
    is_rare: int


class Stage(Struct):
    """The *frame* is what the reading leaves of a piece: a shift of u, and the root of a precision."""

    bank: Bank
    cases: list[Case]
    case_count: int
    size: int  # of the variables: the state's components, and a motion's noise
    order: Integers  # of each variable: its component, or -1 for noise
    seen: int  # the first so many reach the model
    bending: int  # the first so many can bend it
    sample: Doubles  # a row for each variable that is seen
    sample_size: int
    fine_sample: Doubles  # a whole block, to find the direction of a bend
    budget_share: float
    stride: int
    count: int
    best: float  # the highest log weight among straight pieces
    repeats: int  # whether a piece that stays bent is worth another look
    is_final: int  # none will be split any more
    # The results of a stage.
    log_total: float
    unresolved: float  # the share of the weight that is still bent
    undefined: float  # that for which the model gave NaN
    is_surprised: int
    # Where the model is run, and what was fitted there.
    centre: Doubles
    root: Doubles
    levels: Doubles
    slopes: Doubles  # (rows + 1, seen)
    leftovers: Doubles  # the variance around each plane
    valid: float  # the share of the points that gave numbers
    scratch: Doubles  # two rows
    work: Doubles
    fit: Routine
    assess: Routine  # (stage, piece): its result, score and bend
    strain: (
        Routine  # (stage, piece): leaves the fine sample's misses in the outputs, scaled by what they matter
    )
    split: Routine
    expand: Routine


@cache
def sample_of(size: int, count: int) -> np.ndarray:
    """Rows of `count` points with a standard normal's very mean and covariance; in pairs, if they fit."""
    rng, half, candidates = np.random.default_rng(0), count // 2, []
    for _ in range(12):
        if half >= size:
            lengths = np.tile(ndtri(0.5 + (np.arange(half) + 0.5) / count), (size, 1))
            points = rng.permuted(lengths, axis=1) * rng.choice([-1, 1], lengths.shape)
            points = np.hstack([points, -points])
        else:
            points = rng.standard_normal((size, count))
            points -= points.mean(axis=1, keepdims=True)
        points = np.linalg.qr(points.T)[0].T * math.sqrt(count)
        candidates.append((np.sum((points**2 @ points.T**2 / count - 1 - 2 * np.eye(size)) ** 2), points))
    points, sample = min(candidates, key=lambda each: each[0])[1], rows(size)
    # The first point is the anchor of differences, so it is the one nearest to the middle.
    sample[:, :count] = np.roll(points, -np.sum(points**2, axis=0).argmin(), axis=1)
    return sample


@inline
def piece_of(stage: Stage, index: int) -> Doubles:
    return shifted(stage.bank.pool, index * stage.stride)


@inline
def result_of(piece: Doubles) -> Doubles:
    """An item, with its weight as a logarithm."""
    return shifted(piece, HEAD)


@inline
def mean_of(stage: Stage, piece: Doubles) -> Doubles:
    return shifted(piece, HEAD + stage.bank.width)


@inline
def root_of(stage: Stage, piece: Doubles) -> Doubles:
    return shifted(mean_of(stage, piece), stage.size)


@inline
def shift_of(stage: Stage, piece: Doubles) -> Doubles:
    return shifted(root_of(stage, piece), stage.size * stage.size)


@inline
def frame_of(stage: Stage, piece: Doubles) -> Doubles:
    """Upper triangular, (seen, seen). A motion's slopes follow it."""
    return shifted(shift_of(stage, piece), stage.size)


@inline
def open_frame(stage: Stage, piece: Doubles) -> None:
    shift, frame, seen = shift_of(stage, piece), frame_of(stage, piece), stage.seen
    for i in range(seen):
        shift[i] = 0.0
        for j in range(seen):
            frame[i * seen + j] = 1.0 if i == j else 0.0


@inline
def mean_product(a: Doubles, b: Doubles, count: int) -> float:
    total = splat(0.0)
    for lane in range(0, count, WIDTH):
        total += load(a, lane) * load(b, lane)
    return lane_sum(total) / count


@inline
def add_scaled(target: Doubles, factor: float, source: Doubles, count: int) -> None:
    if factor != 0:
        for lane in range(0, count, WIDTH):
            store(target, lane, load(target, lane) + factor * load(source, lane))


@Kernel
def fit(stage: Stage, case: Case, mean: Doubles, root: Doubles, sample: Doubles, count: int) -> None:
    """Leaves what the planes miss in the evaluator's outputs."""
    seen, points, outputs, is_valid = (
        stage.seen,
        case.evaluator.varying,
        case.evaluator.outputs,
        stage.scratch,
    )
    for i in range(seen):
        fill(row(points, i), mean[i], count)
        for j in range(seen):
            add_scaled(row(points, i), root[i * stage.size + j], row(sample, j), count)
    evaluate(case.evaluator, PREPARE | RUN, points, count)
    undefined = splat(0.0)
    for lane in range(0, count, WIDTH):
        size = splat(0.0)
        for index in range(case.rows + 1):
            size += absolute(at(outputs, index, lane))
        store(is_valid, lane, where(size < 1e150, 1.0, 0.0))
        undefined += where(size != size, 1.0, 0.0)
    stage.undefined = lane_sum(undefined) / count
    stage.valid, first = mean_product(is_valid, is_valid, count), 0
    while first < count - 1 and not is_valid[first]:
        first += 1
    for index in range(case.rows + 1):
        # Differences from one point are exactly zero for a value that is known.
        values, total = row(outputs, index), splat(0.0)
        anchor, instead = values[first], -_IMPOSSIBLE if index == case.rows else 0.0
        for lane in range(0, count, WIDTH):
            difference = load(values, lane) - anchor
            difference = wrapped(difference) if case.wraps[index] else difference
            store(values, lane, where(load(is_valid, lane) > 0.0, difference, instead))
            total += load(values, lane)
        average = lane_sum(total) / count
        for lane in range(0, count, WIDTH):
            store(values, lane, load(values, lane) - average)
        is_constant = mean_product(values, values, count) == 0
        for j in range(seen):
            stage.slopes[index * seen + j] = (
                0.0 if is_constant else mean_product(values, row(sample, j), count)
            )
        stage.levels[index], stage.leftovers[index] = anchor + average, 0.0
        if stage.bending or stage.valid < 1:
            for j in range(seen):
                add_scaled(values, -stage.slopes[index * seen + j], row(sample, j), count)
            stage.leftovers[index] = mean_product(values, values, count)
    if not case.has_factor:
        stage.levels[case.rows] = stage.leftovers[case.rows] = 0.0
        fill(row(outputs, case.rows), 0.0, count)
    # A plane that misses by much must not carry the weight far away.
    trust = case.has_factor / (1 + stage.leftovers[case.rows])
    for j in range(seen):
        stage.slopes[case.rows * seen + j] *= trust


@inline
def _find_direction(stage: Stage, piece: Doubles, direction: Doubles) -> None:
    """That of the frame in which the misses grow most, by power iteration."""
    case, size, energy, along = (
        stage.cases[int(piece[CASE])],
        stage.bending,
        stage.scratch,
        row(stage.scratch, 1),
    )
    call(stage.strain, stage, piece)
    outputs, moments, image = case.evaluator.outputs, shifted(direction, 2 * size), shifted(direction, size)
    for lane in range(0, BLOCK, WIDTH):
        total = splat(1e-300)
        for index in range(case.rows + 1):
            total += at(outputs, index, lane) * at(outputs, index, lane)
        store(energy, lane, total)
    widest = 0
    for i in range(size):
        for lane in range(0, BLOCK, WIDTH):
            store(along, lane, load(energy, lane) * at(stage.fine_sample, i, lane))
        for j in range(i + 1):
            moments[i * size + j] = moments[j * size + i] = mean_product(
                along, row(stage.fine_sample, j), BLOCK
            )
        widest = i if moments[i * size + i] > moments[widest * size + widest] else widest
    for i in range(size):
        direction[i] = 1.0 if i == widest else 0.0
    for _ in range(8):
        for i in range(size):
            image[i] = inner(moments, i * size, direction, 0, size) / moments[widest * size + widest]
        length = math.sqrt(inner(image, 0, image, 0, size))
        for i in range(size):
            direction[i] = image[i] / length


@Kernel
def split(stage: Stage, piece: Doubles, half: int, width: float) -> None:
    """Into 2 half + 1 pieces: by a row of Gaussian kernels of that `width`, which sum to 1."""
    size, seen, direction = stage.size, stage.seen, stage.work
    _find_direction(stage, piece, direction)
    frame, root, across = frame_of(stage, piece), root_of(stage, piece), shifted(stage.work, size)
    moved = shifted(across, size)
    for j in range(seen):
        across[j] = 0.0
        for i in range(min(j + 1, stage.bending)):
            across[j] += frame[i * seen + j] * direction[i]
    length, middle = inner(across, 0, across, 0, seen), inner(across, 0, shift_of(stage, piece), 0, seen)
    if not 0 < length < INF:
        piece[BEND] = 0.0
        return
    variance = length + width * width
    shrink = (1 - width / math.sqrt(variance)) / length
    for i in range(size):
        moved[i] = inner(root, i * size, across, 0, seen)
        for j in range(seen):
            root[i * size + j] -= shrink * moved[i] * across[j]
    log_prior = piece[LOG_PRIOR] + math.log(_SPACING * width / math.sqrt(variance)) - LOG_ROOT_TAU
    for index in range(2 * half + 1):
        # The last takes the parent's place.
        child, place = (
            piece_of(stage, stage.count) if index < 2 * half else piece,
            middle + (index - half) * _SPACING * width,
        )
        stage.count += index < 2 * half
        child[CASE], child[LOG_PRIOR], child[BEND] = (
            piece[CASE],
            log_prior - 0.5 * place * place / variance,
            -1.0,
        )
        assign(root_of(stage, child), root, size * size)
        for i in range(size):
            mean_of(stage, child)[i] = mean_of(stage, piece)[i] + moved[i] * (place / variance)


@inline
def _begin(stage: Stage, item: Doubles, index: int, piece: Doubles) -> None:
    case, size, states, order = stage.cases[index], stage.size, stage.bank.size, stage.order
    mean, root = mean_of(stage, piece), root_of(stage, piece)
    piece[CASE], piece[LOG_PRIOR], piece[BEND] = index, math.log(item[0]) + case.log_weight, -1.0
    for i in range(size):
        mean[i] = item[1 + order[i]] if order[i] >= 0 else case.centres[i]
        for j in range(i + 1):
            is_state = order[i] >= 0 and order[j] >= 0
            root[i * size + j] = item[1 + states + order[i] * states + order[j]] if is_state else 0.0
        if order[i] < 0:
            root[i * size + i] = case.spreads[i] ** 2
    take_root(root, size)


@inline
def _log_sum(stage: Stage, field: int) -> float:
    top, total = -INF, 0.0
    for index in range(stage.count):
        top = max(top, piece_of(stage, index)[field])
    if stage.count == 1 or top == -INF:
        return top
    for index in range(stage.count):
        total += math.exp(piece_of(stage, index)[field] - top)
    return top + math.log(total)


@inline
def _urgency(stage: Stage, piece: Doubles, log_total: float) -> float:
    if piece[BEND] <= stage.bank.tolerance:
        return 0.0
    urgency = math.exp(piece[SCORE] - log_total) * min(piece[BEND], 30.0)
    return math.sqrt(urgency) if urgency > _LIGHTEST * stage.bank.tolerance else 0.0


@inline
def _split_round(stage: Stage, last: int) -> bool:
    """Shares out half of what is left of the budget. Returns whether a piece was split."""
    log_total, count, total, urgent = _log_sum(stage, SCORE), stage.count, 0.0, 0
    for index in range(count):
        urgency = _urgency(stage, piece_of(stage, index), log_total)
        total, urgent = total + urgency, urgent + (urgency > 0)
    for index in range(count if urgent else 0):
        piece = piece_of(stage, index)
        urgency = _urgency(stage, piece, log_total)
        allowed = min(0.5 * (last - count) * urgency / total, last - stage.count)
        if allowed < _FEWEST and urgency * urgent >= total and last - stage.count >= _FEWEST:
            allowed = _FEWEST
        if allowed >= _FEWEST:
            # A bend goes with the fourth power of the width.
            kept = min((0.5 * stage.bank.tolerance / piece[BEND]) ** 0.25, 0.5)
            half = min(math.ceil(_REACH / (_SPACING * kept)), int(allowed - 1) // 2)
            call(stage.split, stage, piece, half, _REACH / math.sqrt((_SPACING * half) ** 2 - _REACH**2))
    return stage.count > count


@Kernel
def expand(stage: Stage) -> None:
    """From the bank's items to assessed pieces."""
    bank, stage.best = stage.bank, -INF
    stage.count = bank.count * stage.case_count
    for index in range(stage.count):
        item = item_of(bank, index // stage.case_count)
        _begin(stage, item, index % stage.case_count, piece_of(stage, index))
    last = stage.count + int(bank.pieces * stage.budget_share)
    stage.is_final = not stage.bending
    for turn in range(_MOST_ROUNDS):
        is_bent = False
        for index in range(stage.count):
            piece = piece_of(stage, index)
            if piece[BEND] < 0:
                call(stage.assess, stage, piece)
                piece[UNDEFINED] = stage.undefined
                if not (result_of(piece)[0] < INF and piece[BEND] >= 0):
                    result_of(piece)[0], piece[SCORE], piece[BEND] = -INF, -INF, 0.0
                if piece[BEND] <= bank.tolerance:
                    stage.best = max(stage.best, piece[SCORE])
            is_bent |= piece[BEND] > bank.tolerance
        if stage.is_final or not is_bent:
            break
        if turn == _MOST_ROUNDS - 2 or not _split_round(stage, last):
            stage.is_final, least = 1, _log_sum(stage, SCORE) - HOPELESS / 2
            for index in range(stage.count if stage.repeats else 0):
                piece = piece_of(stage, index)
                piece[BEND] = -1.0 if piece[BEND] > bank.tolerance and piece[SCORE] > least else piece[BEND]
    stage.log_total = _log_sum(stage, HEAD)


@inline
def collect(stage: Stage) -> None:
    """The pieces' results become the bank's items, unless none has any weight."""
    bank, heaviest = stage.bank, 0.0
    stage.unresolved, stage.undefined, stage.is_surprised = 0.0, 0.0, 1
    for index in range(stage.count):
        piece = piece_of(stage, index)
        stage.undefined += piece[UNDEFINED] * math.exp(piece[LOG_PRIOR]) if piece[UNDEFINED] else 0.0
    if stage.log_total == -INF:
        return
    bank.count = 0
    for index in range(stage.count):
        piece, item = piece_of(stage, index), item_of(bank, bank.count)
        weight = math.exp(result_of(piece)[0] - stage.log_total)
        if weight > 1e-12:
            assign(item, result_of(piece), bank.width)
            item[0], bank.count = weight, bank.count + 1
            for axis in range(bank.size):
                if bank.is_angle[axis]:
                    item[1 + axis] = principal(item[1 + axis])
                    cap_variance(shifted(item, 1 + bank.size), bank.size, axis, _WIDEST_ANGLE)
            stage.unresolved += weight * min(max(piece[BEND] - bank.tolerance, 0.0), 1.0)
        if weight > heaviest:
            case, heaviest = stage.cases[int(piece[CASE])], weight
            stage.is_surprised = case.is_rare or piece[MISS] > 7 + 2 * case.rows
