"""Shows how far long work has come, on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_PATIENCE_SECONDS = 1.0
_LOG_SECONDS = 10.0
_BAR = 24


def _redraws() -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__)


class _Line:
    """The terminal's last line, which a bar and the compiler take turns on."""

    width = 0

    def draw(self, text: str) -> None:
        print(f"\r{text.ljust(self.width)}", end="", file=sys.stderr, flush=True)
        self.width = max(self.width, len(text))

    def clear(self) -> None:
        if self.width:
            print(f"\r{' ' * self.width}\r", end="", file=sys.stderr, flush=True)
            self.width = 0


class _Compiling:
    """Kernels are found as they are needed, so there is a count and no share. A pause starts a new count."""

    def __init__(self) -> None:
        self.total_seconds, self._ended = 0.0, -float("inf")

    @contextmanager
    def __call__(self) -> Iterator[None]:
        started = time.monotonic()
        if started - self._ended > _PATIENCE_SECONDS:
            self._count, self._seconds, self._due = 0, 0.0, _LOG_SECONDS / 2
        with suppress(OSError):  # a closed pipe must not stop a filter
            self._show()
        try:
            yield
        finally:
            self._ended = time.monotonic()
            self._count += 1
            self._seconds += self._ended - started
            self.total_seconds += self._ended - started
            with suppress(OSError):
                _line.clear()

    def _show(self) -> None:
        text = f"compiling for a first run: {self._count} kernels in {self._seconds:.0f} s so far"
        if _redraws():
            if self._seconds >= _PATIENCE_SECONDS / 2:
                _line.draw(text)
        elif self._seconds >= self._due and sys.stderr:
            self._due = self._seconds + _LOG_SECONDS
            print(text, file=sys.stderr, flush=True)


_line = _Line()
compiling = _Compiling()


def _working_seconds() -> float:
    """A clock that stops for the compiler, whose time says nothing of the work that is left."""
    return time.monotonic() - compiling.total_seconds


class Progress:
    """A bar that is redrawn on a terminal or in a notebook; with `in_logs`, else a line every ten seconds."""

    def __init__(self, label: str, in_logs: bool = True) -> None:
        self._label, self._started, self._redraws = label, _working_seconds(), _redraws()
        self._due = self._started + (
            _PATIENCE_SECONDS if self._redraws else _LOG_SECONDS if in_logs else float("inf")
        )
        self._has_drawn = False

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._has_drawn:
            _line.clear()

    def show(self, share: float) -> None:
        if (now := _working_seconds()) < self._due:
            return
        self._due = now + (0.2 if self._redraws else _LOG_SECONDS)
        left = f", about {(now - self._started) * (1 - share) / share:.0f} s left" if share >= 0.005 else ""
        if self._redraws:
            self._has_drawn = True
            _line.draw(f"{self._label} [{'#' * round(_BAR * share):{_BAR}}] {share:.0%}{left}")
        else:
            print(f"{self._label}: {share:.0%}{left}", file=sys.stderr, flush=True)
