import math

import pytest

from lookahead.estimator.config import load_settings
from lookahead.estimator.estimator import Estimator
from lookahead.estimator.trust.faults import crabwise_fault
from lookahead.models.events import Event


@pytest.mark.parametrize(("factor", "cause"), [(1.0, None), (-1.0, "wrong sign"), (180 / math.pi, "degrees")])
def test_one_wild_odometry_message_neither_makes_nor_hides_a_wrong_yaw(factor, cause):
    yaws = [index / 50 for index in range(150)]
    poses = [(3 * math.sin(yaw), 3 - 3 * math.cos(yaw), factor * yaw) for yaw in yaws]
    poses[75] = (poses[75][0] + 100, *poses[75][1:])
    events = [Event(index / 20, pose, "odometry") for index, pose in enumerate(poses)]
    fault = crabwise_fault(Estimator(load_settings("beacon_robot")).inputs, events)
    assert fault is None if cause is None else cause in fault.text
