"""From tables to one AnnData."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks import _log
from cnblocks._adata.build import build_anndata
from cnblocks._adata.store.origin import put_origin
from cnblocks._checks import listing
from cnblocks._genome import ASSEMBLY_NAMES, natural_key
from cnblocks._model.arrays import Array
from cnblocks.io import _intervals
from cnblocks.io._calls import Calls, combine
from cnblocks.io._codes import caution_if_coded
from cnblocks.io._folders import telling_folders
from cnblocks.io._grid import DEFAULT_BIN_SIZE, chromosome_sizes, on_grid, on_own_bins
from cnblocks.io._long import read_long
from cnblocks.io._plan import Plan, plan_for
from cnblocks.io._table import Table, open_table
from cnblocks.io._wide import lacks_coordinates, read_bare_matrix, read_wide

if TYPE_CHECKING:
    from anndata import AnnData

_FEW_CELLS = 10


@dataclass(frozen=True)
class TableOptions:
    """The arguments of `io.read` that apply to each table."""

    format_name: str | None
    columns: Mapping[str, str]
    zero_based: bool | None
    encoding: str | None
    rounds: bool

    def open(self, source: Path | pd.DataFrame, *, alone: bool) -> tuple[Table, Plan]:
        table = open_table(source, self.encoding)
        return table, plan_for(table, self.format_name, self.columns, rounds=self.rounds, alone=alone)


class _Part(NamedTuple):
    calls: Calls
    plan: Plan
    path: Path | None
    cells_are_columns: bool
    summary: str
    assumed: list[str]

    @property
    def named_by_file(self) -> bool:
        return self.plan.format.layout != "wide" and "cell" not in self.plan.roles and self.plan.sample is None


def read_tables(
    sources: Sequence[Path | pd.DataFrame], options: TableOptions, *, bin_size: int | None, genome: str | None
) -> AnnData:
    sizes = None if genome is None else chromosome_sizes(genome)
    parts = []
    for source in _log.progress("reading", iterable=sources, unit=" files"):
        try:
            table, plan = options.open(source, alone=len(sources) == 1)
            if len(sources) == 1 and bin_size is None and lacks_coordinates(table, plan):
                summary = f"format {plan.format.name!r}, without coordinates"
                assumed = [f"It was read as {summary}.", "The bins follow each other along the genome as they stand."]
                return _as_anndata(*read_bare_matrix(table, plan), summary, assumed)
            parts.append(_read_part(table, plan, options.zero_based))
        except ValueError as error:
            if len(sources) == 1:
                raise
            raise ValueError(f"{error} If this file holds no calls, list only the files that do.") from None
    parts = _with_distinct_cells(parts)
    summary = "; ".join(dict.fromkeys(part.summary for part in parts))
    assumed = list(dict.fromkeys(each for part in parts for each in part.assumed))
    plans, keeps_order = [part.plan for part in parts], all(part.cells_are_columns for part in parts)
    calls = parts[0].calls if len(parts) == 1 else combine([part.calls for part in parts])
    del parts
    if not keeps_order:
        calls = _with_sorted_cells(calls)
    _caution_if_misspelled(calls.cells.index)
    if _intervals.mixes_23_and_x(calls):
        _log.caution("Some samples have chromosomes 23 or 24 and the others X or Y, so 23 is read as X and 24 as Y.")
        calls = _intervals.with_named_sex(calls)
    for caution in dict.fromkeys(plan.format.caution for plan in plans if plan.format.caution):
        _log.caution(f"{caution}.")

    if bin_size is not None or _are_segments(calls, plans):
        bins, matrices = on_grid(calls, bin_size or DEFAULT_BIN_SIZE, sizes)
        summary += f", on bins of {bin_size or DEFAULT_BIN_SIZE:,} bases"
        assumed.append(f"Each bin of {bin_size or DEFAULT_BIN_SIZE:,} bases takes the call that overlaps it most.")
    else:
        bins, matrices = on_own_bins(calls)
        assumed.append("Its intervals are taken as bins, which all weigh the same.")
        if genome is not None and genome.lower() not in ASSEMBLY_NAMES:
            _log.warning("the calls have bins of their own, so `genome` is used only together with `bin_size`")
    if len(unlisted := {plan.format.unlisted for plan in plans}) == 1 and (neutral := unlisted.pop()) is not None:
        matrices["state"][matrices["state"] < 0] = neutral
        assumed.append(f"Regions that it does not list have {neutral} copies.")
    if any(plan.format.name == "table" or plan.format.layout == "wide" or plan.rounds for plan in plans):
        caution_if_coded(calls.values["state"])
    cells = calls.cells.astype("category")
    del calls
    return _as_anndata(cells, bins, matrices, summary, assumed)


def _as_anndata(
    cells: pd.DataFrame, bins: pd.DataFrame, matrices: dict[str, Array], summary: str, assumed: list[str]
) -> AnnData:
    adata = build_anndata(matrices.pop("state"), cells, bins, matrices)
    _log.info(f"read {adata.n_obs:,} cells x {adata.n_vars:,} bins: {summary}")
    put_origin(adata, assumed=assumed)
    return adata


def _read_part(table: Table, plan: Plan, zero_based: bool | None) -> _Part:
    if plan.format.layout == "wide":
        calls, cells_are_columns = read_wide(table, plan)
        taken = "bins x cells" if cells_are_columns else "cells x bins"
    else:
        calls, cells_are_columns = read_long(table, plan), False
        roles = next(roles for roles in (["state"], ["pair"], ["allele_a", "allele_b"]) if roles[0] in plan.roles)
        taken = "copy numbers from " + " + ".join(repr(table.names[plan.roles[role]]) for role in roles)
        taken += f" minus {-plan.format.offset}" if plan.format.offset else ""
        taken += f", cells from {table.names[plan.roles['cell']]!r}" if "cell" in plan.roles else ""
    has_ends, why = "end" in plan.roles or not {"chr", "start"} <= set(plan.roles), "as asked"
    if zero_based is None:
        zero_based, why = plan.format.zero_based, "as always in that format"
    if zero_based is None:
        zero_based, why = _intervals.looks_zero_based(calls, has_ends=has_ends), "as the positions suggest"
    if has_ends:
        calls = _intervals.to_one_based(calls, zero_based)
    else:
        calls = _intervals.with_ends(calls, zero_based, table.source)
    if plan.format.numbered_sex:
        calls = _intervals.with_named_sex(calls)
    if plan.format.name == "wide" and plan.guessed and _might_be_one_sample(calls):
        _log.caution(
            f"{table.source}: the columns {listing(calls.cells.index)} are taken for samples that share their "
            "segments. Pass `format='wide'` if they are, or name the copy numbers with `columns={'state': ...}`."
        )
    summary = f"format {plan.format.name!r}, {taken}" + ", rounded" * plan.rounds
    assumed = [f"It was read as {summary}.", f"Its starts count from {int(not zero_based)}, {why}."]
    if plan.format.layout != "wide" and "cell" not in plan.roles:
        assumed.append("No column names the cells, so a file is one sample.")
    if plan.format.not_cells is not None:
        assumed.append("Any nodes of the caller's own tree are no cells, and are left out.")
    return _Part(calls, plan, table.path, cells_are_columns, summary, assumed)


def _might_be_one_sample(calls: Calls) -> bool:
    return 1 < len(calls.cells) <= _FEW_CELLS and _intervals.are_shared_segments(calls.intervals)


def _are_segments(calls: Calls, plans: Sequence[Plan]) -> bool:
    layouts = {plan.format.layout for plan in plans}
    if "segments" in layouts or ("either" in layouts and _intervals.are_own_segments(calls)):
        return True
    are_bins = all(plan.format.layout == "long" or plan.format.name == "ginkgo" for plan in plans)
    return not are_bins and _intervals.are_shared_segments(calls.intervals)


def _with_distinct_cells(parts: list[_Part]) -> list[_Part]:
    """Files of one name in several folders are several samples or runs, and so are two runs of 10x."""
    namesakes = defaultdict(list)
    for i, part in enumerate(parts):
        if part.named_by_file:
            namesakes["sample", part.calls.cells.index[0]].append(i)
        elif part.path is not None:
            namesakes["run", "" if part.plan.format.name == "10x" else part.path.name].append(i)
    for (kind, name), group in namesakes.items():
        if not pd.Index(np.concatenate([parts[i].calls.cells.index for i in group])).has_duplicates:
            continue
        paths = [path for i in group if (path := parts[i].path) is not None]
        prefixes = telling_folders(paths) if len(paths) == len(group) else [str(i + 1) for i in group]
        if prefixes is None and kind == "run" and not name:
            prefixes = [path.name.partition("node_")[0].rstrip("_.-") for path in paths]
        if prefixes is None:
            _log.caution(f"{listing(paths, 3)} are read as parts of the same samples. Rename them if they are not.")
            continue
        if kind == "run":
            _log.caution(f"{listing(paths, 3)} share names of cells, which get {listing(prefixes, 3)} before them.")
        alone = kind == "sample" and len(paths) == len(parts)
        for i, prefix in zip(group, prefixes, strict=True):
            cells = parts[i].calls.cells
            names = pd.Index([prefix if alone else f"{prefix}_{cell}" for cell in cells.index], dtype=object)
            parts[i] = parts[i]._replace(calls=replace(parts[i].calls, cells=cells.set_axis(names)))
    return parts


def _caution_if_misspelled(names: pd.Index) -> None:
    plain = pd.Index([unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names])
    if plain.has_duplicates:
        alike = listing(names[plain == plain[plain.duplicated()][0]])
        _log.caution(f"The names {alike} are read as different cells. If they are one, spell them alike.")


def _with_sorted_cells(calls: Calls) -> Calls:
    """So that the order of the rows makes no difference."""
    names = calls.cells.index
    order = np.array(sorted(range(len(names)), key=lambda i: (natural_key(names[i]), names[i])))
    return replace(calls, cells=calls.cells.iloc[order], cell=np.argsort(order).astype(np.int32)[calls.cell])
