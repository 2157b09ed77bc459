"""What the table, the plot and the report say of a fit's clusters."""

import numpy as np
import pytest
from helpers import as_anndata
from states import state

import cnblocks as cnb


@pytest.fixture(scope="module")
def three_groups():
    """25 diploid cells, 25 with a gain of chromosome 1, and 10 that have also lost half of chromosome 2."""
    states = np.full((60, 120), 2)
    states[25:, :40], states[50:, 40:60] = 3, 1
    adata = as_anndata(states, chromosomes=("1", "2", "3"))
    cnb.tl.cnsbm(adata, n_cell_clusters="auto", n_bin_clusters="auto")
    cnb.tl.clones(adata)
    return adata


def test_the_table_names_the_regions_and_what_they_separate(three_groups):
    table = cnb.get.bin_clusters(three_groups)
    gained, diploid = three_groups.obs["cnsbm"].iloc[[30, 0]]
    assert {gained, diploid} == {"0", "1"}
    assert table.drop(columns="regions").to_numpy().tolist() == [
        ["0", 60, "2", ""],
        ["1", 40, "3", f"2 in cluster {diploid}"],
        ["2", 20, "2", "1 in cluster 2"],
    ]
    assert table["regions"].tolist() == ["3:1-40000, 2:20001-40000", "1:1-40000", "2:1-20000"]


def test_a_subset_is_described_by_its_own_clusters(three_groups):
    assert cnb.get.bin_clusters(three_groups[25:, :50].copy())["separates"].tolist() == ["", "1 in cluster 2"]


def test_blocks_that_differ_only_in_alleles_separate_clusters():
    adata = as_anndata(np.full((40, 60), 2))
    adata.layers["allele_b"] = np.where((np.arange(40)[:, None] >= 25) & (np.arange(60) < 20), 0, 1)
    adata.layers["allele_a"] = adata.X - adata.layers["allele_b"]
    cnb.tl.cnsbm(adata, n_cell_clusters="auto", alleles=True)
    table = cnb.get.bin_clusters(adata)
    assert table[["usual_state", "separates"]].to_numpy().tolist() == [
        ["2 (1|1)", ""],
        ["2 (1|1)", "2 (2|0) in cluster 1"],
    ]


def test_the_plot_shows_places_differences_and_clones(three_groups):
    axes = cnb.pl.blocks(three_groups, show=False)
    strips = {strip.get_label(): strip for strip in axes["state"].child_axes}
    boxes = [path.get_extents() for path in strips["genome"].collections[0].get_paths()]
    assert [(round(box.x0 + 0.4), box.y0, box.y1) for box in boxes] == [(1, 0, 40), (2, 40, 60), (0, 60, 120)]
    diploid = int(three_groups.obs["cnsbm"].iloc[0])
    assert axes["state"].collections[0].get_offsets().tolist() == [[1, diploid], [2, 2]]
    assert sorted((round(bar.get_center()[1]), bar.get_width()) for bar in strips["clones"].patches) == [
        (0, 1),
        (1, 1),
        (2, 1),
    ]
    assert axes["purity"].get_xticklabels()[1].get_text() == "1 (40) 1:1-40000"


def test_the_plot_needs_neither_coordinates_nor_clones(three_groups):
    bare = three_groups.copy()
    bare.var, bare.obs = bare.var[["cnsbm_bins"]], bare.obs[["cnsbm"]]
    axes = cnb.pl.blocks(bare, show=False)
    assert [strip.get_ylabel() for strip in axes["state"].child_axes] == ["Bin"]
    assert [tick.get_text() for tick in axes["state"].get_yticklabels()] == ["0 (25)", "1 (25)", "2 (10)"]


def test_the_report_relates_the_clusters_to_regions_and_clones(three_groups, tmp_path):
    cnb.io.write_report(three_groups, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for text in (
        "CN 2, usually 3, in bin cluster 1 (1:1-40000)",
        "2 (100%)",
        "1 in cluster 2",
        "3 cell clusters (chosen among 1 to 3 by",
    ):
        assert text in page


def test_the_dendrogram_says_that_it_is_no_phylogeny():
    def words(**options):
        ax = cnb.pl.heatmap(state("a run"), groupby="clone", show=False, **options)
        return " ".join(" ".join(text.get_text().split()) for strip in ax.child_axes for text in strip.texts)

    assert "Similarity, not a phylogeny" in words()
    assert "Similarity" not in words(tree=True)
