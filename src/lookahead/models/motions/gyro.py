"""An IMU's yaw rate, which takes the place of the wheels' turning for as long as it comes."""

from typing import Any, ClassVar, NamedTuple

from lookahead.models.events import Dropped, Event, checked
from lookahead.models.parts import Input, Part
from lookahead.settings.schema import Setting

_SETTINGS = (
    Setting(
        "imu.noise",
        0.005,
        "Standard deviation of the gyro's heading after 1 s, rad.",
        0,
        10,
        live=True,
        is_noise=True,
    ),
    Setting(
        "imu.turn_noise",
        0.03,
        "That of its heading after turning 1 rad, rad.",
        0,
        10,
        live=True,
        is_noise=True,
    ),
    Setting(
        "imu.bias",
        0.05,
        "How far its yaw rate may be off, as a standard deviation, rad/s. The bias is estimated.",
        0,
        10,
    ),
    Setting(
        "imu.bias_drift",
        1e-4,
        "Standard deviation of the change in that bias over 1 s, rad/s.",
        0,
        10,
        live=True,
    ),
)
_FASTEST = 100.0  # rad/s
_LONGEST_GAP = 0.5  # seconds, over which the last rate is held
_GRAVITY_MEMORY = 100  # messages
_LEAST_GRAVITY = 6.0  # m/s^2


class Rates(NamedTuple):
    about: tuple[float, ...]  # the IMU's axes; or only the robot's vertical, if the mounting is known
    force: tuple[float, ...] = ()  # the accelerometer's reading


class Gyro(NamedTuple):
    """What the yaw rates have added up to. `run` counts the gaps, across which that means nothing."""

    time: float = -1e300
    angle: float = 0.0
    rate: float = 0.0
    run: int = 0
    up: tuple[float, ...] = (0.0, 0.0, 0.0)  # the mean force
    messages: int = 0

    def heard(self, time: float, rates: Rates) -> "Gyro":
        up, rate, gap = self.up, rates.about[-1], time - self.time
        if rates.force:  # nothing says how it is mounted, so gravity does
            share = 1 / min(self.messages + 1, _GRAVITY_MEMORY)
            up = tuple(old + share * (new - old) for old, new in zip(up, rates.force, strict=True))
            lift, about = max(zip(up, rates.about, strict=True), key=lambda pair: abs(pair[0]))
            rate = rate if abs(lift) < _LEAST_GRAVITY else about if lift > 0 else -about
        if gap > _LONGEST_GAP:
            return Gyro(time, 0.0, rate, self.run + 1, up, self.messages + 1)
        return Gyro(time, self.angle + gap * (self.rate + rate) / 2, rate, self.run, up, self.messages + 1)

    def at(self, time: float) -> tuple[int, float] | None:
        gap = time - self.time
        return (self.run, self.angle + self.rate * gap) if gap <= _LONGEST_GAP else None


class Imu(Part):
    use, declares, is_motion, is_mounted = "imu", _SETTINGS, True, True
    types: ClassVar[tuple[str, ...]] = ("sensor_msgs/msg/Imu",)
    columns, needs = ("yaw_rate",), ("yaw",)
    whole_columns = ("roll_rate", "pitch_rate", "yaw_rate"), ("force_x", "force_y", "force_z")

    @staticmethod
    def rates(event: Event, source: Input) -> Rates:
        """From the yaw rate, or from the rates about the IMU's three axes."""
        about = checked(
            event.values, "the angular velocity", 1 if len(event.values or ()) < 3 else 3, _FASTEST
        )
        if event.mount is None and not source.has_offset:
            is_usable = len(about) == len(event.context) == 3 and all(
                abs(each) < 1e3 for each in event.context
            )
            return Rates(about, tuple(event.context) if is_usable else ())
        vertical = source.mount_of(event)[2, :3]
        return Rates((float(vertical[3 - len(about) :] @ about),))

    @classmethod
    def decode(cls, message: Any, event: Event) -> None:
        if message.angular_velocity_covariance[0] == -1:  # REP 145
            raise Dropped("no such field", "the IMU says that it has no angular velocity")
        rate, force = message.angular_velocity, message.linear_acceleration
        event.values, event.context = (rate.x, rate.y, rate.z), (force.x, force.y, force.z)

    @classmethod
    def encode(cls, message: Any, event: Any) -> None:
        rate = message.angular_velocity
        rate.x, rate.y, rate.z = (0.0, 0.0, *event.values)[-3:]
        message.orientation_covariance[0] = -1.0
