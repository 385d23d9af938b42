"""What a robot is made of: one motion, and sensors. docs/bring-your-own-model.md shows how to add one.

A part holds all that is known about one kind of input: its settings, its messages and columns, and its traced
function. Those functions get the state by name, as in `x["yaw"]`, so a part fits any state that it `needs`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from lookahead.maps.locator import Locator, Way
from lookahead.model import Likelihood, Motion, Sensor
from lookahead.models.events import Dropped as Dropped
from lookahead.models.events import Entry, Event, checked
from lookahead.models.fields import FieldPath
from lookahead.models.planar import ORIGIN, Planar, mounting
from lookahead.noise import Normal
from lookahead.settings.schema import Setting as Setting
from lookahead.settings.schema import Settings

__all__ = ["Calibration", "Dropped", "Reading", "SensorPart", "Setting"]

TRANSFORMS = "tf2_msgs/msg/TFMessage"  # each of its transforms is an event


@dataclass(frozen=True)
class Input:
    """The `inputs.NAME.*` settings, with their gaps filled in. `offset` is x, y, z, yaw, pitch, roll."""

    name: str
    topic: str
    type: str
    part: Any  # its class
    fields: tuple[FieldPath, ...]
    context: tuple[FieldPath, ...]
    sensor: str
    beacon: FieldPath | None
    stamp: FieldPath | None
    frame: str
    offset: tuple[float, ...]
    noise: tuple[float, ...]
    timeout: float
    has_offset: bool = False
    is_implied: bool = False  # by another input, so a log need not have it
    child_frame: str = ""  # the sensor's, whatever its messages say
    has_frame: bool = False  # whether its events name the sensor's frame, and no offset overrules that
    delay: float = 0.0
    factor: tuple[float, ...] = ()
    file: str = ""
    columns: tuple[str, ...] = ()

    @property
    def use(self) -> str:
        return str(self.part.use)

    @property
    def is_motion(self) -> bool:
        return bool(self.part.is_motion)

    @cached_property
    def mount(self) -> np.ndarray:
        return mounting(*self.offset)

    def mount_of(self, event: Event) -> np.ndarray:
        """The sensor's pose on the robot, (4, 4)."""
        return self.mount if event.mount is None else event.mount

    def placing(self, event: Event) -> tuple[float, ...]:
        """Its x, y, z and yaw."""
        if event.mount is None:
            return self.offset[:4]
        return *event.mount[:3, 3].tolist(), math.atan2(event.mount[1, 0], event.mount[0, 0])


class Calibration(NamedTuple):
    """A state that hardly changes. `drift` is the standard deviation of its change in 1 s of driving."""

    name: str
    mean: float
    std: float
    drift: float = 0.0
    is_bounded: bool = False  # it is drawn back to its mean, so that its spread stays `std`

    @property
    def prior(self) -> Normal:
        return Normal(self.mean, max(self.std, 1e-12))  # noise must have a width


class Reading(NamedTuple):
    """What the filter weighs. A component that is None is missing. Each `source` is trusted on its own."""

    z: tuple[float | None, ...]
    context: Any = ()
    source: str = ""  # empty: the input
    sensor: str = ""  # empty: the part's `use`


class Part:
    use: ClassVar[str]  # the value of inputs.*.use
    declares: ClassVar[tuple[Setting, ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ()  # components of the state
    types: ClassVar[tuple[str, ...]] = ()  # the messages that `decode` knows
    frame: ClassVar[str] = ""  # the setting that names their usual frame
    columns: ClassVar[tuple[str, ...]] = ()  # of an event's values, in a CSV file
    optional_columns: ClassVar[Mapping[str, float | None]] = {}  # of those, each with its default
    whole_columns: ClassVar[tuple[tuple[str, ...], ...]] = (), ()  # values and context as a message has them
    context_columns: ClassVar[Mapping[str, float | None]] = {}  # each with its default, if it has one
    label: ClassVar[str] = ""  # the column of an event's source
    places: ClassVar[str] = ""  # the settings, and the file of a replayed folder, that say where sources are
    is_motion: ClassVar[bool] = False  # its events go to the motion
    is_mounted: ClassVar[bool] = False  # its events get a `mount` from the static transforms
    needs_mount: ClassVar[bool] = False  # and are dropped if those do not know their frame

    def __init__(self, settings: Settings, inputs: Sequence[Input]) -> None:
        self.configure(settings, inputs)

    def configure(self, settings: Settings, inputs: Sequence[Input]) -> None:
        """At the start, and after each live change."""
        self.settings = settings
        self.inputs = [source for source in inputs if source.use == self.use]

    def calibrations(self) -> Sequence[Calibration]:
        return ()

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        """Fills the event from a message of one of the `types`. Raises `Dropped` if it is of no use."""
        raise Dropped("no such field", f"set inputs.{event.input}.fields")

    @classmethod
    def encode(cls, message: Any, event: Event) -> None:
        """The reverse, for `lookahead play`."""
        raise NotImplementedError


class SensorPart(Part):
    fails_whole: ClassVar[bool] = False  # a reading with one wild component is left out altogether
    locator: Locator | None = None  # weighs its readings against a map, in place of a traced sensor

    def sensor(self) -> Sensor | Likelihood | None:
        """None if the model brings its own."""
        raise NotImplementedError("a SensorPart needs a method `sensor` that returns a Sensor")

    def read(self, event: Event, source: Input) -> Reading:
        """Raises `Dropped` for an event that cannot be used."""
        z = checked(event.values, "the reading", len(self.columns), gaps=True)
        return Reading(z, checked(event.context, "the context", len(self.context_columns)), event.source)

    def takes(self, event: Event, source: Input) -> bool:
        """Whether one of the many transforms on a topic is for this input."""
        return True

    def poses(self, reading: Reading, count: int, rng: np.random.Generator) -> np.ndarray | None:
        """(count, 3): x, y and yaw that would explain the reading, for a search to start from."""
        return None


class Move(NamedTuple):
    """`steps` steps of the model's motion. With none, the particles are weighed where they are."""

    steps: int
    dt: float
    control: tuple[float, ...]
    driving: float  # the seconds of each step in which calibrations drift


class Outlook(NamedTuple):
    """The way from the particles to the robot at `time`: a move, and then an odometry step."""

    time: float
    move: Move
    step: Planar | None = None
    velocity: Planar | None = None  # forward, left, yaw rate
    odometry: Planar | None = None  # the pose in the odometry's frame


class MotionPart(Part, ABC):
    """Its `state` is what it has heard so far: an immutable value that the tracker keeps, and rewinds."""

    is_motion = True
    prior: Mapping[str, Any]
    motion: Motion
    angles: Sequence[str]
    joint_prior: Mapping[Any, Any] = {}  # `prior` with its correlations, if it has any
    constraint: Any = None
    sensors: Mapping[str, Sensor | Likelihood] = {}
    start: Any  # the first state
    is_model = False  # whether it is a whole `Model`: its prior knows where it starts, and it counts steps
    gives_heading = False  # whether driving shows the yaw to a sensor of position

    @abstractmethod
    def read(self, event: Event, source: Input) -> Any:
        """The checked values of one of its own inputs."""

    def schedule(self, event: Event, entry: Entry, k: int) -> None:
        """Completes the entry of a reading. `k` is the filter's step."""
        if event.time is None:
            raise Dropped("no stamp")

    @abstractmethod
    def hear(self, state: Any, entry: Entry) -> tuple[Any, Move | None]:
        """Takes one of its own inputs, and may move the particles at once."""

    @abstractmethod
    def advance(self, state: Any, entry: Entry, k: int) -> tuple[Any, Move]:
        """Up to a reading."""

    @abstractmethod
    def outlook(self, state: Any, now: float) -> Outlook: ...

    @abstractmethod
    def placed(self, state: Any) -> Any:
        """The particles have been replaced by ones that stand for the present."""

    def between(self, earlier: Any, later: Any) -> Move | None:
        """One move for all those between two states, if it can tell."""
        return None

    @abstractmethod
    def way(self, earlier: Any, later: Any) -> Way:
        """How the pose has changed between two states, by the odometry."""

    def split(self, move: Move) -> tuple[Move, Way]:
        """The move with as much of the pose's noise left out as can be, and that noise."""
        return move, Way()

    def velocity(self, state: Any) -> Planar:
        return ORIGIN

    def is_parked(self, state: Any) -> bool:
        return False

    def complaint(self, state: Any) -> str:
        """What is wrong with its inputs, if anything."""
        return ""
