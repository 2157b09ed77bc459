"""What must hold of the clones of any cohort, on seeded simulations."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import shared
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.source import Source, read_runs
from cnblocks._model.clones import cells, find
from cnblocks._model.clones.settings import Effort


def cloned(adata):
    cnb.tl.clones(adata)
    return adata


def together(*parts):
    return ad.concat(parts, merge="same", label="patient", index_unique="-")


@pytest.mark.parametrize(("n_cells", "n_bins", "seed"), [(40, 500, 0), (120, 900, 1), (400, 2000, 2)])
def test_the_order_of_cells_and_chromosomes_does_not_matter(n_cells, n_bins, seed):
    adata, rng = cnb.datasets.simulate(n_cells, n_bins, n_clones=3, rng=seed), np.random.default_rng(seed)
    shuffled = adata[rng.permutation(n_cells), rng.permutation(n_bins)].copy()
    # Bins are sorted by chromosome, so only other names put the chromosomes in another order.
    autosomes = [str(number) for number in range(1, 23)]
    names = dict(zip(autosomes, rng.permutation(autosomes), strict=True)) | {"X": "X"}
    shuffled.var["chr"] = shuffled.var["chr"].astype(str).map(names)
    expected = cloned(adata).obs["clone"][shuffled.obs_names]
    assert expected.nunique() > 1
    assert adjusted_rand_score(expected, cloned(shuffled).obs["clone"]) == 1


@pytest.mark.parametrize("n_bins", [300, 1500])
@pytest.mark.parametrize(("n_first", "n_second"), [(6, 6), (30, 5), (60, 20), (300, 4), (1500, 8)])
def test_two_patients_never_share_a_clone(n_first, n_second, n_bins):
    first = cnb.datasets.simulate(n_first, n_bins, n_clones=1 + (n_first > 50), cell_events=4, rng=n_first)
    second = cnb.datasets.simulate(n_second, n_bins, n_clones=1, cell_events=4, rng=1000 + n_second)
    obs = cloned(together(first, second)).obs
    assert obs.groupby("clone", observed=True)["patient"].nunique().max() == 1


@pytest.mark.slow
@pytest.mark.parametrize("cell_events", [1, 6])
@pytest.mark.parametrize("n_cells", [10, 25, 60, 200, 1000, 5000])
def test_one_clone_with_noise_stays_one(n_cells, cell_events):
    adata = cnb.datasets.simulate(n_cells, 1200, n_clones=1, cell_events=cell_events, rng=n_cells + cell_events)
    assert cloned(adata).obs["clone"].nunique() == 1


@pytest.mark.parametrize("n_cells", [1, 2, 3, 5])
def test_a_few_cells_are_one_clone(n_cells):
    adata = cloned(cnb.datasets.simulate(20, 300, n_clones=1, rng=0)[:n_cells].copy())
    assert list(adata.obs["clone"]) == ["0"] * n_cells


def test_noisy_normal_cells_stay_with_the_normal_clone_and_change_no_consensus():
    adata, rng = (
        cnb.datasets.simulate(80, 600, n_clones=1, n_trunk_events=25, missing=0, rng=3),
        np.random.default_rng(0),
    )
    adata.X[:50] = 2
    adata.X[:12] = 2 + np.repeat(rng.choice([-1, 0, 1], (12, 100), p=[0.11, 0.78, 0.11]), 6, axis=1)
    obs = cloned(adata).obs
    assert list(obs["clone"]) == ["0"] * 50 + ["1"] * 30
    assert list(np.flatnonzero(obs["clone_outlier"])) == list(range(12))
    assert list(np.flatnonzero(obs["clone_normal"])) == list(range(12, 50))
    assert (adata.varm["clone_consensus"][:, 0] == 2).all()


def test_outliers_cannot_tip_a_consensus_in_any_table():
    adata = cnb.datasets.simulate(13, 460, n_clones=1, cell_events=0, boundary_noise=0, missing=0, rng=4)
    true_state = adata.X[0, 5]
    adata.X[-3:] = np.repeat(np.random.default_rng(0).integers(0, 7, (3, 46)), 10, axis=1)
    adata.X[6:, 5] = true_state + 1
    assert list(np.flatnonzero(cloned(adata).obs["clone_outlier"])) == [10, 11, 12]
    assert adata.varm["clone_consensus"][5, 0] == true_state
    for groupby in ("clone", "clone_sub"):
        assert list(cnb.get.profiles(adata, groupby=groupby).loc[5, ["state", "probability"]]) == [true_state, 6 / 10]
        cnb.tl.decompose(adata, groupby=groupby)
        assert set(adata.layers[f"{groupby}_primary"][:10, 5]) == {true_state}


def test_support_is_high_for_large_groups_and_low_for_one_that_half_the_cells_would_lose():
    adata = cnb.datasets.simulate(200, 1200, n_clones=2, clone_shares=[1, 1], rng=5)
    adata.X[:5, :400] += 1
    adata.X[:5] = adata.X[0]
    table = cnb.get.clones(cloned(adata))
    assert list(table["n_cells"]) == list(adata.obs["clone"].value_counts(sort=False))
    assert table["support"].tolist() == pytest.approx([1, 1, 6 / 32], abs=0.08)
    pd.testing.assert_series_equal(cnb.get.clones(adata, subclones=True)["support"], table["support"], atol=0.1)


@pytest.mark.parametrize(("name", "n_clones", "least"), [("P2", 2, 0.9), ("T10", 4, 0.85)])
def test_small_real_cohorts(name, n_clones, least):
    obs = cloned(cnb.io.read(shared(f"data/cohorts/{name}.h5ad"))).obs.dropna(subset="true_clone")
    assert obs["clone"].nunique() == n_clones
    assert adjusted_rand_score(obs["true_clone"], obs["clone"]) >= least


def test_neither_the_sample_nor_the_inliers_depend_on_the_order_of_the_cells(monkeypatch):
    monkeypatch.setattr(find, "EFFORT", Effort(n_cells=150))
    monkeypatch.setattr(cells, "_CELLS_PER_BATCH", 60)
    adata = cnb.datasets.simulate(300, 600, n_clones=3, cell_events=0, boundary_noise=0, rng=0)
    # The last 60 cells are outliers in the whole cohort, but usual in a batch that has no others.
    for cell, start in enumerate(np.random.default_rng(0).integers(0, 500, 60), start=240):
        adata.X[cell, start : start + 90] += 1
    inliers, sizes = [], []
    for order in (np.arange(300), np.random.default_rng(0).permutation(300)):
        encoded = read_runs(adata[order], Source(None, Coding()))
        found = find.find_clones(
            encoded.shards,
            None,
            np.zeros(0, dtype=int),
            n_clones=None,
            min_difference=0.008,
            min_cells=None,
            guide=None,
            rng=np.random.default_rng(0),
        )
        inliers.append(set(order[found.cells.is_inlier]))
        sizes.append(found.model.mixture.sizes)
    assert inliers[0] == inliers[1]
    assert len(inliers[0]) < 300
    np.testing.assert_array_equal(*sizes)
