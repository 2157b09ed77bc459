"""Which groups, fit and values each table and plot uses, in each state that an AnnData can be in."""

import pandas as pd
import pytest
from states import IN_X, state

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
