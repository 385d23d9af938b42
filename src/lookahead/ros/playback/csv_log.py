"""A CSV log's rows as the messages that the configured inputs expect."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

from lookahead.errors import LookaheadError
from lookahead.estimator.inputs import declared_inputs
from lookahead.estimator.setup.model_factory import build_parts
from lookahead.models.events import Event
from lookahead.models.parts import Input, Part
from lookahead.recordings.bags.definitions import message_class
from lookahead.recordings.csv_log import CsvLog
from lookahead.ros.messages import stamp
from lookahead.ros.playback.play import Cue, Playlist
from lookahead.settings.schema import Settings


def csv_playlist(log: CsvLog, settings: Settings, only: Sequence[str] = ()) -> Playlist:
    """The inputs that have a file, or `only` those on these topics. The truth is not published."""
    inputs = {source.name: source for source in declared_inputs(settings) if not source.is_implied}
    known = {source.topic.strip("/") for source in inputs.values()}
    if unknown := [topic for topic in only if topic.strip("/") not in known]:
        raise LookaheadError(f"no input has the topic {unknown[0]}; theirs are {', '.join(sorted(known))}")
    chosen = {topic.strip("/") for topic in only} or known
    inputs = {name: source for name, source in inputs.items() if source.topic.strip("/") in chosen}
    for source in inputs.values():
        if source.fields or source.beacon or source.stamp:
            raise LookaheadError(
                f"inputs.{source.name} reads its message by field paths, so a CSV row cannot fill it: "
                f"give it one of the types {', '.join(source.part.types) or 'that a part decodes'}"
            )
        if source.part.encode.__func__ is Part.encode.__func__:  # type: ignore[attr-defined]
            raise LookaheadError(f"the part of inputs.{source.name} has no `encode` to fill a message")
    model = build_parts(settings).model

    def leave_out(name: str, reason: str) -> None:
        log.warn(f"rows of {name} are left out: {reason}")

    def cues(events: Iterator[Event]) -> Iterator[Cue]:
        for event in events:
            source, due = inputs[event.input], _due(event)
            if not 0 <= due < 2**31:
                leave_out(source.name, "no ROS stamp can hold the time")
            elif event.values is not None:
                event.values = [math.nan if value is None else value for value in event.values]
                yield Cue(round(due * 1e9), source.topic, _message(source, event, settings))

    def read() -> Iterator[Cue]:
        return cues(log.read(list(inputs.values()), model, allow_missing=True, drop=leave_out))

    read()  # a file that cannot be read is reported before anything waits for subscribers
    return Playlist({source.topic: message_class(source.type) for source in inputs.values()}, read)


def _due(event: Any) -> float:
    """Seconds. Rows that are only counted come one a second, or one every `dt`."""
    return float(event.k * (event.dt or 1.0) if event.time is None else event.time)


def _message(source: Input, event: Event, settings: Settings) -> Any:
    message = message_class(source.type)()
    message.header.stamp = stamp(event.time or 0.0)
    message.header.frame_id = "" if source.frame == "any" else source.frame
    if hasattr(message, "child_frame_id"):
        message.child_frame_id = settings["base_link_frame"]
    source.part.encode(message, event)
    return message
