"""From calls to matrices: on their own bins, or on a regular grid by the copy number that covers most of each bin."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks._common.checks import listing
from cnblocks._common.memory import MAX_ENTRIES_WITH_NAN, require_memory
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.names import bare_name, is_reference_extra
from cnblocks._model.arrays import Array
from cnblocks._parse.calls import majority
from cnblocks._parse.calls.calls import Calls
from cnblocks._parse.calls.reference import Reference

DEFAULT_BIN_SIZE = 500_000  # bases, as in DLP+ and the paper
_BYTES_PER_BIN = 400  # its name and coordinates, while they are built
_ROUND_POSITION = 10_000  # bases; an end at a multiple of this is the edge of a bin
_WIDEST_WINDOW = 1_000_000  # bases
_SMALL_OVERLAP = 0.05  # of a bin


class Gridded(NamedTuple):
    bins: pd.DataFrame
    matrices: dict[str, Array]
    hidden: pd.DataFrame  # `cell`, `chrom`, `start`, `end` and `state` of short segments that lost their bins


def first_overlap(intervals: pd.DataFrame) -> int | None:
    """Among intervals in genome order, the first that overlaps the one before."""
    chromosome, start, end = (intervals[name].to_numpy() for name in ("chr", "start", "end"))
    overlaps = (chromosome[1:] == chromosome[:-1]) & (start[1:] <= end[:-1])
    return int(overlaps.argmax()) + 1 if overlaps.any() else None


def on_own_bins(calls: Calls) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The intervals as bins, and a matrix (cells, bins) for each layer."""
    if (later := first_overlap(calls.intervals)) is not None:
        call, other = (int(np.argmax(calls.interval == interval)) for interval in (later, later - 1))
        raise ValueError(
            Message(
                f"{calls.place(call)}: the bin of {calls.describe(call)} overlaps that of "
                f"{calls.describe(other)}. Pass ",
                Argument("bin_size"),
                " to put the calls on one grid.",
            )
        )
    matrices = _allocate(
        calls.values,
        len(calls.cells),
        len(calls.intervals),
        Message("Read fewer cells, or pass a larger ", Argument("bin_size"), "."),
    )
    if (margins := _margins_of_a_matrix(calls)) is not None:
        cells, intervals = margins
        for name, values in calls.values.items():
            matrices[name][cells] = values.reshape(len(cells), -1).take(np.argsort(intervals), axis=1)
        return calls.intervals, matrices
    flat = calls.cell.astype(np.int64) * len(calls.intervals) + calls.interval
    for name, values in calls.values.items():
        entries = matrices[name].reshape(-1)
        entries[flat] = values
        # A value that was overwritten by another shows a conflict.
        if values.dtype.kind == "i" and (lost := entries[flat] != values).any():
            first = int(lost.argmax())
            second = int(np.argmax((flat == flat[first]) & (values != values[first])))
            raise ValueError(
                Message(
                    f"{calls.place(second)}: conflicting duplicates for {calls.describe(first)}: {values[second]} "
                    f"here and {values[first]} at {calls.place(first)}. Remove one, or name the column of cells with ",
                    Argument("columns", {"cell": ...}),
                    ".",
                )
            )
    return calls.intervals, matrices


def _margins_of_a_matrix(calls: Calls) -> tuple[Array, Array] | None:
    """The cells and the intervals, if the calls go cell by cell through all intervals in one order."""
    shape = len(calls.cells), len(calls.intervals)
    if len(calls.cell) != shape[0] * shape[1]:
        return None
    cell, interval = calls.cell.reshape(shape), calls.interval.reshape(shape)
    are_distinct = (len(np.unique(cell[:, 0])), len(np.unique(interval[0]))) == shape
    if are_distinct and (cell == cell[:, :1]).all() and (interval == interval[0]).all():
        return cell[:, 0], interval[0]
    return None


def on_grid(calls: Calls, bin_size: int, reference: Reference) -> Gridded:
    """The calls on regular bins. Each takes the copy number that covers most of it, and the leftmost on a tie."""
    chromosome, names = pd.factorize(calls.intervals["chr"])
    length = _lengths(calls, chromosome, list(names), bin_size, reference)
    n_bins = -(-length // bin_size)
    values = {name: column for name, column in calls.values.items() if column.dtype.kind == "i"}
    matrices = _allocate(
        values,
        len(calls.cells),
        int(n_bins.sum()),
        Message("Pass a ", Argument("bin_size"), f" larger than {bin_size:,}."),
    )

    # Chromosomes are laid end to end, each from the edge of a bin. Positions are 0-based and half-open here.
    first_bin = np.cumsum(n_bins) - n_bins
    start, end = (
        first_bin[chromosome] * bin_size + np.minimum(side.to_numpy(), length[chromosome])
        for side in (calls.intervals["start"] - 1, calls.intervals["end"])
    )
    order = _checked_order(calls, chromosome, values, bin_size)
    order = order[(end > start)[calls.interval[order]]]
    hidden = [np.zeros((5, 0), dtype=np.int64)]
    for cell, (low, high) in enumerate(pairwise(np.searchsorted(calls.cell[order], np.arange(len(calls.cells) + 1)))):
        if low == high:
            continue
        rows = order[low:high]
        own = {name: column[rows] for name, column in values.items()}
        own_start, own_end = start[calls.interval[rows]], end[calls.interval[rows]]
        pieces = majority.end_pieces(own_start, own_end, bin_size)
        wins = majority.winners(pieces, own["state"], own.get("allele_a"))
        # Whole bins come last, as a neighbour may reach a little way into one.
        for bins, segment in (pieces.at(wins)[:2], majority.whole_bins(own_start, own_end, bin_size)):
            for name, column in own.items():
                matrices[name][cell, bins] = column[segment]
        is_short = majority.in_short_runs(own_start, own_end, own["state"], bin_size)
        lost = majority.hidden_by_bins(pieces, wins, own["state"], is_short)
        of_cell = np.full(len(lost.bin), cell)
        hidden.append(np.stack([of_cell, lost.bin, lost.start, lost.end, own["state"][lost.segment]]))

    of_bin = np.repeat(np.arange(len(names)), n_bins)
    left = (np.arange(n_bins.sum()) - first_bin[of_bin]) * bin_size
    grid = pd.DataFrame({"chr": names[of_bin], "start": left + 1, "end": np.minimum(left + bin_size, length[of_bin])})
    cells, bins, starts, ends, states = np.hstack(hidden)
    origin = first_bin[of_bin[bins]] * bin_size
    short_segments = {
        "cell": pd.Categorical.from_codes(cells, calls.cells.index),
        "chrom": pd.Categorical.from_codes(of_bin[bins], names),
        "start": starts - origin + 1,
        "end": ends - origin,
        "state": states,
    }
    return Gridded(grid, matrices, pd.DataFrame(short_segments))


def how_gridded(bin_size: int) -> str:
    """A sentence on what `on_grid` does."""
    return f"Each bin of {bin_size:,} bases takes the copy number that covers most of it."


def _checked_order(calls: Calls, chromosome: Array, values: dict[str, Array], bin_size: int) -> Array:
    """The calls by cell and position, without exact repeats. A cell's segments may overlap only at their borders."""
    order = np.argsort(calls.cell.astype(np.int64) * len(calls.intervals) + calls.interval, kind="stable")
    interval = calls.interval[order]
    before, after = interval[:-1], interval[1:]
    same_cell = calls.cell[order[1:]] == calls.cell[order[:-1]]
    repeat = same_cell & (before == after)
    for column in values.values():
        repeat &= column[order[1:]] == column[order[:-1]]
    start, end = calls.intervals["start"].to_numpy(), calls.intervals["end"].to_numpy()
    # ASCAT's neighbours share one base, and those of other callers a probe or a read.
    shorter = np.minimum((end - start)[before], (end - start)[after])
    allowed = np.minimum(_SMALL_OVERLAP * bin_size, shorter / 2)
    overlaps = (chromosome[before] == chromosome[after]) & (end[before] - start[after] > allowed)
    clash = same_cell & ~repeat & (overlaps | (before == after))
    if clash.any():
        first, second = order[clash.argmax() :][:2]
        problem = (
            "conflicting duplicates" if calls.interval[first] == calls.interval[second] else "overlapping segments"
        )
        raise ValueError(
            Message(
                f"{calls.place(second)}: {problem} in one sample: {calls.describe(second)} here, and "
                f"{calls.describe(first)} at {calls.place(first)}. Correct one, or name the column of cells with ",
                Argument("columns", {"cell": ...}),
                ".",
            )
        )
    return order[np.append(True, ~repeat)]


def _lengths(calls: Calls, chromosome: Array, names: list[str], bin_size: int, reference: Reference) -> Array:
    """Each chromosome's length in the genome. Without one, and for a scaffold that it lacks, that of the data."""
    start, end = calls.intervals["start"].to_numpy(), calls.intervals["end"].to_numpy()
    extent = np.asarray(pd.Series(end).groupby(chromosome).max())
    if reference.lengths is None:
        return extent
    known = reference.lengths_of(calls.intervals)
    unknown = [name for name in names if name not in known and not is_reference_extra(bare_name(name))]
    if unknown:
        call = int(np.argmax(chromosome[calls.interval] == names.index(unknown[0])))
        raise ValueError(
            Message(
                f"{calls.place(call)}: the genome has no chromosome {listing(unknown, 3)}. Pass a file of "
                "chromosome sizes as ",
                Argument("genome"),
                ", or leave it out for the extent of the data.",
            )
        )
    length = np.array([known.get(name, own) for name, own in zip(names, extent, strict=True)])
    # Callers let a chromosome's last bin run on to a round number, or to the width of the window that they chose.
    window = np.gcd.reduce(np.append(start - 1, end))
    allowed = np.where(
        end % _ROUND_POSITION == 0, max(bin_size, _WIDEST_WINDOW), window if window <= _WIDEST_WINDOW else 1
    )
    beyond = end - length[chromosome] >= allowed
    if beyond.any():
        call = int(np.argmax(beyond[calls.interval]))
        raise ValueError(
            Message(
                f"{calls.place(call)}: {calls.describe(call)} goes beyond the chromosome's end at "
                f"{length[chromosome[calls.interval[call]]]:,}. Pass the ",
                Argument("genome"),
                " that the calls were made on.",
            )
        )
    return length


def _allocate(values: dict[str, Array], n_cells: int, n_bins: int, remedy: str) -> dict[str, Array]:
    """A matrix of missing values for each layer, after a check of the memory."""
    n_entries = n_cells * n_bins
    # Up to a size, the AnnData gets a float32 copy of each matrix. The totals go into it twice.
    as_floats = 4 if n_entries <= MAX_ENTRIES_WITH_NAN else 0
    per_entry = sum(column.itemsize + as_floats for column in (values["state"], *values.values()))
    require_memory(
        n_entries * per_entry + n_bins * _BYTES_PER_BIN, f"A matrix of {n_cells:,} cells x {n_bins:,} bins", remedy
    )
    return {
        name: np.full((n_cells, n_bins), np.nan if column.dtype.kind == "f" else -1, dtype=column.dtype)
        for name, column in values.items()
    }
