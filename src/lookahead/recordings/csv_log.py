"""Logs in CSV: one file of observations, or a folder with a file for each input."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lookahead.errors import LookaheadError
from lookahead.estimator.estimator import Estimator
from lookahead.estimator.inputs import declared_inputs
from lookahead.model import Model
from lookahead.models.events import Event
from lookahead.models.parts import Input
from lookahead.recordings.bags.files import MAP_FILE
from lookahead.recordings.csv_events import Rows, observation_table, read_rows
from lookahead.recordings.ordering import WINDOW_SECONDS
from lookahead.recordings.truth import Truth, read_truth, truth_columns, truth_in_table
from lookahead.settings.schema import Settings
from lookahead.tables.table import read_beacons, read_table, topics_in
from lookahead.text import is_unicode

_USUAL_FILES = "odometry", "odom", "ranges", "sightings", "imu", "gnss"


def open_csv(path: Path) -> CsvLog:
    return _CsvFolder(path) if path.is_dir() else _CsvFile(path)


class CsvLog(ABC):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.progress = 0.0
        self._observations: tuple[Path, Model] | None = None

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def complete(self, settings: Settings) -> Settings:
        return settings

    def holds(self, source: Input) -> bool:
        try:
            return source.use == "observation" and "y" not in read_table(
                self.path, [("z", "z0", "z_0", "z1", "z_1")]
            )
        except LookaheadError:
            return False

    def events(self, estimator: Estimator, allow_missing: bool = False) -> Iterator[Event]:
        return self.read(estimator.inputs, estimator.model, allow_missing, estimator.drop)

    def read(
        self, inputs: Sequence[Input], model: Model, allow_missing: bool, drop: Callable[[str, str], None]
    ) -> Iterator[Event]:
        """The rows of all files, merged. Among equal times, motion goes before measurements.

        `drop(input, reason)` is told of each row that cannot be put in order.
        """
        inputs = [source for source in inputs if not source.is_implied]
        files = sorted(self._files(inputs, allow_missing).items(), key=lambda file: not file[0].is_motion)
        observations = [(path, model) for source, path in files if source.use == "observation"]
        self._observations = next(iter(observations), None)
        tables = [read_rows(path, source, model) for source, path in files]
        for warning in (each for rows in tables for each in rows.warnings):
            self.warn(warning)
        for source, path in files:
            if source.part.label and not is_unicode(path):
                self.warn(f"{path.name} is read as Windows-1252: if names look wrong, save it as UTF-8")
        if not any(len(rows.keys) for rows in tables):
            raise LookaheadError(f"{self.path} has no rows to replay")
        return self._merged(tables, drop)

    def truth(self, names: Sequence[str], topic: str | None = None) -> Truth | None:
        if topic is not None:
            raise LookaheadError(f"the truth file {topic} does not exist")
        if self._observations is None:
            return None
        table = observation_table(*self._observations)
        columns = truth_columns(table, names)
        return truth_in_table(table, columns) if columns else None

    @abstractmethod
    def _files(self, inputs: Sequence[Input], allow_missing: bool) -> dict[Input, Path]: ...

    def _merged(self, tables: list[Rows], drop: Callable[[str, str], None]) -> Iterator[Event]:
        files = np.repeat(range(len(tables)), [len(rows.keys) for rows in tables])
        within = np.concatenate([np.arange(len(rows.keys)) for rows in tables])
        keys = np.concatenate([rows.keys for rows in tables])
        unstamped = _unstamped(keys)
        for done, index in enumerate(keys.argsort(kind="stable"), 1):
            self.progress = done / len(keys)
            for event in tables[files[index]].events(within[index]):
                if unstamped[index]:
                    drop(event.input, "no time")
                else:
                    yield event


def _unstamped(keys: NDArray[np.float64]) -> NDArray[np.bool_]:
    """An empty time, or a zero in a log that begins much later. Sorted, that row would start the run."""
    others = np.unique(keys[np.isfinite(keys) & (keys != 0)])
    zero_is_stray = len(others) > 1 and others[0] > max(WINDOW_SECONDS, 10 * np.median(np.diff(others)))
    return np.isnan(keys) | ((keys == 0) & zero_is_stray)


class _CsvFile(CsvLog):
    def _files(self, inputs: Sequence[Input], allow_missing: bool) -> dict[Input, Path]:
        for source in inputs:
            if source.use == "observation":
                return {source: self.path}
        topics = topics_in(self.path)
        if len(inputs) == 1 or all(f"/{source.topic.strip('/')}" in topics for source in inputs):
            return dict.fromkeys(inputs, self.path)
        files = ", ".join(f"{source.name}.csv" for source in inputs)
        raise LookaheadError(f"{self.path} is one file, but these settings need a folder with {files}")


class _CsvFolder(CsvLog):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._present = sorted(
            file for file in path.iterdir() if file.suffix.lower() in (".csv", ".tsv", ".tum")
        )

    def complete(self, settings: Settings) -> Settings:
        inputs, map_file = declared_inputs(settings), self.path / MAP_FILE
        if any(source.use == "scan" for source in inputs) and not settings["map"] and map_file.is_file():
            settings = settings.updated({"map": str(map_file.resolve())})
        for places, noun in {(each.part.places, each.part.label) for each in inputs if each.part.places}:
            if path := self._find(places):
                listed = read_beacons(path, noun)
                configured = {name: list(position) for name, position in settings.group(places).items()}
                if (configured and configured != listed) or settings[f"{places}_file"]:
                    self.warn(f"the settings' {places} are replaced by those in {path.name}")
                kept = {name: value for name, value in settings.items() if not name.startswith(f"{places}.")}
                settings = settings.schema.resolve({**kept, f"{places}_file": "", places: listed})
        return settings

    def truth(self, names: Sequence[str], topic: str | None = None) -> Truth | None:
        path = self._find("truth") if topic is None else None
        return read_truth(path, names) if path else super().truth(names, topic)

    def _files(self, inputs: Sequence[Input], allow_missing: bool) -> dict[Input, Path]:
        found = {source: self._file_of(source) for source in inputs}
        files = {source: path for source, path in found.items() if path is not None}
        if absent := ", ".join(
            source.file or f"{source.name}.csv" for source in inputs if source not in files
        ):
            if not (files and allow_missing):
                present = ", ".join(file.name for file in self._present) or "no CSV file and no bag"
                hint = "; --allow-missing replays the rest" if files else ""
                raise LookaheadError(f"{self.path} has no {absent}; it holds {present}{hint}")
            self.warn(f"replayed without {absent}")
        for file in self._present:
            if file.stem.casefold() in _USUAL_FILES and file not in files.values():
                self.warn(f"{file.name} is not used, since no input reads it")
        return files

    def holds(self, source: Input) -> bool:
        return self._file_of(source) is not None

    def _file_of(self, source: Input) -> Path | None:
        if source.file:
            return path if (path := self.path / source.file).is_file() else None
        return self._find(source.name) or self._find(source.topic.strip("/"))

    def _find(self, stem: str) -> Path | None:
        matches = [file for file in self._present if file.stem.casefold() == stem.casefold()]
        tables = [file for file in matches if file.suffix.lower() != ".tum"] or matches
        if len(tables) > 1:
            raise LookaheadError(f"{self.path} holds both {tables[0].name} and {tables[1].name}: keep one")
        return tables[0] if tables else None
