from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import textbook
from helpers import as_anndata, as_shards, encode, planted
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._model.cnsbm import fit
from cnblocks._model.cnsbm.criteria import Criterion
from cnblocks._model.cnsbm.search import moves, refine
from cnblocks._model.cnsbm.search.categories import Data, with_rare_states_as_one
from cnblocks._model.cnsbm.search.kmeans import kmeans
from cnblocks._model.cnsbm.search.partition import Partition
from cnblocks._model.cnsbm.search.sample import draw_sample
from cnblocks._model.prior import Prior
from cnblocks._model.runs.encoding import join_columns

ALPHAS = (np.full(7, 0.5), 2.0, 1.5)


def partition_of(states, cells, bins, slots):
    runs = encode(states, 7)
    sample = draw_sample(as_shards(runs), 1000, 1000, np.random.default_rng(0))
    criterion = Criterion("elbo", Prior(*ALPHAS), states.shape, (states >= 0).sum())
    return Partition(sample, (cells, bins[runs.edges[:-1]]), slots, criterion)


def test_kmeans_is_as_tight_as_scikit_learns():
    rng = np.random.default_rng(0)
    points, weight = rng.normal(size=(400, 5)) + 3 * rng.integers(2, size=(400, 5)), rng.integers(1, 20, 400)

    def scatter(labels):
        centres = np.array([np.average(points[labels == k], 0, weight[labels == k]) for k in range(12)])
        return weight @ ((points - centres[labels]) ** 2).sum(axis=1)

    ours = np.mean([scatter(kmeans(points, weight, 12, seed)) for seed in range(8)])
    theirs = np.mean([KMeans(12, random_state=seed).fit(points, sample_weight=weight).inertia_ for seed in range(8)])
    assert ours == pytest.approx(theirs, rel=0.02)


def test_score_changes_equal_those_of_the_exact_log_joint():
    states, cells, bins = planted(20, 40, noise=0.5, gaps=0.1)
    rng, data = np.random.default_rng(0), textbook.indicator(states, 7)
    partition = partition_of(states, cells, bins, (5, 6))
    gaps = []
    for step in range(12):
        axis = step % 2
        partition.relabel(axis, rng.integers(partition.n_slots[axis] - step % 3, size=states.shape[axis]))
        if step % 4 == 0:
            partition.merge(axis, 0, 1)
        gaps.append(partition.score() - textbook.log_joint(data, *partition.labels, 5, 6, ALPHAS))
    assert np.ptp(gaps) < 1e-6


def test_redundant_clusters_are_merged_below_the_limit():
    states, cells, bins = planted()
    partition = partition_of(states, cells + 3 * (np.arange(len(cells)) % 2), bins, (6, 4))
    moves.merge_down(partition, 0, 6)
    assert adjusted_rand_score(cells, partition.labels[0]) == 1


@pytest.mark.parametrize("seed", range(3))
def test_each_merge_is_the_best_by_the_exact_log_joint(seed):
    # The limit forces merges of unlike clusters, whose losses must count in the later ones.
    states, expected, bins = planted(30, 40, k=7, noise=0.3, seed=seed)
    partition, data = partition_of(states, expected, bins, (7, 4)), textbook.indicator(states, 7)

    def log_joint(cells):
        return textbook.log_joint(data, cells, bins, 7, 4, ALPHAS)

    while len(clusters := np.unique(expected)) > 1:
        best = max((np.where(expected == b, a, expected) for a, b in combinations(clusters, 2)), key=log_joint)
        if len(clusters) <= 2 and log_joint(best) <= log_joint(expected):
            break
        expected = best
    moves.merge_down(partition, 0, 2)
    assert adjusted_rand_score(expected, partition.labels[0]) == 1


def test_a_move_that_lowers_the_criterion_is_not_kept(monkeypatch):
    states, cells, bins = planted()
    start = partition_of(states, cells, bins, (5, 8))

    def harmful_move(self, partition, *_):
        trial = partition.copy()
        trial.merge(0, 0, 1)
        return trial

    monkeypatch.setattr(refine.Search, "_large_move", harmful_move)
    monkeypatch.setattr(refine.Search, "_small_move", harmful_move)
    rng = np.random.default_rng(0)
    sample = draw_sample(as_shards(encode(states, 7)), 1000, 1000, rng)
    found = refine.Search(sample, start.criterion, (3, 4), (1, 1), rng).run(start, 3, tick=lambda: None)
    assert found.labels[0].tolist() == cells.tolist()


@pytest.mark.parametrize("criterion", ["elbo", "icl"])
@pytest.mark.parametrize("axis", ["obs", "var"])
def test_refinement_repairs_joined_and_split_clusters(axis, criterion):
    states, cells, bins = planted(k=4, m=4)
    adata = as_anndata(states)
    adata.obs["start"], adata.var["first"] = cells, bins
    frame, name, truth, result = {
        "obs": (adata.obs, "start", cells, "cnsbm"),
        "var": (adata.var, "first", bins, "cnsbm_bins"),
    }[axis]
    frame[name] = np.where(truth == 1, 0, np.where((truth == 2) & (np.arange(len(truth)) % 2 == 0), 1, truth))
    options = {"n_cell_clusters": 4, "n_bin_clusters": 4, "init": ("start", "first"), "criterion": criterion}
    stuck = cnb.tl.cnsbm(adata, refine="off", copy=True, **options)
    cnb.tl.cnsbm(adata, **options)
    assert adjusted_rand_score(truth, getattr(stuck, axis)[result]) < 0.9
    assert adjusted_rand_score(truth, getattr(adata, axis)[result]) == 1


@pytest.mark.parametrize("criterion", ["elbo", "icl"])
def test_refinement_and_restarts_never_lower_their_criterion(criterion):
    adata = cnb.datasets.simulate(80, 300, rng=3)

    def score(**options):
        cnb.tl.cnsbm(adata, n_cell_clusters=5, n_bin_clusters=8, criterion=criterion, **options)
        return np.atleast_1d(adata.uns["cnsbm"][criterion])[-1]

    scores = np.array([[score(rng=seed, refine=effort) for effort in ("off", "quick", 7)] for seed in range(4)])
    assert (scores[:, 1:] >= scores[:, :1]).all()
    assert scores[:, 2].mean() > scores[:, 0].mean()
    assert score(rng=0, refine="off", n_init=4) >= scores[0, 0]


def test_clusters_keep_their_least_size():
    adata = cnb.datasets.simulate(80, 1500, rng=3)
    free = cnb.tl.cnsbm(adata, copy=True)
    cnb.tl.cnsbm(adata, min_cells=15, min_bins=60)
    assert free.obs["cnsbm"].value_counts().min() < 15 <= adata.obs["cnsbm"].value_counts().min()
    assert free.var["cnsbm_bins"].value_counts().min() < 60 <= adata.var["cnsbm_bins"].value_counts().min()


def test_a_search_on_a_sample_labels_all_cells_and_bins(monkeypatch):
    monkeypatch.setattr(fit, "_SAMPLE_CELLS", 30)
    monkeypatch.setattr(fit, "_SAMPLE_COLUMNS", 40)
    states, cells, bins = planted()
    adata = cnb.tl.cnsbm(as_anndata(states), copy=True)
    assert adjusted_rand_score(cells, adata.obs["cnsbm"]) == adjusted_rand_score(bins, adata.var["cnsbm_bins"]) == 1


@pytest.mark.parametrize("name", ["elbo", "icl"])
def test_the_gain_of_moving_a_cell_is_the_change_of_the_score(name):
    states, cells, bins = planted(12, 40, noise=0.5, gaps=0.1)
    cells = np.where(np.arange(12) == 0, 3, cells)
    partition = partition_of(states, cells, bins, (4, 4))
    partition.criterion = replace(partition.criterion, name=name)
    entries, target = partition.tables[0][:, :-1].transpose(2, 0, 1), (cells + 1) % 3
    gains = partition.criterion.gain_of_moving(partition.counts, partition.sizes(0), entries, cells, target)
    for cell, gain in enumerate(gains):
        moved = partition.copy()
        moved.relabel(0, np.where(np.arange(12) == cell, target, cells))
        assert gain == pytest.approx(moved.score() - partition.score())


def test_joined_columns_keep_the_breakpoints_that_many_cells_have():
    rng = np.random.default_rng(0)
    states = np.where(rng.random((200, 300)) < 0.02, 6, np.digitize(np.arange(300), [7, 100, 103, 250]))
    columns, stretch = join_columns(encode(states), 5)
    assert list(np.flatnonzero(np.diff(stretch)) + 1) == [7, 100, 103, 250]
    assert list(stretch[columns]) == list(range(5))


def test_the_large_move_on_some_of_the_cells_finds_the_blocks_of_all(monkeypatch):
    monkeypatch.setattr(refine, "_CELLS_TO_REGROW", 30)
    states, cells, bins = planted(k=4, m=4)
    adata = as_anndata(states)
    # Sweeps cannot part two clusters that start as one, and the only move allowed is the large one.
    adata.obs["start"], adata.var["start_bins"] = np.maximum(cells, 1), np.maximum(bins, 1)
    options = {"n_cell_clusters": 4, "n_bin_clusters": 4, "init": ("start", "start_bins"), "copy": True}
    stuck, moved = cnb.tl.cnsbm(adata, refine="off", **options), cnb.tl.cnsbm(adata, refine=1, **options)
    assert stuck.obs["cnsbm"].nunique() == stuck.var["cnsbm_bins"].nunique() == 3
    assert adjusted_rand_score(cells, moved.obs["cnsbm"]) == adjusted_rand_score(bins, moved.var["cnsbm_bins"]) == 1


def test_rare_states_are_searched_as_one_and_still_fitted_apart(monkeypatch):
    monkeypatch.setattr(fit, "_FEW_ENTRIES_TO_SEARCH", 0)
    states, cells, _ = planted()
    states[0, :3], states[1, :1] = 9, 11
    searched = with_rare_states_as_one(Data(as_shards(encode(states)), Prior(np.full(12, 0.5), 1, 1)))
    assert list(searched.prior.block) == [0.5] * 6 + [3.0]
    assert searched.coordinates[:, 0] == pytest.approx([*range(6), states[states > 5].mean()])
    adata = cnb.tl.cnsbm(as_anndata(states), copy=True)
    assert adjusted_rand_score(cells, adata.obs["cnsbm"]) == 1
    assert (adata.uns["cnsbm"]["block_concentration"] - 1).sum(axis=(0, 1))[[9, 11]] == pytest.approx([3, 1])


@pytest.mark.parametrize("n_slots", [6, 150])
def test_bins_choose_between_their_clusters_halves_as_the_papers_update_would(n_slots):
    states, cells, bins = planted(20, 40, noise=0.5, gaps=0.1)
    partition, rng = partition_of(states, cells, bins, (5, n_slots)), np.random.default_rng(0)
    counts, sizes = 9 * rng.random((2 * n_slots, 5, 7)), rng.integers(1, 9, 2 * n_slots).astype(float)
    sizes[[0, n_slots + 1]] = 0

    log_block = textbook.expected_log(counts + ALPHAS[0])
    log_share = np.where(sizes > 0, textbook.expected_log(sizes + ALPHAS[2]), -np.inf)
    score = np.einsum("ijc,lic->jl", textbook.indicator(states, 7), log_block[:, cells]) + log_share
    expected = [score[j, cluster + n_slots] > score[j, cluster] for j, cluster in enumerate(bins)]
    assert len({choice for choice, cluster in zip(expected, bins, strict=True) if cluster > 1}) == 2
    assert partition.prefers_second_half(1, counts, sizes).tolist() == expected
