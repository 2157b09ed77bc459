"""Events that so many cells of one group have that they were inherited, or are an artefact of the caller."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.instability.events import SHORTEST_SEGMENT, Events, Kind, Reference

# Chromosomes differ severalfold in how often they missegregate. Their rates have a gamma distribution of this shape.
_SHAPE_OF_RATES = 2
_FALSE_ALARMS = 0.01  # the chance that a group whose events are all private loses some of one kind
_SAME_END = SHORTEST_SEGMENT / 3  # bases, within which two cells' segments begin or end at one breakpoint
_FEWEST_CELLS = 3  # two cells with one event bias a rate too little to be worth a false alarm


def are_shared(events: Events, group: Array, reference: Reference) -> Array:
    """Whether each event is far commoner in its cell's `group` than the other events of its kind there would make it."""
    from scipy.special import betainc

    if len(group) == 0:
        return np.zeros(0, dtype=bool)
    n_alike = _count_alike(events, group, reference)
    n_of_kind = np.bincount(of_kind := len(Kind) * group + events.kind)[of_kind]
    n_places = {
        Kind.CHROMOSOME: len(np.unique(reference.expected.chromosome)),
        Kind.ARM: reference.arm.max() + 1,
        Kind.SEGMENT: max(reference.expected.length.sum() / _SAME_END, 1),
    }
    n_possible = 2 * np.array([n_places[kind] for kind in Kind])[events.kind]  # as a gain or as a loss
    mean = (n_of_kind - n_alike + 1) / n_possible
    chance = betainc(n_alike, _SHAPE_OF_RATES, mean / (mean + _SHAPE_OF_RATES))  # of so high a negative binomial count
    return (n_alike >= _FEWEST_CELLS) & (chance * n_possible < _FALSE_ALARMS)


def _count_alike(events: Events, group: Array, reference: Reference) -> Array:
    """For each event, the number of events in its group that have its kind, direction and place, with itself."""
    from scipy.spatial import KDTree

    is_segment, bases_before = events.kind == Kind.SEGMENT, np.append(0, np.cumsum(reference.expected.length))
    unit = np.where(
        events.kind == Kind.ARM, whole_arm_of(events, reference), reference.expected.chromosome[events.start]
    )
    # Each axis is scaled so that two events are alike if they are at most 1 apart on all.
    exact = [group, events.kind, events.sign, events.change == 0, unit]
    ends = [is_segment * bases_before[end] / _SAME_END for end in (events.start, events.stop)]
    points = np.column_stack([*(2 * column for column in exact), *ends])
    distinct, which, n_times = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    first, second = KDTree(distinct).query_pairs(1, p=np.inf, output_type="ndarray").T
    n_near = np.bincount(np.append(first, second), n_times[np.append(second, first)], len(distinct))
    return (n_times + n_near)[which.ravel()]


def whole_arm_of(events: Events, reference: Reference) -> Array:
    """For each event, the arm of which it covers the larger share. It may reach beyond the centromere."""
    first, last = reference.arm[events.start], reference.arm[events.stop - 1]
    edges = np.searchsorted(reference.arm, np.arange(reference.arm.max() + 2))
    of_first = (edges[first + 1] - events.start) / np.diff(edges)[first]
    of_last = (events.stop - edges[last]) / np.diff(edges)[last]
    return np.where(of_first >= of_last, first, last)
