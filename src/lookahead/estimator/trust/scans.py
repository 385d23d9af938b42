"""What a run of scans says of the track.

One poor scan says little: people shorten beams, and they pass through furniture that has gone. Such changes
are local, though, while a wrong place or map fits badly wherever the robot drives.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from lookahead.estimator.trust.policy import BURST_SECONDS, Trust
from lookahead.maps.verdict import Verdict

_MOST_UNEASE = 10.0  # metres of driving, times by how much the scans are worse than tolerable
_MOST_DOUBLINGS = 4
_PLUNGE = 0.18  # from one scan to the next: the robot may have been carried to a place that looks alike


class ScanHistory(NamedTuple):
    unease: float = _MOST_UNEASE / 2
    is_proven: bool = False  # a scan has fitted well
    poor: tuple[float, float] = math.inf, -math.inf  # from and until when scans were last poor
    good: int = 0  # in a row
    lasers: Mapping[str, Verdict] = {}  # on the last scan of each input
    due: float = -math.inf  # the next look for a better place
    looks: int = 0  # in vain, since the scans were last good for long

    def heard(self, name: str, verdict: Verdict, time: float, driven: float) -> "ScanHistory":
        unease = min(max(self.unease + min(driven, 1.0) * min(verdict.strain - 1, 2.0), 0.0), _MOST_UNEASE)
        lasers = {**self.lasers, name: verdict}
        if verdict.is_poor or self.lasers.get(name, verdict).lead(verdict) > _PLUNGE:
            since = min(self.poor[0], time) if self.good < 2 else time
            return ScanHistory(unease, self.is_proven, (since, time), 0, lasers, self.due, self.looks)
        looks = self.looks if time - self.poor[1] < BURST_SECONDS else 0
        return ScanHistory(unease, True, self.poor, self.good + 1, lasers, self.due, looks)

    def looked(self, time: float, period: float) -> "ScanHistory":
        """A crowd must not keep the search running."""
        return self._replace(due=time + period * 2 ** min(self.looks, _MOST_DOUBLINGS), looks=self.looks + 1)

    @property
    def was_brief(self) -> bool:
        return self.poor[1] - self.poor[0] <= BURST_SECONDS

    def condemns(self, verdict: Verdict) -> bool:
        is_unproven = not (self.is_proven or self.was_brief) and verdict.strain > 1.5
        return is_unproven or self.unease >= _MOST_UNEASE

    def is_backed(self, trust: Trust, laser: str) -> bool:
        """By another laser, or by most of the sources."""
        heard = {name for name, _, _ in trust.sources}
        if any(not each.is_poor for name, each in self.lasers.items() if name != laser and name in heard):
            return True
        others = [each for source, each in trust.sources.items() if source[0] not in self.lasers]
        return 2 * sum(not each.doubt for each in others) > len(trust.sources)
