import re

import numpy as np
import pytest
from helpers import as_anndata
from matplotlib.colors import to_hex

import cnblocks as cnb
from cnblocks._drawing.rows import row_tree

pytestmark = pytest.mark.usefixtures("remembered")


@pytest.fixture
def cells():
    adata = as_anndata(np.repeat(np.arange(4)[:, None], 6, axis=1))
    adata.obs_names = ["a_1", "b 2", "c", "d"]
    adata.obs["group"] = list("xyzx")
    return adata


def rows(ax):
    return list(ax.images[0].get_array()[:, 0])


def tips(ax):
    """Where the lines of the tree beside a heatmap end."""
    lines = next(child for child in ax.child_axes if child.get_label() == "tree").collections[0].get_segments()
    ends = {tuple(line[1]) for line in lines if line[0, 1] == line[1, 1] and line[0, 0] < line[1, 0]}
    return sorted(y for x, y in ends if not any(line[0, 0] == x and line[0, 1] <= y <= line[1, 1] for line in lines))


def test_a_heatmap_follows_the_users_tree(cells):
    ax = cnb.pl.heatmap(cells, tree="[&R] ((d,b_2)95,(other,(a_1,'c')));", show=False)
    assert (rows(ax), tips(ax)) == ([3, 1, 0, 2], [0.5, 1.5, 2.5, 3.5])
    with pytest.warns(UserWarning, match="2 cells are not in the tree"):
        assert rows(cnb.pl.heatmap(cells, tree="(d:1,c:2)", show=False)) == [3, 2, 0, 1]
    ax = cnb.pl.heatmap(cells, tree="(z:1,(x:1,y:2):1);", groupby="group", show=False)
    assert (rows(ax), tips(ax)) == ([2, 0, 3, 1], [0.5, 2, 3.5])


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ("((c,d);", "not Newick"),
        ("(c,d);(d,c);", "one tree"),
        ("(p,q);", "neither cells"),
        ("(c,c,d);", "'c' twice"),
        ("absent.nwk", "absent.nwk"),
        (True, r"tl\.phylogeny"),
    ],
)
def test_a_wrong_tree_is_refused(cells, tree, message):
    with pytest.raises((ValueError, KeyError, FileNotFoundError), match=message):
        cnb.pl.heatmap(cells, tree=tree)


def test_a_stored_tree_of_cells_survives_subsetting_and_new_names(analysed):
    cnb.tl.phylogeny(analysed, cells=True)
    order = [name for name in analysed.uns["phylogeny"]["nodes"] if name and int(name[4:]) % 3 == 0]
    part = analysed[::-1][1::3].copy()
    part.obs_names = "new_" + part.obs_names
    ax = cnb.pl.heatmap(part, tree=True, show=False)
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), analysed[order].X)
    dots = cnb.pl.tree(part, show=False).collections[-1]
    colours = np.array(part.uns["clone_colors"])[analysed.obs["clone"].cat.codes[order]]
    assert [to_hex(colour) for colour in dots.get_facecolors()] == list(colours)


def test_a_tree_shows_each_clones_events_size_and_colour():
    adata = cnb.datasets.simulate(300, n_clones=3, n_trunk_events=3, genome_doubling=True, boundary_noise=0)
    cnb.tl.phylogeny(adata, groupby="true_clone")
    ax, sizes = cnb.pl.tree(adata, show=False), adata.obs["true_clone"].value_counts()
    leaves = [name for name in adata.uns["phylogeny"]["nodes"] if name in sizes]
    dots, events = ax.collections[1], cnb.get.branches(adata)
    assert list(dots.get_offsets()[:, 0]) == [events["groups"].str.contains(name).sum() for name in leaves]
    assert dots.get_sizes() / dots.get_sizes().sum() == pytest.approx(sizes[leaves] / 300)
    assert [to_hex(each) for each in dots.get_facecolors()] == [
        adata.uns["true_clone_colors"][int(n[-1])] for n in leaves
    ]
    texts = [text.get_text() for text in ax.texts]
    assert (texts.count("WGD"), sum(text[0] in "+-" for text in texts)) == (1, len(events) - 1)


def test_a_broken_axis_still_counts_events():
    adata = cnb.datasets.simulate(60, n_clones=2, n_trunk_events=60, boundary_noise=0)
    cnb.tl.phylogeny(adata, groupby="true_clone")
    ax = cnb.pl.tree(adata, show=False)
    deepest = ax.collections[1].get_offsets()[:, 0].max()
    assert deepest < 20
    events = cnb.get.branches(adata)["groups"]
    assert (
        int(ax.get_xticklabels()[-1].get_text()) + deepest - ax.get_xticks()[-1] == events.str.contains("clone1").sum()
    )


def test_plain_names_have_no_quotes_and_the_tree_still_matches_the_cells(tmp_path):
    adata = cnb.datasets.simulate(4, 230, n_clones=2)
    adata.obs_names = ["s1_AAC-1", "a b", "it's(1)", "c"]
    cnb.tl.phylogeny(adata, cells=True, sex="female")
    cnb.io.write_tables(adata, tmp_path)
    assert "'s1_AAC-1'" in (tmp_path / "phylogeny.nwk").read_text()
    with pytest.warns(UserWarning, match="2 names cannot stand in Newick"):
        cnb.io.write_tables(adata, tmp_path, plain_names=True)
    tips = re.findall(r"[(,]([^(),:]+):", (tmp_path / "phylogeny.nwk").read_text())
    assert sorted(tips) == ["a_b", "c", "it_s_1_", "s1_AAC-1"]
    assert len(row_tree(adata, tmp_path / "phylogeny.nwk", None).tree.leaves) == 4
    adata.obs_names = ["a_b", "a b", "c", "d"]
    with pytest.raises(ValueError, match="would get the same name"):
        cnb.io.write_tables(adata, tmp_path, plain_names=True)


def test_sitkas_tips_are_cells_and_its_loci_are_not():
    adata = cnb.datasets.simulate(3, 230, n_clones=1)
    adata.obs_names = ["a", "b", "c"]
    found = row_tree(adata, "((cell_c,locus_1_5_9)locus_2_1_4,(cell_a,cell_b))ROOT;", None)
    assert list(found.tree.leaves) == [2, 0, 1]


@pytest.mark.parametrize("prefix", ["", "cell_"])
def test_tips_as_r_spells_them_are_cells(prefix):
    adata = cnb.datasets.simulate(3, 230, n_clones=1)
    adata.obs_names = ["s1-R03-C08", "s1-R03-C09", "s1.R04"]
    found = row_tree(adata, f"({prefix}s1.R04,({prefix}s1.R03.C09,{prefix}s1.R03.C08));", None)
    assert list(found.tree.leaves) == [2, 1, 0]


def test_a_dendrogram_is_that_of_the_clones_beside_a_fit(analysed):
    by_default = cnb.pl.heatmap(analysed, dendrogram=True, show=False).images[0].get_array()
    of_clones = cnb.pl.heatmap(analysed, groupby="clone", dendrogram=True, show=False).images[0].get_array()
    np.testing.assert_array_equal(by_default, of_clones)
