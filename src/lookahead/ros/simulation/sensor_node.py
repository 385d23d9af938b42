"""A simulated sensor for any model. A model with several sensors gets one of each in turn."""

from typing import Any

import numpy as np
from rclpy.node import Node

from lookahead.errors import LookaheadError
from lookahead.estimator.setup.model_factory import build_model
from lookahead.estimator.setup.node_settings import OTHER_NODES
from lookahead.ros.messages import KEPT, doubles, now, stamp
from lookahead.ros.parameters import NODE_OPTIONS, declare_settings
from lookahead.ros.simulation.pacing import Metronome, audience_is_present
from lookahead.ros.simulation.robot import simulation_generator
from lookahead_pf.msg import Observation, State
from lookahead_pf.srv import NextObservation

_MOST_STEPS_A_REQUEST = 500  # a restarted sensor catches up in slices


class SensorNode(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("sensor", **NODE_OPTIONS, **options)
        settings = self._settings = declare_settings(self, OTHER_NODES["sensor"])
        self._model = build_model(settings)
        self._sensors = list(self._model.sensors)
        self._check_lengths()
        self._rng = simulation_generator(settings["random_seed"])
        self._state = self._model.sample_prior(1, self._rng)
        # Every reading is kept, so that asking again gives the same answer.
        widest = max(self._model.observation_size(sensor) for sensor in self._sensors)
        self._readings = np.empty((settings["steps"], widest))
        self._times = np.empty(settings["steps"])
        self._k = 0
        self._observations = self.create_publisher(Observation, "observation", KEPT)
        self._truth = self.create_publisher(State, "truth", KEPT)
        if settings["source"] == "service":
            self.create_service(NextObservation, "next_observation", self._serve)
        else:
            Metronome(self, settings["rate"], settings["steps"], self._may_start, self._advance)

    def _check_lengths(self) -> None:
        needs = [("control", self._model.motion.controls)]
        needs += [("context", sensor.context) for sensor in self._model.sensors.values() if sensor.context]
        for name, size in needs:
            if len(self._settings[name]) != size:
                raise LookaheadError(f"this model needs the sensor's `{name}` set to {size} numbers")

    def _may_start(self) -> bool:
        return audience_is_present(self, [self._observations, self._truth], self._settings["wait_for"])

    def _serve(self, request: Any, response: Any) -> Any:
        if request.k == 0:
            response.status, response.message = response.REFUSED, "k counts from 1"
        elif request.k > self._settings["steps"]:
            response.status = response.FINISHED
        else:
            if self._k or self._may_start():
                for k in range(self._k + 1, min(request.k, self._k + _MOST_STEPS_A_REQUEST) + 1):
                    self._advance(k)
            if request.k <= self._k:
                response.observation = self._observation(request.k)
            else:
                response.status = response.BUSY
        return response

    def _advance(self, k: int) -> None:
        sensor, context = self._sensor_of(k)
        step = {"k": k, "dt": self._settings["dt"], "control": self._settings["control"]}
        self._state = self._model.move(self._state, self._rng, **step)
        reading = self._model.observe(self._state, self._rng, sensor=sensor, context=context, **step)[0]
        self._readings[k - 1, : len(reading)] = reading
        self._times[k - 1] = now(self)
        self._k = k
        observation = self._observation(k)
        names = list(self._model.names)
        self._truth.publish(State(header=observation.header, k=k, names=names, values=doubles(self._state)))
        self._observations.publish(observation)

    def _sensor_of(self, k: int) -> tuple[str, tuple[float, ...]]:
        name = self._sensors[(k - 1) % len(self._sensors)]
        return name, self._settings["context"] if self._model.sensors[name].context else ()

    def _observation(self, k: int) -> Any:
        sensor, context = self._sensor_of(k)
        message = Observation(
            k=k,
            dt=self._settings["dt"],
            sensor=sensor,
            values=doubles(self._readings[k - 1, : self._model.observation_size(sensor)]),
            control=doubles(self._settings["control"]),
            context=doubles(context),
        )
        message.header.stamp = stamp(float(self._times[k - 1]))
        return message
