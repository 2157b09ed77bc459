"""The number of bin clusters, chosen by ICL."""

import warnings

import numpy as np
import pytest
from helpers import as_anndata, round_trip
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._model.cnsbm import fit

# With twelve states, ICL rightly merges planted clusters this small that differ in one block.
AUTO = {"n_cell_clusters": 6, "n_bin_clusters": "auto", "refine": "quick", "max_state": 4}


def rearranged(n_bin_clusters, noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    patterns = rng.choice(5**6, n_bin_clusters, replace=False) // 5 ** np.arange(6)[:, None] % 5
    cells, bins = np.arange(180) % 6, np.arange(6 * n_bin_clusters) // 3 % n_bin_clusters
    states = patterns[np.ix_(cells, bins)]
    states = np.where(rng.random(states.shape) < noise, rng.integers(0, 5, states.shape), states)
    adata = as_anndata(np.where(rng.random(states.shape) < 0.02, -1, states))
    adata.obs["truth"], adata.var["truth"] = cells, bins
    return adata


@pytest.mark.slow
@pytest.mark.parametrize(
    ("planted", "options"),
    [
        (1, {}),
        (7, {"refine": "off"}),
        (45, {"method": "svi", "missing": "logistic"}),
        (45, {"init": ("truth", "truth"), "n_init": 2}),
        (170, {}),
    ],
)
def test_the_planted_number_is_found(planted, options):
    adata = rearranged(planted)
    cnb.tl.cnsbm(adata, **AUTO | options)
    assert len(adata.uns["cnsbm"]["bin_clusters"]) == planted
    assert adjusted_rand_score(adata.var["truth"], adata.var["cnsbm_bins"]) == 1


def test_it_is_found_beyond_the_sample_and_under_masks(monkeypatch):
    monkeypatch.setattr(fit, "_SAMPLE_CELLS", 60)
    monkeypatch.setattr(fit, "_SAMPLE_COLUMNS", 25)
    adata = rearranged(45)
    cnb.tl.cnsbm(adata, mask_obs=np.arange(180) >= 12, mask_var=adata.var["truth"] < 40, **AUTO)
    assert len(adata.uns["cnsbm"]["bin_clusters"]) == 40


def test_the_other_tools_take_it(tmp_path):
    adata = rearranged(45)
    cnb.tl.two_stage(adata, **AUTO)
    adata = round_trip(adata, tmp_path, "zarr")
    assert cnb.tl.evaluate(adata)["occupied_bin_clusters"] == 45
    assert list(cnb.tl.ingest(adata, adata, copy=True).obs["cnsbm"]) == list(adata.obs["cnsbm"])
    table = cnb.tl.select(adata, n_cell_clusters=6, n_bin_clusters=[30, "auto"], refine="off")
    assert table.loc[table["icl"].idxmax(), "n_bin_clusters"] == "auto"
    assert len(cnb.pl.selection(table, show=False).lines) == 2
    with pytest.raises(ValueError, match="or 'auto'"):
        cnb.tl.cnsbm(adata, n_bin_clusters="many")


def test_too_few_bin_clusters_are_pointed_out_once_with_the_figure():
    adata = rearranged(60, noise=0)
    with pytest.warns(UserWarning, match="n_bin_clusters='auto'") as caught:
        cnb.tl.two_stage(adata, n_cell_clusters=6, refine="quick")
    (message,) = (str(each.message) for each in caught if "'auto'" in str(each.message))
    assert f"in {np.mean(adata.layers['cnsbm_residual'][adata.X >= 0] != 0):.1%} of the entries" in message
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        cnb.tl.cnsbm(adata, **AUTO)
        cnb.tl.cnsbm(rearranged(30), n_cell_clusters=6)
