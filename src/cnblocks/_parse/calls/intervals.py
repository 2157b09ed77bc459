"""What the intervals of a table mean: where they count from, and whether they are bins or segments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.calls import Calls, combine
from cnblocks._parse.calls.grid import DEFAULT_BIN_SIZE, first_overlap
from cnblocks._parse.calls.reference import Reference

_LONGEST_BIN = 40_000_000  # bases; a variable bin across a centromere
_ROUND = 1000  # bases; 0-based bins of a regular grid begin at multiples of this
_USUAL_WIDTH = 1.5  # variable bins lie within this factor of their median
_LEAST_USUAL = 0.75  # of the variable bins; the others are at the ends of chromosomes and at gaps
_MOST_IN_LONG_BINS = 0.25  # of the bases, in bins of over twice the median


def to_one_based(calls: Calls, zero_based: bool) -> Calls:
    """The calls of one file with 1-based, closed intervals, after a check of those."""
    intervals = calls.intervals
    start = intervals["start"] + int(zero_based)
    for wrong, problem in (
        (intervals["end"] < intervals["start"], "the end is before the start. Correct or remove the row."),
        (
            intervals["end"] < start,
            Message("the end is the start. Pass ", Argument("zero_based", False), " if the file counts from 1."),
        ),
        (
            start < 1,
            Message(
                "the start is 0, and this format counts from 1. Pass ",
                Argument("zero_based", True),
                " if the file does not.",
            ),
        ),
    ):
        if wrong.any():
            call = int(np.argmax(wrong.to_numpy()[calls.interval]))
            raise ValueError(Message(f"{calls.place(call)}: for {calls.describe(call)}, ", problem))
    return replace(calls, intervals=intervals.assign(start=start))


def with_ends(calls: Calls, zero_based: bool, source: str, reference: Reference) -> Calls:
    """The calls of bins that have only a start, on 1-based bins that end where the next begins."""
    start = calls.intervals["start"]
    step = -start.groupby(calls.intervals["chr"]).diff(-1)
    if step.isna().all() or not calls.are_mostly_shared:
        raise ValueError(
            Message(
                f"{source}: found no column for 'end', and the starts are not those of bins that the cells "
                "share. Name the column with ",
                Argument("columns", {"end": ...}),
                ".",
            )
        )
    usual = step.mode().iloc[0]
    # Among bins of one size, a longer step passes over bins that were left out.
    regular = (step.dropna() % usual == 0).all()
    width = step.clip(upper=usual).fillna(usual) if regular else step.fillna(step.median())
    log.caution(
        Message(
            f"{source} has no column for the end, so each bin is taken to end where the next begins. If it "
            "has one, name it with ",
            Argument("columns", {"end": ...}),
            ".",
        )
    )
    intervals = calls.intervals.assign(end=start + width.astype(np.int64) - (0 if zero_based else 1))
    length = intervals["chr"].map(reference.lengths_of(intervals)).astype(float)
    runs_over = (intervals["end"] > length) & (start < length)
    intervals["end"] = intervals["end"].mask(runs_over, length).astype(np.int64)
    return to_one_based(replace(calls, intervals=intervals), zero_based)


def with_named_sex(calls: Calls, standard: Mapping[str, str]) -> Calls:
    """The calls with letters for the chromosomes whose `standard` names are X and Y."""
    names = calls.intervals["chr"]
    renamed = {
        name: name.removesuffix(bare_name(name)) + standard[name]
        for name in names.unique()
        if bare_name(name).isdecimal() and standard.get(name) in ("X", "Y")
    }
    return combine([replace(calls, intervals=calls.intervals.assign(chr=names.replace(renamed)))]) if renamed else calls


def numbered_beside_named(calls: Calls, reference: Reference) -> dict[str, str]:
    """The letters of numbered sex chromosomes, where some samples number theirs and the others name them."""
    code, names = pd.factorize(calls.intervals["chr"])
    is_named = np.asarray(names.map(bare_name).isin(["X", "Y"]))
    if not is_named.any():
        return {}
    standard = reference.standard_names(calls.intervals[~is_named[code]])
    letters = {name: letter for name, letter in standard.items() if letter in ("X", "Y")}
    if not letters:
        return {}
    chromosome_of_call = code[calls.interval]
    cells_with_numbers = calls.cell[names.isin(list(letters))[chromosome_of_call]]
    cells_with_names = calls.cell[is_named[chromosome_of_call]]
    return {} if np.intersect1d(cells_with_numbers, cells_with_names).size else letters


def are_own_segments(calls: Calls) -> bool:
    """Whether the intervals are segments: they overlap between cells, or are one cell's own and uneven."""
    if first_overlap(calls.intervals) is not None:
        return True
    width = calls.intervals["end"] - calls.intervals["start"]
    none_is_shared = len(calls.cell) == len(width)
    are_uneven = len(width) > 1 and width.value_counts().max() <= len(width) / 2
    return none_is_shared and are_uneven


def are_shared_segments(intervals: pd.DataFrame) -> bool:
    """Whether intervals differ too much in length to count alike.

    Bins may be cut short at a chromosome's end, vary a little with mappability, or span a centromere.
    """
    width = (intervals["end"] - intervals["start"] + 1).to_numpy()
    too_fine_for_the_grid = width.max() <= 4 * DEFAULT_BIN_SIZE or width.mean() < DEFAULT_BIN_SIZE / 2
    if too_fine_for_the_grid or np.mean(width == width.max()) > 0.5:
        return False
    relative = width / np.median(width)
    is_usual = (relative > 1 / _USUAL_WIDTH) & (relative < _USUAL_WIDTH)
    long_widths = width[relative > 2]
    has_much_in_long_ones = long_widths.sum() > _MOST_IN_LONG_BINS * width.sum()
    return bool(is_usual.mean() < _LEAST_USUAL or has_much_in_long_ones or (long_widths > _LONGEST_BIN).any())


def tile_the_genome(intervals: pd.DataFrame) -> bool:
    """Whether most intervals follow closely on another, as one sample's segments do and a list of events does not."""
    chromosome, start, end = (intervals[name].to_numpy() for name in ("chr", "start", "end"))
    gap, length = start[1:] - end[:-1], end - start + 1
    small_gap = np.maximum(length[1:], length[:-1]) / 10 + 1
    follows = (chromosome[1:] == chromosome[:-1]) & (gap >= 0) & (gap <= small_gap)
    return bool(2 * follows.sum() >= len(intervals))


def looks_zero_based(calls: Calls, *, has_ends: bool) -> bool:
    """Whether the starts count from 0, as in BED. The first of these signs that the calls show decides.

    1. A start of 0 says that they do.
    2. An interval that ends at its start says that they do not.
    3. More intervals that start at the end of the cell's one before than right after it, or the reverse.
    4. Positions that are all round numbers.
    """
    start, end = calls.intervals["start"].to_numpy(), calls.intervals["end"].to_numpy()
    if (start == 0).any():
        return True
    if not has_ends:
        return bool((start % _ROUND == 0).all())
    if (start == end).any():
        return False
    n_touching, n_following = _count_neighbours(calls)
    if n_touching != n_following:
        return n_touching > n_following
    return bool((start % _ROUND == 0).all() and (end % _ROUND == 0).all())


def _count_neighbours(calls: Calls) -> tuple[int, int]:
    """How many intervals start at another's end, and how many one base after another's end."""
    start, end = calls.intervals["start"].to_numpy(), calls.intervals["end"].to_numpy()
    group: Array = pd.factorize(calls.intervals["chr"])[0].astype(np.int64)
    if not calls.are_mostly_shared:
        # Borders that touch between samples say nothing.
        group = pd.factorize(group[calls.interval] * len(calls.cells) + calls.cell)[0].astype(np.int64)
        start, end = start[calls.interval], end[calls.interval]
    # The groups are laid end to end, so that positions match only within one.
    offset = group * (int(end.max()) + 2)
    start, end = offset + start, offset + end
    return int(np.isin(start, end).sum()), int(np.isin(start - 1, end).sum())
