"""Shows how far long work has come, on standard error."""

import sys
import time

_PATIENCE_SECONDS = 1.0
_BAR = 24


class Progress:
    """A bar that is redrawn on a terminal or in a notebook; with `in_logs`, else a line every ten seconds."""

    def __init__(self, label: str, in_logs: bool = True) -> None:
        self._label, self._started = label, time.monotonic()
        self._redraws = sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__
        self._due = self._started + (
            _PATIENCE_SECONDS if self._redraws else 10.0 if in_logs else float("inf")
        )
        self._width = 0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)

    def show(self, share: float) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + (0.2 if self._redraws else 10.0)
        left = f", about {(now - self._started) * (1 - share) / share:.0f} s left" if share else ""
        if self._redraws:
            line = f"{self._label} [{'#' * round(_BAR * share):{_BAR}}] {share:.0%}{left}".ljust(self._width)
            self._width = len(line)
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
        else:
            print(f"{self._label}: {share:.0%}{left}", file=sys.stderr, flush=True)
