"""Groups of sampled cells, and the splits and merges that turn them into clones."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from cnblocks._model.arrays import Array
from cnblocks._model.clones import events
from cnblocks._model.clones.assign import assign, consensus_of, doubled
from cnblocks._model.runs.counts import column_counts, every_cluster_sums
from cnblocks._model.runs.encoding import GAP, Runs
from cnblocks._model.search.moves import smaller_half

_LARGE_SHARE = 0.05  # of the cohort: a group this large needs no test against chance
_LARGE_PART = 0.125  # of a group: likewise
_LONE_EVENT_SHARE, _LONE_EVENT_CELLS = 0.012, 30  # a smaller clone with one event needs either
_BACKGROUND_RANK = 4
_SLACK = 0.75  # an event a little short of the threshold may pass it together with others


class Groups:
    """`runs` is a sample whose widths sum to one."""

    def __init__(self, runs: Runs, labels: Array, min_difference: float, min_size: float):
        self.runs, self.min_size = runs, min_size
        self.states = runs.expand(runs.state)
        self.edges = runs.edges
        self.relabel(labels)
        self.threshold, self.large_threshold = self._thresholds(min_difference)
        self.background = 0.0  # share of unrelated cells that carry one and the same event

    def relabel(self, labels: Array) -> None:
        self.labels = np.unique(labels, return_inverse=True)[1]
        self.sizes = np.bincount(self.labels)
        self.counts = column_counts(self.runs, self.labels, len(self.sizes)).astype(np.float32)
        self.consensus = consensus_of(self.counts)

    def reassign(self) -> None:
        self.relabel(assign(self.runs, self.consensus, self.sizes, doubling=False).clone)

    def split(self) -> None:
        """Set apart the carriers of each shared event that chance does not explain."""
        n_cells = len(self.labels)
        shared = self._shared_events()
        carriers = [cells for cells, _ in shared]
        linked = events.linked(carriers, n_cells)
        lone = [
            len(cells)
            for cells, is_linked in zip(carriers, linked, strict=True)
            if not is_linked
            and (np.bincount(self.labels[cells], minlength=len(self.sizes)) < _LARGE_PART * self.sizes).all()
        ]
        if len(lone) > _BACKGROUND_RANK:
            self.background = max(self.background, lone[_BACKGROUND_RANK] / n_cells)

        labels = self.labels.copy()
        fewest = max(min(_LONE_EVENT_SHARE * n_cells, _LONE_EVENT_CELLS), self.min_size)
        for (cells, length), is_linked in zip(shared, linked, strict=True):
            sizes = np.bincount(labels)
            inside = np.bincount(labels[cells], minlength=len(sizes))
            unusual = events.beyond_chance(inside, sizes * self.background) | (inside >= _LARGE_PART * sizes)
            # Short events coincide more easily, so they need more carriers.
            splits = is_linked | (unusual & (inside >= fewest * max(1, 2 * self.threshold / length)))
            splits &= np.minimum(inside, sizes - inside) >= self.min_size
            leaving = cells[splits[labels[cells]]]
            labels[leaving] = len(sizes) + np.cumsum(splits)[labels[leaving]] - 1
        self.relabel(labels)

    def merge(self, *, distrust_small: bool = False) -> None:
        """Merge the closest pair of groups that no events separate, until there is none.

        With `distrust_small`, one event is not enough for a small group: `split` must find it again.
        """
        counts, sizes = self.counts.copy(), self.sizes.copy()
        shares = state_shares(counts)
        distance = np.full((len(sizes), len(sizes)), np.inf)
        target = np.arange(len(sizes))

        def compare(group: int, others: Array) -> None:
            if len(others) == 0:
                return
            other, length = events.separating_events(shares[group], shares[others], self.edges)
            smaller = np.minimum(sizes[group], sizes[others])
            large = smaller >= _LARGE_SHARE * len(self.labels)
            distinct = (
                np.bincount(other, length**2, len(others)) >= np.where(large, self.large_threshold, self.threshold) ** 2
            )
            distinct &= smaller >= self.min_size
            if distrust_small:
                n_events = np.bincount(other, length >= self.threshold / 2, len(others))
                distinct &= (n_events > 1) | large
            apart = ((shares[group] - shares[others]) ** 2).sum(axis=1) @ self.runs.width
            distance[group, others] = distance[others, group] = np.where(distinct, np.inf, apart)

        for group in range(len(sizes)):
            compare(group, np.arange(group))
        while np.isfinite(distance.min()):
            kept, absorbed = divmod(int(distance.argmin()), len(sizes))
            counts[kept] += counts[absorbed]
            sizes[kept] += sizes[absorbed]
            shares[kept] = state_shares(counts[kept])
            distance[absorbed] = distance[:, absorbed] = np.inf
            target[target == absorbed] = kept
            compare(kept, np.setdiff1d(target, kept))
        self.relabel(target[self.labels])

    def fold_doubled(self) -> None:
        """Hand a minority of cells at twice another group's copy numbers to that group."""
        n_groups, n_states = len(self.sizes), self.runs.n_states
        profiles = np.concatenate([self.consensus, doubled(self.consensus, n_states)])
        matches = every_cluster_sums(self.runs, profiles[:, None] == np.arange(n_states)[:, None])
        labels = self.labels.copy()
        for group in range(n_groups):
            members = self.labels == group
            as_doubled = np.where(np.arange(n_groups) == group, -1, matches[members, n_groups:])
            hosts = as_doubled.argmax(axis=1)
            explained = np.median(matches[members, group] - as_doubled.max(axis=1)) < self.threshold
            if explained and members.sum() < self.sizes[np.unique(hosts)].sum() / 4:
                labels[members] = hosts
        self.relabel(labels)

    def halve_loosest(self) -> bool:
        """Split the group with most departures along their principal axis. Return whether one could be."""
        departures = self._departures()
        spread = np.bincount(self.labels, np.abs(departures) @ self.runs.width)
        if not spread.any():
            return False
        members = np.flatnonzero(self.labels == spread.argmax())
        centred = (departures[members] - departures[members].mean(axis=0)) * np.sqrt(self.runs.width)
        position = centred @ centred[np.abs(centred).sum(axis=1).argmax()]
        for _ in range(10):
            position = centred @ (position / np.abs(position).max() @ centred)
        labels = self.labels.copy()
        labels[members[smaller_half(position)]] = len(self.sizes)
        self.relabel(labels)
        return True

    def _shared_events(self) -> list[tuple[Array, float]]:
        window = 2 * int(self.threshold * self.runs.n_columns / 4) + 1
        total, seen = (
            uniform_filter1d(values, window, axis=1, output=np.float32)
            for values in (self._departures(), self.states != GAP)
        )
        majority = (np.sign(total) * (np.abs(total) > seen / 2 + 1e-4)).astype(np.int8)
        found = events.shared_events(
            events.stretches(majority), self.edges, _SLACK * self.large_threshold, self.min_size
        )
        return [
            (cells, length)
            for cells, length in found
            if length >= _SLACK * self.threshold or len(cells) >= _LARGE_SHARE * len(self.labels) / 2
        ]

    def _departures(self) -> Array:
        return (np.sign(self.states - self.consensus[self.labels]) * (self.states != GAP)).astype(np.int8)

    def _thresholds(self, min_difference: float) -> tuple[float, float]:
        """The difference that separates any two groups, and the smaller one that separates large groups.

        Neither is less than what a typical cell shows in short departures, or than a few misplaced bins.
        """
        found = events.stretches(self._departures())
        lengths = self.edges[found.stop] - self.edges[found.start]
        short = lengths**2 * (lengths < min_difference)
        floor = float(np.median(np.sqrt(np.bincount(found.row, short, len(self.labels)))))
        if len(lengths) > 2 * len(self.labels):
            floor = max(floor, 3 * float(self.runs.width.min()))
        return max(min_difference, floor), max(min_difference / 2, floor)


def state_shares(counts: Array) -> Array:
    return counts / np.maximum(counts.sum(axis=-2, keepdims=True), 1)
