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
# Their prior weights rise with this power. With equal weights, the intervals of short series held in under nine of ten.
_PRIOR_POWER = 1 / 3
_PRIOR_SD = 10.0  # of a log abundance, and of its change over the series; it keeps both finite where a clone is absent
_MOST_STEPS, _SMALLEST_GAIN = 100, 1e-8  # of Newton's method; the gain is in nats
_N_BISECTIONS = 50
_SLOPE = 1  # its place among a clone's terms


class _Fit(NamedTuple):
    """The posterior at one strength of drift."""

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
    fits = [_fit(counts, elapsed, reference, each) for each in drifts]

    weights = softmax([fit.log_evidence for fit in fits] + _PRIOR_POWER * np.log(drifts))
    means, deviations = np.array([fit.mean for fit in fits]), np.array([fit.deviation for fit in fits])
    tail = (1 - level) / 2
    found = np.array([_quantile(weights, means, deviations, share) for share in (0.5, tail, 1 - tail)])
    found[:, reference] = 0
    return found / span


def _fit(counts: Array, elapsed: Array, reference: int, drift: float) -> _Fit:
    """The posterior of the slopes over the whole series. `elapsed` runs from 0 to 1."""
    from scipy.linalg import cho_factor, cho_solve

    effects = _effects(counts, elapsed, drift)
    n_clones, _, n_terms = effects.shape

    def log_shares(terms: Array) -> Array:
        return log_softmax(np.einsum("ctk,ck->ct", effects, terms), axis=0)

    def log_posterior(terms: Array) -> float:
        return float((counts * log_shares(terms)).sum() - (terms**2).sum() / 2)

    terms = np.zeros((n_clones, n_terms))
    for _ in range(_MOST_STEPS):
        shares = np.exp(log_shares(terms))
        gradient = (np.einsum("ctk,ct->ck", effects, counts - counts.sum(axis=0) * shares) - terms).ravel()
        curvature = cho_factor(np.eye(terms.size) + _information(effects, shares, counts.sum(axis=0)))
        step = cho_solve(curvature, gradient).reshape(terms.shape)
        if gradient @ step.ravel() < _SMALLEST_GAIN:
            break
        while log_posterior(terms + step) < log_posterior(terms):
            step /= 2
        terms = terms + step

    slopes = _PRIOR_SD * np.eye(terms.size)[_SLOPE::n_terms]
    contrast = slopes - slopes[reference]
    variance = (contrast * cho_solve(curvature, contrast.T).T).sum(axis=1)
    variance[reference] = 1  # it has none, and its quantiles are not used
    log_evidence = log_posterior(terms) - np.log(np.diag(curvature[0])).sum()
    return _Fit(contrast @ terms.ravel(), np.sqrt(variance), log_evidence)


def _effects(counts: Array, elapsed: Array, drift: float) -> Array:
    """What each of a clone's terms adds to its log abundance, as (clones, times, terms).

    The terms are standard normal: an intercept, a slope, and the drift in each interval between two samples.
    """
    n_clones, n_times = counts.shape
    shares = (counts + 0.5) / (counts + 0.5).sum(axis=0)
    share_in_interval = np.sqrt(shares[:, 1:] * shares[:, :-1])
    variance = drift * np.diff(elapsed) / np.diff(elapsed).mean() / share_in_interval
    has_passed = np.tri(n_times, n_times - 1, -1)
    line = np.broadcast_to(_PRIOR_SD * np.column_stack([np.ones(n_times), elapsed]), (n_clones, n_times, 2))
    return np.concatenate([line, has_passed * np.sqrt(variance)[:, None]], axis=2)


def _information(effects: Array, shares: Array, n_cells: Array) -> Array:
    """The curvature of the multinomial log-likelihood, as a matrix over the flattened (clones, terms)."""
    from scipy.linalg import block_diag

    own = np.einsum("ctk,ct,ctl->ckl", effects, n_cells * shares, effects)
    mean_effect = (effects * shares[:, :, None]).transpose(1, 0, 2).reshape(len(n_cells), -1)
    return block_diag(*own) - (mean_effect.T * n_cells) @ mean_effect


def _quantile(weights: Array, means: Array, deviations: Array, share: float) -> Array:
    """The quantile of each clone's mixture of normal distributions, which are (components, clones)."""
    reach = _PRIOR_SD * deviations
    low, high = (means - reach).min(axis=0), (means + reach).max(axis=0)
    for _ in range(_N_BISECTIONS):
        middle = (low + high) / 2
        is_below = weights @ ndtr((middle - means) / deviations) < share
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2
