"""With the setting `nav2`: the pose and the particles, under the names and types that AMCL gives them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from numpy.typing import NDArray

from lookahead.estimator.estimator import Estimator
from lookahead.estimator.outcome import Outcome, spatial_covariance
from lookahead.models.planar import POSE_NAMES, UNKNOWN_YAW_VARIANCE, set_pose
from lookahead.ros.messages import set_stamp

try:
    from nav2_msgs.msg import Particle, ParticleCloud
    from nav2_msgs.srv import SetInitialPose
except ImportError:
    Particle = ParticleCloud = SetInitialPose = None

NAV2_MISSING = (
    "nav2_msgs is not installed, so particle_cloud is a PointCloud2 and there is no set_initial_pose"
    if ParticleCloud is None
    else ""
)
MOST_PARTICLES = 2000  # each is four Python objects


class AmclPose:
    def __init__(self, estimator: Estimator, publish: Callable[[Any], None]) -> None:
        self._publish = publish
        self._indices = [estimator.names.index(name) for name in POSE_NAMES if name in estimator.names]
        self._message = PoseWithCovarianceStamped()
        self._message.header.frame_id = estimator.settings["map_frame"]

    def publish(self, step: Outcome, stamp: int) -> None:
        if step.lost:
            return
        message, indices = self._message, self._indices
        covariance = np.diag([0, 0, UNKNOWN_YAW_VARIANCE])
        covariance[: len(indices), : len(indices)] = step.estimate.covariance[np.ix_(indices, indices)]
        set_stamp(message.header.stamp, stamp)
        set_pose(message.pose.pose, *step.estimate.mode[indices])
        message.pose.covariance = spatial_covariance(covariance)
        self._publish(message)


class Nav2Cloud:
    """Makes a ParticleCloud as `messages.particle_cloud` makes its own, and anew only after a change."""

    def __init__(self) -> None:
        self._rows, self._particles = np.empty(0), list[Any]()

    def __call__(
        self, header: Any, names: tuple[str, ...], states: NDArray[np.float64], weights: NDArray[np.float64]
    ) -> Any:
        rows = np.c_[weights, states[:, [names.index(name) for name in POSE_NAMES if name in names]]]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) > MOST_PARTICLES:  # evenly, so that every rival place still shows
            kept = rows[np.linspace(0, len(rows) - 1, MOST_PARTICLES).astype(int)]
            kept[:, 0] /= kept[:, 0].sum() or 1.0
            rows = kept
        if not np.array_equal(rows, self._rows):
            self._rows, self._particles = rows, [_particle(*row) for row in rows.tolist()]
        return ParticleCloud(header=header, particles=self._particles)


def _particle(weight: float, *pose: float) -> Any:
    particle = Particle(weight=weight)
    set_pose(particle.pose, *pose)
    return particle
