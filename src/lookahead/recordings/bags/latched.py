"""The map and the static transforms: published once, and so often recorded after the scans that need them."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

from lookahead.recordings.bags.bag import Bag
from lookahead.recordings.bags.storage import Channel, Record

MAP_TYPE = "nav_msgs/msg/OccupancyGrid"
TRANSFORMS_TYPE = "tf2_msgs/msg/TFMessage"


class Latched(NamedTuple):
    """`opening` holds from the start of the bag. `changes` hold from where they were received."""

    opening: list[Record]
    changes: set[Record]


def first_map(bag: Bag, channels: Collection[Channel]) -> list[Record]:
    """The first that is not corrupt, if there is one."""
    whole = (record for record in bag.records(channels) if bag.decode(record) is not None)
    return [record] if channels and (record := next(whole, None)) else []


def static_transforms(bag: Bag, channels: Collection[Channel]) -> Latched:
    """A message that only repeats what is known is in neither group."""
    latched, known = Latched([], set()), dict[str, Any]()
    for record in bag.records(channels) if channels else ():
        if (message := bag.decode(record)) is None:
            latched.changes.add(record)
            continue
        links = {each.child_frame_id: (each.header.frame_id, each.transform) for each in message.transforms}
        if any(known.get(child, link) != link for child, link in links.items()):
            latched.changes.add(record)
        elif links.keys() - known.keys():
            latched.opening.append(record)
        known |= links
    return latched
