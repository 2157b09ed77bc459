import re

import numpy as np
import pandas as pd
import pytest
from helpers import as_anndata, integers, round_trip, snapshot
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._model.clones import find, tree


def cloned(adata, **options):
    cnb.tl.cnsbm(adata, refine="quick")
    cnb.tl.clones(adata, **options)
    return adata


@pytest.mark.parametrize(("n_clones", "doubling"), [(1, False), (1, True), (3, True), (10, False), (20, True)])
def test_the_number_of_clones_comes_from_the_data(n_clones, doubling):
    adata = cloned(cnb.datasets.simulate(500, 2000, n_clones=n_clones, genome_doubling=doubling, rng=11))
    assert adata.obs["clone"].nunique() == n_clones
    assert adjusted_rand_score(adata.obs["true_clone"], adata.obs["clone"]) > 0.95


@pytest.mark.parametrize(("n_cells", "seed"), [(200, 998), (500, 1001), (2000, 1002)])
def test_short_events_that_coincide_at_a_telomere_are_no_clone(n_cells, seed):
    adata = cnb.datasets.simulate(n_cells, 3000, n_clones=1, rng=seed)
    cnb.tl.cnsbm(adata, n_cell_clusters=1, refine="off")
    cnb.tl.clones(adata)
    assert adata.obs["clone"].nunique() == 1


def test_a_rare_clone_with_one_arm_is_found_even_from_a_sample(monkeypatch):
    monkeypatch.setattr(find, "_SAMPLE_CELLS", 600)
    adata = cnb.datasets.simulate(1000, 2000, n_clones=1, rng=12)
    adata.X[:20, (adata.var["chr"] == "8") & (adata.var["start"] > 45_000_000)] += 1
    cnb.tl.cnsbm(adata, n_cell_clusters=1, refine="off")
    cnb.tl.clones(adata)
    assert adata.obs["clone"].nunique() == 2
    assert (adata.obs["clone"][:20] == "1").sum() >= 18
    assert (adata.obs["clone"][20:] == "1").sum() <= 2


def test_repeating_every_bin_changes_no_clone():
    states = integers(cnb.datasets.simulate(300, 1200, n_clones=6, rng=13).X)
    once, five_times = (cloned(as_anndata(np.repeat(states, n, axis=1))).obs["clone"] for n in (1, 5))
    assert once.nunique() == five_times.nunique() == 6


def test_doubled_cells_stay_with_their_clone_and_noise_is_flagged():
    adata = cnb.datasets.simulate(300, 1200, n_clones=3, rng=14)
    adata.X[:15] *= 2
    adata.X[-3:] = np.repeat(np.random.default_rng(0).integers(0, 7, (3, 60)), 20, axis=1)
    cloned(adata)
    assert adjusted_rand_score(adata.obs["true_clone"][:-3], adata.obs["clone"][:-3]) == 1
    assert list(np.flatnonzero(adata.obs["clone_outlier"])) == [297, 298, 299]
    assert adata.obs["clone"].notna().all()


def test_n_clones_cuts_the_tree_or_splits_further(analysed):
    automatic = analysed.obs["clone"].copy()
    for n in (1, 2, 4, 9):
        cnb.tl.clones(analysed, n_clones=n)
        assert analysed.obs["clone"].nunique() == n == len(analysed.uns["clone"]["linkage"]) + 1
        overlap = pd.crosstab(automatic, analysed.obs["clone"]) > 0
        assert (overlap.sum(axis=int(n <= 4)) == 1).all()


def test_impossible_requests_are_refused(analysed):
    with pytest.raises(ValueError, match="only 3 distinct profiles"):
        cloned(as_anndata(np.repeat(np.arange(1, 4), 10)[:, None] * np.ones(30)), n_clones=4)
    with pytest.raises(ValueError, match="residuals"):
        cnb.tl.clones(analysed, key="cnsbm_residual")
    with pytest.raises(ValueError, match="another `key_added`"):
        cnb.tl.clones(analysed, key_added="cnsbm")


def test_the_tree_is_wards_on_clones_of_equal_size():
    points = np.random.default_rng(0).random((7, 3, 5))
    ours = tree.ward_linkage(points, np.full(7, 10), np.ones(5))
    theirs = hierarchy.linkage(points.reshape(7, -1), "ward")
    np.testing.assert_allclose(ours[:, [0, 1, 3]], theirs[:, [0, 1, 3]])
    np.testing.assert_allclose(ours[:, 2] / ours[0, 2], theirs[:, 2] / theirs[0, 2])
    assert adjusted_rand_score(tree.cut(ours, 3), hierarchy.fcluster(theirs, 3, "maxclust")) == 1


def test_newick_spells_the_linkage(analysed):
    assert tree.newick(np.array([[0, 2, 1, 2], [1, 3, 2.5, 3]]), "abc") == "(b:2.5,(a:1,c:1):1.5);"
    assert hierarchy.is_valid_linkage(analysed.uns["clone"]["linkage"])
    assert sorted(re.findall(r"[(,](\d+):", analysed.uns["clone"]["newick"])) == ["0", "1", "2", "3"]


def test_left_out_cells_are_ingested_into_their_true_clones(tmp_path):
    adata = cnb.datasets.simulate(400, 1500, n_clones=5, rng=15)
    reference = cloned(adata[:300].copy())
    cnb.pl.heatmap(reference, groupby="clone", show=False)
    reference = round_trip(reference, tmp_path, "h5ad")
    before = snapshot(reference)
    new = adata[300:, np.random.default_rng(0).permutation(1500)[:1400]].copy()
    new.var = new.var.assign(chr="chr" + new.var["chr"].astype(str)).rename(columns={"chr": "chrom"})
    new.var_names = [f"other{j}" for j in range(new.n_vars)]
    cnb.tl.ingest(new, reference)
    truth = reference.obs.groupby("clone", observed=True)["true_clone"].agg(lambda labels: labels.mode()[0])
    assert list(truth[new.obs["clone"]]) == list(new.obs["true_clone"])
    assert list(new.uns["clone_colors"]) == list(reference.uns["clone_colors"])
    assert snapshot(reference) == before
    cnb.tl.decompose(round_trip(new, tmp_path, "zarr"))


def test_ingesting_the_fitted_cells_gives_their_own_results(analysed):
    again = cnb.tl.ingest(analysed, analysed, copy=True)
    for name in ("cnsbm", "clone"):
        pd.testing.assert_series_equal(again.obs[name], analysed.obs[name])
    np.testing.assert_allclose(again.obs["cnsbm_fit"], analysed.obs["cnsbm_fit"])
    np.testing.assert_allclose(again.obsm["cnsbm"], analysed.obsm["cnsbm"], atol=1e-3)


def test_too_few_matching_bins_are_an_error(analysed):
    new = cnb.datasets.simulate(10, 920)[:, :100].copy()
    before = snapshot(new)
    with pytest.raises(ValueError, match=r"Too few bins match: 100 of the reference's 920"):
        cnb.tl.ingest(new, analysed)
    assert snapshot(new) == before
