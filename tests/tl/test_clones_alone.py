"""Clones without a fit, and the layers that decompose the copy numbers by groups."""

import subprocess
import sys

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import round_trip, snapshot

import cnblocks as cnb

pytestmark = [pytest.mark.usefixtures("remembered"), pytest.mark.filterwarnings("ignore:With 1 bin clusters")]
LEAST_FIT = {"n_cell_clusters": 1, "n_bin_clusters": 1, "refine": "off"}


@pytest.fixture
def cells():
    return cnb.datasets.simulate(100, 500, n_clones=3, alleles=True, rng=5)


@pytest.fixture
def in_a_layer(cells):
    """Clones of allele-specific calls in a layer, with read counts in `X`."""
    cells.layers["state"], cells.X = cells.X, np.full(cells.shape, 0.5)
    cnb.tl.clones(cells, layer="state", alleles=True)
    return cells


def test_clones_alone_equal_those_after_a_fit(cells):
    alone = cnb.tl.clones(cells, alleles=True, copy=True)
    cnb.tl.cnsbm(cells, alleles=True, **LEAST_FIT)
    cnb.tl.clones(cells)
    pd.testing.assert_frame_equal(alone.obs, cells.obs[alone.obs.columns])
    np.testing.assert_array_equal(alone.uns["clone"]["subclone_support"], cells.uns["clone"]["subclone_support"])


def test_from_clones_to_a_report_jax_is_not_imported(tmp_path):
    code = (
        "import sys, cnblocks as cnb; adata = cnb.datasets.simulate(60, 300, n_clones=2); cnb.tl.clones(adata);"
        "cnb.tl.ingest(adata[:9].copy(), adata); cnb.io.write_report(adata, sys.argv[1]); print('jax' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "report.html"], text=True).strip() == "False"


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_tables_plots_and_trees_follow_the_layers_of_the_clones(in_a_layer, tmp_path, kind):
    adata = round_trip(in_a_layer, tmp_path, kind)
    profiles = cnb.get.profiles(adata)
    np.testing.assert_array_equal(profiles["state"].to_numpy(int).reshape(3, -1), adata.varm["clone_consensus"].T)
    assert "allele_a" in profiles
    assert len(cnb.get.differences(adata)) > 0
    assert cnb.get.profiles(adata, groupby="true_clone")["state"].median() == 2
    pd.testing.assert_frame_equal(cnb.get.events(adata), cnb.get.events(adata, groupby="clone"))

    cnb.tl.phylogeny(adata)
    cnb.tl.decompose(adata)
    assert list(adata.uns["phylogeny"]["params"]["alleles"]) == ["allele_a", "allele_b"]
    for plot in (cnb.pl.heatmap, cnb.pl.profiles, cnb.pl.tree, cnb.pl.decomposition):
        assert plot(adata, show=False) is not None
    with pytest.warns(UserWarning, match="Removed the"):
        cnb.tl.rename_clones(adata, {"1": "B", "2": "B"})
    assert "clone_primary" not in adata.layers
    assert cnb.get.clones(adata)["support"].isna().tolist() == [False, True]


def test_files_and_the_report_of_clones_alone(in_a_layer, tmp_path):
    cnb.tl.phylogeny(in_a_layer)
    cnb.io.write_results(in_a_layer, tmp_path)
    assert list(pd.read_csv(tmp_path / "clone_cells.csv")["clone"]) == list(in_a_layer.obs["clone"].astype(int))
    assert list(pd.read_csv(tmp_path / "clone_summary.csv")["support"]) == pytest.approx(
        in_a_layer.uns["clone"]["support"]
    )
    assert list(pd.read_csv(tmp_path / "clone_sub_summary.csv")["subclone"]) == list(
        in_a_layer.uns["clone"]["subclones"]
    )
    page = (tmp_path / "report.html").read_text()
    for words in ("3 clones in 100 cells", ">Support<", "it is not CN-SBM", "can differ from a clone", "its layer"):
        assert words in page
    assert "arXiv" not in page


def test_new_cells_go_into_clones_alone(in_a_layer):
    new = ad.AnnData(in_a_layer.layers["state"].copy(), var=in_a_layer.var[["chr", "start", "end"]])
    new.layers.update({name: in_a_layer.layers[name] for name in ("allele_a", "allele_b")})
    cnb.tl.ingest(new, in_a_layer)
    pd.testing.assert_frame_equal(new.obs, in_a_layer.obs[new.obs.columns].set_axis(new.obs_names))
    assert list(cnb.get.profiles(new)["state"]) == list(cnb.get.profiles(in_a_layer)["state"])
    cnb.tl.ingest(new, in_a_layer, key_added="ref")
    assert list(new.obs["ref_clone"]) == list(new.obs["clone"])


def test_a_later_fit_of_other_values_leaves_the_clones_as_they_are(in_a_layer, tmp_path):
    before = cnb.get.profiles(in_a_layer)
    in_a_layer.X = np.ones(in_a_layer.shape)
    cnb.tl.cnsbm(in_a_layer, **LEAST_FIT)
    pd.testing.assert_frame_equal(cnb.get.profiles(in_a_layer), before)
    cnb.io.write_tables(in_a_layer, tmp_path)
    assert {"cnsbm", "clone"} <= set(pd.read_csv(tmp_path / "cnsbm_cells.csv"))
    assert pd.read_csv(tmp_path / "clone.seg", sep="\t")["seg.mean"].max() > 1

    cnb.tl.clones(in_a_layer, layer="state", key_added="again")
    assert (in_a_layer.obs["again"].nunique(), "key" in in_a_layer.uns["again"]["params"]) == (3, False)
    with pytest.raises(ValueError, match="not of the layer 'state'"):
        cnb.tl.clones(in_a_layer, key="cnsbm", layer="state")


def test_values_that_are_no_copy_numbers_are_refused(in_a_layer):
    cnb.tl.decompose(in_a_layer)
    before = snapshot(in_a_layer)
    with pytest.raises(ValueError, match=r"fractional.*'state'"):
        cnb.tl.clones(in_a_layer)
    with pytest.raises(ValueError, match="residuals"):
        cnb.tl.clones(in_a_layer, layer="clone_residual")
    with pytest.raises(ValueError, match="which this would replace"):
        cnb.tl.clones(in_a_layer, layer="clone_primary")
    assert snapshot(in_a_layer) == before


def test_clones_of_release_0_2_have_no_support_and_take_new_cells(cells, tmp_path):
    cnb.tl.cnsbm(cells, alleles=True, **LEAST_FIT)
    cnb.tl.clones(cells)
    record = cells.uns["clone"]
    del record["support"], record["subclone_support"], record["params"]["max_state"], record["params"]["alleles"]
    assert cnb.get.clones(cells, subclones=True)["support"].isna().all()
    again = cnb.tl.ingest(cells, cells, copy=True)
    pd.testing.assert_series_equal(again.obs["clone_probability"], cells.obs["clone_probability"])
    cnb.io.write_report(cells, tmp_path / "report.html")
    assert ">Support<" not in (tmp_path / "report.html").read_text()
    cnb.io.write_report(again, tmp_path / "report.html")
    assert "random halves" not in (tmp_path / "report.html").read_text()


def test_groups_decompose_into_their_consensus_and_the_rest(cells):
    cells = cells[:, np.random.default_rng(0).permutation(500)].copy()
    cells.obs["group"] = cells.obs["true_clone"].where(np.arange(100) > 0)
    cnb.tl.decompose(cells, groupby="group")
    modes = cells.to_df().groupby(cells.obs["group"], observed=True).agg(lambda calls: calls.mode()[0])
    expected = modes.reindex(cells.obs["group"]).to_numpy()
    np.testing.assert_array_equal(cells.layers["group_primary"], expected)
    np.testing.assert_array_equal(cells.layers["group_residual"], cells.X - expected)

    lazy = ad.AnnData(da.from_array(cells.X, chunks=30), cells.obs, cells.var)
    cnb.tl.decompose(lazy, groupby="group")
    np.testing.assert_array_equal(lazy.layers["group_residual"].compute(), cells.X - expected)


def test_the_residual_of_subclones_is_private_also_at_a_wrong_ploidy():
    adata = cnb.datasets.simulate(
        90, 920, n_clones=2, n_trunk_events=25, cell_events=0, boundary_noise=0, missing=0, rng=6
    )
    adata.X[0] *= 2
    adata.X[1] = np.rint(adata.X[1] / 2 + np.where(np.arange(920) < 460, 0.1, -0.1))
    adata.X[2, 10:14] += 1
    cnb.tl.clones(adata)
    cnb.tl.decompose(adata, groupby="clone_sub")
    residual = adata.layers["clone_sub_residual"]
    assert np.argwhere(residual).tolist() == [[2, 10], [2, 11], [2, 12], [2, 13]]
    np.testing.assert_array_equal(adata.layers["clone_sub_primary"] + residual, np.minimum(adata.X, 11))


def test_a_decomposition_has_alleles_is_signed_and_goes_with_its_clones(in_a_layer, tmp_path):
    in_a_layer.layers["clone_sub_primary"] = np.zeros(in_a_layer.shape)
    with pytest.warns(UserWarning, match="clone_sub_primary_original"):
        cnb.tl.decompose(in_a_layer, groupby="clone_sub")
    adata = round_trip(in_a_layer, tmp_path, "h5ad")
    layers = {name: adata.layers[f"clone_sub_{name}"] for name in ("primary", "primary_a", "primary_b", "residual_b")}
    np.testing.assert_array_equal(layers["primary_a"] + layers["primary_b"], layers["primary"])
    np.testing.assert_array_equal(layers["primary_b"] + layers["residual_b"], adata.layers["allele_b"])
    adata.obs["cell"] = adata.obs_names
    assert cnb.get.profiles(adata, groupby="cell", layer="clone_sub_residual")["state"].min() < 0

    cnb.tl.clones(adata, layer="state")
    assert [name for name in adata.layers if str(name).startswith("clone")] == ["clone_sub_primary_original"]


def test_the_layers_of_a_fit_are_not_replaced_by_those_of_its_clusters(analysed):
    before = snapshot(analysed)
    with pytest.raises(ValueError, match="without `groupby`"):
        cnb.tl.decompose(analysed, groupby="cnsbm")
    assert snapshot(analysed) == before
