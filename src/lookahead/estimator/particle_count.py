"""How many particles to run: a fixed count, or one that follows their spread (KLD sampling, Fox 2003)."""

import math

import numpy as np

from lookahead.errors import MAX_CELLS
from lookahead.filter import ParticleFilter
from lookahead.model import Model
from lookahead.settings.schema import SettingError, Settings

_DIVERGENCE = 0.05  # the bound on the Kullback-Leibler divergence
_QUANTILE = 2.326  # of the normal distribution: the bound holds with probability 0.99
_ANGLE_CELL = math.radians(10)
_MOST_AXES = 3
_EVERY_STEPS = 8
_WORTH_CHANGING = 1.25


class ParticleCount:
    def __init__(self, settings: Settings, model: Model) -> None:
        fixed, least, most = settings["particles"], settings["min_particles"], settings["max_particles"]
        self.most: int = most or max(fixed, least)
        self.least: int = least or min(fixed, self.most)
        if self.least > self.most:
            raise SettingError(f"min_particles ({least}) is above max_particles ({most})")
        if self.most * len(model.names) > MAX_CELLS:
            raise SettingError(f"this model can have at most {MAX_CELLS // len(model.names)} particles")
        pose = [name for name in ("x", "y", "yaw") if name in model.names]
        names = pose if "x" in pose and "y" in pose else model.names[:_MOST_AXES]
        self._axes = [model.names.index(name) for name in names]
        self._cell = [_ANGLE_CELL if name in model.angles else settings["particle_cell"] for name in names]

    def wanted(self, particle_filter: ParticleFilter) -> int:
        present = count = particle_filter.particles
        if self.least < self.most and particle_filter.k % _EVERY_STEPS == 0:
            count = _enough_for(self._occupied_cells(particle_filter))
            if self.least < count < self.most and 1 / _WORTH_CHANGING < count / present < _WORTH_CHANGING:
                count = present
        return min(max(count, self.least), self.most)

    def _occupied_cells(self, particle_filter: ParticleFilter) -> int:
        weights = particle_filter.weights
        states = particle_filter.states[weights > 0.1 / len(weights)][:, self._axes]
        # Irrational factors give each cell a number of its own, which is far quicker than comparing rows.
        return len(np.unique(np.floor(states / self._cell) @ np.exp(3.0 * np.arange(len(self._axes)))))


def _enough_for(cells: int) -> int:
    """The Wilson-Hilferty approximation of the chi-square quantile."""
    if cells < 2:
        return 1
    spread = 2 / (9 * (cells - 1))
    return math.ceil((cells - 1) / (2 * _DIVERGENCE) * (1 - spread + math.sqrt(spread) * _QUANTILE) ** 3)
