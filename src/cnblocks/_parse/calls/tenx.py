"""Cell Ranger DNA's calls, which number the cells and then the nodes of its tree. Only its metrics tell them apart."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.calls import Calls
from cnblocks._parse.calls.formats import KEPT, MARKS, TENX_METRICS, column_key
from cnblocks._parse.tables import fields
from cnblocks._parse.tables.table import FileTable, Table, whole_column

_ID_COLUMNS = ("cellid", "cell", "id")


def named_cells(calls: Calls, table: Table) -> Calls:
    """The calls of the cells alone, with their barcodes and marks."""
    if (path := _metrics_beside(table.path)) is None:
        raise ValueError(
            Message(
                f"{table.source}: cells cannot be told from tree nodes without {TENX_METRICS}. Put that file "
                "beside it, or pass ",
                Argument("format", "segments"),
                " and ",
                Argument("zero_based", True),
                " to read every id as a cell.",
            )
        )
    found = _metrics(path).reindex(pd.to_numeric(calls.cells.index, errors="coerce"))
    if "barcode" not in found:
        raise ValueError(f"{path}: there is no column 'barcode'. Use the file as Cell Ranger DNA wrote it.")
    names = found.pop("barcode")
    if names.isna().all():
        raise ValueError(f"{table.source}: none of its ids is a cell of {path}. Use both files from the same run.")
    cells = calls.cells.assign(**{name: _without_missing(found[name]) for name in found})
    renamed = replace(calls, cells=cells.set_axis(pd.Index(names.to_numpy(), dtype=object)))
    return renamed.keep_cells(names.notna().to_numpy())


def without_converted_nodes(calls: Calls, table: Table, format_name: str) -> Calls:
    """The calls without the nodes that another tool has carried over into its own table, as far as they show."""
    if table.path is None or not calls.cells.index.str.isdecimal().all():
        return calls
    remedy = Message("Pass ", Argument("format", format_name), " if every id is a cell.")
    if (path := _metrics_beside(table.path)) is None:
        if "node" in table.path.name.lower():
            doubt = f"{table.source}: these seem to be Cell Ranger DNA's calls, half of whose ids are tree nodes. "
            log.caution(Message(doubt, f"Put its {TENX_METRICS} beside them to leave those out. ", remedy))
        return calls
    is_cell = np.asarray(pd.to_numeric(calls.cells.index).isin(_metrics(path).index))
    if is_cell.all() or not is_cell.any():
        return calls
    nodes = listing(calls.cells.index[~is_cell], 3)
    log.caution(
        Message(f"{table.source}: {nodes} are no cells of {path.name}, and are left out as tree nodes. ", remedy)
    )
    return calls.keep_cells(is_cell)


def _metrics_beside(calls: Path | None) -> Path | None:
    """The file of metrics in the folder of the calls, with the same beginning of its name or with none."""
    if calls is None:
        return None
    prefix = calls.name.partition("node_")[0]
    options = [calls.parent / f"{start}{TENX_METRICS}{end}" for start in (prefix, "") for end in ("", ".gz")]
    return next((option for option in options if option.is_file()), None)


def _metrics(path: Path) -> pd.DataFrame:
    """Any `barcode` and the marks of each cell as text, indexed by its id, or else by its row."""
    file = FileTable(path, None)
    place = {column_key(name): position for position, name in enumerate(file.names)}
    wanted = {"barcode": "barcode"} | {key: name for key, name in KEPT.items() if name in MARKS}
    columns = {wanted[key]: whole_column(file, position) for key, position in place.items() if key in wanted}
    id_column = next((place[key] for key in _ID_COLUMNS if key in place), None)
    ids = range(len(whole_column(file, 0))) if id_column is None else whole_column(file, id_column)
    return pd.DataFrame(columns, pd.to_numeric(pd.Index(ids), errors="coerce"))


def _without_missing(texts: pd.Series) -> Array:
    """The texts, with None for each that marks a missing value."""
    values = texts.to_numpy(dtype=object, copy=True)
    values[texts.astype(str).str.lower().isin(fields.MISSING_TEXTS)] = None
    return values
