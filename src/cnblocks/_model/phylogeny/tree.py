"""A rooted tree as arrays. Trees of cells are deep, so nothing here recurses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Flags, Floats, Integers


class Tree(NamedTuple):
    """Nodes stand in preorder, so the root is first and each clade is a stretch."""

    parent: Annotated[Integers, "nodes"]  # -1 for the root
    length: Annotated[Floats, "nodes"]  # of the branch above
    item: Annotated[Integers, "nodes"]  # the cell or group that a leaf is, or -1

    @property
    def is_leaf(self) -> Flags:
        return np.bincount(self.parent[1:], minlength=len(self.parent)) == 0

    @property
    def leaves(self) -> Array:
        """The items, in the order of the tree."""
        return self.item[self.item >= 0]

    def children(self) -> list[list[int]]:
        """The children of each node."""
        found: list[list[int]] = [[] for _ in self.parent]
        for node, parent in enumerate(self.parent[1:].tolist(), start=1):
            found[parent].append(node)
        return found

    def depth(self) -> Array:
        """The length of the path from the root to each node."""
        depth = np.zeros(len(self.parent))
        for node in range(1, len(depth)):
            depth[node] = depth[self.parent[node]] + self.length[node]
        return depth

    def clade_sums(self, of_items: Array) -> Array:
        """For each node, the sum of `of_items` (items, ...) over its leaves."""
        sums = np.zeros((len(self.parent), *of_items.shape[1:]))
        sums[self.item >= 0] = of_items[self.leaves]
        for node in range(len(sums) - 1, 0, -1):
            sums[self.parent[node]] += sums[node]
        return sums

    def take(self, nodes: Array) -> Tree:
        """The tree of only these nodes, given in a preorder. Each hangs from its nearest ancestor that is kept."""
        place = np.full(len(self.parent) + 1, -1)
        place[nodes] = np.arange(len(nodes))
        for node in np.flatnonzero(place[:-1] < 0):
            place[node] = place[self.parent[node]]
        return Tree(place[self.parent[nodes]], self.length[nodes], self.item[nodes])

    def grafted(self, parts: Sequence[Tree]) -> Tree:
        """The tree with each leaf replaced by the tree of its item, whose root keeps the leaf's branch."""
        sizes = np.append([len(part.parent) for part in parts], 1)[self.item]  # an ancestor stays one node
        place = np.cumsum(sizes) - sizes
        n_nodes = sizes.sum()
        parent, length, item = np.empty(n_nodes, dtype=np.intp), np.empty(n_nodes), np.full(n_nodes, -1)
        for first, part in zip(place[self.item >= 0], (parts[leaf] for leaf in self.leaves), strict=True):
            own = slice(first, first + len(part.parent))
            parent[own], length[own], item[own] = first + part.parent, part.length, part.item
        parent[place], length[place] = np.append(-1, place[self.parent[1:]]), self.length
        return Tree(parent, length, item)

    def leading_to(self, wanted: Array) -> Array:
        """The nodes that have one of the items marked `wanted` in their clade."""
        return np.flatnonzero(self.clade_sums(wanted))

    def ladder(self) -> Array:
        """A preorder with small clades before large ones, and the leaves with short branches first."""
        size, children = self.clade_sums(np.ones(self.item.max() + 1)), self.children()
        order, stack = [], [0]
        while stack:
            order.append(stack.pop())
            stack += sorted(children[order[-1]], key=lambda child: (size[child], self.length[child]))[::-1]
        return np.array(order)


def from_nodes(root: Any, items: Mapping[str, int]) -> Tree:
    """The tree of scikit-bio's TreeNode. Leaves that `items` lacks get -1, and branches without a length NaN."""
    nodes = list(root.preorder())
    place = {id(node): i for i, node in enumerate(nodes)}
    return Tree(
        np.array([place.get(id(node.parent), -1) for node in nodes]),
        np.array([node.length for node in nodes], dtype=float),
        np.array([-1 if node.children else items.get(node.name, -1) for node in nodes]),
    )
