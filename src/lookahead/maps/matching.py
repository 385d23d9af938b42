"""A scan on a field: its likelihood at a pose, the poses nearby where it fits, and what speaks against one.

A beam whose end lies d from a wall has the likelihood floor + (1 + d^2 / 3 noise^2)^-2. Neighbouring beams
share their errors, so the product over all of them is tempered to count as a few.
"""

import math

import numpy as np

from lookahead.maps.field import STEPS, Field
from lookahead.native.compiler import Kernel, inline
from lookahead.native.elementary import log_of_ordinary
from lookahead.native.lanes import (
    WIDTH,
    Doubles,
    Lanes,
    counting,
    floor,
    greater,
    lane_sum,
    lesser,
    load,
    shifted,
    splat,
    where,
)
from lookahead.native.narrow import short_at, short_pairs
from lookahead.native.structs import Routine, Struct, call
from lookahead.native.symmetric import (
    Vector,
    along,
    dot,
    inverted,
    matrix_at,
    outer,
    plus,
    put_matrix,
    put_vector,
    times,
    vector_at,
)

MAX_BEAMS = 4096
MAX_MATCHES = 4
# A match: its pose, the log-likelihood there with its slope and curvature, and that less the prior's cost.
POSE, FIT, SLOPE, CURVATURE, WORTH, MATCH = 0, 3, 4, 7, 13, 14
# How many beams end on a wall, pass through one, or end off the map.
HITS, THROUGH, UNKNOWN, VERDICT = range(4)
_FLOOR, _UNKNOWN_FLOOR = 0.02, 0.15  # a beam may end on a person; and where nothing is mapped, on anything
_COARSE = (6.0, 2.5)  # times the noise, with a third of the beams, before the noise itself with all
_GOOD_FIT, _FAIR_FIT = -0.7, -1.4  # the mean log-likelihood of a beam at which fewer starts are tried
_STARTS = 16
_RIPPLE = 1.0  # of the log-likelihood, from the map's cells alone


class Scan(Struct):
    """Each third of the beams is spread over the whole scan."""

    field: Field
    ends: Doubles  # (2, MAX_BEAMS): x and y in the robot's frame
    count: int
    laser_x: float
    laser_y: float
    noise: float
    worth: float  # how many independent beams all of them count as
    weigh: Routine
    climb: Routine
    find: Routine
    judge: Routine
    prior: Doubles  # a pose, then its precision
    way: Doubles  # that odometry says has led there: forward, left and turn
    matches: Doubles  # (MAX_MATCHES + 1, MATCH), the best first
    found: int
    tried: Doubles  # where earlier starts have led
    work: Doubles

    def __init__(self) -> None:
        super().__init__(weigh=weigh, climb=climb, find=find, judge=judge, ends=np.zeros((2, MAX_BEAMS)))
        self.prior, self.matches = np.zeros(9), np.zeros((MAX_MATCHES + 1, MATCH))
        self.tried, self.way, self.work = np.zeros((_STARTS, 3)), np.zeros(3), np.zeros(3)


@inline
def between(start: Vector, end: Vector) -> Vector:
    turn = end[2] - start[2]
    return end[0] - start[0], end[1] - start[1], turn - math.tau * math.floor(turn / math.tau + 0.5)


@inline
def _read(field: Field, x: Lanes, y: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """At places in cells: the distance in metres, its slopes, and the likelihood's floor."""
    x, y = lesser(greater(x, 0.0), field.width - 1.001), lesser(greater(y, 0.0), field.height - 1.001)
    column, row = floor(x), floor(y)
    x, y, index = x - column, y - row, row * field.width + column
    lower, upper = short_pairs(field.cells, index), short_pairs(field.cells, index + field.width)
    lower_right, upper_right = floor(lower * 2.0**-16), floor(upper * 2.0**-16)
    lower, upper = lower - lower_right * 2.0**16, upper - upper_right * 2.0**16
    lower_rise, upper_rise = lower_right - lower, upper_right - upper
    near = lower + x * lower_rise
    by_x, by_y = lower_rise + y * (upper_rise - lower_rise), upper + x * upper_rise - near
    least = where(floor(lower * 0.5) == lower * 0.5, _FLOOR, _UNKNOWN_FLOOR)
    return (near + y * by_y) * (field.resolution / STEPS), by_x * (1 / STEPS), by_y * (1 / STEPS), least


@Kernel
def weigh(scan: Scan, x: float, y: float, yaw: float, out: Doubles) -> None:
    """The log-likelihood."""
    field, per_metre, sharpness = scan.field, 1 / scan.field.resolution, 1 / (3 * scan.noise**2)
    cos, sin, total, product = math.cos(yaw) * per_metre, math.sin(yaw) * per_metre, splat(0.0), splat(1.0)
    for lane in range(0, scan.count, WIDTH):
        forward, left = load(scan.ends, lane), load(scan.ends, MAX_BEAMS + lane)
        distance, _, _, least = _read(
            field, x * per_metre + cos * forward - sin * left, y * per_metre + sin * forward + cos * left
        )
        core = 1.0 / (1.0 + sharpness * distance * distance)
        product *= where(counting(lane) < scan.count, least + core * core, 1.0)
        if lane & 1023 == 1016:  # before it could underflow
            total, product = total + log_of_ordinary(product), splat(1.0)
    out[0] = lane_sum(total + log_of_ordinary(product)) * scan.worth / scan.count


@Kernel
def climb(scan: Scan, match: Doubles, noise: float, count: int, steps: int) -> None:
    """Gauss-Newton on the first `count` beams and the prior. It leaves the last slope and curvature."""
    field, per_metre, sharpness = scan.field, 1 / scan.field.resolution, 1 / (3 * noise**2)
    pose, precision, gain = (
        vector_at(match, POSE),
        matrix_at(scan.prior, 3),
        4 * sharpness * scan.worth / count,
    )
    for _ in range(steps):
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        gx = gy = gt = xx = xy = xt = yy = yt = tt = splat(0.0)
        for lane in range(0, count, WIDTH):
            forward, left = load(scan.ends, lane), load(scan.ends, MAX_BEAMS + lane)
            east, north = cos * forward - sin * left, sin * forward + cos * left
            distance, x, y, least = _read(field, (pose[0] + east) * per_metre, (pose[1] + north) * per_metre)
            core, t = 1.0 / (1.0 + sharpness * distance * distance), y * east - x * north
            weight = where(counting(lane) < count, gain * core * core * core / (least + core * core), 0.0)
            wx, wy, wt = weight * x, weight * y, weight * t
            gx, gy, gt = gx - wx * distance, gy - wy * distance, gt - wt * distance
            xx, xy, xt, yy, yt, tt = (
                xx + wx * x,
                xy + wx * y,
                xt + wx * t,
                yy + wy * y,
                yt + wy * t,
                tt + wt * t,
            )
        slope = lane_sum(gx), lane_sum(gy), lane_sum(gt)
        curvature = lane_sum(xx), lane_sum(xy), lane_sum(xt), lane_sum(yy), lane_sum(yt), lane_sum(tt)
        pull = along(slope, 1.0, times(precision, between(pose, vector_at(scan.prior, 0))))
        step = times(inverted(plus(precision, 1.0, curvature))[0], pull)
        pose = along(pose, 1.0, step)
        put_vector(match, SLOPE, along(slope, -1.0, times(curvature, step)))
        put_matrix(match, CURVATURE, curvature)
        if dot(step, pull) < 0.1:
            break
    put_vector(match, POSE, pose)


@inline
def _is_near(first: Vector, second: Vector, noise: float) -> bool:
    x, y, yaw = between(first, second)
    return x * x + y * y + 9 * yaw * yaw < 9 * noise * noise


@inline
def _flatten(scan: Scan, match: Doubles) -> None:
    """Along a corridor, the steps of the map's cells pass for curvature. The likelihood further off tells."""
    pose, slope, m = vector_at(match, POSE), vector_at(match, SLOPE), matrix_at(match, CURVATURE)
    per_turn = 1 / (m[5] + 1e-9)
    xx, xy, yy = m[0] - m[2] * m[2] * per_turn, m[1] - m[2] * m[4] * per_turn, m[3] - m[4] * m[4] * per_turn
    weakest = 0.5 * math.atan2(2 * xy, xx - yy) + math.pi / 2
    x, y, reach = math.cos(weakest), math.sin(weakest), 3 * scan.noise
    direction = x, y, -(m[2] * x + m[4] * y) * per_turn
    for side in range(2):
        x, y, yaw = along(pose, (2 * side - 1) * reach, direction)
        call(scan.weigh, scan, x, y, yaw, shifted(scan.work, side))
    pushed = times(m, direction)
    claimed = dot(direction, pushed)
    real = max(2 * (match[FIT] - _RIPPLE) - scan.work[0] - scan.work[1], 0.0) / reach**2
    if claimed > real + 1e-9:
        false = (1 - real / claimed) / claimed
        put_matrix(match, CURVATURE, plus(m, -false, outer(pushed)))
        put_vector(match, SLOPE, along(slope, -false * dot(direction, slope), pushed))


@inline
def _keep(scan: Scan) -> None:
    """Puts the last row of the matches in its place among the others, unless one of them is the same."""
    new, place = shifted(scan.matches, MAX_MATCHES * MATCH), scan.found
    for index in range(scan.found):
        if _is_near(vector_at(scan.matches, index * MATCH), vector_at(new, POSE), scan.noise):
            place = index
    if place < scan.found or place == MAX_MATCHES:
        place = min(place, MAX_MATCHES - 1)
        if scan.matches[place * MATCH + WORTH] >= new[WORTH]:
            return
    scan.found = max(scan.found, place + 1)
    while place and scan.matches[(place - 1) * MATCH + WORTH] < new[WORTH]:
        for entry in range(place * MATCH, (place + 1) * MATCH):
            scan.matches[entry] = scan.matches[entry - MATCH]
        place -= 1
    for entry in range(MATCH):
        scan.matches[place * MATCH + entry] = new[entry]


@inline
def _start(scan: Scan, index: int, shift: float, turn: float) -> Vector:
    x, y, yaw = vector_at(scan.prior, 0)
    if index >= 12:
        bearing = yaw + index * math.pi / 2
        return x + shift * math.cos(bearing), y + shift * math.sin(bearing), yaw
    if 5 <= index < 8:  # with the way undone: wheels spin, and odometry that has stalled catches up at once
        forward, left, turned = vector_at(scan.way, 0)
        cos, sin = math.cos(yaw - turned), math.sin(yaw - turned)
        return (
            x - cos * forward + sin * left,
            y - sin * forward - cos * left,
            yaw - turned + (index - 6) * turn,
        )
    index -= 3 * (index > 5)
    return x, y, yaw + turn * ((index + 1) // 2) * (-1.0 if index % 2 else 1.0)


@Kernel
def find(scan: Scan, shift: float, turn: float) -> None:
    """The distinct matches around the prior. The worse the best so far, the more starts are tried."""
    centre, match, third = (
        vector_at(scan.prior, 0),
        shifted(scan.matches, MAX_MATCHES * MATCH),
        (scan.count + 2) // 3,
    )
    scan.found = 0
    for start in range(_STARTS if turn > 0 else 1):
        if start in (1, 8) and scan.matches[FIT] > (_GOOD_FIT if start == 1 else _FAIR_FIT) * scan.worth:
            break
        put_vector(match, POSE, _start(scan, start, shift, turn))
        for level in range(2):
            call(scan.climb, scan, match, _COARSE[level] * scan.noise, third if third > 20 else scan.count, 5)
        is_known = False
        for earlier in range(start):
            is_known |= _is_near(vector_at(scan.tried, 3 * earlier), vector_at(match, POSE), scan.noise)
        put_vector(scan.tried, 3 * start, vector_at(match, POSE))
        if not is_known:
            call(scan.climb, scan, match, scan.noise, scan.count, 6)
            call(scan.weigh, scan, match[POSE], match[POSE + 1], match[POSE + 2], shifted(match, FIT))
            offset = between(centre, vector_at(match, POSE))
            match[WORTH] = match[FIT] - 0.5 * dot(offset, times(matrix_at(scan.prior, 3), offset))
            _keep(scan)
    for index in range(scan.found):
        _flatten(scan, shifted(scan.matches, index * MATCH))


@Kernel
def judge(scan: Scan, pose: Doubles, verdict: Doubles) -> None:
    """People and furniture only shorten beams. One that passes through a wall shows a wrong pose."""
    field, per_metre = scan.field, 1 / scan.field.resolution
    cos, sin, near = math.cos(pose[2]) * per_metre, math.sin(pose[2]) * per_metre, 3 * scan.noise * per_metre
    x, y = pose[0] * per_metre + 0.5, pose[1] * per_metre + 0.5
    x, y = x + cos * scan.laser_x - sin * scan.laser_y, y + sin * scan.laser_x + cos * scan.laser_y
    put_vector(verdict, HITS, (0.0, 0.0, 0.0))
    for beam in range(scan.count):
        forward, left = scan.ends[beam] - scan.laser_x, scan.ends[MAX_BEAMS + beam] - scan.laser_y
        east, north = cos * forward - sin * left, sin * forward + cos * left
        stored = _stored(field, x + east, y + north)
        if stored < near * STEPS:
            verdict[HITS] += 1
            continue
        length, gone = math.sqrt(east * east + north * north), near
        while gone < length - 2 * near:
            clear = _stored(field, x + east * gone / length, y + north * gone / length)
            if clear <= 1:
                break
            gone += max(clear / STEPS - 1, 0.5)
        if gone < length - 2 * near:
            verdict[THROUGH] += 1
        else:
            verdict[UNKNOWN] += stored % 2


@inline
def _stored(field: Field, x: float, y: float) -> float:
    column, row = int(max(0.0, min(x, field.width - 1.0))), int(max(0.0, min(y, field.height - 1.0)))
    return short_at(field.cells, row * field.width + column)
