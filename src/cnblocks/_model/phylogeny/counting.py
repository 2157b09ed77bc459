"""The exact count of the events of the best trees, and the ancestors that they need."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.ancestors import Lineage, reconstruct, settled_away_from
from cnblocks._model.phylogeny.profiles import Chromosome
from cnblocks._model.phylogeny.search import Clade, cost_of
from cnblocks._model.phylogeny.tree import Tree

_EXACT_STATES = 5_000  # unknowns, summed over the trees whose events are counted exactly; this bounds the time


class Counted(NamedTuple):
    """A tree with its states on each chromosome, and its score."""

    tree: Clade
    lineage: Lineage
    states: list[Array]
    cost: float


def fewest_events(visited: Mapping[Clade, Array], chromosomes: Sequence[Chromosome]) -> tuple[Counted, float]:
    """The best tree by a count of its events, and a cost that none of the visited trees can fall below.

    Trees are counted from the lowest bound up, for as long as one could win and the effort allows.
    """
    n_trees = max(1, _EXACT_STATES // sum(each.leaves.size for each in chromosomes))
    # A chromosome has a whole number of events, so its bound can be rounded up.
    bounds = {tree: cost_of(np.ceil(events), tree.n_doublings) for tree, events in visited.items()}
    best = None
    for tree in sorted(visited, key=lambda tree: cost_of(visited[tree], tree.n_doublings))[:n_trees]:
        if best is not None and bounds[tree] >= best.cost:
            continue
        lineage = _as_lineage(tree)
        found = [reconstruct(lineage, each) for each in chromosomes]
        states = [each.states for each in found]
        cost = cost_of(np.array([lineage.n_events(own) for own in states]), tree.n_doublings)
        bounds[tree] = max(bounds[tree], cost_of(np.array([each.least_events for each in found]), tree.n_doublings))
        if best is None or cost < best.cost:
            best = Counted(tree, lineage, states, cost)
    assert best is not None
    return best, min(bounds.values())


def _as_lineage(top: Clade) -> Lineage:
    """The tree below a root, with a node for each clade and a further one for each of its doublings."""
    nodes = [(-1, -1, False)]  # parent, leaf's number, and whether its branch begins with a doubling
    stack = [(top, 0)]
    while stack:
        clade, parent = stack.pop()
        for step in range(clade.doublings + 1):
            is_leaf = step == clade.doublings and not clade.children
            nodes.append((parent, clade.members.bit_length() - 1 if is_leaf else -1, step > 0))
            parent = len(nodes) - 1
        stack += [(child, parent) for child in reversed(clade.children)]
    parents, items, doubles = map(np.array, zip(*nodes, strict=True))
    return Lineage(Tree(parents, np.zeros(len(nodes)), items), doubles)


def only_needed_ancestors(
    lineage: Lineage, states: list[Array], chromosomes: Sequence[Chromosome]
) -> tuple[Lineage, list[Array]]:
    """The lineage and its states without the ancestors that save no event, as those are no evidence of a clade."""
    for node in range(len(lineage.doubles) - 1, 0, -1):
        borders_a_doubling = lineage.doubles[node] or node in lineage.tree.parent[lineage.doubles]
        if lineage.tree.item[node] >= 0 or borders_a_doubling:
            continue
        simpler, trial = lineage.without(node), []
        for chromosome, old in zip(chromosomes, states, strict=True):
            before, new = lineage.n_events(old), np.delete(old, node, axis=0)
            if before[node]:
                settled = settled_away_from(lineage.tree.parent[node], simpler.tree, new)
                new = reconstruct(simpler, chromosome, settled).states
            trial.append(new)
            if simpler.n_events(new).sum() > before.sum():
                break
        else:
            lineage, states = simpler, trial
    return lineage, states


def with_leaf_at_root(
    leaf: int, lineage: Lineage, states: list[Array], chromosomes: Sequence[Chromosome]
) -> tuple[Lineage, list[Array]]:
    """The lineage and its states with one more child of the root."""
    alone = _as_lineage(Clade(1 << leaf, 0))
    own_states = [reconstruct(alone, each).states[1:] for each in chromosomes]
    tree = Tree(*(np.append(old, new[1]) for old, new in zip(lineage.tree, alone.tree, strict=True)))
    return Lineage(tree, np.append(lineage.doubles, False)), list(map(np.vstack, zip(states, own_states, strict=True)))
