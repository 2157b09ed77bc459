"""Calls that inferCNV and SCEVAN made from expression, whose regions begin and end at genes."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cnblocks._common.messages import Argument, Message
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.calls import INTERVAL, Calls, combine, read_intervals
from cnblocks._parse.calls.formats import column_key
from cnblocks._parse.tables import fields
from cnblocks._parse.tables.table import FrameTable, Table

_LONGEST_GENE = 2_500_000  # bases
_GENE_COLUMNS = ("cellgroupname", "generegionname", "state", "chr", "start", "end")
_OTHER_FILES = re.compile(
    r"(infercnv|expr\.).*(observations|references|expr|\.dat).*|.*\.(genes_used\.dat|cell_groupings).*"
    r"|map_metadata_from_infercnv.*",
    re.IGNORECASE,
)


def refuse_other_infercnv_file(path: Path) -> None:
    if _OTHER_FILES.fullmatch(path.name) and not re.search("regions|pred_cnv", path.name):
        raise ValueError(
            Message(
                f"{path}: this file of inferCNV holds expression ratios, state codes or annotations, and no copy "
                "numbers. Give the file that ends in pred_cnv_regions.dat, which inferCNV writes with HMM=TRUE. "
                "If the name misleads, pass the ",
                Argument("format"),
                ".",
            )
        )


def lists_genes(table: Table) -> bool:
    """Whether this is inferCNV's `pred_cnv_genes.dat`, which has a row for each gene of each region."""
    return set(_GENE_COLUMNS) <= set(map(column_key, table.names))


def regions_of_genes(table: Table) -> FrameTable:
    """The table as `pred_cnv_regions.dat` would have it. Read by gene, the stretches between genes would be neutral."""
    position = {name: list(map(column_key, table.names)).index(name) for name in _GENE_COLUMNS}
    labels = {
        "cell_group_name": position["cellgroupname"],
        "cnv_name": position["generegionname"],
        "state": position["state"],
    }
    region, extent = [*labels, "chr"], {"start": "min", "end": "max", "line": "min"}
    parts = []
    for batch in table.batches(list(position.values())):
        intervals, interval = read_intervals(batch, position)
        rows = intervals.iloc[interval].assign(line=np.asarray(batch.lines))
        for name, place in labels.items():
            texts, codes = fields.parse(batch, [place], fields.names)
            rows[name] = np.array(texts, dtype=object)[codes]
        parts.append(rows.groupby(region).agg(extent))
    regions = pd.concat(parts).groupby(region).agg(extent).reset_index()
    lines = regions.pop("line").to_numpy()
    return FrameTable(regions, table.path, lines)


def region_numbers(texts: Any) -> Array:
    """The number in each of inferCNV's names such as `chr1-region_7`, or -1."""
    matches = (re.search(r"region_(\d{1,9})$", text) for text in texts.to_pylist())
    return np.array([int(match[1]) if match else -1 for match in matches], dtype=np.int32)


def with_gaps_between_genes(calls: Calls, lengths: Mapping[str, int]) -> Calls:
    """The calls without their regions' numbers, and with missing ones where those show a stretch to have no gene.

    inferCNV numbers all regions before it drops the neutral ones, so nothing lies between two consecutive numbers.
    `lengths` has those of any chromosomes that the genome knows.
    """
    number = calls.values["region"]
    rows = _by_position(calls).assign(number=pd.Series(number))
    rows = rows[rows["number"] > 0]
    listed = pd.MultiIndex.from_frame(rows[["cell", "number"]])
    follows, is_followed = (
        pd.MultiIndex.from_arrays([rows["cell"], rows["number"] + by]).isin(listed) for by in (-1, 1)
    )
    ends_chromosome = ~rows.duplicated(["cell", "chr"], keep="last")

    before = rows.assign(start=rows["covered_to"] + 1, end=rows["start"] - 1)
    last_base = calls.intervals.groupby("chr")["end"].max().to_dict() | dict(lengths)
    after = rows.assign(start=rows["end"] + 1, end=rows["chr"].map(last_base))
    gaps = pd.concat([before[follows], after[is_followed & ends_chromosome]])
    calls = replace(calls, values={name: values for name, values in calls.values.items() if name != "region"})
    return _with_filled(calls, gaps, -1)


def without_nested_genes(calls: Calls) -> Calls:
    """Regions that begin after the one before ends. They overlap where the state changes at a gene within a gene."""
    rows = _by_position(calls)
    overlap = rows["covered_to"] - rows["start"] + 1
    # A longer overlap is a mistake in the file, and stays to be reported.
    is_nested = (overlap > 0) & (overlap <= _LONGEST_GENE)
    rows["start"] = rows["start"].mask(is_nested, rows["covered_to"] + 1)
    rows = rows[rows["start"] <= rows["end"]]
    kept, place = rows.index.to_numpy(), calls.place
    values = {name: column[kept] for name, column in calls.values.items()}
    return combine([_as_calls(calls, rows, values, lambda call: place(kept[call]))])


def with_neutral_regions(calls: Calls, copies: int, lengths: Mapping[str, int]) -> Calls:
    """The calls, and one of so many copies wherever a cell has none on the chromosomes that `lengths` names."""
    spelled = {bare_name(name): name for name in calls.intervals["chr"].unique()}
    prefix = "chr" if next(iter(spelled.values())).startswith("chr") else ""
    # A region just past each chromosome's end gives every cell a last gap there.
    beyond = pd.DataFrame({"chr": [spelled.get(name, prefix + name) for name in lengths], "start": lengths.values()})
    beyond = beyond.assign(start=beyond["start"] + 1, end=beyond["start"] + 1)
    beyond = beyond.merge(pd.DataFrame({"cell": np.arange(len(calls.cells))}), how="cross")
    rows = _by_position(calls, beyond)
    return _with_filled(calls, rows.assign(start=rows["covered_to"] + 1, end=rows["start"] - 1), copies)


def _with_filled(calls: Calls, gaps: pd.DataFrame, copies: int) -> Calls:
    """The calls, and one of so many copies for each of the cells' gaps that is not empty."""
    gaps = gaps[gaps["start"] <= gaps["end"]]
    states = {"state": np.full(len(gaps), copies, dtype=calls.values["state"].dtype)}
    return combine([calls, _as_calls(calls, gaps, states, lambda _: "a region that is not listed")])


def _by_position(calls: Calls, *more: pd.DataFrame) -> pd.DataFrame:
    """A row a call, indexed by its number, with the last base that its cell's earlier calls are `covered_to`."""
    rows = calls.intervals[INTERVAL].iloc[calls.interval].assign(cell=calls.cell)
    rows = pd.concat([rows, *more], ignore_index=True).sort_values(["cell", "chr", "start", "end"])
    same = [rows["cell"], rows["chr"]]
    return rows.assign(covered_to=rows["end"].groupby(same).cummax().groupby(same).shift(fill_value=0))


def _as_calls(calls: Calls, rows: pd.DataFrame, values: dict[str, Array], place: Callable[[int], str]) -> Calls:
    intervals = rows[INTERVAL].reset_index(drop=True)
    return Calls(calls.cells, intervals, rows["cell"].to_numpy(), np.arange(len(rows)), values, place)
