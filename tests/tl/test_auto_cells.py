"""The number of cell clusters, chosen by the adjusted evidence."""

import dask.array as da
import numpy as np
import pytest
from helpers import as_anndata, planted, round_trip, snapshot
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._adata.reading import matrix, source
from cnblocks._model.cnsbm import fit
from cnblocks._model.cnsbm.job import FitJob

AUTO = {"n_cell_clusters": "auto", "refine": "quick"}


def assert_found(adata, truth, key="cnsbm"):
    assert len(adata.uns[key]["cell_clusters"]) == len(set(truth))
    assert adjusted_rand_score(truth, adata.obs[key]) > 0.97


def distinct_groups(n_groups, n_cells):
    """Groups with random states in 24 stretches, and independent noise."""
    rng, truth = np.random.default_rng(n_groups), np.arange(n_cells) % n_groups
    states = rng.integers(0, 5, (n_groups, 24)).repeat(5, axis=1)[truth]
    return as_anndata(np.where(rng.random(states.shape) < 0.1, rng.integers(0, 5, states.shape), states)), truth


@pytest.mark.parametrize(("n_clones", "n_cells"), [(1, 10), (1, 300), (3, 300), (5, 300)])
def test_simulated_clones_give_their_number(n_clones, n_cells):
    adata = cnb.datasets.simulate(n_cells, 1000, n_clones=n_clones, rng=n_clones)
    cnb.tl.cnsbm(adata, n_cell_clusters="auto", n_bin_clusters="auto")
    assert_found(adata, adata.obs["true_clone"])
    assert adata.uns["cnsbm"]["design_effect"] > 5


@pytest.mark.parametrize(
    "options",
    [
        {"n_bin_clusters": "auto"},
        {"n_bin_clusters": 4, "refine": "off", "criterion": "icl"},
        {"method": "svi", "missing": "logistic"},
        {"init": ("truth", "truth"), "n_init": 3, "min_cells": 5},
    ],
)
def test_independent_entries_give_their_numbers_and_no_design_effect(blocks, options):
    cnb.tl.cnsbm(blocks, **AUTO | options)
    assert_found(blocks, blocks.obs["truth"])
    assert adjusted_rand_score(blocks.var["truth"], blocks.var["cnsbm_bins"]) == 1
    assert 1 <= blocks.uns["cnsbm"]["design_effect"] < 1.2


def test_a_number_of_bin_clusters_stays_a_limit(blocks):
    cnb.tl.cnsbm(blocks, **AUTO, n_bin_clusters=2, max_state=6)
    assert blocks.uns["cnsbm"]["block_state"].shape == (3, 2)


def test_a_level_of_noise_is_no_cluster():
    clean, noisy = (planted(n_cells=150, k=1, noise=noise, seed=seed)[0] for seed, noise in enumerate((0.02, 0.4)))
    adata = as_anndata(np.vstack([clean, noisy]))
    assert cnb.tl.cnsbm(adata, n_cell_clusters=2, copy=True).obs["cnsbm"].nunique() == 2
    assert cnb.tl.cnsbm(adata, **AUTO, copy=True).obs["cnsbm"].nunique() == 1


@pytest.mark.parametrize(("n_groups", "n_cells"), [(4, 8), (20, 200)])
def test_there_can_be_more_clusters_than_the_search_starts_with(n_groups, n_cells):
    adata, truth = distinct_groups(n_groups, n_cells)
    cnb.tl.cnsbm(adata, **AUTO, max_state=4, block_prior=0.3)
    assert_found(adata, truth)


def test_reaching_the_most_clusters_is_pointed_out():
    adata, _ = distinct_groups(40, 400)
    with pytest.warns(UserWarning, match="chose 30 cell clusters, the most that it tries"):
        cnb.tl.cnsbm(adata, **AUTO, max_state=4)


def test_clones_that_differ_only_in_alleles_are_counted():
    adata = cnb.datasets.simulate(200, 690, n_clones=3, alleles=True, n_allelic_clones=1, missing_alleles=0.3, rng=1)
    assert cnb.tl.cnsbm(adata, **AUTO, copy=True).obs["cnsbm"].nunique() == 2
    cnb.tl.cnsbm(adata, **AUTO, alleles=True)
    assert_found(adata, adata.obs["true_clone"])


def test_residuals_give_the_groups_that_the_first_stage_missed():
    adata = cnb.datasets.simulate(200, 690, n_clones=3, rng=3)
    options = {"n_bin_clusters": "auto", "refine": "quick", "exclude_chromosomes": ()}
    cnb.tl.two_stage(adata, n_cell_clusters=1, n_residual_cell_clusters="auto", **options)
    assert_found(adata, adata.obs["true_clone"], "cnsbm_residual")
    cnb.tl.two_stage(adata, n_cell_clusters="auto", **options)
    assert adata.obs["cnsbm_residual"].nunique() == 1


def test_it_is_found_beyond_the_sample_and_under_a_mask(blocks, monkeypatch):
    monkeypatch.setattr(fit, "_SAMPLE_CELLS", 30)
    kept = blocks.obs["truth"] < 2
    cnb.tl.cnsbm(blocks, **AUTO, mask_obs=kept)
    assert_found(blocks[kept], blocks.obs["truth"][kept])


def test_a_dask_array_in_parts_gives_the_same_result(blocks, monkeypatch):
    expected = cnb.tl.cnsbm(blocks, **AUTO, copy=True)
    monkeypatch.setattr(matrix, "ENTRIES_PER_CHUNK", 2000)
    monkeypatch.setattr(source, "RUNS_PER_PART", 400)
    blocks.X = da.from_array(blocks.X, chunks=(20, -1))
    cnb.tl.cnsbm(blocks, **AUTO)
    for name in ("design_effect", "bin_design_effects"):
        np.testing.assert_allclose(blocks.uns["cnsbm"][name], expected.uns["cnsbm"][name])
    np.testing.assert_allclose(blocks.obsm["X_cnsbm"], expected.obsm["X_cnsbm"], atol=1e-6)


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_the_stored_steps_peak_at_the_chosen_number(blocks, tmp_path, kind):
    cnb.tl.cnsbm(blocks, **AUTO)
    stored = round_trip(blocks, tmp_path, kind)
    line, star = cnb.pl.selection(stored, show=False).lines
    assert line.get_xdata()[line.get_ydata().argmax()] == star.get_xdata()[0] == 3
    assert cnb.tl.evaluate(stored)["occupied_cell_clusters"] == 3
    cnb.tl.cnsbm(stored, n_cell_clusters=3)
    with pytest.raises(ValueError, match="was given its number"):
        cnb.pl.selection(stored)


def test_select_shows_the_peak_that_the_papers_scores_lack():
    adata = cnb.datasets.simulate(300, 3000, n_clones=3, rng=3)
    table = cnb.tl.select(adata, n_cell_clusters=[2, 3, 8, "auto"], n_bin_clusters=30, refine="quick")
    assert table.loc[table["icl"].idxmax(), "occupied_cell_clusters"] > 3
    assert table.loc[table["adjusted_evidence"].idxmax(), "occupied_cell_clusters"] == 3
    line, star = cnb.pl.selection(table, score="adjusted_evidence", show=False).lines
    assert (list(line.get_xdata()), list(star.get_xdata())) == ([2, 3, 8], [3])


def test_run_chooses_the_number_for_cells_and_not_for_bulk_tumours(blocks):
    def asked(**options):
        return cnb.tl.run(blocks, refine="off", copy=True, **options).uns["cnsbm"]["params"]["n_cell_clusters"]

    assert (asked(phylogeny=False), asked(phylogeny=False, n_cell_clusters=2)) == ("auto", 2)
    assert (asked(bulk=True), asked(bulk=True, n_cell_clusters="auto")) == (15, "auto")


@pytest.mark.parametrize("shape", [(1, 120), (90, 1), (1, 1)])
def test_one_cell_or_one_bin_gives_one_cluster(shape):
    adata = as_anndata(planted()[0][: shape[0], : shape[1]])
    cnb.tl.cnsbm(adata, n_cell_clusters="auto", n_bin_clusters="auto")
    n_cell_clusters, n_bin_clusters = adata.uns["cnsbm"]["block_state"].shape
    assert n_cell_clusters == 1
    assert n_bin_clusters == 1 or shape[1] > 1
    assert np.isfinite(adata.obsm["X_cnsbm"]).all()
    assert cnb.get.blocks(adata).eval("0 <= lower <= probability <= upper <= 1").all()


@pytest.mark.parametrize(
    ("tool", "options", "message"),
    [
        (cnb.tl.cnsbm, {"n_cell_clusters": "many"}, "or 'auto', not 'many'"),
        (cnb.tl.cnsbm, {"min_cells": 91}, "min_cells=91, as 90 cells"),
        (cnb.tl.run, {"min_bins": 121, "max_missing": 0.01}, "min_bins=121, as 120 bins"),
        (cnb.tl.two_stage, {"min_bins": 81}, "min_bins=81, as 80 bins"),
        (cnb.tl.two_stage, {"n_residual_cell_clusters": "Auto"}, "or 'auto'"),
        (cnb.tl.select, {"n_cell_clusters": [3, 2], "init": ("truth", "truth")}, "has 3 labels"),
    ],
)
def test_an_impossible_setting_is_refused_before_any_fit(blocks, monkeypatch, tool, options, message):
    monkeypatch.setattr(FitJob, "_compute", lambda *_: pytest.fail("a fit was begun"))
    before = snapshot(blocks)
    with pytest.raises(ValueError, match=message):
        tool(blocks, **options)
    assert snapshot(blocks) == before
