"""Hard labels on both axes of a sample, with the count tables that make moves cheap.

Given one axis's labels, the other axis is a mixture of multinomials over a table of counts.
The two axes are alike, so every method takes an `axis`: CELLS, or BINS for the columns. An item is a cell or a
column, and a slot is a cluster that may be empty.
"""

from __future__ import annotations

import copy

import numpy as np

from cnblocks._model.arrays import Array, with_zeros
from cnblocks._model.cnsbm.criteria import Criterion, expected_log
from cnblocks._model.cnsbm.search.sample import Sample
from cnblocks._model.runs.encoding import GAP

CELLS, BINS = 0, 1
_ENTRIES_PER_UPDATE = 2**16  # so that the indices stay in the cache
_FEW_SLOTS = 100  # up to which one product with all clusters is as quick as picking each item's own


def renumbered(labels: Array) -> Array:
    """The labels counted from 0 without gaps, in the same order."""
    return np.unique(labels, return_inverse=True)[1]


def _digamma(x: Array) -> Array:
    """The digamma function to 0.002, which is all that the logits hold, and several times faster than SciPy's."""
    x = x.astype(np.float32)
    return np.log(x + 1.5) + 1 / (24 * (x + 1.5) ** 2) - 1 / x - 1 / (x + 1)


class Partition:
    """`tables[axis][c, s, i]` counts item i's entries in state s within cluster c of the other axis."""

    def __init__(self, sample: Sample, labels: tuple[Array, Array], n_slots: tuple[int, int], criterion: Criterion):
        self.criterion = criterion
        self.n_slots = n_slots
        self.n_states = sample.n_states
        # Gaps are counted in a spare last state that nothing reads.
        states = np.where(sample.states == GAP, sample.n_states, sample.states)
        states = states.astype(np.min_scalar_type(sample.n_states))
        # Each of the following pairs has the cells' view of the sample, and then the columns'.
        self.states = (states, np.ascontiguousarray(states.T))
        self.entry_weight = None if sample.weight is None else (sample.weight, np.ascontiguousarray(sample.weight.T))
        self.multiplicity = (np.ones(len(states), dtype=np.float32), sample.width.astype(np.float32))
        self.labels = [labels[0].astype(np.intp), labels[1].astype(np.intp)]
        self.tables = [
            np.zeros((n_slots[1 - axis], self.n_states + 1, states.shape[axis]), dtype=np.float32) for axis in (0, 1)
        ]
        for axis in (0, 1):
            self._tally(axis, np.arange(states.shape[axis]), None, self.labels[axis])
        self.counts = self.sum_by(CELLS, self.labels[CELLS], n_slots[CELLS])  # (cell slots, bin slots, states)

    def copy(self) -> Partition:
        other = copy.copy(self)
        other.labels = [labels.copy() for labels in self.labels]
        other.tables = [table.copy() for table in self.tables]
        other.counts = self.counts.copy()
        return other

    def with_slots(self, n_slots: tuple[int, int]) -> Partition:
        """A copy with the occupied clusters first, and empty ones up to `n_slots`."""
        cell_clusters, bin_clusters = (np.unique(labels) for labels in self.labels)
        other = copy.copy(self)
        other.n_slots, other.labels = n_slots, [renumbered(labels) for labels in self.labels]
        other.tables = [
            with_zeros(self.tables[CELLS][bin_clusters], [n_slots[BINS]]),
            with_zeros(self.tables[BINS][cell_clusters], [n_slots[CELLS]]),
        ]
        other.counts = with_zeros(self.counts[np.ix_(cell_clusters, bin_clusters)], n_slots)
        return other

    def n_clusters(self, axis: int) -> int:
        """The number of slots that are occupied."""
        return int(np.count_nonzero(self.sizes(axis)))

    def sizes(self, axis: int) -> Array:
        """The number of cells, or of bins, in each slot."""
        return np.bincount(self.labels[axis], self.multiplicity[axis], self.n_slots[axis])

    def blocks(self, axis: int) -> Array:
        """A view of the block counts with `axis` first."""
        return self.counts.swapaxes(0, axis)

    def score(self) -> float:
        return self.criterion.total(self.counts, self.sizes(CELLS), self.sizes(BINS))

    def sum_by(self, axis: int, labels: Array, n_clusters: int) -> Array:
        """The counts (clusters, slots of the other axis, states) that other labels on `axis` would give."""
        return self._sum(axis, slice(None), labels[:, None] == np.arange(n_clusters))

    def logits(self, axis: int, counts: Array, sizes: Array) -> Array:
        """Expected log joint probability of each item with each of the clusters given: (items, clusters)."""
        log_prob, log_share = self._log_weights(axis, counts, sizes)
        return np.add((log_prob @ self._flat_table(axis)).T, log_share, order="C")

    def prefers_second_half(self, axis: int, counts: Array, sizes: Array) -> Array:
        """Mark the items that are likelier in the second half of their cluster than in the first.

        `counts` and `sizes` have all clusters' first halves, and then their second ones.
        """
        labels, n_slots = self.labels[axis], self.n_slots[axis]
        if n_slots <= _FEW_SLOTS:
            logits, items = self.logits(axis, counts, sizes), np.arange(len(labels))
            return logits[items, labels + n_slots] > logits[items, labels]
        log_prob, log_share = self._log_weights(axis, counts, sizes)
        lead = np.einsum("ik,ki->i", (log_prob[n_slots:] - log_prob[:n_slots])[labels], self._flat_table(axis))
        return lead + log_share[labels + n_slots] > log_share[labels]

    def relabel(self, axis: int, labels: Array) -> int:
        """Take new labels, and return how many items moved."""
        moved = np.flatnonzero(labels != self.labels[axis])
        if len(moved) == 0:
            return 0
        old, new = self.labels[axis][moved], labels[moved]
        slots = np.arange(self.n_slots[axis])
        change = (new[:, None] == slots).astype(int) - (old[:, None] == slots)
        self.blocks(axis)[:] += self._sum(axis, moved, change)
        np.maximum(self.counts, 0, out=self.counts)
        self._tally(axis, moved, old, new)
        self.labels[axis] = labels
        return len(moved)

    def reassign(self, axis: int, closed: Array | None = None) -> int:
        """Move every item to its likeliest cluster among those not `closed`, and return how many moved."""
        sizes = self.sizes(axis) if closed is None else np.where(closed, 0, self.sizes(axis))
        return self.relabel(axis, self.logits(axis, self.blocks(axis), sizes).argmax(axis=1))

    def settle(self, first_axis: int, n_sweeps: int) -> None:
        """Reassign both axes in turn, until nothing moves or `n_sweeps` are done."""
        for _ in range(n_sweeps):
            if self.reassign(first_axis) + self.reassign(1 - first_axis) == 0:
                break

    def merge(self, axis: int, kept: int, absorbed: int) -> None:
        """Give the items of one cluster to another, which leaves its slot empty."""
        self.labels[axis][self.labels[axis] == absorbed] = kept
        for array in (self.tables[1 - axis], self.blocks(axis)):
            array[kept] += array[absorbed]
            array[absorbed] = 0

    def _log_weights(self, axis: int, counts: Array, sizes: Array) -> tuple[Array, Array]:
        """Each cluster's expected log probabilities, laid out like a row of the flat table, and its log share."""
        prior = self.criterion.prior
        log_prob = np.zeros((len(counts), *self.tables[axis].shape[:2]), dtype=np.float32)
        log_prob[..., :-1] = prior.expected_log(prior.to_nodes(counts) + prior.block, _digamma)
        log_share = np.where(sizes > 0, expected_log(sizes + (prior.cell, prior.bin)[axis]), -np.inf)
        return log_prob.reshape(len(counts), -1), log_share.astype(np.float32)

    def _flat_table(self, axis: int) -> Array:
        """A view of the table as (slots of the other axis * states, items)."""
        return self.tables[axis].reshape(-1, self.tables[axis].shape[2])

    def _sum(self, axis: int, items: Array | slice, membership: Array) -> Array:
        """The counts (clusters, slots of the other axis, states) of `items` with a `membership` (items, clusters)."""
        table = self.tables[axis][:, :, items]
        weighted = membership.astype(np.float32) * self.multiplicity[axis][items, None]
        sums = table.reshape(table.shape[0] * table.shape[1], -1) @ weighted
        return sums.reshape(*table.shape[:2], -1)[:, :-1].transpose(2, 0, 1).astype(np.float64, order="C")

    def _tally(self, axis: int, items: Array, old: Array | None, new: Array) -> None:
        """Move the entries of `items` between clusters in the other axis's table."""
        table = self.tables[1 - axis]
        n_others = table.shape[2]
        step = max(1, _ENTRIES_PER_UPDATE // n_others)
        for first in range(0, len(items), step):
            part = slice(first, first + step)
            chosen = items[part]
            # Each entry's place in the flattened table is built up in place: by state, by item, and then by cluster.
            index = np.multiply(self.states[axis][chosen], n_others, dtype=np.intp)
            index += np.arange(n_others)
            amount = np.repeat(self.multiplicity[axis][chosen], n_others)
            if self.entry_weight is not None:
                amount *= self.entry_weight[axis][chosen].ravel()
            index += new[part, None] * table[0].size
            np.add.at(table.reshape(-1), index.ravel(), amount)
            if old is not None:
                index += (old[part] - new[part])[:, None] * table[0].size
                np.subtract.at(table.reshape(-1), index.ravel(), amount)


class ColumnPartition(Partition):
    """A partition in which only the columns move, so it needs only counts: (cell clusters, states, columns)."""

    def __init__(self, counts: Array, cell_sizes: Array, width: Array, labels: Array, criterion: Criterion):
        self.criterion, self.n_states = criterion, counts.shape[1]
        self.n_slots = (len(counts), int(labels.max()) + 1)
        self.multiplicity = (cell_sizes.astype(np.float32), width.astype(np.float32))
        self.labels = [np.arange(len(counts)), labels.astype(np.intp)]
        self.tables = [
            np.zeros((self.n_slots[1], 0, 0), dtype=np.float32),
            np.pad(counts.astype(np.float32), [(0, 0), (0, 1), (0, 0)]),
        ]
        self.counts = np.ascontiguousarray(self.sum_by(1, self.labels[1], self.n_slots[1]).swapaxes(0, 1))

    def _tally(self, axis: int, items: Array, old: Array | None, new: Array) -> None:
        """There is no table of the cells to keep up."""
