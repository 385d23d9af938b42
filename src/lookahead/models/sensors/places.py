"""What sensors share whose readings name one of several known places."""

from collections.abc import Sequence
from pathlib import Path

from lookahead.models.events import FARTHEST, Dropped, Event
from lookahead.models.parts import Input
from lookahead.models.sensors.mounted import Mounted
from lookahead.settings.schema import Setting, SettingError, Settings
from lookahead.tables.table import read_beacons


def place_settings(noun: str, readings: str) -> tuple[Setting, Setting]:
    text = f"A {noun}'s [x, y] or [x, y, z] in the map, m, under the name that its {readings} carry."
    listed = f"A CSV file of further {noun}s, with columns {noun}, x, y and maybe z."
    return (
        Setting(f"{noun}s.*", (), text, -FARTHEST, FARTHEST, live=True, lengths=(2, 3)),
        Setting(f"{noun}s_file", "", listed, opens="file"),
    )


class AtPlaces(Mounted):
    def __init__(self, settings: Settings, inputs: Sequence[Input]) -> None:
        file = settings[f"{self.places}_file"]
        self._listed = read_beacons(Path(file).expanduser(), self.label) if file else {}
        if far := [name for name, place in self._listed.items() if max(map(abs, place)) > FARTHEST]:
            raise SettingError(f"{file}: {self.label} {far[0]!r} is more than {FARTHEST:g} m from the origin")
        super().__init__(settings, inputs)

    def configure(self, settings: Settings, inputs: Sequence[Input]) -> None:
        super().configure(settings, inputs)
        places = {**self._listed, **settings.group(self.places)}
        self.known = {name.lstrip("/"): place for name, place in places.items() if place}

    def named(self, event: Event) -> tuple[str, Sequence[float]]:
        name = str(event.source).lstrip("/")
        if (place := self.known.get(name)) is None:
            known = ", ".join(list(self.known)[:20]) or "none"
            raise Dropped(
                f"unknown {self.label}",
                f"set {self.places}.{name[:80]} to its [x, y]; the known ones are {known}",
            )
        return name, place
