import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import as_anndata, integers, round_trip, snapshot
from scipy.cluster import hierarchy
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._model.clones import find, similarity
from cnblocks._model.clones.settings import Effort
from cnblocks._parse.newick import linkage_as_newick

pytestmark = pytest.mark.filterwarnings("ignore:With 1 bin clusters")


def cloned(adata, alleles=False, **options):
    cnb.tl.clones(adata, alleles=alleles, **options)
    return adata


def fitted_and_cloned(adata):
    """The fit's clusters play no part, so the smallest will do."""
    cnb.tl.cnsbm(adata, n_cell_clusters=1, n_bin_clusters=1, refine="off")
    return cloned(adata)


def on(adata, chromosome, first_mb=0, last_mb=1000):
    return ((adata.var["chr"] == chromosome) & adata.var["start"].between(first_mb * 1e6, last_mb * 1e6)).to_numpy()


@pytest.mark.parametrize(("n_clones", "doubling"), [(1, False), (1, True), (3, True), (10, False), (20, True)])
def test_the_number_of_clones_comes_from_the_data(n_clones, doubling):
    adata = cloned(cnb.datasets.simulate(500, 2000, n_clones=n_clones, genome_doubling=doubling, rng=11))
    assert adata.obs["clone"].nunique() == n_clones
    assert adjusted_rand_score(adata.obs["true_clone"], adata.obs["clone"]) > 0.95


@pytest.mark.parametrize(("n_cells", "seed"), [(200, 998), (500, 1001), (2000, 1002)])
def test_short_events_that_coincide_at_a_telomere_are_no_clone(n_cells, seed):
    adata = cnb.datasets.simulate(n_cells, 3000, n_clones=1, rng=seed)
    cnb.tl.clones(adata)
    assert adata.obs["clone_sub"].nunique() == 1


def test_a_rare_clone_with_one_arm_is_found_even_from_a_sample(monkeypatch):
    monkeypatch.setattr(find, "EFFORT", Effort(n_cells=800))
    adata = cnb.datasets.simulate(1000, 2000, n_clones=1, rng=12)
    arm = ((adata.var["chr"] == "8") & (adata.var["start"] > 45_000_000)).to_numpy()
    adata.X[:20, arm] += 1
    cnb.tl.clones(adata)
    assert adata.obs["clone"].nunique() == 2
    assert (adata.obs["clone"][:20] == "1").sum() >= 18
    # Only cells that gained most of the arm on their own may join them.
    joined = adata.X[20:][(adata.obs["clone"][20:] == "1").to_numpy()]
    gained = (joined > adata.varm["clone_consensus"][:, 0])[:, arm].mean(axis=1)
    assert len(joined) < 10
    assert (gained > 0.5).all()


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
    assert list(adata.obs["clone_scale"][:-3]) == [2] * 15 + [1] * 282
    expected = adata.varm["clone_consensus"].T[adata.obs["clone"].cat.codes] * adata.obs[["clone_scale"]].to_numpy()
    unlike = np.where(np.isnan(adata.X), np.nan, np.abs(np.minimum(adata.X, 11) - np.minimum(expected, 11)) > 0.5)
    np.testing.assert_allclose(adata.obs["clone_mismatch"], np.nanmean(unlike, axis=1))
    assert cnb.get.events(adata, groupby="clone")[:15]["n_gains"].max() < 6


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
    ours = similarity.ward_linkage(points, np.full(7, 10), np.ones(5))
    theirs = hierarchy.linkage(points.reshape(7, -1), "ward")
    np.testing.assert_allclose(ours[:, [0, 1, 3]], theirs[:, [0, 1, 3]])
    np.testing.assert_allclose(ours[:, 2] / ours[0, 2], theirs[:, 2] / theirs[0, 2])


def test_newick_spells_the_linkage(analysed):
    assert linkage_as_newick(np.array([[0, 2, 1, 2], [1, 3, 2.5, 3]]), "abc") == "(b:2.5,(a:1,c:1):1.5);"
    assert hierarchy.is_valid_linkage(analysed.uns["clone"]["linkage"])
    assert sorted(re.findall(r"[(,](\d+):", analysed.uns["clone"]["newick"])) == ["0", "1", "2", "3"]


def test_left_out_cells_are_ingested_into_their_true_clones(tmp_path):
    adata = cnb.datasets.simulate(400, 1500, n_clones=5, rng=15)
    reference = fitted_and_cloned(adata[:300].copy())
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
    for name in ("cnsbm", *(name for name in analysed.obs if name.startswith("clone"))):
        pd.testing.assert_series_equal(again.obs[name], analysed.obs[name])
    np.testing.assert_allclose(again.obs["cnsbm_fit"], analysed.obs["cnsbm_fit"])
    np.testing.assert_allclose(again.obsm["cnsbm"], analysed.obsm["cnsbm"], atol=1e-3)


def test_too_few_matching_bins_are_an_error(analysed):
    new = cnb.datasets.simulate(10, 920)[:, :100].copy()
    before = snapshot(new)
    with pytest.raises(ValueError, match=r"Too few bins match: 100 of the reference's 920"):
        cnb.tl.ingest(new, analysed)
    assert snapshot(new) == before


def test_a_focal_event_makes_a_subclone_and_one_that_recurs_across_clones_does_not(tmp_path):
    adata = cnb.datasets.simulate(900, 3000, n_clones=3, clone_shares=[1, 1, 1], rng=16)
    focal = ((adata.obs["true_clone"] == "clone1") & (np.arange(900) % 3 == 0)).to_numpy()
    adata.X[np.ix_(focal, on(adata, "5", 60, 68))] += 1
    adata.X[np.ix_(np.random.default_rng(0).random(900) < 0.2, on(adata, "12", 40, 100))] += 1
    obs = round_trip(cloned(adata), tmp_path, "zarr").obs
    assert adjusted_rand_score(obs["true_clone"], obs["clone"]) > 0.99
    assert adjusted_rand_score(obs["true_clone"].cat.codes + 3 * focal, obs["clone_sub"]) > 0.97
    assert obs["clone_sub"].nunique() == 4
    assert list(obs["clone_sub"].str.split("_").str[0]) == list(obs["clone"])

    name = obs["clone"][focal].mode()[0]
    cnb.tl.rename_clones(adata, {name: "B"})
    assert adata.obs["clone_sub"][focal].mode()[0] == "B_1"
    assert cnb.get.differences(adata, groupby="clone_sub", group="B_1", reference="B_0")["chrom"].iloc[0] == "5"
    ax = cnb.pl.heatmap(adata, subclones=True, show=False)
    shades = next(child for child in ax.child_axes if child.get_label() == "subclone").images[0].get_array()[:, 0]
    assert np.count_nonzero(np.diff(shades, axis=0).any(axis=1)) == 3


@pytest.mark.parametrize("scale", [0.5, 1.5, 2])
def test_cells_at_a_wrong_ploidy_found_no_clone(scale):
    adata, rng = cnb.datasets.simulate(400, 1500, n_clones=2, n_trunk_events=25, rng=17), np.random.default_rng(0)
    nudge = rng.choice([-0.1, 0.1], (40, 23))[:, adata.var["chr"].cat.codes]
    adata.X[:40] = np.rint(adata.X[:40] * scale + nudge)
    adata.X[-50:] = 2
    obs = cloned(adata).obs
    assert adjusted_rand_score(np.where(np.arange(400) < 350, obs["true_clone"], "normal"), obs["clone"]) > 0.97
    assert (obs["clone"].nunique(), list(obs["clone_scale"])) == (3, [scale] * 40 + [1] * 360)


def test_alleles_that_were_rounded_at_a_wrong_ploidy_make_no_clone():
    adata = cnb.datasets.simulate(200, 1150, n_clones=1, n_trunk_events=25, alleles=True, missing=0, rng=17)
    a, b = (2 * adata.layers[name] for name in ("allele_a", "allele_b"))
    a[:, np.isin(adata.var["chr"], ["1", "3", "5", "7"])] += 1
    a[:30], b[:30] = np.ceil(a[:30] / 2), b[:30] / 2
    adata.X, adata.layers["allele_a"], adata.layers["allele_b"] = a + b, a, b
    obs = cloned(adata, alleles=True).obs
    assert (obs["clone"].nunique(), list(obs["clone_scale"])) == (1, [0.5] * 30 + [1] * 170)


def test_a_doubled_tumour_called_at_half_its_ploidy_is_no_ancestor():
    adata = cnb.datasets.simulate(600, 1500, n_clones=1, n_trunk_events=0, cell_events=0.3, missing=0, rng=17)
    for chromosomes, change in ((range(1, 23), 2), ((1, 2, 4, 8), -1), ((6, 13, 17), -2)):
        for chromosome in chromosomes:
            adata.X[:400, on(adata, str(chromosome))] += change
    adata.X[:400, on(adata, "X")] += 2
    adata.X[:50] = np.rint(adata.X[:50] / 2)
    adata.X[-20:, on(adata, "20")] = 1
    obs = cloned(adata).obs
    assert obs["clone"][:400].nunique() == 1
    assert list(obs["clone_scale"]) == [0.5] * 50 + [1] * 550


def test_normal_cells_of_either_sex_and_no_aneuploid_one():
    adata = cnb.datasets.simulate(200, 1500, n_clones=1, rng=18)
    adata.X[:63] = 2
    adata.X[30:60, on(adata, "X")] = 1
    adata.X[60, on(adata, "21")], adata.X[61, on(adata, "X")], adata.X[62] = 3, 3, 4
    assert list(np.flatnonzero(cloned(adata).obs["clone_normal"])) == list(range(60))
    assert list(np.flatnonzero(cloned(adata[58:].copy()).obs["clone_normal"])) == [0, 1]


def test_a_lone_normal_cell_is_no_outlier_of_the_clone_that_it_joins():
    adata = cnb.datasets.simulate(100, 1500, n_clones=1, cell_events=0, missing=0, rng=18)
    adata.X[:] = 2
    adata.X[1:, :150], adata.X[1:, 150:300] = 1, 4
    adata.X[1, 300:600] = 1
    obs = cloned(adata).obs
    assert list(obs["clone_mismatch"][:2]) == pytest.approx([0.2, 0.2])
    assert list(np.flatnonzero(obs["clone_outlier"])) == [1]


def test_outliers_are_judged_against_their_own_clone():
    quiet, noisy = (cnb.datasets.simulate(150, 1500, n_clones=1, cell_events=n, rng=19 + n) for n in (0, 9))
    quiet.X[0, :200] += 1
    obs = cloned(ad.concat([quiet, noisy], merge="same", index_unique="-")).obs
    assert obs["clone"].nunique() == 2
    assert obs["clone_mismatch"].iloc[0] < obs["clone_mismatch"][150:].quantile(0.9)
    assert list(np.flatnonzero(obs["clone_outlier"])) == [0]


def test_a_cell_that_lacks_the_deciding_bins_gets_its_clones_share_tempered():
    adata = cnb.datasets.simulate(300, 1500, n_clones=1, missing=0, rng=20)
    adata.X = adata.X.astype(np.float32)
    adata.X[:150, on(adata, "8", 40, 120)] += 1
    adata.X[[0, 299], :] = np.where(on(adata, "8"), np.nan, adata.X[[0, 299]])
    probability = cloned(adata).obs["clone_probability"]
    assert list(probability.iloc[[0, 299]]) == pytest.approx([0.5, 0.5], abs=0.1)
    assert probability[1:299].median() > 0.99


def test_alleles_part_clones_and_errors_of_phase_do_not(tmp_path):
    adata = cnb.datasets.simulate(300, 1150, n_clones=3, alleles=True, n_allelic_clones=1, missing_alleles=0.2, rng=21)
    assert cloned(adata).obs["clone"].nunique() == 2
    assert adjusted_rand_score(adata.obs["true_clone"], cloned(adata, alleles=True).obs["clone"]) > 0.98
    again = cnb.tl.ingest(adata[:50].copy(), round_trip(adata, tmp_path, "h5ad"), copy=True)
    assert list(again.obs["clone"]) == list(adata.obs["clone"][:50])

    adata = cnb.datasets.simulate(300, 1150, n_clones=3, alleles=True, rng=22)
    flipped = (np.random.default_rng(0).random((300, 23)) < 0.4)[:, adata.var["chr"].cat.codes]
    a, b = adata.layers["allele_a"], adata.layers["allele_b"]
    a[flipped], b[flipped] = b[flipped], a[flipped]
    assert adjusted_rand_score(adata.obs["true_clone"], cloned(adata, alleles=True).obs["clone"]) > 0.98


@pytest.mark.parametrize("factor", [1 / 3, 2])
def test_cells_on_another_grid_are_moved_onto_the_references(factor):
    adata = cnb.datasets.simulate(240, 1200, n_clones=3, rng=23)
    reference, size = fitted_and_cloned(adata[:200].copy()), int(adata.var["end"].iloc[0] * factor)
    new = cnb.io.read(adata[200:].to_df().fillna(-1), bin_size=size)
    new.X[0] *= 2
    cnb.tl.ingest(new, reference)
    truth = reference.obs.groupby("clone", observed=True)["true_clone"].agg(lambda labels: labels.mode()[0])
    assert list(truth[new.obs["clone"]]) == list(adata.obs["true_clone"][new.obs_names])
    assert list(new.obs["clone_scale"]) == [2] + [1] * 39
    assert set(reference.obs) - set(new.obs) == {"true_clone"}
    assert new.var["cnsbm_bins"].notna().all()


def test_a_reference_without_some_of_its_bins_still_places_cells(analysed):
    again = cnb.tl.ingest(analysed, analysed[:, 40:].copy(), copy=True)
    assert (again.obs["clone"] == analysed.obs["clone"]).mean() > 0.97


def test_the_order_of_the_cells_and_the_seed_do_not_matter(analysed):
    shuffled = cloned(analysed[np.random.default_rng(0).permutation(200)].copy(), rng=5)
    assert adjusted_rand_score(analysed.obs["clone_sub"][shuffled.obs_names], shuffled.obs["clone_sub"]) == 1
    np.testing.assert_allclose(shuffled.obs["clone_probability"], analysed.obs["clone_probability"][shuffled.obs_names])
