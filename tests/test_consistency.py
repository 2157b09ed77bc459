"""Tables, plots and exports agree, whatever the fit is called and whatever was done to the labels."""

import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import integers, round_trip, snapshot

import cnblocks as cnb

pytestmark = pytest.mark.usefixtures("remembered")
QUICK = {"n_cell_clusters": 5, "n_bin_clusters": 12, "refine": "off"}


def simulated(rng=1):
    return cnb.datasets.simulate(120, 460, n_clones=3, missing=0, rng=rng)


@pytest.fixture(params=["alone", "beside a fit of X"])
def k2(request):
    """The fit `k2` read the layer `fixed`, whose values are all 20 above those of `X`."""
    adata = simulated()
    adata.layers["fixed"] = adata.X + 20
    if request.param != "alone":
        cnb.tl.cnsbm(adata, n_cell_clusters=1, refine="off")
    cnb.tl.cnsbm(adata, layer="fixed", key_added="k2", max_state=30, **QUICK)
    cnb.tl.clones(adata, key="k2")
    adata.obs["copied"] = adata.obs["clone"].astype(str)
    adata.obs["lettered"] = "c" + adata.obs["copied"]
    return adata


@pytest.mark.parametrize("groupby", ["clone", "k2", "copied", "lettered"])
def test_groups_lead_to_the_layer_that_their_fit_read(k2, groupby):
    assert cnb.pl.heatmap(k2, groupby=groupby, show=False).images[0].get_array().min() >= 20
    assert cnb.get.profiles(k2, groupby=groupby)["state"].min() >= 20
    assert cnb.get.differences(k2, groupby=groupby)["state"].min() >= 20
    assert next(iter(cnb.pl.profiles(k2, groupby=groupby, show=False).values())).get_ylim()[1] > 20


def test_the_clones_are_found_under_any_fit_and_a_key_overrides(k2):
    assert set(cnb.get.differences(k2)["group"]) == set(k2.obs["clone"])
    if "cnsbm" in k2.uns:
        assert cnb.pl.heatmap(k2, groupby="clone", key="cnsbm", show=False).images[0].get_array().max() < 20
    else:
        assert cnb.get.blocks(k2)["state"].max() == 30


def test_groups_of_no_fit_among_several_need_a_key():
    adata = simulated()
    adata.obs["site"] = np.arange(120) % 2
    for key, layer in (("a", None), ("b", "state")):
        cnb.tl.cnsbm(adata, key_added=key, layer=layer, **QUICK)
    with pytest.raises(ValueError, match="Pass the `key`"):
        cnb.get.profiles(adata, groupby="site")
    assert len(cnb.get.profiles(adata, groupby="site", key="b")) == 920


def test_evaluate_takes_its_layer(blocks):
    cnb.tl.cnsbm(blocks, **QUICK)
    with pytest.raises(KeyError, match="no layer 'nonexistent'"):
        cnb.tl.evaluate(blocks, layer="nonexistent")
    blocks.layers["flat"] = np.full(blocks.shape, 2)
    assert cnb.tl.evaluate(blocks, layer="flat")["entropy"] == 0 < cnb.tl.evaluate(blocks)["entropy"]


def everywhere(adata, folder):
    """What each cell's clone is called and looks like, in every place that says so."""
    cnb.io.write_tables(adata, folder)
    ax = cnb.pl.heatmap(adata, groupby="clone", show=False)
    strips = {child.get_label(): child for child in ax.child_axes}
    new = ad.AnnData(adata.X.copy(), var=adata.var[["chr", "start", "end"]])
    cnb.tl.ingest(new, adata)
    return {
        "heatmap": [text.get_text() for text in strips["labels"].texts],
        "newick": re.findall(r"[(,]([^():,]+):", (folder / "clone.nwk").read_text()),
        "seg": sorted(set(pd.read_csv(folder / "clone.seg", sep="\t")["ID"].str.removeprefix("clone_"))),
        "ingested": list(new.obs["clone"]),
        "tree": [line.get_xydata().tolist() for line in strips["dendrogram"].lines],
    }


@pytest.mark.parametrize("names", ["3210", "DACB"])
@pytest.mark.parametrize("way", ["rename_clones", "rename_categories", "map", "map and reorder"])
def test_new_names_are_carried_everywhere(analysed, tmp_path, way, names):
    before, new = everywhere(analysed, tmp_path), dict(zip("0123", names, strict=True))
    terms = [text.get_text() for text in cnb.pl.hazard_ratios(analysed, show=False).get_yticklabels()]
    if way == "rename_clones":
        cnb.tl.rename_clones(analysed, new)
    elif way == "rename_categories":
        analysed.rename_categories("clone", list(names))
    else:
        labels = analysed.obs["clone"].astype(str).map(new)
        analysed.obs["clone"] = labels if way == "map" else pd.Categorical(labels, sorted(names, reverse=True))
    analysed = round_trip(analysed, tmp_path, "h5ad")
    after = everywhere(analysed, tmp_path)
    for place in ("heatmap", "newick", "ingested"):
        assert after[place] == [new[name] for name in before[place]]
    assert (after["seg"], after["tree"]) == (sorted(names), before["tree"])
    renamed = [text.get_text() for text in cnb.pl.hazard_ratios(analysed, show=False).get_yticklabels()]
    assert renamed == [term.translate(str.maketrans(new)) for term in terms]


def test_reordering_is_no_renaming(analysed, tmp_path):
    before = everywhere(analysed, tmp_path)
    analysed.obs["clone"] = analysed.obs["clone"].cat.reorder_categories(list("3210"))
    assert everywhere(analysed, tmp_path) == before


@pytest.mark.parametrize("by_hand", [False, True])
def test_clones_of_one_name_are_merged(analysed, tmp_path, by_hand):
    cnb.pl.heatmap(analysed, groupby="clone", show=False)
    colours, new = list(analysed.uns["clone_colors"]), {"1": "B", "3": "B"}
    expected = analysed.obs["clone"].astype(str).replace(new)
    if by_hand:
        analysed.obs["clone"] = expected
    else:
        with pytest.warns(UserWarning, match="Removed the survival models"):
            cnb.tl.rename_clones(analysed, new)
        assert list(analysed.uns["clone_colors"]) == colours[:3]
        assert list(analysed.uns["clone"]["sizes"]) == list(expected.value_counts()[["0", "B", "2"]])
        states = integers(analysed.X[expected == "B"])
        mode = np.array([(states == state).sum(axis=0) for state in range(12)]).argmax(axis=0)
        np.testing.assert_array_equal(analysed.varm["clone_consensus"][:, 1], mode)
    found = everywhere(analysed, tmp_path)
    assert list(analysed.obs["clone"]) == list(expected)
    assert sorted(found["heatmap"]) == sorted(found["newick"]) == found["seg"] == ["0", "2", "B"]
    assert set(found["ingested"]) == {"0", "2", "B"}


def test_names_stay_text_in_newick_and_wrong_ones_change_nothing(analysed):
    before = snapshot(analysed)
    for mapping, message in (({"7": "A"}, "no clone '7'"), ({"0": None}, "no name")):
        with pytest.raises(ValueError, match=message):
            cnb.tl.rename_clones(analysed, mapping)
    assert "'it''s (a):1':" in cnb.tl.rename_clones(analysed, {0: "it's (a):1"}, copy=True).uns["clone"]["newick"]
    assert snapshot(analysed) == before


def test_swapped_cluster_labels_are_refused_by_name(analysed):
    analysed.obs["cnsbm"] = analysed.obs["cnsbm"].cat.rename_categories({"0": "1", "1": "0"})
    with pytest.raises(ValueError, match=r"`obs\['cnsbm'\]` was renamed: the labels '0', '1'"):
        cnb.tl.decompose(analysed)


def test_a_users_own_columns_are_kept(analysed):
    own = simulated()
    own.obs["clone"], own.obs["clone_original"], own.uns["clone_colors"] = own.obs["true_clone"], 1, ["r", "g", "b"]
    cnb.tl.cnsbm(own, **QUICK)
    with pytest.warns(UserWarning, match=r"`obs\['clone'\]` as `obs\['clone_original_2'\]`"):
        cnb.tl.clones(own)
    cnb.tl.clones(own)
    assert list(own.obs["clone_original_2"]) == list(own.obs["true_clone"])
    assert (own.uns["clone_original_2_colors"], "clone_original_3" in own.obs) == (["r", "g", "b"], False)

    new = ad.AnnData(analysed.X.copy(), obs=pd.DataFrame({"clone": "mine"}, analysed.obs_names), var=analysed.var[[]])
    with pytest.warns(UserWarning, match="clone_original"):
        assert set(cnb.tl.ingest(new, analysed, copy=True).obs["clone_original"]) == {"mine"}
    for key_added, name in (("ref", "ref_clone"), ({"clone": "nearest"}, "nearest")):
        named = cnb.tl.ingest(new, analysed, key_added=key_added, copy=True)
        assert (set(named.obs["clone"]), list(named.obs[name])) == ({"mine"}, list(analysed.obs["clone"]))
        assert set(cnb.get.profiles(named, groupby=name)["group"]) == set("0123")


def test_concatenated_results_can_be_fitted_again():
    parts = [simulated(rng) for rng in (1, 2)]
    for part, k in zip(parts, (3, 5), strict=True):
        cnb.tl.two_stage(part, **QUICK | {"n_cell_clusters": k})
        cnb.tl.clones(part, n_clones=k - 1)
        del part.obsm["cnsbm"], part.obsm["cnsbm_residual"]
    both = ad.concat(parts, merge="same", uns_merge="same", label="part", index_unique="-")
    with pytest.raises(KeyError, match=r"Only a part.*Run `cnblocks.tl.cnsbm` again"):
        cnb.tl.decompose(both)
    assert len(cnb.get.profiles(both, groupby="part")) == 920
    cnb.tl.cnsbm(both, **QUICK)
    cnb.tl.clones(both)
    assert (pd.crosstab(both.obs["clone"], both.obs["part"]) > 0).sum(axis=1).max() == 1
    with pytest.raises(KeyError, match="merge='same'"):
        cnb.get.differences(ad.concat(parts, label="part", index_unique="-"), groupby="part")


@pytest.mark.parametrize("with_clones", [False, True])
def test_cells_of_another_tumour_are_ingested_with_a_warning(with_clones, recwarn):
    cells = simulated()
    reference = cnb.tl.cnsbm(cells[:80].copy(), copy=True, **QUICK)
    if with_clones:
        cnb.tl.clones(reference)
    cnb.tl.ingest(cells[80:].copy(), reference)
    assert not [each for each in recwarn if "unlike" in str(each.message)]
    with pytest.warns(UserWarning, match="100% of the new cells are unlike"):
        cnb.tl.ingest(simulated(2), reference)


@pytest.mark.parametrize("name", ["tl.decompose", "tl.clones", "get.events", "get.segments", "get.profiles"])
def test_the_remedy_after_scaling_works(analysed, name):
    function = getattr(getattr(cnb, name.split(".")[0]), name.split(".")[1])
    cnb.tl.impute(analysed)
    analysed.X = analysed.layers.pop("cnsbm_imputed").astype(float)
    sc.pp.scale(analysed)
    with pytest.raises(ValueError, match="`X` has changed since the fit") as refused:
        function(analysed)
    exec(re.search(r"as in `(.*?)`", str(refused.value))[1], {"adata": analysed})
    function(analysed)
    np.testing.assert_array_equal(analysed.X, analysed.layers["state"])
