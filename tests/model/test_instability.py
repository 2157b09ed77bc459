"""The mathematics of private events, rates and fitness, against enumeration and exact formulas."""

from itertools import groupby, pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logit

from cnblocks._model.fitness import selection_coefficients
from cnblocks._model.instability.deviations import Expected, count_deviations, states_nearby
from cnblocks._model.instability.events import denoised
from cnblocks._model.instability.rates import Total, rate_ratio
from cnblocks._model.runs.encoding import from_starts, merge_columns, run_starts

SEQUENCE = st.lists(st.tuples(st.integers(-1, 1), st.integers(1, 20)), min_size=1, max_size=6)


@given(st.lists(SEQUENCE, min_size=1, max_size=4), st.integers(0, 12))
def test_the_denoised_signs_are_the_cheapest_of_all(sequences, breakpoint_cost):
    def cost(true, sequence):
        wrong = sum(length for own, (sign, length) in zip(true, sequence, strict=True) if own != sign)
        return wrong + breakpoint_cost * sum(one != other for one, other in pairwise(true))

    sign, length = np.concatenate(sequences).T
    begins = np.concatenate([np.arange(len(each)) == 0 for each in sequences])
    found = np.split(denoised(sign, length, begins, breakpoint_cost), np.flatnonzero(begins)[1:])
    for true, sequence in zip(found, sequences, strict=True):
        assert cost(true, sequence) == min(cost(each, sequence) for each in product((-1, 0, 1), repeat=len(sequence)))


def slow_counts(calls, expected, chromosome, length, tolerance, min_bins):
    """One cell's stretches, bin by bin."""
    signs = []
    for place, call in enumerate(calls):
        near = [j for j in range(len(calls)) if abs(j - place) <= tolerance and chromosome[j] == chromosome[place]]
        others = {expected[j] for j in near} - {expected[place]}
        sign = np.sign(np.trunc(call - expected[place]))
        if call >= 0 and not any(abs(call - other) < 1 for other in others) and not (sign == 0 and others):
            signs.append((chromosome[place], sign, length[place]))
    stretches = [(sign, [each[2] for each in own]) for (_, sign), own in groupby(signs, lambda each: each[:2])]
    gains, losses = ([sum(own) for sign, own in stretches if sign == way and len(own) >= min_bins] for way in (1, -1))
    return [len(gains), len(losses), sum(gains), sum(losses)]


@given(st.integers(0, 10**6), st.integers(0, 2), st.integers(1, 3))
def test_stretches_on_runs_are_those_found_bin_by_bin(seed, tolerance, min_bins):
    rng = np.random.default_rng(seed)
    calls, table = (
        np.repeat(rng.integers(-1, 4, (5, 12)), 2, axis=1),
        np.repeat(rng.integers(2, 7, (2, 8)) / 2, 3, axis=1),
    )
    chromosome, length, row = np.arange(24) // 11, rng.integers(1, 9, 24), rng.integers(2, size=5)
    flat = np.flatnonzero(run_starts(calls))
    runs = merge_columns(from_starts(calls.shape, flat, calls.ravel()[flat], 4))
    expected = Expected(table, np.append(np.arange(4), np.nan), chromosome, length)
    found = count_deviations(runs, row, expected, states_nearby(table, chromosome, tolerance), min_bins)
    slow = [
        slow_counts(own, table[each], chromosome, length, tolerance, min_bins)
        for own, each in zip(calls, row, strict=True)
    ]
    assert found.tolist() == slow


def total_of(*groups):
    sizes = np.array(list(map(len, groups)))
    return Total.of_cells(np.concatenate(groups), np.repeat(np.arange(len(groups)), sizes), sizes)


@pytest.mark.parametrize("n", [0, 1, 17])
def test_single_events_get_the_exact_poisson_limits(n):
    lower, upper = total_of(np.arange(100) < n).limits(0.9)
    exact = stats.chi2.ppf(0.05, 2 * n) / 2 if n else 0, stats.chi2.ppf(0.95, 2 * n + 2) / 2
    assert (lower[0], upper[0]) == pytest.approx(exact)


def test_a_ratio_of_single_events_gets_the_exact_binomial_limits():
    own, other = (total_of(np.arange(n_cells) < n) for n, n_cells in ((12, 100), (5, 300)))
    share = stats.binomtest(12, 17).proportion_ci(0.95)
    odds = np.array([12 / 17, *share]) / (1 - np.array([12 / 17, *share]))
    assert rate_ratio(own, np.array([100]), other, np.array([300]), 0.95) == pytest.approx(3 * odds)


def test_the_interval_of_a_rate_holds_for_uneven_cells_where_poissons_does_not():
    counts = np.random.default_rng(0).negative_binomial(0.3, 0.3 / 1.3, (500, 200))  # with a mean of 1
    lower, upper = total_of(*counts).limits(0.95)
    assert 0.92 < np.mean((lower < 200) & (upper > 200)) < 0.99
    assert np.mean(np.abs(counts.sum(axis=1) - 200) < 1.96 * np.sqrt(200)) < 0.75


def test_with_two_times_the_slope_and_its_variance_have_a_closed_form():
    counts, drift = np.array([[8000.0, 5000], [2000, 5000]]), 1 / 5000
    found = selection_coefficients(counts, np.array([10.0, 14]), 0, 0.95, drift)[:, 1]
    variance = (1 / counts).sum() + 4 * drift * (1 / np.sqrt(0.8 * 0.5) + 1 / np.sqrt(0.2 * 0.5))
    expected = logit(0.5) - logit(0.2) + np.array([0, -1.96, 1.96]) * np.sqrt(variance)
    assert found == pytest.approx(expected / 4, rel=1e-3)


@pytest.mark.slow
def test_the_interval_of_fitness_holds_under_drift_where_that_of_sampling_does_not():
    rng, is_covered = np.random.default_rng(0), []
    for _ in range(60):
        true, shares, samples = np.array([0, 0.05, -0.02]), np.array([0.4, 0.2, 0.4]), []
        for generation in range(21):
            samples += [rng.multinomial(2000, shares)] if generation % 4 == 0 else []
            shares = rng.multinomial(500, shares * np.exp(true) / (shares @ np.exp(true))) / 500
        fits = [
            selection_coefficients(np.transpose(samples), np.arange(0.0, 21, 4), 0, 0.95, each)
            for each in (None, 1e-12)
        ]
        is_covered.append([((lower < true) & (true < upper))[1:].mean() for _, lower, upper in fits])
    with_drift, without = np.mean(is_covered, axis=0)
    assert with_drift >= 0.9
    assert without < 0.6
