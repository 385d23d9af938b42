import array
import math
import resource
import time

import numpy as np
import psutil
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lookahead import predictive_likelihood
from lookahead.backends import UxHw
from lookahead.backends.uxhw.program import MAX_OPERATIONS, program_of
from lookahead.model import view_of
from lookahead.models.gss import gss
from lookahead.ros.coprocessor.batch_limits import MAX_BATCH_NUMBERS
from lookahead.ros.coprocessor.client import CoprocessorClient
from lookahead.ros.coprocessor.program_message import to_message
from lookahead.ros.coprocessor.round_trip import measure_round_trip
from lookahead.ros.direct import Waiter
from lookahead.ros.messages import doubles
from lookahead_pf.srv import EvaluateBatch, LoadProgram
from ros_network import PATIENCE, until

REFUSED = LoadProgram.Response.REFUSED


def gss_program(size=8, scale=3.0):
    return program_of(view_of(gss(transition_scale=scale), None), size)


def load(network, message):
    def answer():
        reply = network.call(LoadProgram, "load_program", LoadProgram.Request(program=message))
        return reply.status != reply.BUSY and reply

    return until(answer)


def evaluate(network, key, states=(1.0,), inputs=(3.0, 1.0), observation=(4.2,)):
    numbers = {"states": states, "inputs": inputs, "observation": observation}
    request = EvaluateBatch.Request(key=key, **{name: doubles(each) for name, each in numbers.items()})
    return network.call(EvaluateBatch, "evaluate_batch", request)


def test_a_batch_gives_the_numbers_of_uxhw_and_the_devices_cost(network):
    network.node("coprocessor")
    states = np.linspace(-30, 30, 61)
    reply = evaluate(network, load(network, to_message(gss_program(16))).key, states)
    expected = predictive_likelihood(gss(), states[:, None], [4.2], UxHw(16), k=3)
    assert expected.max() > 0.05
    assert list(reply.densities) == expected.tolist()
    assert reply.device_seconds == pytest.approx(61 * 0.041)
    assert reply.device_joules == pytest.approx(61 * 0.041 * 0.099)


def test_real_timing_takes_the_devices_time_and_only_its_sizes(network):
    network.node("coprocessor", real_timing=True)
    assert "sizes 8 to 64" in load(network, to_message(gss_program(128))).message
    loaded = load(network, to_message(gss_program()))
    started = time.monotonic()
    assert len(evaluate(network, loaded.key, np.ones(30)).densities) == 30
    assert time.monotonic() - started >= 0.3
    assert loaded.seconds_per_state == 0.01
    assert "at most 60 s" in evaluate(network, loaded.key, np.ones(6001)).message


def test_the_longest_idle_program_makes_room(network):
    network.node("coprocessor", max_programs=2)
    busy, idle = (load(network, to_message(gss_program(scale=scale))).key for scale in (1.0, 2.0))
    evaluate(network, busy)
    new = load(network, to_message(gss_program())).key
    statuses = [evaluate(network, key).status for key in (busy, idle, new)]
    assert statuses == [0, EvaluateBatch.Response.UNKNOWN_PROGRAM, 0]


def test_the_client_slices_a_batch_past_the_limit(network):
    network.node("coprocessor")
    client, program = CoprocessorClient(network.probe, Waiter(network.probe.context), PATIENCE), gss_program()
    client.load(program)
    until(lambda: client.maintain() or client.ready)
    states = np.linspace(-30, 30, MAX_BATCH_NUMBERS + 5)[:, None]
    densities = client.evaluate(program, states, np.array([3.0, 1.0]), np.array([4.2]))
    assert np.array_equal(densities, predictive_likelihood(gss(), states, [4.2], UxHw(8), k=3))


def test_requests_past_a_limit_or_malformed_are_refused_under_caps_on_memory_and_time(network):
    device = psutil.Process(network.process("coprocessor").pid)
    key = load(network, to_message(gss_program())).key
    for limit, cap in (
        (resource.RLIMIT_DATA, device.memory_info().data + (256 << 20)),
        (resource.RLIMIT_CPU, int(sum(device.cpu_times()[:2])) + 5),
    ):
        device.rlimit(limit, (cap, cap))
    for batch, complaint in (
        ({"states": np.ones(MAX_BATCH_NUMBERS + 1)}, f"at most {MAX_BATCH_NUMBERS}"),
        ({"states": []}, "one or more rows"),
        ({"inputs": [1.0]}, "inputs must hold 2"),
        ({"observation": [math.nan]}, "finite"),
    ):
        reply = evaluate(network, key, **batch)
        assert (reply.status, len(reply.densities)) == (REFUSED, 0)
        assert complaint in reply.message
    for field, value, complaint in (
        ("operations", array.array("B", bytes(MAX_OPERATIONS + 1)), "number of operations"),
        ("size", 2**31, "power of two"),
        ("state_size", 2**32 - 1, "state_size"),
        ("input_size", 2**32 - 1, "input_size"),
    ):
        message = to_message(gss_program())
        setattr(message, field, value)
        assert complaint in load(network, message).message
    assert list(evaluate(network, key, [math.nan, math.inf]).densities) == [0.0, 0.0]


def test_a_damaged_program_is_refused_or_gives_densities(network):
    network.node("coprocessor")
    damage = st.one_of(
        st.tuples(st.just("operations"), st.integers(24, 255)),
        st.tuples(st.sampled_from(["operands", "outputs"]), st.sampled_from([-1, 999, 2**31 - 1])),
        st.tuples(st.sampled_from(["positions", "masses"]), st.floats()),
    )

    @settings(max_examples=40, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    @given(damage, st.integers(0, 999), st.booleans())
    def check(damage, place, cut):
        message = to_message(gss_program())
        values = getattr(message, damage[0])
        values[place % len(values)] = damage[1]
        del values[len(values) - cut :]
        reply = load(network, message)
        if reply.status == REFUSED:
            assert reply.message
        else:
            assert 0 <= evaluate(network, reply.key).densities[0] < math.inf

    check()


def test_the_round_trip_benchmark_goes_through_a_real_coprocessor():
    rows = measure_round_trip(repeats=3)
    assert [row["particles"] for row in rows] == [100, 1000, 10_000]
    assert all(0 < row["round_trip_us"] <= row["round_trip_p99_us"] for row in rows)
