"""The mixture of subclones: its likelihood against a cell-by-cell transcription, and both steps of its fit."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import as_shards, encode
from scipy.special import gammaln

from cnblocks._model.clones.assignment import place as place_cells
from cnblocks._model.clones.describe import describe
from cnblocks._model.clones.estimation import cohort_profile, estimate_noise, profiles_of
from cnblocks._model.clones.likelihood import score
from cnblocks._model.clones.mixture import Mixture, Noise
from cnblocks._model.clones.outliers import outlier_limits
from cnblocks._model.clones.tracks import REACH, slot_of, tracks_of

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
    found = score(tracks_of(encode(cells), None)[0], noise, profiles.astype(np.float32)).log_likelihood
    expected = [[log_likelihood(cell, profile, noise) for profile in profiles] for cell in cells]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_noise_is_learnt_from_the_cells():
    rng, profile = np.random.default_rng(0), np.repeat([2, 3, 2], 40)
    cells = np.array([np.repeat([2, 3, 2], [40 + shift, 40 - shift, 40]) for shift in rng.choice([-1, 0, 0, 1], 400)])
    cells[:100, 100:110] += 1
    cells[100:140, 80:] = 3
    labels, track = np.zeros(400, dtype=int), tracks_of(encode(cells), None)[0]
    noise = estimate_noise(
        track, Noise.first_guess(N_POSITIONS), profile[None] * 1.0, labels, np.ones(400), np.ones(400)
    )
    assert noise.extra.reshape(N_POSITIONS, 6)[95:105, 3].sum() == pytest.approx(0.25 * 2 / 3, rel=0.05)
    assert noise.missed[[40, 80]] == pytest.approx([0, 0.1], abs=0.005)
    assert noise.shift[REACH + 1] == pytest.approx(0.14, abs=0.02)


def test_a_profile_is_the_commonest_call_and_else_the_fallback():
    cells = np.array([[-1, 2, 3, -1, 5], [-1, 2, 4, -1, -1], [-1, 1, 4, -1, -1], [-1, 7, 7, -1, -1]])
    tracks = tracks_of(encode(cells), None)
    assert cohort_profile(tracks).tolist() == [[[2, 2, 4, 4, 5]]]
    profiles = profiles_of(tracks, np.array([0, 1, 1, -1]), 2, fallback=np.array(9))
    assert profiles.tolist() == [[[9, 2, 3, 9, 5], [9, 1, 4, 9, 9]]]


NORMAL, TUMOUR = np.full(600, 2), np.repeat([2, 3, 1, 4, 3, 2, 5, 3, 1, 4] * 3, 20)


def placed(*cells):
    mixture = Mixture.first_guess(np.array([[NORMAL, TUMOUR]]), np.array([50, 50]))
    return place_cells(tracks_of(encode(np.array(cells)), None), mixture, parent=np.arange(2))


def test_a_cell_gets_its_profile_and_its_scale():
    halved = np.where(np.arange(600) < 300, np.floor(TUMOUR / 2), np.ceil(TUMOUR / 2)).astype(int)
    found = placed(NORMAL, TUMOUR, 2 * TUMOUR, halved, 2 * NORMAL)
    assert (list(found.label), list(found.scale)) == ([0, 1, 1, 1, 0], [1, 1, 2, 0.5, 2])
    assert found.mismatch.max() == 0
    assert found.probability.max(axis=1).min() > 0.99


def test_a_cell_that_fits_no_profile_goes_to_the_one_that_it_resembles():
    rng = np.random.default_rng(0)
    noisy_normal = NORMAL + np.repeat(rng.choice([-1, 0, 1], 60, p=[0.15, 0.7, 0.15]), 10)
    # This one shows none of the tumour's breakpoints, which a normal genome has none of either.
    blurred_tumour = np.roll(TUMOUR, 9)
    found = placed(noisy_normal, blurred_tumour, *[NORMAL, TUMOUR] * 3)
    assert (list(found.label[:2]), list(found.scale[:2])) == ([0, 1], [1, 1])
    assert list(found.typical_labels()) == [-1, -1, *[0, 1] * 3]


def test_outliers_and_rescaled_cells_do_not_shape_a_consensus():
    cells = np.tile(NORMAL, (9, 1))
    cells[:2, :10] = 3  # two of the five typical cells
    cells[5:7, :300] = 3  # outliers, which a first guess took for typical
    cells[7:] = np.where(np.arange(600) < 10, 3, 4)
    scale = np.array([1] * 7 + [2] * 2)
    found = describe(as_shards(encode(cells)), np.zeros(9, dtype=int), scale, *np.ones((2, 9), dtype=bool))
    assert found.consensus.tolist() == [NORMAL.tolist()]
    assert found.mismatch == pytest.approx([1 / 60] * 2 + [0] * 3 + [0.5] * 2 + [1 / 60] * 2)
    assert list(np.flatnonzero(found.mismatch > found.outlier_limits[0])) == [5, 6]


def test_flagged_cells_do_not_raise_the_limit_for_outliers():
    mismatch, is_ok = np.array([0.01, 0.01, 0.01, 0.05, 0.05, 0.05, 0.05]), np.arange(7) < 3
    assert outlier_limits(mismatch, np.zeros(7, dtype=int), 1, is_ok) == pytest.approx([4 * 0.01 + 0.075])
