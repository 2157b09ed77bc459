import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import as_anndata, integers, round_trip, shared, snapshot
from skbio import TreeNode

import cnblocks as cnb
from cnblocks._parse.newick import read_newick
from cnblocks.tl import _leaves

pytestmark = pytest.mark.usefixtures("remembered")
ODD_NAMES = {"0": "a b_c", "1": "'it's' (x)", "2": "root", "3": '[é]:;,"'}


def clades(newick):
    return {node.subset() for node in TreeNode.read([newick], convert_underscores=False).non_tips()}


def below(adata, event):
    return [set(groups.split(", ")) for groups in cnb.get.branches(adata).query("event == @event")["groups"]]


def replay(adata, table, branch, normal=2, allele=None):
    """From the public table alone."""
    own = table[table["branch"] == branch]
    nodes, parents = (list(adata.uns["phylogeny"][name]) for name in ("nodes", "parents"))
    if (parent := parents[nodes.index(branch)]) < 0:
        return np.full(adata.n_vars, normal)
    profile = replay(adata, table, nodes[parent], normal, allele)
    for row in own.itertuples():
        if row.event == "WGD":
            profile *= 2
        elif allele in (None, row.allele):
            profile[adata.var.eval("chr == @row.chrom and start >= @row.start and end <= @row.end")] += row.change
    return profile


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_true_tree_and_doubling_come_back(seed):
    adata = cnb.datasets.simulate(400, n_clones=5 + 2 * seed, genome_doubling=True, alleles=seed % 2 == 1, rng=seed)
    cnb.tl.phylogeny(adata, groupby="true_clone")
    assert clades(adata.uns["phylogeny"]["newick"]) == clades(adata.uns["true_newick"])
    doubled = read_newick(adata.uns["true_newick"]).find("clone1")
    assert below(adata, "WGD") == [doubled.parent.subset() if doubled.length == 0 else {"clone1"}]
    table, profiles = cnb.get.branches(adata), cnb.get.profiles(adata, groupby="true_clone", alleles=seed % 2 == 1)
    for clone, profile in profiles.groupby("group", observed=True):
        assert list(replay(adata, table, clone)) == list(profile["state"])
        if seed % 2 and not profile["allele_b"].hasnans:
            assert list(replay(adata, table, clone, 1, "b")) == list(profile["allele_b"])


def test_clones_replay_to_their_consensus_and_ancestors_to_their_profiles(analysed):
    table, nodes = cnb.get.branches(analysed), list(analysed.uns["phylogeny"]["nodes"])
    for place, node in enumerate(nodes):
        np.testing.assert_array_equal(replay(analysed, table, node), analysed.varm["phylogeny_profiles"][:, place])
    leaves = [nodes.index(name) for name in analysed.uns["clone"]["clones"]]
    np.testing.assert_array_equal(analysed.varm["phylogeny_profiles"][:, leaves], analysed.varm["clone_consensus"])


def test_the_simulated_events_add_up_to_the_clones():
    adata = cnb.datasets.simulate(20, n_clones=6, genome_doubling=True, alleles=True, n_allelic_clones=1)
    events, profiles = adata.uns["true_events"], []
    for clone, parent in enumerate(adata.uns["true_parents"]):
        profiles.append(np.ones((2, adata.n_vars), dtype=int) if parent < 0 else profiles[parent].copy())
        for row in events[events["branch"] == f"clone{clone}"].itertuples():
            inside = adata.var.eval("chr == @row.chrom and start >= @row.start and end <= @row.end")
            profiles[-1][int(row.allele == "b"), inside] += row.change
            profiles[-1] *= 1 if row.change else 2
    np.testing.assert_array_equal(np.sum(profiles, axis=1).T, adata.varm["true_profiles"])
    np.testing.assert_array_equal(np.array(profiles)[:, 1].T, adata.varm["true_allele_b"])


def test_clones_that_differ_only_in_alleles_need_them():
    adata = cnb.datasets.simulate(100, 920, n_clones=2, alleles=True, n_allelic_clones=1, boundary_noise=0)
    cnb.tl.phylogeny(adata, groupby="true_clone")
    own = cnb.get.branches(adata).query("groups != 'clone0, clone1'")
    assert set(own["allele"]) == {"a", "b"}
    cnb.tl.phylogeny(adata, groupby="true_clone", alleles=False)
    assert set(cnb.get.branches(adata)["groups"]) == {"clone0, clone1"}
    assert "phylogeny_profiles_a" not in adata.varm


@pytest.mark.parametrize(
    ("rows", "sex", "inferred", "events"),
    [
        ([[2, 2, 1, 1], [3, 2, 1, 0]], None, "male", {("1", 1), ("Y", -1)}),
        ([[2, 2, 2, 0], [3, 2, 1, 0]], None, "female", {("1", 1), ("X", -1)}),
        ([[2, 2, 1, 0], [3, 2, 2, 0]], None, "male", {("1", 1), ("X", 1), ("Y", -1)}),
        ([[3, 2, 1, 0]], "male", "male", {("1", 1), ("Y", -1)}),
        ([[3, 2, 1, 1]], "female", "female", {("1", 1), ("X", -1)}),
    ],
)
def test_the_root_has_the_samples_sex(rows, sex, inferred, events):
    adata = as_anndata(np.repeat(rows, 3, axis=1), ("1", "2", "X", "Y"))
    adata.obs["group"] = adata.obs_names
    cnb.tl.phylogeny(adata, groupby="group", sex=sex)
    assert adata.uns["phylogeny"]["params"]["sex"] == inferred
    table = cnb.get.branches(adata)
    assert set(zip(table["chrom"], table["change"], strict=True)) == events


def test_an_unclear_sex_is_pointed_out():
    adata = as_anndata(np.repeat([[3, 2, 1]], 3, axis=1))
    with pytest.warns(UserWarning, match="taken as male.*Pass `sex`"):
        cnb.tl.phylogeny(adata, cells=True)


@pytest.mark.parametrize(
    ("genome", "chrom", "start", "end", "name"),
    [
        ("hg19", "8", 48_000_001, 146_000_000, "+8q"),
        ("GRCh37", "chr8", 1, 146_000_000, "+8"),
        ("hg19", "13", 20_000_001, 115_000_000, "+13"),
        ("hg19", "17", 7_000_001, 8_000_000, "+17p13.1"),
        ("hg19", "8", 94_000_001, 129_000_000, "+8q22.1-q24.21"),
        ("hg19", "8", 127_000_001, 127_200_000, "+8q24.13"),
        ("hg38", "8", 127_000_001, 127_200_000, "+8q24.21"),
        (None, "8", 48_000_001, 146_000_000, "+8:48.0-146.0Mb"),
        ("mm10", "8", 48_000_001, 129_000_000, "+8:48.0-129.0Mb"),
    ],
)
def test_events_are_named_by_bands_only_in_a_known_build(genome, chrom, start, end, name):
    adata = as_anndata(np.array([[3, 2]]), (chrom, "20"))
    adata.var.loc["bin0", ["start", "end"]] = start, end
    adata.obs["clone"] = "A"
    cnb.tl.phylogeny(adata)
    assert list(cnb.get.branches(adata, genome=genome)["event"]) == [name]


def test_bins_beyond_the_build_get_no_bands(analysed):
    analysed.var[["start", "end"]] *= 2
    with pytest.warns(UserWarning, match="in hg19 that chromosome ends"):
        assert cnb.get.branches(analysed)["event"].str.contains(":").all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_trees_follow_new_names_through_files(analysed, tmp_path, kind):
    cnb.tl.phylogeny(analysed, groupby="clone_sub", key_added="fine")
    cnb.tl.phylogeny(analysed, cells=True, key_added="cells")
    before = cnb.get.branches(analysed)
    adata = round_trip(analysed, tmp_path, kind)
    pd.testing.assert_frame_equal(cnb.get.branches(adata), before)
    cnb.tl.rename_clones(adata, ODD_NAMES)
    adata = round_trip(adata, tmp_path, kind)
    cnb.io.write_tables(adata, tmp_path)
    for key, names in (("phylogeny", adata.obs["clone"]), ("fine", adata.obs["clone_sub"]), ("cells", adata.obs_names)):
        assert (tmp_path / f"{key}.nwk").read_text(encoding="utf-8") == adata.uns[key]["newick"] + "\n"
        assert read_newick(tmp_path / f"{key}.nwk").subset() == set(names)
        assert cnb.pl.heatmap(adata, tree=tmp_path / f"{key}.nwk", groupby=names.name, show=False)
    assert len(set(adata.uns["phylogeny"]["nodes"])) == len(adata.uns["phylogeny"]["nodes"])
    assert "'''it''s'' (x)':" in adata.uns["phylogeny"]["newick"]
    written = pd.read_csv(tmp_path / "phylogeny_branches.csv")
    assert list(written["event"]) == ["'" + name for name in before["event"]]


def test_a_tree_goes_with_its_clones(analysed):
    cnb.tl.phylogeny(analysed, groupby="true_clone", key_added="other")
    merged, by_hand, again = analysed.copy(), analysed.copy(), analysed.copy()
    with pytest.warns(UserWarning, match="Removed the"):
        cnb.tl.rename_clones(merged, {"0": "A", "1": "A"})
    cnb.tl.clones(again, n_clones=2)
    for adata in (merged, again):
        assert not [name for name in (*adata.uns, *adata.obsm, *adata.varm) if name.startswith("phylogeny")]
        assert len(cnb.get.branches(adata, key="other"))
    by_hand.obs["clone"] = by_hand.obs["clone"].cat.rename_categories(list("DCBA"))
    renamed = cnb.get.branches(analysed)["branch"].replace(dict(zip("0123", "DCBA", strict=True)))
    assert list(cnb.get.branches(by_hand)["branch"]) == list(renamed)
    by_hand.obs.loc[by_hand.obs["clone"] == "A", "clone"] = "B"
    with pytest.raises(ValueError, match=r"were changed.*tl\.phylogeny"):
        cnb.pl.tree(by_hand)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": True}, "at most 150 cells, not 200. Choose cells with `mask_obs`"),
        ({"groupby": "age"}, "1 to 100 groups"),
        ({"groupby": "clone", "cells": True}, "not both"),
        ({"layer": "cnsbm_residual"}, "Residuals have no phylogeny"),
        ({"alleles": True}, "no layer 'allele_a'"),
        ({"sex": "f"}, "'female', 'male'"),
        ({"key_added": "clone"}, "holds a result of `tl.clones`"),
    ],
)
def test_a_mistake_changes_nothing(analysed, monkeypatch, options, message):
    monkeypatch.setattr(_leaves, "MOST_CELLS", 150)
    before = snapshot(analysed)
    with pytest.raises((ValueError, KeyError), match=message):
        cnb.tl.phylogeny(analysed, **options)
    assert snapshot(analysed) == before


@pytest.mark.parametrize("n_cells", [1, 2, 5])
@pytest.mark.parametrize("options", [{"groupby": "group"}, {"cells": True}])
def test_normal_cells_alone_give_a_tree_without_events(tmp_path, n_cells, options):
    adata = as_anndata(np.full((n_cells, 9), 2))
    adata.obs["group"] = adata.obs_names
    cnb.tl.phylogeny(adata, **options)
    adata = round_trip(adata, tmp_path, "h5ad")
    cnb.io.write_tables(adata, tmp_path)
    tree = read_newick(tmp_path / "phylogeny.nwk")
    assert (tree.subset(), tree.total_length()) == (set(adata.obs_names), 0)
    assert cnb.pl.tree(adata, show=False).get_xticks()[0] == 0
    assert cnb.pl.heatmap(adata, tree=True, show=False).images[0].get_array().shape == adata.shape


def test_a_part_of_a_clone_has_its_own_consensus(analysed):
    cell = int(np.argmax(analysed.obs["clone_mismatch"]))
    cnb.tl.phylogeny(analysed, mask_obs=np.arange(200) == cell, sex="female")
    np.testing.assert_array_equal(analysed.varm["phylogeny_profiles"][:, -1], integers(analysed.X[cell]))
    with pytest.raises(ValueError, match="The phylogeny lacks"):
        cnb.pl.prevalence(analysed, by="died", kind="muller")


def test_masks_choose_the_leaves(analysed):
    cnb.tl.phylogeny(analysed, mask_obs=analysed.obs["clone"] != "1")
    assert read_newick(analysed.uns["phylogeny"]["newick"]).subset() == {"0", "2", "3"}
    cnb.tl.phylogeny(analysed, cells=True, mask_obs=np.arange(200) % 50 == 1)
    assert read_newick(analysed.uns["phylogeny"]["newick"]).subset() == set(analysed.obs_names[1::50])
    with pytest.raises(ValueError, match="tree of cells"):
        cnb.get.branches(analysed)


def test_each_line_of_ov2295_is_a_clade():
    adata = ad.read_h5ad(shared("data/cohorts/OV2295.h5ad"))
    cnb.tl.phylogeny(adata, groupby="true_clone", sex="female")
    lines = {frozenset(clones) for _, clones in adata.obs.groupby("sample", observed=True)["true_clone"]}
    assert lines <= clades(adata.uns["phylogeny"]["newick"])


def test_unrelated_profiles_get_a_tree_and_a_warning():
    adata = as_anndata(np.random.default_rng(5).integers(0, 6, (4, 60)), chromosomes=("1", "2", "3"))
    adata.obs["group"] = list("abcd")
    with pytest.warns(UserWarning, match="not proved the most parsimonious"):
        cnb.tl.phylogeny(adata, groupby="group", sex="female")
    record = adata.uns["phylogeny"]
    assert record["possible_saving"] > 0
    leaves = adata.varm["phylogeny_profiles"][:, [list(record["nodes"]).index(name) for name in "abcd"]]
    np.testing.assert_array_equal(leaves.T, adata.X)
