"""Which groups, fit and values each table and plot uses, in each state that an AnnData can be in."""

import pandas as pd
import pytest
from helpers import round_trip
from matplotlib.text import Text
from states import IN_X, MAIN_FIT, OTHER_FIT, state

import cnblocks as cnb

pytestmark = pytest.mark.filterwarnings("ignore:With \\d+ bin clusters")

# The state and `key`, then the groups of most calls, those of the calls that prefer the block model, and the fit.
CHOICES = [
    ("a fit", None, "cnsbm", "cnsbm", "cnsbm"),
    ("a fit of another name", None, "k2", "k2", "k2"),
    ("clones", None, "clone", "clone", None),
    ("clones of another name", None, "c2", "c2", None),
    ("a fit, then clones", None, "clone", "cnsbm", "cnsbm"),
    ("a fit, then clones", "cnsbm", "clone", "cnsbm", "cnsbm"),
    ("clones, then a fit", None, "clone", "cnsbm", "cnsbm"),
    ("clones, then a fit", "cnsbm", "cnsbm", "cnsbm", "cnsbm"),
    ("two fits", None, "clone", "cnsbm", "cnsbm"),
    ("two fits", "k2", "k2", "k2", "k2"),
    ("residuals", None, "clone", "cnsbm", "cnsbm"),
    ("renamed", None, "clone", "cnsbm", "cnsbm"),
    ("a subset", None, "clone", "cnsbm", "cnsbm"),
    ("release 0.1", None, "clone", "cnsbm", "cnsbm"),
    ("release 0.2", None, "clone", "cnsbm", "cnsbm"),
    ("release 0.3", "cnsbm", "clone", "cnsbm", "cnsbm"),
]
in_each_state = pytest.mark.parametrize(("name", "key", "groups", "blocks_first", "fit"), CHOICES)


def sizes(labels):
    return {str(name): n for name, n in labels.value_counts().items() if n}


def given(key):
    return {} if key is None else {"key": key}


@in_each_state
def test_the_tables_of_each_state(name, key, groups, blocks_first, fit):
    adata = state(name)
    layer = None if (name, key) == ("two fits", "k2") else "state"
    profiles = cnb.get.profiles(adata, **given(key))
    assert set(profiles["group"]) == set(adata.obs[groups])
    assert profiles["state"].median() == (2 if layer else IN_X)
    if layer:
        in_full = cnb.get.differences(adata, groupby=groups, layer=layer, **given(key))
        pd.testing.assert_frame_equal(cnb.get.differences(adata, **given(key)), in_full)
    if key is None:
        shares = cnb.get.prevalence(adata, by="site")
        assert shares.groupby("group", observed=True)["n_cells"].sum().to_dict() == sizes(adata.obs[groups])

    against = {"groupby": blocks_first} if fit is None else {"key": fit}
    pd.testing.assert_frame_equal(cnb.get.events(adata, **given(key)), cnb.get.events(adata, **against))
    if fit is None:
        with pytest.raises(KeyError, match=r"Run `cnblocks\.tl\.cnsbm` first"):
            cnb.get.blocks(adata)
    else:
        assert set(cnb.get.blocks(adata, **given(key))["cell_cluster"]) == set(adata.obs[fit])


@in_each_state
def test_the_plots_and_files_of_each_state(name, key, groups, blocks_first, fit, tmp_path):
    adata = state(name)
    heatmap = cnb.pl.heatmap(adata, **given(key), show=False)
    assert blocks_first in [child.get_label() for child in heatmap.child_axes]
    assert (heatmap.images[0].get_array() == IN_X).all() == (key == "k2")
    assert list(cnb.pl.profiles(adata, **given(key), show=False)) == list(adata.obs[groups].cat.categories)

    cnb.io.write_tables(adata, tmp_path, **given(key))
    with_clones = {"clone"} & set(adata.uns) if key != "k2" else set()
    assert {path.stem for path in tmp_path.glob("*.seg")} == {groups, blocks_first, *with_clones}


@pytest.mark.parametrize(
    ("name", "options", "reads_x"),
    [
        ("clones", {"groupby": "site"}, False),
        ("clones, then a fit of X", {"groupby": "clone"}, False),
        ("clones, then a fit of X", {"groupby": "clone_sub"}, False),
        ("clones, then a fit of X", {"groupby": "cnsbm"}, True),
        ("clones, then a fit of X", {"groupby": "site"}, True),
        ("clones, then a fit of X", {"groupby": "clone", "key": "cnsbm"}, True),
        ("clones, then a fit of X", {"groupby": "site", "layer": "state"}, False),
        ("two fits", {"groupby": "site"}, False),
        ("two fits", {"groupby": "k2"}, True),
        ("release 0.2", {"groupby": "clone_sub"}, False),
        ("calls", {"groupby": "site"}, True),
    ],
)
def test_the_values_that_go_with_named_groups(name, options, reads_x):
    assert (cnb.get.profiles(state(name), **options)["state"] == IN_X).all() == reads_x


@pytest.mark.parametrize(("name", "key"), [("calls", None), ("clones", "cnsbm"), ("a fit of another name", "cnsbm")])
def test_a_fit_that_is_needed_and_absent_is_named(name, key):
    with pytest.raises(KeyError, match="There is no result 'cnsbm'"):
        cnb.get.profiles(state(name), **given(key))


def all_about_the_clones(adata):
    tables = [cnb.get.clones(adata, subclones=True), cnb.get.profiles(adata), cnb.get.branches(adata)]
    return [table.to_csv() for table in (*tables, adata.obs.filter(regex="^clone"))], adata.uns["phylogeny"]["newick"]


@pytest.mark.parametrize(
    "refit", [MAIN_FIT | {"n_cell_clusters": 1}, OTHER_FIT | {"max_state": 2}], ids=["alike", "of X"]
)
@pytest.mark.parametrize("name", ["a run", "release 0.2", "release 0.3"])
def test_a_refit_leaves_the_clones_their_names_and_their_tree(name, refit, tmp_path):
    adata = state(name)
    cnb.tl.rename_clones(adata, {"0": "A", "1": "B"})
    before = all_about_the_clones(adata)
    cnb.tl.cnsbm(adata, **refit)
    assert adata.obs["cnsbm"].nunique() == refit["n_cell_clusters"]
    assert all_about_the_clones(round_trip(adata, tmp_path, "h5ad")) == before


def test_clones_outlive_the_imputed_layer_that_they_read():
    adata = state("a fit")
    cnb.tl.impute(adata)
    cnb.tl.clones(adata, layer="cnsbm_imputed")
    cnb.tl.phylogeny(adata, sex="female")
    before = all_about_the_clones(adata)
    cnb.tl.cnsbm(adata, **MAIN_FIT)
    cnb.tl.impute(adata)
    assert all_about_the_clones(adata) == before


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a fit", "CN-SBM cluster"),
        ("a fit of another name", "CN-SBM cluster (k2)"),
        ("clones", "clone"),
        ("clones of another name", "clone (c2)"),
    ],
)
def test_default_groups_are_named_in_figures_and_tables(name, words):
    adata = state(name)
    figures = [
        cnb.pl.heatmap(adata, show=False).figure,
        cnb.pl.profiles(adata, show=False)["0"].figure,
        cnb.pl.prevalence(adata, by="site", show=False).figure,
    ]
    for figure, text in zip(figures, [f"Grouped by {words}", f"Consensus by {words}", words], strict=True):
        assert text in [each.get_text() for each in figure.findobj(Text)]
    tables = cnb.get.profiles(adata), cnb.get.differences(adata), cnb.get.events(adata)
    assert {table.attrs["grouped_by"] for table in (*tables, cnb.get.prevalence(adata, by="site"))} == {words}


def test_a_column_of_the_users_is_not_taken_for_one_that_an_old_result_lacks():
    adata = state("release 0.1")
    before = cnb.get.events(adata, groupby="clone")
    adata.obs["clone_scale"], adata.obs["clone_status"] = 2.0, "noisy"
    pd.testing.assert_frame_equal(cnb.get.events(adata, groupby="clone"), before)
    assert cnb.get.clones(adata)["n_ok"].sum() == adata.n_obs
