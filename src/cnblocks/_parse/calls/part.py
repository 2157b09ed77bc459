"""The calls of one table, with what was assumed in reading it."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._parse.calls import from_rna, intervals, tenx
from cnblocks._parse.calls.calls import Calls
from cnblocks._parse.calls.long import read_long
from cnblocks._parse.calls.plan import Plan
from cnblocks._parse.calls.reference import Reference
from cnblocks._parse.calls.wide import read_wide
from cnblocks._parse.tables.table import Table

FEW_CELLS = 10  # as many columns of numbers as a caller's table of one sample may have


class Part(NamedTuple):
    """The calls of one file, or of one sample in it, with 1-based intervals."""

    calls: Calls
    plan: Plan
    path: Path | None
    header: tuple[str, ...]
    cells_are_columns: bool
    summary: str
    assumed: list[str]

    @property
    def named_by_file(self) -> bool:
        return self.plan.format.layout != "wide" and "cell" not in self.plan.roles and self.plan.sample is None


def read_part(table: Table, plan: Plan, zero_based: bool | None, reference: Reference) -> Part:
    """The calls that a plan finds in a table, made 1-based, with words for what was assumed."""
    if plan.format.layout == "wide":
        calls, cells_are_columns = read_wide(table, plan)
        taken = "bins x cells" if cells_are_columns else "cells x bins"
    else:
        calls, cells_are_columns = read_long(table, plan), False
        taken = _columns_taken(table, plan)

    if plan.guessed and plan.format.name != "10x":
        calls = tenx.without_converted_nodes(calls, table, plan.format.name)

    has_ends = "end" in plan.roles or not {"chr", "start"} <= set(plan.roles)  # the name of a bin has its end
    if zero_based is not None:
        why = "as asked"
    elif plan.format.zero_based is not None:
        zero_based, why = plan.format.zero_based, "as always in that format"
    else:
        zero_based, why = intervals.looks_zero_based(calls, has_ends=has_ends), "as detected from the coordinates"
    if has_ends:
        calls = intervals.to_one_based(calls, zero_based)
    else:
        calls = intervals.with_ends(calls, zero_based, table.source, reference)
    if plan.format.from_rna:
        calls = from_rna.without_nested_genes(calls)
    if "region" in calls.values:
        calls = from_rna.with_gaps_between_genes(calls, reference.lengths_of(calls.intervals))
    if plan.format.name == "wide" and plan.guessed and _might_be_one_sample(calls):
        log.caution(
            Message(
                f"{table.source}: the columns {listing(calls.cells.index)} are taken for samples that share "
                "their segments. Pass ",
                Argument("format", "wide"),
                " if they are, or name the copy numbers with ",
                Argument("columns", {"state": ...}),
                ".",
            )
        )

    summary = f"format {plan.format.name!r}, {taken}"
    if plan.rounds:
        summary += ", rounded"
    assumed = [f"It was read as {summary}.", f"Its starts count from {0 if zero_based else 1}, {why}."]
    if plan.format.layout != "wide" and "cell" not in plan.roles:
        assumed.append("No column names the cells, so a file is one sample.")
    if plan.format.not_cells is not None:
        assumed.append("Any nodes of the caller's own tree are not cells, and are left out.")
    return Part(calls, plan, table.path, tuple(table.names), cells_are_columns, summary, assumed)


def _columns_taken(table: Table, plan: Plan) -> str:
    """Words for the columns that the copy numbers and the cells of a long table come from."""
    if plan.format.name == "vcf":
        taken = "copy numbers from the records' CN"
    elif plan.clones is not None and len(plan.clones.copies) > 1:
        taken = "copy numbers of the commonest tumour clone"
    else:
        roles = next(roles for roles in (["state"], ["pair"], ["allele_a", "allele_b"]) if roles[0] in plan.roles)
        taken = "copy numbers from " + " + ".join(repr(table.names[plan.roles[role]]) for role in roles)
        if "minor" in plan.roles:
            taken += f" and one allele from {table.names[plan.roles['minor']]!r}"
    if plan.format.offset:
        taken += f" minus {-plan.format.offset}"
    if "cell" in plan.roles:
        taken += f", cells from {table.names[plan.roles['cell']]!r}"
    return taken


def _might_be_one_sample(calls: Calls) -> bool:
    return 1 < len(calls.cells) <= FEW_CELLS and intervals.are_shared_segments(calls.intervals)
