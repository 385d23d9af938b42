import numpy as np
import pytest

from lookahead.experiments.bench.contender import Contender
from lookahead.experiments.bench.filters import Point, climb, installed_peers, time_to_target
from lookahead.experiments.bench.track import Track, load_track
from lookahead.experiments.paper.statistics import Crossing


def test_a_climb_stops_at_the_first_count_within_the_goal():
    track = Track("flat", np.zeros(5), np.zeros(5))
    falling = Contender("", "", lambda z, count, seed: lambda: z + count**-0.5, (1, 16, 256, 4096))
    points = climb(falling, track, goal=0.1, patience=1000)
    assert [point[:3] for point in points] == [(1, 20, 1), (16, 20, 0.25), (256, 20, 0.0625)]


def test_a_filter_that_never_gets_there_gets_a_lower_bound():
    curves = {
        ("lookahead", "good"): [Point(4, 20, 1.0, 5.0), Point(16, 20, 0.25, 20.0)],
        ("peer", "slow"): [Point(1000, 1, 2.0, 100.0)],
        ("peer", "Kalman"): [Point(0, 1, 9.0, 50.0)],
    }
    good, slow, kalman = time_to_target(curves, "").rows
    assert good["µs a step"] == Crossing(pytest.approx(10))
    assert (slow["particles"], slow["times our best"]) == ((1000, "or more"), (pytest.approx(10), "or more"))
    assert (kalman["closest measured"], kalman["times our best"]) == (9, None)


@pytest.mark.parametrize(
    ("library", "name", "count"),
    [
        ("particles", "bootstrap", 100_000),
        ("particles", "SQMC", 2**16),
        ("particles", "guided, our proposal for this model", 20_000),
        ("stonesoup", "bootstrap", 100_000),
    ],
)
def test_a_peer_is_given_the_same_model_as_the_exact_filter(library, name, count):
    pytest.importorskip(library)
    (peer,) = [each for each in installed_peers()[0] if (each.library, each.name) == (library, name)]
    track = load_track(None, steps=12)
    errors = peer.prepare(track.observations, count, 0)() - track.exact_means
    # The first observation of this track is a rare one, which few particles reach.
    assert np.sqrt(np.mean(errors[1:] ** 2)) < 0.2
