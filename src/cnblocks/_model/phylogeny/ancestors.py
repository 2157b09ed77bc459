"""The ancestors of a given tree that need the fewest events, exactly, as an integer program for each chromosome.

An event adds or removes one copy of a stretch that is present. A change along a chromosome then takes as many events
as it rises in all, counting from 0 before the chromosome to 0 after it.

The unknowns are whole numbers x[v, t, s]: the copies that node v has in track t (the total, or one allele) and segment
s. With p the parent of v, and f = 2 if the branch to v begins with a doubling and 1 if not:

    change[v, t, s] = x[v, t, s] - f x[p, t, s]
    rise[v, t, s] = change[v, t, s] - change[v, t, s - 1]        with no change beyond either end

    minimise    the sum of max(rise, 0)                          the number of events
                + TIE * the sum of share[s] * |change|           which prefers short events among equals
    subject to  x[v] <= M x[p]                                   what is lost never returns; M is the highest state
                the sum over t of x[v, t, s] = total[v, s]       for a leaf whose total alone is known
                lowest <= x <= highest                           which fixes the root and the leaves

Each max(a, 0) becomes a further unknown y >= 0 with a - y <= 0, and |a| is 2 max(a, 0) - a.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Flags, Integers
from cnblocks._model.phylogeny.profiles import Chromosome
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_TIE = 0.005  # in events, for changing a whole chromosome; so small that it decides only ties
_MOST_SUBPROBLEMS = 200  # of the solver's branching. A limit on time would let the result vary.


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


class _Limits(NamedTuple):
    lowest: Annotated[Integers, "nodes tracks segments"]
    highest: Annotated[Integers, "nodes tracks segments"]
    totals: Annotated[Integers, "nodes segments"]  # where a leaf's total alone is known, and else GAP


def reconstruct(lineage: Lineage, chromosome: Chromosome, settled: tuple[Array, Array] | None = None) -> Array:
    """The state of every node: (nodes, tracks, segments). `settled` has some segments, and the states to keep there."""
    from scipy import __version__
    from scipy.optimize import milp

    limits = _limits(lineage.tree, chromosome)
    if settled is not None:
        segments, states = settled
        limits.lowest[..., segments] = limits.highest[..., segments] = states
    if (limits.lowest == limits.highest).all():
        return limits.lowest
    # Older releases of the solver can hang with their presolve.
    options = {"node_limit": _MOST_SUBPROBLEMS, "presolve": np.lib.NumpyVersion(__version__) >= "1.17.0"}
    solution = milp(**_program(lineage, limits, np.diff(chromosome.edges)), options=options)
    if solution.x is None:
        raise RuntimeError(f"No ancestors were found ({solution.message}). Build the tree of fewer groups.")
    return np.rint(solution.x[: limits.lowest.size]).astype(np.int64).reshape(limits.lowest.shape)


def _program(lineage: Lineage, limits: _Limits, width: Array) -> dict[str, Any]:
    """The module's program as arguments of `milp`. The unknowns are the flattened x, and then the y."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    lowest, highest, totals = limits
    n_nodes, n_tracks, n_segments = lowest.shape
    n_branch_tracks, per_node = (n_nodes - 1) * n_tracks, n_tracks * n_segments
    of_node = sparse.eye_array(n_nodes, format="csr")

    # Each of these matrices gives its namesake when it is multiplied by x.
    child = sparse.kron(of_node[np.arange(1, n_nodes)], sparse.eye_array(per_node), "csr")
    parent = sparse.kron(of_node[lineage.tree.parent[1:]], sparse.eye_array(per_node), "csr")
    change = child - sparse.diags_array(np.repeat(lineage.factor, per_node).astype(float)) @ parent
    step = sparse.eye_array(n_segments + 1, n_segments) - sparse.eye_array(n_segments + 1, n_segments, k=-1)
    rise = sparse.kron(sparse.eye_array(n_branch_tracks), step) @ change
    total = sparse.kron(of_node, sparse.kron(np.ones((1, n_tracks)), sparse.eye_array(n_segments)), "csr")

    # There is a y for each rise and for each change.
    price_of_size = _TIE * np.tile(width / width.sum(), n_branch_tracks)
    cost_of_x = -price_of_size @ change
    cost_of_y = np.append(np.ones(rise.shape[0]), 2 * price_of_size)
    n_y = len(cost_of_y)

    may_return = np.flatnonzero((lowest[lineage.tree.parent[1:]] == 0) & (highest[1:] > 0))
    has_total = np.flatnonzero(totals != GAP)
    constraints = [
        [sparse.vstack([rise, change]), -sparse.eye_array(n_y)],  # at most 0
        [(child - highest.max() * parent)[may_return], None],  # at most 0
        [total[has_total], None],  # the known totals
    ]
    known_totals, zeros = totals.ravel()[has_total], np.zeros(n_y + len(may_return))
    lower, upper = np.append(zeros - np.inf, known_totals), np.append(zeros, known_totals)
    return {
        "c": np.append(cost_of_x, cost_of_y),
        "constraints": LinearConstraint(sparse.block_array(constraints, format="csc"), lower, upper),
        "integrality": np.arange(lowest.size + n_y) < lowest.size,
        "bounds": Bounds(np.append(lowest, np.zeros(n_y)), np.append(highest, np.full(n_y, np.inf))),
    }


def _limits(tree: Tree, chromosome: Chromosome) -> _Limits:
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
    return _Limits(lowest, highest, totals)


def stretches_of(change: Array) -> Iterator[tuple[int, int, int]]:
    """The fewest events that add up to a change along a chromosome: first place, one past the last, and sign."""
    for sign in (1, -1):
        for level in range(1, int((sign * change).max()) + 1):
            ends = np.flatnonzero(np.diff(sign * change >= level, prepend=False, append=False))
            yield from ((first, stop, sign) for first, stop in ends.reshape(-1, 2).tolist())
