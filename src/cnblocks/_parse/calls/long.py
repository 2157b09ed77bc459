"""Tables with one call a row: bins or segments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array
from cnblocks._parse.calls import hatchet, tenx
from cnblocks._parse.calls.calls import Calls, combine, named_rows, per_group, read_intervals
from cnblocks._parse.calls.codes import check_six_states
from cnblocks._parse.calls.folders import sample_name
from cnblocks._parse.calls.formats import KEPT, PER_BIN, PER_ENTRY, column_key
from cnblocks._parse.calls.from_rna import region_numbers
from cnblocks._parse.calls.intervals import tile_the_genome
from cnblocks._parse.calls.plan import RIVALS, Plan
from cnblocks._parse.tables import evidence, fields
from cnblocks._parse.tables.table import Batch, Table, head_of, whole_column


def read_long(table: Table, plan: Plan) -> Calls:
    """The table's calls, without the nodes of a caller's own tree."""
    extras = {
        KEPT[name]: position
        for position, name in enumerate(map(column_key, table.names))
        if name in KEPT and position not in plan.roles.values()
    }
    wanted = [0, *plan.roles.values(), *extras.values(), *plan.other_totals]
    if plan.clones is not None:
        wanted += [*plan.clones.copies, *plan.clones.shares, plan.clones.normal or 0]
    parts = [_read_batch(batch, plan, extras) for batch in table.batches(wanted)]
    if not parts:
        raise ValueError(
            f"{table.source}: there are no rows of data below the header. Check that the file is complete."
        )
    calls = combine(parts)
    if plan.format.offset:
        calls = _decoded(calls, table, plan)
    if plan.clones is not None:
        hatchet.caution_if_several(table, plan.clones)
    if plan.format.caution_for_x and "X" in map(bare_name, calls.intervals["chr"].unique()):
        log.caution(f"{plan.format.caution_for_x}.")
    if "cell" not in plan.roles and plan.guessed and not tile_the_genome(calls.intervals):
        _check_one_sample(table, plan)
    if plan.format.name == "10x":
        return tenx.named_cells(calls, table)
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
    values = _read_values(batch, plan, lambda: np.asarray(names)[cell])
    _caution_if_totals_disagree(batch, plan, values)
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


def _read_values(batch: Batch, plan: Plan, cell_of_row: Callable[[], Array]) -> dict[str, Array]:
    """Each row's total, and both alleles if the table has them, by layer."""

    def read(role: str, parser: Callable[[Any], Array]) -> Array:
        return fields.parse_rows(batch, plan.roles[role], parser)

    totals = partial(fields.copy_numbers, rounds=plan.rounds, clips=plan.format.fractional)
    of_allele = partial(totals, of_allele=True)
    parsers = {"state": totals, "allele_a": of_allele, "allele_b": of_allele}
    values = {role: read(role, parser) for role, parser in parsers.items() if role in plan.roles}
    if "region" in plan.roles:
        values["region"] = read("region", region_numbers)
    if plan.format.fractional and "state" in plan.roles and np.any(read("state", fields.numbers) % 1 > 0):
        log.caution(f"The copy numbers of format {plan.format.name!r} are fractional, and were rounded.")
    if "subclonal" in plan.roles and "TRUE" in map(str.upper, batch.column(plan.roles["subclonal"]).texts.to_pylist()):
        log.caution(f"{batch.table.source}: calls that are marked as subclonal are read as those of the whole tumour.")
    if RIVALS[0] in plan.roles:
        # Of the two populations of a subclonal segment, the commoner is taken.
        commoner = read("rival_share", fields.numbers) > read("share", fields.numbers)
        for own, rival in (("allele_a", "rival_a"), ("allele_b", "rival_b")):
            values[own] = np.where(commoner, read(rival, of_allele), values[own])
    if "pair" in plan.roles:
        pairs = partial(fields.allele_pairs, rounds=plan.rounds)
        if plan.clones is None:
            total, a, b = read("pair", pairs)
        else:
            total, a, b = hatchet.of_commonest_clone(batch, plan.clones, pairs, cell_of_row())
        values.setdefault("state", total)
        if max(a.max(), b.max()) >= 0:
            values |= {"allele_a": a, "allele_b": b}

    if "state" not in values:
        values["state"] = fields.total_of(values["allele_a"], values["allele_b"])
    elif "minor" in plan.roles:
        values |= _ranked_alleles(values["state"], read("minor", of_allele), rounds=plan.rounds)
    elif plan.rounds and "allele_b" in values:
        # Rounded on their own, two alleles would not always add up to the total.
        values |= _both_alleles(values["state"], np.minimum(values["allele_b"], values["state"]))
    return values


def _ranked_alleles(total: Array, one: Array, *, rounds: bool) -> dict[str, Array]:
    """The major and the minor allele, from the copies of either. More than the total is a gap, unless by rounding."""
    one = np.minimum(one, total) if rounds else one
    return _both_alleles(total, np.minimum(one, total.astype(np.int32) - one))


def _both_alleles(total: Array, b: Array) -> dict[str, Array]:
    is_known = (total >= 0) & (b >= 0)
    alleles = {"allele_a": total - b, "allele_b": b}
    return {name: fields.compact(np.where(is_known, copies, -1)) for name, copies in alleles.items()}


def _caution_if_totals_disagree(batch: Batch, plan: Plan, values: dict[str, Array]) -> None:
    """Warn if another column of totals, or the sum of the alleles, differs from the totals of a plain table."""
    if not plan.format.is_plain or "state" not in plan.roles:
        return
    names, total = batch.table.names, values["state"]
    others = [({"state": names[i]}, fields.parse_rows(batch, i, fields.numbers)) for i in plan.other_totals]
    if "allele_a" in plan.roles:
        alleles = {role: names[plan.roles[role]] for role in ("allele_a", "allele_b")}
        others.append((alleles, fields.total_of(values["allele_a"], values["allele_b"])))
    for columns, other in others:
        if ((total != other) & (total >= 0) & (other >= 0)).any():
            log.caution(
                Message(
                    f"{batch.table.source}: the copy numbers are read from {names[plan.roles['state']]!r}, which "
                    f"disagrees with {' + '.join(map(repr, columns.values()))}. To read that instead, pass ",
                    Argument("columns", columns),
                    ".",
                )
            )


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
