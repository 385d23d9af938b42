"""Fetches observations from a sensor in lockstep, without ever waiting for it."""

import time
from collections.abc import Callable
from typing import Any

from lookahead.ros.direct import DirectClient
from lookahead.ros.messages import OK, WARN
from lookahead_pf.srv import NextObservation

RETRY_SECONDS = 1.0


class ObservationClient:
    """A source for the filter's thread. It hands observation 1, 2, ... to `receive`, exactly once each.

    A request names its step, so a lost, late or senseless reply only costs asking again.
    """

    kind = DirectClient.kind

    def __init__(self, node: Any, receive: Callable[[Any, float], None]) -> None:
        self._client = DirectClient(node, NextObservation, "next_observation")
        self._receive = receive
        self._k = 1
        self._observation: Any = None
        self._asked = False
        self._next_try = 0.0
        self._patience = RETRY_SECONDS
        self._state = WARN, "waiting for the next_observation service"
        self._bad_replies = 0
        self.handle = self._client.handle
        self.arrived: float | None = None

    def status(self) -> tuple[int, str, dict[str, int]]:
        return *self._state, {"next": self._k, "bad_replies": self._bad_replies}

    def maintain(self) -> None:
        """Ask again if an answer is overdue."""
        self.take()
        if self.arrived is not None or time.monotonic() < self._next_try:
            return
        if self._asked:
            # A sensor that is merely slow would never catch up with requests at a fixed pace.
            self._state, self._patience = (
                (WARN, "the sensor does not answer"),
                min(self._patience * 1.5, 30.0),
            )
        self._asked = False
        if self._client.is_served():
            self._ask()

    def take(self) -> None:
        if (reply := self._client.take()) is None:
            return
        self._asked = False
        if reply.status == reply.OK and reply.observation.k == self._k:
            self._observation, self.arrived = reply.observation, time.time()
            self._state, self._patience = (OK, "receiving"), RETRY_SECONDS
        elif reply.status == reply.BUSY:
            self._next_try = 0.0
        elif reply.status == reply.FINISHED:
            self._state = OK, "the sensor has finished"
        else:
            self._bad_replies += 1
            self._state = WARN, f"the sensor's reply is not step {self._k}: {reply.message[:200]}"

    def deliver(self) -> None:
        arrived, self.arrived = self.arrived, None
        if arrived is not None:
            self._k += 1
            self._next_try = 0.0
            self._receive(self._observation, arrived)
            self._ask()

    def destroy(self) -> None:
        self._client.destroy()

    def _ask(self) -> None:
        self._asked, self._next_try = True, time.monotonic() + self._patience
        self._client.send(NextObservation.Request(k=self._k))
