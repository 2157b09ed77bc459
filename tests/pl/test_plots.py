from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import as_anndata, integers
from lifelines import KaplanMeierFitter
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.legend import Legend
from matplotlib.text import Text

import cnblocks as cnb

pytestmark = pytest.mark.usefixtures("remembered")
FIELD = "#3182bd #9ecae1 #cccccc #fdcc8a #fc8d59 #e34a33 #b30000 #980043 #dd1c77 #df65b0 #c994c7 #d4b9da"
TESTED_ELSEWHERE = ("selection", "expression", "explore", "recurrence")
ON_ANNDATA = [name for name in cnb.pl.__all__ if name not in TESTED_ELSEWHERE]


@pytest.fixture
def tiny():
    """Cells and bins out of order, with a gap and a state above the cap."""
    adata = as_anndata(np.array([[1, 1, 2, 2, 40, 3], [0, 0, 5, np.nan, 2, 2], [1, 1, 2, 2, 4, 3]]), ("10", "X", "2"))
    adata.obs["group"] = pd.Categorical(["_b", "$a$", "_b"], categories=["$a$", "_b"])
    return adata


def pixels(ax):
    return ax.images[0].get_array().filled(np.nan)


def legend(ax, title):
    found = next(each for each in ax.findobj(Legend) if each.get_title().get_text() == title)
    colours = [to_hex(handle.get_facecolor()) for handle in found.legend_handles]
    return dict(zip((text.get_text() for text in found.get_texts()), colours, strict=True))


def strip(ax, name):
    return next(child for child in ax.child_axes if child.get_label() == name)


def ticks(ax):
    return [text.get_text() for text in ax.get_xticklabels()]


def test_the_heatmap_orders_cells_and_bins(tiny):
    ax = cnb.pl.heatmap(tiny, groupby="group", show=False)
    np.testing.assert_array_equal(pixels(ax), [[2, 2, 0, 0, 5, np.nan], [11, 3, 1, 1, 2, 2], [4, 3, 1, 1, 2, 2]])
    assert (ticks(ax), list(ax.get_xticks())) == (["2", "10", "X"], [1, 3, 5])
    assert [(text.get_text(), text.get_parse_math()) for text in strip(ax, "labels").texts] == [
        ("$a$", False),
        ("_b", False),
    ]


def test_the_legend_matches_the_rendered_pixels(tiny):
    ax = cnb.pl.heatmap(tiny, groupby="group", show=False)
    colours = legend(ax, "Copy number")
    assert colours == dict(zip([*map(str, range(11)), "11+", "missing"], [*FIELD.split(), "#ffffff"], strict=True))
    ax.figure.canvas.draw()
    canvas = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    for (row, column), state in np.ndenumerate(integers(pixels(ax))):
        x, y = ax.transData.transform((column + 0.5, row + 0.5)).astype(int)
        assert to_hex(canvas[y, x] / 255) == colours[{-1: "missing", 11: "11+"}.get(state, str(state))]


def test_residuals_have_a_diverging_palette(analysed):
    analysed.layers["cnsbm_residual"][0, :2] = -9, -1
    ax = cnb.pl.heatmap(analysed, layer="cnsbm_residual", show=False)
    image, colours = ax.images[0], legend(ax, "Residual")
    assert np.nanmin(pixels(ax)) == -4
    assert np.isnan(pixels(ax)).sum() == np.isnan(analysed.X).sum()
    assert [to_hex(image.to_rgba(state)) for state in range(-4, 5)] == list(colours.values())[:-1]
    assert list(colours)[::4] == ["-4 or less", "0", "+4 or more"]
    assert image.to_rgba(-1)[2] > image.to_rgba(-1)[0]
    assert image.to_rgba(1)[2] < image.to_rgba(1)[0]


def test_chromosomes_and_regions_need_no_refit(tiny):
    ax = cnb.pl.heatmap(tiny, groupby="group", chromosomes=["chrX", "10"], show=False)
    assert (ticks(ax), list(pixels(ax)[1])) == (["10", "X"], [1, 1, 2, 2])
    ax = cnb.pl.heatmap(tiny, groupby="group", region="chr2:1,001-1,500", show=False)
    assert (pixels(ax).tolist(), ax.get_xlabel()) == ([[2], [3], [3]], "Chromosome 2 (Mb)")
    with pytest.raises(ValueError, match="No bin is on '7'"):
        cnb.pl.heatmap(tiny, groupby="group", chromosomes="7")


def test_bars_follow_the_cells_and_share_scanpys_colours(tiny):
    tiny.uns["group_colors"], tiny.obs["depth"], tiny.var["gc"] = (
        ["#ff0000", "#0000ff"],
        [1.0, 3.0, 2.0],
        np.arange(6.0),
    )
    ax = cnb.pl.heatmap(tiny, groupby="group", obs_annotations="depth", var_annotations=["gc"], show=False)
    assert [to_hex(colour) for colour in strip(ax, "group").images[0].get_array()[:, 0]] == [
        "#ff0000",
        "#0000ff",
        "#0000ff",
    ]
    viridis = pyplot.get_cmap("viridis")
    np.testing.assert_allclose(strip(ax, "depth").images[0].get_array()[:, 0], viridis([1, 0, 0.5]))
    np.testing.assert_allclose(strip(ax, "gc").images[0].get_array()[0], viridis(np.array([4, 5, 0, 1, 2, 3]) / 5))


def test_bins_can_go_by_cluster(analysed):
    ax = cnb.pl.heatmap(analysed, layer="cnsbm_primary", bin_order="cluster", show=False)
    sizes = [frame.value_counts(sort=False) for frame in (analysed.obs["cnsbm"], analysed.var["cnsbm_bins"])]
    np.testing.assert_array_equal(
        pixels(ax), analysed.uns["cnsbm"]["block_state"].repeat(sizes[0], 0).repeat(sizes[1], 1)
    )


def test_the_tree_reaches_each_clones_label(analysed):
    for part, n_clones in ((analysed, 4), (analysed[analysed.obs["clone"] != "1"], 3)):
        ax = cnb.pl.heatmap(part, groupby="clone", show=False)
        joins = strip(ax, "dendrogram").lines
        leaves = sorted(y for line in joins for x, y in line.get_xydata() if x == 0)
        assert len(joins) == n_clones - 1
        assert leaves == [text.get_position()[1] for text in strip(ax, "labels").texts]


def test_reducing_invents_no_state():
    adata = as_anndata(np.random.default_rng(0).choice([0, 8], (50, 60)))
    adata.obs["all"] = "all"
    drawn = pixels(cnb.pl.heatmap(adata, groupby="all", resolution=(7, 9), show=False))
    assert (drawn.shape, set(drawn.ravel())) == ((7, 9), {0, 8})


def test_svg_has_a_raster_body_and_vector_text(analysed, tmp_path):
    with pyplot.rc_context({"svg.fonttype": "none"}):
        cnb.pl.heatmap(analysed, show=False).figure.savefig(tmp_path / "plot.svg")
    svg = (tmp_path / "plot.svg").read_text()
    assert svg.count("<image") == 2
    assert ">11+</text>" in svg


def test_the_decomposition_adds_up(analysed):
    axes = {name: pixels(ax) for name, ax in cnb.pl.decomposition(analysed, show=False).items()}
    small = np.abs(axes["residual"]) < 4
    np.testing.assert_array_equal((axes["primary"] + axes["residual"])[small], axes["observed"][small])
    assert sorted(map(bytes, axes["reordered"])) == sorted(map(bytes, axes["residual"]))
    assert list(map(bytes, axes["reordered"])) != list(map(bytes, axes["residual"]))


def test_blocks_elbo_and_selection_draw_their_values(analysed):
    result, axes = analysed.uns["cnsbm"], cnb.pl.blocks(analysed, show=False)
    gamma = result["block_concentration"]
    np.testing.assert_array_equal(axes["state"].images[0].get_array(), result["block_state"])
    np.testing.assert_allclose(pixels(axes["purity"]), gamma.max(axis=2) / gamma.sum(axis=2))
    np.testing.assert_array_equal(cnb.pl.elbo(analysed, show=False).lines[0].get_ydata(), result["elbo"])
    table = pd.DataFrame({"n_cell_clusters": [4, 2, 2], "n_bin_clusters": [5, 5, 9], "icl": [-1, -3, -2]})
    lines = cnb.pl.selection(table, score="icl", show=False).lines
    assert {line.get_label(): line.get_xydata().tolist() for line in lines} == {"5": [[2, -3], [4, -1]], "9": [[2, -2]]}


def test_profiles_draw_the_consensus(tiny):
    lines = cnb.pl.profiles(tiny, groupby="group", show=False)["$a$"].collections[0]
    assert [segment.tolist() for segment in lines.get_segments()] == [
        [[0, 2], [2, 2]],
        [[2, 0], [4, 0]],
        [[4, 5], [5, 5]],
    ]
    assert [to_hex(colour) for colour in lines.get_colors()] == [FIELD.split()[state] for state in (2, 0, 5)]


def test_ribbons_are_as_thick_as_their_cells(analysed):
    ax = cnb.pl.alluvial(analysed, show=False)
    flow = pd.crosstab(analysed.obs["cnsbm"], analysed.obs["cnsbm_residual"]).to_numpy()
    outlines = [ribbon.get_paths()[0].vertices for ribbon in ax.collections]
    np.testing.assert_allclose([np.ptp(points[points[:, 0] == 1, 1]) for points in outlines], flow[flow > 0])
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([*flow.sum(axis=1), *flow.sum(axis=0)])


def test_survival_plots_draw_the_model_and_the_curves(analysed):
    table, ax = analysed.uns["survival"]["hazard_ratios"], cnb.pl.hazard_ratios(analysed, show=False)
    np.testing.assert_allclose([line.get_xdata() for line in ax.lines[:-1:2]], table[["lower", "upper"]])
    assert [text.get_text() for text in ax.get_yticklabels()][:2] == ["age", "clone 1 vs 0"]
    curve, cells = cnb.pl.kaplan_meier(analysed, show=False).lines[1], analysed.obs.query("clone == '1'")
    np.testing.assert_allclose(
        curve.get_ydata(), KaplanMeierFitter().fit(cells["days"], cells["died"]).predict(curve.get_xdata())
    )
    assert curve.get_color() == analysed.uns["clone_colors"][1]


@pytest.mark.parametrize("name", ON_ANNDATA)
def test_a_missing_result_names_the_tool(blocks, name):
    with pytest.raises(KeyError, match=r"Run `cnblocks\.tl\.(cnsbm|clones|survival|phylogeny)`"):
        getattr(cnb.pl, name)(blocks, **{"prevalence": {"by": "truth"}}.get(name, {}))
    assert not pyplot.get_fignums()


def test_show_and_ax_work_as_in_scanpy(analysed, monkeypatch, scanpy_log):
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(True))
    ax = pyplot.subplot()
    assert cnb.pl.heatmap(analysed, ax=ax) is ax
    assert not shown
    assert cnb.pl.elbo(analysed) is None
    sc.settings.autoshow = False
    assert cnb.pl.elbo(analysed) is not None
    assert len(shown) == 1


def visible_texts(figure):
    hidden = set()
    for ax in figure.findobj(pyplot.Axes):
        for axis, limits in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
            for tick in [*axis.get_major_ticks(), *axis.get_minor_ticks()]:
                if not ax.axison or not min(limits) <= tick.get_loc() <= max(limits):
                    hidden |= {tick.label1, tick.label2}
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in hidden]


@pytest.mark.parametrize("font_size", [10, 14])
@pytest.mark.parametrize("name", ON_ANNDATA)
def test_no_text_overlaps_or_is_cut_off(analysed, name, font_size):
    analysed.obs["many"] = np.minimum(np.arange(analysed.n_obs), 29).astype(str)
    options = {
        "heatmap": {
            "groupby": "many",
            "obs_annotations": ["clone", "age"],
            "var_annotations": "cnsbm_bins",
            "title": "T",
        },
        "profiles": {"groupby": "many"},
        "alluvial": {"right": "many"},
        "prevalence": {"by": "many", "kind": "muller"},
        "kaplan_meier": {"groupby": "many"},
    }
    with pyplot.rc_context({"font.size": font_size}):
        getattr(cnb.pl, name)(analysed, show=False, **options.get(name, {}))
        figure = pyplot.gcf()
        figure.canvas.draw()
        boxes = {text: text.get_window_extent().padded(-1) for text in visible_texts(figure)}
    assert [text for text, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4] == []
    assert [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])] == []


def test_lines_show_on_a_dark_style(analysed):
    with pyplot.style.context("dark_background"):
        ax = cnb.pl.heatmap(analysed, groupby="clone", show=False)
    assert {to_hex(line.get_color()) for name in ("dendrogram", "labels") for line in strip(ax, name).lines} == {
        "#ffffff"
    }


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_a_heatmap_leaves_its_neighbours_alone(analysed, layout):
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(18, 5), layout=layout)
    cnb.pl.heatmap(analysed, groupby="clone", obs_annotations="true_clone", ax=middle)
    figure.canvas.draw()
    assert left.bbox.x1 < strip(middle, "dendrogram").bbox.x0
    assert max(each.get_window_extent().x1 for each in middle.findobj(Legend)) < right.bbox.x0
    assert middle.bbox.width > 0.4 * left.bbox.width


@pytest.mark.parametrize("name", [name for name in ON_ANNDATA if name != "decomposition"])
def test_every_plot_keeps_to_the_axes_that_it_is_given(analysed, name):
    figure, (own, neighbour) = pyplot.subplots(1, 2, figsize=(16, 6))
    options = {"by": "died"} if name == "prevalence" else {}
    getattr(cnb.pl, name)(analysed, ax=own, **options)
    figure.canvas.draw()
    assert own.has_data() or own.child_axes
    assert 0 < own.bbox.x0 < own.bbox.x1 < neighbour.bbox.x0


def test_each_bar_has_a_palette_of_its_own(analysed):
    cnb.pl.heatmap(analysed, show=False)
    options = {"groupby": "clone", "obs_annotations": ["cnsbm", "true_clone"], "var_annotations": "cnsbm_bins"}
    ax = cnb.pl.heatmap(analysed, show=False, **options)
    palettes = [
        analysed.uns["clone_colors"],
        *(legend(ax, name).values() for name in ("cnsbm", "true_clone", "cnsbm_bins")),
    ]
    assert all(set(first).isdisjoint(second) for first, second in combinations(palettes, 2))
    assert list(legend(ax, "true_clone").values()) == list(analysed.uns["true_clone_colors"])
    analysed.uns["true_clone_colors"] = chosen = [analysed.uns["clone_colors"][0], "#000001", "#000002", "#000003"]
    assert list(legend(cnb.pl.heatmap(analysed, show=False, **options), "true_clone").values()) == chosen


def test_the_names_of_profiles_keep_clear_of_the_ticks(analysed):
    for ax in cnb.pl.profiles(analysed, show=False).values():
        ax.figure.canvas.draw()
        tick = ax.get_yticklabels()[1].get_window_extent()
        assert tick.x0 - ax.yaxis.label.get_window_extent().x1 > tick.height


def test_alleles_have_the_colours_of_chisel_and_of_signals():
    a, b = np.array([[1, 2, 0, 2, 1, 20, -1]]), np.array([[1, 0, 2, 1, 2, 3, -1]])
    adata = as_anndata(np.abs(a + b), ("1",))
    adata.layers["allele_a"], adata.layers["allele_b"], adata.obs["all"] = a, b, "all"
    for colours, title, expected in (
        ("states", "Copy number A|B", ["1|1", "2|0", "0|2", "2|1", "1|2", "7+, A > B"]),
        ("phase", "Allelic imbalance", ["Balanced", "A-Hom", "B-Hom", "A-Gained", "B-Gained", "A-Gained"]),
    ):
        ax = cnb.pl.heatmap(adata, groupby="all", alleles=True, allele_colours=colours, show=False)
        names = {colour: name for name, colour in legend(ax, title).items()}
        drawn = ax.images[0].to_rgba(ax.images[0].get_array())[0]
        assert [names[to_hex(colour)] for colour in drawn] == [*expected, "no alleles"]


def test_a_layer_of_fractions_gets_a_continuous_scale(tiny):
    tiny.layers["baf"] = np.tile([0, 0.25, 0.5, 0.5, np.nan, 1], (3, 1))
    ax = cnb.pl.heatmap(tiny, groupby="group", layer="baf", show=False)
    np.testing.assert_array_equal(pixels(ax)[0], [np.nan, 1, 0, 0.25, 0.5, 0.5])
    assert list(legend(ax, "baf")) == ["0", "0.25", "0.5", "0.75", "1", "missing"]


@pytest.mark.parametrize("name", ["blocks", "heatmap"])
def test_150_bin_clusters_stay_readable(name):
    rng = np.random.default_rng(0)
    adata = as_anndata(np.repeat(rng.integers(0, 6, (5, 150)), 20, axis=0).repeat(rng.integers(3, 30, 150), axis=1))
    cnb.tl.cnsbm(adata, n_cell_clusters=5, n_bin_clusters=150, refine="off")
    assert len(adata.uns["cnsbm"]["bin_clusters"]) > 140
    getattr(cnb.pl, name)(adata, show=False, **({"bin_order": "cluster"} if name == "heatmap" else {}))
    figure = pyplot.gcf()
    figure.canvas.draw()
    boxes = [text.get_window_extent().padded(-1) for text in visible_texts(figure)]
    assert figure.get_figwidth() < 17
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.mark.parametrize(("plot", "n_panels"), [(cnb.pl.profiles, 4), (cnb.pl.blocks, 2)])
def test_plots_of_several_panels_take_the_users_axes(analysed, plot, n_panels):
    figure, axes = pyplot.subplots(n_panels, 2, figsize=(12, 8))
    assert list(plot(analysed, ax=axes[:, 0]).values()) == list(axes[:, 0])
    assert all(ax.has_data() for ax in axes[:, 0])
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(14, 6))
    panels = plot(analysed, ax=left)
    figure.canvas.draw()
    assert list(panels.values()) == left.child_axes
    assert len(pyplot.get_fignums()) == 2
    assert not right.has_data()
    assert left.get_tightbbox().x1 < right.get_tightbbox().x0
    with pytest.raises(ValueError, match=f"each of the {n_panels} panels"):
        plot(analysed, ax=[left] * 3)


def test_survival_curves_give_the_log_rank_test_and_the_numbers_at_risk(analysed):
    ax, obs = cnb.pl.kaplan_meier(analysed, show=False), analysed.obs
    assert ax.get_title() == f"Log-rank p = {analysed.uns['survival']['log_rank'].loc['clone', 'p_value']:.2g}"
    expected = [
        text
        for clone, days in obs.groupby("clone", observed=True)["days"]
        for text in (clone, *(str((days >= time).sum()) for time in ax.get_xticks()))
    ]
    assert [text.get_text() for text in ax.texts] == ["At risk", *expected]
    alone = cnb.pl.kaplan_meier(analysed[obs["clone"] == "0"], at_risk=False, show=False)
    assert (alone.get_title(), len(alone.texts)) == ("", 0)
