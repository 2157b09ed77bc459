"""An unfiltered library, from `tl.clones` to its tables, plots, files and report."""

import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import integers, round_trip, shared, snapshot
from scipy.stats import binomtest
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import cnblocks as cnb

pytestmark = pytest.mark.filterwarnings("ignore:.*the sex is unclear")
STATUSES = ["ok", "replicating", "doublet", "noisy"]


def simulated(n_cells=200, n_bins=2000, **options):
    shares = {"replicating": 0.2, "doublets": 0.05, "noisy": 0.05}
    return cnb.datasets.simulate(n_cells, n_bins, **{"n_clones": 3, "n_clone_events": 5, "rng": 0} | shares | options)


def plain(n_cells=200, n_bins=2000, **options):
    return simulated(n_cells, n_bins, replicating=0, doublets=0, noisy=0, **options)


@pytest.fixture(scope="module")
def _library():
    adata = simulated()
    adata.obs["site"] = pd.Categorical(["left", "right"] * 100)
    cnb.tl.clones(adata)
    return adata


@pytest.fixture
def library(_library):
    return _library.copy()


def has(adata, *statuses):
    return adata.obs["clone_status"].isin(statuses).to_numpy()


@pytest.mark.parametrize(
    ("n_cells", "options"),
    [(200, {"rng": 2}), (40, {"rng": 3, "clone_shares": [1, 1, 1]}), (300, {"rng": 5, "alleles": True})],
)
def test_every_kind_of_cell_is_recognised_and_only_true_clones_are_found(n_cells, options):
    adata = simulated(n_cells, **options)
    cnb.tl.clones(adata, alleles=options.get("alleles"))
    obs = adata.obs
    assert list(obs["clone_status"].cat.categories) == STATUSES
    assert (obs["clone_status"] == obs["true_status"]).mean() >= 0.99
    assert obs["clone"].nunique() == 3
    for status, least in (("ok", 1), ("replicating", 0.9)):
        cells = obs[obs["true_status"] == status]
        assert adjusted_rand_score(cells["true_clone"], cells["clone"]) >= least
    assert adata.var["clone_timing"].corr(adata.var["true_timing"]) > 0.75
    assert list(obs["clone_replication_score"] >= 4) == list(has(adata, "replicating"))


def test_the_timing_is_in_units_of_log2(library):
    cells = library[has(library, "replicating")]
    consensus = library.varm["clone_consensus"].T[cells.obs["clone"].cat.codes]
    calls = integers(cells.X)
    ratio = np.ma.log2(np.ma.masked_less(calls, 1) / np.ma.masked_less(consensus, 1)).mean(axis=0)
    assert np.ma.polyfit(ratio, library.var["clone_timing"].to_numpy(), 1)[0] == pytest.approx(1, abs=0.1)


def test_a_doublet_with_a_normal_cell_gets_the_clone_of_its_tumour_cell():
    adata = plain(missing=0)
    adata.X[:20] += 2
    adata.X[20:80] = 2
    cnb.tl.clones(adata)
    assert list(np.flatnonzero(has(adata, "doublet"))) == list(range(20))
    tumour = adata.obs.drop(adata.obs_names[20:80])
    assert adjusted_rand_score(tumour["true_clone"], tumour["clone"]) == 1
    assert adata.obs[["clone_scale", "clone_probability"]][:20].drop_duplicates().to_numpy().tolist() == [[2, 0.5]]


def test_the_status_needs_no_coordinates_and_no_order_of_cells(library):
    bare = ad.AnnData(library.X[::-1].copy())
    cnb.tl.clones(bare)
    assert list(bare.obs["clone_status"])[::-1] == list(library.obs["clone_status"])


def test_a_replicating_diploid_line_is_one_normal_clone(tmp_path):
    adata = simulated(n_clones=1, n_trunk_events=0, cell_events=0, replicating=0.6, doublets=0, noisy=0)
    cnb.tl.clones(adata)
    assert list(adata.obs["clone_status"]) == list(adata.obs["true_status"])
    assert adata.obs["clone_sub"].nunique() == 1
    assert (adata.varm["clone_consensus"] == 2).all()
    assert list(adata.obs["clone_normal"]) == list(has(adata, "ok"))
    cnb.io.write_report(adata, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert "Normal cells make up clone 0" in text
    assert "--bulk" not in text


@pytest.mark.parametrize("options", [{}, {"genome_doubling": True}, {"n_clones": 12}, {"cell_events": 8}])
def test_a_filtered_cohort_has_no_flags(options):
    adata = plain(300, **options)
    cnb.tl.clones(adata)
    assert has(adata, "ok").all()
    assert adata.var["clone_timing"].isna().all()


@pytest.mark.parametrize("n_carriers", [3, 60])
def test_a_clone_with_many_focal_events_does_not_pass_for_replicating(n_carriers):
    adata = plain(120, 4000, n_clones=1, missing=0)
    adata.X[n_carriers:] = 2
    starts = np.random.default_rng(0).choice(np.arange(0, 4000, 20), 120, replace=False)
    adata.X[:n_carriers, np.concatenate([starts, starts + 1])] += 1
    cnb.tl.clones(adata)
    assert not has(adata, "replicating").any()
    assert adata.obs["clone"].nunique() == (2 if n_carriers > 3 else 1)


@pytest.mark.parametrize("column", ["gc", "repli_seq"])
def test_a_guide_finds_a_single_replicating_cell(column):
    adata = simulated(40, 4000, replicating=0.025, doublets=0, noisy=0)
    assert not has(cnb.tl.clones(adata, copy=True), "replicating").any()
    adata.var[column] = 0.4 + 0.03 * adata.var["true_timing"]
    adata.var.loc[adata.var_names[::50], column] = -1 if column == "gc" else np.nan
    cnb.tl.clones(adata, timing_guide=None if column == "gc" else column)
    assert list(adata.obs["clone_status"]) == list(adata.obs["true_status"])
    assert adata.uns["clone"]["params"]["timing_guide"] == column


def test_the_cells_outweigh_a_wrong_guide(library):
    library.var["reversed"] = -library.var["true_timing"]
    cnb.tl.clones(library, timing_guide="reversed")
    assert list(has(library, "replicating")) == list(library.obs["true_status"] == "replicating")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"timing_guide": "chr"}, ValueError, "higher for early bins"),
        ({"timing_guide": "absent"}, KeyError, "no column 'absent'"),
        ({"timing_guide": np.zeros(2000)}, TypeError, "name of a column"),
        ({"mask_obs": np.zeros(200, dtype=bool)}, ValueError, "leaves no cells"),
    ],
)
def test_bad_arguments_change_nothing(library, options, error, message):
    before = snapshot(library)
    with pytest.raises(error, match=message):
        cnb.tl.clones(library, **options)
    assert snapshot(library) == before


@pytest.mark.parametrize("tool", ["clones", "run", "fit first"])
def test_failed_cells_are_kept_as_noisy_and_masked_cells_have_no_status(tool):
    adata = plain(100, 500)
    adata.X[:2], adata.X[2:12], adata.X[12:14, :400], adata.X[14:16, :400] = np.nan, 0, 0, np.nan
    adata.X[99] = np.nan
    wanted = np.arange(100) < 90
    if tool == "fit first":
        cnb.tl.cnsbm(adata, refine="off")
    if tool == "run":
        cnb.tl.run(adata, mask_obs=wanted, refine="off")
    else:
        cnb.tl.clones(adata, mask_obs=wanted)
    assert list(adata.obs["clone_status"].cat.codes) == [3] * 16 + [0] * 74 + [-1] * 10
    assert list(np.flatnonzero(adata.obs["clone"].isna())) == [0, 1, *range(90, 100)]
    assert adata.obs["clone"].nunique() == 3


def test_failed_cells_are_no_clone_even_if_they_are_most_of_the_library():
    adata = plain(100, 500, n_clones=1)
    adata.X[:85] = 0
    cnb.tl.clones(adata)
    assert list(adata.obs["clone_status"]) == ["noisy"] * 85 + ["ok"] * 15
    assert adata.obs["clone"].nunique() == 1


def test_a_library_of_zeros_has_no_good_cell():
    adata = cnb.datasets.simulate(30, 460)
    adata.X = np.zeros(adata.shape, dtype=np.int8)
    with pytest.warns(UserWarning, match="No cell has the status `ok`"):
        cnb.tl.clones(adata)
    assert set(adata.obs["clone_status"]) == {"noisy"}


def test_flagged_cells_shape_no_profile_no_share_and_no_tree(library):
    ok = library[has(library, "ok")].copy()
    for table in (cnb.get.profiles, cnb.get.differences):
        pd.testing.assert_frame_equal(table(library), table(ok))
    for options in ({}, {"cells": True}):
        trees = [cnb.tl.phylogeny(each, copy=True, **options).uns["phylogeny"]["newick"] for each in (library, ok)]
        assert trees[0] == trees[1]
    cnb.tl.phylogeny(library, cells=True, mask_obs=np.ones(200, dtype=bool))
    assert (library.uns["phylogeny"]["leaves"] >= 0).sum() == 200


def test_the_consensus_holds_when_most_cells_replicate():
    adata = simulated(replicating=0.7, doublets=0, noisy=0, boundary_noise=0)
    cnb.tl.clones(adata)
    truth = {tuple(profile) for profile in adata.varm["true_profiles"].T}
    assert {tuple(profile) for profile in adata.varm["clone_consensus"].T} == truth
    cnb.tl.rename_clones(adata, {"1": "2"})
    assert tuple(adata.varm["clone_consensus"][:, 0]) in truth


def test_more_clones_on_demand_are_not_made_of_flagged_cells(library):
    cnb.tl.clones(library, n_clones=5)
    assert (cnb.get.clones(library)["n_ok"] > 0).tolist() == [True] * 5


def test_the_tables_of_clones_take_any_groups(library):
    library.obs["site"] = np.where(np.arange(library.n_obs) % 3, "ovary", "bowel")
    counts = pd.crosstab(library.obs["site"], library.obs["clone_status"])
    table = cnb.get.replication(library, groupby="site").set_index("group")
    assert table["n_replicating"].to_dict() == counts["replicating"].to_dict()
    assert table["n_cells"].to_dict() == (counts["replicating"] + counts["ok"]).to_dict()
    assert cnb.get.clones(library, groupby="site").set_index("group")["n_ok"].to_dict() == counts["ok"].to_dict()
    for function in (cnb.get.replication, cnb.get.clones):
        pd.testing.assert_frame_equal(function(library, groupby="clone_sub"), function(library, subclones=True))
        with pytest.raises(ValueError, match="not both"):
            function(library, groupby="site", subclones=True)


@pytest.mark.parametrize("by", [None, "site"])
def test_the_replication_table_counts_ok_and_replicating_cells(library, by):
    table = cnb.get.replication(library, by=by, level=0.9)
    assert len(table) == (6 if by else 3)
    for row in table.itertuples():
        is_own = (library.obs["clone"] == row.clone) & (library.obs["site"] == row.sample if by else True)
        n_replicating, n_cells = (has(library, *each)[is_own].sum() for each in (["replicating"], STATUSES[:2]))
        assert (row.n_replicating, row.n_cells, row.share) == (n_replicating, n_cells, n_replicating / n_cells)
        assert (row.lower, row.upper) == pytest.approx(tuple(binomtest(n_replicating, n_cells).proportion_ci(0.9)))
    assert cnb.get.replication(library, subclones=True)["subclone"].tolist() == ["0_0", "1_0", "2_0"]
    assert cnb.get.replication(library, mask_obs=has(library, "doublet"))["share"].isna().all()


@pytest.mark.parametrize(("n_bins", "reason"), [(400, "at least 1,000 bins"), (2000, "too few short segments")])
def test_calls_that_cannot_show_replication_give_no_share(n_bins, reason, tmp_path):
    adata = plain(100, n_bins, cell_events=0)
    cnb.tl.clones(adata)
    with pytest.warns(UserWarning, match=reason):
        table = cnb.get.replication(adata)
    assert table[["n_replicating", "share", "lower", "upper"]].isna().all(axis=None)
    assert adata.obs["clone_replication_score"].isna().all()
    cnb.io.write_report(adata, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert reason in text
    assert "Replicating: 0" not in text


def test_calls_with_short_segments_can_give_a_share_of_zero():
    adata = plain(missing=0)
    adata.X += np.random.default_rng(0).random(adata.shape) < 0.003
    cnb.tl.clones(adata)
    assert cnb.get.replication(adata)["share"].tolist() == [0, 0, 0]


def test_prevalence_says_which_cells_it_counts(library):
    table = cnb.get.prevalence(library, by="site")
    assert (
        table.attrs["counted"]
        == "The shares count 200 cells of any status: 140 ok, 40 replicating, 10 doublet, 10 noisy."
    )
    table = cnb.get.prevalence(library, by="site", status=STATUSES[:2])
    assert table["n_cells"].sum() == 180
    assert table.attrs["counted"] == "The shares count the 180 cells whose status is ok or replicating."
    assert cnb.pl.prevalence(library, by="site", status="ok", show=False).get_ylabel() == "Share of cells (ok)"
    with pytest.raises(ValueError, match="status"):
        cnb.get.prevalence(library, by="site", status="good")


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_a_stored_result_gives_new_cells_the_same_status(library, kind, tmp_path):
    stored = round_trip(library, tmp_path, kind)
    pd.testing.assert_frame_equal(cnb.get.replication(stored), cnb.get.replication(library))
    cells = [*np.flatnonzero(has(library, "ok"))[:5], *(np.flatnonzero(has(library, name))[0] for name in STATUSES[1:])]
    new = ad.AnnData(library.X[cells], var=library.var[["chr", "start", "end"]])
    cnb.tl.ingest(new, stored)
    assert list(new.obs["clone_status"]) == ["ok"] * 5 + STATUSES[1:]
    assert list(new.obs["clone"]) == list(library.obs["clone"].iloc[cells])
    np.testing.assert_allclose(new.obs["clone_replication_score"], library.obs["clone_replication_score"].iloc[cells])
    np.testing.assert_allclose(new.var["clone_timing"], library.var["clone_timing"])


def test_a_filtered_reference_learns_the_timing_from_new_cells(recwarn):
    reference, new = plain(), simulated(replicating=0.6)
    cnb.tl.clones(reference)
    new.X[0] = np.nan
    cnb.tl.ingest(new, reference)
    assert (new.obs["clone_status"] == new.obs["true_status"])[1:].all()
    assert new.obs["clone_status"].iloc[0] == "noisy"
    assert reference.var["clone_timing"].isna().all()
    assert not [each for each in recwarn if "unlike" in str(each.message)]


def test_new_cells_in_wide_bins_cannot_show_the_references_replication(library):
    new = plain(50, 300)
    cnb.tl.ingest(new, library)
    with pytest.warns(UserWarning, match="at least 1,000 bins"):
        assert cnb.get.replication(new)["share"].isna().all()


def test_beside_an_older_result_a_column_of_the_same_name_stays_the_users(format_1):
    adata = ad.read_h5ad(format_1 / "result.h5ad")
    adata.obs["clone_status"], adata.var["clone_timing"] = "noisy", 1.0
    assert cnb.get.clones(adata)["n_ok"].sum() == adata.obs["clone"].notna().sum()
    for needs_status in (cnb.get.replication, cnb.pl.quality):
        with pytest.raises(ValueError, match=r"Run `cnblocks\.tl\.clones` again"):
            needs_status(adata)
    assert "clone_status" in cnb.tl.cnsbm(adata, refine="off", copy=True).obs
    with pytest.warns(UserWarning, match="clone_status_original"):
        cnb.tl.clones(adata)
    assert (adata.obs["clone_status_original"] == "noisy").all()
    assert (adata.var["clone_timing_original"] == 1).all()


def rows_drawn(adata, ax):
    """The cell in each row of a heatmap."""
    cell_of = {row.tobytes(): cell for cell, row in enumerate(np.minimum(integers(adata.X), 11))}
    return adata.obs.iloc[[cell_of[row.tobytes()] for row in integers(ax.images[0].get_array().filled(np.nan))]]


@pytest.mark.parametrize("tree", [False, True])
def test_the_heatmap_sets_flagged_cells_apart_or_hides_them(library, tree):
    cnb.tl.phylogeny(library)
    ax = cnb.pl.heatmap(library, flagged="apart", tree=tree, show=False)
    rows = rows_drawn(library, ax)
    assert len(rows) == 200
    assert np.count_nonzero(np.diff(rows["clone"].cat.codes)) == 2
    assert all(
        own.is_monotonic_increasing for _, own in rows["clone_status"].cat.codes.groupby(rows["clone"].cat.codes)
    )
    assert "clone_status" in [child.get_label() for child in ax.child_axes]
    hidden = rows_drawn(library, cnb.pl.heatmap(library, flagged="hidden", tree=tree, show=False))
    assert list(hidden.index) == list(rows.index[rows["clone_status"] == "ok"])


def test_hidden_cells_leave_the_tree_too(library):
    cnb.tl.phylogeny(library, cells=True, mask_obs=np.ones(200, dtype=bool))
    rows = rows_drawn(library, cnb.pl.heatmap(library, tree=True, show=False))
    hidden = rows_drawn(library, cnb.pl.heatmap(library, tree=True, flagged="hidden", show=False))
    assert list(hidden.index) == list(rows.index[rows["clone_status"] == "ok"])

    cnb.tl.phylogeny(library)
    part = library[(library.obs["clone"] != "0") | ~has(library, "ok")]
    ax = cnb.pl.heatmap(part, tree=True, flagged="hidden", show=False)
    assert set(rows_drawn(library, ax)["clone"]) == {"1", "2"}
    with pytest.raises(ValueError, match="Every cell is flagged"):
        cnb.pl.heatmap(library[has(library, "noisy")], flagged="hidden")


def test_the_quality_plot_shows_scores_thresholds_and_the_callers_marks(library):
    library.obs["is_s_phase"] = has(library, "replicating", "noisy").astype(int)
    library.obs["Quality"], library.obs["is_noisy"] = np.linspace(0, 1, 200), "perhaps"
    panels = cnb.pl.quality(library, show=False)
    assert list(panels) == ["clone_replication_score", "clone_mismatch", "is_s_phase", "Quality"]
    for name, threshold in (("clone_replication_score", 4), ("clone_mismatch", 0.3)):
        assert panels[name].lines[0].get_xdata()[0] == threshold
        for status, points in zip(STATUSES, panels[name].collections, strict=True):
            np.testing.assert_allclose(points.get_offsets()[:, 0], np.sort(library.obs[name][has(library, status)]))
    assert [bar.get_width() for bar in panels["is_s_phase"].patches] == [0, 1, 0, 1]


def test_the_report_and_the_tables_tell_of_the_flagged_cells(library, tmp_path):
    library.obs["is_noisy"] = has(library, "noisy")
    cnb.io.write_report(library, tmp_path / "report.html", by="site")
    text = re.sub(r"<[^>]*>", " ", (tmp_path / "report.html").read_text())
    sentence = "60 cells (30%) were set aside: 40 replicating, 10 doublets and 10 noisy or failed."
    assert text.index(sentence) < text.index("The largest clone")
    for row in cnb.get.replication(library, by="site").itertuples():
        assert re.search(rf"{row.clone}\s+{row.n_cells}\s+{row.n_replicating}\s+{100 * row.share:.0f}", text)
    assert "The shares count 200 cells of any status" in text

    cnb.io.write_tables(library, tmp_path)
    cells = pd.read_csv(tmp_path / "clone_cells.csv")
    assert list(cells["clone_status"] == "noisy") == list(cells["is_noisy"])
    assert pd.read_csv(tmp_path / "clone_replication.csv")["n_replicating"].sum() == 40


def test_simulated_flags_leave_the_other_cells_and_the_sum_of_the_alleles():
    adata, without = simulated(60, alleles=True), plain(60, alleles=True)
    status = adata.obs["true_status"]
    assert status.value_counts(sort=False).tolist() == [42, 12, 3, 3]
    np.testing.assert_array_equal(adata.X[status == "ok"], without.X[status == "ok"])
    np.testing.assert_array_equal(adata.layers["allele_a"] + adata.layers["allele_b"], adata.X)
    for cell in np.flatnonzero(status == "doublet"):
        partners = np.nan_to_num(adata.X[cell] - without.X[cell] - without.X).any(axis=1) == 0
        assert (adata.obs["true_clone"][partners] != adata.obs["true_clone"].iloc[cell]).tolist() == [True]
    with pytest.raises(ValueError, match="more than all the cells"):
        simulated(replicating=0.95)


def test_helas_timing_is_early_in_light_bands():
    import bioframe

    adata = ad.read_h5ad(shared("data/cohorts/HeLa.h5ad"))
    adata.uns.clear()
    cnb.tl.clones(adata)
    bins = adata.var.assign(chrom="chr" + adata.var["chr"].astype(str).str.removeprefix("chr"))
    in_bands = bioframe.overlap(bins, bioframe.assembly_info("hg38").cytobands, how="inner")
    timing = in_bands.groupby("stain_")["clone_timing"].mean()
    assert timing["gneg"] > timing["gpos50"] > timing["gpos100"]
    assert 0.45 < has(adata, "replicating").mean() < 0.65


def test_the_score_tells_the_cells_that_were_dropped_from_a_gastric_line():
    adata = ad.read_h5ad(shared("data/rna/NCIN87_dna.h5ad"))
    cnb.tl.clones(adata)
    assert roc_auc_score(adata.obs["dropped_as_replicating"], adata.obs["clone_replication_score"]) > 0.8
