"""The integer program whose solution is the ancestors of one chromosome.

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
Neighbouring segments of a node share one unknown where the node may have no breakpoint between them.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from cnblocks._model.arrays import Array, Flags, Floats, Integers
from cnblocks._model.runs.encoding import GAP

TIE = 0.005  # in events, for changing a whole chromosome; so small that it decides only ties
_MOST_SUBPROBLEMS = 200  # of the solver's branching. A limit on time would let the result vary.

_Term: TypeAlias = tuple[Array, Array, Any]  # the constraints that it is part of, its unknowns, and their coefficients


class Limits(NamedTuple):
    """What is known of the nodes' copies."""

    lowest: Annotated[Integers, "nodes tracks segments"]
    highest: Annotated[Integers, "nodes tracks segments"]
    totals: Annotated[Integers, "nodes segments"]  # where a leaf's total alone is known, and else GAP


class Program(NamedTuple):
    """A linear program in the x, and then the y."""

    cost: Floats
    constraints: Any  # SciPy's LinearConstraint
    lowest: Annotated[Integers, "x"]
    highest: Annotated[Integers, "x"]
    unknown: Annotated[Integers, "nodes tracks segments"]  # the number of each entry's x

    def solve(self, *, whole: bool) -> tuple[Array, float]:
        """The best x that the solver finds, and a cost that none can fall below."""
        from scipy import __version__
        from scipy.optimize import Bounds, milp

        n_x = len(self.lowest)
        n_y = len(self.cost) - n_x
        solution = milp(
            c=self.cost,
            constraints=self.constraints,
            integrality=np.arange(n_x + n_y) < n_x if whole else None,
            bounds=Bounds(np.append(self.lowest, np.zeros(n_y)), np.append(self.highest, np.full(n_y, np.inf))),
            # Older releases of the solver can hang with their presolve.
            options={"node_limit": _MOST_SUBPROBLEMS, "presolve": np.lib.NumpyVersion(__version__) >= "1.17.0"},
        )
        if solution.x is None:
            raise RuntimeError(f"No ancestors were found ({solution.message}). Build the tree of fewer groups.")
        return solution.x[:n_x], solution.mip_dual_bound if whole else solution.fun


def program_of(parent: Array, factor: Array, limits: Limits, width: Array, begins: Flags, is_counted: Flags) -> Program:
    """The module's program. `parent` and `factor` are those of all nodes but the root.

    `begins` marks the entries (nodes, tracks, segments) at which a node may have a breakpoint, and each first one.
    Only the changes that touch an entry that `is_counted` add to the cost.
    """
    from scipy import sparse
    from scipy.optimize import LinearConstraint

    x, firsts = _numbered(begins), np.flatnonzero(begins)
    lowest = np.maximum.reduceat(limits.lowest.ravel(), firsts)
    highest = np.minimum.reduceat(limits.highest.ravel(), firsts)
    n_x, child, above = len(firsts), x[1:], x[parent]
    factor = np.broadcast_to(factor[:, None, None], child.shape)

    # A branch has one change for each piece in which neither of its ends has a breakpoint.
    begins_piece, is_open = begins[1:] | begins[parent], is_counted[1:] | is_counted[parent]
    has_change = begins_piece & is_open
    # It has a rise where a piece begins, and after the last one.
    before, after = [(0, 0), (0, 0), (1, 0)], [(0, 0), (0, 0), (0, 1)]
    has_rise = np.pad(begins_piece, after, constant_values=True) & (np.pad(is_open, before) | np.pad(is_open, after))

    # There is a y for each rise and for each change. The constraint that defines a y has that y's number.
    n_rises = int(has_rise.sum())
    rise, change = _numbered(has_rise), n_rises + _numbered(has_change)
    y = np.arange(n_rises + has_change.sum())
    terms: list[_Term] = [(y, n_x + y, -1)]
    for rows, is_used, sign in (
        (rise[..., :-1], has_rise[..., :-1], 1),
        (rise[..., 1:], has_rise[..., 1:], -1),
        (change, has_change, 1),
    ):
        terms += [(rows[is_used], child[is_used], sign), (rows[is_used], above[is_used], -sign * factor[is_used])]

    may_return = has_change & (lowest[above] == 0) & (highest[child] > 0)
    never_returns = len(y) + np.arange(may_return.sum())
    terms += [(never_returns, child[may_return], 1), (never_returns, above[may_return], -highest.max())]
    n_at_most_zero = len(y) + len(never_returns)

    has_total = (limits.totals != GAP) & is_counted.any(axis=1)
    sums = n_at_most_zero + np.arange(has_total.sum())
    terms += [(sums, of_track[has_total], 1) for of_track in x.swapaxes(0, 1)]

    rows, unknowns, coefficients = np.hstack([np.reshape(np.broadcast_arrays(*term), (3, -1)) for term in terms])
    places = rows.astype(np.int32), unknowns.astype(np.int32)
    matrix = sparse.csc_array((coefficients.astype(float), places), (n_at_most_zero + len(sums), n_x + len(y)))
    lower = np.append(np.full(n_at_most_zero, -np.inf), limits.totals[has_total])
    upper = np.append(np.zeros(n_at_most_zero), limits.totals[has_total])

    price_of_segment = np.broadcast_to(TIE * width / width.sum(), child.shape)
    price = np.add.reduceat(price_of_segment.ravel(), np.flatnonzero(begins_piece))[is_open[begins_piece]]
    cost_of_x = np.bincount(above[has_change], price * factor[has_change], n_x)
    cost_of_x -= np.bincount(child[has_change], price, n_x)
    cost = np.concatenate([cost_of_x, np.ones(n_rises), 2 * price])
    return Program(cost, LinearConstraint(matrix, lower, upper), lowest, highest, x)


def _numbered(is_marked: Flags) -> Integers:
    """The number of each entry's last mark, counting through the flattened array."""
    return np.cumsum(is_marked).reshape(is_marked.shape) - 1
