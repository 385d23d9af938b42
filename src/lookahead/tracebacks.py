"""Finds where in a user's own code an error arose."""

import importlib
import traceback
from pathlib import Path

import numpy as np

_LIBRARIES = [Path(file).parent for file in (__file__, np.__file__, importlib.__file__)]


def users_line(error: BaseException) -> str:
    """The innermost line that is not ours, numpy's or importlib's, as " at file:line, `code`"; or ""."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if not frame.filename.startswith("<frozen ") and not any(map(path.is_relative_to, _LIBRARIES)):
            return f" at {frame.filename}:{frame.lineno}" + (f", `{frame.line}`" if frame.line else "")
    return ""
