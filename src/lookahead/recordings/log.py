"""What every kind of log offers, and the choice between the kinds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from lookahead.estimator.estimator import Estimator
from lookahead.models.events import Event
from lookahead.models.parts import Input
from lookahead.recordings.bags.files import MAP_FILE, find_bag
from lookahead.recordings.csv_log import open_csv
from lookahead.recordings.truth import Truth
from lookahead.settings.schema import Settings


class Log(Protocol):
    warnings: list[str]
    progress: float  # the share that `events` has given so far

    def complete(self, settings: Settings) -> Settings:
        """The settings, with what the log itself describes: a folder's beacons and map."""

    def holds(self, source: Input) -> bool:
        """Whether it has a topic or a file for that input."""

    def events(self, estimator: Estimator, allow_missing: bool = False) -> Iterator[Event]:
        """The estimator's inputs in time order, never the truth. What is unreadable counts as dropped."""

    def truth(self, names: Sequence[str], topic: str | None = None) -> Truth | None:
        """The truth that the log holds: on `topic`, or else in the usual place."""


@contextmanager
def open_log(path: Path) -> Iterator[Log]:
    if found := find_bag(path):
        # Imported here, since a CSV replay should not wait for rosbags to load.
        from lookahead.recordings.bag_log import BagLog
        from lookahead.recordings.bags.bag import Bag

        has_files = found != path or (path / MAP_FILE).is_file()
        with Bag(found) as bag:
            yield BagLog(bag, open_csv(path) if has_files else None)
    else:
        yield open_csv(path)
