"""Spreads the copies that resampling leaves by a Gaussian kernel, shrunk to keep mean and covariance.

Without it, a state that hardly changes dwindles to a few values long before the data have settled it.
"""

import math

import numpy as np

from lookahead.filter.estimate import Estimate
from lookahead.filter.particle_filter import ParticleFilter
from lookahead.filter.particles import ESS, Particles, block_of
from lookahead.filter.resampling import systematic
from lookahead.native.compiler import Kernel
from lookahead.native.elementary import wrapped
from lookahead.native.families import Family
from lookahead.native.lanes import (
    BLOCK,
    WIDTH,
    Doubles,
    Integers,
    counting,
    lane_sum,
    load,
    row,
    store,
    where,
)
from lookahead.native.random import stream
from lookahead.native.structs import Routine, Struct, call, rows
from lookahead.noise import Normal
from lookahead.program.compiled_noise import compile_noise


class Regulariser(Struct):
    particles: Particles
    resample: Routine
    standard: Family
    is_angle: Integers
    values: (
        Doubles  # (size + 2, size): the mean, the new offsets' sum, and the root of the kernel's covariance
    )
    kept: float  # of each offset from the mean
    draws: Doubles

    def __init__(self, particle_filter: ParticleFilter) -> None:
        size = len(particle_filter.model.names)
        super().__init__(
            particles=particle_filter._particles,
            resample=systematic,
            standard=compile_noise(Normal(0, 1), "draw"),
            is_angle=particle_filter._summary.is_angle,
            values=np.zeros((size + 2, size)),
            draws=rows(size),
        )
        self._run = _spread.bound(self.address)

    def spread(self, estimate: Estimate, earlier: np.ndarray) -> None:
        """If a reading has left a handful of particles, some `earlier` covariance is added to theirs."""
        count, size = self.particles.count, len(earlier)
        width = (4 / (count * (size + 2))) ** (1 / (size + 4))  # Silverman's rule
        variances, axes = np.linalg.eigh(width**2 * estimate.covariance + earlier / (estimate.ess * count))
        self.values[0], self.values[1], self.kept = estimate.mean, 0.0, math.sqrt(1 - width**2)
        self.values[2:] = (
            axes * np.sqrt(np.maximum(variances, 0.0))
        ) @ axes.T  # a root that rounding cannot flip
        self._run()


@Kernel
def _spread(plan: Regulariser) -> None:
    particles, values = plan.particles, plan.values
    count, size, key, ancestors = particles.count, particles.size, particles.key, particles.ancestors
    call(plan.resample, particles.weights, count, 1.0, ancestors, count, stream(key, size + 1))
    for start in range(0, count, BLOCK):
        new, own = block_of(particles, 1 - particles.side, start), min(BLOCK, count - start)
        for i in range(size):
            call(plan.standard.draw, plan.standard, stream(key, i + 1), start, row(plan.draws, i), own)
        for i in range(size):
            old = row(block_of(particles, particles.side, 0), i)
            for child in range(own + -own % WIDTH):
                parent = ancestors[min(start + child, count - 1)]
                row(new, i)[child] = old[(parent & -BLOCK) * size + (parent & (BLOCK - 1))]
            for lane in range(0, own, WIDTH):
                offset = load(row(new, i), lane) - values[i]
                offset = plan.kept * (wrapped(offset) if plan.is_angle[i] else offset)
                for j in range(size):
                    offset += values[(i + 2) * size + j] * load(row(plan.draws, j), lane)
                store(row(new, i), lane, offset)
                values[size + i] += lane_sum(where(counting(lane) < own, offset, 0.0))
    particles.side, particles.key, particles.results[ESS] = 1 - particles.side, stream(key, 0), 1.0
    log_weight = -math.log(count)
    for start in range(0, count, BLOCK):
        for i in range(size):
            offsets = row(block_of(particles, particles.side, start), i)
            for lane in range(0, min(BLOCK, count - start), WIDTH):
                value = load(offsets, lane) + (values[i] - values[size + i] / count)
                store(offsets, lane, wrapped(value) if plan.is_angle[i] else value)
    for index in range(count):
        particles.weights[index], particles.log_weights[index] = 1 / count, log_weight
