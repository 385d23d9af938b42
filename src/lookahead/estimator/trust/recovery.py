"""Acts on the policy: keeps the readings that are in doubt, and raises a challenger from them.

A challenger is a search's result, filtered through those readings as the track was. With no track, it wins.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import dropwhile
from typing import Any, NamedTuple

import numpy as np

from lookahead.estimator.belief import Belief
from lookahead.estimator.trust.places import find_places, is_same_place, states_at
from lookahead.estimator.trust.policy import (
    BURST_SECONDS,
    CONFIRMING,
    DISAGREES,
    FITS,
    Dispute,
    Source,
    Trust,
)
from lookahead.estimator.trust.scans import ScanHistory
from lookahead.estimator.trust.search import Search, Seen
from lookahead.filter.innovation import WILD, Innovation
from lookahead.maps.locator import Beams, Locator, Places, Way
from lookahead.maps.verdict import Verdict
from lookahead.models.parts import MotionPart, Move

_MOST_READINGS, _MOST_STEPS = 48, 16  # in the window; between two of its readings
_SPACING_SECONDS = 0.4  # between those of one source, so that a fast sensor's window still spans some driving
_LEAST_READINGS, _LEAST_VALUES = 3, 8  # to challenge on
_LOG_ODDS = 25.0  # against a jump
_BLAME_SECONDS = 30.0
_CHANCE = 4.0  # by how much the log-evidence of two good tracks may differ
# A lost track yields to a challenger that does not fit either, if its misses are this much less.
_FAR_BETTER = 10.0
_TIE = 0.02  # between the verdicts on two places
_MOST_RIVALS = 8  # that are tried against the other sensors
_WIDENING, _MOST_WIDENINGS = 1.5, 6
_FOUND_VALUES, _FOUND_YAW_VARIANCE = 24, 0.03

# Where a track comes from.
UNPLACED = "nowhere: no reading has come"
SEARCHING = "a search that leaves much open"
REFINING = "a challenger that leaves the heading open"
DOUBTED = "a track that scans have contradicted, beside which the map is searched"
PLACED = "a pose, or a search that has found it"
STARTED = "the model's prior, or a challenger that did not fit"

Record = list[tuple[Source, Innovation]]


class Watch(NamedTuple):
    origin: str
    trust: Trust = Trust({})
    scans: ScanHistory = ScanHistory()
    blamed: tuple[float, frozenset[Source]] = -math.inf, frozenset()  # when a few were last found at fault
    lost_until: int = 0  # the trust has this many confirmations
    window: tuple[Seen, ...] = ()
    steps: tuple[tuple[int, Move], ...] = ()  # since the window's last reading
    unsearched: int = 0  # values since the last search
    due: float = -math.inf  # the next challenge
    failures: int = 0
    is_exhausted: bool = False  # a full window was searched, so only driving will tell more

    @property
    def is_searching(self) -> bool:
        return self.origin in (UNPLACED, SEARCHING, REFINING, DOUBTED)

    @property
    def is_adrift(self) -> bool:
        return self.origin in (UNPLACED, SEARCHING, DOUBTED)

    def is_lost(self, time: float) -> bool:
        is_unproven = self.trust.confirmations < self.lost_until
        return self.is_adrift or is_unproven or (self.trust.is_suspicious and self.trust.is_lost(time))

    def moved(self, k: int, move: Move) -> "Watch":
        if len(self.steps) >= _MOST_STEPS:
            return self._replace(window=(), steps=())
        return self._replace(steps=(*self.steps, (k, move))) if self.window else self


class Recovery:
    def __init__(self, belief: Belief, motion: MotionPart, is_enabled: bool) -> None:
        self._belief, self._motion, self._is_enabled = belief, motion, is_enabled

    def observe(self, watch: Watch, seen: Seen) -> Watch:
        """Notes a reading that the filter has dealt with, and may replace the particles."""
        window, joined = watch.window, None
        if window and (joined := self._motion.between(window[-1].motion, seen.motion)):
            recent = (each for each in window if seen.time - each.time < _SPACING_SECONDS)
            if any((each.input, each.reading.source) == (seen.input, seen.reading.source) for each in recent):
                return watch._replace(steps=())
        steps = ((seen.steps[-1][0], self._belief.completed(joined)),) if joined else watch.steps + seen.steps
        window = (*window[1 - _MOST_READINGS :], seen._replace(steps=steps))
        watch = watch._replace(window=window, steps=(), unsearched=watch.unsearched + _values((seen,)))
        if watch.is_searching and any(each.part.locator for each in window):
            return self._search_map(watch) if seen.part.locator and seen.time >= watch.due else watch
        if watch.is_searching:
            return self._search(
                watch, is_driving=joined is not None and not self._motion.is_parked(seen.motion)
            )
        dispute = watch.trust.dispute(seen.time, watch.origin == PLACED)
        if dispute is None or seen.time < watch.due:
            return watch
        window = tuple(dropwhile(lambda each: each.time < dispute.since or each.part.locator, window))
        if len(window) < _LEAST_READINGS or _values(window) < _LEAST_VALUES:
            return watch
        return self._challenge(watch._replace(window=window), dispute)

    def judge_scan(self, watch: Watch, locator: Locator, name: str, beams: Beams, time: float) -> Watch:
        """A poor scan unseats the track at once if another place explains it, and else only if that lasts."""
        scans, verdict = watch.scans, watch.scans.lasers[name]
        if watch.origin == DOUBTED and scans.good >= CONFIRMING and (scans.was_brief or not self._is_enabled):
            rival = self._rival(locator, beams)
            if rival is None or rival.lead(verdict) < _TIE:
                return Watch(PLACED, watch.trust, scans._replace(unease=0.0))
            return watch._replace(scans=scans._replace(good=0, poor=(scans.poor[0], time)))
        if watch.is_searching or scans.good or scans.is_backed(watch.trust, name):
            return watch
        is_doubted = scans.condemns(verdict) or (verdict.score > DISAGREES and not scans.was_brief)
        if not is_doubted and time >= scans.due:
            watch = watch._replace(scans=scans.looked(time, locator.search_period))
            rival = self._rival(locator, beams)
            is_doubted = rival is not None and rival.outshines(verdict)
        due = scans.poor[0] + BURST_SECONDS
        return watch._replace(origin=DOUBTED, due=due, window=()) if is_doubted else watch

    def _rival(self, locator: Locator, beams: Beams) -> Verdict | None:
        """On the place that fits one scan best, unless that is the track's."""
        places = locator.places([beams], lambda earlier, later: Way()) if self._is_enabled else None
        return None if places is None or is_same_place(self._belief, places.now[0]) else places.verdict

    def _search_map(self, watch: Watch) -> Watch:
        """Rival places stay until the readings leave one. A doubted track stays as it is until then."""
        belief, window, time = self._belief, watch.window, watch.window[-1].time
        is_doubted, locator = watch.origin == DOUBTED, window[-1].part.locator
        assert locator
        if is_doubted and not self._is_enabled:
            return watch
        watch = watch._replace(due=time + locator.search_period, origin=DOUBTED if is_doubted else SEARCHING)
        if (places := find_places(self._motion, window)) is None:
            return watch
        rivals = self._agreeing_rivals(places, window[places.first :])
        is_kept = len(rivals) == 1 and is_same_place(belief, places.now[rivals[0]])
        # Where the building has changed much, no place is sure at once, but the right one goes on fitting.
        has_lasted = is_kept and places.are_all and places.verdict.is_plausible and not watch.scans.unease
        is_found = len(rivals) == 1 and (places.are_sure or has_lasted)
        if not is_kept and (is_found or not is_doubted):
            chosen = rivals or [0]
            belief.adopt(states_at(belief, places.now[chosen], places.log_weights[chosen]))
            watch = watch._replace(scans=ScanHistory())
            if is_doubted:
                belief.count_recovery()
        if is_found:
            return Watch(PLACED, scans=ScanHistory(is_proven=True))
        return watch if places.verdict.is_plausible else watch._replace(window=window[len(window) // 3 :])

    def _agreeing_rivals(self, places: Places, window: tuple[Seen, ...]) -> list[int]:
        """Those of the places that the other sensors do not rule out."""
        belief, rivals = self._belief, list(range(len(places.now)))
        if len(rivals) > _MOST_RIVALS or all(seen.part.locator for seen in window[1:]):
            return rivals
        track, shares = belief.snapshot(), []
        for rival in rivals:
            shares.append(
                _explained_share(
                    self._refiltered(window, states_at(belief, places.earlier[[rival]], np.zeros(1)))
                )
            )
            belief.restore(track)
        return [rival for rival in rivals if shares[rival] == max(shares) > 0.5]

    def _search(self, watch: Watch, is_driving: bool) -> Watch:
        """Again and again while readings come in, as a short window leaves the place or the heading open."""
        window, values = watch.window, _values(watch.window)
        is_all_known = watch.is_exhausted and not is_driving and not watch.trust.disagreeing
        if 2 * watch.unsearched < min(values, 2 * _LEAST_VALUES) or is_all_known:
            return watch
        record = self._filtered(window, has_track=watch.origin == REFINING, keeps_calibration=False)
        if values < _FOUND_VALUES:
            return Watch(REFINING if watch.origin == REFINING else SEARCHING, window=window)
        if _explained_share(record) <= 0.5:
            return Watch(SEARCHING, window=window[len(window) // 2 :])
        return self._after_search(window, watch.origin)

    def _challenge(self, watch: Watch, dispute: Dispute) -> Watch:
        belief, window, track = self._belief, watch.window, self._belief.snapshot()
        time, disagreeing = window[-1].time, watch.trust.disagreeing
        if self._is_enabled:
            if dispute.is_of_most and time - watch.blamed[0] < _BLAME_SECONDS:
                window = tuple(_without(seen, watch.blamed[1]) for seen in window)
            # With the calibration free, almost any pose explains three ranges.
            keeps_calibration = watch.trust.is_confirmed and not (dispute.is_of_most and watch.failures % 2)
            record = self._filtered(window, has_track=True, keeps_calibration=keeps_calibration)
            held = [pair for seen in window[1:] for pair in _record(seen, seen.innovations)]
            wins = _explained_share(record) == 1 and _cost(held) - _cost(record) > _LOG_ODDS
            # Sources that confirm the track must do as much for the challenger, or the others are at fault.
            ours, theirs = ([pair for pair in each if pair[0] not in disagreeing] for each in (held, record))
            wins &= dispute.is_of_most or _cost(theirs) < _cost(ours) + _CHANCE
            if wins or (dispute.is_of_most and _FAR_BETTER * _worst_miss(record) < _worst_miss(held)):
                belief.count_recovery()
                return self._after_search(window, REFINING) if wins else Watch(STARTED, lost_until=CONFIRMING)
            belief.restore(track)
        is_lost = dispute.is_of_most and not watch.trust.most_agree()
        if is_lost and watch.failures < _MOST_WIDENINGS:
            belief.widen(_WIDENING)
        is_of_few = not dispute.is_of_most and 2 * len(disagreeing) < len(watch.trust.sources)
        return watch._replace(
            lost_until=watch.trust.confirmations + CONFIRMING if is_lost else watch.lost_until,
            window=watch.window[len(window) // 2 :],
            blamed=(time, frozenset(disagreeing)) if is_of_few else watch.blamed,
            due=time + min(max((time - dispute.since) / 4, 1.0), 2.0 if dispute.is_of_most else 6.0),
            failures=watch.failures + dispute.is_of_most,
        )

    def _after_search(self, window: tuple[Seen, ...], origin: str) -> Watch:
        """It goes on while the readings leave two places, or a heading that driving will show."""
        belief = self._belief
        yaw = belief.model.names.index("yaw") if self._motion.gives_heading else None
        if not belief.has_one_mode or origin == UNPLACED:
            origin = SEARCHING
        elif yaw is None or belief.estimate.covariance[yaw, yaw] < _FOUND_YAW_VARIANCE:
            return Watch(PLACED)
        return Watch(origin, window=window, is_exhausted=len(window) == _MOST_READINGS)

    def _filtered(self, window: tuple[Seen, ...], has_track: bool, keeps_calibration: bool) -> Record:
        """Puts a challenger in the track's place."""
        states = Search(self._belief, window, has_track, keeps_calibration).run(self._belief.generator())
        return self._refiltered(window, states, keeps_calibration)

    def _refiltered(
        self, window: tuple[Seen, ...], states: np.ndarray, keeps_calibration: bool | None = None
    ) -> Record:
        """Filters states from the window's first reading on. Returns how they fitted the later ones."""
        belief, record = self._belief, []
        with belief.revising():
            belief.adopt(states)
            if (
                keeps_calibration is not None
                and belief.loosen(keeps_calibration)
                and not window[0].part.locator
            ):
                belief.skip_to(window[0].in_place[0])
                self._reweigh(window[0], window[0].in_place[1], 0)
            for index, seen in enumerate(window[1:], 1):
                *earlier, (k, move) = seen.steps
                for its_k, its_move in earlier:
                    belief.skip_to(its_k - 1)
                    belief.predict(its_move)
                belief.skip_to(k - move.steps)
                if seen.part.locator:
                    verdict = belief.take_scan(
                        seen.part.locator, seen.reading, move, *self._motion.split(move)
                    )
                    innovations = verdict.innovations if verdict else [None]
                else:
                    innovations = self._reweigh(seen, move, index)
                record += _record(seen, innovations)
        return record

    def _reweigh(self, seen: Seen, move: Move, index: int) -> list[Innovation | None]:
        innovations = self._belief.innovations(seen.reading, move)
        left_out = [bool(each and each.is_wild) for each in innovations]
        if seen.part.fails_whole and any(left_out):
            left_out = list(map(bool, innovations))
        self._belief.take(seen.reading, move, innovations, left_out, index)
        return innovations


def _values(window: tuple[Seen, ...]) -> int:
    return sum(each is not None for seen in window for each in seen.innovations)


def _without(seen: Seen, sources: frozenset[Source]) -> Seen:
    def kept(values: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(
            None if (seen.input, seen.reading.source, at) in sources else each
            for at, each in enumerate(values)
        )

    return seen._replace(
        reading=seen.reading._replace(z=kept(seen.reading.z)), innovations=kept(seen.innovations)
    )


def _record(seen: Seen, innovations: Sequence[Innovation | None]) -> Record:
    return [((seen.input, seen.reading.source, at), each) for at, each in enumerate(innovations) if each]


def _by_source(record: Record) -> dict[Source, list[Innovation]]:
    found = defaultdict(list)
    for source, innovation in record:
        found[source].append(innovation)
    return found


def _explained_share(record: Record) -> float:
    """Of the sources. Each may have its outliers."""
    shares = [np.mean([abs(each.score) < FITS for each in own]) for own in _by_source(record).values()]
    return sum(float(share) > 0.7 for share in shares) / max(len(shares), 1)


def _cost(record: Record) -> float:
    """The negative log-evidence, in which no one reading counts for much."""
    return sum(min(each.score**2, WILD**2) / 2 + math.log(each.spread) for _, each in record)


def _worst_miss(record: Record) -> float:
    misses = (
        [abs(each.residual) / (each.noise + 1e-300) for each in own] for own in _by_source(record).values()
    )
    return float(max(map(np.median, misses), default=math.inf))
