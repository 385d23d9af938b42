"""A configured estimator and its connections: messages in, through the filter's thread, and results out."""

import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack
from functools import partial
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from std_srvs.srv import Empty

from lookahead.errors import LookaheadError
from lookahead.estimator.estimator import Estimator
from lookahead.ros.coprocessor.client import CoprocessorClient
from lookahead.ros.direct import Waiter
from lookahead.ros.estimator.amcl_outputs import NAV2_MISSING, SetInitialPose
from lookahead.ros.estimator.arrivals import Arrivals
from lookahead.ros.estimator.bond import BOND_MISSING, Bond
from lookahead.ros.estimator.feeds import Feeds
from lookahead.ros.estimator.filter_thread import FilterThread, Job, Source
from lookahead.ros.estimator.outputs import Outputs
from lookahead.ros.estimator.ticker import Ticker
from lookahead.ros.messages import ERROR, WARN, Health, now
from lookahead.settings.schema import Settings

_ERROR_SHOWN_SECONDS = 10.0
_HEALTH_WAIT_SECONDS = 0.05
_STALE_SECONDS = 2.5


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, LookaheadError) else repr(error)


class LiveEstimator:
    """The public methods are for the executor's thread. While active, they leave the estimator to its own."""

    def __init__(self, node: Any, settings: Settings) -> None:
        self._node, self._settings = node, settings
        self._thread: FilterThread | None = None
        self._group = MutuallyExclusiveCallbackGroup()  # the node's own never forgets a member
        self._while_active = ExitStack()
        self._changes: dict[str, Any] = {}
        self._activated = self._refreshed = 0.0
        self._health: list[Health] = []
        self._error, self._error_time = "", 0.0
        with ExitStack() as parts:  # taken down again if a later part fails
            self._waiter = Waiter(node.context)
            parts.callback(self._waiter.destroy)
            self._coprocessor = None
            if settings["backend"] == "coprocessor":
                self._coprocessor = CoprocessorClient(node, self._waiter, settings["coprocessor.timeout"])
                parts.callback(self._coprocessor.destroy)
            self._estimator = Estimator(settings, coprocessor=self._coprocessor)
            self._bond = None
            if settings["nav2"]:
                if not self._estimator.has_pose:
                    names = ", ".join(self._estimator.names)
                    raise LookaheadError(f"nav2 needs a state with x and y, and this one has {names}")
                for missing in filter(None, (NAV2_MISSING, BOND_MISSING)):
                    node.get_logger().warning(missing)
                if not BOND_MISSING:
                    self._bond = Bond(node, self._group)
                    parts.callback(self._bond.destroy)
            arrivals = Arrivals(self._estimator)
            self._feeds = Feeds(node, self._estimator, arrivals, self._publish_steps)
            parts.callback(self._feeds.destroy)
            self._estimator.compile()
            self._outputs = Outputs(node, self._estimator, arrivals, self._group)
            parts.callback(self._outputs.destroy)
            self._ticker = Ticker(node, self._outputs.publish_state)
            self._parts = parts.pop_all()

    def activate(self) -> None:
        self._activated = self._refreshed = time.monotonic()
        if self._bond is not None:
            self._while_active.enter_context(self._bond.kept())
        self._while_active.callback(self._feeds.stop_listening)
        self._ticker.start(self._settings["frequency"])
        self._thread = FilterThread(self._waiter, self._ticker, self._upkeep, self._report)
        self._while_active.callback(self._thread.stop)
        self._serve(Empty, "reset", lambda _: self._estimator.reset)
        self._serve(Empty, "reinitialize_global_localization", lambda _: self._estimator.relocalize)
        if self._settings["nav2"]:
            # AMCL skips scans until the robot has moved. We skip none, so the next one is that update.
            self._serve(Empty, "request_nomotion_update", lambda _: self._outputs.publish_state)
            if not NAV2_MISSING:
                self._serve(
                    SetInitialPose,
                    "set_initial_pose",
                    lambda asked: partial(self._feeds.set_pose, asked.pose),
                )

    def deactivate(self) -> None:
        self._while_active.close()
        self._thread = None

    def destroy(self) -> None:
        self.deactivate()
        self._parts.close()

    def change(self, changes: dict[str, Any]) -> Settings:
        """Apply live settings, or raise LookaheadError with the reason."""
        # With the earlier ones, which the filter's thread may not have got to.
        self._settings = self._estimator.check(self._changes | changes)
        self._changes |= changes
        self._run(partial(self._estimator.reconfigure, changes))
        if "frequency" in changes and self._thread is not None:
            self._run(partial(self._ticker.start, self._settings["frequency"]))
        return self._settings

    def health(self) -> list[Health]:
        """During a long step, it is the last known."""
        if self._thread is not None:
            wait([self._thread.submit(self._refresh_health)], _HEALTH_WAIT_SECONDS)
        health, moment = list(self._health), time.monotonic()
        if (age := moment - self._refreshed) > _STALE_SECONDS:
            health.append(("busy", WARN, f"in a long step: the other statuses are {age:.0f} s old", {}))
        if self._error and moment < self._error_time + _ERROR_SHOWN_SECONDS:
            health.append(("error", ERROR, self._error, {}))
        return health

    def _run(self, job: Callable[[], object]) -> None:
        if self._thread is None:
            job()
        else:
            self._thread.submit(job)

    def _serve(self, kind: Any, name: str, job_for: Callable[[Any], Job]) -> None:
        def answer(request: Any, response: Any) -> Any:
            self._run(job_for(request))
            return response

        service = self._node.create_service(kind, name, answer, callback_group=self._group)
        self._while_active.callback(self._node.destroy_service, service)

    # The rest runs in the filter's thread.

    def _upkeep(self) -> list[Source]:
        if self._coprocessor is not None:
            self._coprocessor.maintain()
            patience = self._settings["coprocessor.startup_timeout"]
            if not self._feeds.listening and self._coprocessor.worth_waiting_for(self._activated, patience):
                return []
        self._outputs.publish_lost()
        return self._feeds.maintain()

    def _publish_steps(self, steps: list[Any], arrived: float) -> None:
        self._outputs.publish_steps(steps, arrived)

    def _refresh_health(self) -> None:
        statuses = self._estimator.health(now(self._node))
        health: list[Health] = [(each.name, each.level, each.message, each.values) for each in statuses]
        if self._coprocessor is not None:
            health.append(("coprocessor", *self._coprocessor.status()))
        health += self._feeds.health() + self._outputs.health()
        self._health, self._refreshed = health, time.monotonic()

    def _report(self, error: Exception) -> None:
        self._error, self._error_time = describe(error), time.monotonic()
        self._node.get_logger().error(self._error, throttle_duration_sec=1.0)
