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
_GLOBAL = np.random.mtrand._rand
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
        watch.look_for_draws()
        if watch.before_nudge and not watch.faults:
            np.random.set_state(watch.before_nudge)


class _Watch:
    def __init__(self) -> None:
        self.faults: list[str] = []
        self.generators: dict[Any, str] = {}
        self.before_nudge: Any = None
        self._import: FrameType | None = None  # what a module does as it loads is not the function's doing

    def notice(self, frame: FrameType, event: str, called: Any) -> None:
        if self._import:
            if event == "return" and frame is self._import:
                self._import = None
        elif event == "call":
            self._enter(frame)
        elif event == "c_call" and isinstance(getattr(called, "__self__", None), random.Random):
            self.faults.append(DRAWS)

    def look_for_draws(self) -> None:
        if any(_state(generator) != before for generator, before in self.generators.items()):
            self.faults.append(DRAWS)

    def _nudge(self) -> None:
        """Code that seeds the global generator may leave it where its last call did, unless we move it."""
        self.look_for_draws()
        self.before_nudge = np.random.get_state(legacy=False)
        np.random.random()
        self.generators[_GLOBAL] = _state(_GLOBAL)

    def _enter(self, frame: FrameType) -> None:
        module, name = str(frame.f_globals.get("__name__")), frame.f_code.co_name
        if module.startswith("lookahead.program."):
            return
        if name == "_find_and_load":
            self._import = frame
        elif module == "random":
            self.faults.append(DRAWS)
        elif name == "inner" and (module == "contextlib" or module.startswith("numpy.")):
            # Seeding a new generator passes through one Python frame, that of np.errstate as a decorator.
            if SeedSequence in map(type, frame.f_locals.get("args", ())):
                self.faults.append(DRAWS)
        elif module.startswith("numpy."):
            if name == "nan_to_num" and np.asarray(frame.f_locals.get("x")).dtype == object:
                self.faults.append(_SKIPS_NAN)
        elif _may_draw(module.partition(".")[0], name):
            names = frame.f_code.co_names
            roots = [scope.get(each) for each in names for scope in (frame.f_globals, sys.modules)]
            self._search([*frame.f_locals.values(), *roots], names)

    def _search(self, values: list[Any], names: tuple[str, ...]) -> None:
        seen: dict[int, Any] = {}
        for _ in range(_DEPTH + 1):
            fresh = {id(value): value for value in values if id(value) not in seen}
            seen |= fresh
            values = [inner for value in fresh.values() for inner in _within(value, names)]
        for value in seen.values():
            if issubclass(type(value), Generator | RandomState | BitGenerator):
                self.generators.setdefault(value, _state(value))
            elif value is np.random.seed and not self.before_nudge:
                self._nudge()


def _may_draw(package: str, function: str) -> bool:
    if package == "scipy":  # which also names its generator where it only passes it on
        return any(word in function for word in ("rvs", "sample", "random"))
    return package not in sys.stdlib_module_names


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
