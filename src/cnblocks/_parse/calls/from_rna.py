"""Calls that inferCNV and SCEVAN made from expression, whose regions begin and end at genes."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path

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
        "region": position["generegionname"],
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
    gaps = rows.assign(start=rows["covered_to"] + 1, end=rows["start"] - 1)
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
