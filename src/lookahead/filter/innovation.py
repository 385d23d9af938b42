"""What a model expects of a reading, from its own traced graph: the residuals, and how far they may stray.

Nothing here changes the filter or draws from its random state: the noise is a fixed, stratified sample.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from lookahead.filter.particle_filter import ParticleFilter
from lookahead.filter.particles import Particles, block_of
from lookahead.model import motion_graph, view_of
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import INF, wrapped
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
    where,
)
from lookahead.native.rowwise import copy_rows
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.noise import Noise
from lookahead.program.evaluator import PREPARE, RUN, Evaluator, compile_graph, evaluate
from lookahead.program.graph import MOTION_NOISE, OBSERVED, SENSOR_NOISE, leaves, wrap

WILD = 6.0  # standard deviations, of the particles and of the noise's widest part
_CENTRE, _DRAWN, _USUAL, _EXTREME = range(4)  # the samples of each noise source


class Innovation(NamedTuple):
    """Of one component. `score` is the residual over its `spread`, of which `noise` is the sensor's part."""

    residual: float
    score: float
    spread: float
    noise: float
    is_wild: bool
    log_fit: float  # by a normal approximation, and no lower than at the border of the wild


class _Probe(Struct):
    particles: Particles
    motion: Evaluator
    sensor: Evaluator  # gives the residuals
    motion_noise: Doubles  # (4, sources, BLOCK)
    motion_sources: int
    sensor_noise: Doubles
    sensor_sources: int
    components: int
    is_angle: Integers
    sense: Routine
    picked: Doubles
    quiet: Doubles
    results: Doubles  # for each component: the mean, and the variances of particles, usual and extreme noise


class Probe:
    """For one sensor of one filter."""

    def __init__(self, particle_filter: ParticleFilter, sensor: str) -> None:
        self._filter, model = particle_filter, particle_filter.model
        view, rng = view_of(model, sensor), np.random.default_rng(0)
        self._size, self._inputs = len(view.outputs), view.new_inputs()
        is_angle = [index in view.sensor.angles for index in range(self._size)]
        misses = [
            z - expected for z, expected in zip(leaves(OBSERVED, self._size), view.outputs, strict=True)
        ]
        misses = [wrap(miss) if wraps else miss for miss, wraps in zip(misses, is_angle, strict=True)]
        moving, sensing = len(model.motion.noise), len(view.sensor.noise)
        self._probe = probe = _Probe(
            particles=particle_filter._particles,
            motion=compile_graph(motion_graph(model), leaves(MOTION_NOISE, moving), self._inputs),
            sensor=compile_graph(misses, leaves(SENSOR_NOISE, sensing), self._inputs),
            motion_noise=_samples(model.motion.noise, rng),
            motion_sources=moving,
            sensor_noise=_samples(view.sensor.noise, rng),
            sensor_sources=sensing,
            components=self._size,
            is_angle=np.array(is_angle, dtype=np.int64),
            sense=_sense,
            picked=rows(len(model.names)),
            quiet=rows(self._size),
            results=np.zeros((self._size, 4)),
        )
        self._gauge, self._results = [_gauge.bound(probe.address, moves) for moves in (0, 1)], probe.results
        self._follow = _follow.run

    def innovations(
        self, z: Sequence[float | None], moves: bool, k: int, dt: float, control: Any, context: Any
    ) -> list[Innovation | None]:
        """None where `z` is, or the model gives no number."""
        self._inputs.set(k, dt, control, context, [value or 0.0 for value in z])
        self._gauge[moves]()
        found: list[Innovation | None] = []
        for index, (residual, spread, noise, extreme) in enumerate(self._results.tolist()):
            usual, wide = spread + noise + 1e-300, spread + max(extreme / WILD**2, noise) + 1e-300
            if z[index] is None or not abs(residual) + usual < math.inf:
                found.append(None)
                continue
            squared = residual * residual
            is_wild = squared > WILD**2 * wide and not self._any_is_near(index, extreme, moves)
            log_fit = -0.5 * min(
                squared / usual + math.log(math.tau * usual),
                min(squared / wide, WILD**2) + math.log(math.tau * wide),
            )
            found.append(
                Innovation(residual, residual / usual**0.5, usual**0.5, noise**0.5, is_wild, log_fit)
            )
        return found

    def follow(
        self,
        blocks: np.ndarray,
        z: Sequence[float | None],
        moves: bool,
        k: int,
        dt: float,
        control: Any,
        context: Any,
        noisy: bool = False,
    ) -> np.ndarray:
        """Moves states (blocks, d, BLOCK) in place, and returns their residuals (blocks, m, BLOCK)."""
        self._inputs.set(k, dt, control, context, [value or 0.0 for value in z])
        return self._followed(blocks, moves, _DRAWN if noisy else _CENTRE)

    def residuals(self, states: np.ndarray, z: Sequence[float | None], *inputs: Any) -> np.ndarray:
        """Of states (N, d) where they are, (N, m)."""
        misses = self.follow(in_blocks(states), z, False, *inputs)
        return misses.transpose(0, 2, 1).reshape(-1, self._size)[: len(states)]

    def _followed(self, blocks: np.ndarray, moves: bool, sample: int) -> np.ndarray:
        misses = np.empty((len(blocks), self._size, BLOCK))
        self._follow(self._probe.address, blocks.ctypes.data, len(blocks), misses.ctypes.data, moves, sample)
        return misses

    def _any_is_near(self, index: int, extreme: float, moves: bool) -> bool:
        """A mode that is too light to be among the picked particles may be the right one."""
        misses = self._followed(self._filter._particles._blocks().copy(), moves, _CENTRE)[:, index].reshape(
            -1
        )
        weights = self._filter.weights
        return bool(np.any((np.abs(misses[: len(weights)]) < extreme**0.5 / 2) & (weights > 1e-12)))


def in_blocks(states: np.ndarray) -> np.ndarray:
    """From (N, d) to (blocks, d, BLOCK). The states repeat to fill the last block."""
    return np.resize(states, (-(-len(states) // BLOCK), BLOCK, states.shape[1])).transpose(0, 2, 1).copy()


def _samples(noises: Sequence[Noise], rng: np.random.Generator) -> np.ndarray:
    samples = rows(4 * len(noises)).reshape(4, len(noises), BLOCK)
    for index, noise in enumerate(noises):
        scores = rng.permutation(ndtri((np.arange(BLOCK) + 0.5) / BLOCK))
        with np.errstate(all="ignore"):
            values = noise.at_score(np.array([0 * scores, scores, np.sign(scores), WILD * np.sign(scores)]))
        samples[:, index] = values
    return samples


@Kernel
def _sense(probe: _Probe, states: Doubles, moves: int, motion_sample: int, sensor_sample: int) -> None:
    """Leaves a block's moved states in the motion's outputs, and their residuals in the sensor's."""
    if moves:
        sources = probe.motion_sources
        copy_rows(probe.motion.varying, row(probe.motion_noise, motion_sample * sources), sources, BLOCK)
        if moves == 1:
            evaluate(probe.motion, PREPARE, states, BLOCK)
        evaluate(probe.motion, RUN, states, BLOCK)
        states = probe.motion.outputs
    sources = probe.sensor_sources
    copy_rows(probe.sensor.varying, row(probe.sensor_noise, sensor_sample * sources), sources, BLOCK)
    evaluate(probe.sensor, PREPARE | RUN, states, BLOCK)


@Kernel
def _follow(probe: _Probe, blocks: Doubles, count: int, misses: Doubles, moves: int, sample: int) -> None:
    size = probe.particles.size
    for block in range(count):
        call(probe.sense, probe, row(blocks, block * size), moves, sample, _CENTRE)
        copy_rows(row(blocks, block * size), probe.motion.outputs, size if moves else 0, BLOCK)
        copy_rows(row(misses, block * probe.components), probe.sensor.outputs, probe.components, BLOCK)


@inline
def _pick(particles: Particles, picked: Doubles) -> None:
    """One block of particles, by systematic sampling."""
    states, size, parent, reached = (
        block_of(particles, particles.side, 0),
        particles.size,
        0,
        particles.weights[0],
    )
    for lane in range(BLOCK):
        while reached < (lane + 0.5) / BLOCK and parent < particles.count - 1:
            parent += 1
            reached += particles.weights[parent]
        for index in range(size):
            row(picked, index)[lane] = row(states, index)[(parent & -BLOCK) * size + (parent & (BLOCK - 1))]


@inline
def _moments(values: Doubles, about: Doubles, stride: int, is_angle: int) -> tuple[float, float]:
    """The mean and mean square of the differences that are numbers. With no stride, `about` is one value."""
    count, total, squares = splat(0.0), splat(0.0), splat(0.0)
    for lane in range(0, BLOCK, WIDTH):
        offset = load(values, lane) - (load(about, lane) if stride else splat(about[0]))
        offset = wrapped(offset) if is_angle else offset
        counts = absolute(offset) < INF
        offset = where(counts, offset, 0.0)
        count, total, squares = count + where(counts, 1.0, 0.0), total + offset, squares + offset * offset
    return lane_sum(total) / lane_sum(count), lane_sum(squares) / lane_sum(count)


@Kernel
def _gauge(probe: _Probe, moves: int) -> None:
    misses, results = probe.sensor.outputs, probe.results
    _pick(probe.particles, probe.picked)
    call(probe.sense, probe, probe.picked, moves, _DRAWN, _CENTRE)
    copy_rows(probe.quiet, misses, probe.components, BLOCK)
    for sample in (_USUAL, _EXTREME):
        # 2: the same states move again, so what does not depend on the noise is known.
        call(probe.sense, probe, probe.picked, 2 * moves, _DRAWN if sample == _USUAL else sample, sample)
        for index in range(probe.components):
            _, square = _moments(row(misses, index), row(probe.quiet, index), 1, probe.is_angle[index])
            results[4 * index + sample] = square if square == square else INF
    for index in range(probe.components):
        quiet, first = row(probe.quiet, index), 0
        while first < BLOCK - 1 and not abs(quiet[first]) < INF:
            first += 1
        results[4 * index] = quiet[first]
        mean, square = _moments(quiet, shifted(results, 4 * index), 0, probe.is_angle[index])
        mean, results[4 * index + 1] = mean + quiet[first], max(square - mean * mean, 0.0)
        results[4 * index] = (
            mean - math.tau * round(mean / math.tau) if probe.is_angle[index] and abs(mean) < INF else mean
        )
