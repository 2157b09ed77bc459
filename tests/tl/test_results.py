"""Derived layers, the second stage, and the life of stored results."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scoring
from helpers import as_anndata, integers, planted, round_trip, snapshot
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._adata.store.slots import Slots

pytestmark = pytest.mark.usefixtures("remembered")


def test_primary_plus_residual_is_the_capped_input(blocks):
    blocks.X[0, 0], blocks.X[1, 1] = 300, -1
    cnb.tl.cnsbm(blocks)
    cnb.tl.decompose(blocks)
    capped = np.where(blocks.X == -1, np.nan, np.minimum(blocks.X, 11))
    np.testing.assert_array_equal(blocks.layers["cnsbm_primary"] + blocks.layers["cnsbm_residual"], capped)
    np.testing.assert_array_equal(blocks.layers["cnsbm_primary"], planted(noise=0)[0])


def test_unsigned_input_gives_negative_residuals():
    adata = as_anndata(planted()[0].astype(np.uint8))
    cnb.tl.cnsbm(adata)
    cnb.tl.decompose(adata)
    np.testing.assert_array_equal(adata.layers["cnsbm_residual"], planted()[0] - planted(noise=0)[0])


def test_impute_fills_only_the_gaps(blocks):
    blocks.X[0, 0] = 300
    cnb.tl.cnsbm(blocks)
    cnb.tl.impute(blocks)
    expected = np.where(np.isnan(blocks.X), planted(noise=0)[0], blocks.X)
    np.testing.assert_array_equal(blocks.layers["cnsbm_imputed"], expected)


def test_the_second_stage_finds_losses_and_leaves_out_x():
    states = np.full((80, 120), 2)
    states[:40, :40] = 9
    lost = np.arange(80) % 4 == 0
    states[lost, 50:60], states[::5, 90:], states[3, 0] = 1, 1, 0
    adata = as_anndata(states, ("chr1", "chr2", "chrX"))
    cnb.tl.two_stage(adata, n_cell_clusters=2, n_bin_clusters=2)
    second = adata.uns["cnsbm_residual"]
    assert adjusted_rand_score(lost, adata.obs["cnsbm_residual"]) == 1
    assert list(second["states"]) == list(range(-5, 6))
    assert second["block_state"].min() == -1
    assert second["block_concentration"][..., 0].sum() == pytest.approx(second["block_state"].size + 1)
    np.testing.assert_array_equal(adata.var["cnsbm_residual_bins"].isna(), adata.var["chr"] == "chrX")


def test_a_residual_layer_is_known_to_be_signed(analysed):
    with pytest.raises(ValueError, match="key_added"):
        cnb.tl.cnsbm(analysed, layer="cnsbm_residual")
    cnb.tl.cnsbm(analysed, layer="cnsbm_residual", key_added="again", refine="off")
    assert analysed.uns["again"]["states"][0] == -11


def test_a_failing_second_stage_undoes_the_first():
    states = planted()[0]
    states[:, :80] = -1
    adata = as_anndata(states)
    before = snapshot(adata)
    with pytest.raises(ValueError, match="nothing observed"):
        cnb.tl.two_stage(adata, refine="off")
    assert snapshot(adata) == before
    np.testing.assert_array_equal(adata.X, states)


def assert_same(ours, theirs):
    if isinstance(ours, dict):
        assert set(ours) == set(theirs)
        for key in ours:
            assert_same(ours[key], theirs[key])
    elif isinstance(ours, pd.DataFrame):
        assert ours.to_csv() == theirs.to_csv()
    else:
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_every_result_survives_a_file(analysed, tmp_path, kind):
    cnb.tl.clones(analysed, n_clones=1, key_added="single")
    cnb.tl.impute(analysed)
    cnb.pl.heatmap(analysed, show=False)
    loaded = round_trip(analysed, tmp_path, kind)
    for name in ("obs", "var"):
        assert_same(getattr(analysed, name), getattr(loaded, name))
    for name in ("uns", "obsm", "varm", "layers"):
        assert_same(dict(getattr(analysed, name)), dict(getattr(loaded, name)))
    assert_same(cnb.get.segments(analysed), cnb.get.segments(loaded))
    cnb.pl.hazard_ratios(loaded, show=False)
    cnb.tl.cnsbm(loaded, n_cell_clusters=6, n_bin_clusters=12, refine="off")
    assert {name for name in loaded.uns if "cnsbm" in name} == {"cnsbm"}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_blocks_are_found_by_label_after_subsetting(analysed, tmp_path, kind):
    part = analysed[analysed.obs["cnsbm"] != "0", analysed.var["cnsbm_bins"] != "1"].copy()
    expected = {name: part.layers.pop(name) for name in ("cnsbm_primary", "cnsbm_residual")}
    part = round_trip(part, tmp_path, kind)
    cnb.tl.decompose(part)
    for name, layer in expected.items():
        np.testing.assert_array_equal(part.layers[name], layer)
    drawn = cnb.pl.heatmap(part, layer="cnsbm_primary", show=False).images[0].get_array()
    np.testing.assert_array_equal(
        drawn, expected["cnsbm_primary"][np.argsort(part.obs["cnsbm"].astype(int), kind="stable")]
    )


def test_a_refit_leaves_nothing_stale(analysed):
    cnb.tl.impute(analysed)
    cnb.tl.decompose(analysed, key="cnsbm_residual")
    cnb.tl.cnsbm(analysed, key_added="other", n_cell_clusters=6, n_bin_clusters=12, refine="off")
    for groupby in ("clone", "cnsbm_residual", "true_clone"):
        cnb.pl.heatmap(analysed, groupby=groupby, obs_annotations="cnsbm", var_annotations="cnsbm_bins", show=False)
    cnb.tl.phylogeny(analysed, groupby="cnsbm", key_added="cnsbm_tree")
    parts = ("uns", "obs", "var", "obsm", "varm", "layers")
    others = {part: {name for name in getattr(analysed, part) if "cnsbm" not in str(name)} for part in parts}
    cnb.tl.cnsbm(analysed, n_cell_clusters=6, n_bin_clusters=12, refine="off")
    new = Slots("cnsbm").of("cnsbm") | {"uns": ["cnsbm"], "layers": []}
    assert {part: set(getattr(analysed, part)) for part in parts} == {
        part: {*others[part], *new[part]} for part in parts
    }


def test_a_view_gets_its_own_results(analysed):
    before, view = snapshot(analysed), analysed[:100]
    cnb.tl.cnsbm(view, refine="off")
    assert "cnsbm_residual" not in view.obs
    assert view.obs["cnsbm"].notna().all()
    assert snapshot(analysed) == before


def test_renamed_labels_and_newer_formats_are_refused(analysed):
    analysed.obs["cnsbm"] = analysed.obs["cnsbm"].cat.rename_categories({"0": "big"})
    with pytest.raises(ValueError, match="'big'"):
        cnb.tl.decompose(analysed)
    analysed.uns["cnsbm"]["format_version"] = 3
    with pytest.raises(ValueError, match="Upgrade"):
        cnb.tl.decompose(analysed)


def test_scanpy_works_on_the_result(analysed):
    analysed.obsm["X_umap"] = np.random.default_rng(0).random((analysed.n_obs, 2))
    cnb.pl.heatmap(analysed, show=False)
    colours = list(analysed.uns["cnsbm_colors"])
    ax = sc.pl.umap(analysed, color="cnsbm", show=False)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(analysed.obs["cnsbm"].cat.categories)
    assert list(analysed.uns["cnsbm_colors"]) == colours
    means = sc.get.aggregate(analysed, "cnsbm", "mean", layer="cnsbm_primary").layers["mean"]
    np.testing.assert_allclose(means, analysed.uns["cnsbm"]["block_state"][:, analysed.var["cnsbm_bins"].cat.codes])


def test_evaluate_equals_the_independent_scorer(blocks):
    states = integers(blocks.X)
    blocks.obs["guess"], blocks.var["guess"] = np.arange(90) % 2, np.arange(120) // 40
    labels, held_out = (blocks.obs["guess"], blocks.var["guess"]), scoring.hold_out(states, 3)
    found = cnb.tl.evaluate(blocks, labels=("guess", "guess"), rng=3)
    expected = [
        *scoring.held_out_scores(states, held_out, *labels),
        scoring.icl(states, *labels),
        scoring.entropy(states, *labels),
    ]
    np.testing.assert_allclose(found[["held_out_log_likelihood", "held_out_accuracy", "icl", "entropy"]], expected)


def test_evaluate_refits_without_the_withheld_entries(tmp_path):
    adata = cnb.datasets.simulate(80, 300, rng=3)
    states, options = integers(adata.X), {"n_cell_clusters": 5, "n_bin_clusters": 8, "refine": "quick", "rng": 4}
    held_out = scoring.hold_out(states, 0)
    blind = cnb.tl.cnsbm(as_anndata(np.where(held_out, -1, states)), copy=True, **options)
    cnb.tl.cnsbm(adata, **options)
    found = cnb.tl.evaluate(round_trip(adata, tmp_path, "h5ad"))
    expected = scoring.held_out_scores(states, held_out, blind.obs["cnsbm"], blind.var["cnsbm_bins"])
    assert (found["held_out_log_likelihood"], found["held_out_accuracy"]) == pytest.approx(expected)
    assert found["icl"] == pytest.approx(adata.uns["cnsbm"]["icl"])


def test_select_prefers_the_planted_counts(blocks):
    before = snapshot(blocks)
    table = cnb.tl.select(blocks, n_cell_clusters=[2, 3], n_bin_clusters=[2, 4], refine="quick")
    assert snapshot(blocks) == before
    assert len(table) == 4
    for score in ("icl", "held_out_log_likelihood"):
        assert list(table.loc[table[score].idxmax(), ["n_cell_clusters", "n_bin_clusters"]]) == [3, 4]
