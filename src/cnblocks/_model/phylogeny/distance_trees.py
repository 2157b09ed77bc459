"""Binary trees from distances. Each is rooted at the first item, and numbers the other items from 0.

The root has one child, and every length is 0.
"""

from __future__ import annotations

import numpy as np

from cnblocks._common.scikit_bio import import_scikit_bio
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.tree import Tree, from_nodes


def minimum_evolution(distances: Array) -> Tree:
    """The tree of balanced minimum evolution, for up to thousands of items."""
    n_leaves = len(distances) - 1
    if n_leaves < 3:  # there is only one such tree
        return neighbour_joining(distances)
    skbio = import_scikit_bio()
    names = [str(i) for i in range(-1, n_leaves)]
    matrix = skbio.DistanceMatrix(distances, names, validate=False)
    # The first item comes back as a child of the top node, which is therefore the others' last common ancestor.
    top = skbio.tree.nni(skbio.tree.bme(matrix), matrix)
    top.remove(next(child for child in top.children if child.name == names[0]))
    below = from_nodes(top, {name: int(name) for name in names})
    return Tree(np.append(-1, below.parent + 1), np.zeros(len(below.parent) + 1), np.append(-1, below.item))


def neighbour_joining(distances: Array) -> Tree:
    """The tree of Saitou and Nei's method, for a few items. Importing scikit-bio's would take longer than a search."""
    n_items = len(distances)
    distances = np.array(distances, dtype=np.float64)
    # The unrooted tree, in which the items are the first nodes, and the nodes that the rows of `distances` stand for.
    adjacent: list[list[int]] = [[] for _ in range(n_items)]
    unjoined = list(range(n_items))
    while len(unjoined) > 2:
        total = distances.sum(axis=1)
        criterion = (len(unjoined) - 2) * distances - (total[:, None] + total)
        np.fill_diagonal(criterion, np.inf)
        first, second = divmod(int(criterion.argmin()), len(unjoined))

        # A new node joins the two, and takes the row of the first.
        joint = len(adjacent)
        adjacent.append([unjoined[first], unjoined[second]])
        for node in adjacent[joint]:
            adjacent[node].append(joint)
        to_joint = (distances[first] + distances[second] - distances[first, second]) / 2
        distances[first], distances[:, first] = to_joint, to_joint
        distances = np.delete(np.delete(distances, second, axis=0), second, axis=1)
        unjoined[first] = joint
        del unjoined[second]
    one, other = unjoined
    adjacent[one].append(other)
    adjacent[other].append(one)
    return _rooted_at_first(adjacent, n_items)


def _rooted_at_first(adjacent: list[list[int]], n_items: int) -> Tree:
    """The tree in which each node has these neighbours, seen from node 0."""
    place_of: dict[int, int] = {}
    parents: list[int] = []
    items: list[int] = []
    stack = [(0, -1)]  # a node, and the place of its parent
    while stack:
        node, parent = stack.pop()
        place_of[node] = len(parents)
        parents.append(parent)
        items.append(node - 1 if node < n_items else -1)
        stack += [(child, place_of[node]) for child in adjacent[node] if child not in place_of]
    return Tree(np.array(parents), np.zeros(len(parents)), np.array(items))
