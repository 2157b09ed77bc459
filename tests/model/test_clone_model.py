"""The likelihood of the clones' model, against a cell-by-cell transcription."""

from itertools import pairwise

import numpy as np
import pytest
from cnblocks._model.clones.cells import slot_of, tracks_of
from cnblocks._model.clones.lineages import join_subclones, without_repeats
from cnblocks._model.clones.noise import REACH, Noise
from helpers import encode
from scipy.special import gammaln

from cnblocks._model.clones import noise as model

N_POSITIONS = 120


def breakpoints(row):
    seen = np.flatnonzero(row >= 0)
    return [(j, int(np.clip(row[j] - row[i], -3, 3))) for i, j in pairwise(seen) if row[j] != row[i]]


def log_likelihood(cell, profile, noise):
    """For profiles whose breakpoints lie too far apart to compete for one of the cell's."""
    own = {(j, step): np.log(noise.extra[slot_of(np.array(j), np.array(step))]) for j, step in breakpoints(cell)}
    total, n_errors = 0.0, len(own)
    for place, step in breakpoints(profile):
        missed = np.log(noise.missed[place])
        near = [j for j, its_step in own if its_step == step and abs(j - place) <= REACH]
        credit = max([np.log(noise.shift[j - place + REACH]) - own[j, step] - missed for j in near], default=0)
        total += missed * (cell[place] >= 0) + max(credit, 0)
        n_errors += int(cell[place] >= 0) - 2 * (credit > 0)
    expected = noise.extra.sum() + sum(noise.missed[place] for place, _ in breakpoints(profile))
    counted = noise.error_shape + max(n_errors, 0)
    mismatch = np.mean((cell != profile)[cell >= 0])
    total += gammaln(counted) - counted * np.log(noise.error_shape + expected)
    return total - 80 * np.log(noise.usual_mismatch + mismatch)


@pytest.mark.parametrize("seed", range(5))
def test_scores_equal_the_transcription(seed):
    rng = np.random.default_rng(seed)
    profiles = np.repeat(rng.integers(1, 5, (3, 6)), 20, axis=1)
    cells = np.array([np.roll(profiles[i % 3], rng.integers(-3, 4)) for i in range(30)])
    for row in cells:
        for start, length in zip(rng.integers(N_POSITIONS, size=3), rng.integers(1, 15, 3), strict=True):
            row[start : start + length] += rng.choice([-1, 1, 2])
        row[:] = np.maximum(row, 0)
        row[(gap := rng.integers(N_POSITIONS)) : gap + 4] = -1
    noise = Noise.first_guess(N_POSITIONS)
    noise = noise._replace(extra=rng.uniform(1e-4, 1e-2, len(noise.extra)), missed=rng.uniform(0.01, 0.3, N_POSITIONS))
    found = model.score(tracks_of(encode(cells), None)[0], noise, profiles.astype(np.float32)).log_likelihood
    expected = [[log_likelihood(cell, profile, noise) for profile in profiles] for cell in cells]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_noise_is_learnt_from_the_cells():
    rng, profile = np.random.default_rng(0), np.repeat([2, 3, 2], 40)
    cells = np.array([np.repeat([2, 3, 2], [40 + shift, 40 - shift, 40]) for shift in rng.choice([-1, 0, 0, 1], 400)])
    cells[:100, 100:110] += 1
    cells[100:140, 80:] = 3
    labels, track = np.zeros(400, dtype=int), tracks_of(encode(cells), None)[0]
    noise = model.learn(track, Noise.first_guess(N_POSITIONS), profile[None] * 1.0, labels, np.ones(400), np.ones(400))
    assert noise.extra.reshape(N_POSITIONS, 6)[95:105, 3].sum() == pytest.approx(0.25 * 2 / 3, rel=0.05)
    assert noise.missed[[40, 80]] == pytest.approx([0, 0.1], abs=0.005)
    assert noise.shift[REACH + 1] == pytest.approx(0.14, abs=0.02)


def profiles_with(*events):
    profiles = np.full((1, len(events), 4000), 2)
    for profile, own in zip(profiles[0], events, strict=True):
        for start, stop in own:
            profile[start:stop] += 1
    return profiles


@pytest.mark.parametrize(
    ("length", "size", "options", "is_clone"),
    [
        (200, 300, {}, True),
        (20, 300, {}, False),
        (200, 300, {"min_difference": 0.05}, False),
        (200, 300, {"min_size": 400}, False),
        (20, 300, {"n_lineages": 2}, True),
        (60, 20, {}, True),
        (60, 10, {}, False),
    ],
)
def test_what_makes_a_lineage(length, size, options, is_clone):
    settings = {"min_difference": 0.008, "min_size": 4, "n_lineages": None} | options
    lineage = join_subclones(profiles_with([], [(0, length)]), np.array([700, size]), np.full(2, 0.03), **settings)
    assert list(lineage) == [0, int(is_clone)]


def test_an_event_that_arose_twice_parts_only_the_larger_pair():
    hot, arm = (100, 120), (2000, 2400)
    assert list(without_repeats(profiles_with([], [arm], [hot], [arm, hot]), np.array([0, 1, 0, 1]))) == [0, 1, 2, 1]
    assert list(without_repeats(profiles_with([arm, hot], [], [arm]), np.zeros(3))) == [0, 1, 2]
