"""A resumable map over local processes or a Dask cluster.

A task carries its own seed, and every result passes through JSON wherever it was computed. So the list
that comes back does not depend on the workers, their number, or how often the run was interrupted.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.native.cores import usable_cores

JOURNAL_FORMAT = 1
CONNECT_SECONDS = 10.0

Finished = Generator[tuple[int, str], None, None]


def parallel_map(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: Path | None = None,
    label: str | None = None,
) -> list[Any]:
    """Return `[function(task) for task in tasks]`, as JSON would read it back (arrays become lists).

    `function` must be importable by name. `workers` defaults to the usable cores, and 1 stays in this
    process. `scheduler` is a Dask address, and replaces the local workers. Each result is appended to
    `journal` as it arrives, and a task found there is not run again; tasks must then be JSON values,
    paths or dataclasses of them. With a `label`, progress is shown on standard error.
    """
    if workers is not None and workers < 1:
        raise LookaheadError(f"workers must be at least 1, not {workers}")
    keys = [_key(function, task) for task in tasks] if journal else []
    known = _read_journal(journal) if journal else {}
    results = {index: known[key] for index, key in enumerate(keys) if key in known}
    pending = {index: task for index, task in enumerate(tasks) if index not in results}
    progress = _Progress(label, total=len(tasks), resumed=len(results))
    with ExitStack() as stack:
        stack.callback(progress.close)
        file = stack.enter_context(journal.open("a", encoding="utf-8")) if journal else None
        for index, text in stack.enter_context(closing(_run(function, pending, workers, scheduler))):
            results[index] = json.loads(text)
            if file:
                # The line break comes first, so that a line cut short by a kill cannot spoil the next.
                file.write(f'\n{{"format": {JOURNAL_FORMAT}, "task": "{keys[index]}", "result": {text}}}')
                file.flush()
            progress.advance()
    return [results[index] for index in range(len(tasks))]


def _run(
    function: Callable[[Any], Any], tasks: Mapping[int, Any], workers: int | None, scheduler: str | None
) -> Finished:
    processes = min(workers or usable_cores(), len(tasks))
    if scheduler and tasks:
        return _run_on_dask(function, tasks, scheduler)
    if processes > 1:
        return _run_on_processes(function, tasks, processes)
    return (_call(function, index, task) for index, task in tasks.items())


def _call(function: Callable[[Any], Any], index: int, task: Any) -> tuple[int, str]:
    return index, json.dumps(function(task), default=_plain)


def _run_on_processes(function: Callable[[Any], Any], tasks: Mapping[int, Any], processes: int) -> Finished:
    # Spawned, because a fork would copy the locks of numba's and DDS's threads without the threads.
    context = multiprocessing.get_context("spawn")
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(processes, context, initializer=_exit_when_closed, initargs=(lifeline,))
    try:
        for future in as_completed([pool.submit(_call, function, *item) for item in tasks.items()]):
            yield future.result()
    except BrokenProcessPool:
        raise LookaheadError(
            "a worker process died, perhaps for lack of memory; run the command again with fewer workers"
        ) from None
    finally:
        our_end.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _exit_when_closed(lifeline: Any) -> None:
    """End this worker, even in mid-task, once the parent has finished, failed or been killed."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to report, once.
    threading.Thread(target=watch, daemon=True).start()


def _run_on_dask(function: Callable[[Any], Any], tasks: Mapping[int, Any], address: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise LookaheadError("a scheduler needs Dask: pip install 'lookahead_pf[dask]'") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LookaheadError(
            f"no Dask scheduler answers at {address!r} ({error}); start one with `dask scheduler`"
        ) from None
    with client:
        if not client.nthreads():
            print(f"waiting for a worker: start one with `dask worker {address}`", file=sys.stderr)
        futures = [client.submit(_call, function, *item, pure=False) for item in tasks.items()]
        try:
            # A result is fetched when it is ready; if its worker dies first, Dask computes it again.
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise LookaheadError(
                f"the Dask cluster at {address} gave up ({error}); mend it and run the command again"
            ) from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    raise TypeError(f"{type(value).__name__} cannot be stored as JSON")


def _key(function: Callable[[Any], Any], task: Any) -> str:
    text = json.dumps([function.__module__, function.__qualname__, task], sort_keys=True, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _read_journal(path: Path) -> dict[str, Any]:
    """The results in a journal. A line that cannot be read only costs its task being run again."""
    path.parent.mkdir(parents=True, exist_ok=True)
    known = {}
    for line in path.read_bytes().splitlines() if path.exists() else []:
        try:
            entry = json.loads(line)
            if entry["format"] == JOURNAL_FORMAT:
                known[entry["task"]] = entry["result"]
        except (ValueError, KeyError, TypeError):
            continue
    return known


class _Progress:
    """One line that rewrites itself on a terminal; in a log, a line every ten seconds."""

    def __init__(self, label: str | None, total: int, resumed: int) -> None:
        self._label, self._total, self._resumed, self._done = label, total, resumed, resumed
        self._terminal = sys.stderr.isatty()
        self._started = self._shown = time.monotonic()
        self._show()

    def advance(self) -> None:
        self._done += 1
        if self._done == self._total or time.monotonic() - self._shown > (0.2 if self._terminal else 10):
            self._show()

    def close(self) -> None:
        if self._label and self._terminal:
            print(file=sys.stderr)

    def _show(self) -> None:
        if not self._label:
            return
        self._shown = time.monotonic()
        line = f"{self._label}: {self._done}/{self._total}"
        if self._resumed:
            line += f" ({self._resumed} resumed)"
        if self._resumed < self._done:
            spent = self._shown - self._started
            left = spent / (self._done - self._resumed) * (self._total - self._done)
            line += f", {spent:.0f} s" + (f", about {left:.0f} s left" if left else "")
        sys.stderr.write(f"\r{line}\x1b[K" if self._terminal else f"{line}\n")
        sys.stderr.flush()
