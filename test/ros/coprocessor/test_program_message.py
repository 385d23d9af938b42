import numpy as np
import pytest

from lookahead import Grid, LookaheadError, Model, Motion, Normal, Sensor
from lookahead.backends.uxhw.program import program_of
from lookahead.model import view_of
from lookahead.ros.coprocessor.batch_limits import MAX_PROGRAM_NUMBERS
from lookahead.ros.coprocessor.program_message import from_message, to_message


def program_with(values):
    grid = Grid(values, 0, 1)
    sensor = Sensor(lambda x, n, step: [grid(x[0]) + n[0]], [Normal(0, 1)])
    model = Model({"x": Normal(0, 1)}, Motion(lambda x, v, step: x + v, [Normal(0, 1)]), {"z": sensor})
    return program_of(view_of(model, None), 8)


def test_a_table_travels_with_its_program():
    program = program_with([*range(5000), np.nan])
    assert from_message(to_message(program)).key == program.key


def test_a_table_too_large_to_send_is_refused_with_the_fix():
    with pytest.raises(LookaheadError, match="coarser table, or the uxhw backend"):
        to_message(program_with(np.zeros(MAX_PROGRAM_NUMBERS)))
