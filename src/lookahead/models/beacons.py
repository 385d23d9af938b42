"""A planar robot with odometry, ranges to known beacons, and fixes of its position or pose.

What changes from step to step, noise levels included, comes in as control or context:

    control    forward, left, turn: the odometry's step, in the frame of the robot before it
               driving: the seconds of that step in which the robot moved, and the bias acted
               the standard deviations of position, yaw, range scale and bias over the step
    range      beacon x, y; its height above the antenna; standard deviation; the antenna's x, y on the robot
    position   the sensor's x, y on the robot; the lower Cholesky factor of the covariance, row by row
    pose       likewise, with a 3 x 3 factor
"""

from collections.abc import Collection

from lookahead.model import Model
from lookahead.models.assembly import assemble
from lookahead.models.motions.odometry import Odometry
from lookahead.models.sensors.fix import Pose, Position
from lookahead.models.sensors.range import Range
from lookahead.settings.schema import Schema, Settings


def beacons(
    scale_error: float = 0.1,
    yaw_rate_bias: float = 0.01,
    outlier_share: float = 0.05,
    outlier_factor: float = 10.0,
    sensors: Collection[str] = ("range",),
    off_centre: bool = False,
    bias_error: float = 0.0,
) -> Model:
    """The model, with those of the sensors `range`, `position` and `pose` that are named.

    Unless `off_centre`, sensors sit on the robot's origin and their x, y in the context is ignored. The prior
    of the pose only holds a place: start the filter with `reset`. A `bias_error` above 0 adds the state
    `range_bias`, and a last control by which it drifts.
    """
    schema = Schema(*Odometry.declares, *Range.declares)
    given = {
        "range.scale_error": scale_error,
        "range.bias_error": bias_error,
        "odometry.yaw_rate_bias": yaw_rate_bias,
        "range.outlier_share": outlier_share,
        "range.outlier_factor": outlier_factor,
    }
    settings = Settings(
        schema, {**schema.resolve(), **given}
    )  # arguments are not held to the settings' bounds
    parts = [part(settings, ()) for part in (Range, Position, Pose)]
    for part in parts:
        part.off_centre = off_centre
    return assemble(Odometry(settings, ()), parts, sensors)
