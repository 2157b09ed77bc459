"""The search for subclones, step by step: proposals, evidence, moves, naming and support."""

from itertools import combinations, product

import numpy as np
import pytest
from helpers import encode
from scipy import integrate, stats

from cnblocks._model.clones import evidence
from cnblocks._model.clones.cells import Cells
from cnblocks._model.clones.estimation import profiles_of, state_counts
from cnblocks._model.clones.events import differences, private_events
from cnblocks._model.clones.mixture import CloneModel, Mixture
from cnblocks._model.clones.moves import Splitter, merged_labels
from cnblocks._model.clones.naming import expected_agreement, name_clones
from cnblocks._model.clones.neighbours import Link, links_to_larger, spanning_links
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.proposals.breakpoints import groups_by_breakpoints
from cnblocks._model.clones.proposals.chromosomes import groups_by_chromosomes
from cnblocks._model.clones.proposals.levels import groups_by_levels
from cnblocks._model.clones.support import are_confirmed, supports
from cnblocks._model.clones.tracks import tracks_of

N_POSITIONS = 2000


def profile(*gains, ploidy=2):
    states = np.full(N_POSITIONS, ploidy)
    for start, stop in gains:
        states[start:stop] += 1
    return states


def cohort(*groups, seed=0):
    """The cells of each (size, profile), with about 3% of their genomes in private events, and their labels."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(len(groups)), [size for size, _ in groups])
    cells = np.array([states for _, states in groups])[labels]
    for row, _ in product(cells, range(2)):
        start = rng.integers(N_POSITIONS)
        row[start : start + rng.integers(5, 55)] += rng.choice([-1, 1])
    return cells, labels


def partition_of(cells, labels):
    tracks = tracks_of(encode(cells), None, borders=tuple(range(100, N_POSITIONS, 100)))
    return Partition(tracks, profiles_of(tracks, labels, labels.max() + 1, np.array(2)), labels)


def test_events_go_through_gaps_and_caps_and_leave_out_displaced_breakpoints():
    reference = profile((500, 600), (1000, 1100))
    reference[140:150] = 11
    changed = np.minimum(reference + profile((100, 200), (600, 603), (1500, 1502), (1700, 1706), ploidy=0), 11)
    cell = np.where((np.arange(N_POSITIONS) // 10) == 17, -1, changed)
    track = tracks_of(encode(np.array([cell, reference])), None)[0]
    found = differences(track, changed, reference)
    assert (list(found.start), list(found.stop), list(found.change)) == ([100, 1700], [200, 1706], [1, 1])
    private = private_events(track, reference[None], np.zeros(2, dtype=int))
    assert (list(private.start), list(private.stop)) == ([100, 600, 1500, 1700], [200, 603, 1502, 1706])


def marginal(n_successes, n_trials, mean=0.5):
    prior = stats.beta(0.5, 0.5 * (1 - mean) / mean)
    return integrate.quad(
        lambda rate: rate**n_successes * (1 - rate) ** (n_trials - n_successes) * prior.pdf(rate), 0, 1, epsabs=0
    )[0]


def test_linkage_is_the_bayes_factor_by_integration():
    in_group, in_neighbour, share = np.array([6, 5, 6, 1]), np.array([0, 1, 2, 3]), np.array([0.05, 0.1, 0.05, 0.01])
    factors = [
        marginal(a, 6) * marginal(b, 12, 0.02) / marginal(a + b, 18, 0.02) * its_share / 4
        for a, b, its_share in zip(in_group, in_neighbour, share, strict=True)
    ]
    assert factors[3] < 1 < factors[2] < factors[0]
    sides = evidence.Carriers(6, np.full(4, 6), in_group), evidence.Carriers(12, np.full(4, 12), in_neighbour)
    found = evidence.linkage_evidence(*sides, np.full(4, 0.02), share, kind=np.array([0, 1, 0, 2]))
    assert found == pytest.approx(np.log(factors[0] * factors[1] * marginal(6, 18)), rel=1e-5)


@pytest.mark.parametrize("n_elsewhere", [0.1, 4, 30])
def test_shared_ends_must_beat_both_chance_and_recurrence(n_elsewhere):
    moved = np.array([[[0, 0, 0], [3, 1, 0], [1, 1, 1], [0, 0, 2]]])
    over_chance = stats.poisson.logpmf(30, 30) - stats.poisson.logpmf(30, 2 + 1 / 3) - 2 * np.log(400)
    over_recurrence = -stats.geom.logsf(30, 1 / (1 + n_elsewhere)) - 2
    found = evidence.ends_evidence(np.array([30]), moved, np.array([400]), np.array([n_elsewhere]))
    assert found == pytest.approx(max(min(over_chance, over_recurrence), 0))


def is_significant(cells, labels):
    (comparison,) = partition_of(cells, labels).comparisons.values()
    return comparison.is_significant()


def test_six_cells_with_several_events_have_evidence_and_a_random_six_do_not():
    cells, labels = cohort((24, profile()), (6, profile((100, 180), (700, 790), (1210, 1300))))
    assert is_significant(cells, labels)
    assert not is_significant(cells, np.random.default_rng(0).permutation(labels))


@pytest.mark.parametrize(("scatter", "expected"), [(0, True), (25, False)])
def test_one_event_has_evidence_only_if_its_carriers_share_its_ends(scatter, expected):
    cells, labels = cohort((485, profile()), (15, profile()))
    for row, (first, last) in zip(
        cells[485:], np.random.default_rng(0).integers(-scatter, scatter + 1, (15, 2)), strict=True
    ):
        row[520 + first : 580 + last] += 1
    assert is_significant(cells, labels) == expected


def test_levels_propose_a_small_group_that_shares_no_breakpoint():
    cells, _ = cohort((60, profile()))
    for i, row in enumerate(cells[:5]):
        row[20 * i : 900 + 20 * i] += 1
    partition = partition_of(cells, np.zeros(60, dtype=int))
    assert list(groups_by_levels(partition.tracks, partition.profiles, 4, np.arange(len(partition.labels)))[0]) == [
        0,
        1,
        2,
        3,
        4,
    ]
    assert groups_by_breakpoints(partition, 4) == []


def test_breakpoints_propose_the_carriers_of_focal_events_by_what_they_explain():
    cells, labels = cohort((200, profile()), (40, profile((300, 306))), (30, profile((900, 930))))
    first, second = groups_by_breakpoints(partition_of(cells, 0 * labels), 4)
    assert (set(labels[first]), set(labels[second])) == ({2}, {1})
    assert (len(first) >= 27, len(second) >= 36) == (True, True)


def test_a_proposal_becomes_a_group_only_with_evidence():
    cells, labels = cohort((80, profile()), (20, profile((300, 380), (900, 990))))
    splitter = Splitter(partition_of(cells, 0 * labels), 0 * labels, 4, set())
    for proposal in (np.arange(20), np.arange(80, 100), np.arange(90, 100)):
        splitter.propose(proposal)
    assert list(splitter.labels) == list(labels)


def test_cells_that_were_left_behind_join_the_group_that_they_are_like():
    cells, labels = cohort((60, profile()), (40, profile((300, 380), (900, 990))))
    in_part = np.where(np.arange(100) < 90, 0, 1)
    splitter = Splitter(partition_of(cells, in_part), in_part, 4, set())
    splitter.propose(np.arange(60, 90))
    assert list(splitter.labels) == list(labels)


def test_one_criterion_merges_a_like_group_and_drops_a_multiple_but_keeps_a_doubled_lineage():
    base = profile((100, 400), (1000, 1500))
    doubled = 2 * base + profile((600, 700), (1700, 1800), ploidy=0)
    cells, labels = cohort((60, base), (30, base), (20, 3 * base), (10, doubled), (3, profile()))
    merged = merged_labels(partition_of(cells, labels), 4)
    assert [set(merged[labels == label]) for label in range(5)] == [{0}, {0}, {-1}, {3}, {-1}]


def test_an_event_that_recurs_in_every_clone_makes_no_subclone():
    hot, clones = (1500, 1540), [[], [(100, 300), (400, 500)], [(700, 900), (1000, 1200)]]
    groups = [(size, profile(*own, *extra)) for size, extra in ((80, []), (20, [hot])) for own in clones]
    cells, labels = cohort(*groups)
    assert list(merged_labels(partition_of(cells, labels), 4)) == list(labels % 3)
    cells, labels = cohort(*groups[:4])
    assert list(merged_labels(partition_of(cells, labels), 4)) == list(labels)


@pytest.mark.parametrize(("size", "n_lost", "scale"), [(20, 400, 0.5), (80, 400, 1), (20, 100, 1)])
def test_only_a_minority_at_half_the_ploidy_of_a_much_changed_genome_is_taken_for_miscalls(size, n_lost, scale):
    ancestor = profile((0, 600))
    descendant = 2 * ancestor - profile((700, 700 + n_lost), ploidy=0)
    profiles, sizes = np.array([[descendant, ancestor]]), np.array([100, size])
    assert spanning_links(profiles, sizes, 11) == [Link(1, 0, scale)]


def test_a_multiple_may_differ_in_a_few_short_segments_but_not_in_many():
    base = profile((100, 400), (1000, 1500))
    for n_segments, expected in ((5, -1), (40, 1)):
        short = profile(*((start, start + 10) for start in range(15, 50 * n_segments, 50)), ploidy=0)
        cells, labels = cohort((60, base), (10, 2 * base + short))
        assert set(merged_labels(partition_of(cells, labels), 4)[labels == 1]) == {expected}


def test_normal_cells_are_no_miscalls_of_a_doubled_tumour():
    profiles = np.array([[profile((0, 600), ploidy=4), profile()]])
    assert links_to_larger(profiles, np.array([100, 5]), 11) == [Link(1, 0, 1)]


def test_agreement_is_the_mean_over_pairs_of_cells():
    cells = np.repeat(np.random.default_rng(0).integers(1, 4, (9, 6)), [1, 2, 3, 4, 5, 6], axis=1)
    labels, track = np.repeat([0, 1], [4, 5]), tracks_of(encode(cells), None)[0]
    found = expected_agreement(track, state_counts(track, labels, 2), np.zeros((2, 6), dtype=int))
    for a, b in ((0, 0), (0, 1), (1, 1)):
        pairs = [(i, j) for i, j in combinations(range(9), 2) if (labels[i], labels[j]) == (a, b)]
        assert found[a, b] == pytest.approx(np.mean([cells[i] == cells[j] for i, j in pairs]), abs=1e-6)


@pytest.mark.parametrize(
    ("length", "size", "options", "is_clone"),
    [
        (100, 300, {}, True),
        (6, 300, {}, False),
        (100, 300, {"min_difference": 0.12}, False),
        (100, 300, {"min_size": 400}, False),
        (6, 300, {"n_clones": 2}, True),
        (70, 20, {}, True),
        (200, 5, {}, True),
        (20, 5, {}, False),
    ],
)
def test_what_makes_a_clone(length, size, options, is_clone):
    partition = partition_of(*cohort((700, profile()), (size, profile((0, length)))))
    settings = {"min_difference": 0.008, "min_size": 4, "n_clones": None} | options
    assert list(name_clones(partition, **settings)[0]) == [0, int(is_clone)]


def test_a_rare_group_is_a_clone_only_if_it_stands_out_from_the_rest_of_the_tumour():
    rare = (8, profile((0, 90)))
    settings = {"min_difference": 0.008, "min_size": 4, "n_clones": None}
    assert list(name_clones(partition_of(*cohort((1200, profile()), rare)), **settings)[0]) == [0, 1]
    focal = [(200, profile((start, start + 4))) for start in range(500, 1700, 200)]
    assert set(name_clones(partition_of(*cohort(*focal, rare)), **settings)[0]) == {0}


def test_a_number_of_clones_that_hangs_on_a_threshold_is_reported():
    partition = partition_of(*cohort((700, profile()), (300, profile((0, 100)))))

    def counts(min_difference):
        parent, nearby = name_clones(partition, min_difference, 4, None)
        return nearby[0], parent.max() + 1, nearby[1]

    ladder = [counts(0.008 * 1.25**step) for step in range(16)]
    found = [middle for _, middle, _ in ladder]
    assert (found[0], found[-1]) == (2, 1)
    assert ladder[1:-1] == list(zip(found, found[1:], found[2:], strict=False))
    assert len(name_clones(partition, 0.008, 4, 2)[1]) == 0


PLAIN, OTHER = profile((100, 300), (700, 900), (1500, 1800)), profile((1000, 1400), (0, 90), (400, 600), ploidy=1)


def supports_of(groups, parent):
    """With a probability of 0.9 for each cell's clone, and of 0.8 for its subclone unless that is the only one."""
    partition, parent = partition_of(*cohort(*groups)), np.array(parent)
    labels, ones = partition.labels, np.ones(len(partition.labels))
    of_subclone = np.where(np.bincount(parent)[parent][labels] == 1, 0.9, 0.8)
    cells = Cells(labels, ones, 0.9 * ones, of_subclone, ones > 0, 0 * labels, 0 * ones, ones, 0 * ones)
    model = CloneModel(Mixture.first_guess(partition.profiles, partition.sizes), parent)
    return supports(partition.tracks, model, cells, 4, np.random.default_rng(0))


def test_support_is_the_chance_of_being_found_in_a_half_and_of_a_cell_being_placed():
    groups = (100, profile()), (40, PLAIN), (7, OTHER), (30, profile())
    is_drawn = np.random.default_rng(0).random((177, 200)) < 0.5
    found = are_confirmed(partition_of(*cohort(*groups)), is_drawn, 4).mean(axis=1)
    assert found == pytest.approx([1, 1, stats.binom.sf(3, 7, 0.5), 0], abs=0.08)
    of_clones, of_subclones = supports_of(groups, [0, 1, 2, 3])
    assert of_clones.tolist() == of_subclones.tolist() == pytest.approx(0.9 * found)


def test_a_clone_of_sound_subclones_is_sound_although_its_consensus_is_that_of_another():
    apart = [
        (20, profile((start, start + 90), (start + 200, start + 290), (start + 400, start + 490)))
        for start in (0, 600, 1200)
    ]
    of_clones, of_subclones = supports_of([(100, profile()), *apart], [0, 1, 1, 1])
    assert of_subclones[1:] == pytest.approx([0.8] * 3, abs=0.02)
    assert of_clones[1] == pytest.approx(0.9, abs=0.02)


def test_a_clone_is_sound_although_each_of_its_subclones_is_too_small():
    parts = [(5, PLAIN + profile((start, start + 3), ploidy=0)) for start in (400, 1000, 1200, 1900)]
    of_clones, of_subclones = supports_of([(100, profile()), *parts], [0, 1, 1, 1, 1])
    assert of_subclones[1:].max() < 0.3
    assert of_clones[1] == pytest.approx(0.9, abs=0.02)


def test_the_carriers_of_most_of_a_chromosome_are_proposed_whatever_their_breakpoints():
    cells, labels = cohort((100, profile()))
    rng = np.random.default_rng(0)
    for row in cells[:20]:
        row[500:600] = 3
        row[500 + rng.integers(80) :][:20] = 2
    (proposed,) = groups_by_chromosomes(partition_of(cells, labels), 10)
    assert proposed.tolist() == np.flatnonzero(cells[:, 500:600].mean(axis=1) > 2.5).tolist()
    assert set(proposed) >= set(range(20))
