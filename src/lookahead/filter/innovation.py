"""What a model expects of a reading, from its own traced graph: the residuals, and how far they may stray.

Nothing here changes the filter or draws from its random state: the noise is a fixed, stratified sample.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from lookahead.filter.particle_filter import ParticleFilter
from lookahead.filter.particles import Particles, block_of, in_blocks
from lookahead.gaussians.bank import Bank, item_of
from lookahead.gaussians.stage import sample_of
from lookahead.model import View, motion_graph, view_of
from lookahead.native.compiler import Kernel, inline
from lookahead.native.dense import assign, take_root
from lookahead.native.elementary import INF, wrapped
from lookahead.native.lanes import (
    BLOCK,
    WIDTH,
    Doubles,
    Integers,
    absolute,
    counting,
    lane_sum,
    load,
    row,
    shifted,
    splat,
    store,
    where,
)
from lookahead.native.rowwise import copy_rows, fill
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.noise import Noise
from lookahead.program.evaluator import PREPARE, RUN, Evaluator, compile_graph, evaluate
from lookahead.program.graph import MOTION_NOISE, OBSERVED, SENSOR_NOISE, leaves, wrap
from lookahead.program.likelihood import SensorDensity

WILD = 6.0  # standard deviations, of the particles and of the noise's widest part
_MOST_SHORTFALL = 1e6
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
    density: SensorDensity  # or else this gives the log-likelihood, in their place
    motion_noise: Doubles  # (4, sources, BLOCK)
    motion_sources: int
    sensor_noise: Doubles
    sensor_sources: int
    components: int
    is_angle: Integers
    sense: Routine
    bank: Bank
    white: Doubles  # a row for each component
    picked: Doubles
    quiet: Doubles
    results: Doubles  # for each component: the mean, and the variances of particles, usual and extreme noise


class Probe:
    """For one sensor of one filter."""

    gives_residuals = True

    def __init__(self, particle_filter: ParticleFilter, sensor: str) -> None:
        self._filter, model = particle_filter, particle_filter.model
        view, rng = view_of(model, sensor), np.random.default_rng(0)
        self._size, self._inputs = len(view.outputs), view.new_inputs()
        is_angle = [index in view.sensor.angles for index in range(self._size)]
        moving, sensing = len(model.motion.noise), len(view.sensor.noise)
        self._probe = probe = _Probe(
            particles=particle_filter._particles,
            motion=compile_graph(motion_graph(model), leaves(MOTION_NOISE, moving), self._inputs),
            motion_noise=_samples(model.motion.noise, rng),
            motion_sources=moving,
            sensor_noise=_samples(view.sensor.noise, rng),
            sensor_sources=sensing,
            components=self._size,
            is_angle=np.array(is_angle, dtype=np.int64),
            bank=particle_filter._held.bank,
            white=sample_of(len(model.names), BLOCK),
            picked=rows(len(model.names)),
            quiet=rows(self._size),
            results=np.zeros((self._size, 4)),
        )
        self._compile_sensor(view)
        self._results, self._follow = probe.results, _follow.run

    def _compile_sensor(self, view: View) -> None:
        misses = [
            z - expected for z, expected in zip(leaves(OBSERVED, self._size), view.outputs, strict=True)
        ]
        misses = [wrap(miss) if index in view.sensor.angles else miss for index, miss in enumerate(misses)]
        self._probe.sensor = compile_graph(misses, leaves(SENSOR_NOISE, len(view.sensor.noise)), self._inputs)
        self._probe.sense, self._gauge = (
            _sense,
            [_gauge.bound(self._probe.address, moves) for moves in (0, 1)],
        )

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
        misses = self._followed(self._filter._held.sample()._blocks().copy(), moves, _CENTRE)[
            :, index
        ].reshape(-1)
        weights = self._filter.weights
        return bool(np.any((np.abs(misses[: len(weights)]) < extreme**0.5 / 2) & (weights > 1e-12)))


class FitProbe(Probe):
    """For a sensor that expects no one reading: a `Likelihood`, or one with branches.

    Its "residuals" are the log-likelihood. A score is the root of twice the shortfall from its `usual` value.
    """

    gives_residuals = False

    def _compile_sensor(self, view: View) -> None:
        self._probe.density, self._probe.sense = view.compile_weight(self._inputs), _sense_fit
        self._probe.sensor = Evaluator(outputs=rows(self._size))

    def judged(
        self, usual: float | None, z: Sequence[float | None], moves: bool, *inputs: Any
    ) -> list[Innovation | None]:
        if None in z:
            return [None] * self._size
        k, dt, control, context = inputs
        self._inputs.set(k, dt, control, context, z)
        logs = self._followed(self._filter._held.sample()._blocks().copy(), moves, _DRAWN)[:, 0].reshape(-1)
        logs = logs[: self._filter.particles] + self._filter._particles.log_weights[: self._filter.particles]
        top = float(np.fmax.reduce(logs))
        fit = top + math.log(np.nansum(np.exp(logs - top))) if abs(top) < math.inf else -math.inf
        usual = (fit if fit > -math.inf else 0.0) if usual is None else usual
        score = math.sqrt(2 * min(max(usual - fit, 0.0), _MOST_SHORTFALL))
        log_fit = max(fit, usual - _MOST_SHORTFALL) / self._size
        return [Innovation(score, score, 1.0, 1.0, False, log_fit)] * self._size


def probe_of(particle_filter: ParticleFilter, sensor: str) -> Probe:
    return (FitProbe if view_of(particle_filter.model, sensor).formula else Probe)(particle_filter, sensor)


def _samples(noises: Sequence[Noise], rng: np.random.Generator) -> np.ndarray:
    samples = rows(4 * len(noises)).reshape(4, len(noises), BLOCK)
    for index, noise in enumerate(noises):
        scores = rng.permutation(ndtri((np.arange(BLOCK) + 0.5) / BLOCK))
        with np.errstate(all="ignore"):
            values = noise.at_score(np.array([0 * scores, scores, np.sign(scores), WILD * np.sign(scores)]))
        samples[:, index] = values
    return samples


@inline
def _moved(probe: _Probe, states: Doubles, moves: int, sample: int) -> Doubles:
    if not moves:
        return states
    sources = probe.motion_sources
    copy_rows(probe.motion.varying, row(probe.motion_noise, sample * sources), sources, BLOCK)
    evaluate(probe.motion, PREPARE | RUN if moves == 1 else RUN, states, BLOCK)
    return probe.motion.outputs


@Kernel
def _sense(probe: _Probe, states: Doubles, moves: int, motion_sample: int, sensor_sample: int) -> None:
    """Leaves a block's moved states in the motion's outputs, and their residuals in the sensor's."""
    sources = probe.sensor_sources
    copy_rows(probe.sensor.varying, row(probe.sensor_noise, sensor_sample * sources), sources, BLOCK)
    evaluate(probe.sensor, PREPARE | RUN, _moved(probe, states, moves, motion_sample), BLOCK)


@Kernel
def _sense_fit(probe: _Probe, states: Doubles, moves: int, motion_sample: int, _: int) -> None:
    states, density, logs = _moved(probe, states, moves, motion_sample), probe.density, probe.sensor.outputs
    fill(logs, 0.0, BLOCK)
    evaluate(density.evaluator, PREPARE, states, BLOCK)
    call(density.add_log_density, density, states, logs, BLOCK)
    for index in range(1, probe.components):
        copy_rows(row(logs, index), logs, 1, BLOCK)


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
def _pick_from_gaussians(bank: Bank, white: Doubles, picked: Doubles) -> None:
    size, root, first, reached = bank.size, bank.work, 0, 0.5
    for index in range(bank.count):
        item = item_of(bank, index)
        reached += item[0] * BLOCK
        last = min(int(reached), BLOCK)
        if last > first:
            assign(root, shifted(item, 1 + size), size * size)
            take_root(root, size)
        for i in range(size if last > first else 0):
            for lane in range(first & -WIDTH, last, WIDTH):
                value = splat(item[1 + i])
                for j in range(i + 1):
                    value += root[i * size + j] * load(row(white, j), lane)
                store(row(picked, i), lane, where(counting(lane) < first, load(row(picked, i), lane), value))
        first = last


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
    if probe.bank.count:
        _pick_from_gaussians(probe.bank, probe.white, probe.picked)
    else:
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
