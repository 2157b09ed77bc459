"""The lines of a tree, for any plot that has one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cnblocks._drawing.figure import ink
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAVES_WITH_BOLD_LINES = 100  # the lines of a larger tree get thinner, lest they merge


def draw_tree(ax: Axes, tree: Tree, of_leaves: Array, width: float) -> tuple[Array, Array]:
    """Draw the root at 0 and the leaves, in their order, at the heights given. Returns each node's x and y."""
    from matplotlib.collections import LineCollection

    x, y = tree.depth(), np.zeros(len(tree.parent))
    y[tree.is_leaf] = of_leaves
    forks = []
    for node, children in reversed(list(enumerate(tree.children()))):
        if children:
            first, last = y[children[0]], y[children[-1]]
            y[node] = (first + last) / 2
            forks.append([(x[node], first), (x[node], last)])
    branches = [[(x[parent], y[node]), (x[node], y[node])] for node, parent in enumerate(tree.parent) if node > 0]
    width = max(width * min(1, (_LEAVES_WITH_BOLD_LINES / len(of_leaves)) ** 0.5), 0.2)
    ax.add_collection(LineCollection([*branches, *forks], colors=ink(), linewidths=width, capstyle="projecting"))
    return x, y


def lines_for(n_groups: int) -> float:
    """The height that a tree of so many groups needs, in line heights."""
    return 8 + n_groups * float(np.clip(48 / n_groups, 2.3, 5))
