"""How a state moves between two readings. A new motion is a file here, and a line in this table."""

from lookahead.models.motions.coasting import Coasting
from lookahead.models.motions.gyro import Imu
from lookahead.models.motions.odometry import Odometry
from lookahead.models.motions.own import OwnMotion
from lookahead.models.motions.twist import Twist
from lookahead.models.parts import Part

# With the parts that only feed a motion.
MOTIONS: tuple[type[Part], ...] = (Odometry, Twist, Imu, Coasting, OwnMotion)
