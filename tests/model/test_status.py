"""The models of replicating cells, doublets and failed cells, against slow transcriptions and cases made by hand."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import encode

from cnblocks._model.clones.mixture import Mixture
from cnblocks._model.clones.scales import SCALES
from cnblocks._model.clones.status import stripes
from cnblocks._model.clones.status.doublets import doublet_cells, doublet_groups, sums_of
from cnblocks._model.clones.status.failed import coverage_of, have_failed
from cnblocks._model.clones.status.replicating import learn_timing, score_replicating
from cnblocks._model.clones.tracks import tracks_of


def track_of(states):
    return tracks_of(encode(np.asarray(states)), None)[0]


def rough_cells(rng, n_cells=8, n_positions=600):
    states = np.array(
        [
            np.repeat(rng.integers(0, 6, n_positions), rng.integers(1, 6, n_positions))[:n_positions]
            for _ in range(n_cells)
        ]
    )
    return np.where(rng.random(states.shape) < 0.03, -1, states)


def stripes_of(row, longest):
    """The sign of each step that turns back within `longest` positions, by position."""
    seen = np.flatnonzero(row >= 0)
    steps = [(j, np.sign(row[j] - row[i])) for i, j in pairwise(seen) if row[j] != row[i]]
    found = {}
    for (start, into), (stop, out_of) in pairwise(steps):
        if into != out_of and stop - start <= longest:
            found |= {start: into, stop: out_of}
    return found


@pytest.mark.parametrize("seed", range(3))
def test_the_replication_score_equals_the_transcription(seed):
    rng = np.random.default_rng(seed)
    states, direction = rough_cells(rng), rng.uniform(-1, 1, 600)
    expected = []
    for steps in (stripes_of(row, longest=3) for row in states):
        agreement = sum(sign * direction[j] for j, sign in steps.items())
        expected.append(agreement / np.sqrt(1 + sum(direction[j] ** 2 for j in steps)))
    np.testing.assert_allclose(stripes.replication_score(track_of(states).stripes, direction), expected)


def test_the_score_of_cells_without_a_pattern_is_centred_and_seldom_passes_the_threshold():
    rng = np.random.default_rng(0)
    score = stripes.replication_score(track_of(rough_cells(rng, 1000)).stripes, rng.uniform(-1, 1, 600))
    assert abs(score.mean()) < 0.15
    assert 0.8 < score.std() < 1.4
    assert np.mean(score >= 4) < 0.005


def test_no_cell_votes_for_its_own_steps():
    steps = track_of(rough_cells(np.random.default_rng(1))).stripes
    is_replicating = np.arange(8) < 3
    found = stripes._Votes(steps, steps, None).of_other_cells(is_replicating)
    dense, weights = steps.toarray(), np.where(is_replicating, 1, -3 / 5)
    for cell in range(8):
        net = np.convolve(np.delete(weights, cell) @ np.delete(dense, cell, axis=0), [0.5, 1, 0.5], "same")
        own = slice(*steps.indptr[cell : cell + 2])
        np.testing.assert_array_equal(np.sign(found[own]), np.sign(net[steps.indices[own]].round(9)))


@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_of_a_replicating_cell_equals_a_regression_for_each_pair(seed):
    rng = np.random.default_rng(seed)
    states, timing = rough_cells(rng), rng.normal(0, 0.3, 600)
    profiles = np.repeat(rng.integers(0, 5, (3, 10)), 60, axis=1)
    mixture = Mixture.first_guess(profiles[None], np.ones(3))
    found, scales = score_replicating(track_of(states), mixture, timing, np.arange(8))
    for cell, subclone in np.ndindex(8, 3):
        seen = states[cell] >= 0
        calls = states[cell, seen]
        log_ratio = np.log(np.maximum(calls, 0.5) / np.maximum(profiles[subclone, seen], 0.5))
        residual = np.linalg.lstsq(np.vander(timing[seen], 3), log_ratio, rcond=None)[1][0]
        scale = list(SCALES).index(min([0.5, 1, 2, 3], key=lambda each: abs(np.log(each) - log_ratio.mean())))
        n_segments = np.count_nonzero(np.diff(calls)) + 1
        expected = -n_segments / 2 * np.log(residual + 1) + np.log(mixture.scale_share[scale])
        assert found[cell, subclone] == pytest.approx(expected, abs=0.01)
        assert scales[cell, subclone] == SCALES[scale]


def test_the_timing_is_the_ratio_to_each_cells_own_subclone():
    is_early = np.arange(600) // 3 % 2 == 0
    profiles = np.full((2, 600), 2)
    profiles[1, :200] = 4
    states = profiles[[0, 0, 1, 1, 1]] * (1 + is_early)
    timing = learn_timing(track_of(states), Mixture.first_guess(profiles[None], np.ones(2)), np.arange(5))
    np.testing.assert_allclose(timing, np.where(is_early, 1, -1) * np.log(2) / 2, atol=1e-5)


def changed(profile, **copies):
    """A copy of the profile, in which `at3=5` gives the fourth twentieth of the genome five copies."""
    profile = profile.copy()
    for name, value in copies.items():
        profile.reshape(20, -1)[int(name.removeprefix("at"))] = value
    return profile


NORMAL = np.full(400, 2)
TUMOUR = changed(NORMAL, at0=4, at3=1, at5=3, at8=4, at11=3, at14=6, at17=1)
SUBCLONE = changed(TUMOUR, at2=3, at12=1)


@pytest.mark.parametrize(
    ("group", "is_doublet"),
    [
        (NORMAL + TUMOUR, True),
        (TUMOUR + SUBCLONE, True),
        (np.rint((NORMAL + TUMOUR) / 2), True),
        (changed((NORMAL + TUMOUR) // 2, at3=2, at5=3), True),
        (2 * TUMOUR, False),
        (changed(2 * TUMOUR, at1=3, at6=5, at9=3), False),
        (changed(NORMAL + TUMOUR, at1=3, at6=5, at9=3), False),
        (changed(NORMAL, at0=4, at3=1, at5=3), False),
        (changed(TUMOUR, at2=3), False),
    ],
    ids=["sum", "two clones", "halved", "halved both ways", "twice", "doubled", "fused", "ancestor", "intermediate"],
)
def test_a_group_is_doublets_only_if_a_sum_explains_it(group, is_doublet):
    profiles = np.minimum([NORMAL, TUMOUR, SUBCLONE, group], 11).astype(np.int16)
    assert list(doublet_groups(profiles, np.array([100, 100, 100, 10]), 11)) == [False, False, False, is_doublet]


@pytest.mark.parametrize(
    ("n_cells", "is_doublet"), [([19], True), ([20], False), ([30], False), ([9, 9], True), ([12, 12], False)]
)
@pytest.mark.parametrize("own_length", [0, 8])
def test_sums_that_together_are_as_many_as_a_parent_are_a_clone(n_cells, is_doublet, own_length):
    profiles = np.array([NORMAL, TUMOUR, *[NORMAL + TUMOUR] * len(n_cells)], dtype=np.int16)
    # Equal sums are one lineage. With an event of its own each is a small one, and only their total tells.
    for group in range(2, len(profiles)):
        profiles[group, 60 * group :][:own_length] += 1
    found = doublet_groups(profiles, np.array([20, 100, *n_cells]), 11)
    assert list(found) == [False, False, *[is_doublet] * len(n_cells)]


@pytest.mark.parametrize(
    "profiles",
    [
        [changed(TUMOUR, at0=5, at8=5, at14=7), changed(TUMOUR, at0=3, at8=3, at14=5), TUMOUR],
        [NORMAL, changed(NORMAL, at4=4, at5=4), changed(NORMAL, at4=3, at5=3)],
    ],
    ids=["the ancestor of two branches", "a trisomy between two and four copies"],
)
def test_a_clone_between_two_relatives_is_no_halved_doublet(profiles):
    assert not doublet_groups(np.array(profiles, dtype=np.int16), np.array([100, 100, 10]), 11).any()


def test_a_subclone_between_two_miscalled_ploidies_of_its_clone_is_no_doublet():
    tumour = np.where(np.arange(400) < 40, 2, 4)
    profiles = np.array([tumour, tumour * 3 // 2, tumour // 2, changed(tumour, at9=3)], dtype=np.int16)
    profiles[3, 180:190] = 4
    assert not doublet_groups(profiles, np.array([1000, 60, 60, 30]), 11).any()


def test_a_doublet_may_have_events_of_its_own_but_must_show_both_parents():
    sums = sums_of(np.array([TUMOUR, SUBCLONE], dtype=np.int16), np.array([9, 9]), 11)
    cells = np.minimum([changed(TUMOUR + SUBCLONE, at19=5), changed(2 * TUMOUR, at2=5, at19=5)], 11)
    mismatch = (cells != np.minimum(2 * TUMOUR, 11)).mean(axis=1)
    assert list(doublet_cells(track_of(cells), sums, mismatch, 0.3)) == [0, -1]
    assert (list(sums.parents[0]), sums.scale[0]) == ([1, 0], 2)


def test_failed_cells_lack_most_of_what_the_others_have():
    states = np.full((6, 100), 2)
    states[:, :60] = -1  # a region that no cell has
    states[0, 60:85], states[1, 60:85], states[2, 60:75], states[3] = 0, -1, 0, 0
    coverage = coverage_of(track_of(states))
    np.testing.assert_allclose(coverage, [0.15, 0.15, 0.25, 0, 0.4, 0.4])
    assert list(have_failed(coverage)) == [True, True, False, True, False, False]
