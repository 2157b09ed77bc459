"""No table or plot of a study crosses patients unless it is asked to."""

import numpy as np
import pandas as pd
import pytest
from helpers import snapshot
from matplotlib import pyplot
from matplotlib.axes import Axes
from studies import alone, cells_of, without_prefix

import cnblocks as cnb

GENES = pd.DataFrame({"gene": ["G", "H"], "chrom": ["1", "8"], "start": 20_000_000, "end": 20_100_000})
TABLES = {
    "branches": {},
    "clones": {"subclones": True},
    "differences": {},
    "fitness": {"by": "day"},
    "genes": {"genes": GENES},
    "instability": {"by": "day"},
    "patients": {},
    "prevalence": {"by": "day"},
    "private_events": {},
    "profiles": {},
    "replication": {},
}
PLOTS = {"instability": {}, "prevalence": {"by": "day"}, "profiles": {}, "quality": {}, "tree": {}}


@pytest.fixture(scope="module")
def second(_study):
    return alone(_study, "P2")


@pytest.mark.parametrize("name", TABLES)
def test_a_patients_rows_are_its_own_table(study, second, name):
    table_of, before = getattr(cnb.get, name), snapshot(study)
    expected = table_of(second, **TABLES[name]).to_csv(index=False, float_format="%.8g")
    whole = table_of(study, **TABLES[name])
    assert list(whole["patient"].unique()) == ["P1", "P2", "P3"]
    assert without_prefix(whole, "P2") == expected
    assert without_prefix(table_of(cells_of(study, "P2"), **TABLES[name]), "P2") == expected
    assert snapshot(study) == before


def test_tables_of_cells_have_each_patients_own_values(study, second):
    for table_of in (cnb.get.cell_metrics, lambda adata: cnb.get.events(adata, groupby="clone")):
        pd.testing.assert_frame_equal(table_of(study).loc[second.obs_names], table_of(second))


def test_a_mask_and_named_groups_choose_the_patients(study):
    is_early = study.obs["day"] < 20
    table = cnb.get.prevalence(study, by="day", mask_obs=is_early & (study.obs["patient"] != "P1"))
    assert table["n_cells"].sum() == (is_early & (study.obs["patient"] != "P1")).sum()
    assert set(cnb.get.differences(study, group="P2:1")["patient"]) == {"P2"}
    assert set(cnb.get.instability(study, reference="P3:0")["patient"]) == {"P3"}
    with pytest.raises(ValueError, match="must be one of"):
        cnb.get.differences(study, group="P7:0")


def test_groups_that_span_patients_are_compared_across_them(study):
    across = cnb.get.differences(study, group="P1:0", reference="P2:0")
    assert across["length"].sum() > cnb.get.differences(study, group="P1:0", reference="P1:1")["length"].sum()
    assert list(cnb.get.profiles(study, groupby="treatment")["group"].unique()) == ["drug", "placebo"]
    rates = cnb.get.instability(study, groupby="day")
    assert rates["n_events"].sum() == cnb.get.instability(study)["n_events"].sum()
    assert rates.attrs["within"] == ["patient"]
    study.obs["sample"] = study.obs["patient"].astype(str) + "-" + study.obs["day"].astype(str)
    assert "patient" in cnb.get.profiles(study, groupby="sample")


def test_the_patients_row_by_hand(study):
    row, cells = cnb.get.patients(study).set_index("patient").loc["P1"], cells_of(study, "P1").obs
    shares = cells.loc[cells["clone_status"] == "ok", "clone"].value_counts(normalize=True)
    events = cnb.get.private_events(study).query("patient == 'P1' and kind != 'segment'")
    assert (row["n_cells"], row["n_clones"], row["doubling"]) == (90, 3, "none")
    assert row["diversity"] == pytest.approx(-(shares * np.log(shares)).sum())
    assert row["instability"] == pytest.approx(len(events) / row["n_ok"])
    doubled = cnb.datasets.simulate(100, 1000, n_clones=2, genome_doubling=True, rng=1)
    cnb.tl.clones(doubled)
    cnb.tl.phylogeny(doubled, doublings="truncal")
    assert cnb.get.patients(doubled)["doubling"].tolist() == ["truncal"]


def test_the_pseudobulk_has_the_consensus_and_the_shared_annotations(study):
    clones, profiles = cnb.get.pseudobulk(study), cnb.get.profiles(study)
    expected = profiles.pivot(index="group", columns="bin", values="state").loc[clones.obs_names, clones.var_names]
    np.testing.assert_array_equal(clones.X, expected.to_numpy(dtype=float, na_value=np.nan))
    assert list(clones.obs["n_cells"]) == list(study.obs["clone"].value_counts(sort=False))
    assert list(clones.obs["treatment"]) == ["drug"] * 6 + ["placebo"] * 3
    assert {"day", "clone_status", "cnsbm"}.isdisjoint(clones.obs)
    assert list(clones.var) == ["chr", "start", "end"]


def test_the_pseudobulk_of_one_tumour_keeps_the_order_of_its_bins_and_its_alleles():
    adata = cnb.datasets.simulate(60, 300, n_clones=2, alleles=True, rng=2)[:, ::-1].copy()
    groups = cnb.get.pseudobulk(adata, groupby="true_clone", alleles=True)
    cells = adata[adata.obs["true_clone"] == groups.obs_names[0]].X
    np.testing.assert_array_equal(groups.X[0], pd.DataFrame(cells).mode().iloc[0])
    np.testing.assert_array_equal(groups.layers["allele_a"] + groups.layers["allele_b"], groups.X)


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_of_one_tumour_is_drawn_for_each_patient(study, name):
    plot = getattr(cnb.pl, name)
    drawn = plot(study, **PLOTS[name], show=False)
    assert (list(drawn), len(pyplot.get_fignums())) == (["P1", "P2", "P3"], 3)
    assert type(plot(cells_of(study, "P2"), **PLOTS[name], show=False)) is type(drawn["P2"])
    texts = [text.get_text() for text in pyplot.gcf().findobj(pyplot.Text)]
    assert not [text for text in texts if "P1" in text or "P3" in text]
    figure, ax = pyplot.subplots(figsize=(8, 16))
    assert list(plot(study, **PLOTS[name], ax=ax)) == ["P1", "P2", "P3"]
    figure.canvas.draw()


def test_a_heatmap_has_all_patients_but_no_tree_across_them(study):
    ax = cnb.pl.heatmap(study, groupby="clone", subclones=True, flagged="apart", show=False)
    assert ax.images[0].get_array().shape[0] == study.n_obs
    labels_of_one = {
        child.get_label() for child in cnb.pl.heatmap(cells_of(study, "P1"), groupby="clone", show=False).child_axes
    }
    assert "dendrogram" in labels_of_one - {child.get_label() for child in ax.child_axes}
    assert all(isinstance(each, Axes) for each in cnb.pl.heatmap(study, tree=True, show=False).values())
    assert list(study.uns["clone_colors"][:3]) == list(study.uns["clone_colors"][3:6])


def test_the_plots_of_the_fit_work_on_a_study_and_on_its_pseudobulk(study):
    clones = cnb.get.pseudobulk(study)
    cnb.tl.cnsbm(clones, n_cell_clusters=3, n_bin_clusters=6, refine="off")
    for adata in (study, clones):
        cnb.pl.blocks(adata, show=False)
        assert {"Patients", "P2"} <= {text.get_text() for text in pyplot.gcf().findobj(pyplot.Text)}
    for plot in (cnb.pl.decomposition, cnb.pl.elbo, cnb.pl.heatmap):
        assert plot(study, show=False) is not None


def test_trees_of_cells_stay_within_each_patient(study):
    cnb.tl.phylogeny(study, cells=True, key_added="cells")
    for name, newick in zip(study.uns["cells"]["patients"], study.uns["cells"]["newick"], strict=True):
        assert (
            newick.count(f"-{name}") == newick.count("-P") == (cells_of(study, name).obs["clone_status"] == "ok").sum()
        )
    assert list(cnb.pl.tree(study, key="cells", show=False)) == ["P1", "P2", "P3"]
