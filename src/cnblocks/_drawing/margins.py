"""Strips of fixed thickness beside and above a heatmap."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._drawing.figure import dodge, inches, ink, line_height, small_font
from cnblocks._drawing.genome_axis import Spans
from cnblocks._drawing.tree_lines import draw_tree
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The widths of the strips, in line heights.
_BAR = 0.9
_GAP = 0.15
_LEADER = 1.2  # the line from a group to its name
_DENDROGRAM = 4.0
_PHYLOGENY = 12.0
_MOST_LABELS = 60  # more names of groups would be too small to read


class Margins:
    """Each strip is a child of the heatmap's Axes, labelled by what it shows, and goes outside the last."""

    def __init__(self, ax: Axes):
        self.ax = ax
        self.left = self.top = 0.0  # the line heights that are taken so far

    def cell_bar(self, name: str, colours: Array, *, named: bool) -> None:
        strip = self.beside(name, _BAR)
        self._paint(strip, colours[:, None], (0, 1, *self.ax.get_ylim()))
        if named:
            _write_below(strip, name, rotation=90)

    def bin_bar(self, name: str, colours: Array) -> None:
        strip = self.above(name, _BAR)
        self._paint(strip, colours[None], (*self.ax.get_xlim(), 0, 1))
        strip.annotate(
            name, (0, 0.5), (-3, 0), "axes fraction", "offset points", ha="right", va="center", size=small_font()
        )

    def group_labels(self, spans: Spans) -> Array:
        """Name the groups unless they are too many, moving crowded names apart. Returns the height of each."""
        if len(spans.labels) > _MOST_LABELS:
            return spans.centres
        n_cells, height = spans.edges[-1], inches(self.ax)[1]
        shrink = min(1.0, height / len(spans.labels) / line_height())
        places = dodge(spans.centres, line_height() / height * n_cells, n_cells)
        width = _LEADER + 0.55 * shrink * max(map(len, spans.labels)) + 0.3
        strip = self.beside("labels", width)
        strip.set(xlim=(width, 0), ylim=self.ax.get_ylim())
        for label, centre, place in zip(spans.labels, spans.centres, places, strict=True):
            if label:
                strip.plot([0, _LEADER - 0.2], [centre, place], color=ink(), linewidth=0.5)
                strip.text(_LEADER, place, label, ha="right", va="center_baseline", size=shrink * small_font())
        return places

    def dendrogram(self, linkage: Array, leaves: Sequence[float | None]) -> None:
        """Draw a linkage whose leaves stand at the given heights, pruning those that are None."""
        strip = self.beside("dendrogram", _DENDROGRAM)
        # Each node is its distance and its height, or None if it has no leaf left.
        nodes = [None if place is None else (0.0, place) for place in leaves]
        for a, b, height, _ in linkage:
            first, second = nodes[int(a)], nodes[int(b)]
            if first is None or second is None:
                nodes.append(first or second)
                continue
            x, y = [first[0], height, height, second[0]], [first[1], first[1], second[1], second[1]]
            strip.plot(x, y, color=ink(), linewidth=0.8)
            nodes.append((height, (first[1] + second[1]) / 2))
        root = nodes[-1][0] if nodes[-1] else 0
        strip.set(xlim=(1.03 * root or 1, 0), ylim=self.ax.get_ylim())
        _write_below(strip, "Similarity,\nnot a\nphylogeny")

    def phylogeny(self, tree: Tree, leaves: Array) -> None:
        """Draw a tree with its leaves at the given heights. A trunk longer than the rest is cut short and dotted."""
        strip = self.beside("tree", _PHYLOGENY)
        is_trunk = tree.parent == 0
        rest = tree._replace(length=np.where(is_trunk, 0, tree.length)).depth().max()
        is_cut = is_trunk & (tree.length > rest) & (rest > 0)
        x, y = draw_tree(strip, tree._replace(length=np.where(is_cut, rest / 4, tree.length)), leaves, 0.8)
        end = max(x.max(), 1e-9)
        gap = self.ax.get_facecolor()  # dots of this colour break a line
        strip.hlines(
            y[is_cut], 0.2 * x[is_cut], 0.8 * x[is_cut], color=gap, linewidth=2, linestyle=(0, (1, 1)), zorder=3
        )
        if len(leaves) <= _MOST_LABELS:
            strip.hlines(leaves, x[tree.is_leaf], 1.02 * end, color=ink(), linewidth=0.4, alpha=0.3)
        strip.set(xlim=(-0.02 * end, 1.02 * end), ylim=self.ax.get_ylim())

    def above(self, name: str, height: float, gap: float = _GAP) -> Axes:
        """A new strip at the top. Its lengths are in line heights."""
        self.top += gap + height
        return self._strip(name, (0, self.top - height, 1, height), beside=False)

    def beside(self, name: str, width: float) -> Axes:
        """A new strip on the left, so many line heights wide."""
        self.left += _GAP + width
        return self._strip(name, (-self.left, 0, width, 1), beside=True)

    def _strip(self, name: str, bounds: tuple[float, float, float, float], *, beside: bool) -> Axes:
        """New Axes at `bounds`: in line heights across the strip, and in shares of the heatmap along it."""
        from matplotlib.transforms import Affine2D, ScaledTranslation, blended_transform_factory

        figure: Any = self.ax.figure
        whole: Any = self.ax.transAxes
        lines = Affine2D().scale(line_height()) + figure.dpi_scale_trans + ScaledTranslation(0, 1, whole)
        transform = blended_transform_factory(lines, whole) if beside else blended_transform_factory(whole, lines)
        strip = self.ax.inset_axes(bounds, transform=transform, label=name)
        strip.set_axis_off()
        strip.set(xticks=[], yticks=[])  # hidden ticks would still be made, which is slow
        return strip

    @staticmethod
    def _paint(strip: Axes, colours: Array, extent: Any) -> None:
        strip.imshow(np.asarray(colours), aspect="auto", interpolation="none", extent=extent)


def _write_below(strip: Axes, text: str, rotation: float = 0) -> None:
    style: dict[str, Any] = {"rotation": rotation, "ha": "center", "va": "top", "size": small_font()}
    strip.annotate(text, (0.5, 0), (0, -3), "axes fraction", "offset points", **style)
