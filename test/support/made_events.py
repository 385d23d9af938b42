"""Events as an input of each use gives them."""

from lookahead.models.events import Event


def odometry(time, x, y, yaw, input="odometry"):
    return Event(time, (x, y, yaw), input)


def ranged(time, beacon, distance, variance=0.0, input="range"):
    return Event(time, (distance,), input, beacon, (variance,))


def fix(time, values, covariance=None, input=None):
    return Event(time, values, input or ("pose" if len(values) == 3 else "position"), covariance=covariance)


def observed(values, time=None, sensor="", input="observation", **rest):
    return Event(time, values, input, sensor, **rest)


def control(time, values, input="control"):
    return Event(time, values, input)


def is_range(event):
    return event.input == "range"
