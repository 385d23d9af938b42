"""The beliefs of a filter before each of its moves, with the moves' inputs: all that smoothing needs."""

import math
from collections.abc import Sequence

import numpy as np

from lookahead.errors import LookaheadError
from lookahead.gaussians.bank import Bank
from lookahead.native.compiler import Kernel
from lookahead.native.dense import assign
from lookahead.native.lanes import Doubles, shifted
from lookahead.native.structs import Struct

Cloud = tuple[np.ndarray, np.ndarray]  # states and weights
MAX_TAPE_BYTES = 1 << 31
_POINTS_KEPT = 16  # times the root of the particles, so that smoothing is linear in those too


class Tape(Struct):
    """A record is k, dt and the controls; the items, if the belief is Gaussians; and then their count."""

    numbers: Doubles
    used: int
    capacity: int
    records: int
    inputs: int  # their number

    def __init__(self, controls: int) -> None:
        super().__init__(numbers=np.zeros(0), inputs=2 + controls)
        self.clouds: dict[int, Cloud] = {}  # by record, for the beliefs that are points
        self._cloud_bytes = 0

    @property
    def mark(self) -> tuple[int, int]:
        """Set it to an earlier one to rewind."""
        return self.used, self.records

    @mark.setter
    def mark(self, mark: tuple[int, int]) -> None:
        self.used, self.records = mark

    def check_size(self, share_done: float = 1.0) -> None:
        """Refuses as soon as the whole is sure to pass the limit. The first beliefs may be the largest."""
        size = 8 * self.used + self._cloud_bytes
        if size > MAX_TAPE_BYTES * min(max(2 * share_done, 1 / 16), 1.0):
            raise LookaheadError(
                f"smoothing this many steps needs more than {MAX_TAPE_BYTES:,} bytes: "
                "smooth the log in parts, or with fewer particles"
            )

    def make_room(self, bank: Bank) -> None:
        self.check_size()
        if self.used + (longest := self.inputs + 1 + bank.wide_limit * bank.width) > self.capacity:
            self.capacity = min(2 * (self.used + longest), MAX_TAPE_BYTES // 8 + longest)
            kept, self.numbers = self.numbers[: self.used], np.zeros(self.capacity)
            self.numbers[: self.used] = kept

    def add(self, bank: Bank, cloud: Cloud | None, inputs: Sequence[float] | np.ndarray | None) -> None:
        """With no inputs, no move follows that belief."""
        self.make_room(bank)
        if cloud:
            rewound, kept = self.clouds.get(self.records, ()), _thinned(*cloud)
            self._cloud_bytes += sum(each.nbytes for each in kept) - sum(each.nbytes for each in rewound)
            self.clouds[self.records] = kept
        given = np.full(self.inputs, math.nan) if inputs is None else np.array(inputs, dtype=float)
        record.run(self.address, bank.address, given.ctypes.data)


@Kernel
def record(tape: Tape, bank: Bank, inputs: Doubles) -> None:
    start, length = shifted(tape.numbers, tape.used), bank.count * bank.width
    assign(start, inputs, tape.inputs)
    assign(shifted(start, tape.inputs), bank.items, length)
    start[tape.inputs + length] = bank.count
    tape.used, tape.records = tape.used + tape.inputs + length + 1, tape.records + 1


def _thinned(states: np.ndarray, weights: np.ndarray) -> Cloud:
    """By the roots of the weights, as later readings may prove a light mode right."""
    count = round(_POINTS_KEPT * math.sqrt(len(weights)))
    if np.count_nonzero(weights) <= count:
        return states[weights > 0], weights[weights > 0]
    order = np.argsort(states[:, 0])
    chances = np.sqrt(weights[order])
    reached = np.cumsum(chances) * (count / chances.sum())
    copies = np.diff(np.floor(reached + 0.5), prepend=0.0)
    weights = (copies * chances)[copies > 0]
    return states[order[copies > 0]], weights / weights.sum()
