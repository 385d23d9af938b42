"""The true track, from a topic of a bag."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from lookahead.models.planar import yaw_of
from lookahead.recordings.bags.bag import Bag
from lookahead.recordings.bags.storage import BagError, Channel
from lookahead.recordings.truth import Truth


def read_truth_topic(bag: Bag, channels: Sequence[Channel], names: Sequence[str]) -> Truth:
    """Only the components in `names` are kept: eight bytes for each, and for the time, of each message."""
    topic, keys, values, by_step = channels[0].topic, array("d"), array("d"), False
    for record in bag.records(channels):
        if (message := bag.decode(record)) is None:
            bag.warn(f"some messages on {topic} are corrupt")
            continue
        state = _state(message, record.channel)
        if not keys:
            names, by_step = [name for name in names if name in state], bool(getattr(message, "k", 0))
        if by_step:
            keys.append(message.k)
        elif hasattr(message, "header"):
            keys.append((message.header.stamp.sec * 10**9 + message.header.stamp.nanosec) / 10**9)
        else:
            keys.append(record.received / 10**9)
        values.extend(state.get(name, math.nan) for name in names)
    return Truth(
        topic, np.frombuffer(keys), np.frombuffer(values).reshape(len(keys), len(names)), names, by_step
    )


def _state(message: Any, channel: Channel) -> dict[str, float]:
    if hasattr(message, "names") and hasattr(message, "values"):
        return dict(zip(message.names, map(float, message.values), strict=False))
    for wrapper in ("pose", "pose", "transform"):
        message = getattr(message, wrapper, message)
    point = next(
        (getattr(message, f) for f in ("position", "translation", "point") if hasattr(message, f)), None
    )
    if not hasattr(point, "x"):
        raise BagError(
            f"{channel.topic} holds {channel.type}, which has no position: name a pose, point, odometry or "
            "State topic with --truth, or pass --truth none"
        )
    state = {axis: getattr(point, axis, math.nan) for axis in "xyz"}
    if turn := getattr(message, "orientation", None) or getattr(message, "rotation", None):
        state["yaw"] = yaw_of(turn)
    return state
