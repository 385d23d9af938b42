"""What a robot senses. A new sensor is a file here, and a line in this table."""

from lookahead.models.parts import SensorPart
from lookahead.models.sensors.fix import Pose, Position
from lookahead.models.sensors.gnss import Gnss
from lookahead.models.sensors.heading import Heading
from lookahead.models.sensors.landmark import Landmark
from lookahead.models.sensors.own import OwnSensors
from lookahead.models.sensors.range import Range
from lookahead.models.sensors.scan import Scan

# A message type is by default for the first part that knows it.
SENSORS: tuple[type[SensorPart], ...] = (Scan, Range, Pose, Position, Gnss, Heading, Landmark, OwnSensors)
