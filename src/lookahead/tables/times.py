"""The unit of a column of times that names none."""

import numpy as np

# Dates from 1990 to 2100, in seconds since 1970.
_EARLIEST, _LATEST = 6.3e8, 4.1e9
_LONG_STEP = 5.0  # whole numbers that are this far apart are seldom seconds
_LONGEST_STEP = 600.0
NAMES = {1.0: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}


def per_second(times: np.ndarray) -> float | None:
    """How many of their units make a second, or None if the numbers do not show it."""
    times = np.unique(times[np.isfinite(times)])
    if not len(times):
        return 1.0
    middle, step = np.median(times), np.median(np.diff(times)) if len(times) > 1 else 0.0
    for count in (1e3, 1e6, 1e9):
        # A count since a boot may look like a date in a coarser unit, but its steps then do not fit.
        if _EARLIEST < middle / count < _LATEST:
            return count if step / count < _LONGEST_STEP else None
    if _EARLIEST < middle < _LATEST:
        return 1.0 if step < _LONGEST_STEP or (times % 1).any() else None
    return None if step >= (_LONGEST_STEP if (times % 1).any() else _LONG_STEP) else 1.0
