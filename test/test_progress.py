import io
from types import SimpleNamespace

import pytest

from lookahead import progress


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(progress, "compiling", progress._Compiling())
    monkeypatch.setattr(progress, "_line", progress._Line())
    return clock


def compile_kernels(clock, count):
    for _ in range(count):
        with progress.compiling():
            clock.now += 1.0


def test_a_log_hears_of_long_compiling_and_the_time_left_leaves_it_out(clock, capsys):
    with progress.Progress("replaying") as bar:
        compile_kernels(clock, 20)
        bar.show(0.0001)
        clock.now += 12.0
        bar.show(0.25)
    assert capsys.readouterr().err.splitlines() == [
        "compiling for a first run: 5 kernels in 5 s so far",
        "compiling for a first run: 15 kernels in 15 s so far",
        "replaying: 25%, about 36 s left",
    ]


def test_a_terminal_shows_the_count_and_is_left_clean(clock, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    compile_kernels(clock, 3)
    *_, shown, blank, rest = terminal.getvalue().split("\r")
    assert "2 kernels in 2 s" in shown and (blank, rest) == (" " * len(shown), "")
