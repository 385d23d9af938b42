"""Every setting of an estimator, in the groups that the reference page shows."""

from lookahead.backends import BACKENDS
from lookahead.backends.uxhw.program import SIZES
from lookahead.errors import MAX_PARTICLES
from lookahead.estimator.setup.model_settings import MODEL_SETTINGS
from lookahead.estimator.setup.node_settings import ESTIMATOR_NODE
from lookahead.estimator.setup.user_code import settings_of_user_parts
from lookahead.filter.method import PROPOSALS
from lookahead.filter.resampling import SCHEMES
from lookahead.models.events import FARTHEST
from lookahead.models.motions import MOTIONS
from lookahead.models.motions.coasting import Coasting
from lookahead.models.sensors import SENSORS
from lookahead.settings.schema import Schema, Setting

MAX_HISTORY_SECONDS = 3600
_PARTS = (*MOTIONS, *SENSORS)

FILTER_SETTINGS = (
    Setting(
        "filter",
        "auto",
        "`bootstrap` has no lookahead, and takes no backend. `auxiliary` has one.",
        choices=("auto", "bootstrap", "auxiliary"),
    ),
    Setting(
        "backend",
        "auto",
        "How the lookahead likelihood is computed. `auto` chooses from the model.",
        choices=("auto", *BACKENDS, "coprocessor"),
    ),
    Setting(
        "proposal",
        "auto",
        "How a particle moves: blindly (`transition`), towards the measurement (`optimal`), or as a Gaussian "
        "(`kalman`).",
        choices=PROPOSALS,
    ),
    Setting("particles", 1000, "The particle count, while it does not adapt.", 1, MAX_PARTICLES, live=True),
    Setting(
        "min_particles",
        0,
        "If this or `max_particles` is set, the count adapts to the particles' spread. 0: `particles`.",
        0,
        MAX_PARTICLES,
        live=True,
    ),
    Setting(
        "max_particles", 0, "The most that the count adapts to. 0: `particles`.", 0, MAX_PARTICLES, live=True
    ),
    Setting(
        "particle_cell",
        0.25,
        "Side of the cells by which the adapting count measures spread, in the state's units.",
        1e-9,
        1e9,
        live=True,
    ),
    Setting(
        "resampling",
        "systematic",
        "The resampling scheme.",
        choices=tuple(SCHEMES),
    ),
    Setting(
        "resample_below",
        -1.0,
        "Resample when the ESS share is below this. 1: at every step. "
        "-1: 1 with the optimal proposal, else 0.5.",
        -1,
        1,
    ),
    Setting(
        "uniform_share",
        -1.0,
        "Uniform share of the first-stage weights, against false zeros. "
        "-1: 0.01 with quadrature and the optimal proposal, else 0.2.",
        -1,
        1,
    ),
    Setting("transition_share", 0.05, "Share of blind moves within the optimal proposal.", 0, 1),
    Setting(
        "regularise_every",
        8,
        "After this many measurements, spread the copies that resampling leaves, so that a robot's "
        "calibration can still be learnt. 0: never.",
        0,
        10**9,
        live=True,
    ),
    Setting("threads", 1, "Threads for large batches. Results do not depend on it.", 1, 256),
    Setting(
        "uxhw.size",
        8,
        "Atoms in a distribution, for `uxhw` and `coprocessor`.",
        choices=SIZES,
    ),
    Setting("monte_carlo.draws", 701, "Draws of the transition noise for each likelihood.", 1, 10**7),
    Setting(
        "monte_carlo.sampling",
        "fresh",
        "New draws for each particle, one set for all, or one stratified set.",
        choices=("fresh", "shared", "stratified"),
    ),
    Setting(
        "quadrature.nodes",
        4,
        "With `backend: quadrature`: nodes on each interval that the observation allows.",
        1,
        64,
    ),
    Setting("quadrature.cells", 32, "Likewise: cells along a noise direction.", 2, 4096),
)

TIME_SETTINGS = (
    Setting(
        "history_length",
        1.0,
        "A message up to this late is applied by rewinding, s. An older one is dropped.",
        0,
        MAX_HISTORY_SECONDS,
        live=True,
    ),
    Setting(
        "sensor_timeout",
        1.0,
        "An input with no message for this long is silent, s.",
        1e-3,
        1e6,
        live=True,
    ),
    Setting(
        "recovery",
        True,
        "Let a challenger, drawn from the measurements, replace a track that they have long disagreed with.",
        live=True,
    ),
    Setting(
        "still_measurements",
        40,
        "How many measurements of each input count in full while the robot stands still. Later ones repeat "
        "the same errors, so they move the estimate but no longer narrow it.",
        1,
        10**9,
        live=True,
    ),
    Setting("use_sim_time", False, "Take the node's time from /clock."),
)

POSE_SETTINGS = (
    Setting(
        "initial_pose",
        (),
        "[x, y, yaw] at the start. Empty: `beacons` searches for the robot, other models use their prior.",
        -FARTHEST,
        FARTHEST,
        live=True,
        lengths=(3,),
    ),
    Setting(
        "initial_pose_noise",
        (0.25, 0.25, 0.1),
        "Standard deviations of that pose, and of a pose set later without a covariance.",
        0,
        1e6,
        live=True,
        lengths=(3,),
    ),
    Setting("map_frame", "map", "The frame of the estimate, of beacons and of fixes."),
    Setting("odom_frame", "odom", "The frame of the odometry."),
    Setting("base_link_frame", "base_link", "The robot's frame."),
    Setting("publish_tf", True, "Publish `map_frame` -> `odom_frame` on /tf.", live=True),
    Setting(
        "frequency", 30.0, "Rate of `odometry/filtered` and of the transform, Hz. 0: none.", 0, 1e3, live=True
    ),
)

INPUT_SETTINGS = (
    Setting(
        "parts",
        (),
        "Sensors of your own: `file.py`, `file.py:Class` or `package.module:Class`. This runs code.",
        kind="strs",
        opens="code",
        brings=settings_of_user_parts,
    ),
    Setting("inputs.*.topic", "", "The topic. Empty: the input's own name."),
    Setting(
        "inputs.*.type",
        "",
        "The message type, such as `nav_msgs/msg/Odometry`. Empty: the usual one of its `use`.",
    ),
    Setting(
        "inputs.*.use",
        "",
        "The part that the messages are for: "
        f"{', '.join(part.use for part in _PARTS if part is not Coasting)}, "
        "or one of `parts`; `none` turns the input off. "
        "Empty: what their type is usually for.",
    ),
    Setting(
        "inputs.*.fields",
        (),
        "Paths to the values, such as `twist.linear.x` or `ranges[3]`. "
        "With `ranges[*]`, each item is a reading. Empty: those of a known type.",
        kind="strs",
    ),
    Setting("inputs.*.context", (), "Paths to the sensor's context, or to a range's variance.", kind="strs"),
    Setting("inputs.*.sensor", "", "The model's sensor that an observation is for, if it has several."),
    Setting(
        "inputs.*.beacon",
        "",
        "Path to the name of a beacon or landmark. Empty: that of a known type, or an item's index.",
    ),
    Setting("inputs.*.stamp", "", "Path to the time, or `arrival`. Empty: `header.stamp`, else the arrival."),
    Setting("inputs.*.frame", "", "The `frame_id` of a fix or of odometry, if not the usual one; or `any`."),
    Setting(
        "inputs.*.offset",
        (),
        "Where the sensor is mounted on the robot: [x, y], [x, y, z], [x, y, z, yaw] or "
        "[x, y, z, yaw, pitch, roll]. Empty: as /tf_static says.",
        -1e3,
        1e3,
        lengths=(2, 3, 4, 6),
    ),
    Setting(
        "inputs.*.child_frame", "", "The sensor's frame on /tf_static. Empty: the one that its messages name."
    ),
    Setting(
        "inputs.*.delay",
        0.0,
        "How long before its stamp a reading was really taken, s.",
        -MAX_HISTORY_SECONDS,
        MAX_HISTORY_SECONDS,
    ),
    Setting(
        "inputs.*.factor",
        (),
        "What turns its values into SI units: one number, or one for each value.",
        -1e12,
        1e12,
        kind="floats",
    ),
    Setting("inputs.*.file", "", "In a replayed folder: its CSV file. Empty: the one named after the input."),
    Setting(
        "inputs.*.columns",
        (),
        "In a CSV file: the columns of its values, if they are not the usual ones. `a+b` is a sum.",
        kind="strs",
    ),
    Setting(
        "inputs.*.noise",
        (),
        "This input's own noise settings: one number, or two for a pose or a landmark.",
        1e-6,
        1e6,
        live=True,
        lengths=(1, 2),
        is_noise=True,
    ),
    Setting("inputs.*.timeout", 0.0, "This input's own `sensor_timeout`, s. 0: that one.", 0, 1e6, live=True),
)

GROUPS = {
    "Model": MODEL_SETTINGS,
    "Filter": FILTER_SETTINGS,
    "Time and recovery": TIME_SETTINGS,
    "Pose and frames": POSE_SETTINGS,
    "Inputs": INPUT_SETTINGS,
    "Parts of a robot": tuple(dict.fromkeys(setting for part in _PARTS for setting in part.declares)),
    "Estimator node": ESTIMATOR_NODE,
}

ESTIMATOR = Schema(*(setting for group in GROUPS.values() for setting in group))
