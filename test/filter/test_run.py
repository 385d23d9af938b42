import io
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lookahead import LookaheadError, Model, Motion, Normal, ParticleFilter, Sensor, Uniform, progress
from lookahead.models.beacons import beacons
from lookahead.models.gss import gss
from lookahead.models.tag import tag

STEERED = Model(
    {"x": Normal(0, 1)},
    Motion(lambda x, v, step: [x[0] + step.control[0] * step.dt + np.cos(step.k) + v[0]], [Normal(0, 1)], 1),
    {"z": Sensor(lambda x, n, step: [x[0] + n[0], x[0] * step.context[0] + n[1]], [Normal(0, 1)] * 2, 1)},
)


def test_a_run_gives_the_kalman_filters_track(linear):
    observations, means, covariance, evidence = linear.run(30)
    track = ParticleFilter(linear.model, 20_000, seed=1).run(observations)
    assert track.means == pytest.approx(means, abs=0.04)
    assert track.covariances[-1] == pytest.approx(covariance, abs=0.01)
    assert track.log_evidence == pytest.approx(evidence, abs=0.2) == track.log_fits.sum()


@settings(max_examples=20)
@given(
    st.lists(st.lists(st.none() | st.floats(-3, 3), min_size=2, max_size=2), max_size=8),
    st.sampled_from([1, 2]),
)
def test_a_run_is_its_steps_whatever_is_missing(rows, threads):
    whole, single = (ParticleFilter(STEERED, 200, None, seed=3, threads=threads) for _ in range(2))
    dt, controls = np.arange(len(rows)) / 2, np.linspace(0, 1, len(rows))
    for pf in (whole, single):
        pf.predict(control=[0])
    track = whole.run(rows, dt=dt, controls=controls, contexts=[2.0])
    steps = [single.step(z, None, *each, [2.0]) for z, *each in zip(rows, dt, controls[:, None], strict=True)]
    assert track.means.tolist() == [each.mean.tolist() for each in steps]
    assert track.ess.tolist() == [each.ess for each in steps]
    assert (whole.k, track.log_evidence) == (single.k, single.log_evidence)


def test_frames_and_masks_mark_gaps_as_nan_does():
    pandas = pytest.importorskip("pandas")
    plain = np.array([[1.0, np.nan], [np.nan, np.nan], [2.0, 3.0]])
    masked = np.ma.masked_equal(np.nan_to_num(plain, nan=-9999).astype(int), -9999)
    forms = plain, masked, list(masked), pandas.DataFrame(plain), pandas.DataFrame(plain).astype("Int64")
    means = [ParticleFilter(STEERED, 100, None, seed=1).run(z, controls=0, contexts=1).means for z in forms]
    assert all(np.array_equal(each, means[0]) for each in means)
    with pytest.raises(LookaheadError, match="its columns are time, z"):
        ParticleFilter(gss(), backend=None).run(pandas.DataFrame({"time": [0], "z": [1]}))


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"observations": [[1, 2, 3]]}, r"shape \(T, 2\)"),
        ({"observations": [[1, 2], [np.inf, 2]]}, "row 1"),
        ({"observations": [["a", "b"]]}, "must hold numbers"),
        ({"controls": [1, 2, 3]}, r"controls must have the shape \(2, 1\)"),
        ({"controls": ()}, "controls must have"),
        ({"contexts": [1, np.nan]}, "contexts must be finite"),
        ({"dt": [1, -1]}, "dt must not be negative"),
    ],
)
def test_a_refused_run_changes_nothing(changes, says):
    pf = ParticleFilter(STEERED, 100, None, seed=1)
    before = pf.states
    with pytest.raises(LookaheadError, match=says):
        pf.run(**{"observations": [[1, 2], [3, 4]], "controls": 0, "contexts": 1, **changes})
    assert pf.k == 0 and np.array_equal(pf.states, before)


def test_resets_show_in_the_track_and_the_filter(scalar_model):
    pf = ParticleFilter(scalar_model(lambda x, n, step: [x[0] + n[0]], [Uniform(-1, 1)]), 100, None, seed=1)
    track = pf.run([0, 1000, 0])
    assert (np.isinf(track.log_fits).tolist(), pf.resets) == ([False, True, False], 1)


def test_long_work_shows_a_bar_on_a_terminal_and_an_interruption_undoes_it(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            super().write(text)
            if "%" in text:
                raise KeyboardInterrupt

    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    pf = ParticleFilter(gss(), 100, None, seed=1)
    before = pf.states
    with pytest.raises(KeyboardInterrupt):
        pf.run([1.0, 2.0])
    assert "filtering [" in terminal.getvalue() and "50%" in terminal.getvalue()
    assert pf.k == 0 and np.array_equal(pf.states, before)


@pytest.mark.parametrize(("model", "z"), [(gss(), [2.0]), (tag(), [70.0, 70.0, 70.0])])
def test_a_pickled_filter_goes_on_exactly_as_the_original(model, z):
    pf = ParticleFilter(model, 100, seed=1, resampling="stratified")
    pf.step(z)
    copy = pickle.loads(pickle.dumps(pf))
    assert copy.step(z).mean.tolist() == pf.step(z).mean.tolist()
    assert (copy.k, copy.log_evidence, copy.method()) == (2, pf.log_evidence, pf.method())


def test_a_pickled_model_keeps_the_constants_that_it_was_built_with(scalar_model):
    gain = [2.0]
    model = scalar_model(lambda x, n, step: [gain[0] * x[0] + n[0]], [Normal(0, 1e-9)])
    gain[0] = 5.0
    assert pickle.loads(pickle.dumps(model)).observe([[1.0]], np.random.default_rng(0)) == pytest.approx(2)
    assert pickle.loads(pickle.dumps(beacons())).kernel_source() == beacons().kernel_source()


def test_a_filter_made_of_lambdas_runs_in_another_process():
    pf, given = ParticleFilter(STEERED, 100, None, seed=1), {"controls": 1, "contexts": 2}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(pf.run, [[1.0, 2.0]], **given).result()
    assert there.means.tolist() == pf.run([[1.0, 2.0]], **given).means.tolist()
