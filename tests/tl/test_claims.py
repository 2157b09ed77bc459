"""What is said of clones must hold for their cells."""

import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import AUTOSOMES, encode, page_text, profiles_as_cells, round_trip
from scipy.stats import norm

import cnblocks as cnb
from cnblocks._model.clones.mixed import mixed_bins
from cnblocks._model.odds import common_odds_ratio

pytestmark = pytest.mark.usefixtures("remembered")
OTHER = {"5": 3, "6": 1, "7": 3}


def as_one_clone(adata, **options):
    """Two clones, of which the first takes in all groups but `other`."""
    cnb.tl.clones(adata, **options)
    names = adata.obs.groupby("clone", observed=True)["group"].first() == "other"
    cnb.tl.rename_clones(adata, names.map({True: "other", False: "both"}))
    return adata


@pytest.fixture
def stitched():
    """Three populations with 3|3, 4|2 and 2|2 copies on the halves of chromosome 1. The vote of 3|2 is no cell's."""
    adata = profiles_as_cells({"a": (40, {"1": 3}), "b": (35, {"1": 4}), "c": (25, {}), "other": (40, OTHER)})
    adata.X[40:75, 10:20] = 2
    adata.X[:, 20:40] = 3
    return as_one_clone(adata)


def test_a_stitched_consensus_is_marked_and_stated_nowhere(stitched, tmp_path):
    own = cnb.get.profiles(stitched).query("group == 'both'")
    assert own["mixed"].tolist() == own["state"].isna().tolist() == [True] * 20 + [False] * (len(own) - 20)
    assert "1" not in set(cnb.get.differences(stitched)["chrom"])
    cnb.tl.phylogeny(stitched, sex="female")
    assert "1" not in set(cnb.get.branches(stitched)["chrom"])
    gene = pd.DataFrame({"gene": ["G"], "chrom": ["1"], "start": [1], "end": [100]})
    row = cnb.get.genes(stitched, genes=gene).set_index("group").loc["both"]
    assert (row["mixed"], pd.isna(row["state"]), row["lower"], row["upper"]) == (True, True, 2, 4)

    cnb.io.write_tables(stitched, tmp_path)
    segments = pd.read_csv(tmp_path / "clone.seg", sep="\t").query("chrom == 1")
    assert segments["ID"].tolist() == ["clone_other"]
    text = page_text(stitched, tmp_path, genes=gene)
    assert "Mixed, without a consensus: chr1" in text
    assert " mixed 2 " in text
    axes = cnb.pl.profiles(stitched, show=False)
    bands = {name: [(each.get_x(), each.get_width()) for each in ax.patches] for name, ax in axes.items()}
    assert bands == {"both": [(0, 20)], "other": []}
    assert cnb.get.profiles(stitched, groupby="clone_sub")["state"].notna().all()


def test_a_clone_that_is_mixed_only_in_its_alleles_keeps_its_total():
    adata = profiles_as_cells({"a": (40, {"1": 4}), "b": (35, {"1": 4}), "c": (25, {"1": 4}), "other": (40, OTHER)})
    b = adata.X // 2
    b[:40, :20], b[40:75, :10] = 1, 3
    adata.layers.update(allele_a=adata.X - b, allele_b=b)
    own = cnb.get.profiles(as_one_clone(adata, alleles=True)).query("group == 'both' and chrom == '1'")
    assert (set(own["mixed"]), set(own["state"]), own["allele_b"].isna().all()) == ({True}, {4}, True)


def test_mixed_segments_equal_a_plain_count_of_the_patterns():
    rng, n_marked = np.random.default_rng(0), 0
    for _ in range(200):
        patterns = rng.integers(1, 4, (3, 3))[rng.choice(3, rng.integers(5, 60))]
        vote = np.array([np.bincount(calls).argmax() for calls in patterns.T])
        if (np.diff(vote) == 0).any():
            continue
        counts = Counter(sorted(map(tuple, patterns)))
        (commonest, n_most), n_own = counts.most_common(1)[0], counts[tuple(vote)]
        evidence = sum(n * np.log(2 * n / (n_most + n_own)) for n in (n_most, n_own) if n)
        is_doubtful = (commonest != vote) | ((patterns == vote).mean(axis=0) < 0.5)
        expected = is_doubtful & (evidence >= 2 and n_most >= 4)
        found = mixed_bins(encode(patterns.repeat(4, axis=1)), vote.repeat(4), np.zeros(12))
        assert found.tolist() == expected.repeat(4).tolist()
        n_marked += expected.any()
    assert n_marked > 10


def test_one_population_is_not_mixed_however_noisy_its_cells():
    rng, profile = np.random.default_rng(0), np.tile([2, 3, 1, 4], 10)
    calls = profile + rng.choice([-1, 0, 1], (500, 40), p=[0.2, 0.6, 0.2])
    assert not mixed_bins(encode(calls), profile, np.arange(40) // 4).any()


def test_a_subclone_can_be_made_a_clone(tmp_path):
    adata = as_one_clone(profiles_as_cells({"a": (60, {"1": 3}), "b": (30, {"2": 3, "3": 1}), "other": (40, OTHER)}))
    adata.uns["clone_colors"] = np.array(["#1f77b4", "#000000"], dtype=object)
    support = cnb.get.clones(adata, subclones=True).set_index("subclone")["support"]
    cnb.tl.rename_clones(adata, {"both_1": "B", "both": "A"})
    adata = round_trip(adata, tmp_path, "h5ad")
    assert adata.obs["clone"].tolist() == ["A"] * 60 + ["B"] * 30 + ["other"] * 40
    assert adata.obs["clone_sub"].tolist() == ["A_0"] * 60 + ["B_0"] * 30 + ["other_0"] * 40
    assert adata.obs["clone_probability"].isna().tolist() == [True] * 90 + [False] * 40
    assert list(adata.uns["clone_colors"]) == ["#1f77b4", "#000000", "#aec7e8"]
    assert cnb.get.clones(adata).set_index("clone")["support"][["A", "B"]].tolist() == support[:2].tolist()
    np.testing.assert_array_equal(adata.varm["clone_consensus"].T, adata.X[[0, 90, 60]])
    new = profiles_as_cells({"new": (5, {"2": 3, "3": 1})})
    cnb.tl.ingest(new, adata)
    assert set(new.obs["clone"]) == {"B"}
    assert "regrouped by hand" in page_text(adata, tmp_path)


def test_clones_are_listed_and_get_a_tree_after_their_matrix_is_gone():
    adata = profiles_as_cells({"a": (30, {"1": 3}), "other": (20, OTHER)})
    cnb.tl.clones(adata)
    assert cnb.get.clones(adata)["loh_share"].isna().all()
    for gone in (np.log1p(adata.X), None):
        adata.X = gone
        table = cnb.get.clones(adata)
        assert (table["n_cells"].tolist(), table["ploidy"].isna().all()) == ([30, 20], True)
        cnb.tl.phylogeny(adata, sex="female")
        assert len(cnb.get.branches(adata)) == 4


def test_the_report_says_if_the_number_of_clones_is_a_close_call(tmp_path):
    adata = profiles_as_cells({"a": (30, {"1": 3}), "other": (20, OTHER)})
    cnb.tl.clones(adata)
    assert "close call" not in page_text(adata, tmp_path)
    adata.uns["clone"]["nearby_counts"] = np.array([2, 1])
    assert "the same subclones form 1 to 2 clones" in page_text(adata, tmp_path)


def test_the_clones_do_not_depend_on_the_processors_routines():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    code = (
        "import zlib, cnblocks as cnb;"
        "from cnblocks._model.clones.proposals import levels;"
        "adata = cnb.datasets.simulate(400, 1000, n_clones=6, rng=3);"
        "own = levels.principal_components;"
        "levels.principal_components = lambda values: (points := own(values), print(zlib.crc32(points + 0)))[0];"
        "cnb.tl.clones(adata); print(*adata.obs['clone_sub'])"
    )
    plain = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | each) for each in ({}, plain)
    )
    assert first == second


def test_the_odds_ratio_is_that_of_a_textbook():
    # The tables of Tolbutamide by age in the University Group Diabetes Program. The figures are statsmodels'.
    n_died, n_patients = np.array([[8, 5], [22, 16]]), np.array([[106, 120], [98, 85]])
    ratio, lower, upper = np.array(common_odds_ratio(n_died, n_patients, 0.95))[:, 0]
    assert (ratio, lower, upper) == pytest.approx((1.403149, 0.762515, 2.582015))
    # With one stratum the interval is Woolf's.
    woolf = (
        8 * 115 / (98 * 5) * np.exp(np.array([0, -1, 1]) * norm.isf(0.05) * np.sqrt(1 / 8 + 1 / 98 + 1 / 5 + 1 / 115))
    )
    assert np.array(common_odds_ratio(n_died[:1], n_patients[:1], 0.9))[:, 0] == pytest.approx(woolf)


def test_the_odds_ratios_interval_holds():
    rng, n_cells = np.random.default_rng(0), np.array([[200, 40], [30, 150], [80, 80]])
    odds = np.outer([0.1, 0.6, 0.3], [2, 1])
    limits = np.array([common_odds_ratio(rng.binomial(n_cells, odds / (1 + odds)), n_cells, 0.95) for _ in range(1000)])
    assert np.mean((limits[:, 1, 0] < 2) & (limits[:, 2, 0] > 2)) == pytest.approx(0.95, abs=0.02)


def test_clones_are_compared_within_libraries_that_were_sorted_differently(tmp_path):
    adata = cnb.datasets.simulate(600, n_clones=2, replicating=0.3, rng=5)
    cnb.tl.clones(adata)
    # Both clones have half of their cells in S phase in one library and a tenth in the other, but in other numbers.
    wanted = {("0", "S"): (40, 40), ("1", "S"): (5, 5), ("0", "G1"): (2, 18), ("1", "G1"): (10, 90)}
    adata.obs["library_id"] = None
    for (clone, library), numbers in wanted.items():
        for status, n in zip(("replicating", "ok"), numbers, strict=True):
            free = adata.obs[(adata.obs["clone"] == clone) & (adata.obs["clone_status"] == status)].query(
                "library_id.isna()"
            )
            adata.obs.loc[free.index[:n], "library_id"] = library
    adata = adata[adata.obs["library_id"].notna()].copy()
    with pytest.warns(UserWarning, match="pooled odds ratio of 4.6 against the others, but has one of 1 within"):
        table = cnb.get.replication(adata)
    assert table["odds_ratio"].tolist() == pytest.approx([1, 1])
    assert "within each library_id (Mantel-Haenszel)" in page_text(adata, tmp_path)
    adata.obs = adata.obs.rename(columns={"library_id": "batch"})
    assert cnb.get.replication(adata)["odds_ratio"][0] == pytest.approx(42 / 58 / (15 / 95))
    for options in ({"within": "batch"}, {"by": "batch"}):
        with pytest.warns(UserWarning, match="Pooling the cells changes the answer"):
            assert cnb.get.replication(adata, **options)["odds_ratio"][0] == pytest.approx(1)


def test_a_library_without_replicating_cells_gets_no_plot_of_zeros():
    adata = cnb.datasets.simulate(100, n_clones=2, rng=5)
    cnb.tl.clones(adata)
    adata.uns["clone"]["replication"], adata.obs["clone_replication_score"] = "visible", 0.0
    panel = cnb.pl.quality(adata, show=False)["clone_replication_score"]
    assert (len(panel.collections), "no score to draw" in " ".join(panel.texts[0].get_text().split())) == (0, True)


def test_genes_give_the_spread_of_an_amplicon_and_a_near_tie(tmp_path):
    adata = profiles_as_cells({"a": (100, {})})
    adata.X[:, 0], adata.X[:48, 20] = np.arange(100) // 10 + 20, 3
    genes = pd.DataFrame({"gene": ["AMP", "TIE", "FLAT"], "chrom": ["1", "2", "3"], "start": 1, "end": 100})
    table = cnb.get.genes(adata, genes=genes, groupby="group").set_index("gene")
    columns = ["state", "probability", "lower", "upper", "second_probability"]
    assert table[columns].to_numpy().tolist() == [[24, 0.1, 20, 28, 0.1], [2, 0.52, 2, 3, 0.48], [2, 1, 2, 2, 0]]
    assert table["second_state"].tolist() == [20, 3, pd.NA]
    text = page_text(adata, tmp_path, genes=genes, groupby="group")
    assert all(words in text for words in (" 24 (20-28) TIE", " 2 or 3 FLAT"))


def test_the_report_explains_its_two_shares_of_normal_cells(tmp_path):
    adata = profiles_as_cells({"normal": (60, {}), "other": (40, OTHER)})
    for cell in range(10):
        adata.X[cell, 200 + 20 * cell :][:10] = 3
    cnb.tl.clones(adata)
    text = page_text(adata, tmp_path)
    assert (
        "clone 0 (60%). Judged cell by cell, the share of normal cells is 50%, because it leaves out 10 cells" in text
    )


@pytest.fixture
def patients():
    """Men and women, half of whom have lost chromosome 1."""
    groups = {"man": {"X": 1}, "woman": {}, "man, -1": {"X": 1, "1": 1}, "woman, -1": {"1": 1}}
    adata = profiles_as_cells({name: (10, each) for name, each in groups.items()}, chromosomes=[*AUTOSOMES, "X"])
    adata.layers.update(allele_a=adata.X - adata.X // 2, allele_b=adata.X // 2)
    return adata


def test_a_mans_single_x_is_no_loh(patients):
    for table in (cnb.get.profiles, cnb.get.differences):
        found = table(patients, groupby="group", alleles=True)
        assert set(found.loc[found["allele_event"].str.contains("LOH"), "chrom"]) == {"1"}


def test_bulk_tumours_do_not_cluster_by_sex(patients, tmp_path):
    cnb.tl.run(patients, bulk=True)
    assert patients.obs["cnsbm"].cat.codes.tolist() in ([0] * 20 + [1] * 20, [1] * 20 + [0] * 20)
    text = page_text(patients, tmp_path, bulk=True)
    assert "40 samples in 440 bins" in text
    assert "The sex chromosomes were left out of it" in text


@pytest.mark.parametrize(("chromosomes", "root"), [(AUTOSOMES, "diploid"), ([*AUTOSOMES, "X"], "female")])
def test_the_methods_give_the_root_a_sex_only_if_there_is_an_x(tmp_path, chromosomes, root):
    adata = profiles_as_cells({"a": (30, {"1": 3}), "other": (20, OTHER)}, chromosomes=chromosomes)
    cnb.tl.run(adata)
    cnb.tl.phylogeny(adata, cells=True, key_added="cells")
    text = page_text(adata, tmp_path)
    assert text.count(f"rooted at a normal {root} genome") == 2
    assert "A doubling counted as 9 events" in text
    assert "were not used to place doublings" not in text
    assert "of these" not in text


def test_the_methods_count_the_cells_and_bins_of_each_step(tmp_path):
    adata = profiles_as_cells({"a": (30, {"1": 3}), "other": (20, OTHER)})
    cnb.tl.clones(adata, mask_obs=np.arange(50) > 4)
    cnb.tl.cnsbm(adata, mask_var=np.arange(440) < 300)
    text = page_text(adata, tmp_path)
    assert "Copy numbers of 50 cells in 440 bins" in text
    assert "That fit used 50 cells and 300 bins of these" in text
    assert "The clone model used 45 cells and 440 bins of these" in text
    assert "That fit used 300 bins; those shown are a subset" in page_text(adata[:, :200].copy(), tmp_path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shrink": False}, "by Cox regression. The"),
        (
            {"covariates": ["age", "arm"], "interactions": [("arm", "group")], "shrink": True},
            "by Cox regression, adjusted for age and arm, with the interactions arm:group, and with a normal prior",
        ),
    ],
)
def test_the_methods_give_the_cox_model_that_was_fitted(tmp_path, options, words):
    adata, rng = profiles_as_cells({"a": (30, {"1": 3}), "other": (30, OTHER)}), np.random.default_rng(0)
    adata.obs = adata.obs.assign(
        days=rng.exponential(9, 60), died=np.arange(60) > 9, age=rng.random(60), arm=["x", "y"] * 30
    )
    cnb.tl.survival(adata, duration="days", event="died", groupby="group", n_repeats=1, **options)
    text = page_text(adata, tmp_path, groupby="group")
    assert f"Survival of 60 patients (50 events) was related to the groups in 'group' {words}" in text
