"""A body with no odometry, such as a carried tag: it keeps its velocity, but for random accelerations."""

import math
from collections.abc import Sequence
from typing import Any

from lookahead.maps.locator import Way
from lookahead.model import Motion
from lookahead.models.events import Entry, Event
from lookahead.models.parts import Input, MotionPart, Move, Outlook
from lookahead.noise import Normal
from lookahead.settings.schema import Setting, Settings

_SETTINGS = (
    Setting(
        "coasting.noise",
        0.5,
        "With no odometry: the standard deviation of the change in velocity over 1 s, m/s.",
        1e-6,
        1e3,
        live=True,
        is_noise=True,
    ),
    Setting("coasting.speed", 2.0, "Likewise: that of the velocity at the start, m/s.", 1e-3, 1e3),
)
_LONGEST_COAST = 10.0  # seconds: a velocity says nothing about a longer silence


def move(x: Any, v: Any, step: Any) -> list[Any]:
    coasted, position_noise, velocity_noise = step.control
    places = [
        x[axis] + coasted * x[f"v{axis}"] + position_noise * (0.75**0.5 * v[index] + 0.5 * v[index + 2])
        for index, axis in enumerate("xy")
    ]
    return [*places, x["vx"] + velocity_noise * v[0], x["vy"] + velocity_noise * v[1]]


class Coasting(MotionPart):
    """Its state is the time of the particles."""

    use, declares = "coasting", _SETTINGS
    motion, angles, start = Motion(move, [Normal(0, 1)] * 4, controls=3), (), None

    def configure(self, settings: Settings, inputs: Sequence[Input]) -> None:
        super().configure(settings, inputs)
        speed = Normal(0, settings["coasting.speed"])
        self.prior = {"x": Normal(0, 1), "y": Normal(0, 1), "vx": speed, "vy": speed}

    def read(self, event: Event, source: Input) -> Any:
        raise AssertionError("it has no inputs")

    def hear(self, state: float | None, entry: Entry) -> tuple[float | None, None]:
        raise AssertionError("it has no inputs")

    def advance(self, state: float | None, entry: Entry, k: int) -> tuple[float, Move]:
        return entry.position, self.between(state, entry.position)

    def between(self, earlier: float | None, later: float | None) -> Move:
        seconds = 0.0 if earlier is None or later is None else max(later - earlier, 0.0)
        coasted = min(seconds, _LONGEST_COAST)
        velocity_noise = self.settings["coasting.noise"] * math.sqrt(coasted)
        return Move(
            int(seconds > 0),
            seconds or 1.0,
            (coasted, velocity_noise * seconds / 3**0.5, velocity_noise),
            seconds,
        )

    def outlook(self, state: float | None, now: float) -> Outlook:
        time = now if state is None else max(now, state)
        return Outlook(time, self.between(state, time))

    def placed(self, state: float | None) -> None:
        return None

    def way(self, earlier: float | None, later: float | None) -> Way:
        return Way(position_noise=self.between(earlier, later).control[1])
