"""How a state moves between two readings. A new motion is a file here, and a line in this table."""

from lookahead.models.motions.odometry import Odometry
from lookahead.models.motions.own import OwnMotion
from lookahead.models.parts import MotionPart

MOTIONS: tuple[type[MotionPart], ...] = (Odometry, OwnMotion)
