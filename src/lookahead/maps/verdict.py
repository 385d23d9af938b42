"""What the beams of one or more scans say of a pose.

At the right pose in real buildings, 99 scans in 100 have a quality above 0.85 and a conflict below 0.05. The
best wrong poses have 0.5 to 0.9, and 0.05 to 0.3.
"""

from typing import NamedTuple

from lookahead.filter.innovation import Innovation


class Verdict(NamedTuple):
    """Shares of the beams that end where the map knows what is there."""

    quality: float  # end on a wall
    conflict: float  # pass through a wall, among those that reach one
    is_fluke: bool = False  # the pose is a leap away from a good track, and a poor fit all the same

    @staticmethod
    def of(hits: float, through: float, unknown: float, count: float) -> "Verdict":
        # A few beams prove little.
        return Verdict(hits / max(count - unknown, count / 4), through / (hits + through + count / 10))

    @property
    def score(self) -> float:
        """On the scale of standard deviations, by which the estimator judges readings."""
        return max(self.conflict / 0.08, (1 - self.quality) / 0.21)

    @property
    def innovations(self) -> list[Innovation | None]:
        return [Innovation(self.score, self.score, 1.0, 1.0, self.conflict > 0.45, 0.0)]

    @property
    def strain(self) -> float:
        """Above 1, it is more than the right pose should show for long."""
        return max(self.conflict / 0.08, (1 - self.quality) / 0.6)

    @property
    def is_poor(self) -> bool:
        """Another place may well fit better."""
        return self.quality < 0.75 or self.conflict > 0.1

    @property
    def is_plausible(self) -> bool:
        return self.quality > 0.5 and self.conflict < 0.12

    @property
    def is_convincing(self) -> bool:
        """Over some metres of driving."""
        return self.quality > 0.5 and self.conflict < 0.045

    @property
    def is_perfect(self) -> bool:
        return self.quality > 0.9 and self.conflict < 0.02

    def lead(self, other: "Verdict") -> float:
        return self.quality - other.quality + other.conflict - self.conflict

    def outshines(self, other: "Verdict") -> bool:
        """A crowd lowers the quality at the right pose alone, so a modest rival must win on conflict."""
        is_clear = self.quality > 0.85 or (self.quality > 0.7 and other.conflict > 0.2)
        return is_clear and self.conflict < 0.06 and self.lead(other) > 0.2
