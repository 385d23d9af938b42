"""Exact filters and smoothers, which share no code with ours: Kalman's, and one on a grid."""

import numpy as np
from scipy import stats


def simulated(model, steps, seed=0):
    rng, states, readings = np.random.default_rng(seed), [], []
    x = model.sample_prior(1, rng)
    for k in range(1, steps + 1):
        x = model.move(x, rng, k=k)
        states.append(x[0])
        readings.append(model.observe(x, rng, k=k)[0])
    return np.array(states), np.array(readings)


def kalman(mean, covariance, advance, push, sense, noise, readings):
    """Filtered and smoothed pairs of means and covariances, and the log-evidence. NaN is missing."""
    filtered, ahead, evidence = [], [], 0.0
    for z in readings:
        mean, covariance = advance @ mean, advance @ covariance @ advance.T + push
        ahead.append((mean, covariance))
        if (seen := ~np.isnan(z)).any():
            rows = sense[seen]
            spread = rows @ covariance @ rows.T + noise[np.ix_(seen, seen)]
            evidence += stats.multivariate_normal.logpdf(z[seen], rows @ mean, spread)
            gain = np.linalg.solve(spread, rows @ covariance).T
            mean, covariance = mean + gain @ (z[seen] - rows @ mean), covariance - gain @ spread @ gain.T
        filtered.append((mean, covariance))
    smoothed = [filtered[-1]]
    for (mean, covariance), (moved, widened) in zip(filtered[-2::-1], ahead[::-1], strict=False):
        gain, (later, narrowed) = (
            covariance @ advance.T @ np.linalg.pinv(widened, hermitian=True),
            smoothed[-1],
        )
        smoothed.append((mean + gain @ (later - moved), covariance + gain @ (narrowed - widened) @ gain.T))
    return *(tuple(map(np.array, zip(*each, strict=True))) for each in (filtered, smoothed[::-1])), evidence


def on_grid(grid, prior, transition, likelihoods):
    """Filtered and smoothed means, and the log-evidence. `transition(k)[i, j]` is from grid[i] to grid[j]."""
    belief, steps, evidence = prior / prior.sum(), [], 0.0
    for k, likelihood in enumerate(likelihoods, 1):
        moves = transition(k)
        moves = moves / (moves.sum(axis=1, keepdims=True) + 1e-300)
        ahead = belief @ moves
        evidence += np.log(ahead @ likelihood)
        belief = ahead * likelihood / (ahead @ likelihood)
        steps.append((moves, ahead, belief))
    smoothed = [belief]
    for (_, _, belief), (moves, ahead, _) in zip(steps[-2::-1], steps[::-1], strict=False):
        smoothed.append(belief * (moves @ (smoothed[-1] / (ahead + 1e-300))))
    return np.array([step[2] for step in steps]) @ grid, np.array(smoothed[::-1]) @ grid, evidence


def growth_on_grid(model, readings):
    grid = np.linspace(-40, 40, 801)
    bent = (grid / 2 + 25 * grid / (1 + grid**2))[:, None]
    [push], [noise] = model.motion.noise, model.sensors["z"].noise
    likelihoods = [noise.pdf(z - grid**2 / 20) for z in readings[:, 0]]
    return on_grid(
        grid, model.prior["x"].pdf(grid), lambda k: push.pdf(grid - bent - 8 * np.cos(1.2 * k)), likelihoods
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
