"""The numbers that all particles share in a step. Every kernel of one sensor reads this one copy."""

import struct
from math import hypot, inf
from typing import Any

import numpy as np
from numpy.ma import masked

from lookahead.arguments import observation, vector
from lookahead.errors import LookaheadError

Missing = tuple[bool, ...]  # for each component of an observation


class Inputs:
    def __init__(self, controls: int, context: int, observation: int) -> None:
        self._sizes = controls, context, observation
        self.values = values = np.zeros(2 + sum(self._sizes))
        self.given, self.observed = np.split(values, [2 + controls + context])
        self._memory, self._pack = values.data.cast("B"), struct.Struct(f"{len(values)}d").pack

    def set(self, k: int, dt: float, control: Any, context: Any, z: Any) -> Missing | None:
        """Says which components of z are missing, if any are.

        Raises LookaheadError for a value that is not finite, or a vector of the wrong length.
        """
        # With few particles a step takes microseconds, so good arguments pass without numpy.
        try:
            if type(z) is np.ndarray:
                z = z.tolist()
            else:
                for each in z:
                    if each is masked:  # as a float it would be NaN, with a warning
                        raise TypeError
            controls, contexts, observed = self._sizes
            if len(z) == observed and len(control) == controls and len(context) == contexts and dt >= 0:
                values = (k, dt, *control, *context, *z) if controls or contexts else (k, dt, *z)
                if hypot(*values) < inf:
                    self._memory[:] = self._pack(*values)
                    return None
        except (TypeError, ValueError, OverflowError):
            pass
        named = {"k": k, "dt": dt, "control": control, "context": context}
        sizes = 1, 1, *self._sizes[:2]
        parts = [vector(*item, size) for item, size in zip(named.items(), sizes, strict=True)]
        observed_values, missing = observation(z, self._sizes[2])
        if parts[1][0] < 0:
            raise LookaheadError(f"dt must not be negative, but is {dt}")
        self._memory[:] = self._pack(*np.concatenate([*parts, observed_values]))
        return missing if any(missing) else None

    def take(self, whole: "Inputs", missing: Missing) -> None:
        self.values[:] = self.laid_out(whole.given, whole.observed, np.array(missing))

    def laid_out(self, given: np.ndarray, observed: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """A sensor's inputs, along the last axis. A masked view has room for `missing`; others drop them."""
        if len(self.given) > given.shape[-1]:
            return np.concatenate([given, missing, observed], axis=-1)
        present = observed[~missing].reshape(*given.shape[:-1], len(self.observed))
        return np.concatenate([given[..., : len(self.given)], present], axis=-1)
