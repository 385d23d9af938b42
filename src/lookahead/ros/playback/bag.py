"""A bag's records as messages of the types that are installed here."""

from __future__ import annotations

import array
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from lookahead.maps.files import read_map
from lookahead.recordings.bags.bag import Bag
from lookahead.recordings.bags.definitions import full_type_name, is_installed_layout, message_class
from lookahead.recordings.bags.latched import MAP_TYPE, TRANSFORMS_TYPE, first_map, static_transforms
from lookahead.recordings.bags.storage import BagError, Channel, Record
from lookahead.ros.playback.play import Cue, Playlist
from lookahead.ros.simulation.lidar_node import map_message

_RENAMED = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}


def bag_playlist(bag: Bag, only: Sequence[str] = (), map_file: Path | None = None) -> Playlist:
    """All topics whose types are installed, or `only` these. What is left out goes to `bag.warnings`.

    As in a replay, the map in `map_file` takes the place of a recorded one.
    """
    channels = [channel for channel, count in bag.counts.items() if count]
    chosen, opening = [topic.strip("/") for topic in only], []
    topics: dict[str, Any] = {}
    if map_file is not None and (not only or "map" in chosen):
        channels = [channel for channel in channels if channel.topic.strip("/") != "map"]
        topics["/map"], opening = OccupancyGrid, [Cue(0, "/map", map_message(read_map(map_file)))]
    for topic in only:
        if not any(name.strip("/") == topic.strip("/") for name in (*topics, *(c.topic for c in channels))):
            raise BagError(f"{bag.path} has no messages on {topic}. Its topics are: {bag.describe_topics()}")
    as_recorded: dict[Channel, bool] = {}
    for channel in channels:
        if only and channel.topic.strip("/") not in chosen:
            continue
        name = full_type_name(channel.type)
        if (kind := message_class(_RENAMED.get(name, name))) is None:
            bag.warn(f"{channel.topic} is not played: {name} is not installed")
        elif topics.setdefault(channel.topic, kind) is not kind:
            bag.warn(f"the {name} messages on {channel.topic} are not played: it has another type too")
        else:
            try:
                as_recorded[channel] = is_installed_layout(channel)
            except BagError as error:
                bag.warn(f"{channel.topic} is not played: {error}")
    if not (as_recorded or opening):
        raise BagError(f"{bag.path} has no messages to play{''.join(f'; {each}' for each in bag.warnings)}")

    def latched(name: str, kind: str) -> list[Channel]:
        return [
            c for c in as_recorded if (c.topic.rpartition("/")[2], full_type_name(c.type)) == (name, kind)
        ]

    early = [record for channel in latched("map", MAP_TYPE) for record in first_map(bag, [channel])]
    for channel in latched("tf_static", TRANSFORMS_TYPE):
        early += static_transforms(bag, [channel]).opening

    def cues(records: Iterable[Record]) -> Iterator[Cue]:
        for record in records:
            topic = record.channel.topic
            if as_recorded[record.channel]:
                yield Cue(record.received, topic, record.data)
            elif (message := _converted(bag.decode(record), topics[topic])) is None:
                bag.warn(f"some messages on {topic} are corrupt or do not fit the installed type: left out")
            else:
                yield Cue(record.received, topic, message)

    def rest() -> Iterator[Cue]:
        return cues(record for record in bag.records(as_recorded) if record not in early)

    offers = {topic: [qos for c in as_recorded if c.topic == topic for qos in c.offers] for topic in topics}
    return Playlist(topics, rest, [*opening, *cues(early)], offers)


def _converted(decoded: Any, kind: Any) -> Any:
    """A message of ROS 1 or of another ROS 2 release, copied by field name. None if that fails."""
    try:
        return None if decoded is None else _copy(decoded, kind)
    except (AssertionError, AttributeError, OverflowError, TypeError, ValueError):
        return None


def _copy(source: Any, kind: Any) -> Any:
    # Unchecked, a field of the wrong type would abort the process in the C code that serializes it.
    # Humble always checks, and refuses the argument.
    target = kind(check_fields=True) if "_check_fields" in kind.__slots__ else kind()
    for field, declared in target.get_fields_and_field_types().items():
        # ROS 1 writes some fields in capitals, as the K of a CameraInfo.
        value = getattr(source, field, getattr(source, field.upper(), None))
        if value is None:
            continue
        element = declared.removeprefix("sequence<").partition(",")[0].partition("[")[0].rstrip(">")
        if "/" in element and isinstance(value, list):
            value = [_copy(item, message_class(element)) for item in value]
        elif "/" in element:
            value = _copy(value, message_class(element))
        elif element == "octet":
            octets = [bytes([number % 256]) for number in np.ravel(value).tolist()]
            value = octets[0] if declared == "octet" else octets
        elif declared == "sequence<int8>":  # a map's cells are too many for a list
            value = array.array("b", np.asarray(value).astype(np.int8, casting="safe").tobytes())
        elif isinstance(value, np.ndarray):
            value = value.tolist()
        setattr(target, field, value)
    return target
