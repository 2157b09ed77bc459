"""Several files as one set of calls: where each cell comes from, and whether the files belong together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import in_words, listing
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.assemblies import ASSEMBLIES, misfit
from cnblocks._genome.names import bare_name
from cnblocks._parse.calls.calls import Calls, distinct_intervals
from cnblocks._parse.calls.grid import first_overlap
from cnblocks._parse.calls.part import Part

_SOURCE_COLUMNS = ("source", "source_file")  # the second is for files that have a `source` of their own
_CELLS_TO_COMPARE = 20  # of those whose names two files share
_SAME_CELLS = 0.95  # of the calls agree between two exports of the same cells
_OVERSHOOT = 1_000_000  # bases, by which callers let the last bin run on beyond a chromosome's end
_ROUND_WIDTH = 1000  # bases, to which the width of a common grid is rounded


def source_column(tables: Iterable[pd.DataFrame]) -> str:
    """The name of the column for the source, which none of these tables of cells has."""
    return _SOURCE_COLUMNS[any(_SOURCE_COLUMNS[0] in table.columns for table in tables)]


def with_sources(parts: list[Part], names: list[str]) -> list[Part]:
    """The parts, whose cells now have the name of their file, or of their folder where that holds a file a cell."""
    column = source_column(part.calls.cells for part in parts)
    folders = [part.path.absolute().parent for part in parts if part.path is not None and len(part.calls.cells) == 1]
    if len(folders) == len(parts) and 1 < len({folder.name for folder in folders}) == len(set(folders)) < len(parts):
        names = [folder.name for folder in folders]
    return [
        part._replace(calls=replace(part.calls, cells=part.calls.cells.assign(**{column: name})))
        for part, name in zip(parts, names, strict=True)
    ]


def with_distinct_barcodes(parts: list[Part], names: list[str]) -> list[Part]:
    """The parts with their file's name before their cells', where files have other cells under the same barcodes."""
    first_part: dict[str, int] = {}
    pairs = set()
    for number, part in enumerate(parts):
        if not part.named_by_file:
            pairs |= {(first_part.setdefault(cell, number), number) for cell in part.calls.cells.index}
    agreement = {(a, b): _agreement(parts[a].calls, parts[b].calls) for a, b in pairs if names[a] != names[b]}
    clashing = sorted({number for pair, share in agreement.items() if share < _SAME_CELLS for number in pair})
    # Where a cell's calls are also spread over files, as by chromosome, a prefix would tear it apart.
    if not clashing or np.isnan(list(agreement.values())).any():
        return parts
    caution_of_prefixes([names[number] for number in clashing])
    for number in clashing:
        cells = parts[number].calls.cells.add_prefix(f"{names[number]}_", axis=0)
        parts[number] = parts[number]._replace(calls=replace(parts[number].calls, cells=cells))
    return parts


def caution_of_prefixes(names: list[str]) -> None:
    log.caution(
        f"{listing(names, 3)} have different cells under the same names, so each cell gets its source before it."
    )


def _agreement(first: Calls, second: Calls) -> float:
    """The share of their calls in which some cells of the same names agree, or NaN if none are at the same place."""
    shared = first.cells.index.intersection(second.cells.index)[:_CELLS_TO_COMPARE]
    one, other = (_calls_of(each, shared) for each in (first, second))
    one["middle"] = (one["start"] + one["end"]) // 2
    pairs = pd.merge_asof(
        one.sort_values("middle"), other.sort_values("start"), left_on="middle", right_on="start", by=["cell", "chr"]
    )
    pairs = pairs[pairs["middle"] <= pairs["end_y"]]
    return float((pairs["state_x"] == pairs["state_y"]).mean())


def _calls_of(calls: Calls, cells: pd.Index) -> pd.DataFrame:
    """A row for each call of these cells that is not missing."""
    place = cells.get_indexer(calls.cells.index)[calls.cell]
    rows = np.flatnonzero((place >= 0) & (calls.values["state"] >= 0))
    intervals = calls.intervals.assign(chr=calls.intervals["chr"].map(bare_name).astype(object))
    table = intervals[["chr", "start", "end"]].iloc[calls.interval[rows]].astype({"start": np.int64, "end": np.int64})
    return table.assign(cell=place[rows], state=calls.values["state"][rows])


def check_one_build(intervals: Mapping[str, pd.DataFrame]) -> None:
    """Raise if the intervals of two sources, by their names, fit known builds but not the same one."""
    first_with: dict[frozenset[str], str] = {}
    for name, own in intervals.items():
        reach = np.maximum(own["start"], own["end"] - _OVERSHOOT).groupby(own["chr"], observed=True).max()
        if builds := _fitting_builds(tuple((bare_name(str(chrom)), int(last)) for chrom, last in reach.items())):
            for other in (other for other in first_with if other.isdisjoint(builds)):
                raise different_builds({first_with[other]: sorted(other), name: sorted(builds)})
            first_with.setdefault(builds, name)


@cache
def _fitting_builds(reach: tuple[tuple[str, int], ...]) -> frozenset[str]:
    return frozenset(build for build in ASSEMBLIES if misfit(dict(reach), build) is None)


def different_builds(builds: Mapping[str, Sequence[str]]) -> ValueError:
    """The error for sources, by their names, that are each of one of some builds."""
    findings = in_words([f"{name!r} is of {' or '.join(own)}" for name, own in builds.items()])
    return ValueError(
        f"The files are of different genome builds: {findings}. A position is then not the same DNA in both. "
        "Call their copy numbers on one build, or read and analyse them separately."
    )


def width_of_common_grid(intervals: Sequence[pd.DataFrame], width: int | None = None) -> int | None:
    """The `width`, or without one that of the coarsest source if their bins overlap. A warning says so if they do."""

    def has_overlap(tables: Sequence[pd.DataFrame]) -> bool:
        bins = pd.concat([each[["chr", "start", "end"]] for each in tables], ignore_index=True)
        return first_overlap(distinct_intervals(bins)[0]) is not None

    if len(intervals) < 2 or not has_overlap(intervals) or any(has_overlap([each]) for each in intervals):
        return width
    widths = [int((each["end"] - each["start"] + 1).median()) for each in intervals]
    width = width or round(max(widths) / _ROUND_WIDTH) * _ROUND_WIDTH or max(widths)
    log.caution(
        Message(
            f"The files have different bins, of {min(widths):,} to {max(widths):,} bases. They are put on one grid of "
            f"{width:,} bases, in which each bin takes the copy number that covers most of it. For another, pass ",
            Argument("bin_size"),
            ".",
        )
    )
    return width
