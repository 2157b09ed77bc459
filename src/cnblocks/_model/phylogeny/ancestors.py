"""The ancestors of a given tree that need the fewest events, one chromosome at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Flags, Integers
from cnblocks._model.phylogeny.profiles import Chromosome
from cnblocks._model.phylogeny.program import TIE, Limits, Program, program_of
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_WHOLE = 1e-6  # the solver's rounding error
# These bound the effort. A limit on time would let the result vary.
_MOST_FRACTIONS = 20  # with more, proving the best whole solution can take seconds, so the fractions are only rounded
_MOST_ENTRIES = 1500  # nodes times tracks times segments. Beyond this, the whole program takes over a twentieth second.
_NODES_NEARBY = 48  # that may change when a large tree loses a node


class Lineage(NamedTuple):
    """A tree in which a branch with a doubling has a further node, the last state before it."""

    tree: Tree
    doubles: Annotated[Flags, "nodes"]  # whether the node's branch begins with a doubling

    @property
    def factor(self) -> Array:
        """What each branch multiplies its parent's copies by, for all nodes but the root."""
        return 1 + self.doubles[1:]

    def without(self, node: int) -> Lineage:
        """The lineage with an ancestor's children hung from its parent."""
        others = np.delete(np.arange(len(self.doubles)), node)
        return Lineage(self.tree.take(others), self.doubles[others])

    def changes(self, states: Array) -> Array:
        """What the events on each node's branch add up to, for all nodes but the root."""
        return states[1:] - self.factor[:, None, None] * states[self.tree.parent[1:]]

    def n_events(self, states: Array) -> Array:
        """The gains and losses on each node's branch, given the states (nodes, tracks, segments)."""
        rises = np.maximum(np.diff(self.changes(states), prepend=0, append=0), 0)
        return np.append(0, rises.sum(axis=(1, 2)))


class Ancestors(NamedTuple):
    """The states of a tree's nodes on one chromosome."""

    states: Annotated[Integers, "nodes tracks segments"]
    least_events: int  # no states need fewer. These need as many, unless the solver ran out of effort.


def reconstruct(lineage: Lineage, chromosome: Chromosome, settled: Array | None = None) -> Ancestors:
    """The best states that bounded effort finds. `settled` has states to keep, and GAP where there are none."""
    limits = _limits(lineage.tree, chromosome)
    if settled is None:
        settled = np.full(limits.lowest.shape, GAP)
    is_settled = settled != GAP
    limits.lowest[is_settled] = limits.highest[is_settled] = settled[is_settled]
    is_free = limits.lowest < limits.highest
    if not is_free.any():
        return Ancestors(limits.lowest, int(lineage.n_events(limits.lowest).sum()))

    tables = lineage.tree.parent[1:], lineage.factor, limits, np.diff(chromosome.edges)
    if is_free.size > _MOST_ENTRIES:
        program = program_of(*tables, _likely_breakpoints(lineage.tree, chromosome, settled), is_free)
        return Ancestors(_whole_solution(program)[0], least_events=0)
    states, cost = _whole_solution(program_of(*tables, np.ones_like(is_free), np.ones_like(is_free)))
    # An event changes at most a whole chromosome, which bounds the share of the cost that only breaks ties.
    least_events = math.ceil(cost / (1 + TIE) - _WHOLE)
    return Ancestors(states, min(least_events, int(lineage.n_events(states).sum())))


def settled_away_from(node: int, tree: Tree, states: Array) -> Array | None:
    """The states with GAP for the nodes near this one. None if the tree is so small that all of them may change."""
    if states.size <= _MOST_ENTRIES:
        return None
    children, nearest = tree.children(), [node]
    for each in nearest:
        if len(nearest) >= _NODES_NEARBY:
            break
        nearest += [other for other in (tree.parent[each], *children[each]) if other >= 0 and other not in nearest]
    settled = states.copy()
    settled[nearest] = GAP
    return settled


def _whole_solution(program: Program) -> tuple[Array, float]:
    """Whole states (nodes, tracks, segments), and a cost that none can fall below."""
    # With fractions allowed the program is quick, and its best solution is mostly whole all the same.
    x, cost = program.solve(whole=False)
    below, above = np.floor(x + _WHOLE), np.ceil(x - _WHOLE)
    n_fractions = np.count_nonzero(below != above)
    if n_fractions > _MOST_FRACTIONS:
        x, _ = program._replace(lowest=below, highest=above).solve(whole=True)
    elif n_fractions:
        x, cost = program.solve(whole=True)
    return np.rint(x).astype(np.int64)[program.unknown], cost


def _likely_breakpoints(tree: Tree, chromosome: Chromosome, settled: Array) -> Flags:
    """Mark the entries at which a node may begin a new state: where its near relatives have or may have a breakpoint.

    Those of an ancestor are all descendants of its grandparent. Any other breakpoint would have to be undone again,
    and most of a large tree's unknowns are for those.
    """
    leaves = np.concatenate([chromosome.leaves, chromosome.totals[:, None]], axis=1)[tree.leaves]
    is_needed = _between_unlike(settled)
    is_needed[tree.item >= 0] |= ((np.diff(leaves) != 0) | (leaves[..., 1:] == GAP)).any(axis=1)
    for node in range(len(is_needed) - 1, 0, -1):
        is_needed[tree.parent[node]] |= is_needed[node]
    parent = np.maximum(tree.parent, 0)
    is_needed = is_needed[np.where(tree.item >= 0, np.arange(len(parent)), parent[parent])]
    begins = np.pad(is_needed, [(0, 0), (1, 0)], constant_values=True)
    return np.broadcast_to(begins[:, None], settled.shape)


def _between_unlike(states: Array) -> Annotated[Flags, "nodes borders"]:
    """Mark the borders of segments at which a node's nearest known states on both sides differ."""
    place, is_known = np.arange(states.shape[2]), states != GAP
    last_known = np.maximum.accumulate(np.where(is_known, place, 0), axis=2)
    next_known = np.minimum.accumulate(np.where(is_known, place, place[-1])[..., ::-1], axis=2)[..., ::-1]
    left = np.take_along_axis(states, last_known[..., :-1], axis=2)
    right = np.take_along_axis(states, next_known[..., 1:], axis=2)
    return ((left != right) & (left != GAP) & (right != GAP)).any(axis=1)


def _limits(tree: Tree, chromosome: Chromosome) -> Limits:
    is_leaf, leaves = tree.item >= 0, chromosome.leaves[tree.leaves]
    # An ancestor has whatever one of its descendants has, and nothing that the root lacks.
    lowest = (tree.clade_sums(chromosome.leaves > 0) > 0).astype(np.int64)
    ceiling = 2 * max(int(chromosome.totals.max()), 2)  # right after a doubling, before the losses
    highest = np.full(lowest.shape, ceiling) * (chromosome.root[:, None] > 0)
    lowest[is_leaf] = np.maximum(leaves, 0)
    highest[is_leaf] = np.where(leaves == GAP, highest[is_leaf], leaves)
    lowest[0] = highest[0] = chromosome.root[:, None]
    totals = np.full((len(lowest), lowest.shape[2]), GAP)
    totals[is_leaf] = np.where(leaves[:, 0] == GAP, chromosome.totals[tree.leaves], GAP)
    return Limits(lowest, highest, totals)


def stretches_of(change: Array) -> Iterator[tuple[int, int, int]]:
    """The fewest events that add up to a change along a chromosome: first place, one past the last, and sign."""
    for sign in (1, -1):
        for level in range(1, int((sign * change).max()) + 1):
            ends = np.flatnonzero(np.diff(sign * change >= level, prepend=False, append=False))
            yield from ((first, stop, sign) for first, stop in ends.reshape(-1, 2).tolist())
