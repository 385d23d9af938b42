"""The sensors that a `Model` brings with it."""

import array
from collections.abc import Sequence
from typing import Any

from lookahead.model import Model
from lookahead.models.events import Dropped, Event, checked
from lookahead.models.parts import Input, Reading, SensorPart
from lookahead.settings.schema import SettingError, Settings, nearest


class OwnSensors(SensorPart):
    use, types = "observation", ("lookahead_pf/msg/Observation",)

    def __init__(self, settings: Settings, inputs: Sequence[Input], model: Model) -> None:
        super().__init__(settings, inputs)
        self._sizes = {
            name: (model.observation_size(name), each.context) for name, each in model.sensors.items()
        }
        for source in self.inputs:
            try:
                if source.sensor or source.fields:
                    self._named(source.sensor)
            except Dropped as dropped:
                raise SettingError(f"inputs.{source.name}.sensor: {dropped.detail}") from None

    def sensor(self) -> None:
        return None

    def read(self, event: Event, source: Input) -> Reading:
        size, context = self._sizes[name := self._named(event.source or source.sensor)]
        if event.values is None:
            return Reading((None,) * size, (0.0,) * context, name, name)
        z = checked(event.values, "the observation", size, gaps=True)
        return Reading(z, checked(event.context, "the context", context), name, name)

    def _named(self, name: str) -> str:
        if name in self._sizes:
            return name
        if not name and len(self._sizes) == 1:
            return next(iter(self._sizes))
        guess = f"; did you mean {nearest(name, self._sizes)}?" if name and self._sizes else ""
        raise Dropped(
            "unknown sensor", f"{name[:80]!r} is none of the model's {', '.join(self._sizes)}{guess}"
        )

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        event.values, event.source, event.context = (
            tuple(message.values),
            message.sensor,
            tuple(message.context),
        )
        event.control = tuple(message.control) or None
        if message.k:
            event.k, event.dt = int(message.k), message.dt or 1.0

    @classmethod
    def encode(cls, message: Any, event: Event) -> None:
        message.k, message.dt, message.sensor = event.k or 0, event.dt or 0.0, event.source
        for name in ("values", "context", "control"):
            setattr(message, name, array.array("d", getattr(event, name) or ()))
