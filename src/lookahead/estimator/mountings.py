"""Where the sensors are on the robot: the tree of static transforms, as on /tf_static (REP 105)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lookahead.models.events import FARTHEST, Dropped, checked
from lookahead.models.planar import rotation_of

MAX_FRAMES = 4096
MAX_FRAME_LENGTH = 256

Matrix = NDArray[np.float64]


class Mountings:
    """As in tf2, a frame has one parent, and a later transform of a frame replaces the earlier."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Matrix]] = {}
        self._answers: dict[tuple[str, str], Matrix | None] = {}

    def add(self, message: Any) -> None:
        """Take in a TFMessage. Its good transforms are kept even if `Dropped` is raised for a bad one."""
        faults = []
        for stamped in message.transforms:
            try:
                self._link(stamped)
            except Dropped as dropped:
                faults.append(dropped)
        if faults:
            raise faults[0]

    def between(self, base_frame: str, sensor_frame: str) -> Matrix | None:
        """The sensor's pose (4, 4) in the base's frame, read-only. None if no chain joins the two."""
        frames = base_frame.lstrip("/"), sensor_frame.lstrip("/")
        if frames not in self._answers:
            if len(self._answers) >= MAX_FRAMES:
                self._answers.clear()
            self._answers[frames] = self._chain(*frames)
        return self._answers[frames]

    def _link(self, stamped: Any) -> None:
        parent, child = stamped.header.frame_id.lstrip("/"), stamped.child_frame_id.lstrip("/")
        if parent == child or not all(0 < len(frame) <= MAX_FRAME_LENGTH for frame in (parent, child)):
            raise Dropped("wrong frame", f"a transform cannot lead from {parent[:80]!r} to {child[:80]!r}")
        if child not in self._parents and len(self._parents) >= MAX_FRAMES:
            raise Dropped("too large", f"there are more than {MAX_FRAMES} static frames")
        self._parents[child] = parent, _matrix(stamped.transform, f"the transform {parent} -> {child}")
        self._answers.clear()

    def _chain(self, base_frame: str, sensor_frame: str) -> Matrix | None:
        base_in = self._in_ancestors(base_frame)
        for ancestor, sensor in self._in_ancestors(sensor_frame).items():
            if ancestor in base_in:
                pose: Matrix = np.linalg.solve(base_in[ancestor], sensor).astype(np.float64)
                pose.flags.writeable = False
                return pose
        return None

    def _in_ancestors(self, frame: str) -> dict[str, Matrix]:
        """The frame's pose in itself and in each frame above it, nearest first, until a cycle closes."""
        poses: dict[str, Matrix] = {frame: np.eye(4)}
        while frame in self._parents and self._parents[frame][0] not in poses:
            parent, link = self._parents[frame]
            poses[parent] = link @ poses[frame]
            frame = parent
        return poses


def _matrix(transform: Any, what: str) -> Matrix:
    shift, turn = transform.translation, transform.rotation
    numbers = checked((shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w), what, 7, FARTHEST)
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation_of(turn), numbers[:3]
    return matrix
