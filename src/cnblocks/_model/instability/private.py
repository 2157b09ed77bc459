"""The events that are private to cells, given the consensus of their groups and of the groups' clones."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.scales import scaled
from cnblocks._model.instability.events import SHORTEST_SEGMENT, Events, Reference, find_events
from cnblocks._model.instability.shared import are_shared, could_be_chance
from cnblocks._model.runs.encoding import GAP, from_starts, run_starts
from cnblocks._model.runs.shards import Shards


class Groups(NamedTuple):
    """The groups that cells are compared with."""

    reference: Reference  # with a row for each group
    of_cell: Annotated[Integers, "cells"]
    scale: Annotated[Floats, "cells"]  # the multiple of its group at which each cell was called


def private_events(shards: Shards, groups: Groups, clones: Groups | None, min_length: float) -> tuple[Events, Array]:
    """The cells' events by cell and place, and whether each is too common in its group to be private.

    The groups may be subclones of some `clones`. The cells of one that could be chance are compared with their clone.
    """
    events = _events_against(shards, groups, min_length)
    group = groups.of_cell
    if clones is not None and (is_moved := _are_chance(events, groups, clones)[group]).any():
        moved = np.flatnonzero(is_moved)
        of_moved = clones._replace(of_cell=clones.of_cell[moved], scale=clones.scale[moved])
        again = _events_against(shards.where(is_moved), of_moved, min_length)
        events = Events.concatenate([events.take(~is_moved[events.cell]), again._replace(cell=moved[again.cell])])
        # Such a clone is then one group, since its subclones were chosen for the events that their cells share.
        is_pooled = np.isin(clones.of_cell, of_moved.of_cell)
        group = np.where(is_pooled, group.max() + 1 + clones.of_cell, group)
    events = events.take(np.lexsort((events.start, events.cell)))
    return events, are_shared(events, group[events.cell], groups.reference)


def at_each_scale(table: Array, group: Array, scale: Array, top: int) -> tuple[Array, Array]:
    """The table (groups, bins) with a row for each scale at which a group has cells, and each of these cells' row."""
    scales, scale_code = np.unique(scale, return_inverse=True)
    kinds, row = np.unique(group.astype(np.intp) * len(scales) + scale_code, return_inverse=True)
    group_of_row, scale_of_row = np.divmod(kinds, len(scales))
    return scaled(table[group_of_row], scales[scale_of_row, None], top), row


def _events_against(shards: Shards, groups: Groups, min_length: float) -> Events:
    """The events of the cells against their groups, each at its own scale."""
    reference, group, scale = groups
    totals, row = at_each_scale(reference.expected.totals, group, scale, reference.top)
    allele_b = None if reference.allele_b is None else at_each_scale(reference.allele_b, group, scale, reference.top)[0]
    by_row = reference._replace(expected=reference.expected._replace(totals=totals), allele_b=allele_b)
    return Events.concatenate(shards.each(find_events, np.arange(len(row)), row, shared=[by_row, min_length]))


def _are_chance(events: Events, subclones: Groups, clones: Groups) -> Array:
    """Whether each subclone may consist of cells that have the same events by chance."""
    n_subclones = len(subclones.reference.expected.totals)
    parent = np.zeros(n_subclones, dtype=np.intp)
    parent[subclones.of_cell] = clones.of_cell
    marks = _differences(subclones.reference, clones.reference, parent)
    sizes, size_of_clone = np.bincount(subclones.of_cell, minlength=n_subclones), np.bincount(clones.of_cell)

    changes = events.take((events.change != 0) & np.isin(subclones.of_cell, marks.cell)[events.cell])
    are_chance = np.zeros(n_subclones, dtype=bool)
    for subclone in np.flatnonzero(sizes):
        own_marks, own = marks.take(marks.cell == subclone), changes.take(subclones.of_cell[changes.cell] == subclone)
        n_in_clone = size_of_clone[parent[subclone]]
        are_chance[subclone] = could_be_chance(own_marks, own, sizes[subclone], n_in_clone, clones.reference)
    return are_chance


def _differences(subclones: Reference, clones: Reference, parent: Array) -> Events:
    """The events in which each subclone's total copy numbers differ from those of its clone."""
    states = np.nan_to_num(subclones.expected.totals, nan=GAP)
    flat = np.flatnonzero(run_starts(states))
    runs = from_starts(states.shape, flat, states.ravel()[flat], clones.top + 1)
    expected = clones.expected._replace(call_of_category=np.append(np.arange(clones.top + 1), np.nan))
    of_totals = Reference(expected, clones.arm, clones.top)
    return find_events(runs, np.arange(len(parent)), parent, of_totals, SHORTEST_SEGMENT)
