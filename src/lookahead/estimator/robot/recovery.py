"""When to search for a robot: at a start without a pose, and when its readings have stopped fitting."""

from typing import NamedTuple

import numpy as np

from lookahead.estimator.belief import Belief
from lookahead.estimator.robot.dead_reckoning import DeadReckoner, Travel
from lookahead.estimator.robot.readings import Reading
from lookahead.estimator.robot.search import Array, Search, Seen
from lookahead.settings.schema import Settings

_WINDOW = 48  # readings
_SPACING_SECONDS = 0.4  # between those of one source, so that a fast sensor's window still spans some driving
# These count a reading's values: one for a range, two or three for a fix.
_RECENT, _MISFITS = 12, 5  # more than one blocked beacon in four would cause
_ENOUGH = 8  # to search on, and between searches
_REFINEMENTS = 5  # further searches while the robot drives, as one short window leaves the heading open
# A search overrules the filter if it explains this share of the readings, and is this much more likely (log).
_EXPLAINED, _MARGIN = 0.8, 12.0


class _Kept(NamedTuple):
    time: float
    reading: Reading
    travel: Travel
    fits: bool


class Watch(NamedTuple):
    """The recent readings, and how far a search has come."""

    window: tuple[_Kept, ...] = ()
    unsearched: int = 0  # values since the last search
    refinements: int = 0  # searches still to come

    @property
    def misfitting(self) -> tuple[_Kept, ...]:
        """The readings since the fit was lost, if it was."""
        values = misfits = 0
        start = len(self.window)
        for index in reversed(range(len(self.window))):
            kept = self.window[index]
            values += len(kept.reading.z)
            if not kept.fits:
                misfits, start = misfits + len(kept.reading.z), index
            if values >= _RECENT:
                break
        return self.window[start:] if misfits >= _MISFITS else ()


SEARCHING = Watch(refinements=_REFINEMENTS)


class Recovery:
    def __init__(self, belief: Belief, reckoner: DeadReckoner, settings: Settings) -> None:
        self._belief, self._reckoner, self._enabled = belief, reckoner, settings["recovery"]
        self._errors = settings["range.scale_error"], settings["odometry.yaw_rate_bias"]

    def observe(self, watch: Watch, time: float, reading: Reading, travel: Travel, fits: bool) -> Watch:
        """Note a reading that the filter has dealt with, and replace the particles if a search is due."""
        for kept in reversed(watch.window):
            if time - kept.time >= _SPACING_SECONDS:
                break
            if kept.reading.source == reading.source:
                return watch
        window = (*watch.window[1 - _WINDOW :], _Kept(time, reading, travel, fits))
        watch = Watch(window, watch.unsearched + len(reading.z), watch.refinements)
        if (
            watch.unsearched >= _ENOUGH
            and (lost := watch.misfitting)
            and (self._enabled or watch.refinements)
        ):
            return self._challenge(watch, lost) if _values(lost) >= _ENOUGH else watch
        return self._refine(watch) if watch.refinements else watch

    def _refine(self, watch: Watch) -> Watch:
        window = watch.window
        if 2 * watch.unsearched < min(_values(window), 2 * _ENOUGH):
            return watch
        driving = window[-1].travel != window[max(len(window) - _ENOUGH, 0)].travel
        if not driving and len(window) == _WINDOW:
            return watch
        self._adopt(self._search(window).run(self._belief.generator()))
        return _searched(window, watch.refinements - (driving and _values(window) > _ENOUGH))

    def _challenge(self, watch: Watch, lost: tuple[_Kept, ...]) -> Watch:
        """Readings that no pose explains are a sensor's fault, and leave the track alone."""
        search = self._search(lost)
        candidates = search.run(self._belief.generator())
        fit = search.log_fit(candidates)
        present = np.vstack([self._belief.filter.states[: len(candidates)], self._belief.estimate.mode])
        if search.explained_share(candidates[fit.argmax()]) < _EXPLAINED or (
            fit.max() < search.log_fit(present).max() + _MARGIN
        ):
            return watch._replace(unsearched=0)
        self._adopt(candidates)
        if not watch.refinements:
            self._belief.count_recovery()
        return _searched(lost, _REFINEMENTS)

    def _search(self, window: tuple[_Kept, ...]) -> Search:
        now = window[-1].travel
        return Search(
            [Seen(kept.reading, self._reckoner.control(kept.travel, now)) for kept in window], *self._errors
        )

    def _adopt(self, candidates: Array) -> None:
        states = self._belief.draw_prior()
        chosen = np.resize(self._belief.generator().permutation(len(candidates)), len(states))
        states[:, : candidates.shape[1]] = candidates[chosen]
        self._belief.adopt(states)


def _values(window: tuple[_Kept, ...]) -> int:
    return sum(len(kept.reading.z) for kept in window)


def _searched(window: tuple[_Kept, ...], refinements: int) -> Watch:
    """How the readings fitted the old particles says nothing about the new."""
    return Watch(tuple(kept._replace(fits=True) for kept in window), 0, refinements)
