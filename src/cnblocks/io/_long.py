"""Tables with one call a row: bins or segments."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cnblocks import _log
from cnblocks._checks import listing
from cnblocks._model.runs import Array
from cnblocks.io import _fields
from cnblocks.io._calls import Calls, combine, per_group, read_intervals
from cnblocks.io._formats import PER_BIN, PER_CELL, PER_ENTRY, TENX_METRICS, Plan, normal
from cnblocks.io._obs import read_annotations
from cnblocks.io._table import Batch, Table

_SUFFIXES = re.compile(r"(\.(segments|segs?|csv|tsv|txt|bed|gz|bz2|xz))+$", re.IGNORECASE)


def read_long(table: Table, plan: Plan) -> Calls:
    extras = {
        name: position
        for position, name in enumerate(map(normal, table.names))
        if name in (*PER_ENTRY, *PER_BIN, *PER_CELL) and position not in plan.roles.values()
    }
    parts = [_read_batch(batch, plan, extras) for batch in table.batches([*plan.roles.values(), *extras.values()])]
    if not parts:
        raise ValueError(
            f"{table.source}: there are no rows of data below the header. Check that the file is complete."
        )
    calls = combine(parts)
    if plan.format.name == "10x":
        return _name_10x_cells(calls, table)
    if plan.format.not_cells is not None:
        is_node = np.asarray(calls.cells.index.str.fullmatch(plan.format.not_cells), dtype=bool)
        if is_node.all():
            raise ValueError(f"{table.source}: it holds tree nodes and no samples. Pass `format='long'` to read those.")
        if is_node.any():
            _log.info(f"left out the tree nodes {listing(calls.cells.index[is_node], 3)}")
            return calls.keep_cells(~is_node)
    return calls


def _read_batch(batch: Batch, plan: Plan, extras: dict[str, int]) -> Calls:
    table, lines = batch.table, batch.lines
    if "cell" in plan.roles:
        names, cell = _fields.parse(batch, [plan.roles["cell"]], _fields.names)
    else:
        names, cell = [_SUFFIXES.sub("", table.path.name) if table.path else "sample"], np.zeros(len(lines), np.int32)
    cells = pd.DataFrame(index=pd.Index(names, dtype=object))
    intervals, interval = read_intervals(batch, plan.roles)
    values = _read_values(batch, plan)
    for name, position in extras.items():
        column = batch.column(position)
        if name in PER_ENTRY:
            values[name] = _fields.numbers(column.texts).astype(np.float32)[column.codes]
        elif name in PER_BIN:
            if (
                constant := per_group(_fields.numbers(column.texts)[column.codes], interval, len(intervals))
            ) is not None:
                intervals[name] = constant
        elif (constant := per_group(column.codes, cell, len(cells))) is not None:
            texts = np.array(column.texts.to_pylist(), dtype=object)
            texts[_fields.is_missing(column.texts)] = None
            cells[name] = texts[constant]
    return Calls(cells, intervals, cell, interval, values, lambda row: table.place(lines[row]))


def _read_values(batch: Batch, plan: Plan) -> dict[str, Array]:
    roles = plan.roles
    values: dict[str, Array] = {}
    parser = _fields.somies if plan.format.name == "aneufinder" else _fields.copy_numbers
    for role in ("state", "allele_a", "allele_b"):
        if role in roles:
            parsed, codes = _fields.parse(batch, [roles[role]], parser)
            values[role] = parsed[codes]
    if "pair" in roles:
        parsed, codes = _fields.parse(batch, [roles["pair"]], _fields.allele_pairs)
        values.setdefault("state", parsed[0][codes])
        if parsed[1:].max() >= 0:
            values |= {"allele_a": parsed[1][codes], "allele_b": parsed[2][codes]}
    if "state" not in values:
        values["state"] = _fields.total_of(values["allele_a"], values["allele_b"])
    return values


def _name_10x_cells(calls: Calls, table: Table) -> Calls:
    """Ids from the number of cells upwards are tree nodes, and only the metrics file knows that number."""
    folder, prefix = (table.path.parent, table.path.name.partition("node_")[0]) if table.path else (Path(), "")
    options = [folder / f"{start}{TENX_METRICS}{end}" for start in (prefix, "") for end in ("", ".gz")]
    path = next((option for option in options if table.path and option.is_file()), None)
    if path is None:
        raise ValueError(
            f"{table.source}: cells cannot be told from tree nodes without {TENX_METRICS}. Put that file "
            "beside it, or pass `format='segments'` and `zero_based=True` to read every id as a cell."
        )
    metrics = read_annotations(path, None).rename(columns=normal)
    if "barcode" not in metrics:
        raise ValueError(f"{path}: there is no column 'barcode'. Use the file as Cell Ranger DNA wrote it.")
    ids = metrics["cell_id"] if "cell_id" in metrics else range(len(metrics))
    barcode = pd.Series(metrics["barcode"].to_numpy(), index=pd.to_numeric(pd.Index(ids), errors="coerce"))
    names = barcode.reindex(pd.to_numeric(calls.cells.index, errors="coerce"))
    if names.isna().all():
        raise ValueError(f"{table.source}: none of its ids is a cell of {path}. Use both files from the same run.")
    renamed = replace(calls, cells=calls.cells.set_axis(pd.Index(names.to_numpy(), dtype=object)))
    return renamed.keep_cells(names.notna().to_numpy())
