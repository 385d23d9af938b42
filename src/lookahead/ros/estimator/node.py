"""The estimator as a lifecycle node: its states, parameters and diagnostics."""

import gc
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from rclpy.lifecycle import TransitionCallbackReturn

from lookahead.estimator.setup.declarations import ESTIMATOR
from lookahead.ros.estimator.live import LiveEstimator, describe
from lookahead.ros.estimator.simulated_clock import NodeWithLazyClock
from lookahead.ros.messages import ERROR, OK, STEADY, WARN, diagnostics
from lookahead.ros.parameters import NODE_OPTIONS, declare_settings

_QUIET_REPORTS = 20  # while the other nodes are starting too, silence is not worth a line in the log


class EstimatorNode(NodeWithLazyClock):
    def __init__(self, **options: Any) -> None:
        super().__init__("estimator", **NODE_OPTIONS, **options)
        self._live: LiveEstimator | None = None
        self._active = False
        self._failure = ""
        self._reports = 0
        self._levels: dict[str, int] = {}
        self._settings = declare_settings(self, ESTIMATOR, self._change)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._change_state = self._service_change_state.callback
        self._service_change_state.callback = self._on_change_state
        if self._settings["autostart"]:
            self._live = LiveEstimator(self, self._settings)  # here, a failure reaches whoever started us
            self.trigger_configure()
            self.trigger_activate()
        self.create_timer(1.0, self._report, clock=STEADY)

    def on_configure(self, _state: Any) -> Any:
        try:
            self._live = self._live or LiveEstimator(self, self._settings)
        except Exception as error:  # rclpy would swallow it without a word
            self._failure = describe(error)
            self.get_logger().error(self._failure)
            return TransitionCallbackReturn.FAILURE
        self._failure = ""
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _state: Any) -> Any:
        if self._live is not None:
            self._live.activate()
        self._active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _state: Any) -> Any:
        if self._live is not None:
            self._live.deactivate()
        self._active = False
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _state: Any) -> Any:
        if self._live is not None:
            self._live.destroy()
        self._live, self._active = None, False
        gc.collect()  # the particles are held by cycles, and would stay for a long time
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def destroy_node(self) -> None:
        self.on_cleanup(None)
        super().destroy_node()

    def _on_change_state(self, request: Any, response: Any) -> Any:
        """Nav2's manager begins with `configure`, and gives up unless that ends in the inactive state."""
        asked = request.transition
        configures = (
            asked.label == "configure" if asked.label else asked.id == Transition.TRANSITION_CONFIGURE
        )
        if configures and self._active and self._settings["nav2"] and self._settings["autostart"]:
            response.success = self.trigger_deactivate() == TransitionCallbackReturn.SUCCESS
            return response
        # rclpy raises for a transition that this state lacks, which would end the node.
        offered = [(number, label) for number, label, *_ in self._state_machine.available_transitions]
        if not any(asked.label == label if asked.label else asked.id == number for number, label in offered):
            response.success = False
            return response
        return self._change_state(request, response)

    def _change(self, changes: dict[str, Any]) -> None:
        # With no filter yet, any setting may change: the next configure reads it.
        self._settings = self._settings.updated(changes) if self._live is None else self._live.change(changes)

    def _report(self) -> None:
        if self._live is not None and self._active:
            statuses = self._live.health()
        elif self._failure:
            statuses = [("lifecycle", ERROR, self._failure, {})]
        else:
            statuses = [("lifecycle", WARN, "unconfigured" if self._live is None else "inactive", {})]
        self._diagnostics.publish(diagnostics(self, statuses))
        self._reports += 1
        for name, level, text, _ in statuses:
            if level == ERROR or self._reports > _QUIET_REPORTS:
                if level > self._levels.get(name, OK):
                    self.get_logger().warning(f"{name}: {text}")
                self._levels[name] = level
