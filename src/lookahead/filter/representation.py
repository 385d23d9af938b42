"""A filter's belief, as points or as Gaussians, and the way from each to the other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lookahead.filter.estimate import new_summary, summarise
from lookahead.filter.gaussian_step import GaussianStepper, summarise_bank
from lookahead.filter.narrowness import can_freeze
from lookahead.filter.particles import ESS, HONEST_ESS, RESULTS, Particles, Saved
from lookahead.filter.stepper import Stepper
from lookahead.filter.tape import Tape
from lookahead.gaussians.bank import Bank
from lookahead.gaussians.sampling import condensed, drawn
from lookahead.model import Model

AnyStepper = Stepper | GaussianStepper


@dataclass(frozen=True, eq=False)
class SavedGaussians:
    count: int  # of the particles
    key: int
    results: np.ndarray
    items: np.ndarray


class Representation:
    """While the bank has items, they are the belief, and the points are a sample that is drawn on demand."""

    def __init__(self, model: Model, count: int, key: int) -> None:
        self.points = Particles(size=len(model.names), results=np.zeros(RESULTS), key=key)
        self.points.allocate(count)
        self.summary = new_summary([name in model.angles for name in model.names])
        self.summary.can_freeze = can_freeze(model)
        self.bank = Bank(self.summary.is_angle, count)
        self._sampled = -1  # the version of the bank that the points show

    @property
    def is_gaussian(self) -> bool:
        return self.bank.count > 0

    def sample(self) -> Particles:
        """The points. Drawing them leaves the random state alone, so no result depends on who looked."""
        if self.bank.count and self._sampled != self.bank.version:
            results, rng = self.points.results.copy(), np.random.default_rng([self.points.key % 2**64, 1])
            self.points.replace(*drawn(self.bank, self.points.count, rng))
            self.points.results[:], self._sampled = results, self.bank.version
        return self.points

    def hold_points(self, states: np.ndarray | None = None) -> None:
        """Those states, or else a sample of the belief."""
        if states is not None:
            self._resize(len(states))
            self.points.replace(states)
        elif self.bank.count:
            weights = self.sample().weights
            self.points.results[ESS] = min(1 / (self.points.count * (weights @ weights)), 1.0)
        self.bank.count = 0

    def hold_gaussians(self, items: np.ndarray | None = None) -> None:
        """Those items, or else some with the moments of the points."""
        if items is not None:
            self.bank.hold(items)
            self.points.results[[ESS, HONEST_ESS]] = 1.0
        elif not self.bank.count:
            weights = self.points.weights[: self.points.count]
            self.bank.hold(condensed(self.points.states(), weights, self.bank.is_angle, self.bank.limit))
            self._sampled = self.bank.version

    def resize_gaussians(self, count: int) -> None:
        self._resize(count)
        self.bank.version += 1

    def shift(self, offset: np.ndarray) -> None:
        if self.bank.count:
            self.bank.unpacked()[1][:] += offset
            self.bank.version += 1
        else:
            self.points.shift(offset)

    def summarise(self) -> None:
        if self.bank.count:
            summarise_bank.run(self.bank.address, self.summary.values.ctypes.data)
        else:
            summarise.run(self.summary.address, self.points.address)

    def record(self, tape: Tape, inputs: Sequence[float] | np.ndarray | None) -> None:
        points = self.points
        tape.add(
            self.bank, None if self.bank.count else (points.states(), points.weights[: points.count]), inputs
        )

    def save(self) -> Saved | SavedGaussians:
        if not self.bank.count:
            return self.points.save()
        return SavedGaussians(
            self.points.count, self.points.key, self.points.results.copy(), self.bank.held().copy()
        )

    def load(self, saved: Saved | SavedGaussians) -> None:
        self.bank.count = 0
        self._resize(saved.count)
        if isinstance(saved, Saved):
            self.points.load(saved)
        else:
            self.points.key, self.points.results[:] = saved.key, saved.results
            self.bank.hold(saved.items)

    def _resize(self, count: int) -> None:
        if count != self.points.count:
            self.points.allocate(count)
            self.bank.set_limit(count)
