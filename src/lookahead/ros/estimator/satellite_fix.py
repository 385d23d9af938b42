"""The estimate in latitude and longitude."""

import math
from typing import Any

import numpy as np
from sensor_msgs.msg import NavSatFix, NavSatStatus

from lookahead.estimator.estimator import Estimator
from lookahead.estimator.outcome import UNESTIMATED, Pose


def satellite_fix(estimator: Estimator, pose: Pose, stamp: Any, service: int) -> Any:
    """A NavSatFix of the robot's base, or None while there is no datum. The altitude is the datum's."""
    if (place := estimator.geodetic(pose.x, pose.y)) is None:
        return None
    fix = NavSatFix(position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN)
    fix.header.stamp, fix.header.frame_id = stamp, estimator.settings["base_link_frame"]
    fix.latitude, fix.longitude, fix.altitude = map(float, place)
    fix.status.status = NavSatStatus.STATUS_NO_FIX if estimator.lost else NavSatStatus.STATUS_FIX
    fix.status.service = service
    heading = estimator.settings["gnss.map_heading"]
    turn = np.array([[math.cos(heading), -math.sin(heading)], [math.sin(heading), math.cos(heading)]])
    covariance = UNESTIMATED * np.eye(3)
    covariance[:2, :2] = turn @ pose.covariance[:2, :2] @ turn.T
    fix.position_covariance = covariance.ravel()
    return fix
