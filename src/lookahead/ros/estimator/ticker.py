"""A timer on the node's time, for a thread that does its own waiting.

On simulated time it sleeps for as long as the clock should need, and listens only to one that stands still.
"""

import math
import time
from collections.abc import Callable

from lookahead.ros.estimator.simulated_clock import NodeWithLazyClock, SimulatedClock

_LONGEST_SLEEP = 0.1  # seconds: the clock may jump, or change its speed
_LONGEST_PERIOD = 2.0**31  # seconds
_FASTEST = 1000.0  # times real time


class Ticker:
    """Call `poll` by `wake_at`, which is monotonic time, and when `awaited` has a message.

    As with a ROS timer, missed ticks are skipped, and the period starts again when the clock goes back.
    """

    def __init__(self, node: NodeWithLazyClock, tick: Callable[[], None]) -> None:
        self._node, self._tick = node, tick
        self.start(0.0)

    def start(self, frequency: float) -> None:
        """With a frequency of zero it never ticks."""
        self._period = round(min(1 / frequency, _LONGEST_PERIOD) * 1e9) if frequency else 0
        self._seen = self._node.get_clock().now().nanoseconds
        self._due = self._seen + self._period
        self._last_tick = self._seen, time.monotonic()
        self._speed = _FASTEST
        self.wake_at = 0.0 if frequency else math.inf
        self.awaited: SimulatedClock | None = None

    def poll(self) -> None:
        wall = time.monotonic()
        if self.awaited is None and wall < self.wake_at:
            return
        now, simulated = self._node.get_clock().now().nanoseconds, self._node.simulated_clock
        if now < self._due - self._period:
            self._due = now + self._period
        if is_due := now >= self._due:
            self._due = now + self._period - (now - self._due) % self._period
            self._measure_speed(now, wall)
        self.awaited, self._seen = simulated if now == self._seen else None, now
        sleep = (self._due - now) * 1e-9 / (self._speed if simulated else 1.0)
        self.wake_at = math.inf if self.awaited else wall + min(sleep, _LONGEST_SLEEP)
        if is_due:
            self._tick()

    def _measure_speed(self, now: int, wall: float) -> None:
        """It errs on the fast side, as waking early loses no tick. So one pause only halves it."""
        (before, wall_before), self._last_tick = self._last_tick, (now, wall)
        measured = (now - before) * 1e-9 / max(wall - wall_before, 1e-9)
        self._speed = min(max(measured, self._speed / 2, 1.0), _FASTEST)
