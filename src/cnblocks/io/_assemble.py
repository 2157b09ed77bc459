"""From tables to one AnnData."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks import _log
from cnblocks._adata.build import build_anndata
from cnblocks._genome import natural_key
from cnblocks.io._calls import Calls, combine, to_one_based
from cnblocks.io._formats import plan_for
from cnblocks.io._grid import chromosome_sizes, first_overlap, on_grid, on_own_bins
from cnblocks.io._long import read_long
from cnblocks.io._table import open_table
from cnblocks.io._wide import read_wide

if TYPE_CHECKING:
    from anndata import AnnData

_DEFAULT_BIN_SIZE = 500_000


class _Part(NamedTuple):
    calls: Calls
    layout: str
    cells_are_columns: bool
    summary: str


def read_tables(
    sources: Sequence[Path | pd.DataFrame],
    *,
    bin_size: int | None,
    genome: str | Path | None,
    format_name: str | None,
    columns: Mapping[str, str],
    zero_based: bool | None,
    encoding: str | None,
) -> AnnData:
    sizes = None if genome is None else chromosome_sizes(genome)
    bar = _log.progress("reading", iterable=sources, unit=" files")
    parts = [_read_part(source, format_name, columns, zero_based, encoding) for source in bar]
    summary = "; ".join(dict.fromkeys(part.summary for part in parts))
    layouts, keeps_order = {part.layout for part in parts}, all(part.cells_are_columns for part in parts)
    calls = parts[0].calls if len(parts) == 1 else combine([part.calls for part in parts])
    del parts
    if not keeps_order:
        calls = _with_sorted_cells(calls)

    if bin_size is not None or "segments" in layouts or ("either" in layouts and _look_like_segments(calls)):
        bins, matrices = on_grid(calls, bin_size or _DEFAULT_BIN_SIZE, sizes)
        summary += f", on bins of {bin_size or _DEFAULT_BIN_SIZE:,} bases"
    else:
        bins, matrices = on_own_bins(calls)
        if genome is not None:
            _log.warning("the calls have bins of their own, so `genome` is used only together with `bin_size`")
    cells = calls.cells.astype("category")
    del calls
    adata = build_anndata(matrices.pop("state"), cells, bins, matrices)
    _log.info(f"read {adata.n_obs:,} cells x {adata.n_vars:,} bins: {summary}")
    return adata


def _read_part(
    source: Path | pd.DataFrame,
    format_name: str | None,
    columns: Mapping[str, str],
    zero_based: bool | None,
    encoding: str | None,
) -> _Part:
    table = open_table(source, encoding)
    plan = plan_for(table, format_name, columns)
    if plan.format.layout == "wide":
        calls, cells_are_columns = read_wide(table, plan)
        taken = "bins x cells" if cells_are_columns else "cells x bins"
    else:
        calls, cells_are_columns = read_long(table, plan), False
        roles = next(roles for roles in (["state"], ["pair"], ["allele_a", "allele_b"]) if roles[0] in plan.roles)
        taken = "copy numbers from " + " + ".join(repr(table.names[plan.roles[role]]) for role in roles)
    calls = to_one_based(calls, plan.format.zero_based if zero_based is None else zero_based)
    return _Part(calls, plan.format.layout, cells_are_columns, f"format {plan.format.name!r}, {taken}")


def _look_like_segments(calls: Calls) -> bool:
    """Bins are shared by the cells. Segments overlap between cells, or are one cell's own and uneven."""
    if first_overlap(calls.intervals) is not None:
        return True
    width = calls.intervals["end"] - calls.intervals["start"]
    return len(calls.cell) == len(width) and 2 * width.value_counts().max() <= len(width) and len(width) > 1


def _with_sorted_cells(calls: Calls) -> Calls:
    """So that the order of the rows makes no difference."""
    names = calls.cells.index
    order = np.array(sorted(range(len(names)), key=lambda i: (natural_key(names[i]), names[i])))
    return replace(calls, cells=calls.cells.iloc[order], cell=np.argsort(order).astype(np.int32)[calls.cell])
