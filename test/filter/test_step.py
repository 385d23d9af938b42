"""The kernel against the step in numpy, sample for sample."""

import numpy as np
import pytest
import scipy.stats as st

from lookahead import Model, Motion, Normal, ParticleFilter, Sensor, Uniform
from lookahead.backends import Pointwise, VarSum
from lookahead.filter.kernel import _RESAMPLING
from lookahead.filter.step import step

READINGS = [0.4, -0.2, 0.9, 1.3, 50.0, 0.8, 0.1, -0.6]  # bounded noise cannot explain the fifth
NOISES = {"normal": (Normal(0, 2), st.norm(0, 2)), "uniform": (Uniform(-1.5, 1.5), st.uniform(-1.5, 3))}


def split_mix(word):
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        word %= 2**64
        word = (word ^ word >> shift) * factor
    return word


def next_offset(pf):
    key = split_mix(pf.snapshot().particles.key + ~_RESAMPLING * 0x9E3779B97F4A7C15)
    return 1 - ((split_mix(key) >> 12) + 0.5) / 2**52


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("below", [0.0, 0.7, 1.0])
@pytest.mark.parametrize("family", NOISES)
@pytest.mark.parametrize(
    ("backend", "share"), [(None, 0.0), (Pointwise(), 0.0), (Pointwise(), 0.2), (VarSum(), 0.2)]
)
def test_the_kernel_computes_the_step(backend, share, family, below, threads, monkeypatch):
    monkeypatch.setattr("lookahead.filter.stepper._WORTH_A_THREAD", -1.0)
    noise, exact = NOISES[family]
    # The second component keeps the kernel's draw of the noise, so that both can use the same.
    model = Model(
        {"x": Normal(0, 1), "drawn": Normal(0, 1)},
        Motion(lambda x, v, step: [0.8 * x[0] + v[0], v[0]], [Normal(0, 1)]),
        {"z": Sensor(lambda x, n, step: [x[0] + n[0]], [noise])},
    )
    options = {"resample_below": below, "uniform_share": share, "threads": threads}
    pf = ParticleFilter(model, 601, backend, "transition", seed=4, **options)
    x, log_w = pf.states, np.log(pf.weights)
    ahead = st.norm(0, (1 + exact.var()) ** 0.5) if backend == VarSum() else exact
    for z in READINGS:
        offset, estimate = next_offset(pf), pf.step([z])
        drawn = pf.states[:, 1]
        x, log_w, log_fit = step(
            x,
            log_w,
            lambda x, z=z: ahead.pdf(z - 0.8 * x[:, 0]) if backend else np.ones(len(x)),
            lambda x, v=drawn: (np.column_stack([0.8 * x[:, 0] + v, v]), np.zeros(len(x))),
            lambda x, z=z: exact.logpdf(z - x[:, 0]),
            offset,
            share,
            below,
        )
        assert pf.states == pytest.approx(x, abs=1e-12)
        assert pf.weights == pytest.approx(np.exp(log_w), rel=1e-7, abs=1e-15)
        assert estimate.log_fit == pytest.approx(log_fit, abs=1e-7)
    assert pf.resets == (family == "uniform")
