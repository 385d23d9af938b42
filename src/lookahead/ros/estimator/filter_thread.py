"""The one thread that touches an active estimator. It takes messages in their order of arrival."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Protocol

from lookahead.ros.direct import Readable, Waiter
from lookahead.ros.estimator.simulated_clock import SimulatedClock
from lookahead.ros.estimator.ticker import Ticker

UPKEEP_SECONDS = 0.1
Job = Callable[[], object]


class Source(Readable, Protocol):
    """Holds at most one message. The rest wait in DDS, whose queues are bounded."""

    arrived: float | None  # the wall time at which the message in hand came

    def take(self) -> None: ...
    def deliver(self) -> None: ...


class FilterThread:
    """`upkeep` runs several times a second, and returns the sources to read until the next time.

    An exception goes to `report`: a user's model may raise anything, and the node must outlive it.
    """

    def __init__(
        self,
        waiter: Waiter,
        ticker: Ticker,
        upkeep: Callable[[], list[Source]],
        report: Callable[[Exception], None],
    ) -> None:
        self._waiter, self._ticker, self._upkeep, self._report = waiter, ticker, upkeep, report
        self._sources: list[Source] = []
        self._upkeep_due = 0.0
        self._jobs: dict[Job, Future[None]] = {}
        self._jobs_lock = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="filter", daemon=True)
        waiter.interrupted = False
        self._thread.start()

    def submit(self, job: Job) -> "Future[None]":
        """Run a job before the next message. One that is waiting already runs once, in its new place."""
        with self._jobs_lock:
            done = self._jobs[job] = self._jobs.pop(job) if job in self._jobs else Future()
        self._waiter.wake()
        return done

    def stop(self) -> None:
        """Finish the message in hand and the waiting jobs."""
        self._waiter.interrupt()
        self._thread.join()

    def _run(self) -> None:
        while not self._waiter.interrupted:
            self._guarded(self._turn)
            self._guarded(self._ticker.poll)
        self._run_jobs()

    def _turn(self) -> None:
        now = time.monotonic()
        if now >= self._upkeep_due:
            self._upkeep_due = now + UPKEEP_SECONDS
            self._sources = self._upkeep()
        empty: list[Source | SimulatedClock] = [each for each in self._sources if each.arrived is None]
        idle = len(empty) == len(self._sources) and not self._jobs
        if self._ticker.awaited is not None:
            empty.append(self._ticker.awaited)
        wake_at = min(self._upkeep_due, self._ticker.wake_at)
        for source in self._waiter.wait(empty, wake_at - time.monotonic() if idle else 0.0):
            source.take()
        if self._jobs:
            self._run_jobs()
        if full := [source for source in self._sources if source.arrived is not None]:
            min(full, key=lambda source: source.arrived or 0.0).deliver()

    def _run_jobs(self) -> None:
        with self._jobs_lock:
            jobs, self._jobs = self._jobs, {}
        for job, done in jobs.items():
            self._guarded(job)
            done.set_result(None)

    def _guarded(self, job: Job) -> None:
        try:
            job()
        except Exception as error:
            self._report(error)
