"""The search on a map: from the scans in a window, to the rival places that explain them."""

import math
from collections.abc import Sequence

import numpy as np

from lookahead.angles import wrap
from lookahead.estimator.belief import Belief
from lookahead.estimator.trust.search import Seen
from lookahead.maps.locator import SAME_PLACE, SAME_YAW, Places
from lookahead.models.parts import MotionPart
from lookahead.models.planar import POSE_NAMES

_MATCH_NOISE = (0.03, 0.03, 0.01)


def find_places(motion: MotionPart, window: Sequence[Seen]) -> Places | None:
    """The last reading is a scan. The result's `first` is an index into the window."""
    indices = [index for index, seen in enumerate(window) if seen.part is window[-1].part]
    scans = [window[index] for index in indices]
    assert scans[-1].part.locator
    places = scans[-1].part.locator.places(
        [seen.reading.context for seen in scans],
        lambda earlier, later: motion.way(scans[earlier].motion, scans[later].motion),
    )
    return places._replace(first=indices[places.first]) if places else None


def is_same_place(belief: Belief, pose: np.ndarray) -> bool:
    x, y, yaw = belief.estimate.mode[[belief.model.names.index(name) for name in POSE_NAMES]] - pose
    return math.hypot(x, y) < SAME_PLACE / 2 and abs(wrap(yaw)) < SAME_YAW / 2


def states_at(belief: Belief, poses: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """Around each of the poses, by its weight. The rest of the state is as in the prior."""
    states, rng, reached = belief.draw_prior(), belief.generator(), np.cumsum(np.exp(log_weights))
    chosen = reached[:-1].searchsorted((np.arange(len(states)) + 0.5) / len(states) * reached[-1])
    belief.put_poses(states, rng.normal(poses[chosen], _MATCH_NOISE))
    return states
