"""The ancestors of a given tree that need the fewest events, exactly, as an integer program for each chromosome.

An event adds or removes one copy of a stretch that is present. A change `d` along a chromosome then takes as many
events as `d` rises in all, counting from 0 before the chromosome to 0 after it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Flags
from cnblocks._model.phylogeny.profiles import Chromosome
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_TIE = 0.005  # in events, for changing a whole chromosome
_MOST_SUBPROBLEMS = 200  # of the solver's branching. A limit on time would let the result vary.


class Lineage(NamedTuple):
    """A tree in which a branch with a doubling has a further node, the last state before it."""

    tree: Tree
    doubles: Annotated[Flags, "nodes"]  # whether the node's branch begins with a doubling

    @property
    def factor(self) -> Array:
        return 1 + self.doubles[1:]

    def without(self, node: int) -> Lineage:
        others = np.delete(np.arange(len(self.doubles)), node)
        return Lineage(self.tree.take(others), self.doubles[others])

    def changes(self, states: Array) -> Array:
        """What the events on each node's branch add up to, for all nodes but the root."""
        return states[1:] - self.factor[:, None, None] * states[self.tree.parent[1:]]

    def n_events(self, states: Array) -> Array:
        return np.append(0, np.maximum(np.diff(self.changes(states), prepend=0, append=0), 0).sum(axis=(1, 2)))


def reconstruct(lineage: Lineage, chromosome: Chromosome, settled: tuple[Array, Array] | None = None) -> Array:
    """The state of every node: (nodes, tracks, segments). `settled` has some segments, and their states.

    Ties go to short events.
    """
    from scipy import __version__, sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    tree, (_, n_tracks, n_segments) = lineage.tree, chromosome.leaves.shape
    n_nodes, per_node = len(tree.parent), n_tracks * n_segments
    lowest, highest, totals = _bounds(tree, chromosome)
    if settled is not None:
        lowest[..., settled[0]] = highest[..., settled[0]] = settled[1]
    if (lowest == highest).all():
        return lowest

    of_node = sparse.eye_array(n_nodes, format="csr")
    child, parent = (
        sparse.kron(of_node[nodes], sparse.eye_array(per_node), "csr")
        for nodes in (np.arange(1, n_nodes), tree.parent[1:])
    )
    change = child - sparse.diags_array(np.repeat(lineage.factor, per_node).astype(float)) @ parent
    step = sparse.eye_array(n_segments + 1, n_segments) - sparse.eye_array(n_segments + 1, n_segments, k=-1)
    rise = sparse.kron(sparse.eye_array((n_nodes - 1) * n_tracks), step) @ change
    width = np.diff(chromosome.edges)
    of_size = _TIE * np.tile(width / width.sum(), (n_nodes - 1) * n_tracks)
    # What is priced is the positive part. The size of a change is twice that, less the change itself.
    priced, prices = sparse.vstack([rise, change]), np.append(np.ones(rise.shape[0]), 2 * of_size)
    may_return = np.flatnonzero((lowest[tree.parent[1:]] == 0) & (highest[1:] > 0))
    split = np.flatnonzero(totals != GAP)
    sums = sparse.kron(of_node, sparse.kron(np.ones((1, n_tracks)), sparse.eye_array(n_segments)), "csr")[split]
    returns = (child - highest.max() * parent)[may_return]
    matrix = sparse.block_array([[priced, -sparse.eye_array(len(prices))], [returns, None], [sums, None]], format="csc")
    known, zeros = totals.ravel()[split], np.zeros(len(prices) + len(may_return))
    solution = milp(
        np.append(-of_size @ change, prices),
        constraints=LinearConstraint(matrix, np.append(zeros - np.inf, known), np.append(zeros, known)),
        integrality=np.arange(lowest.size + len(prices)) < lowest.size,
        bounds=Bounds(np.append(lowest, 0 * prices), np.append(highest, np.inf * prices)),
        # Older releases of the solver can hang with their presolve.
        options={"node_limit": _MOST_SUBPROBLEMS, "presolve": np.lib.NumpyVersion(__version__) >= "1.17.0"},
    )
    if solution.x is None:
        raise RuntimeError(f"No ancestors were found ({solution.message}). Build the tree of fewer groups.")
    return np.rint(solution.x[: lowest.size]).astype(np.int64).reshape(lowest.shape)


def _bounds(tree: Tree, chromosome: Chromosome) -> tuple[Array, Array, Array]:
    """The least and most that each state can be, and each node's total where that alone is known."""
    is_leaf, leaves = tree.item >= 0, chromosome.leaves[tree.leaves]
    lowest = (tree.clade_sums(chromosome.leaves > 0) > 0).astype(np.int64)
    highest = np.full(lowest.shape, 2 * max(int(chromosome.totals.max()), 2)) * (chromosome.root[:, None] > 0)
    lowest[is_leaf] = np.maximum(leaves, 0)
    highest[is_leaf] = np.where(leaves == GAP, highest[is_leaf], leaves)
    lowest[0] = highest[0] = chromosome.root[:, None]
    totals = np.full((len(lowest), lowest.shape[2]), GAP)
    totals[is_leaf] = np.where(leaves[:, 0] == GAP, chromosome.totals[tree.leaves], GAP)
    return lowest, highest, totals


def stretches_of(change: Array) -> Iterator[tuple[int, int, int]]:
    """The fewest events that add up to a change along a chromosome: first place, one past the last, and sign."""
    for sign in (1, -1):
        for level in range(1, int((sign * change).max()) + 1):
            ends = np.flatnonzero(np.diff(sign * change >= level, prepend=False, append=False))
            yield from ((first, stop, sign) for first, stop in ends.reshape(-1, 2).tolist())
