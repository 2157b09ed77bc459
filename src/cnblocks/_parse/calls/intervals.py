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

_LONGEST_BIN = 40_000_000  # a variable bin across a centromere


def to_one_based(calls: Calls, zero_based: bool) -> Calls:
    """Check the intervals of one file, and make them 1-based and closed."""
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
    """For bins given by their start alone: 1-based bins that end where the next begins, or with their chromosome."""
    start = calls.intervals["start"]
    step = -start.groupby(calls.intervals["chr"]).diff(-1)
    if step.isna().all() or 2 * len(calls.cell) <= len(calls.cells) * len(start):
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
    width = (step.clip(upper=usual).fillna(usual) if regular else step.fillna(step.median())).astype(np.int64)
    log.caution(
        Message(
            f"{source} has no column for the end, so each bin is taken to end where the next begins. If it "
            "has one, name it with ",
            Argument("columns", {"end": ...}),
            ".",
        )
    )
    intervals = calls.intervals.assign(end=start + width - int(not zero_based))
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
    cells_of_each_kind = (calls.cell[marks[code][calls.interval]] for marks in (names.isin(list(letters)), is_named))
    return {} if np.intersect1d(*cells_of_each_kind).size else letters


def are_own_segments(calls: Calls) -> bool:
    """Bins are shared by the cells. Segments overlap between cells, or are one cell's own and uneven."""
    if first_overlap(calls.intervals) is not None:
        return True
    width = calls.intervals["end"] - calls.intervals["start"]
    return len(calls.cell) == len(width) and 2 * width.value_counts().max() <= len(width) and len(width) > 1


def are_shared_segments(intervals: pd.DataFrame) -> bool:
    """Whether intervals differ too much in length to count alike.

    Bins may be cut short at a chromosome's end, vary a little with mappability, or span a centromere.
    """
    width = (intervals["end"] - intervals["start"] + 1).to_numpy()
    too_fine_for_the_grid = width.max() <= 4 * DEFAULT_BIN_SIZE or width.mean() < DEFAULT_BIN_SIZE / 2
    if too_fine_for_the_grid or np.mean(width == width.max()) > 0.5:
        return False
    relative = width / np.median(width)
    return bool(
        np.mean((relative > 2 / 3) & (relative < 1.5)) < 0.75
        or width[relative > 2].sum() > width.sum() / 4
        or (width[relative > 2] > _LONGEST_BIN).any()
    )


def tile_the_genome(intervals: pd.DataFrame) -> bool:
    """Whether most intervals follow closely on another, as one sample's segments do and a list of events does not."""
    chromosome, start, end = (intervals[name].to_numpy() for name in ("chr", "start", "end"))
    gap, length = start[1:] - end[:-1], end - start + 1
    follows = (chromosome[1:] == chromosome[:-1]) & (gap >= 0) & (gap <= np.maximum(length[1:], length[:-1]) / 10 + 1)
    return bool(2 * follows.sum() >= len(intervals))


def looks_zero_based(calls: Calls, *, has_ends: bool) -> bool:
    """In BED's convention a start can be 0, and an interval starts at the very end of the cell's one before."""
    start, end = calls.intervals["start"].to_numpy(), calls.intervals["end"].to_numpy()
    if not has_ends:
        return bool((start == 0).any() or (start % 1000 == 0).all())
    if (start == 0).any() or (start == end).any():
        return bool((start == 0).any())
    group: Array = pd.factorize(calls.intervals["chr"])[0].astype(np.int64)
    if 2 * len(calls.cell) <= len(calls.cells) * len(start):
        # Borders that touch between samples say nothing.
        group = pd.factorize(group[calls.interval] * len(calls.cells) + calls.cell)[0].astype(np.int64)
        start, end = start[calls.interval], end[calls.interval]
    offset = group * (int(end.max()) + 2)
    touching, following = (np.isin(offset + start - step, offset + end).sum() for step in (0, 1))
    if touching != following:
        return bool(touching > following)
    return bool((start % 1000 == 0).all() and (end % 1000 == 0).all())
