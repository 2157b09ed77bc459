"""Tables with one call a row: bins or segments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.calls import Calls, combine, named_rows, per_group, read_intervals
from cnblocks._parse.calls.codes import check_six_states
from cnblocks._parse.calls.folders import sample_name
from cnblocks._parse.calls.formats import KEPT, MARKS, PER_BIN, PER_ENTRY, TENX_METRICS, column_key
from cnblocks._parse.calls.intervals import tile_the_genome
from cnblocks._parse.calls.plan import RIVALS, Plan
from cnblocks._parse.tables import evidence, fields
from cnblocks._parse.tables.table import Batch, FileTable, Table, head_of, whole_column

_TENX_COLUMNS = ("barcode", "cellid")


def read_long(table: Table, plan: Plan) -> Calls:
    """The table's calls, without the nodes of a caller's own tree."""
    extras = {
        KEPT[name]: position
        for position, name in enumerate(map(column_key, table.names))
        if name in KEPT and position not in plan.roles.values()
    }
    wanted = [0, *plan.roles.values(), *extras.values(), *(position for clone in plan.clones for position in clone)]
    parts = [_read_batch(batch, plan, extras) for batch in table.batches(wanted)]
    if not parts:
        raise ValueError(
            f"{table.source}: there are no rows of data below the header. Check that the file is complete."
        )
    calls = combine(parts)
    if plan.format.offset:
        calls = _decoded(calls, table, plan)
    if len(plan.clones) > 1:
        log.caution(
            Message(
                f"{table.source}: each sample has {len(plan.clones)} tumour clones, and gets the copy numbers of "
                "its commonest. To read one clone, pass ",
                Argument("columns", {"state": table.names[plan.clones[0][0]]}),
                ".",
            )
        )
    if "cell" not in plan.roles and plan.guessed and not tile_the_genome(calls.intervals):
        _check_one_sample(table, plan)
    if plan.format.name == "10x":
        return _name_10x_cells(calls, table)
    if plan.format.not_cells is not None:
        is_node = np.asarray(calls.cells.index.str.fullmatch(plan.format.not_cells), dtype=bool)
        if is_node.all():
            raise ValueError(f"{table.source}: it holds tree nodes and no samples. Rename them to read them.")
        if is_node.any():
            log.info(f"left out the tree nodes {listing(calls.cells.index[is_node], 3)}")
            return calls.keep_cells(~is_node)
    return calls


def _read_batch(batch: Batch, plan: Plan, extras: dict[str, int]) -> Calls:
    """A call for each row. Of the `extras`, a column is kept if it is constant within a cell or a bin."""
    table, lines = batch.table, batch.lines
    if "cell" in plan.roles:
        names, cell = fields.parse(batch, [plan.roles["cell"]], fields.names)
    else:
        names, cell = [plan.sample or sample_name(table.path, plan.format.suffix)], np.zeros(len(lines), np.int32)
    cells = named_rows(names)
    intervals, interval = read_intervals(batch, plan.roles)
    values = _read_values(batch, plan)
    for name, position in extras.items():
        column = batch.column(position)
        if name in PER_ENTRY:
            values[name] = fields.numbers(column.texts).astype(np.float32)[column.codes]
        elif name in PER_BIN:
            numbers = fields.numbers(column.texts)[column.codes]
            if (constant := per_group(numbers, interval, len(intervals))) is not None:
                intervals[name] = constant
        elif (constant := per_group(column.codes, cell, len(cells))) is not None:
            texts = np.array(column.texts.to_pylist(), dtype=object)
            texts[fields.is_missing(column.texts)] = None
            cells[name] = texts[constant]
        elif name in ("sample", "sample_id") and "cell" in plan.roles:
            log.caution(
                f"{table.source}: some cells have rows under several values of {table.names[position]!r}, and each is "
                "read as one cell. If they are different cells, give them different names."
            )
    return Calls(cells, intervals, cell, interval, values, lambda row: table.place(lines[row]))


def _read_values(batch: Batch, plan: Plan) -> dict[str, Array]:
    """Each row's total, and both alleles if the table has them, by layer."""

    def read(role: str, parser: Callable[[Any], Array]) -> Array:
        parsed, codes = fields.parse(batch, [plan.roles[role]], parser)
        return parsed[..., codes]

    whole = partial(fields.copy_numbers, rounds=plan.rounds, clips=plan.format.fractional)
    parser = fields.somies if plan.format.name == "aneufinder" else whole
    values = {role: read(role, parser) for role in plan.roles if role in ("state", "allele_a", "allele_b")}
    if plan.format.fractional and "state" in plan.roles and np.any(read("state", fields.numbers) % 1 > 0):
        log.caution(f"The copy numbers of format {plan.format.name!r} are fractional, and were rounded.")
    if RIVALS[0] in plan.roles:
        # Of the two populations of a subclonal segment, the commoner is taken.
        commoner = read("rival_share", fields.numbers) > read("share", fields.numbers)
        for own, rival in (("allele_a", "rival_a"), ("allele_b", "rival_b")):
            values[own] = np.where(commoner, read(rival, parser), values[own])
    if "pair" in plan.roles:
        pairs = partial(fields.allele_pairs, rounds=plan.rounds)
        total, a, b = _of_commonest_clone(batch, plan, pairs) if plan.clones else read("pair", pairs)
        values.setdefault("state", total)
        if max(a.max(), b.max()) >= 0:
            values |= {"allele_a": a, "allele_b": b}
    if "state" not in values:
        values["state"] = fields.total_of(values["allele_a"], values["allele_b"])
    elif "minor" in plan.roles or (plan.rounds and "allele_b" in values):
        # Rounded on their own, two alleles would not always add up to the total.
        total = values["state"]
        if "minor" in plan.roles:
            minor = np.minimum(read("minor", parser), total // 2)
        else:
            minor = np.minimum(values["allele_b"], total)
        known = (total >= 0) & (minor >= 0)
        values |= {"allele_a": np.where(known, total - minor, -1), "allele_b": np.where(known, minor, -1)}
    return values


def _of_commonest_clone(batch: Batch, plan: Plan, pairs: Callable[[Any], Array]) -> Array:
    """The total and both alleles (3, rows) of the clone that has the largest share in each row."""
    copies, shares = [], []
    for copies_at, share_at in plan.clones:
        parsed, codes = fields.parse(batch, [copies_at], pairs)
        copies.append(parsed[:, codes])
        parsed, codes = fields.parse(batch, [share_at], fields.numbers)
        shares.append(np.nan_to_num(parsed[codes]))
    return np.take_along_axis(np.stack(copies), np.argmax(shares, axis=0)[None, None], axis=0)[0]


def _decoded(calls: Calls, table: Table, plan: Plan) -> Calls:
    """The calls with copy numbers for the state codes 1 to 6 of a hidden Markov model."""
    codes = calls.values["state"]
    if plan.format.name == "infercnv":
        check_six_states(codes, table.source)
    if (wrong := (codes == 0) | (codes > 6)).any():
        raise ValueError(
            Message(
                f"{calls.place(int(wrong.argmax()))}: the state codes of format {plan.format.name!r} are 1 to 6, "
                f"not {codes[wrong][0]}. Pass ",
                Argument("format", "table"),
                " if the states are copy numbers.",
            )
        )
    return replace(calls, values=calls.values | {"state": np.where(codes < 0, codes, codes + plan.format.offset)})


def _check_one_sample(table: Table, plan: Plan) -> None:
    """Raise or warn if an unknown column could name samples. Their events need not overlap, so only it tells."""
    unknown = [
        position
        for position, name in enumerate(map(column_key, table.names))
        if position not in plan.roles.values()
        and not evidence.annotates_rows(name)
        and evidence.is_text(head_of(table, position))
    ]
    for position in unknown:
        texts = whole_column(table, position)
        distinct = [text for text in dict.fromkeys(texts) if text.lower() not in fields.MISSING_TEXTS]
        if len(distinct) < 2 or evidence.are_calls(distinct):
            continue
        name = table.names[position]
        doubt = Message(
            f"{table.source}: the column {name!r} holds {listing(distinct, 3)}, which could be the names of "
            "samples. Pass ",
            Argument("columns", {"cell": name}),
            " if they are, or ",
            Argument("format", plan.format.name),
            " for one sample.",
        )
        has_repeats, has_no_gaps = len(distinct) < len(texts), set(distinct) == set(texts)
        if has_repeats and has_no_gaps and not any(" " in text for text in distinct):
            raise ValueError(doubt)
        log.caution(doubt)


def _name_10x_cells(calls: Calls, table: Table) -> Calls:
    """The calls of the cells alone, with their barcodes and marks. Only the metrics file tells them from tree nodes."""
    folder, prefix = (table.path.parent, table.path.name.partition("node_")[0]) if table.path else (Path(), "")
    options = [folder / f"{start}{TENX_METRICS}{end}" for start in (prefix, "") for end in ("", ".gz")]
    path = next((option for option in options if table.path and option.is_file()), None)
    if path is None:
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
    file = FileTable(path, None)
    keys = [column_key(name) for name in file.names]
    metrics = {name: whole_column(file, i) for i, name in enumerate(keys) if name in _TENX_COLUMNS}
    marks = {KEPT[name]: whole_column(file, i) for i, name in enumerate(keys) if KEPT.get(name) in MARKS}
    if "barcode" not in metrics:
        raise ValueError(f"{path}: there is no column 'barcode'. Use the file as Cell Ranger DNA wrote it.")
    ids = metrics["cellid"] if "cellid" in metrics else range(len(metrics["barcode"]))
    by_id = pd.DataFrame({"barcode": metrics["barcode"], **marks}, pd.to_numeric(pd.Index(ids), errors="coerce"))
    found = by_id.reindex(pd.to_numeric(calls.cells.index, errors="coerce"))
    names = found.pop("barcode")
    if names.isna().all():
        raise ValueError(f"{table.source}: none of its ids is a cell of {path}. Use both files from the same run.")
    cells = calls.cells.assign(**{name: _without_missing(found[name]) for name in marks})
    renamed = replace(calls, cells=cells.set_axis(pd.Index(names.to_numpy(), dtype=object)))
    return renamed.keep_cells(names.notna().to_numpy())


def _without_missing(texts: pd.Series) -> Array:
    """The texts, with None for each that marks a missing value."""
    values = texts.to_numpy(dtype=object, copy=True)
    values[texts.astype(str).str.lower().isin(fields.MISSING_TEXTS)] = None
    return values
