"""Whether cells have an event in common by chance, or because they inherited it or the caller errs there."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.instability.events import SHORTEST_SEGMENT, Events, Kind, Reference

# Chromosomes differ severalfold in how often they missegregate. Their rates have a gamma distribution of this shape,
# which lets an event be five times as common as the mean. For a subclone, which has other evidence, it is three.
_SHAPE_FOR_EVENTS, _SHAPE_FOR_SUBCLONES = 2, 8
_FALSE_ALARMS = 0.01  # the chance that a group whose events are all private loses some of one kind
_SAME_END = SHORTEST_SEGMENT / 3  # bases, within which two cells' segments begin or end at one breakpoint
_REACH = 5  # steps of the grid on which those ends are compared
_GRID = int(_SAME_END / _REACH)
_FEWEST_CELLS = 3  # two cells with one event bias a rate too little to be worth a false alarm


def are_shared(events: Events, group: Array, reference: Reference) -> Array:
    """Whether each event is far commoner in its cell's `group` than the other events of its kind there."""
    if len(group) == 0:
        return np.zeros(0, dtype=bool)
    n_alike, of_kind = _count_alike(events, group, reference), len(Kind) * group + events.kind
    n_others, n_possible = np.bincount(of_kind)[of_kind] - n_alike, _n_possible(reference)[events.kind]
    chance = _chance_of_so_many(n_alike, (n_others + 1) / n_possible, _SHAPE_FOR_EVENTS)
    return (n_alike >= _FEWEST_CELLS) & (chance * n_possible < _FALSE_ALARMS)


def could_be_chance(marks: Events, events: Events, n_cells: int, n_in_clone: int, reference: Reference) -> bool:
    """Whether a clone would have so many cells with all the `marks` of a subclone, if each got them on its own.

    In an unstable clone many cells missegregate the same chromosome, and those look like a subclone.
    The `events` of the subclone's cells give the rates. The breakpoint of a segment does not recur by chance.
    """
    from scipy.special import factorial

    if len(marks.cell) == 0 or (marks.kind == Kind.SEGMENT).any():
        return False
    chromosome = reference.expected.chromosome
    lacks_a_mark = np.isin(chromosome[events.start], chromosome[marks.start])
    n_with_all = n_cells - len(np.unique(events.cell[lacks_a_mark]))

    n_possible = _n_possible(reference)[marks.kind]
    rates = (np.bincount(events.kind[~lacks_a_mark], minlength=len(Kind))[marks.kind] + 1) / n_cells / n_possible
    chance = _chance_of_so_many(max(n_with_all, 1), n_in_clone * rates.prod(), _SHAPE_FOR_SUBCLONES)
    n_combinations = n_possible.prod(dtype=float) / factorial(len(rates))
    return bool(chance * n_combinations >= _FALSE_ALARMS)


def _n_possible(reference: Reference) -> Array:
    """The number of different gains and losses of each kind."""
    chromosome, length = reference.expected.chromosome, reference.expected.length
    return 2 * np.array([len(np.unique(chromosome)), reference.arm.max() + 1, max(length.sum() / _SAME_END, 1)])


def _chance_of_so_many(count: Array | int, mean: Array | float, shape: float) -> Array:
    """The chance of at least this count under a negative binomial distribution."""
    from scipy.special import betainc

    return betainc(count, shape, mean / (mean + shape))


def _count_alike(events: Events, group: Array, reference: Reference) -> Array:
    """For each event, the number of events in its group that have its kind, direction and place, with itself."""
    is_segment, bases_before = events.kind == Kind.SEGMENT, np.append(0, np.cumsum(reference.expected.length))
    unit = np.where(
        events.kind == Kind.ARM, whole_arm_of(events, reference), reference.expected.chromosome[events.start]
    )
    same = group, events.kind, events.sign + 1, events.change == 0, unit
    first, last = (is_segment * bases_before[end] // _GRID + _REACH for end in (events.start, events.stop))

    # With one number for each point of the grid, the points nearby lie at fixed offsets.
    side = last.max() + _REACH + 1
    point = (np.ravel_multi_index(same, [int(each.max()) + 1 for each in same]) * side + first) * side + last
    distinct, which, n_times = np.unique(point, return_inverse=True, return_counts=True)
    n_before = np.append(0, np.cumsum(n_times))
    n_near = np.zeros(len(distinct), dtype=np.int64)
    for step in range(-_REACH, _REACH + 1):
        left, right = np.searchsorted(distinct, distinct + step * side + np.array([[-_REACH], [_REACH + 1]]))
        n_near += n_before[right] - n_before[left]
    return n_near[which]


def whole_arm_of(events: Events, reference: Reference) -> Array:
    """For each event, the arm of which it covers the larger share. It may reach beyond the centromere."""
    first, last = reference.arm[events.start], reference.arm[events.stop - 1]
    edges = np.searchsorted(reference.arm, np.arange(reference.arm.max() + 2))
    of_first = (edges[first + 1] - events.start) / np.diff(edges)[first]
    of_last = (events.stop - edges[last]) / np.diff(edges)[last]
    return np.where(of_first >= of_last, first, last)
