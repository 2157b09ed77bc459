"""The cells' coordinates in `obsm["X_cnsbm"]`."""

import numpy as np
import pytest
from sklearn.neighbors import NearestNeighbors
from states import state

import cnblocks as cnb


def by_hand(adata, levels, of_blocks):
    """The mean of the `levels` in each bin cluster, times the root of its share. A block fills its own gaps."""
    cells, bins = adata.obs["cnsbm"].cat.codes, adata.var["cnsbm_bins"].cat.codes
    levels = np.where(np.isnan(levels), np.nan_to_num(of_blocks)[np.ix_(cells, bins)], levels)
    concentration = adata.uns["cnsbm"]["bin_concentration"]
    means = np.column_stack([levels[:, bins == each].mean(axis=1) for each in range(len(concentration))])
    return means * np.sqrt(concentration / concentration.sum())


@pytest.fixture(scope="module")
def with_alleles():
    adata = cnb.datasets.simulate(90, 460, n_clones=3, alleles=True, n_allelic_clones=1, missing_alleles=0.2)
    cnb.tl.cnsbm(adata, n_cell_clusters=3, alleles=True, refine="quick")
    return adata


def test_it_is_the_mean_log_copy_number_of_each_bin_cluster(blocks):
    blocks = blocks[:, np.random.default_rng(0).permutation(120)].copy()
    cnb.tl.cnsbm(blocks, n_cell_clusters=3, n_bin_clusters=4, max_state=5, missing="frequency")
    expected = by_hand(blocks, np.log2(np.minimum(blocks.X, 5) + 1), np.log2(blocks.uns["cnsbm"]["block_state"] + 1))
    np.testing.assert_allclose(blocks.obsm["X_cnsbm"], expected, atol=1e-5)


def test_a_residual_loss_mirrors_a_gain(blocks):
    blocks.X -= 3
    cnb.tl.cnsbm(blocks, n_cell_clusters=3, n_bin_clusters=4, signed=True)
    levels = [np.sign(each) * np.log2(np.abs(each) + 1) for each in (blocks.X, blocks.uns["cnsbm"]["block_state"])]
    np.testing.assert_allclose(blocks.obsm["X_cnsbm"], by_hand(blocks, *levels), atol=1e-5)


def test_alleles_add_their_imbalance(with_alleles):
    def imbalance(*alleles):
        a, b = (np.where(copies < 0, np.nan, copies) for copies in alleles)
        return np.log2((a + 1) / (b + 1))

    of_entries = imbalance(with_alleles.layers["allele_a"], with_alleles.layers["allele_b"])
    expected = by_hand(
        with_alleles, of_entries, imbalance(*with_alleles.uns["cnsbm"]["block_alleles"].transpose(2, 0, 1))
    )
    np.testing.assert_allclose(np.hsplit(with_alleles.obsm["X_cnsbm"], 2)[1], expected, atol=1e-5)


def test_new_cells_get_the_places_of_their_twins(with_alleles):
    new = cnb.tl.ingest(with_alleles[::3, ::-1].copy(), with_alleles, key_added="ref", copy=True)
    np.testing.assert_allclose(new.obsm["X_ref"], with_alleles.obsm["X_cnsbm"][::3], atol=1e-5)
    del new.layers["allele_a"], new.layers["allele_b"]
    with pytest.warns(UserWarning, match="only their total"):
        cnb.tl.ingest(new, with_alleles, key_added="ref")
    of_totals, expected = (np.hsplit(new.obsm[name], 2)[0] for name in ("X_ref", "X_cnsbm"))
    np.testing.assert_allclose(of_totals, expected, atol=0.02)


def test_neighbours_are_of_the_same_clone(with_alleles):
    _, neighbours = NearestNeighbors(n_neighbors=5).fit(with_alleles.obsm["X_cnsbm"]).kneighbors()
    clones = with_alleles.obs["true_clone"].to_numpy()
    assert np.mean(clones[:, None] == clones[neighbours]) > 0.95


def test_masked_cells_have_no_place(blocks):
    cnb.tl.cnsbm(blocks, n_cell_clusters=3, mask_obs=np.arange(90) > 4)
    assert np.isnan(blocks.obsm["X_cnsbm"]).any(axis=1).tolist() == [True] * 5 + [False] * 85


def test_the_users_own_embedding_beside_an_earlier_fit_is_kept():
    adata = state("release 0.3")
    adata.obsm["X_cnsbm"] = own = np.ones((adata.n_obs, 2))
    with pytest.warns(UserWarning, match="X_cnsbm_original"):
        cnb.tl.cnsbm(adata, n_cell_clusters=2, refine="off")
    np.testing.assert_array_equal(adata.obsm["X_cnsbm_original"], own)
    cnb.tl.cnsbm(adata, n_cell_clusters=2, refine="off")
    assert "X_cnsbm_original_2" not in adata.obsm
