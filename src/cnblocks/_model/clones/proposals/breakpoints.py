"""Groups of cells that share both ends of an event. These find the focal subclones that levels cannot show."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.events import Events, bridged
from cnblocks._model.clones.evidence import N_SHIFTS, box_width, surprise_of_ends
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT


class _Shared(NamedTuple):
    group: int
    length: int
    cells: Array


def groups_by_breakpoints(partition: Partition, fewest: int) -> list[Array]:
    """The carriers of each event that is shared within a group. Those that explain most variation come first."""
    by_group: dict[int, list[_Shared]] = {}
    for track, events in zip(partition.tracks, partition.private_events, strict=True):
        sharp, vague = track.tolerance, CONVENTIONS.second_look * track.tolerance
        long_events = bridged(events.take(events.length > vague), vague)
        looks = [(events, sharp, box_width(sharp)), (long_events, vague, N_SHIFTS * box_width(vague))]
        for its_events, tolerance, shortest in looks:
            index = _EventIndex(its_events, partition.labels, tolerance, track.n_positions)
            for shared in index.shared_events(shortest, fewest):
                by_group.setdefault(shared.group, []).append(shared)

    ranked: list[tuple[float, Array]] = []
    for group, candidates in by_group.items():
        candidates = sorted(candidates, key=lambda shared: -len(shared.cells))[: EFFORT.n_candidates]
        explained = _explained_variation(candidates, partition.groups[group].cells)
        ranked += zip(explained, (np.sort(shared.cells) for shared in candidates), strict=True)
    return [cells for _, cells in sorted(ranked, key=lambda pair: -pair[0])]


def _explained_variation(candidates: list[_Shared], members: Array) -> Array:
    """The variation in all of a group's shared events that a split by each one explains, in cells times positions."""
    carries = np.zeros((len(candidates), len(members)), dtype=np.float32)
    for row, shared in zip(carries, candidates, strict=True):
        row[np.searchsorted(members, shared.cells)] = 1
    n_carriers = carries.sum(axis=1)
    covariance = carries @ carries.T - np.outer(n_carriers, n_carriers) / (len(members) + 1)
    lengths = np.array([shared.length for shared in candidates])
    return (covariance**2 * lengths).sum(axis=1) / covariance.diagonal()


class _EventIndex:
    """Cells' private events, sorted so that those with nearly the same ends are quick to count.

    One number, the *key*, holds an event's group, its sign, its start and its stop. Events whose ends lie
    within the tolerance of a key's then fill a few ranges of keys, one for each start.
    """

    def __init__(self, events: Events, labels: Array, tolerance: int, n_positions: int):
        self.tolerance, self.n_positions = tolerance, n_positions
        margin = (N_SHIFTS + 1) * box_width(tolerance)  # so that a moved end never reaches another start's keys
        self.span = n_positions + 2 * margin
        kind = 2 * labels[events.row] + (events.change > 0)
        keys = (kind * self.span + events.start + margin) * self.span + events.stop + margin
        order = np.argsort(keys, kind="stable")
        self.keys, self.events, self.labels = keys[order], events.take(order), labels

    def shared_events(self, shortest: int, fewest: int) -> Iterator[_Shared]:
        """The events of at least `shortest` positions whose ends recur in `fewest` cells and more than by chance."""
        is_long = self.events.length >= shortest
        centres = self._centres(self.keys[is_long], fewest)
        is_free = is_long.copy()
        for centre, low, high in zip(centres, *self._ranges(self.keys, centres), strict=True):
            first = np.searchsorted(self.keys, centre)
            if not is_free[first]:
                continue
            members = np.concatenate([np.arange(*limits) for limits in zip(low, high, strict=True)])
            members = members[is_free[members]]
            is_free[members] = False
            if len(members) >= fewest:
                event = self.events.take(first)
                yield _Shared(int(self.labels[event.row]), int(event.length), self.events.row[members])

    def _centres(self, long_keys: Array, fewest: int) -> Array:
        """The keys around which more events gather than around keys nearby, the commonest first."""
        centres, n_exact = np.unique(long_keys, return_counts=True)
        centres, n_exact = centres[n_exact > 1], n_exact[n_exact > 1]
        n_alike = self._count(long_keys, centres)
        is_common = n_alike >= fewest
        centres, n_exact, n_alike = centres[is_common], n_exact[is_common], n_alike[is_common]

        box = box_width(self.tolerance)
        moves = np.outer([1, -1, self.span, -self.span], box * np.arange(1, N_SHIFTS + 1))
        n_moved = self._count(self.keys, centres[:, None, None] + moves)
        is_shared = surprise_of_ends(n_alike, n_moved, self.n_positions / box) > 0
        return centres[is_shared][np.lexsort((-n_exact[is_shared], -n_alike[is_shared]))]

    def _ranges(self, keys: Array, centres: Array) -> tuple[Array, Array]:
        """Where the `keys` near each centre begin and end, both as (*centres.shape, starts)."""
        middle = centres[..., None] + np.arange(-self.tolerance, self.tolerance + 1) * self.span
        return np.searchsorted(keys, middle - self.tolerance), np.searchsorted(keys, middle + self.tolerance, "right")

    def _count(self, keys: Array, centres: Array) -> Array:
        low, high = self._ranges(keys, centres)
        return (high - low).sum(axis=-1)
