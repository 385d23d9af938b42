"""Watches a user's function, while it is traced, for what its stand-ins cannot see.

A random draw is a plain number to them, and would be frozen into the graph. numpy's draws are compiled code
that no hook reports, so we note each generator that the running code names, and see whether its state moves.
The hook is the thread's own, and a function that names no generator is never suspected.
"""

import json
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from types import BuiltinMethodType, FrameType, MethodType
from typing import Any

import numpy as np
from numpy.random import BitGenerator, Generator, RandomState, SeedSequence

DRAWS = (
    "draws a random number, which would be drawn only once, for all particles and steps: declare it as "
    "noise, as in Motion(function, [Normal(0, 1)]), and read v[0]; or draw a constant outside the function"
)
_SKIPS_NAN = "gives np.nan_to_num a plain list or array, which it leaves as it is: build it with np.stack"
_DEPTH, _BREADTH = 4, 64  # of the search through attributes and containers


@contextmanager
def watching() -> Iterator[list[str]]:
    """Gives a list that, after the block, says what the code in it did wrong."""
    watch, previous = _Watch(), sys.getprofile()
    sys.setprofile(watch.notice)
    try:
        yield watch.faults
    finally:
        # cProfile's hook is not a function, and only its owner can put it back.
        getattr(previous, "enable", partial(sys.setprofile, previous))()
        if any(_state(generator) != before for generator, before in watch.generators.items()):
            watch.faults.append(DRAWS)


class _Watch:
    def __init__(self) -> None:
        self.faults: list[str] = []
        self.generators: dict[Any, str] = {}
        self._import: FrameType | None = None  # what a module does as it loads is not the function's doing

    def notice(self, frame: FrameType, event: str, called: Any) -> None:
        if self._import:
            if event == "return" and frame is self._import:
                self._import = None
        elif event == "call":
            self._enter(frame)
        elif event == "c_call" and isinstance(getattr(called, "__self__", None), random.Random):
            self.faults.append(DRAWS)

    def _enter(self, frame: FrameType) -> None:
        module, name = str(frame.f_globals.get("__name__")), frame.f_code.co_name
        if module.startswith("lookahead.program."):
            return
        if name == "_find_and_load":
            self._import = frame
        elif module == "random":
            self.faults.append(DRAWS)
        elif module.startswith("numpy."):
            self._enter_numpy(frame, name)
        elif not module.startswith("scipy.") or any(word in name for word in ("rvs", "sample", "random")):
            names = frame.f_code.co_names
            roots = [scope.get(each) for each in names for scope in (frame.f_globals, sys.modules)]
            self._search([*frame.f_locals.values(), *roots], names)

    def _enter_numpy(self, frame: FrameType, name: str) -> None:
        if name == "nan_to_num" and np.asarray(frame.f_locals.get("x")).dtype == object:
            self.faults.append(_SKIPS_NAN)
        # Seeding a new generator passes through one Python frame, that of np.errstate as a decorator.
        if name == "inner" and any(isinstance(each, SeedSequence) for each in frame.f_locals.get("args", ())):
            self.faults.append(DRAWS)

    def _search(self, values: list[Any], names: tuple[str, ...]) -> None:
        seen: dict[int, Any] = {}
        for _ in range(_DEPTH + 1):
            fresh = {id(value): value for value in values if id(value) not in seen}
            seen |= fresh
            values = [inner for value in fresh.values() for inner in _within(value, names)]
        for value in seen.values():
            if issubclass(type(value), Generator | RandomState | BitGenerator):
                self.generators.setdefault(value, _state(value))
            elif value is np.random.seed:  # the state may end where it began
                self.faults.append(DRAWS)


def _within(value: Any, names: tuple[str, ...]) -> list[Any]:
    """What code with these names can reach from a value. No property is run."""
    kind = type(value)
    if kind in (MethodType, BuiltinMethodType):
        return [value.__self__]
    if kind is partial:
        return [value.func, *value.args, *value.keywords.values()]
    if issubclass(kind, dict | list | tuple):
        return [*islice(dict.values(value) if issubclass(kind, dict) else value, _BREADTH)]
    scopes = [vars(each) for each in kind.__mro__]
    read: Callable[[Any, str], Any] = (
        type.__getattribute__ if issubclass(kind, type) else object.__getattribute__
    )
    found = []
    for name in ("__dict__", *(each for each in names if each in getattr(kind, "__slots__", ()))):
        try:
            found.append(read(value, name))
        except AttributeError:
            continue
        if name == "__dict__":
            scopes.append(found.pop())
    return found + [scope[name] for scope in scopes for name in names if name in scope]


def _state(generator: Any) -> str:
    if isinstance(generator, RandomState):
        state = generator.get_state(legacy=False)
    else:
        state = getattr(generator, "bit_generator", generator).state
    return json.dumps(state, default=lambda each: np.asarray(each).tolist())
