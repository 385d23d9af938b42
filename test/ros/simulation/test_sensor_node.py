import numpy as np
import pytest

from lookahead_pf.msg import Observation, State
from lookahead_pf.srv import NextObservation
from ros_network import FROM_THE_START


def test_the_stream_follows_the_gss_equations_with_the_set_noise(network):
    observations = network.listen(Observation, "observation", FROM_THE_START)
    truths = network.listen(State, "truth", FROM_THE_START)
    network.node("sensor", steps=900, rate=5000, **{"gss.transition_scale": 2, "gss.observation_scale": 0.5})
    for heard in (observations, truths):
        heard.first(lambda message: message.k == 900)
    x, z = (np.array([message.values[0] for message in heard.all()]) for heard in (truths, observations))
    moved = x[:-1] / 2 + 25 * x[:-1] / (1 + x[:-1] ** 2) + 8 * np.cos(1.2 * np.arange(2, 901))
    assert np.std(x[1:] - moved) == pytest.approx(2, rel=0.1)
    assert 0.24 < np.abs(z - x**2 / 20).max() <= 0.25


def test_the_service_repeats_its_answers_and_says_when_there_are_none(network):
    network.node("sensor", source="service", steps=5, model="tag")
    replies = [
        network.call(NextObservation, "next_observation", NextObservation.Request(k=k))
        for k in (3, 5, 3, 0, 6)
    ]
    assert [reply.status for reply in replies] == [0, 0, 0, replies[0].REFUSED, replies[0].FINISHED]
    assert replies[0].observation == replies[2].observation != replies[1].observation
    assert len(replies[0].observation.values) == 3
