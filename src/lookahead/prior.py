"""A model's prior as users write it: noise, a known number, or a vector under the names of its components."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from lookahead.errors import MAX_STATE_SIZE, ModelError
from lookahead.noise import Discrete, Noise, Normal
from lookahead.vectors import MultivariateNormal, as_vector_or_noise

Prior = dict[tuple[str, ...], Noise | MultivariateNormal]


def checked_prior(prior: Any) -> Prior:
    keys = [key if isinstance(key, tuple) else (key,) for key in prior] if isinstance(prior, Mapping) else []
    names = [name for key in keys for name in key]
    if not 0 < len(set(names)) == len(names) <= MAX_STATE_SIZE or not all(isinstance(n, str) for n in names):
        raise ModelError(f"prior must map 1 to {MAX_STATE_SIZE} names to noise, as in {{'x': Normal(0, 1)}}")
    checked: Prior = {}
    for key, given in zip(keys, prior.values(), strict=True):
        checked[key] = noise = Discrete([given]) if isinstance(given, Real) else as_vector_or_noise(given)
        if len(key) != (size := 1 if isinstance(noise, Noise) else len(noise.mean)):
            raise ModelError(
                f"the prior of {', '.join(key)} has {size} components: name each, as in ('x', 'y')"
            )
    return checked


def marginals(prior: Prior) -> dict[str, Noise]:
    found: dict[str, Noise] = {}
    for key, noise in prior.items():
        if isinstance(noise, Noise):
            found[key[0]] = noise
            continue
        for name, mean, variance in zip(key, noise.mean, noise.covariance.diagonal(), strict=True):
            found[name] = Normal(mean, variance**0.5) if variance > 0 else Discrete([mean])
    return found
