"""Trees of groups against enumeration, and trees of cells against known ones."""

from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.stats import binom

from cnblocks._model.phylogeny import ancestors, cells, counting, search
from cnblocks._model.phylogeny.distance_trees import neighbour_joining
from cnblocks._model.phylogeny.doublings import Rules
from cnblocks._model.phylogeny.groups import infer_history
from cnblocks._model.phylogeny.profiles import Genome
from cnblocks._model.phylogeny.search import doubling_cost

TOP = 6


def genome_of(chromosome, single=()):
    return Genome(np.array(chromosome), np.isin(chromosome, single))


def history(genome, totals, allele_b=None, n_resamples=0):
    return infer_history(genome, np.array(totals), allele_b, n_resamples, np.random.default_rng(0))


@cache
def event_counts(chromosome):
    """Between every two profiles, by trying every event on every profile."""
    profiles = {each: i for i, each in enumerate(product(range(TOP + 1), repeat=len(chromosome)))}
    steps = {}
    for profile, i in profiles.items():
        after = []
        for first, stop in combinations(range(len(profile) + 1), 2):
            if chromosome[first] == chromosome[stop - 1] and all(profile[first:stop]):
                after += [tuple(x + sign * (first <= j < stop) for j, x in enumerate(profile)) for sign in (1, -1)]
        if (doubled := tuple(2 * x for x in profile)) in profiles:
            steps[i, profiles[doubled]] = doubling_cost(len(set(chromosome)))
        steps |= {(i, profiles[each]): 1 for each in after if each in profiles}
    graph = csr_array((list(steps.values()), np.transpose(list(steps)).astype(np.int32)), shape=(len(profiles),) * 2)
    return profiles, shortest_path(graph)


def cost(found, chromosome):
    return sum(1 if event.change else doubling_cost(len(set(chromosome))) for event in found.events)


def fewest_events(chromosome, leaves):
    """Over all trees and all ancestors."""
    profiles, distance = event_counts(chromosome)

    @cache
    def given_ancestor(members):
        if len(members) == 1:
            return distance[:, profiles[leaves[min(members)]]]
        sides = [frozenset(side) for n in range(1, len(members)) for side in combinations(members, n)]
        return (distance + np.min([given_ancestor(side) + given_ancestor(members - side) for side in sides], 0)).min(1)

    return given_ancestor(frozenset(range(len(leaves))))[profiles[(2,) * len(chromosome)]]


@pytest.mark.parametrize("chromosome", [(0, 0, 0), (0, 0, 1), (0, 1, 2)])
def test_the_events_are_as_few_as_enumeration_finds(chromosome):
    rng = np.random.default_rng(sum(chromosome))
    for n_leaves in (1, 2, 2, 3, 3, 3, 3, 4, 4, 4):
        leaves = [tuple(row) for row in rng.integers(0, 5, (n_leaves, 3))]
        found = history(genome_of(chromosome), leaves)
        assert len(found.events) == found.tree.length.sum()
        assert cost(found, chromosome) == fewest_events(chromosome, leaves), leaves


def test_a_tree_that_is_not_the_best_says_by_how_much_it_may_miss(monkeypatch):
    monkeypatch.setattr(counting, "_EXACT_STATES", 0)
    monkeypatch.setattr(ancestors, "_MOST_FRACTIONS", 0)
    rng, chromosome, misses = np.random.default_rng(0), (0, 0, 0), []
    for _ in range(30):
        leaves = [tuple(row) for row in rng.integers(0, 5, (3, 3))]
        found = history(genome_of(chromosome), leaves)
        misses.append(cost(found, chromosome) - fewest_events(chromosome, leaves))
        assert 0 <= misses[-1] <= found.possible_saving, leaves
    assert any(misses)


def test_a_plain_history_is_proved_the_best():
    assert history(genome_of([0, 0, 1, 1]), [[3, 3, 2, 2], [3, 3, 1, 2], [2, 2, 2, 4]]).possible_saving == 0


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_neighbour_joining_finds_the_tree_whose_paths_it_is_given(seed, n_leaves):
    rng = np.random.default_rng(seed)
    unjoined = [frozenset([leaf]) for leaf in range(n_leaves)]
    clades = list(unjoined)
    while len(unjoined) > 1:
        first, second = (unjoined.pop(rng.integers(len(unjoined))) for _ in range(2))
        unjoined.append(first | second)
        clades.append(first | second)
    is_below = np.array([[leaf in clade for clade in clades] for leaf in range(-1, n_leaves)])
    distances = (is_below[:, None] != is_below) @ rng.uniform(0.1, 5, len(clades))
    tree = neighbour_joining(distances)
    assert {frozenset(np.flatnonzero(row)) for row in tree.clade_sums(np.eye(n_leaves))} == set(clades)


@given(st.integers(0, 10**6), st.integers(1, 5), st.booleans(), st.booleans(), st.booleans())
def test_the_events_replay_to_every_node_and_regain_nothing(seed, n_leaves, with_alleles, with_gaps, as_if_large):
    rng, genome = np.random.default_rng(seed), genome_of([0] * 5 + [1] * 3 + [2] * 2, single=[2])
    a, b = rng.integers(0, 3, (2, n_leaves, 5)).repeat(2, axis=2) * rng.integers(1, 3, (n_leaves, 1))
    b = b * ~genome.is_single
    totals = np.where(rng.random(a.shape) < 0.15 * with_gaps, -1, a + b)
    called_b = np.where(rng.random(a.shape) < 0.3 * with_gaps, -1, b)
    called_b[0], totals[0] = b[0], (a + b)[0]
    with pytest.MonkeyPatch.context() as patch:
        if as_if_large:
            patch.setattr(ancestors, "_MOST_ENTRIES", 0)
            patch.setattr(ancestors, "_NODES_NEARBY", 3)
        tree, states, events, *_ = history(genome, totals, called_b if with_alleles else None)
    replayed = [genome.root(1 + with_alleles).astype(int)]
    for node in range(1, len(states)):
        profile = replayed[tree.parent[node]].copy()
        for event in (event for event in events if event.node == node):
            region = profile[event.track, event.first : event.stop]
            assert region.all()
            assert len(set(genome.chromosome[event.first : event.stop])) <= 1
            region += event.change
            profile *= 1 if event.change else 2
        replayed.append(profile)
    np.testing.assert_array_equal(replayed, states)
    leaves = states[tree.is_leaf][np.argsort(tree.leaves)]
    np.testing.assert_array_equal(leaves.sum(axis=1)[totals >= 0], totals[totals >= 0])
    if with_alleles:
        known = (totals >= 0) & (called_b >= 0)
        np.testing.assert_array_equal(leaves[:, 1][known], b[known])


@pytest.mark.parametrize(("seed", "n_weak"), list(product(range(4), (1, 3))))
def test_weak_leaves_never_change_the_doublings_of_the_sound_ones(seed, n_weak):
    rng, genome = np.random.default_rng(seed), genome_of(np.arange(9))
    totals = rng.choice([1, 2, 4], (3 + n_weak, 1)) + rng.integers(0, 2, (3 + n_weak, 9))
    is_sound = np.arange(len(totals)) < 3

    def doublings(found):
        below = found.tree.clade_sums(np.eye(len(totals))[:, is_sound])
        places = [(below[event.node].tolist(), event.support) for event in found.events if not event.change]
        assert all(support == 0 for place, support in places if not any(place))
        return sorted(each for each in places if any(each[0]))

    rules = Rules(np.zeros(len(totals), dtype=bool), is_sound)
    with_weak = infer_history(genome, totals, None, 50, np.random.default_rng(0), rules)
    assert doublings(with_weak) == doublings(history(genome, totals[is_sound], n_resamples=50))
    leaves = with_weak.states[with_weak.tree.is_leaf, 0][np.argsort(with_weak.tree.leaves)]
    as_called = with_weak.miscalled_scale == 1
    np.testing.assert_array_equal(leaves[as_called], totals[as_called])


def test_a_gap_invents_no_event():
    found = history(genome_of([0] * 4 + [1] * 2), [[2, 3, 3, 2, 1, 1], [2, 3, -1, -1, -1, -1]])
    assert len(found.events) == 2


def test_a_doubling_can_happen_twice_and_in_two_lineages():
    genome = genome_of(np.arange(12))
    first, second = np.array([[1, 1, 3, *[2] * 9], [*[2] * 9, 1, 3, 1]])
    found = history(genome, [first, 2 * first, second, 4 * second])
    assert sorted(found.tree.item[event.node] for event in found.events if not event.change) == [1, 3, 3]
    assert len(found.events) == 9


def test_support_is_the_chance_of_drawing_one_of_a_branchs_chromosomes():
    totals = np.full((5, 20), 2)
    totals[:2, :1], totals[2:4, 1:4] = 3, 1
    found = history(genome_of(np.arange(20)), totals, n_resamples=4000)
    expected = [1 - (1 - n / 20) ** 20 for n in (1, 3)]
    assert sorted(found.support[~np.isnan(found.support)]) == pytest.approx(expected, abs=0.025)


def test_a_doubling_has_the_support_of_the_resamples_that_need_it():
    found = history(genome_of(np.arange(10)), [[4] * 3 + [3] * 7], n_resamples=4000)
    (doubling,) = (event for event in found.events if not event.change)
    # Three copies take one event either way. A doubling saves two for each chromosome at four that is drawn.
    n_drawn = np.arange(11)
    expected = binom.pmf(n_drawn, 10, 0.3) @ (2 * n_drawn > doubling_cost(10))
    assert doubling.support == pytest.approx(expected, abs=0.02)


def test_a_cell_at_another_scale_stands_with_its_equals():
    totals = np.full((4, 40), 2)
    totals[:2, :10], totals[2:, 20:30] = 3, 1
    totals[[1, 3]] *= 2
    scale = np.array([1.0, 2, 1, 2])
    tree = cells.cell_tree(genome_of(np.arange(40) // 10), totals, None, scale, np.random.default_rng(0))
    assert tree.length[tree.is_leaf].tolist() == [0] * 4
    assert [1, 1, 0, 0] in tree.clade_sums(np.eye(4)).tolist()


def test_a_breakpoint_called_a_bin_apart_is_shared():
    totals = np.full((3, 3000), 2)
    totals[0, 100:400] = totals[1, 101:401] = 3
    tree = history(genome_of(np.arange(3000) // 1000), totals).tree
    assert [1, 1, 0] in tree.clade_sums(np.eye(3)).tolist()


def evolved(rng, n_cells, n_bins=1200):
    """Each split gives both daughters three gains. Returns the cells and the clades."""
    profiles, paths = [np.full(n_bins, 2, dtype=np.int16)], [()]
    while len(profiles) < n_cells:
        chosen = rng.integers(len(profiles))
        mother, path = profiles.pop(chosen), paths.pop(chosen)
        for side in (0, 1):
            profiles.append(mother.copy())
            paths.append((*path, side))
            for start in rng.integers(n_bins - 12, size=3):
                profiles[-1][start : start + 12] += 1
    steps = {path[:n] for path in paths for n in range(len(path))}
    return np.array(profiles), {frozenset(i for i, path in enumerate(paths) if path[: len(s)] == s) for s in steps}


@pytest.mark.parametrize("cells_per_search", [1500, 12])
def test_a_tree_of_cells_has_the_true_clades(monkeypatch, cells_per_search):
    monkeypatch.setattr(cells, "_CELLS_PER_SEARCH", cells_per_search)
    rng = np.random.default_rng(0)
    profiles, clades = evolved(rng, 60)
    scale = np.where(np.arange(60) % 10, 1, 2)
    called = np.where(rng.random(profiles.shape) < 0.02, -1, profiles * scale[:, None]).astype(np.int16)
    tree = cells.cell_tree(genome_of(np.arange(1200) // 200), called, None, scale, rng)
    found = {frozenset(np.flatnonzero(row)) for row in tree.clade_sums(np.eye(60))}
    assert len(clades - found) <= 3
    assert tree.length.sum() == pytest.approx(3 * 118, rel=0.2)


def test_equal_cells_hang_side_by_side():
    profiles = np.array([[2, 3, 3, 2], [2, 2, 2, 1], [2, 3, 3, 2], [2, 3, 3, 2]], dtype=np.int16)
    tree = cells.cell_tree(genome_of([0] * 4), profiles, None, np.ones(4), np.random.default_rng(0))
    assert tree.leaves.tolist() == [1, 0, 2, 3]
    assert len(set(tree.parent[np.isin(tree.item, [0, 2, 3])])) == 1
    assert tree.depth()[tree.is_leaf].tolist() == [1] * 4


def test_an_ancestor_that_saves_no_event_is_no_clade():
    # The last leaf gained back the end of a loss, or else it left before the loss and had a smaller one.
    tree = history(genome_of([0] * 6 + [1]), [[2, 1, 1, 1, 1, 1, 3], [2, 1, 1, 1, 1, 1, 1], [2, 1, 2, 2, 2, 2, 2]]).tree
    assert tree.parent.tolist() == [-1, 0, 1, 1, 1]


@pytest.mark.parametrize("seed", range(3))
def test_the_short_programs_of_a_large_tree_find_as_few_events_as_the_whole_ones(monkeypatch, seed):
    profiles, _ = evolved(np.random.default_rng(seed), 16, n_bins=4000)
    profiles[::3, 1:] = profiles[::3, :-1]  # breakpoints a bin apart, which the last step adds back
    genome, n_unknowns, solve = genome_of(np.arange(4000) // 2000), [], ancestors.Program.solve
    monkeypatch.setattr(
        ancestors.Program, "solve", lambda self, whole: n_unknowns.append(len(self.cost)) or solve(self, whole=whole)
    )
    monkeypatch.setattr(ancestors, "_NODES_NEARBY", 8)
    found, effort = [], []
    for most_entries in (10**9, 0):
        monkeypatch.setattr(ancestors, "_MOST_ENTRIES", most_entries)
        found.append(history(genome, profiles))
        effort.append(sum(n_unknowns) - sum(effort))
    whole, short = found
    assert len(short.events) == len(whole.events)
    np.testing.assert_array_equal(short.tree.parent, whole.tree.parent)
    assert effort[1] < effort[0] / 2


def test_a_climb_ends_when_its_trees_are_used_up(monkeypatch):
    totals = np.random.default_rng(0).integers(1, 4, (20, 30))
    jumps = search.Jumps(genome_of(np.arange(30) // 3).chromosomes(totals, None))
    start, rng = jumps.start(2**20 - 1, []), np.random.default_rng(0)
    assert len(search.explore(jumps, [start], rng)) >= 600
    monkeypatch.setattr(search, "_MOST_VISITED", 10)
    assert len(search.explore(jumps, [start], rng)) < 10 + len(list(search.neighbours(start)))
