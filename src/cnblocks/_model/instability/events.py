"""A cell's long gains and losses. Noise is many short segments, and a missegregation is one long one."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from functools import reduce
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.instability.deviations import Expected, Stretches, change_of, stretches_of
from cnblocks._model.runs.encoding import Runs, run_starts
from cnblocks._model.runs.pieces import Pieces, changes_along, pieces_of

# These two are those of McPherson et al. 2025.
SHORTEST_SEGMENT = 15_000_000  # bases
NEARLY_WHOLE = 0.9  # of a chromosome or an arm
_LEAST_SEEN = 0.5  # of an arm; with calls in less, the rest counts as unchanged up to this share
_SHORTEST_WHOLE = 0.0025  # of the genome, about 7.5 Mb; one noisy segment can cover all the bins of a shorter arm
_MOSTLY = 2 / 3  # of an event's length, in which an allele must change to be named
_SIGNS = np.array([0, -1, 1], dtype=np.int8)  # no change comes first, and so wins a tie


class Kind(IntEnum):
    CHROMOSOME = 0
    ARM = 1
    SEGMENT = 2


KIND_NAMES = tuple(kind.name.lower() for kind in Kind)
ALLELE_NAMES = ("a", "b", "both")


class Reference(NamedTuple):
    """What cells are compared with. Where no arms are known, each chromosome is one *arm*."""

    expected: Expected
    arm: Annotated[Integers, "bins"]  # numbered along the genome, from 0
    top: int  # the cap on the copy numbers
    allele_b: Annotated[Floats, "rows bins"] | None = None
    b_of_category: Floats | None = None  # as `call_of_category`


class Events(NamedTuple):
    """Each field has an entry for every event."""

    cell: Array
    start: Array  # bins
    stop: Array
    kind: Array
    sign: Array  # of the total, or in a copy-neutral event of allele B
    change: Array  # the commonest, of the total
    state: Array  # the commonest call
    allele: Array  # a place in `ALLELE_NAMES`, or -1

    def take(self, kept: Array) -> Events:
        return Events(*(field[kept] for field in self))

    @classmethod
    def concatenate(cls, parts: Sequence[Events]) -> Events:
        """The parts end to end, as int32. A million cells have several million events."""
        nothing = cls(*np.zeros((len(cls._fields), 0), dtype=np.int32))
        return cls(*(np.concatenate(fields, dtype=np.int32) for fields in zip(nothing, *parts, strict=True)))


class _Calls(NamedTuple):
    """Some pieces' calls, and how they differ from what is expected. NaN stands for what cannot be known."""

    total: Array
    change: Array
    change_of_b: Array


def find_events(runs: Runs, cells: Array, row: Array, reference: Reference, min_length: float) -> Events:
    """The events of each cell against its `row` of the reference, under its number in `cells`."""
    tables = [table for table in (reference.expected.totals, reference.allele_b) if table is not None]
    is_cut = np.logical_or.reduce([run_starts(table) for table in tables]) | changes_along(reference.arm)
    found = []
    for rows, batch in runs.batches():
        pieces = pieces_of(batch, row[rows], is_cut)
        calls = _calls_of(pieces, reference)
        signs = [np.sign(calls.change)]
        if reference.allele_b is not None:
            # Where the total has changed, that event explains the alleles.
            signs.append(np.where(calls.change == 0, np.sign(calls.change_of_b), 0 * calls.change))  # NaN stays
        for sign in signs:
            if len(kept := _in_changed_chromosomes(pieces, sign, reference.expected, min_length)):
                own_pieces = Pieces._make(field[kept] for field in pieces)
                own_calls = _Calls._make(field[kept] for field in calls)
                events = _events_of(own_pieces, sign[kept], own_calls, row[rows], reference, min_length)
                found.append(events._replace(cell=cells[rows][events.cell]))
    return Events.concatenate(found)


def _in_changed_chromosomes(pieces: Pieces, sign: Array, expected: Expected, min_length: float) -> Array:
    """The pieces of those few chromosomes of the cells in which enough bases have a `sign` for the shortest event."""
    shortest = max(min(min_length, SHORTEST_SEGMENT, _SHORTEST_WHOLE * expected.length.sum()), 1)
    first = np.flatnonzero(changes_along(expected.chromosome)[pieces.start])
    bases_before = np.append(0, np.cumsum(expected.length))
    bases = (bases_before[pieces.stop] - bases_before[pieces.start]) * (np.abs(sign) > 0)
    return np.flatnonzero(np.repeat(np.add.reduceat(bases, first) >= shortest, np.diff(first, append=len(sign))))


def _calls_of(pieces: Pieces, reference: Reference) -> _Calls:
    total, expected = reference.expected.call_of_category[pieces.category], reference.expected.totals.take(pieces.entry)
    change = change_of(total, expected)
    # DNA that is gone can be neither gained nor lost, and the cap hides any change above it.
    change[(expected == 0) | ((expected >= reference.top) & (change == 0))] = np.nan
    if reference.allele_b is None or reference.b_of_category is None:
        return _Calls(total, change, np.full_like(change, np.nan))
    allele_b = reference.b_of_category[pieces.category]
    return _Calls(total, change, change_of(allele_b, reference.allele_b.take(pieces.entry)))


def _events_of(
    pieces: Pieces, sign: Array, calls: _Calls, row: Array, reference: Reference, min_length: float
) -> Events:
    """The events in which the pieces have one `sign`."""
    chromosome, length = reference.expected.chromosome, reference.expected.length
    raw, raw_of_piece = stretches_of(pieces, sign, reference.arm, length)

    # A segment within an arm has two breakpoints, so it is kept if it is longer than both cost together.
    breakpoint_cost = max(min(min_length, SHORTEST_SEGMENT) - 1, 0) / 2
    begins_arm = changes_along(raw.cell, reference.arm[raw.start])
    true_sign = denoised(raw.sign, raw.length, begins_arm, breakpoint_cost)
    begins = begins_arm | changes_along(true_sign)
    smooth = raw._replace(sign=true_sign).joined(begins)
    kind_of_smooth = _kind_of_each(smooth, row[smooth.cell], reference)
    event_of_smooth = _event_of_each(smooth, kind_of_smooth, reference)
    n_events, in_event = event_of_smooth.max() + 1, event_of_smooth >= 0
    kind = -_highest(event_of_smooth, -kind_of_smooth, n_events)

    # The calls that bear an event out.
    agrees = (raw.sign == true_sign) & (true_sign != 0)
    event_of_raw = np.where(agrees, event_of_smooth[np.cumsum(begins) - 1], -1)
    extent = np.bincount(event_of_smooth[in_event], smooth.length[in_event], n_events)
    support = np.bincount(event_of_raw[agrees], raw.length[agrees], n_events)
    unbroken = np.cumsum(changes_along(raw.cell, chromosome[raw.start], raw.sign)) - 1
    longest = _highest(event_of_raw, np.bincount(unbroken, raw.length)[unbroken], n_events)

    # Noisy segments can add up to a length by chance, but seldom without a break.
    is_nearly_all = (support > NEARLY_WHOLE * extent) & (support >= _SHORTEST_WHOLE * length.sum())
    is_real = np.where(kind == Kind.SEGMENT, longest >= min_length, (support >= SHORTEST_SEGMENT) | is_nearly_all)

    event_of_piece = np.full(len(sign), -1)
    event_of_piece[~np.isnan(sign)] = event_of_raw[raw_of_piece]
    events = Events(
        cell=_highest(event_of_smooth, smooth.cell, n_events),
        start=-_highest(event_of_smooth, -smooth.start, n_events),
        stop=_highest(event_of_smooth, smooth.stop, n_events),
        kind=kind,
        sign=_highest(event_of_smooth, smooth.sign, n_events),
        **_described(pieces, calls, event_of_piece, length, n_events),
    )
    return events.take(is_real)


def denoised(sign: Array, length: Array, begins: Array, breakpoint_cost: float) -> Array:
    """The signs that have the least cost: the `length` in which they differ from `sign`, and a cost for each change.

    This is Viterbi's algorithm, on all the sequences at once. Each begins where `begins` marks, at no cost.
    """
    first = np.flatnonzero(begins)
    rank = np.arange(len(sign)) - first[np.cumsum(begins) - 1]
    order = np.argsort(rank.astype(np.min_scalar_type(rank.max())), kind="stable")  # small integers sort quickly
    by_rank = np.split(order, np.cumsum(np.bincount(rank))[:-1])

    cost = length[:, None] * (sign[:, None] != _SIGNS).astype(np.float64)
    for items in by_rank[1:]:
        before = cost.take(items - 1, axis=0)
        lowest = reduce(np.minimum, before.T)  # several times faster than `min` along so short an axis
        cost[items] = cost.take(items, axis=0) + np.minimum(before, lowest[:, None] + breakpoint_cost)

    # Going back, an item keeps the sign of the next one unless a change was cheaper.
    state = cost.argmin(axis=1)
    for items in reversed(by_rank[1:]):
        stays = cost[items - 1, state[items]] <= cost[items - 1, state[items - 1]] + breakpoint_cost
        state[items[stays] - 1] = state[items[stays]]
    return _SIGNS[state]


def _kind_of_each(smooth: Stretches, row: Array, reference: Reference) -> Array:
    """The kind of each stretch, by the share of its chromosome and of its arm that has its sign in that cell."""
    chromosome, expected = reference.expected.chromosome, reference.expected
    could_change = np.where(expected.totals == 0, 0, expected.length)  # (rows, bins)

    def least_seen(unit: Array) -> Array:
        begins = changes_along(unit)
        of_units = np.add.reduceat(could_change, np.flatnonzero(begins), axis=1)
        return _LEAST_SEEN * of_units[row, (np.cumsum(begins) - 1)[smooth.start]]

    def sum_in(unit: Array, amount: Array, sign: Array | int = 0) -> Array:
        """For each stretch, the sum of `amount` over those of its cell and unit, and with a `sign` of its own sign."""
        place = len(_SIGNS) * np.cumsum(changes_along(smooth.cell, unit[smooth.start])) + sign
        return np.bincount(place, amount)[place]

    seen_of_arm = np.maximum(sum_in(reference.arm, smooth.length), least_seen(reference.arm))
    # An arm without any call has no stretch, and counts in its chromosome with the least that must be seen.
    beyond_least = (seen_of_arm - least_seen(reference.arm)) * changes_along(smooth.cell, reference.arm[smooth.start])
    seen_of_chromosome = least_seen(chromosome) + sum_in(chromosome, beyond_least)
    is_chromosome = sum_in(chromosome, smooth.length, smooth.sign) > NEARLY_WHOLE * seen_of_chromosome
    is_arm = sum_in(reference.arm, smooth.length, smooth.sign) > NEARLY_WHOLE * seen_of_arm
    is_arm &= seen_of_arm >= _SHORTEST_WHOLE * expected.length.sum()
    return np.select([is_chromosome, is_arm], [Kind.CHROMOSOME, Kind.ARM], Kind.SEGMENT)


def _event_of_each(smooth: Stretches, kind: Array, reference: Reference) -> Array:
    """The number of each stretch's event, or -1 if it has no sign.

    Stretches of one sign are one event in a whole chromosome or arm, and where they meet at the centromere.
    """
    chromosome, arm = reference.expected.chromosome[smooth.start], reference.arm[smooth.start]
    changed = np.flatnonzero(smooth.sign)
    changed = changed[np.lexsort((smooth.sign[changed], chromosome[changed], smooth.cell[changed]))]
    is_apart = changes_along(smooth.cell[changed], chromosome[changed], smooth.sign[changed])
    is_in_whole_arm = ~changes_along(arm[changed]) & (kind[changed] == Kind.ARM)
    touches = np.diff(changed, prepend=-2) == 1
    goes_on = ~is_apart & ((kind[changed] == Kind.CHROMOSOME) | is_in_whole_arm | touches)
    event = np.full(len(kind), -1)
    event[changed] = np.cumsum(~goes_on) - 1
    return event


def _described(pieces: Pieces, calls: _Calls, event: Array, length: Array, n_events: int) -> dict[str, Array]:
    """The `change`, `state` and `allele` of each event, from the pieces that have it as their `event`."""
    own = np.flatnonzero(event >= 0)
    event, (total, change, of_b) = event[own], (values[own] for values in calls)
    bases_before = np.append(0, np.cumsum(length))
    bases = bases_before[pieces.stop[own]] - bases_before[pieces.start[own]]

    def commonest(values: Array) -> Array:
        lowest, highest = int(values.min(initial=0)), int(values.max(initial=0))
        table = np.zeros((n_events, highest - lowest + 1))
        np.add.at(table, (event, values.astype(np.intp) - lowest), bases)
        return table.argmax(axis=1) + lowest

    # In a copy-neutral event the allele is the one that was lost.
    direction = np.where(change == 0, -1, np.sign(change))
    moves_a, moves_b = np.sign(change - of_b) == direction, np.sign(of_b) == direction
    by_name = moves_a & ~moves_b, moves_b & ~moves_a, moves_a & moves_b
    bases_with = np.array([np.bincount(event, bases * each, n_events) for each in by_name])
    is_named = bases_with.max(axis=0) > _MOSTLY * np.bincount(event, bases * ~np.isnan(of_b), n_events)
    allele = np.where(is_named, bases_with.argmax(axis=0), -1)
    return {"change": commonest(change), "state": commonest(total), "allele": allele}


def _highest(event: Array, values: Array, n_events: int) -> Array:
    """The highest whole value among the items of each event. An `event` of -1 is none."""
    highest = np.full(n_events + 1, -np.iinfo(np.int64).max)
    np.maximum.at(highest, event, values.astype(np.int64))
    return highest[:-1]
