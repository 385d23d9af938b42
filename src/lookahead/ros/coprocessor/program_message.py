"""A coprocessor program as a message, and back."""

import array
from typing import Any

import numpy as np

from lookahead.backends.device import UxProgram
from lookahead.errors import LookaheadError
from lookahead.ros.coprocessor.batch_limits import MAX_PROGRAM_NUMBERS
from lookahead.ros.messages import doubles
from lookahead_pf.msg import Program


def _check_size(constants: Any) -> None:
    if len(constants) > MAX_PROGRAM_NUMBERS:
        raise LookaheadError(
            f"the number of constants and table values is {len(constants)}, and a coprocessor takes at most "
            f"{MAX_PROGRAM_NUMBERS}: use a coarser table, or the uxhw backend, which runs in process"
        )


def to_message(program: UxProgram) -> Any:
    _check_size(program.constants)
    return Program(
        size=program.size,
        state_size=program.state_size,
        input_size=program.input_size,
        operations=array.array("B", program.operations.tolist()),
        operands=array.array("i", program.operands.tolist()),
        constants=doubles(program.constants),
        outputs=array.array("i", program.outputs.tolist()),
        positions=doubles(program.positions),
        masses=doubles(program.masses),
    )


def from_message(message: Any) -> UxProgram:
    """Raises LookaheadError for a program that is malformed or past a limit."""
    _check_size(message.constants)
    return UxProgram(
        size=message.size,
        state_size=message.state_size,
        input_size=message.input_size,
        operations=np.array(message.operations, dtype=np.uint8),
        operands=np.array(message.operands, dtype=np.int32),
        constants=np.array(message.constants, dtype=np.float64),
        outputs=np.array(message.outputs, dtype=np.int32),
        positions=np.array(message.positions, dtype=np.float64),
        masses=np.array(message.masses, dtype=np.float64),
    )
