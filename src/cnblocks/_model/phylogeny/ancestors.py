"""The ancestors of a given tree that need the fewest events, as an integer program for each chromosome.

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

import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Flags, Integers
from cnblocks._model.phylogeny.profiles import Chromosome
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_TIE = 0.005  # in events, for changing a whole chromosome; so small that it decides only ties
_WHOLE = 1e-6  # the solver's rounding error
# These bound the effort. A limit on time would let the result vary.
_MOST_SUBPROBLEMS = 200  # of the solver's branching
_MOST_FRACTIONS = 20  # with more, proving the best whole solution can take seconds, so the fractions are only rounded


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


class _Program(NamedTuple):
    cost: Array
    constraints: Any  # SciPy's LinearConstraint


class Ancestors(NamedTuple):
    """The states of a tree's nodes on one chromosome."""

    states: Annotated[Integers, "nodes tracks segments"]
    least_events: int  # no states need fewer. These need as many, unless the solver ran out of effort.


def reconstruct(lineage: Lineage, chromosome: Chromosome, settled: tuple[Array, Array] | None = None) -> Ancestors:
    """The best states that bounded effort finds. `settled` has some segments, and the states to keep there."""
    limits = _limits(lineage.tree, chromosome)
    if settled is not None:
        segments, states = settled
        limits.lowest[..., segments] = limits.highest[..., segments] = states
    if (limits.lowest == limits.highest).all():
        return Ancestors(limits.lowest, int(lineage.n_events(limits.lowest).sum()))
    program = _program(lineage, limits, np.diff(chromosome.edges))

    # With fractions allowed the program is quick, and its best solution is mostly whole all the same.
    fractional, cost = _solve(program, limits, whole=False)
    below, above = np.floor(fractional + _WHOLE).astype(np.int64), np.ceil(fractional - _WHOLE).astype(np.int64)
    n_fractions = np.count_nonzero(below != above)
    if n_fractions == 0:
        return Ancestors(below, int(lineage.n_events(below).sum()))

    if n_fractions <= _MOST_FRACTIONS:
        states, cost = _solve(program, limits, whole=True)
    else:
        states, _ = _solve(program, limits._replace(lowest=below, highest=above), whole=True)
    states = np.rint(states).astype(np.int64)
    # An event changes at most a whole chromosome, which bounds the share of the cost that only breaks ties.
    least_events = math.ceil(cost / (1 + _TIE) - _WHOLE)
    return Ancestors(states, min(least_events, int(lineage.n_events(states).sum())))


def _solve(program: _Program, limits: _Limits, *, whole: bool) -> tuple[Array, float]:
    """The best states that the solver finds within the limits, and a cost that none can fall below."""
    from scipy import __version__
    from scipy.optimize import Bounds, milp

    n_x = limits.lowest.size
    n_y = len(program.cost) - n_x
    solution = milp(
        c=program.cost,
        constraints=program.constraints,
        integrality=np.arange(n_x + n_y) < n_x if whole else None,
        bounds=Bounds(np.append(limits.lowest, np.zeros(n_y)), np.append(limits.highest, np.full(n_y, np.inf))),
        # Older releases of the solver can hang with their presolve.
        options={"node_limit": _MOST_SUBPROBLEMS, "presolve": np.lib.NumpyVersion(__version__) >= "1.17.0"},
    )
    if solution.x is None:
        raise RuntimeError(f"No ancestors were found ({solution.message}). Build the tree of fewer groups.")
    return solution.x[:n_x].reshape(limits.lowest.shape), solution.mip_dual_bound if whole else solution.fun


def _program(lineage: Lineage, limits: _Limits, width: Array) -> _Program:
    """The module's program, but for its limits. The unknowns are the flattened x, and then the y."""
    from scipy import sparse
    from scipy.optimize import LinearConstraint

    lowest, highest, totals = limits
    x = np.arange(lowest.size).reshape(lowest.shape)  # the number of each unknown
    child, parent = x[1:], x[lineage.tree.parent[1:]]
    factor = np.broadcast_to(lineage.factor[:, None, None], child.shape)

    # There is a y for each rise and for each change. The constraint that defines a y has that y's number.
    rise = np.arange(child[..., 0].size * (len(width) + 1)).reshape(*child.shape[:2], -1)
    change = rise.size + np.arange(child.size).reshape(child.shape)
    y = np.arange(rise.size + change.size)
    # Each term has the constraints that it is part of, its unknowns, and their coefficients.
    terms: list[tuple[Array, Array, Any]] = [(y, x.size + y, -1)]
    for rows, sign in ((rise[..., :-1], 1), (rise[..., 1:], -1), (change, 1)):
        terms += [(rows, child, sign), (rows, parent, -sign * factor)]

    may_return = (lowest[lineage.tree.parent[1:]] == 0) & (highest[1:] > 0)
    never_returns = len(y) + np.arange(may_return.sum())
    terms += [(never_returns, child[may_return], 1), (never_returns, parent[may_return], -highest.max())]
    n_at_most_zero = len(y) + len(never_returns)

    has_total = totals != GAP
    sums = n_at_most_zero + np.arange(has_total.sum())
    terms += [(sums, of_track[has_total], 1) for of_track in x.swapaxes(0, 1)]

    rows, unknowns, coefficients = np.hstack([np.reshape(np.broadcast_arrays(*term), (3, -1)) for term in terms])
    places = rows.astype(np.int32), unknowns.astype(np.int32)
    matrix = sparse.csc_array((coefficients.astype(float), places), (n_at_most_zero + len(sums), x.size + len(y)))
    lower = np.append(np.full(n_at_most_zero, -np.inf), totals[has_total])
    upper = np.append(np.zeros(n_at_most_zero), totals[has_total])

    price_of_size = np.broadcast_to(_TIE * width / width.sum(), child.shape).ravel()
    cost_of_x = np.bincount(parent.ravel(), price_of_size * factor.ravel(), x.size)
    cost_of_x[child.ravel()] -= price_of_size
    cost = np.concatenate([cost_of_x, np.ones(rise.size), 2 * price_of_size])
    return _Program(cost, LinearConstraint(matrix, lower, upper))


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
