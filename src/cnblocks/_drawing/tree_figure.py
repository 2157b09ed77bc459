"""A phylogeny as a figure of its own: a tree of cells, or a tree of groups with its events."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._drawing.colours import bar_colours, category_colours
from cnblocks._drawing.event_labels import Label
from cnblocks._drawing.figure import POINTS_PER_INCH, add_legends, inches, ink, settle_layout, small_font
from cnblocks._drawing.tree_lines import draw_tree
from cnblocks._drawing.writer import Writer, more
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALLEST_DOT, _LARGEST_DOT = 4.0, 22.0  # diameters in points
_MOST_LINES = 4  # of events on one branch; the upper ones of more would seem to belong to another
_KEPT_OF_A_TRUNK = 0.4  # of the depth of the rest of the tree


class _Cut(NamedTuple):
    """Events that the axis leaves out."""

    place: float
    length: float


_NO_CUT = _Cut(0, 0)


def draw_cells(ax: Axes, stored: StoredPhylogeny, columns: list[str], given_ax: Axes | None) -> None:
    """Draw a tree of the cells that the AnnData still has, with dots in the colours of any `columns` of `obs`."""
    tree = stored.tree.take(stored.tree.leading_to(stored.sizes))
    n_leaves = len(tree.leaves)
    x, y = draw_tree(ax, tree, np.arange(n_leaves), width=0.8)
    _mark_axis(ax, x.max(), _NO_CUT)
    margin = 0.5 + 0.01 * n_leaves
    ax.set(xlim=np.array([-0.01, 1.02]) * max(x.max(), 1), ylim=(y.max() + margin, -margin))

    cells = np.flatnonzero(stored.leaf_of_cell >= 0)
    cell_of_leaf = np.empty(len(stored.sizes), dtype=np.intp)
    cell_of_leaf[stored.leaf_of_cell[cells]] = cells
    area = np.clip(6000 / n_leaves, 3, 36)  # in square points
    cell_bars, _ = bar_colours(stored.adata, columns, [])
    for name, bar in cell_bars.items():
        colours = bar.colours[cell_of_leaf[tree.leaves]]
        ax.scatter(x[tree.is_leaf], y[tree.is_leaf], area, colours, linewidths=0, zorder=3)
        settle_layout(ax, given_ax)
        add_legends(ax, {name: bar.legend})


class GroupTree:
    """Draws a tree of groups. Places are in events and rows, and the sizes of text and dots in points."""

    def __init__(self, ax: Axes, stored: StoredPhylogeny, labels: Mapping[str, list[Label]], n_events: int):
        self.ax, self.stored, self.writer = ax, stored, Writer(ax)
        self.tree, self.cut = _with_short_trunk(stored.tree)
        self.names = stored.named()["nodes"]
        self.labels = [labels.get(name, []) if n_events else [] for name in self.names]
        self.n_events = n_events
        self.leaves = np.flatnonzero(self.tree.is_leaf)
        self.sizes = stored.sizes[self.tree.leaves]
        self.tips = [f"{name} ({size:,})" for name, size in zip(self.names[self.leaves], self.sizes, strict=True)]

    def draw(self, given_ax: Axes | None, *, has_title: bool) -> None:
        self._draw_lines()
        # Blank titles keep their room in the layout.
        self.ax.set(ylim=(len(self.leaves) - 0.5, -0.8), xlabel=" ", title=" " if has_title else "")
        settle_layout(self.ax, given_ax)
        self.width, height = (POINTS_PER_INCH * side for side in inches(self.ax))
        self.row_height = height / (len(self.leaves) + 0.3)
        self._draw_dots()
        self._scale_axis()
        self.writer.write("normal", (0, self.y[0]), (-5, 0), ha="right", va="center_baseline")
        self.ax.scatter([0], [self.y[0]], _SMALLEST_DOT**2, ink(), zorder=3)

        tips = dict(zip(self.leaves.tolist(), self.tips, strict=True))
        for node in range(1, len(self.names)):
            if node in tips:
                self._write_at_tip(node, tips[node])
            else:
                self._write_at_fork(node)
            self._write_support(node)

    def _draw_lines(self) -> None:
        self.x, self.y = draw_tree(self.ax, self.tree, np.arange(len(self.leaves)), width=1.2)
        _mark_axis(self.ax, self.x.max(), self.cut)
        if self.cut.length:
            crosses_cut = (self.x[self.tree.parent[1:]] < self.cut.place) & (self.cut.place < self.x[1:])
            _draw_breaks(self.ax, self.cut.place, self.y[1:][crosses_cut], self.ax.transData)

    def _draw_dots(self) -> None:
        """Draw a dot for each group, whose area follows its number of cells."""
        assert self.stored.groupby is not None
        largest = min(_LARGEST_DOT, 0.8 * self.row_height)
        diameter = np.maximum(largest * np.sqrt(self.sizes / max(self.sizes.max(), 1)), _SMALLEST_DOT)
        colours = category_colours(self.stored.adata, "obs", self.stored.groupby)
        faces = [colours.get(name, "none") for name in self.names[self.leaves]]
        x, y = self.x[self.leaves], self.y[self.leaves]
        self.ax.scatter(x, y, diameter**2, faces, edgecolors=ink(), linewidths=0.6, zorder=3, clip_on=False)
        self.radius = np.zeros(len(self.names))
        self.radius[self.leaves] = diameter / 2

    def _scale_axis(self) -> None:
        """Leave room for the root's name on the left, and for the tips' names one event and the count on the right."""
        first_events = [self.writer.line_width(self._texts(node, 1)) for node in self.leaves.tolist()]
        counts = [self.writer.line_width(self._texts(node, 0)) for node in self.leaves.tolist()]
        right = max(self.writer.width(tip) for tip in self.tips) + _LARGEST_DOT
        right += max(min(max(first_events), 0.2 * self.width), *counts, 0)
        self.left = self.writer.width("normal") + 6
        tree_width = max(self.width - self.left - right, 0.2 * self.width)
        self.points_per_event = tree_width / max(self.x.max(), 1)
        self.ax.set_xlim(-self.left / self.points_per_event, (self.width - self.left) / self.points_per_event)

    def _texts(self, node: int, n_written: int) -> list[str]:
        """The first labels of the branch that leads to a node, and the count of any other events."""
        written, others = self.labels[node][:n_written], self.labels[node][n_written:]
        return [label.text for label in written] + ([more(sum(label.n_events for label in others))] if others else [])

    def _most_that_fit(self, node: int, rooms: list[float]) -> list[list[str]] | None:
        """As many of a branch's first labels as fit with the count of the others, on lines as wide as the `rooms`."""
        most = min(self.n_events, len(self.labels[node]))
        tries = (self.writer.wrapped(self._texts(node, n_written), rooms) for n_written in range(most, -1, -1))
        return next((lines for lines in tries if lines is not None), None)

    def _room_above(self, node: int) -> tuple[float, float]:
        """The free width and height above the branch to a node. No other clade passes there, up to its first leaf."""
        n_rows = 1 + self.y[node] - np.count_nonzero(self.leaves < node)
        height = n_rows * self.row_height - max(self.radius.max(), 0.5 * small_font()) - 2
        return self.points_per_event * self.tree.length[node] - self.radius[node] - 5, height

    def _lines_in(self, length: float, breadth: float) -> list[float]:
        """The room on each of the lines that fit in a box. There is always one."""
        return [length] * int(np.clip(breadth / self.writer.line, 1, _MOST_LINES))

    def _write_above(self, node: int, lines: list[list[str]]) -> None:
        start = (self.x[self.tree.parent[node]], self.y[node])
        for lines_below, line in _counting_down(lines):
            self.writer.events(line, start, right=3, up=3 + lines_below * self.writer.line, va="bottom")

    def _write_at_fork(self, node: int) -> None:
        """Write the events above an ancestor's branch, or upright beside its fork if none fits above."""
        width, height = self._room_above(node)
        above = self._most_that_fit(node, self._lines_in(width, height)) or []
        upright = self._most_that_fit(node, self._lines_in(height, width)) or [self._texts(node, 0)]
        written = list(chain(*above))
        if written in ([], self._texts(node, 0)) and list(chain(*upright)) != written:
            for lines_right, line in _counting_down(upright):
                self.writer.upright_events(line, (self.x[node], self.y[node]), left=1 + lines_right * self.writer.line)
        else:
            self._write_above(node, above)

    def _write_support(self, node: int) -> None:
        support = self.stored.record["support"][node]
        if not np.isnan(support):
            style = {"ha": "right", "va": "top", "alpha": 0.6, "size": 0.8 * small_font()}
            self.writer.write(f"{100 * support:.0f}", (self.x[node], self.y[node]), (-2, -2), **style)

    def _write_at_tip(self, node: int, tip: str) -> None:
        """Write a group's name and its events. Those without room above its branch go on after the name."""
        point = (self.x[node], self.y[node])
        offset = self.radius[node] + 3
        self.writer.write(tip, point, (offset, 0), va="center_baseline")
        offset += self.writer.width(tip) + 6
        room = self.width - self.left - self.points_per_event * self.x[node] - offset
        rooms = [*self._lines_in(*self._room_above(node)), room]
        *above, after_name = self._most_that_fit(node, rooms) or [self._texts(node, 0)]
        self._write_above(node, above)
        self.writer.events(after_name, point, right=offset, up=0, va="center_baseline")


def _counting_down(lines: list[list[str]]) -> list[tuple[int, list[str]]]:
    """The lines that have labels, each after the number of those that follow it."""
    written = [line for line in lines if line]
    return [(len(written) - 1 - number, line) for number, line in enumerate(written)]


def _with_short_trunk(tree: Tree) -> tuple[Tree, _Cut]:
    """The tree with its longest stretch without a node shortened, if that would leave the rest no room."""
    depth = tree.depth()
    levels = np.unique(np.append(depth, 1))
    widest = int(np.diff(levels).argmax())
    gap = levels[widest + 1] - levels[widest]
    kept = np.ceil(_KEPT_OF_A_TRUNK * (levels[-1] - gap))
    if gap < 2 * kept or kept < 2:
        return tree, _NO_CUT
    cut = _Cut(place=levels[widest] + kept / 2, length=gap - kept)
    depth[depth > levels[widest]] -= cut.length
    lengths = np.append(0, depth[1:] - depth[tree.parent[1:]])
    return tree._replace(length=lengths), cut


def _mark_axis(ax: Axes, deepest: float, cut: _Cut) -> None:
    """Put ticks at round numbers of events. Beyond a cut they count the events that were left out too."""
    from matplotlib.ticker import MaxNLocator

    clearance = 0.06 * deepest if cut.length else 0
    deepest = max(deepest, 1)
    locator = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10])
    marks = np.array(locator.tick_values(cut.length, deepest + cut.length))
    places = marks - cut.length
    is_shown = (places > cut.place + clearance) & (places <= deepest)
    ax.set_xticks([0, *places[is_shown]], [f"{mark:g}" for mark in (0, *marks[is_shown])])
    ax.spines["bottom"].set_bounds(0, deepest)
    if cut.length:
        _draw_breaks(ax, cut.place, np.zeros(1), ax.get_xaxis_transform())


def _draw_breaks(ax: Axes, x: float, y: Array, transform: Any) -> None:
    """Draw a double slash at each height: a thick stroke, with a thinner one of the background's colour on it."""
    for colour, width in ((ink(), 3.5), (ax.get_facecolor(), 1.8)):
        style: Any = {"markersize": 5, "markeredgewidth": width, "color": colour, "zorder": 4, "clip_on": False}
        ax.plot(np.full(len(y), x), y, linestyle="", marker=[(-1, -2), (1, 2)], transform=transform, **style)
