"""An estimator whose sensor or coprocessor dies, freezes, restarts or talks nonsense."""

import math
import signal
import time

import pytest
import rclpy

from lookahead import ParticleFilter
from lookahead.backends import UxHw
from lookahead.models.gss import gss
from lookahead.ros.coprocessor.program_message import from_message
from lookahead_pf.msg import Observation
from lookahead_pf.srv import EvaluateBatch, LoadProgram, NextObservation
from ros_network import FROM_THE_START, observation, until

ESTIMATOR = {
    "backend": "coprocessor",
    "particles": 100,
    "random_seed": 5,
    "recovery": False,
    "max_delay": 600.0,
}
PATIENT = {"coprocessor.startup_timeout": 120.0}


def assert_undisturbed(estimates, readings, seed=5, size=8):
    """Each reading was used once, in order, and with the right densities: a filter with no ROS agrees."""
    alone = ParticleFilter(gss(), particles=100, backend=UxHw(size), seed=seed)
    assert [estimate.k for estimate in estimates] == list(range(1, len(estimates) + 1))
    expected = [alone.step([z]).mean[0] for z in readings[: len(estimates)]]
    assert [estimate.mean[0] for estimate in estimates] == pytest.approx(expected, abs=1e-9)


class Feed:
    """Publishes a simulated GSS track one reading at a time."""

    def __init__(self, network):
        self.estimates, self._sensor = network.estimates(), network.publisher(Observation, "observation")
        self.readings, self._x = [], 0.1

    def step(self):
        k, x = len(self.readings) + 1, self._x
        self._x = x / 2 + 25 * x / (1 + x * x) + 8 * math.cos(1.2 * k) + 2 * math.sin(k * k)
        self.readings.append(self._x**2 / 20)
        self._sensor.publish(observation(k, self.readings[-1]))
        return self.estimates.first(start=k - 1)

    def until_more(self, total):
        """Steps until that total has risen by three."""
        before = getattr(self.step(), total)
        until(lambda: getattr(self.step(), total) >= before + 3, total)


def test_the_estimator_falls_back_from_a_killed_or_frozen_coprocessor_and_returns(network):
    device = network.process("coprocessor")
    network.node("estimator", **ESTIMATOR, **PATIENT)
    feed = Feed(network)
    feed.until_more("coprocessor_steps")

    device.kill()
    feed.until_more("fallback_steps")
    assert "computing in process" in network.health("coprocessor")["coprocessor"].message
    device = network.process("coprocessor")
    feed.until_more("coprocessor_steps")

    device.send_signal(signal.SIGSTOP)
    feed.until_more("fallback_steps")
    device.send_signal(signal.SIGCONT)  # it now answers a request that has been given up
    feed.until_more("coprocessor_steps")
    assert network.health("coprocessor")["coprocessor"].message == "in use"
    assert_undisturbed(feed.estimates.all(), feed.readings)


def test_services_and_diagnostics_answer_while_the_filter_waits_for_the_device(network):
    network.node("coprocessor", real_timing=True)
    network.node("estimator", **ESTIMATOR | PATIENT | {"particles": 100_000})
    estimates = network.estimates()
    network.publisher(Observation, "observation").publish(observation(1, 4.2))
    network.health("busy")
    assert network.set("history_length", 2.0).successful
    assert not estimates.all()
    assert network.transition("deactivate")
    assert estimates.first().fallback_steps == 1


def test_late_and_senseless_replies_of_a_coprocessor_reach_no_estimate(network):
    faults = ["late", "short", "nan", "negative", "refused", "forgotten"]

    def load(request, response):
        response.key = from_message(request.program).key
        return response

    def evaluate(request, response):
        fault, count = faults.pop(0) if faults else "forgotten", len(request.states)
        time.sleep(0.5 if fault == "late" else 0)
        value = {"nan": math.nan, "negative": -1.0}.get(fault, 1.0)
        response.densities = [value] * (count - (fault == "short"))
        response.status = {"refused": response.REFUSED, "forgotten": response.UNKNOWN_PROGRAM}.get(fault, 0)
        return response

    faulty = rclpy.create_node("faulty", context=network.probe.context, enable_rosout=False)
    faulty.create_service(LoadProgram, "load_program", load)
    faulty.create_service(EvaluateBatch, "evaluate_batch", evaluate)
    network.spin(faulty)
    network.node("estimator", **ESTIMATOR, **PATIENT, **{"coprocessor.timeout": 0.2})
    feed = Feed(network)
    until(lambda: feed.step() and not faults)
    assert feed.step().coprocessor_steps == 0
    assert_undisturbed(feed.estimates.all(), feed.readings)


def test_two_estimators_share_a_sensor_and_a_coprocessor(network):
    network.node("coprocessor")
    heard = network.listen(Observation, "observation", FROM_THE_START)
    runs = {"one": (5, 8), "other": (6, 16)}
    for name, (seed, size) in runs.items():
        settings = (
            ESTIMATOR | PATIENT | {"random_seed": seed, "uxhw.size": size, "coprocessor.timeout": 120.0}
        )
        network.node(
            "estimator", name=name, remap={"estimate": f"{name}/estimate"}, source="service", **settings
        )
    network.health("device", lambda status: status.count("programs") == 2)
    network.node("sensor", source="service", steps=150, random_seed=2)
    for name, (seed, size) in runs.items():
        estimates = network.estimates(f"{name}/estimate")
        last = estimates.first(lambda estimate: estimate.k == 150)
        assert (last.coprocessor_steps, last.fallback_steps) == (150, 0)
        heard.first(lambda message: message.k == 150)
        assert_undisturbed(estimates.all(), [message.values[0] for message in heard.all()], seed, size)


def test_a_frozen_killed_and_restarted_sensor_loses_and_repeats_nothing(network):
    source = {"source": "service", "steps": 100_000, "random_seed": 2}
    heard, estimates = network.listen(Observation, "observation", FROM_THE_START), network.estimates()
    sensor = network.process("sensor", **source)
    network.node("estimator", **ESTIMATOR | {"backend": "uxhw", "source": "service"})

    def goes_on():
        k = estimates.next().k
        return estimates.first(lambda estimate: estimate.k >= k + 10)

    goes_on()
    sensor.send_signal(signal.SIGSTOP)
    network.health("next_observation", lambda status: "does not answer" in status.message)
    sensor.send_signal(signal.SIGCONT)
    goes_on()
    sensor.kill()
    network.health("next_observation", lambda status: "does not answer" in status.message)
    network.process("sensor", **source)
    last = goes_on()
    assert network.transition("deactivate")
    heard.first(lambda message: message.k == last.k)
    readings = {message.k: message.values[0] for message in heard.all()}
    assert_undisturbed(estimates.all()[: last.k], [readings[k] for k in range(1, last.k + 1)])


def test_a_sensor_that_answers_late_or_with_another_step_is_asked_again(network):
    readings, faults = [4.2, 0.3, 9.0], {1: "late", 2: "another step", 3: "refused"}

    def serve(request, response):
        fault = faults.pop(request.k, None)
        time.sleep(1.3 if fault == "late" else 0)
        if request.k > len(readings):
            response.status = response.FINISHED
        elif fault == "refused":
            response.status = response.REFUSED
        else:
            k = request.k - (fault == "another step")
            response.observation = observation(k, readings[k - 1])
        return response

    faulty = rclpy.create_node("faulty", context=network.probe.context, enable_rosout=False)
    faulty.create_service(NextObservation, "next_observation", serve)
    network.spin(faulty)
    network.node("estimator", **ESTIMATOR | {"backend": "uxhw", "source": "service"})
    estimates = network.estimates()
    assert estimates.first(lambda estimate: estimate.k == 3).dropped == 0
    assert_undisturbed(estimates.all(), readings)
