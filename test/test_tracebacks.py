import importlib

import numpy as np
import pytest

from lookahead.models.motions.odometry import move
from lookahead.tracebacks import users_line


@pytest.mark.parametrize(
    "fail",
    [
        lambda: np.linalg.inv(np.zeros((2, 2))),
        lambda: importlib.import_module("no_such_module"),
        lambda: move([], [], None),
    ],
)
def test_the_line_is_the_users_and_not_a_librarys(fail):
    with pytest.raises((np.linalg.LinAlgError, ImportError, AttributeError)) as caught:
        fail()
    assert users_line(caught.value).startswith(f" at {__file__}:{fail.__code__.co_firstlineno}, `lambda: ")


def test_an_error_without_a_traceback_has_no_line():
    assert users_line(ValueError()) == ""
