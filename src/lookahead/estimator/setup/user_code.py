"""Runs the code that a config names: `file.py`, `file.py:name` or `package.module:name`."""

import importlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from lookahead.errors import ModelError
from lookahead.settings.schema import Setting, SettingError
from lookahead.tracebacks import users_line


def code_file(reference: str) -> str | None:
    """The file that a reference names, if it names one."""
    return next((part for part in (reference, reference.rpartition(":")[0]) if part.endswith(".py")), None)


@contextmanager
def blamed_on(what: str) -> Iterator[None]:
    try:
        yield
    except SettingError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(f"{what} failed{users_line(error)}: {type(error).__name__}: {error}") from error


def load(reference: str, what: str) -> tuple[ModuleType, str]:
    """The module, and the name in it if the reference gives one."""
    file = code_file(reference)
    if file and not Path(file).expanduser().is_file():
        raise SettingError(f"the {what}'s file {file} does not exist")
    module, _, name = (
        (reference, "", "") if file == reference or ":" not in reference else reference.rpartition(":")
    )
    with blamed_on(f"{what} {reference}"):
        return _run_file(Path(file).expanduser()) if file else importlib.import_module(module), name


@cache  # a live change must run no code
def user_parts(references: tuple[str, ...]) -> tuple[Any, ...]:
    """The `SensorPart` that each reference names, or all that its module defines."""
    from lookahead.models.parts import SensorPart

    parts = []
    for reference in references:
        module, name = load(reference, "part")
        named = [getattr(module, name, None)] if name else vars(module).values()
        found = [
            each
            for each in named
            if isinstance(each, type)
            and issubclass(each, SensorPart)
            and (name or each.__module__ == module.__name__)
            if getattr(each, "use", "") and each.columns
        ]
        if not found:
            raise SettingError(f"parts: {reference} has no SensorPart class with a `use` and `columns`")
        parts += found
    return tuple(parts)


def settings_of_user_parts(references: Sequence[str]) -> list[Setting]:
    return [setting for part in user_parts(tuple(references)) for setting in part.declares]


def _run_file(path: Path) -> ModuleType:
    specification = importlib.util.spec_from_file_location(f"lookahead_user_model_{path.stem}", path)
    assert specification and specification.loader
    module = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
    # As for a script: the file may import its neighbours.
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    specification.loader.exec_module(module)
    return module
