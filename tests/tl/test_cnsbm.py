import subprocess
import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scoring
from helpers import as_anndata, integers, planted, shared, snapshot
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._adata.store import slots
from cnblocks._model.cnsbm.search.refine import Search

STARTS = ["kmeans", "random", "spectral", "bicluster_log", "bicluster_bistochastic"]


def recovered(adata):
    cells = adjusted_rand_score(adata.obs["truth"], adata.obs["cnsbm"])
    return cells == adjusted_rand_score(adata.var["truth"], adata.var["cnsbm_bins"]) == 1


@pytest.mark.parametrize("init", STARTS)
def test_planted_blocks_are_recovered_and_empty_clusters_dropped(blocks, init):
    assert cnb.tl.cnsbm(blocks, init=init) is None
    assert recovered(blocks)
    assert blocks.uns["cnsbm"]["block_concentration"].shape == (3, 4, 12)
    assert blocks.uns["cnsbm"]["converged"]


@pytest.mark.slow
@pytest.mark.parametrize("missing", ["ignore", "frequency", "logistic"])
def test_stochastic_inference_ends_where_cavi_does(blocks, missing):
    options = {"n_cell_clusters": 3, "n_bin_clusters": 4, "refine": "off", "missing": missing}
    cavi = cnb.tl.cnsbm(blocks, copy=True, **options)
    cnb.tl.cnsbm(blocks, method="svi", cell_batch=20, bin_batch=50, **options)
    assert recovered(blocks)
    assert blocks.uns["cnsbm"]["elbo"][-1] == pytest.approx(cavi.uns["cnsbm"]["elbo"][-1], rel=1e-6)


@pytest.mark.parametrize("init", STARTS)
@pytest.mark.parametrize(
    ("matrix", "n_profiles"),
    [
        (np.zeros((40, 40)), 1),
        (np.repeat([[0] * 20 + [2] * 20, [3] * 40], 20, axis=0), 2),
        (np.array([[2, 3, 3]]), 1),
        (np.array([[2], [2]]), 1),
    ],
    ids=["zeros", "two profiles", "one cell", "one bin"],
)
def test_degenerate_matrices_break_no_start(init, matrix, n_profiles):
    adata = ad.AnnData(matrix)
    cnb.tl.cnsbm(adata, init=init, n_cell_clusters=5, n_bin_clusters=5, refine="quick")
    cnb.tl.clones(adata)
    assert adata.obs["cnsbm"].nunique() == adata.obs["clone"].nunique() == n_profiles


def test_more_clusters_than_cells():
    adata = as_anndata(planted(6, 120, noise=0)[0])
    cnb.tl.cnsbm(adata, n_cell_clusters=100)
    assert adata.obs["cnsbm"].nunique() == 3


def test_the_stored_values_describe_the_fit(blocks):
    blocks = blocks[:-7].copy()
    cnb.tl.cnsbm(blocks)
    result, states = blocks.uns["cnsbm"], integers(blocks.X)
    cells, bins = blocks.obs["cnsbm"].cat.codes.to_numpy(), blocks.var["cnsbm_bins"].cat.codes.to_numpy()
    assert list(blocks.obs["cnsbm"].cat.categories) == list(result["cell_clusters"]) == ["0", "1", "2"]
    assert (np.diff(np.bincount(cells)) <= 0).all()
    np.testing.assert_array_equal(blocks.obsm["cnsbm"].argmax(axis=1), cells)
    np.testing.assert_allclose(blocks.varm["cnsbm_bins"].sum(axis=1), 1)
    mean = result["block_concentration"] / result["block_concentration"].sum(axis=2, keepdims=True)
    log_likelihood = np.where(states >= 0, np.log(mean[cells[:, None], bins, states]), np.nan)
    np.testing.assert_allclose(blocks.obs["cnsbm_fit"], np.nanmean(log_likelihood, axis=1))
    assert result["icl"] == pytest.approx(scoring.icl(states, cells, bins), rel=1e-12)


def test_one_seed_gives_one_result_in_any_bin_order():
    adata = cnb.datasets.simulate(80, 300, rng=3)
    shuffled = adata[:, np.random.default_rng(0).permutation(300)].copy()
    first, again, other = (cnb.tl.cnsbm(adata, rng=seed, copy=True) for seed in (1, 1, 2))
    cnb.tl.cnsbm(shuffled, rng=1)
    assert "cnsbm" not in adata.uns
    assert snapshot(first) == snapshot(again) != snapshot(other)
    pd.testing.assert_series_equal(shuffled.var["cnsbm_bins"][first.var_names], first.var["cnsbm_bins"])
    pd.testing.assert_series_equal(shuffled.obs["cnsbm"], first.obs["cnsbm"])


def test_masked_and_wholly_missing_items_have_no_label(blocks):
    blocks.X[0], blocks.X[:, 5] = np.nan, -1
    blocks.X[1] = 0.5
    blocks.obs["wanted"] = np.arange(blocks.n_obs) != 1
    cnb.tl.cnsbm(blocks, mask_obs="wanted", mask_var=np.arange(blocks.n_vars) != 7)
    cnb.tl.decompose(blocks)
    assert list(np.flatnonzero(blocks.obs["cnsbm"].isna())) == [0, 1]
    assert list(np.flatnonzero(blocks.var["cnsbm_bins"].isna())) == [5, 7]
    assert np.isnan(blocks.obsm["cnsbm"][:2]).all()
    assert np.isnan(blocks.layers["cnsbm_primary"][:, 7]).all()
    assert recovered(blocks[2:, 8:])


def test_not_converging_is_flagged_and_warned_of(blocks):
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        cnb.tl.cnsbm(blocks, max_iter=1)
    assert not blocks.uns["cnsbm"]["converged"]


def with_value(value):
    matrix = planted()[0].astype(float)
    matrix[3, 4] = value
    return as_anndata(matrix)


def read_counts(mean):
    adata = as_anndata(np.random.default_rng(0).poisson(mean, (20, 30)))
    adata.layers["calls"], adata.layers["ratios"] = np.full((20, 30), 2), np.full((20, 30), 0.5)
    return adata


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: with_value(2.5), {}, "fractional values such as 2.5"),
        (lambda: with_value(np.inf), {}, "infinite"),
        (lambda: with_value(-2), {}, "negative.*signed=True"),
        (lambda: read_counts(900), {}, "read counts.*look like copy numbers: 'calls'\\."),
        (lambda: read_counts(15), {}, "read counts"),
        (lambda: read_counts(900), {"layer": "state"}, "no layer 'state'.*'calls', 'ratios'"),
        (lambda: ad.AnnData(layers={"state": np.ones((3, 3))}, shape=(3, 3)), {}, "`X` is None.*'state'"),
        (lambda: as_anndata(np.ones((0, 3))), {}, "no cells"),
        (lambda: as_anndata(np.ones((3, 0))), {}, "no bins"),
        (lambda: as_anndata(np.full((3, 3), np.nan)), {}, "nothing observed"),
        (lambda: with_value(2), {"n_cell_clusters": 0}, "n_cell_clusters"),
        (lambda: with_value(2), {"n_bin_clusters": 2.5}, "n_bin_clusters"),
        (lambda: with_value(2), {"init": "best"}, "'kmeans'"),
        (lambda: with_value(2), {"init": ("a", "b")}, "no column 'a'"),
        (lambda: with_value(2), {"refine": "hard"}, "'thorough'"),
        (lambda: with_value(2), {"block_prior": [1, 2]}, "12 states"),
        (lambda: with_value(2), {"cell_prior": 0}, "positive"),
        (lambda: with_value(2), {"mask_obs": [0, 1]}, "90 booleans"),
        (lambda: with_value(2), {"key_added": "a/b"}, "without '/'"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(make, options, message):
    adata = make()
    before = snapshot(adata)
    with pytest.raises((ValueError, KeyError), match=message):
        cnb.tl.cnsbm(adata, **options)
    assert snapshot(adata) == before


def test_an_anndata_from_scgenome_needs_only_its_layer():
    adata = cnb.io.read(shared("data/formats/OV2295_HMMCopy_reduced.h5ad"))
    with pytest.raises(ValueError, match=r"read counts.*'state'"):
        cnb.tl.cnsbm(adata)
    cnb.tl.cnsbm(adata, layer="state", refine="quick")
    cnb.tl.decompose(adata)
    total = adata.layers["cnsbm_primary"] + adata.layers["cnsbm_residual"]
    np.testing.assert_array_equal(total, np.minimum(adata.layers["state"], 11))


@pytest.mark.parametrize(("owner", "name"), [(Search, "_small_move"), (slots, "put_record")], ids=["search", "write"])
def test_an_interrupt_leaves_the_earlier_results(analysed, monkeypatch, owner, name):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    before = snapshot(analysed)
    monkeypatch.setattr(owner, name, interrupt)
    with pytest.raises(KeyboardInterrupt):
        cnb.tl.cnsbm(analysed, n_cell_clusters=6, n_bin_clusters=12)
    assert snapshot(analysed) == before


def test_a_job_too_large_is_refused_with_the_estimate(blocks, monkeypatch):
    monkeypatch.setenv("CNBLOCKS_MEMORY_GB", "0.00001")
    with pytest.raises(MemoryError, match=r"90 cells.*needs about.*limit.*mask_obs"):
        cnb.tl.cnsbm(blocks)


def test_logging_follows_scanpy(blocks, scanpy_log):
    for verbosity in (1, 2):
        sc.settings.verbosity = verbosity
        cnb.tl.cnsbm(blocks, refine="off", key_added=f"at{verbosity}")
    assert "'at2'" in scanpy_log.getvalue()
    assert "'at1'" not in scanpy_log.getvalue()


def test_global_settings_stay_as_they_were_and_nothing_forks():
    script = """
import os, sys, jax, matplotlib, numpy as np
forks = []
os.register_at_fork(before=lambda: forks.append(True))
matplotlib.use("Agg")
def state():
    return dict(jax.config.values), str(np.random.get_state()), dict(matplotlib.rcParams)
before = state()
import cnblocks as cnb
assert not jax.live_arrays()
adata = cnb.datasets.simulate(40, 100)
cnb.tl.cnsbm(adata, refine="quick")
cnb.tl.clones(adata)
cnb.tl.phylogeny(adata, sex="female")
assert "skbio" not in sys.modules
assert not forks
cnb.tl.phylogeny(adata, cells=True, sex="female", mask_obs=np.ones(40, dtype=bool), key_added="cells")
assert "skbio" in sys.modules
cnb.pl.heatmap(adata, show=False)
assert state() == before and jax.numpy.ones(1).dtype == "float32"
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (
        result.returncode,
        result.stderr.replace("Matplotlib is building the font cache; this may take a moment.\n", ""),
    ) == (0, "")
