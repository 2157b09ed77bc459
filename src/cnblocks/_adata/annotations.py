"""Columns of `obs` and `var`, genome coordinates among them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from cnblocks._common.checks import listing
from cnblocks._common.ordering import naturally_sorted
from cnblocks._genome.names import natural_order
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

Axis: TypeAlias = Literal["obs", "var"]

CHROMOSOME_COLUMNS = ("chr", "chromosome", "chrom")
_WRITERS = {
    "cnsbm": "cnsbm",
    "cnsbm_bins": "cnsbm",
    "cnsbm_residual": "two_stage",
    "clone": "clones",
    "clone_sub": "clones",
    "clone_status": "clones",
}


def column(adata: AnnData, axis: Axis, name: str) -> pd.Series:
    """A column of `obs` or `var` in memory. If a tool would write it, the error for its absence names that tool."""
    frame = getattr(adata, axis)
    if name not in frame.columns:
        remedy = f"Run `cnblocks.tl.{_WRITERS[name]}` first. " if name in _WRITERS else ""
        raise KeyError(f"`{axis}` has no column {name!r}. {remedy}Its columns: {listing(frame.columns)}.")
    # A lazily read AnnData keeps its columns on disk.
    return (frame if isinstance(frame, pd.DataFrame) else frame[[name]].to_memory())[name]


def groups(adata: AnnData, axis: Axis, name: str, *, as_stored: bool = False) -> pd.Categorical:
    """A column as categories named by strings, in the user's order or else in natural order.

    `as_stored` keeps the order of a categorical column and its unused categories, which scanpy's colours follow.
    """
    given = column(adata, axis, name)
    values = pd.Categorical(given)
    is_text = values.categories.dtype.kind == "O"
    values = values.rename_categories(values.categories.astype(str))
    if isinstance(given.dtype, pd.CategoricalDtype):
        # pandas and R put categories in alphabetical order unless they are told otherwise.
        has_no_order = not as_stored and not values.ordered and values.categories.is_monotonic_increasing
    else:
        has_no_order = True
    if is_text and has_no_order:
        values = values.reorder_categories(naturally_sorted(values.categories))
    return values if as_stored else values.remove_unused_categories()


def mask(adata: AnnData, axis: Axis, given: Any) -> Array:
    """A boolean array from None, the name of a boolean column, or an array."""
    names = getattr(adata, f"{axis}_names")
    if given is None:
        return np.ones(len(names), dtype=bool)
    if isinstance(given, pd.Series) and not given.index.equals(names) and names.isin(given.index).all():
        given = given.reindex(names)
    values = np.asarray(column(adata, axis, given) if isinstance(given, str) else given)
    if values.dtype != bool or values.shape != (len(names),):
        raise ValueError(f"`mask_{axis}` must be {len(names)} booleans, or the name of a boolean column of `{axis}`.")
    if not values.any():
        raise ValueError(f"`mask_{axis}` leaves no {'cells' if axis == 'obs' else 'bins'}. Set at least one to True.")
    return values


def times_of(adata: AnnData, name: str) -> pd.Series:
    """The time of each label of a column of `obs`: its number, or for dates the days since the first, or else NaN."""
    labels = groups(adata, "obs", name).categories.to_series()
    if pd.Index(column(adata, "obs", name).dropna().unique()).astype(object).inferred_type in ("datetime", "date"):
        dates = pd.to_datetime(labels, format="ISO8601", utc=True)
        return (dates - dates.min()) / np.timedelta64(1, "D")
    return pd.to_numeric(labels, errors="coerce").replace([-np.inf, np.inf], np.nan)


def is_time_series(adata: AnnData, name: str) -> bool:
    """Whether a column of `obs` holds two or more times, and nothing else."""
    times = times_of(adata, name)
    return bool(times.notna().all()) and times.nunique() > 1


def chromosomes(adata: AnnData) -> pd.Categorical | None:
    """Each bin's chromosome, with the categories in natural order."""
    name = next((name for name in CHROMOSOME_COLUMNS if name in adata.var.columns), None)
    if name is None:
        return None
    values = groups(adata, "var", name)
    if values.isna().any():
        raise ValueError(f"`var[{name!r}]` has missing values. Give every bin a chromosome, or drop those bins.")
    return values.reorder_categories(natural_order(values.categories))


def first_bins(adata: AnnData, bins: Array) -> Array:
    """The places among these bins of `var`, which are in genome order, at which another chromosome begins."""
    known = chromosomes(adata)
    codes = np.zeros(len(bins)) if known is None else known.codes[bins]
    return np.flatnonzero(np.diff(codes)) + 1


def has_coordinates(adata: AnnData) -> bool:
    return not set(CHROMOSOME_COLUMNS).isdisjoint(adata.var.columns) and {"start", "end"} <= set(adata.var.columns)


def genome_order(adata: AnnData) -> Array:
    """Bin indices along the genome, or as they stand when `var` does not say."""
    known = chromosomes(adata)
    if known is None:
        return np.arange(adata.n_vars)
    start = _positions(adata, "start") if "start" in adata.var.columns else np.arange(adata.n_vars)
    return np.lexsort((start, known.codes))


def coordinates(adata: AnnData) -> pd.DataFrame:
    """`chrom`, `start` and `end` in genome order, indexed by each bin's place in `var`."""
    if not has_coordinates(adata):
        raise KeyError(
            "This needs the columns `chr`, `start` and `end` in `var`, which `cnblocks.io.read` adds. "
            "`anndata.concat` drops them unless it is given `merge='same'`."
        )
    bins = pd.DataFrame({"chrom": chromosomes(adata), **{name: _positions(adata, name) for name in ("start", "end")}})
    return bins.iloc[np.lexsort((bins["start"], bins["chrom"].cat.codes))]


def bins_along_genome(adata: AnnData) -> pd.DataFrame:
    """The `coordinates`, or without any the same table with each bin's rank as its start and end."""
    if has_coordinates(adata):
        return coordinates(adata)
    order, known, ranks = genome_order(adata), chromosomes(adata), np.arange(adata.n_vars)
    chromosome = pd.Categorical(np.zeros_like(ranks)) if known is None else known[order]
    return pd.DataFrame({"chrom": chromosome, "start": ranks, "end": ranks}, index=order)


def _positions(adata: AnnData, name: str) -> Array:
    values = pd.to_numeric(np.asarray(column(adata, "var", name)), errors="coerce")
    if pd.isna(values).any():
        raise ValueError(f"`var[{name!r}]` has values that are not positions. Correct them, or drop those bins.")
    return np.asarray(values, dtype=np.int64)
