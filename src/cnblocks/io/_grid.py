"""From calls to matrices: on their own bins, or on a regular grid by largest overlap."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from cnblocks import _text
from cnblocks._adata.build import MAX_ENTRIES_WITH_NAN
from cnblocks._checks import listing
from cnblocks._genome import ASSEMBLIES, ASSEMBLY_NAMES, NUMBERED_SEX, bare_name
from cnblocks._memory import require_memory
from cnblocks._model.arrays import Array
from cnblocks.io._calls import Calls

DEFAULT_BIN_SIZE = 500_000
_BYTES_PER_BIN = 400  # its name and coordinates, while they are built
_ROUND_BIN = 1_000_000
_SMALL_OVERLAP = 0.05  # of a bin


def chromosome_sizes(genome: str | Path) -> dict[str, int]:
    if str(genome).lower() in ASSEMBLY_NAMES:
        sizes = ASSEMBLIES[ASSEMBLY_NAMES[str(genome).lower()]]
        return sizes | {number: sizes[name] for number, name in NUMBERED_SEX.items()}
    path = Path(genome).expanduser()
    if not path.is_file():
        raise ValueError(f"`genome` must be 'hg19', 'hg38' or a file of chromosome sizes, not {str(genome)!r}.")
    sizes = {}
    for number, line in enumerate(b"".join(_text.chunks(path)).decode().split("\n"), start=1):
        fields = line.replace(",", " ").replace(";", " ").replace('"', " ").split()
        if len(fields) > 1 and fields[1].isdigit():
            sizes[bare_name(fields[0])] = int(fields[1])
        elif fields and not line.startswith("#") and (sizes or number > 1):
            raise ValueError(f"{path}, line {number}: expected a chromosome and its length in bases.")
    return sizes


def first_overlap(intervals: pd.DataFrame) -> int | None:
    """Among intervals in genome order, the first that overlaps the one before."""
    chromosome, start, end = (intervals[name].to_numpy() for name in ("chr", "start", "end"))
    overlaps = (chromosome[1:] == chromosome[:-1]) & (start[1:] <= end[:-1])
    return int(overlaps.argmax()) + 1 if overlaps.any() else None


def on_own_bins(calls: Calls) -> tuple[pd.DataFrame, dict[str, Array]]:
    if (later := first_overlap(calls.intervals)) is not None:
        call, other = (int(np.argmax(calls.interval == interval)) for interval in (later, later - 1))
        raise ValueError(
            f"{calls.place(call)}: the bin of {calls.describe(call)} overlaps that of {calls.describe(other)}. "
            "Pass `bin_size` to put the calls on one grid."
        )
    matrices = _allocate(
        calls.values, len(calls.cells), len(calls.intervals), "Read fewer cells, or pass a larger `bin_size`."
    )
    if (margins := _margins_of_a_matrix(calls)) is not None:
        for name, values in calls.values.items():
            matrices[name][margins[0]] = values.reshape(len(margins[0]), -1).take(np.argsort(margins[1]), axis=1)
        return calls.intervals, matrices
    flat = calls.cell.astype(np.int64) * len(calls.intervals) + calls.interval
    for name, values in calls.values.items():
        entries = matrices[name].reshape(-1)
        entries[flat] = values
        if values.dtype.kind == "i" and (lost := entries[flat] != values).any():
            first = int(lost.argmax())
            second = int(np.argmax((flat == flat[first]) & (values != values[first])))
            raise ValueError(
                f"{calls.place(second)}: conflicting duplicates for {calls.describe(first)}: {values[second]} here "
                f"and {values[first]} at {calls.place(first)}. "
                "Remove one, or name the column of cells with `columns={'cell': ...}`."
            )
    return calls.intervals, matrices


def _margins_of_a_matrix(calls: Calls) -> tuple[Array, Array] | None:
    """The cells and the intervals, if the calls go cell by cell through all intervals in one order."""
    shape = len(calls.cells), len(calls.intervals)
    if len(calls.cell) != shape[0] * shape[1]:
        return None
    cell, interval = calls.cell.reshape(shape), calls.interval.reshape(shape)
    are_distinct = (len(np.unique(cell[:, 0])), len(np.unique(interval[0]))) == shape
    return (
        (cell[:, 0], interval[0])
        if are_distinct and (cell == cell[:, :1]).all() and (interval == interval[0]).all()
        else None
    )


def on_grid(calls: Calls, bin_size: int, sizes: dict[str, int] | None) -> tuple[pd.DataFrame, dict[str, Array]]:
    """Each bin takes the segment that overlaps it most, and the leftmost of those that tie."""
    chromosome, names = pd.factorize(calls.intervals["chr"])
    length = _lengths(calls, chromosome, list(names), bin_size, sizes)
    n_bins = -(-length // bin_size)
    values = {name: column for name, column in calls.values.items() if column.dtype.kind == "i"}
    matrices = _allocate(values, len(calls.cells), int(n_bins.sum()), f"Pass a `bin_size` larger than {bin_size:,}.")

    # Chromosomes are laid end to end, each from the edge of a bin. Positions are 0-based and half-open here.
    first_bin = np.cumsum(n_bins) - n_bins
    start, end = (
        first_bin[chromosome] * bin_size + np.minimum(side.to_numpy(), length[chromosome])
        for side in (calls.intervals["start"] - 1, calls.intervals["end"])
    )
    order = _checked_order(calls, chromosome, values, bin_size)
    order = order[(end > start)[calls.interval[order]]]
    for cell, (low, high) in enumerate(pairwise(np.searchsorted(calls.cell[order], np.arange(len(calls.cells) + 1)))):
        rows = order[low:high]
        bins, segment = _largest_overlaps(start[calls.interval[rows]], end[calls.interval[rows]], bin_size)
        for name, column in values.items():
            matrices[name][cell, bins] = column[rows][segment]

    of_bin = np.repeat(np.arange(len(names)), n_bins)
    left = (np.arange(n_bins.sum()) - first_bin[of_bin]) * bin_size
    grid = pd.DataFrame({"chr": names[of_bin], "start": left + 1, "end": np.minimum(left + bin_size, length[of_bin])})
    return grid, matrices


def _largest_overlaps(start: Array, end: Array, bin_size: int) -> tuple[Array, Array]:
    """The bins that sorted segments touch, and the segment that each takes."""
    first = start // bin_size
    n_touched = (end - 1) // bin_size - first + 1
    segment = np.repeat(np.arange(len(start)), n_touched)
    bins = np.arange(len(segment)) + np.repeat(first - np.cumsum(n_touched) + n_touched, n_touched)
    order = np.argsort(bins, kind="stable")
    bins, segment = bins[order], segment[order]
    same = bins[1:] == bins[:-1]
    shared = np.flatnonzero(np.append(same, False) | np.append(False, same)) if len(bins) else bins
    left = bins[shared] * bin_size
    overlap = np.minimum(end[segment[shared]], left + bin_size) - np.maximum(start[segment[shared]], left)
    ranked = shared[np.lexsort((shared, -overlap, left))]
    keep = np.ones(len(bins), dtype=bool)
    keep[ranked[1:][bins[ranked[1:]] == bins[ranked[:-1]]]] = False
    return bins[keep], segment[keep]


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
            f"{calls.place(second)}: {problem} in one sample: {calls.describe(second)} here, and "
            f"{calls.describe(first)} at {calls.place(first)}. "
            "Correct one, or name the column of cells with `columns={'cell': ...}`."
        )
    return order[np.append(True, ~repeat)]


def _lengths(calls: Calls, chromosome: Array, names: list[str], bin_size: int, sizes: dict[str, int] | None) -> Array:
    end = calls.intervals["end"].to_numpy()
    if sizes is None:
        return np.asarray(pd.Series(end).groupby(chromosome).max())
    unknown = [name for name in names if bare_name(name) not in sizes]
    if unknown:
        call = int(np.argmax(chromosome[calls.interval] == names.index(unknown[0])))
        raise ValueError(
            f"{calls.place(call)}: the genome has no chromosome {listing(unknown, 3)}. "
            "Pass a file of chromosome sizes as `genome`, or leave it out for the extent of the data."
        )
    length = np.array([sizes[bare_name(name)] for name in names])
    # Callers let a chromosome's last bin run on to a round number.
    beyond = end - length[chromosome] >= np.where(end % 10_000 == 0, max(bin_size, _ROUND_BIN), 1)
    if beyond.any():
        call = int(np.argmax(beyond[calls.interval]))
        raise ValueError(
            f"{calls.place(call)}: {calls.describe(call)} goes beyond the chromosome's end at "
            f"{length[chromosome[calls.interval[call]]]:,}. Pass the `genome` that the calls were made on."
        )
    return length


def _allocate(values: dict[str, Array], n_cells: int, n_bins: int, remedy: str) -> dict[str, Array]:
    n_entries = n_cells * n_bins
    as_floats = 4 * (n_entries <= MAX_ENTRIES_WITH_NAN)
    per_entry = sum(column.itemsize + as_floats for column in (values["state"], *values.values()))
    require_memory(
        n_entries * per_entry + n_bins * _BYTES_PER_BIN, f"A matrix of {n_cells:,} cells x {n_bins:,} bins", remedy
    )
    return {
        name: np.full((n_cells, n_bins), np.nan if column.dtype.kind == "f" else -1, dtype=column.dtype)
        for name, column in values.items()
    }
