"""The groups of one round of the search. What each cell shows in all of them tells which events recur."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.comparison import Comparison, Group
from cnblocks._model.clones.estimation import flip_rate
from cnblocks._model.clones.events import Events, private_events, separating_events
from cnblocks._model.clones.evidence import end_tolerance
from cnblocks._model.clones.neighbours import Link, spanning_links
from cnblocks._model.clones.tracks import BALANCED, Track


class Partition:
    """Groups of typical cells, with their `profiles` (tracks, groups, positions). Other cells have the label -1."""

    def __init__(self, tracks: Sequence[Track], profiles: Array, labels: Array):
        self.tracks, self.profiles, self.labels = tracks, profiles, labels
        self.groups = [Group(tracks, np.flatnonzero(labels == i), profiles[:, i]) for i in range(profiles.shape[1])]
        self.sizes = np.array([len(group.cells) for group in self.groups])

    @cached_property
    def private_events(self) -> list[Events]:
        """For each track, the events in which the cells differ from their groups."""
        return [private_events(track, self.profiles[i], self.labels) for i, track in enumerate(self.tracks)]

    @cached_property
    def comparisons(self) -> dict[Link, Comparison]:
        """Each pair of neighbouring groups, the smaller against the larger."""
        links = spanning_links(self.profiles, self.sizes, self.tracks[0].top)
        return {link: self.compare_linked(link) for link in links}

    def compare_linked(self, link: Link) -> Comparison:
        """The comparison of two of the groups."""
        return self.compare(self.groups[link.group], self.groups[link.neighbour], link.scale)

    def compare(self, group: Group, neighbour: Group, scale: float) -> Comparison:
        """The comparison of any two sets of cells."""
        events = separating_events(self.tracks, group.profile, neighbour.profile, scale)
        return Comparison(group, neighbour, scale, events, partial(self._rate_elsewhere, events, group, neighbour))

    def _rate_elsewhere(self, events: Events, group: Group, neighbour: Group) -> Array:
        """The share of the cohort that gained each event apart from these two groups, or lost it."""
        is_elsewhere = self.labels >= 0
        is_elsewhere[group.cells] = False
        is_elsewhere[neighbour.cells] = False
        n_carriers = self._n_private_carriers(events, is_elsewhere) + self._n_carriers_in_other_groups(
            events, is_elsewhere
        )
        rate = n_carriers / max(self.sizes.sum(), 1)
        if len(self.tracks) == 1:
            return rate
        # Wherever the alleles are imbalanced, a caller may swap them in any cell.
        middle = (events.start + events.stop) // 2
        may_be_flip = (events.row == 1) & (neighbour.profile[1, middle] != BALANCED)
        return np.where(may_be_flip, np.maximum(rate, self._flip_rate), rate)

    def _n_private_carriers(self, events: Events, is_counted: Array) -> Array:
        """The number of counted cells that have each event on their own."""
        tolerances = end_tolerance(events.length, self.tracks[0].n_positions)
        counts = np.zeros(len(tolerances))
        for i, (track, start, stop, _, tolerance) in enumerate(zip(*events, tolerances, strict=True)):
            private = self._private_by_start[track]
            near = slice(*np.searchsorted(private.start, [start - tolerance, start + tolerance + 1]))
            has_same_ends = np.abs(private.stop[near] - stop) <= tolerance
            counts[i] = np.count_nonzero(has_same_ends & is_counted[private.row[near]])
        return counts

    def _n_carriers_in_other_groups(self, events: Events, is_counted: Array) -> Array:
        """The number of counted cells in the groups that were split off by each event.

        A group counts with the event's share of all that separates it, since distant groups differ nearly everywhere.
        """
        if not self.comparisons:
            return np.zeros(len(events.row))
        others, owner, share = self._events_of_groups
        tolerance = end_tolerance(events.length, self.tracks[0].n_positions)[:, None]
        is_same = events.row[:, None] == others.row
        is_same &= np.abs(events.start[:, None] - others.start) <= tolerance
        is_same &= np.abs(events.stop[:, None] - others.stop) <= tolerance
        n_counted = np.bincount(self.labels[is_counted], minlength=len(self.groups))
        return is_same @ (n_counted[owner] * share)

    @cached_property
    def _events_of_groups(self) -> tuple[Events, Array, Array]:
        """The events that separate groups from their neighbours, each one's group, and its share of their length."""
        events, owners, shares = [], [], []
        for link, comparison in self.comparisons.items():
            length = comparison.events.length
            events.append(comparison.events)
            owners.append(np.full(len(length), link.group))
            shares.append(length / max(length.sum(), 1))
        return Events.concatenate(events), np.concatenate(owners), np.concatenate(shares)

    @cached_property
    def _private_by_start(self) -> list[Events]:
        lasting = [events.take(events.length > self.tracks[0].tolerance) for events in self.private_events]
        return [events.take(np.argsort(events.start.astype(np.int16), kind="stable")) for events in lasting]

    @cached_property
    def _flip_rate(self) -> float:
        return flip_rate(self.tracks[1], self.profiles[1], self.labels)
