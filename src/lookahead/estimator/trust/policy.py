"""One policy for readings that do not fit. A *source* is one component of one beacon, satellite or input.

    a source leaps off, and stays off     it is distrusted: checked, but not weighed, until it fits again
    most sources creep off                the track has strayed, so they pull it back
    a disagreement lasts                  a challenger is drawn from the readings, and must explain them all
    most disagree, and none has won       the track is lost, and widens

`Trust` is an immutable value, so that it rewinds with the particles.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lookahead.filter.innovation import WILD, Innovation

FITS, DISAGREES = 3.0, 4.0  # standard deviations. Between them a source keeps its standing
BURST_SECONDS = 2.5  # a disagreement up to this long is sat out, and the track does not count as lost
_IN_A_ROW = 2  # readings that change a source's standing
CONFIRMING = 12  # readings that must fit before a new track has the odds on its side
_SCATTER_MEMORY, _USUAL_SCATTER = 20, 1.5  # readings; with some room
_MOST_PULLS = 20  # readings of one source that may pull a strayed track
# A source has a say while it was heard this recently, by either measure.
_LIVE_SECONDS, _LIVE_READINGS = 5.0, 12
# If most sources disagree, a challenger waits until they have for this long between them, within the bounds.
_SOURCE_SECONDS, _LEAST_WAIT, _MOST_WAIT = 12.0, 3.5, 8.0
_WAIT_OF_FEW = 15.0  # if more sources confirm the track than disagree

_LULL_SECONDS = 2.0  # as a misplaced robot drives, each source fits now and then

Source = tuple[str, str, int]  # input, the reading's source, component


class Doubt(NamedTuple):
    since: float
    first: float  # the residual with which it began, or 0 if that was a leap
    crept: bool  # it built up, as when the track strays. A sensor's fault sets in at once
    was_wild: bool
    strikes: int = 1
    fits: int = 0  # in a row


class Standing(NamedTuple):
    time: float = -math.inf  # when it was last heard
    reading: int = 0
    score: float = 0.0
    rise: float = 0.0  # from the score before
    # By how much its scores zigzag. That shows noise that is set too low, and such readings still help.
    scatter: float = 1.0
    heard: int = 0
    doubt: Doubt | None = None

    @property
    def leeway(self) -> float:
        return max(self.scatter / _USUAL_SCATTER, 1.0)


class _Contest(NamedTuple):
    """A time in which half of the sources or more are off, but for lulls."""

    since: float = 0.0
    until: float = -math.inf
    most: int = 0  # that have disagreed at once


class Dispute(NamedTuple):
    """A disagreement that has lasted."""

    since: float
    is_of_most: bool


class Trust(NamedTuple):
    sources: dict[Source, Standing]
    readings: int = 0
    confirmations: int = 0
    is_suspicious: bool = False  # a source is in doubt, or several have just been
    contested: _Contest = _Contest()

    @property
    def is_confirmed(self) -> bool:
        return self.confirmations >= CONFIRMING

    @property
    def disagreeing(self) -> dict[Source, Doubt]:
        sources = self.sources.items() if self.is_suspicious else ()
        return {
            source: each.doubt for source, each in sources if each.doubt and each.doubt.strikes >= _IN_A_ROW
        }

    def heard(self, name: str, source: str, time: float, innovations: Sequence[Innovation | None]) -> "Trust":
        sources, count, fits, doubted = self.sources.copy(), self.readings + 1, True, False
        contested = self.contested
        for index, innovation in enumerate(innovations):
            if innovation is not None:
                before = sources.get((name, source, index), _NEW)
                sources[name, source, index] = after = _after(
                    before, innovation, time, count, self.is_confirmed
                )
                fits, doubted = fits and abs(after.score) < FITS * after.leeway, doubted or bool(after.doubt)
        if doubted or self.is_suspicious or count % 256 == 0:
            sources = {
                key: each
                for key, each in sources.items()
                if time - each.time <= _LIVE_SECONDS or count - each.reading <= _LIVE_READINGS
            }
            off = sorted(
                each.doubt.since if each.doubt else time
                for each in sources.values()
                if each.doubt or abs(each.score) > FITS * each.leeway
            )
            if time - contested.until > _LULL_SECONDS:
                contested = _Contest()
            if 2 * len(off) >= len(sources) > 0:
                since = contested.since if contested.most else off[(len(sources) - 1) // 2]
                contested = _Contest(since, time, max(contested.most, len(self.disagreeing), 1))
            doubted = any(each.doubt for each in sources.values()) or contested.most > 1
        confirms = fits and (not doubted or self.most_agree())
        return Trust(
            sources, count, self.confirmations + confirms, doubted, contested if doubted else _Contest()
        )

    def has_strayed(self, is_reckoned: bool) -> bool:
        """With odometry to carry the track, most sources must have crept; without, half must be off."""
        if not any(each.crept and each.strikes < _MOST_PULLS for each in self.disagreeing.values()):
            return False
        if is_reckoned and self.is_confirmed:
            return 2 * sum(bool(each.doubt and each.doubt.crept) for each in self.sources.values()) > len(
                self.sources
            )
        return 2 * sum(abs(each.score) > (FITS - 1) * each.leeway for each in self.sources.values()) >= len(
            self.sources
        )

    def leaves_out(self, source: Source, innovation: Innovation, has_strayed: bool) -> bool:
        standing = self.sources[source]
        if (doubt := standing.doubt) is None or (has_strayed and bool(doubt.first)):
            return False
        # Whatever has crept may yet be what pulls the track back.
        is_far = abs(standing.score) > WILD * standing.leeway
        return (is_far and innovation.is_wild) or (doubt.strikes >= _IN_A_ROW and (is_far or not doubt.crept))

    def is_lost(self, time: float) -> bool:
        return 2 * sum(time - each.since > BURST_SECONDS for each in self.disagreeing.values()) > len(
            self.sources
        )

    def dispute(self, time: float, was_placed: bool) -> Dispute | None:
        if not (disagreeing := self.disagreeing):
            return None
        since, _, most = self.contested
        is_of_most, wait = 2 * max(most, len(disagreeing)) > len(self.sources), _MOST_WAIT
        if not most:
            since, wait = min(each.since for each in disagreeing.values()), _WAIT_OF_FEW
        if not self.is_confirmed:
            wait = BURST_SECONDS if was_placed else 0.0
        elif is_of_most:
            wait = min(max(_SOURCE_SECONDS / max(most, len(disagreeing)), _LEAST_WAIT), _MOST_WAIT)
        return Dispute(since, is_of_most) if time - since >= wait else None

    def most_agree(self) -> bool:
        return 2 * len(self.disagreeing) <= len(self.sources)


_NEW = Standing()


def _after(
    before: Standing, innovation: Innovation, time: float, reading: int, is_confirmed: bool
) -> Standing:
    residual, score, _, _, is_wild, _ = innovation
    leeway, scatter, doubt = before.leeway, before.scatter, before.doubt
    size, rise = abs(score) / leeway, score - before.score if before.heard else 0.0
    if rise * before.rise < 0 and not (doubt and is_confirmed and doubt.strikes >= _IN_A_ROW):
        zigzag = min(abs(rise), abs(before.rise), (FITS if is_confirmed else WILD) * max(scatter, 1.0))
        scatter += (zigzag - scatter) / min(before.heard, _SCATTER_MEMORY)
    change = abs(score - before.score)
    is_wild, is_leap = is_wild and size > WILD, change > 2 * WILD * leeway
    if doubt is None:
        if size > DISAGREES:
            crept = abs(before.score) > (FITS - 0.5) * leeway and change < min(abs(score), WILD * leeway)
            doubt = Doubt(time, 0.0 if is_leap else residual, crept, is_wild)
    elif size < FITS:
        # Nonsense fits now and then by chance.
        needed = 2 * _IN_A_ROW if doubt.was_wild and doubt.strikes > 2 * _IN_A_ROW else _IN_A_ROW
        is_over = doubt.crept or doubt.fits + 1 >= min(needed, doubt.strikes)
        doubt = None if is_over else doubt._replace(fits=doubt.fits + 1)
    elif is_wild or doubt.was_wild or score * before.score > 0:
        grows = doubt.strikes <= 3 and bool(doubt.first) and residual / doubt.first > 1.8
        crept, was_wild = (doubt.crept or grows) and not is_leap, is_wild or doubt.was_wild
        doubt = Doubt(doubt.since, 0.0 if is_leap else doubt.first, crept, was_wild, doubt.strikes + 1)
    else:
        doubt = None
    return Standing(time, reading, score, rise, scatter, before.heard + 1, doubt)
