"""The callers' formats as data, and which one a header belongs to."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from cnblocks._checks import listing

if TYPE_CHECKING:
    from cnblocks.io._table import Table

ROLES = ("cell", "chr", "start", "end", "state", "allele_a", "allele_b")
# Names are compared as `normal` spells them. The first one present is taken.
ALIASES = {
    "cell": (
        *("cell_id", "cellid", "cell", "cell_name", "barcode", "cell_barcode", "gdc_aliquot"),
        *("sample", "sample_id", "sampleid", "sample_name", "id"),
    ),
    "chr": ("chr", "chrom", "chromosome", "seqnames", "seqname", "contig"),
    "start": ("start", "startpos", "start_pos", "chromstart", "loc_start", "start_position", "start_bp"),
    "end": ("end", "endpos", "end_pos", "chromend", "loc_end", "end_position", "end_bp", "stop"),
}
PER_ENTRY = ("copy", "reads", "baf", "rdr")
PER_BIN = ("gc", "map")
PER_CELL = ("sample_id", "sample", "library_id", "patient_id", "passage", "clone_id")
TENX_METRICS = "per_cell_summary_metrics.csv"
NOT_CELLS_IN_A_MATRIX = (*PER_BIN, "width", "strand", "length", "abspos")


@dataclass(frozen=True)
class Format:
    name: str
    layout: Literal["long", "segments", "either", "wide"]
    marks: tuple[str, ...] = ()  # columns that must all be there
    totals: tuple[str, ...] = ()  # columns with the total copy number, best first
    alleles: tuple[tuple[str, str], ...] = ()  # pairs of columns
    pairs: tuple[str, ...] = ()  # columns of `a|b` or `a,b`
    zero_based: bool | None = None  # None: told from the positions
    not_cells: str | None = None


_TOTALS = ("state", "copy_number", "copynumber", "total_cn", "cn_total", "total_copy_number", "cn", "tcn")
_ALLELES = (("major", "minor"), ("major_cn", "minor_cn"), ("allele_a", "allele_b"))
FORMATS = {
    each.name: each
    for each in (
        Format("10x", "segments", ("id", "event_confidence"), totals=("copy_number",), zero_based=True),
        Format(
            "gdc",
            "segments",
            ("gdc_aliquot",),
            totals=("copy_number",),
            alleles=(("major_copy_number", "minor_copy_number"),),
            zero_based=False,
        ),
        Format("ascat", "segments", alleles=(("nmajor", "nminor"),), zero_based=False),
        Format("aneufinder", "segments", totals=("somy",), zero_based=True),
        Format("medicc2", "either", alleles=(("cn_a", "cn_b"),), zero_based=True, not_cells=r"diploid|internal_\d+"),
        Format("chisel", "long", pairs=("corrected_hap_cn", "hap_cn", "cn_state"), zero_based=True),
        Format("cnasim", "long", pairs=("cn_states",), zero_based=True, not_cells=r"ancestor\d+|founder|root"),
        Format(
            "signals",
            "either",
            ("state_phase",),
            totals=("state",),
            alleles=(("a", "b"), ("maj", "min")),
            pairs=("state_as_phased", "state_as"),
        ),
        # In older HMMcopy tables `state` is the index of an HMM state.
        Format("hmmcopy_segments", "segments", ("median",), totals=("integer_copy_number", "state")),
        Format("hmmcopy", "either", ("cell_id",), totals=("integer_copy_number", "state"), alleles=_ALLELES),
        Format("table", "either", totals=("integer_copy_number", *_TOTALS), alleles=_ALLELES),
    )
}
_RECOGNISED = tuple(FORMATS.values())
FORMATS |= {name: replace(FORMATS["hmmcopy"], name=name) for name in ("dlp", "mondrian")}
FORMATS |= {name: replace(FORMATS["table"], name=name, layout=name) for name in ("long", "segments")}  # type: ignore[arg-type]
FORMATS |= {name: Format(name, "wide") for name in ("wide", "ginkgo", "sitka", "bins_by_cells", "cells_by_bins")}


@dataclass(frozen=True)
class Plan:
    """A format, and the position in the header of each role that it found."""

    format: Format
    roles: dict[str, int]  # from ROLES, and "pair"

    @property
    def has_values(self) -> bool:
        return bool({"state", "allele_a", "pair"} & set(self.roles))


def normal(name: str) -> str:
    return re.sub(r"[\s.]+", "_", name.strip().lstrip("#").strip().lower())


def plan_for(table: Table, format_name: str | None, columns: Mapping[str, str]) -> Plan:
    names = [normal(name) for name in table.names]
    chosen = {}
    for role, name in columns.items():
        if normal(name) not in names:
            raise ValueError(f"{table.source}: there is no column {name!r}. Its columns: {listing(table.names)}.")
        chosen[role] = table.names.index(name) if name in table.names else names.index(normal(name))
    if format_name is not None:
        plan = _plan(FORMATS[format_name], names, chosen)
    else:
        plans = (_plan(each, names, chosen) for each in _RECOGNISED if _recognises(each, names))
        plan = next(plans, _plan(FORMATS["table"], names, chosen))
        located = {"chr", "start", "end"} <= set(plan.roles)
        if not columns.keys() & {"cell", "state", "allele_a"} and not (
            located and (plan.has_values or "cell" in plan.roles)
        ):
            plan = _plan(FORMATS["wide"], names, chosen)
    if plan.format.layout != "wide":
        _check_long(table, names, plan, guessed=format_name is None and not columns)
    return plan


def _recognises(format_: Format, names: list[str]) -> bool:
    return set(format_.marks) <= set(names) and _plan(format_, names, {}).has_values


def _plan(format_: Format, names: list[str], chosen: dict[str, int]) -> Plan:
    options = dict(ALIASES)
    if not chosen.keys() & {"state", "allele_a"}:
        both = next((pair for pair in format_.alleles if set(pair) <= set(names)), ())
        options |= {
            "state": format_.totals,
            "allele_a": both[:1],
            "allele_b": both[1:],
            "pair": () if both else format_.pairs,
        }
    roles = {}
    for role, aliases in options.items():
        found = [
            names.index(alias) for alias in aliases if alias in names and names.index(alias) not in chosen.values()
        ]
        if found:
            roles[role] = found[0]
    roles |= chosen
    if "state" in chosen and format_.pairs and not format_.totals:
        roles["pair"] = roles.pop("state")
    return Plan(format_, roles)


def _check_long(table: Table, names: list[str], plan: Plan, *, guessed: bool) -> None:
    lacking = [role for role in ("chr", "start", "end") if role not in plan.roles] + ["state"] * (not plan.has_values)
    if lacking:
        raise ValueError(
            f"{table.source}: found no column for {listing(lacking)} among {listing(table.names)}. "
            f"Name it with `columns={{{lacking[0]!r}: ...}}`, or pass another `format`. "
            "The copy numbers must be whole numbers, not ratios."
        )
    for position in plan.roles.values():
        if names.count(names[position]) > 1:
            raise ValueError(f"{table.source}: two columns are named {table.names[position]!r}. Rename or remove one.")
    if guessed and "cell" not in plan.roles and plan.format.name == "table":
        known = {"", *PER_ENTRY, *NOT_CELLS_IN_A_MATRIX}
        others = [i for i, name in enumerate(names) if i not in plan.roles.values() and name not in known]
        if others and all(re.fullmatch(r"\d\d?|NA|", row[i]) for row in table.head for i in others if i < len(row)):
            raise ValueError(
                f"{table.source}: this could be one sample's table, or a matrix with the cells "
                f"{listing((table.names[i] for i in others), 3)}. Pass `format='long'` or `format='wide'`, "
                "or name the column of cells with `columns={'cell': ...}`."
            )
