"""What the estimator asks of the two ways to drive a filter: `RobotTracker` and `ModelTracker`."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from lookahead.estimator.belief import Belief
from lookahead.estimator.inputs import Input
from lookahead.estimator.step import Pose, Step
from lookahead.models.events import Event
from lookahead.models.planar import Planar
from lookahead.settings.schema import Settings


@dataclass(slots=True)
class Entry:
    """An event that has passed every check, in the form that its tracker applies."""

    position: float  # its time, or its step if `counted`
    input: str
    order: tuple[Any, ...]  # among equal positions, so that the order of arrival changes nothing
    content: Any
    time: float | None = field(compare=False)
    counted: bool = False
    unit: float = 1.0  # the seconds in one unit of `position`


class Tracker(Protocol):
    """`apply` changes only these two, so that restoring them and applying again repeats the result."""

    belief: Belief
    state: Any  # immutable

    @property
    def doubt(self) -> str:
        """Why the estimate is not to be trusted now, if it is not."""

    def configure(self, settings: Settings, inputs: tuple[Input, ...]) -> None:
        """Take the settings: at the start, and after a live change."""

    def start(self) -> None:
        """Forget everything, time included."""

    def place(self, pose: Planar, covariance: NDArray[np.float64]) -> None: ...

    def relocalize(self) -> None: ...

    def check(self, event: Event, source: Input) -> Entry:
        """Raises `Dropped` for an event that cannot be used."""

    def apply(self, entry: Entry) -> Step | None: ...

    def pose(self, now: float) -> Pose | None:
        """`now` is on the clock of the stamps."""
