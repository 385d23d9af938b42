"""The settings that only live nodes read. They stand here so that a replay accepts a node's config."""

from lookahead.estimator.setup.model_settings import MODEL_SETTINGS
from lookahead.settings.schema import Schema, Setting

MAX_STEPS = 1_000_000

ESTIMATOR_NODE = (
    Setting("autostart", True, "Configure and activate on starting, without a lifecycle manager."),
    Setting(
        "source",
        "topic",
        "Where observations come from: the inputs' topics, or the `next_observation` service in lockstep.",
        choices=("topic", "service"),
    ),
    Setting(
        "max_delay",
        2.0,
        "Seconds that a measurement may wait for the filter. After that it is dropped and counted.",
        minimum=0.001,
        maximum=86400.0,
        live=True,
    ),
    Setting(
        "transform_tolerance",
        0.0,
        "Seconds added to the stamp of map -> odom, so that it stays valid until the next one.",
        minimum=0.0,
        maximum=60.0,
        live=True,
    ),
    Setting(
        "nav2",
        False,
        "Stand in for AMCL: publish `amcl_pose`, Nav2's type of `particle_cloud` and a transform after each "
        "measurement, offer AMCL's services, and keep a bond with the lifecycle manager.",
    ),
    Setting("map_topic", "map", "Where the map comes from, live or in a bag, if `map` names no file."),
    Setting(
        "coprocessor.timeout",
        1.0,
        "Seconds to wait for a batch, on top of three times what the coprocessor says that it will take.",
        minimum=0.001,
        maximum=600.0,
    ),
    Setting(
        "coprocessor.startup_timeout",
        5.0,
        "Seconds to wait for a silent coprocessor before taking the first measurement without it.",
        minimum=0.0,
        maximum=3600.0,
    ),
)

_STEPS = Setting("steps", 200, "The number of measurements in the run.", minimum=1, maximum=MAX_STEPS)
_WAIT_FOR = Setting(
    "wait_for", (), "Start only when these nodes have subscribed. A scenario fills it in.", kind="strs"
)
_ANY_ROBOT = (
    *(setting for setting in MODEL_SETTINGS if setting.name == "random_seed"),
    _STEPS,
    _WAIT_FOR,
    Setting("odom_frame", "odom", "The odometry's fixed frame."),
    Setting("base_link_frame", "base_link", "The robot's frame."),
    Setting("true_yaw_rate_bias", 0.005, "The odometry's drift, in rad/s.", minimum=-1.0, maximum=1.0),
)

OTHER_NODES = {
    "sensor": Schema(
        *MODEL_SETTINGS,
        _STEPS,
        _WAIT_FOR,
        Setting(
            "source",
            "topic",
            "Stream on `observation` at `rate`, or answer the `next_observation` service.",
            choices=("topic", "service"),
        ),
        Setting("rate", 50.0, "Observations a second when streaming.", minimum=0.001, maximum=100_000.0),
        Setting("dt", 1.0, "The model's step, in seconds.", minimum=1e-9, maximum=1e9),
        Setting("control", (), "The control at every step, if the motion takes one.", kind="floats"),
        Setting("context", (), "The context of every reading, if the sensor takes one.", kind="floats"),
    ),
    "robot": Schema(
        *_ANY_ROBOT,
        Setting("beacons.*", (), "A beacon's x and y, in metres.", kind="floats", lengths=(2, 3)),
        Setting("initial_pose", (2.0, 2.0, 0.0), "Where the robot starts.", kind="floats", lengths=(3,)),
        Setting("rate", 20.0, "Odometry messages, and ranges, a second.", minimum=0.1, maximum=10_000.0),
        Setting("speed", 1.0, "Metres a second.", minimum=0.0, maximum=100.0),
        Setting("radius", 2.5, "Of the circle that it drives, in metres.", minimum=0.01, maximum=1e6),
        Setting("true_range_noise", 0.1, "Standard deviation, in metres.", minimum=0.0, maximum=1000.0),
        Setting("true_range_scale", 1.04, "How long the ranges read.", minimum=0.5, maximum=2.0),
        Setting("true_outlier_share", 0.02, "The share of ranges that are echoes.", minimum=0.0, maximum=1.0),
    ),
    "lidar": Schema(
        *_ANY_ROBOT,
        Setting("rate", 10.0, "Scans a second. Odometry comes twice as often.", minimum=1.0, maximum=200.0),
        Setting("speed", 0.8, "Metres a second, on the straight.", minimum=0.01, maximum=10.0),
        Setting("beams", 360, "In a scan, which is a full turn.", minimum=4, maximum=10_000),
        Setting("max_range", 12.0, "Metres beyond which a beam has no return.", minimum=0.5, maximum=1000.0),
        Setting("people", 6, "How many walk about. They are not on the map.", minimum=0, maximum=200),
        Setting("true_offset", (0.2, 0.0, 0.0), "The laser's x, y and yaw.", kind="floats", lengths=(3,)),
        Setting("true_range_noise", 0.02, "Standard deviation, in metres.", minimum=0.0, maximum=10.0),
        Setting("true_odometry_scale", 1.02, "How long the odometry reads.", minimum=0.5, maximum=2.0),
    ),
    "coprocessor": Schema(
        Setting("real_timing", False, "Take as long as the paper's device would. Sizes 8 to 64 only."),
        Setting(
            "max_programs",
            16,
            "How many programs stay loaded. One more evicts the one that has been idle longest.",
            minimum=1,
            maximum=1024,
        ),
    ),
    "scorer": Schema(
        _STEPS,
        Setting("estimates", ("estimate",), "The topics to score. A scenario fills it in.", kind="strs"),
        Setting(
            "timeout",
            120.0,
            "Give up after this many seconds without a message.",
            minimum=0.1,
            maximum=86400.0,
        ),
        Setting("record", "", "A new folder to record the run into, as an MCAP bag."),
        Setting("result_file", "", "Write the scores here, for `lookahead run`, instead of printing them."),
    ),
}
