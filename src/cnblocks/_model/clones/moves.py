"""The two moves of the search. Both change labels only, and both go by `evidence`."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.comparison import Group
from cnblocks._model.clones.estimation import profiles_of
from cnblocks._model.clones.neighbours import distances
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT


def merged_labels(partition: Partition, fewest: int) -> Array:
    """The labels once each group without evidence has gone to its neighbour.

    The cells of a group that is too small, or a mere multiple of its neighbour, get -1 and are placed anew.
    """
    target = np.where(partition.sizes >= fewest, np.arange(len(partition.sizes)), -1)
    bar = CONVENTIONS.least_evidence
    evidence = {link: comparison.evidence(enough=bar) for link, comparison in partition.comparisons.items()}
    grown: set[int] = set()
    for link in sorted(evidence, key=evidence.__getitem__):
        # A comparison is outdated once a side is gone or the group has grown. It is made again in the next round.
        is_current = all(target[side] == side for side in (link.group, link.neighbour)) and link.group not in grown
        if evidence[link] < bar and is_current:
            target[link.group] = link.neighbour if link.scale == 1 else -1
            grown.add(link.neighbour)
    return np.append(target, -1)[partition.labels]


class Splitter:
    """Labels that gain a group for each proposal with evidence against the group most like it."""

    def __init__(self, partition: Partition, labels: Array, fewest: int, judged: set[bytes]):
        """Start from these `labels` of the partition's groups. Sets of cells are added to `judged`, and judged once."""
        self.partition, self.fewest, self.judged = partition, fewest, judged
        self.labels = labels.copy()
        self.groups = {
            label: Group(partition.tracks, np.flatnonzero(labels == label), partition.profiles[:, label])
            for label in np.unique(labels[labels >= 0]).tolist()
        }

    def propose(self, cells: Array) -> None:
        """Make a group of those of the ascending `cells` that share their commonest label, or move them to one."""
        source = int(np.bincount(self.labels[cells] + 1).argmax()) - 1
        cells = cells[self.labels[cells] == source]
        is_new = cells.tobytes() not in self.judged
        if not (is_new and self._has_room(len(cells), source)):
            return
        self.judged.add(cells.tobytes())

        group = self._group_of(cells)
        groups = dict(self.groups)
        if source >= 0:
            groups[source] = self._without(groups[source], cells)
        nearest, scale = self._nearest(group, groups)
        if self.partition.compare(group, groups[nearest], scale).is_significant():
            target = max(groups) + 1
        elif self._belongs_elsewhere(group, groups.get(source), groups[nearest], scale):
            target = nearest
            group = Group(group.tracks, np.union1d(cells, groups[nearest].cells), groups[nearest].profile)
        else:
            return
        self.labels[cells] = target
        self.groups = groups | {target: group}

    def _has_room(self, n_cells: int, source: int) -> bool:
        """Whether so many cells can form a group. As in a merge, it is the smaller side that needs evidence."""
        is_smaller_side = source < 0 or 2 * n_cells <= len(self.groups[source].cells)
        return n_cells >= self.fewest and is_smaller_side and 0 < len(self.groups) < EFFORT.n_subclones

    def _nearest(self, group: Group, others: dict[int, Group]) -> tuple[int, float]:
        """The label of the group that is most like this one, and the scale at which it is."""
        profiles = np.stack([other.profile for other in others.values()], axis=1)
        sizes = np.array([len(other.cells) for other in others.values()])
        distance, scale = distances(group.profile, len(group.cells), profiles, sizes, group.tracks[0].top)
        nearest = distance.argmin()
        return list(others)[nearest], scale[nearest]

    def _belongs_elsewhere(self, group: Group, source: Group | None, nearest: Group, scale: float) -> bool:
        """Whether cells that are like their `nearest` group differ from the one that they are in.

        Placement decides on a few cells. But if most carriers of an event were left behind, it passes for noise.
        """
        are_most_carriers = len(group.cells) > len(nearest.cells)
        if source is None or source is nearest or scale != 1 or not are_most_carriers:
            return False
        return self.partition.compare(group, source, 1).is_significant()

    def _without(self, group: Group, cells: Array) -> Group:
        """The rest of a group. Its profile is estimated anew only if enough cells leave to change it."""
        rest = np.setdiff1d(group.cells, cells, assume_unique=True)
        if len(cells) > EFFORT.notable_loss * len(rest):
            return self._group_of(rest)
        return Group(group.tracks, rest, group.profile)

    def _group_of(self, cells: Array) -> Group:
        labels = np.full(len(self.labels), -1)
        labels[cells] = 0
        profile = profiles_of(self.partition.tracks, labels, 1, fallback=self.partition.profiles[:, :1])
        return Group(self.partition.tracks, cells, profile[:, 0])
