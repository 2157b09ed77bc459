"""The selection coefficients of clones, from their cells in a series of samples, under the Wright-Fisher model.

A clone's log abundance is a straight line in time, whose slope is its fitness, plus a random walk for drift. In a
population of N, a clone with the share p drifts by a variance of 1 / (N p) in a generation. The cells of a sample are
multinomial. N is unknown, so the slopes are averaged over it, each time by Laplace's approximation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, ndtr, softmax

from cnblocks._model.arrays import Array

# The strengths of drift that are tried: the number of generations in a mean interval between samples, divided by N.
# With the weakest, no sample could show it, and with the strongest, a clone would be lost within an interval.
_DRIFTS = np.geomspace(1e-6, 0.3, 16)
_PRIOR_SD = 10.0  # of a log abundance, and of its change over the series; it keeps both finite where a clone is absent
_MOST_STEPS, _SMALLEST_GAIN = 100, 1e-8  # of Newton's method; the gain is in nats
_N_BISECTIONS = 50


class _Fit(NamedTuple):
    """The posterior at one strength of drift."""

    paths: Array  # (clones, times): the likeliest log abundances
    mean: Array  # of each clone's slope against the reference
    deviation: Array
    log_evidence: float


def selection_coefficients(counts: Array, times: Array, reference: int, level: float, drift: float | None) -> Array:
    """Each clone's slope against the reference per unit of time, and both limits, as (3, clones).

    `counts` are (clones, times), and the times ascend. `drift` is 1 / N for a unit of time, if that is known.
    """
    span, interval = times[-1] - times[0], np.diff(times).mean()
    elapsed = (times - times[0]) / span
    drifts = _DRIFTS if drift is None else np.array([drift * interval])
    fits, paths = [], np.log(counts + 0.5)
    for each in drifts:
        fits.append(_fit(counts, elapsed, reference, each, paths))
        paths = fits[-1].paths

    # The prior is flat in the standard deviation of the drift, as Gelman 2006 advises for a variance of few groups.
    weights = softmax([fit.log_evidence for fit in fits] + np.log(drifts) / 2)
    means, deviations = np.array([fit.mean for fit in fits]), np.array([fit.deviation for fit in fits])
    tail = (1 - level) / 2
    found = np.array([_quantile(weights, means, deviations, share) for share in (0.5, tail, 1 - tail)])
    found[:, reference] = 0
    return found / span


def _fit(counts: Array, elapsed: Array, reference: int, drift: float, start: Array) -> _Fit:
    """The posterior of the slopes over the whole series. `elapsed` runs from 0 to 1."""
    from scipy.linalg import block_diag, cho_factor, cho_solve

    # Each clone's path is a Gaussian process: an intercept, a slope and the walk.
    walk = _variance_of_walk(counts, elapsed, drift)
    covariance = _PRIOR_SD**2 * (1 + np.outer(elapsed, elapsed)) + np.minimum(walk[:, :, None], walk[:, None])
    precision = np.linalg.inv(covariance)
    prior = block_diag(*precision)

    def log_posterior(paths: Array) -> float:
        return float((counts * log_softmax(paths, axis=0)).sum() - paths.ravel() @ prior @ paths.ravel() / 2)

    paths = start
    for _ in range(_MOST_STEPS):
        shares = softmax(paths, axis=0)
        gradient = (counts - counts.sum(axis=0) * shares).ravel() - prior @ paths.ravel()
        curvature = cho_factor(prior + _information(shares, counts.sum(axis=0)))
        step = cho_solve(curvature, gradient).reshape(paths.shape)
        if gradient @ step.ravel() < _SMALLEST_GAIN:
            break
        while log_posterior(paths + step) < log_posterior(paths):
            step /= 2
        paths = paths + step

    # Given its path, a clone's slope is normal, with a mean that is linear in the path.
    of_path = _PRIOR_SD**2 * precision @ elapsed
    given_path = _PRIOR_SD**2 * (1 - of_path @ elapsed)
    contrast = block_diag(*of_path)
    contrast = contrast - contrast[reference]
    variance = (contrast * cho_solve(curvature, contrast.T).T).sum(axis=1) + given_path + given_path[reference]
    log_volume = np.log(np.diag(curvature[0])).sum() + np.linalg.slogdet(covariance)[1].sum() / 2
    return _Fit(paths, contrast @ paths.ravel(), np.sqrt(variance), log_posterior(paths) - log_volume)


def _variance_of_walk(counts: Array, elapsed: Array, drift: float) -> Array:
    """The variance (clones, times) that drift has added to each log abundance since the first sample."""
    shares = (counts + 0.5) / (counts + 0.5).sum(axis=0)
    in_interval = np.sqrt(shares[:, 1:] * shares[:, :-1])
    steps = drift * np.diff(elapsed) / np.diff(elapsed).mean() / in_interval
    return np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])


def _information(shares: Array, n_cells: Array) -> Array:
    """The curvature of the multinomial log-likelihood, as a matrix over the flattened (clones, times)."""
    n_clones, n_times = shares.shape
    by_time = np.einsum("ct,cd->cdt", shares, np.eye(n_clones)) - shares[:, None] * shares
    return np.einsum("cdt,tu->ctdu", by_time * n_cells, np.eye(n_times)).reshape(shares.size, shares.size)


def _quantile(weights: Array, means: Array, deviations: Array, share: float) -> Array:
    """The quantile of each clone's mixture of normal distributions, which are (components, clones)."""
    reach = _PRIOR_SD * deviations
    low, high = (means - reach).min(axis=0), (means + reach).max(axis=0)
    for _ in range(_N_BISECTIONS):
        middle = (low + high) / 2
        is_below = weights @ ndtr((middle - means) / deviations) < share
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2
