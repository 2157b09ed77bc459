"""A phylogeny, with its events."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._common.checks import as_names, check_count
from cnblocks._drawing.colours import bar_colours, category_colours
from cnblocks._drawing.event_labels import branch_labels
from cnblocks._drawing.figure import (
    Size,
    add_legends,
    finish,
    inches,
    ink,
    line_height,
    panel,
    settle_layout,
    small_font,
)
from cnblocks._drawing.genome_axis import few_genes
from cnblocks._drawing.tree_lines import draw_tree, lines_for
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._parse.genes import Genes
from cnblocks.get import branches

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_COLOURS = {"+": "#C0392B", "-": "#2874B8"}
_EVENT_FONT, _EVENT_LINE = 0.9, 0.85  # of the small font, and of its line
_SMALLEST_DOT, _LARGEST_DOT = 4.0, 22.0  # diameters in points


class _Cut(NamedTuple):
    """Events that the axis leaves out."""

    place: float
    length: float


def tree(
    adata: AnnData,
    *,
    key: str = "phylogeny",
    groupby: str | None = None,
    n_events: int = 4,
    genome: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    title: str | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw a phylogeny from its normal root, with branch lengths in events.

    Groups are dots whose areas follow their numbers of cells. A branch has its doubling and its longest events above
    it, as far as there is room, and its support in percent below. A long trunk is shown broken.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.phylogeny`.
    key
        The name of that result.
    groupby
        For a tree of cells, the column of `obs` that colours them; by default the clones.
    n_events
        The most events to write on a branch.
    genome
        As for :func:`cnblocks.get.branches`.
    genes, gene_names
        As for :func:`cnblocks.get.genes`. Events that cover one of these few genes are written first, with its name.
    title, figsize
        Of the plot, and of a new figure in inches.
    show, ax
        Whether to show the figure, and Axes to draw into.

    Returns
    -------
    The Axes, unless shown.
    """
    check_count("n_events", n_events, 0)
    stored = StoredPhylogeny(adata, key)
    if stored.groupby is None:
        drawn = _of_cells(stored, groupby, panel(ax, figsize, (56, 56)), ax)
    elif groupby not in (None, stored.groupby):
        raise ValueError(f"{key!r} is a tree of {stored.groupby!r}. Leave `groupby` out, or build a tree of those.")
    else:
        events = branches(adata, key=key, genome=genome, genes=few_genes(adata, genes, gene_names))
        drawn = panel(ax, figsize, (72, lines_for(len(stored.tree.leaves))))
        _of_groups(stored, branch_labels(adata, events, n_events), drawn, ax, title)
    if title:
        drawn.set_title(title)
    drawn.set(yticks=[], xlabel="Events since the normal genome")
    drawn.spines[["left", "right", "top"]].set_visible(False)
    return finish(drawn, show, ax)


def _shortened(whole: Tree) -> tuple[Tree, _Cut]:
    """A long trunk would leave the other branches no room for their events."""
    depth = whole.depth()
    levels = np.unique(np.append(depth, 1))
    widest = int(np.diff(levels).argmax())
    gap = levels[widest + 1] - levels[widest]
    kept = np.ceil(0.4 * (levels[-1] - gap))
    if gap < 2 * kept or kept < 2:
        return whole, _Cut(0, 0)
    depth -= (gap - kept) * (depth > levels[widest])
    return whole._replace(length=np.append(0, depth[1:] - depth[whole.parent[1:]])), _Cut(
        levels[widest] + kept / 2, gap - kept
    )


def _mark_events(ax: Axes, deepest: float, cut: _Cut) -> None:
    from matplotlib.ticker import MaxNLocator

    deepest, clear = max(deepest, 1), 0.06 * deepest * bool(cut.length)
    marks = np.array(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(cut.length, deepest + cut.length))
    marks = marks[(marks - cut.length > cut.place + clear) & (marks - cut.length <= deepest)]
    ax.set_xticks([0, *(marks - cut.length)], [f"{mark:g}" for mark in (0, *marks)])
    ax.spines["bottom"].set_bounds(0, deepest)
    if cut.length:
        _breaks(ax, cut.place, np.zeros(1), ax.get_xaxis_transform())


def _breaks(ax: Axes, x: float, y: Array, transform: Any) -> None:
    for colour, width in ((ink(), 3.5), (ax.get_facecolor(), 1.8)):
        style: Any = {"markersize": 5, "markeredgewidth": width, "color": colour, "zorder": 4, "clip_on": False}
        ax.plot(np.full(len(y), x), y, linestyle="", marker=[(-1, -2), (1, 2)], transform=transform, **style)


def _of_cells(stored: StoredPhylogeny, groupby: str | None, ax: Axes, given_ax: Axes | None) -> Axes:
    adata, shown = stored.adata, stored.tree.take(stored.tree.leading_to(stored.sizes))
    x, y = draw_tree(ax, shown, np.arange(len(shown.leaves)), 0.8)
    _mark_events(ax, x.max(), _Cut(0, 0))
    margin = 0.5 + 0.01 * len(shown.leaves)
    ax.set(xlim=np.array([-0.01, 1.02]) * max(x.max(), 1), ylim=(y.max() + margin, -margin))
    for name in as_names(groupby or (DEFAULT_CLONE_KEY if DEFAULT_CLONE_KEY in adata.obs.columns else None)):
        colours, legend = bar_colours(adata, [name], [])[0][name]
        cell = np.empty(len(stored.sizes), dtype=np.intp)
        cell[stored.leaf_of_cell[stored.leaf_of_cell >= 0]] = np.flatnonzero(stored.leaf_of_cell >= 0)
        area = np.clip(6000 / len(shown.leaves), 3, 36)
        ax.scatter(x[shown.is_leaf], y[shown.is_leaf], area, colours[cell[shown.leaves]], linewidths=0, zorder=3)
        settle_layout(ax, given_ax)
        add_legends(ax, {name: legend})
    return ax


def _of_groups(
    stored: StoredPhylogeny, labels: Mapping[str, list[str]], ax: Axes, given_ax: Axes | None, title: str | None
) -> None:
    assert stored.groupby is not None
    whole, nodes, sizes = stored.tree, stored.named()["nodes"], stored.sizes[stored.tree.leaves]
    leaves, colours = np.flatnonzero(whole.is_leaf), category_colours(stored.adata, "obs", stored.groupby)
    whole, cut = _shortened(whole)
    x, y = draw_tree(ax, whole, np.arange(len(leaves)), 1.2)
    _mark_events(ax, x.max(), cut)
    if cut.length:
        _breaks(ax, cut.place, y[1:][(x[whole.parent[1:]] < cut.place) & (cut.place < x[1:])], ax.transData)
    ax.set(ylim=(len(leaves) - 0.5, -0.8), xlabel=" ", title=" " * bool(title))
    settle_layout(ax, given_ax)
    width, height = (72 * side for side in inches(ax))
    row = height / (len(leaves) + 0.3)
    diameter = np.maximum(min(_LARGEST_DOT, 0.8 * row) * np.sqrt(sizes / max(sizes.max(), 1)), _SMALLEST_DOT)
    faces = [colours.get(name, "none") for name in nodes[leaves]]
    ax.scatter(x[leaves], y[leaves], diameter**2, faces, edgecolors=ink(), linewidths=0.6, zorder=3, clip_on=False)
    writer = _Writer(ax)
    tips = [f"{name} ({size:,})" for name, size in zip(nodes[leaves], sizes, strict=True)]
    right = max(writer.width(tip) for tip in tips) + _LARGEST_DOT
    right += min(max((writer.width(each[0]) for each in labels.values() if each), default=0), 0.15 * width)
    left = writer.width("normal") + 6
    points = max(width - left - right, 0.2 * width) / max(x.max(), 1)  # for an event
    ax.set_xlim(-left / points, (width - left) / points)
    writer.write("normal", (0, y[0]), (-5, 0), ha="right", va="center_baseline")
    ax.scatter([0], [y[0]], _SMALLEST_DOT**2, ink(), zorder=3)

    radius, left_over = np.zeros(len(x)), {}
    radius[leaves] = diameter / 2
    for node in range(1, len(x)):
        start, room = x[whole.parent[node]], points * whole.length[node] - radius[node] - 5
        n_lines = max(int((row - max(radius.max(), 0.5 * small_font()) - 2) / writer.line), 1)
        lines = list(writer.wrapped(labels.get(nodes[node], []), room))[:n_lines]
        for i, line in enumerate(lines):
            writer.events(line, (start, y[node]), 3, 3 + (len(lines) - 1 - i) * writer.line, "bottom")
        left_over[node] = [label for label in labels.get(nodes[node], []) if all(label not in line for line in lines)]
        if not np.isnan(support := stored.record["support"][node]):
            place = {"ha": "right", "va": "top", "alpha": 0.6, "size": 0.8 * small_font()}
            writer.write(f"{100 * support:.0f}", (x[node], y[node]), (-2, -2), **place)
    for node, tip in zip(leaves.tolist(), tips, strict=True):
        after = radius[node] + 3
        writer.write(tip, (x[node], y[node]), (after, 0), va="center_baseline")
        after += writer.width(tip) + 6
        for line in list(writer.wrapped(left_over[node], width - left - points * x[node] - after))[:1]:
            writer.events(line, (x[node], y[node]), after, 0, "center_baseline")


class _Writer:
    """Text beside a point of the data. Lengths are in points."""

    def __init__(self, ax: Axes):
        self.ax, self.line, self.space = ax, 72 * _EVENT_LINE * line_height(), 0.6 * small_font()

    def width(self, text: str, scale: float = 1) -> float:
        from matplotlib.font_manager import FontProperties
        from matplotlib.textpath import text_to_path

        font = FontProperties(size=scale * small_font(), weight="bold" if text.startswith("WGD") else None)
        return 1.04 * text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]

    def write(self, text: str, point: tuple[float, float], offset: tuple[float, float], **style: Any) -> None:
        label = self.ax.annotate(text, point, offset, textcoords="offset points", **{"size": small_font(), **style})
        label.set_in_layout(False)

    def wrapped(self, labels: Sequence[str], room: float) -> Iterator[list[str]]:
        """Lines of those labels that fit on one."""
        line: list[str] = []
        for label in (label for label in labels if self.width(label, _EVENT_FONT) <= room):
            if self._starts([*line, label])[-1] - self.space > room:
                yield line
                line = []
            line.append(label)
        if line:
            yield line

    def events(self, labels: Sequence[str], point: tuple[float, float], right: float, up: float, va: str) -> None:
        for label, start in zip(labels, self._starts(labels), strict=False):
            style = {"color": _COLOURS[label[0]]} if label[0] in _COLOURS else {"weight": "bold"}
            self.write(label, point, (right + start, up), va=va, size=_EVENT_FONT * small_font(), **style)

    def _starts(self, labels: Sequence[str]) -> Array:
        return np.cumsum([0, *(self.width(label, _EVENT_FONT) + self.space for label in labels)])
