"""A bag as a log: its topics go through the same bindings as those of the live node."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import filterfalse

from lookahead.estimator.estimator import Estimator
from lookahead.estimator.inputs import require_type
from lookahead.models.events import Event
from lookahead.models.parts import Input
from lookahead.recordings.bag_truth import read_truth_topic
from lookahead.recordings.bags.bag import Bag
from lookahead.recordings.bags.definitions import full_type_name
from lookahead.recordings.bags.files import MAP_FILE
from lookahead.recordings.bags.latched import MAP_TYPE, TRANSFORMS_TYPE, first_map, static_transforms
from lookahead.recordings.bags.storage import BagError, Channel, Record
from lookahead.recordings.csv_log import CsvLog
from lookahead.recordings.ordering import in_stamp_order
from lookahead.recordings.truth import Truth
from lookahead.settings.schema import Settings

_TRUTH_TOPICS = ("truth", "ground_truth")
_POSE_TOPICS = ("initialpose", "set_pose")
_POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"


class BagLog:
    """`beside` is the folder that holds the bag's map, truth or beacons as files."""

    def __init__(self, bag: Bag, beside: CsvLog | None = None) -> None:
        self._bag, self._beside = bag, beside
        self.warnings = bag.warnings
        if beside is not None:
            beside.warnings = bag.warnings
        self.progress = 0.0
        self._inputs: dict[Channel, list[Input]] = {}

    def complete(self, settings: Settings) -> Settings:
        return self._beside.complete(settings) if self._beside else settings

    def holds(self, source: Input) -> bool:
        return bool(self._channels(source.topic))

    def events(self, estimator: Estimator, allow_missing: bool = False) -> Iterator[Event]:
        absent = []
        for source in estimator.inputs:
            require_type(source)
            channels = self._channels(source.topic)
            typed = [channel for channel in channels if full_type_name(channel.type) == source.type]
            if channels and not typed:
                raise BagError(
                    f"{channels[0].topic} holds {full_type_name(channels[0].type)}, "
                    f"but inputs.{source.name}.type is {source.type}"
                )
            for other in set(channels) - set(typed):
                self._bag.warn(f"the {other.type} messages on {other.topic} are ignored")
            for channel in typed:
                self._inputs.setdefault(channel, []).append(source)
            absent += [] if channels else [f"{source.topic} (inputs.{source.name}.topic)"]
        if absent and not (self._inputs and allow_missing):
            hint = " --allow-missing replays the rest." if self._inputs else ""
            raise self._absent(", ".join(absent), hint)
        self.warnings += [f"replayed without {topic}" for topic in absent]
        return self._replayed(estimator, *self._open_latched(estimator))

    def truth(self, names: Sequence[str], topic: str | None = None) -> Truth | None:
        if topic is not None:
            if not (channels := self._channels(topic)):
                raise self._absent(f"{topic}, the truth, and no file has that name")
        elif self._beside and (truth := self._beside.truth(names)):
            return truth
        else:
            named = (c for c, count in self._bag.counts.items() if count and _last_part(c) in _TRUTH_TOPICS)
            channels = [channel for channel in named if channel not in self._inputs]
            if len(topics := sorted({channel.topic for channel in channels})) > 1:
                self._bag.warn(f"not scored: choose between {' and '.join(topics)} with --truth")
            if len(topics) != 1:
                return None
        if self._inputs.keys() & set(channels):
            self._bag.warn(f"{topic} is also an input, so the error shows agreement, not accuracy")
        return read_truth_topic(self._bag, channels, names)

    def _channels(self, topic: str) -> list[Channel]:
        """A relative topic is also found in a namespace, if only one has it."""
        used = [channel for channel, count in self._bag.counts.items() if count]
        if (exact := [c for c in used if c.topic.lstrip("/") == topic.lstrip("/")]) or topic.startswith("/"):
            return exact
        nested = [channel for channel in used if channel.topic.endswith(f"/{topic}")]
        if len({channel.topic for channel in nested}) != 1:
            return []
        self._bag.warn(f"{nested[0].topic} is taken for {topic}")
        return nested

    def _absent(self, what: str, hint: str = "") -> BagError:
        damage = "".join(f" ({warning})" for warning in self.warnings)
        present = self._bag.describe_topics()
        return BagError(
            f"{self._bag.path}{damage} has no messages on {what}. Its topics are: {present}.{hint}"
        )

    def _typed(self, topic: str, kind: str) -> list[Channel]:
        return [channel for channel in self._channels(topic) if full_type_name(channel.type) == kind]

    def _open_latched(self, estimator: Estimator) -> tuple[list[Channel], Callable[[Record], bool]]:
        """Applies what holds from the start. Returns those channels, and which of their records to skip."""
        settings = estimator.settings
        needs_map = estimator.wants_map and not settings["map"]
        maps = self._typed(settings["map_topic"], MAP_TYPE) if needs_map else []
        statics = self._typed("tf_static", TRANSFORMS_TYPE) if estimator.wants_transforms else []
        first, transforms = first_map(self._bag, maps), static_transforms(self._bag, statics)
        if needs_map and not first:
            hint = f" Set `map` to a map's YAML file, or put {MAP_FILE} in a folder with the bag as bag/."
            raise self._absent(f"{settings['map_topic']} (map_topic) that hold a map", hint)
        for record in (*transforms.opening, *first):
            reason = self._apply(record, estimator)
            if reason and sum(self._bag.counts[channel] for channel in maps) == 1:
                raise BagError(f"the map on {record.channel.topic} cannot be used: {reason}")

        def is_known(record: Record) -> bool:
            return record not in transforms.changes if record.channel in statics else record in first

        return [*maps, *statics], is_known

    def _apply(self, record: Record, estimator: Estimator) -> str | None:
        """A pose, a map or transforms. Returns the reason if a map is dropped."""
        kind = full_type_name(record.channel.type)
        if (message := self._bag.decode(record)) is None:
            estimator.drop("map" if kind == MAP_TYPE else _last_part(record.channel), "corrupt in the bag")
        elif kind == MAP_TYPE:
            return estimator.set_map_message(message)
        elif kind == TRANSFORMS_TYPE:
            estimator.set_transforms(message)
        else:
            estimator.set_pose_message(message)
        return None

    def _replayed(
        self, estimator: Estimator, latched: list[Channel], is_known: Callable[[Record], bool]
    ) -> Iterator[Event]:
        """A new pose, map or mounting applies where it arrived, as live: nothing is sorted across it."""
        spaces = {""} | {channel.topic.rpartition("/")[0] for channel in self._inputs}
        poses = {
            channel
            for channel in self._bag.counts.keys() - self._inputs.keys()
            if _last_part(channel) in _POSE_TOPICS
            and channel.topic.rpartition("/")[0] in spaces
            and full_type_name(channel.type) == _POSE_TYPE
        }
        channels = {*self._inputs, *latched, *(poses if estimator.has_pose else ())}
        records = filterfalse(is_known, self._counted(channels))
        motions = {source.name for source in estimator.inputs if source.is_motion}
        while True:
            stopped_at: list[Record] = []
            yield from in_stamp_order(self._decoded(records, estimator, stopped_at), motions)
            if not stopped_at:
                return
            self._apply(stopped_at[0], estimator)

    def _counted(self, channels: set[Channel]) -> Iterator[Record]:
        total = sum(self._bag.counts[channel] for channel in channels)
        for index, record in enumerate(self._bag.records(channels), 1):
            self.progress = min(index / total, 1.0)
            yield record

    def _decoded(
        self, records: Iterable[Record], estimator: Estimator, stopped_at: list[Record]
    ) -> Iterator[Event]:
        for record in records:
            if record.channel not in self._inputs:
                stopped_at.append(record)
                return
            sources = self._inputs[record.channel]
            if (message := self._bag.decode(record)) is None:
                for source in sources:
                    estimator.drop(source.name, "corrupt in the bag")
                continue
            for topic in dict.fromkeys(source.topic for source in sources):
                yield from estimator.decode(topic, message, record.received / 10**9)


def _last_part(channel: Channel) -> str:
    return channel.topic.rpartition("/")[2]
