import csv
from itertools import groupby

import numpy as np
import pytest
from scipy import integrate, stats

from lookahead.errors import LookaheadError
from lookahead.experiments.paper.system import FILTER_SETTING, Setting, drift, simulate
from lookahead.experiments.paper.truth import exact_filter, true_likelihood


def setting_of(words):
    return Setting(words[0], float(words[1]), words[2], float(words[3]))


@pytest.mark.parametrize(("name", "settings"), [("likelihood_headline.csv", 1), ("likelihood_108.csv", 108)])
def test_the_likelihood_matches_the_reference(shared, name, settings):
    _, *rows = csv.reader((shared / "reference" / name).read_text().splitlines())
    groups = [(setting_of(key), list(group)) for key, group in groupby(rows, lambda row: row[:4])]
    assert len(groups) == settings
    for setting, group in groups:
        x, k, z, expected = np.array([row[4:] for row in group], dtype=float).T
        np.testing.assert_allclose(true_likelihood(setting, x, k, z), expected, rtol=1e-8, atol=1e-10)


def test_the_likelihood_matches_the_closed_form_for_a_uniform_sensor():
    x, k, z = np.array([-7.0, 0.3, 12.0]), np.array([1, 2, 3]), np.array([0.02, 0.5, 0.1])
    low, high = np.sqrt(20 * np.maximum(z - 0.05, 0)), np.sqrt(20 * (z + 0.05))
    cdf = stats.norm(drift(x, k), 3).cdf
    expected = (cdf(high) - cdf(low) + cdf(-low) - cdf(-high)) / 0.1
    np.testing.assert_allclose(true_likelihood(FILTER_SETTING, x, k, z), expected, rtol=1e-10)


def test_the_exact_filter_matches_the_reference_track(shared):
    path = shared / "reference" / "tracks" / "gaussian_3_uniform_0.1.csv"
    track = np.genfromtxt(path, delimiter=",", names=True)
    expected = [track["posterior_mean"], track["posterior_std"], track["log_evidence"]]
    np.testing.assert_allclose(exact_filter(track["z"]), expected, rtol=0, atol=2e-4)


def test_the_first_evidence_is_the_likelihood_averaged_over_the_prior():
    x = np.linspace(-18, 18, 4001)
    likelihood = true_likelihood(FILTER_SETTING, x, np.ones_like(x), np.full_like(x, 4.2))
    expected = integrate.simpson(likelihood * stats.norm(0, 5**0.5).pdf(x), x=x)
    assert exact_filter(np.array([4.2])).log_evidence[0] == pytest.approx(np.log(expected))


def test_the_exact_filter_is_calibrated_on_simulated_tracks():
    states, observations = simulate(FILTER_SETTING, 1500, np.random.default_rng(1))
    posterior = exact_filter(observations)
    assert np.mean((states - posterior.mean) ** 2) == pytest.approx(np.mean(posterior.std**2), rel=0.25)


def test_an_impossible_observation_is_named():
    with pytest.raises(LookaheadError, match="observation 2"):
        exact_filter(np.array([1.0, -5.0]))
