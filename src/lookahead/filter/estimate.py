"""What a step reports, and the kernels that read it off the weighted particles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lookahead.filter.particles import ESS, Particles, block_of
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import cos, sin, wrapped
from lookahead.native.lanes import (
    BLOCK,
    WIDTH,
    Doubles,
    Integers,
    Lanes,
    counting,
    floor,
    greater,
    lane_sum,
    lesser,
    load,
    row,
    shifted,
    splat,
    store,
    where,
)
from lookahead.native.structs import Routine, Struct, call, rows


@dataclass(slots=True, eq=False)
class Estimate:
    k: int
    mean: np.ndarray  # (d,)
    covariance: np.ndarray  # (d, d)
    mode: np.ndarray  # (d,): the mean of the heaviest cluster, since the mean of two modes lies in neither
    ess: float  # the effective sample size, as a share in (0, 1]
    log_evidence: float  # the running total; -inf after a reset
    was_reset: bool  # no particle explained the observation
    log_fit: float = 0.0  # this step's term of the log-evidence
    invalid: int = 0  # particles for which the model gave NaN in this step
    too_narrow: bool = False  # the covariance is far too small for the errors


_BINS = 18  # of half a standard deviation; the outer two take all that lies beyond four
_VALLEY = 0.15  # of the lower of the peaks on its two sides
_MAX_CUTS = 4


class Summary(Struct):
    summarise: Routine
    moments: Routine
    size: int
    is_angle: Integers
    can_freeze: Integers
    values: Doubles  # (size + 2, size): the mean, the mode, and the covariance
    of_mode: Doubles  # (size, size): the covariance of the heaviest cluster
    deviations: Doubles  # a row for each component
    histograms: Doubles


def new_summary(is_angle: Sequence[bool]) -> Summary:
    size = len(is_angle)
    return Summary(
        summarise=summarise,
        moments=_moments,
        size=size,
        is_angle=np.array(is_angle, dtype=np.int64),
        can_freeze=np.zeros(size, dtype=np.int64),
        values=np.zeros((size + 2, size)),
        of_mode=np.zeros((size, size)),
        deviations=rows(size),
        histograms=np.zeros((WIDTH, _BINS)),
    )


@inline
def _component(states: Doubles, size: int, index: int, lane: int) -> Lanes:
    return load(states, (lane & -BLOCK) * size + index * BLOCK + (lane & (BLOCK - 1)))


@Kernel
def _moments(
    summary: Summary, states: Doubles, weights: Doubles, count: int, mean: Doubles, covariance: Doubles
) -> None:
    """The weights sum to 1. An angle has the circular mean, and wrapped deviations from it."""
    size, deviations = summary.size, summary.deviations
    for index in range(size):
        along, across = splat(0.0), splat(0.0)
        for lane in range(0, count, WIDTH):
            value = _component(states, size, index, lane)
            if summary.is_angle[index]:
                across += load(weights, lane) * sin(value)
                value = cos(value)
            along += load(weights, lane) * value
        mean[index] = (
            math.atan2(lane_sum(across), lane_sum(along)) if summary.is_angle[index] else lane_sum(along)
        )
    for entry in range(size * size):
        covariance[entry] = 0.0
    for start in range(0, count, BLOCK):
        own = min(BLOCK, count - start)
        for i in range(size):
            for lane in range(0, own, WIDTH):
                offset = _component(states, size, i, start + lane) - mean[i]
                store(row(deviations, i), lane, wrapped(offset) if summary.is_angle[i] else offset)
            for j in range(i + 1):
                total = splat(0.0)
                for lane in range(0, own, WIDTH):
                    total += (
                        load(weights, start + lane)
                        * load(row(deviations, i), lane)
                        * load(row(deviations, j), lane)
                    )
                covariance[j * size + i] = covariance[i * size + j] = covariance[i * size + j] + lane_sum(
                    total
                )


@inline
def _bin(summary: Summary, states: Doubles, index: int, lane: int, centre: float, per_unit: float) -> Lanes:
    offset = _component(states, summary.size, index, lane) - centre
    place = (wrapped(offset) if summary.is_angle[index] else offset) * per_unit + _BINS / 2
    return lesser(greater(floor(place), 0.0), _BINS - 1)


@inline
def _heaviest_hill(bins: Doubles, peaks: Doubles, effective: float) -> tuple[int, int, float]:
    """The first and last bin of the heaviest stretch without a valley, and its mass."""
    peaks[_BINS - 1] = bins[_BINS - 1]
    for index in range(_BINS - 2, -1, -1):
        peaks[index] = max(peaks[index + 1], bins[index])
    first, last, heaviest, start, mass, peak = 0, _BINS - 1, 0.0, 0, 0.0, 0.0
    for index in range(_BINS):
        mass, peak = mass + bins[index], max(peak, bins[index])
        rim = min(peak, peaks[index])
        if index < _BINS - 1:
            # Between peaks of a few particles, one empty bin is chance. Three in a row are not.
            is_wide = index > 0 and max(bins[index - 1], bins[index + 1]) < _VALLEY * rim
            if not (bins[index] < _VALLEY * rim and (rim * effective > 6 or is_wide)):
                continue
        if mass > heaviest:
            first, last, heaviest = start, index, mass
        start, mass = index + 1, 0.0
    return first, last, heaviest


@Kernel
def summarise(summary: Summary, particles: Particles) -> None:
    """The mode comes from cutting along one component at a time, and keeping the heaviest hill each time."""
    states, weights, count = block_of(particles, particles.side, 0), particles.weights, particles.count
    effective, spare = particles.results[ESS] * count, particles.chances
    size, mode, bins, places = (
        summary.size,
        shifted(summary.values, summary.size),
        summary.histograms,
        summary.deviations,
    )
    covariance = shifted(summary.values, 2 * size)
    call(summary.moments, summary, states, weights, count, summary.values, covariance)
    for index in range(size):
        mode[index] = summary.values[index]
    index, cuts = 0, 0
    while index < size and cuts < _MAX_CUTS:
        centre, per_unit = mode[index], 2 / math.sqrt(covariance[index * size + index] + 1e-300)
        for entry in range(WIDTH * _BINS):
            bins[entry] = 0.0
        for start in range(0, count, BLOCK):
            own = min(BLOCK, count - start)
            # A histogram for each lane, so that neighbours in one bin do not wait for each other.
            for lane in range(0, own, WIDTH):
                store(
                    places,
                    lane,
                    _bin(summary, states, index, start + lane, centre, per_unit) + counting(0) * _BINS,
                )
            for lane in range(own):
                bins[int(places[lane])] += weights[start + lane]
        for entry in range(_BINS, WIDTH * _BINS, _BINS):
            for offset in range(_BINS):
                bins[offset] += bins[entry + offset]
        first, last, mass = _heaviest_hill(bins, shifted(bins, _BINS), effective)
        if mass > 1 - 1e-4:
            index += 1
            continue
        for lane in range(0, count, WIDTH):
            place = _bin(summary, states, index, lane, centre, per_unit)
            store(
                spare, lane, where((place >= first) & (place <= last), load(weights, lane) * (1 / mass), 0.0)
            )
        weights, covariance, effective, cuts = spare, summary.of_mode, effective * mass, cuts + 1
        call(summary.moments, summary, states, weights, count, mode, covariance)
