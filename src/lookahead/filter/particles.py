"""The weighted particles, in the layout that kernels work on, and all else that a step changes."""

import math
from dataclasses import dataclass

import numpy as np

from lookahead.native.compiler import inline
from lookahead.native.lanes import BLOCK, Doubles, Integers, shifted
from lookahead.native.structs import Struct, rows

# The entries of `Particles.results`, and their number. The honest ESS knows the first stage too.
ESS, HONEST_ESS, LOG_EVIDENCE, SURPRISE, TOO_NARROW, LOG_FIT, INVALID, RESULTS = range(8)


class Particles(Struct):
    """Arrays have `capacity` entries. Past `count`, states are finite and weights are 0."""

    count: int
    capacity: int
    size: int
    buffers: Doubles  # (2, blocks, size, BLOCK): a step moves the states from one to the other
    side: int
    weights: Doubles  # sum to 1
    log_weights: Doubles  # the logarithms of those
    results: Doubles
    key: int  # the whole random state
    # Used only within a step.
    lookahead: Doubles
    chances: Doubles  # of being resampled
    ancestors: Integers
    resampled: int
    first_ess: float
    is_surprised: int
    branch_rows: int
    shares: Doubles  # (branch_rows, capacity)
    branches: Doubles

    def allocate(self, count: int) -> None:
        self.count, blocks = count, -(-count // BLOCK)
        if not blocks * BLOCK <= self.capacity <= 4 * blocks * BLOCK:
            self.capacity = blocks * BLOCK
            self.buffers = rows(2 * blocks * self.size).reshape(2, blocks, self.size, BLOCK)
            self.weights, self.log_weights, self.lookahead, self.chances = rows(4 * blocks).reshape(4, -1)
            self.ancestors = np.zeros(self.capacity + 1, dtype=np.int64)
            self.make_room_for_branches(self.branch_rows)

    def make_room_for_branches(self, height: int) -> None:
        self.branch_rows, blocks = height, self.capacity // BLOCK
        self.shares, self.branches = rows(height * blocks), rows(blocks if height else 0)

    def states(self) -> np.ndarray:
        """A copy, (count, size)."""
        return self._blocks().transpose(0, 2, 1).copy().reshape(-1, self.size)[: self.count]

    def replace(self, states: np.ndarray, weights: np.ndarray | None = None) -> None:
        """States (N, size), with equal weights if none are given."""
        self.allocate(count := len(states))
        padded = np.concatenate([states, np.repeat(states[-1:], -count % BLOCK, axis=0)])
        self._blocks()[:] = padded.reshape(-1, BLOCK, self.size).transpose(0, 2, 1)
        self.weights[:count], self.log_weights[:count] = 1 / count, -math.log(count)
        self.weights[count:], self.log_weights[count:] = 0.0, -math.inf
        self.results[ESS] = self.results[HONEST_ESS] = 1.0
        if weights is not None:
            self.weights[:count], self.log_weights[:count] = weights, np.log(weights + 1e-300)
            self.results[ESS] = self.results[HONEST_ESS] = min(1 / (count * (weights @ weights)), 1.0)

    def shift(self, offset: np.ndarray) -> None:
        self._blocks()[:] += offset[:, None]

    def save(self) -> "Saved":
        used = math.ceil(self.count / BLOCK) * BLOCK
        arrays = self._blocks(), self.weights[:used], self.log_weights[:used], self.results
        return Saved(self.count, self.key, tuple(array.copy() for array in arrays))

    def load(self, saved: "Saved") -> None:
        self.allocate(saved.count)
        self.key = saved.key
        targets = self._blocks(), self.weights, self.log_weights, self.results
        for target, array in zip(targets, saved.arrays, strict=True):
            target[: len(array)] = array

    def _blocks(self) -> np.ndarray:
        return self.buffers[self.side, : math.ceil(self.count / BLOCK)]


@dataclass(frozen=True, eq=False)
class Saved:
    count: int
    key: int
    arrays: tuple[np.ndarray, ...]


def in_blocks(states: np.ndarray) -> np.ndarray:
    """From (N, d) to (blocks, d, BLOCK). The states repeat to fill the last block."""
    return np.resize(states, (-(-len(states) // BLOCK), BLOCK, states.shape[1])).transpose(0, 2, 1).copy()


@inline
def block_of(particles: Particles, side: int, start: int) -> Doubles:
    return shifted(particles.buffers, (side * particles.capacity + start) * particles.size)
