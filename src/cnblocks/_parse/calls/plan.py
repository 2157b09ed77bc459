"""Which format a table is in, and which of its columns plays which role."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._parse.calls.formats import (
    ALIASES,
    FORMATS,
    NOT_CELLS_IN_A_MATRIX,
    ORIENTED_FORMATS,
    PER_ENTRY,
    RECOGNISED,
    START_ALONE,
    TABLE,
    WIDE,
    Format,
    column_key,
)
from cnblocks._parse.calls.hatchet import Clones, clone_columns
from cnblocks._parse.calls.value_columns import caution_if_alleles_are_unread, with_likeliest_values
from cnblocks._parse.tables import evidence
from cnblocks._parse.tables.table import Table, head_of

RIVALS = ("share", "rival_a", "rival_b", "rival_share")
_VALUE_ROLES = {
    "totals": ("state",),
    "alleles": ("allele_a", "allele_b"),
    "minors": ("minor",),
    "pairs": ("pair",),
    "rivals": RIVALS,
    "subclonal": ("subclonal",),
    "regions": ("region",),
}
_ICHORCNA_COLUMN = re.compile(r"(.+)\.(?:Corrected_Copy_Number|copy\.number)")
_GINKGO_HEADER = ["CHR", "START", "END"]
_STATE_ADVICE = Message(
    " That is the total copy number; name a column for each allele with ",
    Argument("columns", {"allele_a": ..., "allele_b": ...}),
    ". It takes copy numbers, not ratios or log ratios: those need a calling step first, such as CNVkit's call.",
)
_PAIR = re.compile(r"\d\d?[,|](0|[1-9]\d?)")


@dataclass(frozen=True)
class Plan:
    """A format, and the position in the header of each role that it found."""

    format: Format
    roles: dict[str, int]  # from ROLES and _VALUE_ROLES
    guessed: bool = False  # whether only the content speaks for the format
    sample: str | None = None  # where the header names the one sample
    rounds: bool = False
    clones: Clones | None = None  # of HATCHet
    other_totals: tuple[int, ...] = ()  # columns that should agree with the one that is read

    @property
    def has_values(self) -> bool:
        return bool({"state", "allele_a", "pair"} & set(self.roles))


def plans_for(
    table: Table, format_name: str | None, columns: Mapping[str, str], *, rounds: bool, alone: bool
) -> list[Plan]:
    """The table's plan, or one for each sample that has columns of its own. `alone` says that it is the only table."""
    plan_for = partial(_plan_for, table, format_name=format_name, columns=columns, rounds=rounds, alone=alone)
    samples = _ichorcna_samples(table)
    if not samples:
        return [plan_for(None)]
    # A column that the user names chooses its sample.
    named = [sample for sample in samples if any(name.startswith(f"{sample}.") for name in columns.values())]
    if named:
        return [plan_for(max(named, key=len))]
    return [plan_for(sample) for sample in samples]


def _plan_for(
    table: Table, sample: str | None, format_name: str | None, columns: Mapping[str, str], *, rounds: bool, alone: bool
) -> Plan:
    """The plan for one sample's columns, or for the whole table, after a check that it leaves no doubt."""
    names = [column_key(name if sample is None else name.removeprefix(f"{sample}.")) for name in table.names]
    chosen = {role: _position(table, name) for role, name in columns.items()}
    if not table.has_header and format_name in ORIENTED_FORMATS:
        log.caution(f"{table.source} has no header, so its columns are named by their numbers.")
    elif not table.has_header and not columns:
        raise ValueError(
            Message(
                f"{table.source}: there is no header, as the first line is a row like the others. Add a line of "
                "column names, or give the columns by number, as in ",
                Argument("columns", {"chr": 1, "start": 2, "end": 3, "state": 4}),
                ". For a matrix, pass ",
                Argument("format", "bins_by_cells"),
                " or ",
                Argument("format", "cells_by_bins"),
                ".",
            )
        )
    if format_name is None:
        plan = _guess(table, names, chosen)
    else:
        plans = [_plan(each, names, chosen) for each in FORMATS if each.name == format_name]
        # Several layouts may share a name. The one whose columns are there is taken.
        plan = max(plans, key=lambda plan: (plan.has_values, _is_marked(plan.format, names)))
    plan = replace(plan, sample=sample, rounds=rounds or plan.format.fractional)
    if plan.format.layout == "wide":
        return plan
    plan = replace(plan, roles=_with_cell(table, names, plan), guessed=plan.guessed and not columns)
    if plan.format.is_plain and columns.keys().isdisjoint(["state", "allele_a", "minor"]):
        roles, other_totals = with_likeliest_values(table, plan.roles, rounds=rounds)
        plan = replace(plan, roles=roles, other_totals=tuple(other_totals))
    plan = _with_pairs(table, plan)
    if plan.format.name == "hatchet" and "allele_a" not in columns:
        plan = replace(plan, clones=clone_columns(names, chosen.get("state")))
    _check_long(table, plan)
    if plan.guessed and plan.format.name == "table":
        if "cell" in plan.roles:
            _check_ids(table, names, plan)
        elif alone:
            _check_no_matrix(table, names, plan)
    caution_if_alleles_are_unread(table, plan.roles)
    return plan


def _position(table: Table, name: str) -> int:
    """The place of the column that the user names: spelled exactly, or else but for case and punctuation."""
    for names, wanted in ((table.names, name), ([column_key(each) for each in table.names], column_key(name))):
        if wanted in names:
            return names.index(wanted)
    raise ValueError(f"{table.source}: there is no column {name!r}. Its columns: {listing(table.names)}.")


def _ichorcna_samples(table: Table) -> list[str]:
    """The samples in ichorCNA's table of bins, which has a sample's name before that of each of its columns."""
    samples = dict.fromkeys(match[1] for name in table.names if (match := _ICHORCNA_COLUMN.fullmatch(name)))
    return [sample for sample in samples if f"{sample}.event" in table.names or f"{sample}.logR" in table.names]


def _with_pairs(table: Table, plan: Plan) -> Plan:
    """The plan with its column of totals as one of pairs, if that holds `a|b`."""
    if "state" not in plan.roles or not any("|" in text for text in head_of(table, plan.roles["state"])):
        return plan
    roles = {role: position for role, position in plan.roles.items() if role != "state"}
    return replace(plan, roles=roles | {"pair": plan.roles["state"]})


def _holds_pairs(table: Table, position: int) -> bool:
    """Whether a column holds `a,b`. `2,0` alone could be a number with a decimal comma, so later rows must tell."""
    texts = set(head_of(table, position)) - {"", "NA"}
    if all(text.endswith(",0") for text in texts):
        texts = {text for batch in table.batches([position]) for text in batch.column(position).texts.to_pylist()}
        texts -= {"", "NA"}
    return all(map(_PAIR.fullmatch, texts)) and not all(text.endswith(",0") for text in texts)


def _guess(table: Table, names: list[str], chosen: dict[str, int]) -> Plan:
    """The plan of the first caller's format that fits, or else of a plain table, or else of a matrix."""
    known_format = next((each for each in RECOGNISED if _recognises(each, table, names)), TABLE)
    plan = _plan(known_format, names, chosen)
    has_cell = "cell" in plan.roles or any(_holds_names(table, names, i) for i in range(len(names)))
    is_long = {"chr", "start"} <= set(plan.roles) and (plan.has_values or has_cell)
    if not is_long and not chosen.keys() & {"cell", "state", "allele_a"}:
        matrix = replace(WIDE, name="ginkgo") if table.names[:3] == _GINKGO_HEADER else WIDE
        plan = _plan(matrix, names, chosen)
    return replace(plan, guessed=True)


def _recognises(format_: Format, table: Table, names: list[str]) -> bool:
    """Whether a table has the columns of this format, and where those are ambiguous, its kind of values."""
    if not _is_marked(format_, names) or not (plan := _plan(format_, names, {})).has_values:
        return False
    if format_.evidence == "pairs":
        return _holds_pairs(table, plan.roles["pair"])
    if format_.evidence == "log ratios":
        # In DLP+ tables this column is near the state. The log ratio of state 3, which is two copies, is 0.
        marked_column = names.index(format_.columns("marks")[0][0])
        states = evidence.as_numbers(head_of(table, plan.roles["state"]))
        gap = states - evidence.as_numbers(head_of(table, marked_column))
        is_mostly_far_below = np.sum(gap > 2) > np.sum(~np.isnan(gap)) / 2
        return "integercopynumber" not in names and bool(is_mostly_far_below)
    return True


def _is_marked(format_: Format, names: list[str]) -> bool:
    """Whether the header has one of the sets of columns that tell this format, if there are any."""
    return not format_.marks or any(set(group) <= set(names) for group in format_.columns("marks"))


def _plan(format_: Format, names: list[str], chosen: dict[str, int]) -> Plan:
    """The roles that a format finds among the column keys `names`. The user's `chosen` positions come first."""
    taken = set(chosen.values())
    free = {names[i]: i for i in reversed(range(len(names))) if i not in taken}  # the leftmost of each name

    def first(groups: tuple[tuple[str, ...], ...], roles: tuple[str, ...]) -> dict[str, int]:
        """The positions of `roles`, from the first group of names whose columns are all there."""
        group = next((group for group in groups if all(name in free for name in group)), ())
        return {role: free[name] for role, name in zip(roles, group, strict=False)}

    roles: dict[str, int] = {}
    for role, aliases in ALIASES.items():
        roles |= first(tuple((alias,) for alias in aliases), (role,))
    roles |= first(format_.columns("cell"), ("cell",))
    if "start" not in roles | chosen:
        roles |= first(tuple((alias,) for alias in START_ALONE), ("start",))
    if not chosen.keys() & {"state", "allele_a"}:
        for field, its_roles in _VALUE_ROLES.items():
            roles |= first(format_.columns(field), its_roles)
        if "allele_a" in roles:
            roles = {role: position for role, position in roles.items() if role not in ("pair", "minor")}
    elif "state" in chosen and (names[chosen["state"]],) not in format_.columns("totals"):
        # Another column than the format's own need not hold its codes.
        format_ = replace(format_, offset=0)
    roles |= chosen
    if "state" in chosen and format_.pairs and not format_.totals:
        roles["pair"] = roles.pop("state")
    return Plan(format_, roles)


def _holds_names(table: Table, names: list[str], position: int) -> bool:
    """Whether a column names the samples. A matrix may have a cell named `tumour`, but its values are no text."""
    return evidence.names_samples(names[position]) and evidence.is_text(head_of(table, position))


def _with_cell(table: Table, names: list[str], plan: Plan) -> dict[str, int]:
    """The plan's roles, with any column of cells that has a name which no format uses."""
    if "cell" in plan.roles:
        return plan.roles
    found = [
        i
        for i, name in enumerate(names)
        if i not in plan.roles.values()
        and evidence.names_samples(name)
        # Numbers name samples only under a heading that says so.
        and (_holds_names(table, names, i) or name.endswith(("id", "no", "number", "patient")))
    ]
    if len(found) > 1 and len({_pattern(head_of(table, i)) for i in found}) > 1:
        raise ValueError(
            Message(
                f"{table.source}: any of the columns {listing(table.names[i] for i in found)} could name the "
                "samples. Choose one, as in ",
                Argument("columns", {"cell": table.names[found[0]]}),
                ".",
            )
        )
    varying = [i for i in found if len(set(head_of(table, i))) > 1]
    if not found:
        return plan.roles
    return plan.roles | {"cell": (varying or found)[0]}


def _pattern(texts: list[str]) -> tuple[int, ...]:
    """Which of the texts are equal. Two columns with one pattern name the same samples."""
    return tuple(map(texts.index, texts))


def _check_long(table: Table, plan: Plan) -> None:
    """Raise unless every role that a table of calls needs has one column."""
    needed = ("chr", "start", "end") if plan.format.layout == "segments" else ("chr", "start")
    lacking = [role for role in needed if role not in plan.roles]
    if not plan.has_values:
        lacking.append("state")
    if lacking:
        finding = f"{table.source}: found no column for {listing(lacking)} among {listing(table.names)}. "
        advice = _STATE_ADVICE if lacking[0] == "state" else ""
        raise ValueError(Message(finding, "Name it with ", Argument("columns", {lacking[0]: ...}), ".", advice))
    for position in plan.roles.values():
        if sum(name.lower() == table.names[position].lower() for name in table.names) > 1:
            raise ValueError(f"{table.source}: two columns are named {table.names[position]!r}. Rename or remove one.")


def _check_ids(table: Table, names: list[str], plan: Plan) -> None:
    """Raise if a column `id` may name the segments, and not the samples."""
    ids, name = head_of(table, plan.roles["cell"]), table.names[plan.roles["cell"]]
    places = set(zip(*(head_of(table, plan.roles[role]) for role in ("chr", "start")), strict=False))
    if names[plan.roles["cell"]] == "id" and len(set(ids)) == len(places) == len(ids) >= evidence.FEW_ROWS:
        raise ValueError(
            Message(
                f"{table.source}: the column {name!r} differs in every row, so it may name the segments and not "
                "the samples. If it names samples, pass ",
                Argument("columns", {"cell": name}),
                ". If not, rename or remove it.",
            )
        )


def _check_no_matrix(table: Table, names: list[str], plan: Plan) -> None:
    """Raise if the table of one sample could as well be a matrix with a cell that is called CN."""
    if "allele_a" in plan.roles or names[plan.roles["state"]] not in ("cn", "tcn", "state"):
        return
    known = {"", *PER_ENTRY, *NOT_CELLS_IN_A_MATRIX}
    others = [i for i, name in enumerate(names) if i not in plan.roles.values() and name not in known]
    others = [i for i in others if not evidence.describes_rows(names[i])]
    if others and all(re.fullmatch(r"\d\d?|NA|", text) for i in others for text in head_of(table, i)):
        raise ValueError(
            Message(
                f"{table.source}: this could be one sample's table, or a matrix with the cells "
                f"{listing((table.names[i] for i in others), 3)}. Pass ",
                Argument("format", "table"),
                " for one sample or ",
                Argument("format", "wide"),
                " for a matrix, or name the column of cells with ",
                Argument("columns", {"cell": ...}),
                ".",
            )
        )
