"""The search among trees of groups, scored by a lower bound on their events.

A jump is the change of copy number at a breakpoint, and an event moves two jumps by one each.
Letting every jump evolve alone (Schmidt et al. 2023) leaves Sankoff's algorithm,
in which a doubling is a branch that doubles all jumps.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.distance_trees import neighbour_joining
from cnblocks._model.phylogeny.profiles import Chromosome
from cnblocks._model.runs.encoding import GAP

_MOST_DOUBLINGS = 2  # on a branch; a third would give 16 copies, above the usual cap
_LEAST_VISITED = 600  # trees, so that the bootstrap has rivals to compare the best one with
_MOST_VISITED = 20_000  # trees; a climb among 100 noisy profiles ends after a few thousand
_CLADES_REMEMBERED = 2048  # neighbouring trees share most of theirs
_TIE = 0.01  # in events; a doubling must save more than it costs, and not merely tie


class Clade(NamedTuple):
    """A binary tree or a part of one. Equal clades compare and hash as equal."""

    members: int  # a bit for each leaf
    doublings: int  # on the branch above
    children: tuple[Clade, ...] = ()

    def walk(self) -> Iterator[Clade]:
        """This clade and all within it."""
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def n_doublings(self) -> int:
        return sum(clade.doublings for clade in self.walk())

    def places(self, among: int = -1) -> list[int]:
        """The members below each doubling that has one of the leaves `among` below it, in ascending order."""
        doubled = (clade for clade in self.walk() if clade.members & among)
        return sorted(clade.members for clade in doubled for _ in range(clade.doublings))

    def with_doublings_merged(self) -> Clade:
        """The clade in which a doubling that two children share has moved to their parent."""
        if not self.children:
            return self
        first, second = (child.with_doublings_merged() for child in self.children)
        shared = min(first.doublings, second.doublings)
        return parent_of(first.doubled(-shared), second.doubled(-shared), self.doublings + shared)

    def doubled(self, more: int) -> Clade:
        """The clade with so many more doublings on the branch above it."""
        return self._replace(doublings=self.doublings + more)


def bits_of(is_member: Array) -> int:
    """The marked leaves as one number, with a bit for each."""
    return sum(1 << int(leaf) for leaf in np.flatnonzero(is_member))


def leaves_in(members: int) -> list[int]:
    """The leaves whose bits are set."""
    return [leaf for leaf in range(members.bit_length()) if members >> leaf & 1]


def parent_of(first: Clade, second: Clade, doublings: int) -> Clade:
    """The clade with these two children, in the one order that makes equal trees equal."""
    return Clade(first.members | second.members, doublings, (min(first, second), max(first, second)))


def neighbours(clade: Clade) -> Iterator[Clade]:
    """The trees one step away: by a nearest-neighbour interchange, or a doubling more, fewer or moved by one branch."""
    if clade.doublings < _MOST_DOUBLINGS:
        yield clade.doubled(1)
    if clade.doublings:
        yield clade.doubled(-1)
    if not clade.children:
        return
    first, second = clade.children
    if first.doublings and second.doublings:
        yield parent_of(first.doubled(-1), second.doubled(-1), clade.doublings + 1)
    if clade.doublings:
        yield parent_of(first.doubled(1), second.doubled(1), clade.doublings - 1)
    for one, other in ((first, second), (second, first)):
        if one.doublings:
            yield parent_of(one.doubled(-1), other, clade.doublings + 1)
        if clade.doublings:
            yield parent_of(one.doubled(1), other, clade.doublings - 1)
        for stays, leaves in zip(one.children, one.children[::-1], strict=True):
            yield parent_of(parent_of(stays, other, one.doublings), leaves, clade.doublings)
        for changed in neighbours(one):
            yield parent_of(changed, other, clade.doublings)


class Jumps:
    """The change of each track at each border of the segments, the chromosomes' ends included."""

    def __init__(self, chromosomes: Sequence[Chromosome]):
        parts = []
        for each in chromosomes:
            values = np.concatenate([np.broadcast_to(each.root[:, None], (1, *each.leaves.shape[1:])), each.leaves])
            jumps = np.diff(np.where(values == GAP, np.nan, values), prepend=0, append=0)
            parts.append(jumps.reshape(len(values), -1))
        self.values = np.hstack(parts)  # the root, and then the leaves
        self.first = np.cumsum([0, *(part.shape[1] for part in parts[:-1])])  # of each chromosome
        self.states = np.arange(np.nanmin(self.values), np.nanmax(self.values) + 1, dtype=np.int16)[:, None]
        self._above = lru_cache(_CLADES_REMEMBERED)(self._cost_given_parent)

    def events(self, tree: Clade) -> Array:
        """The bound for each chromosome, without the doublings."""
        root = self.values[0].astype(np.intp) - self.states[0]
        changes = self._above(tree)[root, np.arange(len(root))]
        return np.add.reduceat(changes, self.first, dtype=np.int64) / 2

    def doublings_alone(self, leaf: int) -> int:
        """The number of doublings with which a leaf, as the only one, needs the fewest events."""
        costs = [cost_of(self.events(Clade(1 << leaf, n)), n) for n in range(_MOST_DOUBLINGS + 1)]
        return int(np.argmin(costs))

    def start(self, members: int, places: Sequence[int]) -> Clade:
        """The neighbour-joining tree of these leaves, in which each of the `places` is a clade below a doubling."""
        leaves = np.array(leaves_in(members))
        is_below = np.zeros((len(leaves) + 1, len(places)), dtype=bool)  # the root comes first
        for column, place in enumerate(places):
            is_below[1:, column] = np.isin(leaves, leaves_in(place))
        undoubled = self.values[np.append(0, leaves + 1)] / 2.0 ** is_below.sum(axis=1, keepdims=True)
        distances = np.array([np.nansum(np.abs(undoubled - row), axis=1) for row in undoubled])
        # Neighbour joining finds any branch that is four times as long as the largest error in the distances.
        distances += (4 * distances.max() + 1) * (is_below[:, None] != is_below).sum(axis=2)

        tree = neighbour_joining(distances)
        children = tree.children()
        clades: dict[int, Clade] = {}
        for node in reversed(range(1, len(children))):
            if children[node]:
                first, second = (clades[child] for child in children[node])
                clade = parent_of(first, second, 0)
            else:
                clade = Clade(1 << int(leaves[tree.item[node]]), 0)
            clades[node] = clade.doubled(places.count(clade.members))
        return clades[1]

    def _cost_given_parent(self, clade: Clade) -> Array:
        """The least sum of changes in the clade and on its branch: (states, jumps)."""
        if clade.children:
            cost = self._spread(self._above(clade.children[0]) + self._above(clade.children[1]))
        else:
            cost = np.nan_to_num(np.abs(self.states - self.values[clade.members.bit_length()])).astype(np.int16)
        for _ in range(clade.doublings):
            # A doubled jump beyond the range of the states pays for its way back into it.
            within = np.clip(2 * self.states, self.states[0], self.states[-1])
            cost = self._spread(cost[within[:, 0] - self.states[0]] + np.abs(2 * self.states - within))
        return cost

    @staticmethod
    def _spread(cost: Array) -> Array:
        """Let each state be reached from any other at the price of their difference. Works in place."""
        # Any difference is a sum of distinct powers of two, so these few steps reach every state.
        step = 1
        while step < len(cost):
            lower, higher = cost[:-step], cost[step:]
            np.minimum(higher, lower + step, out=higher)
            np.minimum(lower, higher + step, out=lower)
            step *= 2
        return cost


def doubling_cost(n_chromosomes: int) -> int:
    """The number of gains or losses that a doubling counts as, which is 9 in a human.

    The prior is that a doubling is as rare as two given events together. A third of the chromosomes is added, because
    single gains often hit one chromosome twice. In a genome that became triploid by them, a doubling saves about so
    many events by chance.
    """
    return 2 + n_chromosomes // 3


def cost_of_doublings(n_doublings: Array | int, n_chromosomes: int) -> Array | float:
    """What so many doublings add to the score of a tree."""
    return (doubling_cost(n_chromosomes) + _TIE) * n_doublings


def cost_of(events: Array, n_doublings: int) -> float:
    """The score of a tree with these events by chromosome. Lower is better."""
    return float(events.sum() + cost_of_doublings(n_doublings, len(events)))


def explore(
    jumps: Jumps,
    starts: Sequence[Clade],
    rng: np.random.Generator,
    *,
    fixed: list[int] | None = None,
    among: int = -1,
    only_to_peak: bool = False,
) -> dict[Clade, Array]:
    """Climb until no neighbour is better, and go on around the best trees. Returns the events of all visited.

    With `fixed`, a tree must have just these `places` of doublings above the leaves `among`.
    """
    visited: dict[Clade, Array] = {}
    waiting: list[tuple[float, Clade]] = []

    def visit(tree: Clade) -> float:
        visited[tree] = jumps.events(tree)
        cost = cost_of(visited[tree], tree.n_doublings)
        heapq.heappush(waiting, (cost, tree))
        return cost

    best, at_peak = min(map(visit, starts)), False
    enough_at_peak = 0 if only_to_peak else _LEAST_VISITED
    while waiting and len(visited) < (enough_at_peak if at_peak else _MOST_VISITED):
        near = list(neighbours(heapq.heappop(waiting)[1]))
        unseen = (near[i] for i in rng.permutation(len(near)) if near[i] not in visited)
        # The costs are computed one by one, and only until one is better.
        costs = (visit(tree) for tree in unseen if fixed is None or tree.places(among) == fixed)
        better = next((cost for cost in costs if cost < best), None)
        at_peak = better is None
        if better is not None:
            best = better
    return visited
