"""The settings of the `beacons` model: a planar robot with odometry, ranges and fixes."""

from lookahead.settings.schema import Setting

# Beyond any planet, and small enough that squares and sums of squares stay finite.
FARTHEST = 1e9

ROBOT_SETTINGS = (
    Setting(
        "beacons.*",
        (),
        "A beacon's [x, y] or [x, y, z] in the map, m, under the name that its ranges carry.",
        -FARTHEST,
        FARTHEST,
        live=True,
        lengths=(2, 3),
    ),
    Setting("beacons_file", "", "A CSV file of further beacons, with columns beacon, x, y and maybe z."),
    Setting(
        "odometry.position_noise",
        0.05,
        "Standard deviation of the position after 1 m of driving, m. It grows with the root of the distance.",
        0,
        1e3,
        live=True,
    ),
    Setting("odometry.heading_noise", 0.01, "That of the heading after 1 m, rad.", 0, 1e3, live=True),
    Setting("odometry.turn_noise", 0.02, "That of the heading after turning 1 rad, rad.", 0, 1e3, live=True),
    Setting(
        "odometry.yaw_rate_bias",
        0.01,
        "How far the odometry's yaw rate may be off, as a standard deviation, rad/s. The bias is estimated.",
        0,
        10,
    ),
    Setting(
        "odometry.yaw_rate_bias_drift",
        5e-5,
        "Standard deviation of the change in that bias over 1 s of driving, rad/s.",
        0,
        10,
        live=True,
    ),
    Setting(
        "odometry.max_speed",
        30.0,
        "Odometry that moves faster has jumped, and the jump is left out, m/s.",
        1e-3,
        1e6,
        live=True,
    ),
    Setting("odometry.max_turn_rate", 15.0, "Likewise for turning, rad/s.", 1e-3, 1e6, live=True),
    Setting(
        "odometry.still_speed",
        0.01,
        "Below this speed and `odometry.still_turn_rate` the robot stands still, m/s. 0: it never does.",
        0,
        1e3,
        live=True,
    ),
    Setting(
        "odometry.still_turn_rate",
        0.02,
        "A slower turn on the spot is taken as gyro drift, rad/s.",
        0,
        1e3,
        live=True,
    ),
    Setting(
        "odometry.blind_noise",
        0.5,
        "Standard deviation of the position (m) and heading (rad) after 1 s without odometry. The last "
        "speed adds to it.",
        0,
        1e3,
        live=True,
    ),
    Setting(
        "range.noise",
        0.1,
        "Standard deviation of a range that brings no variance of its own, m.",
        1e-6,
        1e6,
        live=True,
    ),
    Setting("range.outlier_share", 0.05, "Share of the ranges that are outliers.", 0, 0.9),
    Setting("range.outlier_factor", 10.0, "How many times wider an outlier's noise is.", 1, 1e4),
    Setting(
        "range.scale_error",
        0.1,
        "How far the ranges' scale may be off 1, as a standard deviation. The scale is estimated.",
        0,
        0.3,
    ),
    Setting(
        "range.scale_drift",
        2e-4,
        "Standard deviation of the change in that scale over 1 s of driving.",
        0,
        1,
        live=True,
    ),
    Setting(
        "fix.position_noise",
        0.25,
        "Standard deviation of a fix's x and y where it brings no covariance, m.",
        1e-6,
        1e6,
        live=True,
    ),
    Setting("fix.yaw_noise", 0.1, "That of its yaw, rad.", 1e-6, 1e6, live=True),
    Setting(
        "regularise_every",
        8,
        "After this many measurements, spread the copies that resampling leaves, so that the scale and the "
        "bias can still be learnt. 0: never.",
        0,
        10**9,
        live=True,
    ),
    Setting(
        "still_measurements",
        40,
        "How many measurements of each input are weighed while the robot stands still. Later ones repeat "
        "the same errors, so they are only checked.",
        1,
        10**9,
        live=True,
    ),
)
