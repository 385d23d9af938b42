"""The scorer: the only reader of the truth. It records a run, shows its progress and ends it."""

import json
import sys
import time
from pathlib import Path
from typing import Any

from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import LaserScan, Range

from lookahead.errors import LookaheadError
from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.ros.direct import DirectSubscription
from lookahead.ros.main import Finished
from lookahead.ros.messages import STEADY
from lookahead.ros.parameters import NODE_OPTIONS, declare_settings
from lookahead.ros.scenario.scores import Score, key_of, table
from lookahead.ros.transforms import TFMessage
from lookahead_pf.msg import Estimate, Observation, State

_ALL = QoSProfile(depth=5000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SOURCES = {"observation": Observation, "odom": Odometry, "ranges": Range, "truth": State}
_SOURCES |= {"map": OccupancyGrid, "scan": LaserScan} | ({"/tf_static": TFMessage} if TFMessage else {})
# An estimator that dropped the last measurement sends no estimate for it, so it also counts as done after
# a silence far longer than its steps take.
_QUIET_SECONDS = 10.0
_AFTERMATH_SECONDS = 0.3  # in which a revised estimate may still come


class ScorerNode(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("scorer", **NODE_OPTIONS, **options)
        self._settings = declare_settings(self, OTHER_NODES["scorer"])
        self._scores = {
            topic: Score(topic.rpartition("/")[0] or "estimator") for topic in self._settings["estimates"]
        }
        self._names: list[str] = []
        self._truth: dict[int, Any] = {}
        self._by_step, self._reached = False, 0
        self._truths: DirectSubscription | None = None
        self._recorder: Any = None
        self._last_heard = self._last_shown = self._started = time.monotonic()
        self.create_timer(0.1, self._check, clock=STEADY)

    def destroy_node(self) -> None:
        if self._recorder is not None:
            self._recorder.close()
        super().destroy_node()

    def _listen(self) -> None:
        """The source waits for this, so it does not start before every estimator is up."""
        if self._settings["record"]:
            from lookahead.ros.scenario.record import Recorder

            topics = {t: kind for t, kind in _SOURCES.items() if self.count_publishers(t)}
            topics |= dict.fromkeys(self._scores, Estimate)
            self._recorder = Recorder(self, Path(self._settings["record"]), topics, _ALL)
        # Read in bulk: through the executor, a fast run would outpace us.
        self._estimates = {topic: DirectSubscription(self, Estimate, topic, _ALL) for topic in self._scores}
        self._truths = DirectSubscription(self, State, "truth", _ALL)

    def _read(self, truths: DirectSubscription) -> None:
        for state, _ in truths.drain():
            if self._fits(state.names, state.values, self._names):
                self._names, self._by_step = state.names, state.k > 0
                self._truth[key_of(state, self._by_step)] = state.values
                self._reached = max(self._reached, state.k, len(self._truth))
        for topic, score in self._scores.items() if self._truth else ():  # the truth says how to pair them
            for estimate, _ in self._estimates[topic].drain():
                if self._fits(estimate.names, estimate.mean, score.last and score.last.names):
                    score.add(estimate, self._by_step)

    def _fits(self, names: list[str], values: Any, earlier_names: list[str] | None) -> bool:
        if len(values) != len(names) or names != (earlier_names or names):
            self.get_logger().warning("ignored a message with other components", throttle_duration_sec=5.0)
            return False
        self._last_heard = time.monotonic()
        return True

    def _check(self) -> None:
        missing = [topic for topic in ("truth", *self._scores) if not self.count_publishers(topic)]
        if self._truths is not None:
            self._read(self._truths)
        elif not missing:
            self._listen()
        silence = time.monotonic() - self._last_heard
        self._show_progress()
        done = all(self._is_done(score, silence) for score in self._scores.values())
        if done and self._reached >= self._settings["steps"]:
            if silence > _AFTERMATH_SECONDS:
                self._finish()
        elif silence > self._settings["timeout"]:
            cause = (
                f"nobody publishes {', '.join(missing)}" if missing else "the source or an estimator stalled"
            )
            raise LookaheadError(f"no message for {silence:.0f} s after {self._reached} steps: {cause}")

    def _is_done(self, score: Score, silence: float) -> bool:
        if score.last is None:
            return False
        return next(reversed(self._truth)) in score.rows or silence > _QUIET_SECONDS + 3 * score.last.latency

    def _show_progress(self) -> None:
        now, live = time.monotonic(), sys.stderr.isatty()
        if not live and now < self._last_shown + 5.0:
            return
        self._last_shown = now
        done, steps = min(len(score.rows) for score in self._scores.values()), self._settings["steps"]
        if self._truth:
            line = f"[{'#' * (30 * min(done, steps) // steps):<30}] step {done} of {steps}"
        else:
            line = f"starting the nodes (a model's first run compiles it): {now - self._started:.0f} s"
        print(f"\x1b[K{line}" if live else line, end="\r" if live else "\n", file=sys.stderr, flush=True)

    def _finish(self) -> None:
        if sys.stderr.isatty():
            print("\x1b[K", end="", file=sys.stderr, flush=True)
        summaries = [score.summary(self._names, self._truth) for score in self._scores.values()]
        if self._settings["result_file"]:
            Path(self._settings["result_file"]).write_text(json.dumps(summaries))
        else:
            print(table(summaries), flush=True)
        raise Finished
