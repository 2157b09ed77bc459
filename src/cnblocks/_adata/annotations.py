"""Columns of `obs` and `var`, genome coordinates among them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from cnblocks import _log
from cnblocks._bands import fits_build, region_names
from cnblocks._checks import listing
from cnblocks._genes import Genes, read_genes
from cnblocks._genome import ASSEMBLY_NAMES, NUMBERED_SEX, bare_name, natural_key, natural_order
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

Axis: TypeAlias = Literal["obs", "var"]

_CHROMOSOME_COLUMNS = ("chr", "chromosome", "chrom")


def column(adata: AnnData, axis: Axis, name: str) -> pd.Series:
    frame = getattr(adata, axis)
    if name not in frame.columns:
        hint = {"cnsbm": "tl.cnsbm", "cnsbm_bins": "tl.cnsbm", "cnsbm_residual": "tl.two_stage", "clone": "tl.clones"}
        hint["clone_sub"] = "tl.clones"
        remedy = f"Run `cnblocks.{hint[name]}` first. " if name in hint else ""
        raise KeyError(f"`{axis}` has no column {name!r}. {remedy}Its columns: {listing(frame.columns)}.")
    # A lazily read AnnData keeps its columns on disk.
    return (frame if isinstance(frame, pd.DataFrame) else frame[[name]].to_memory())[name]


def groups(adata: AnnData, axis: Axis, name: str, *, keep_unused: bool = False) -> pd.Categorical:
    """A column as categories named by strings."""
    given = column(adata, axis, name)
    values = pd.Categorical(given)
    if not isinstance(given.dtype, pd.CategoricalDtype) and values.categories.dtype.kind == "O":
        values = values.reorder_categories(sorted(values.categories, key=lambda label: natural_key(str(label))))
    values = values.rename_categories(values.categories.astype(str))
    return values if keep_unused else values.remove_unused_categories()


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


def chromosomes(adata: AnnData) -> pd.Categorical | None:
    """Each bin's chromosome, with the categories in natural order."""
    name = next((name for name in _CHROMOSOME_COLUMNS if name in adata.var.columns), None)
    if name is None:
        return None
    values = groups(adata, "var", name)
    if values.isna().any():
        raise ValueError(f"`var[{name!r}]` has missing values. Give every bin a chromosome, or drop those bins.")
    return values.reorder_categories(natural_order(values.categories))


def on_chromosomes(adata: AnnData, names: list[str]) -> Array:
    """Mark the bins on the named chromosomes, however either side spells them."""
    known = chromosomes(adata)
    if known is None:
        return np.zeros(adata.n_vars, dtype=bool)
    return np.isin(known.categories.map(bare_name), [bare_name(name) for name in names])[known.codes]


def autosomes_and_x(adata: AnnData) -> tuple[Array, Array]:
    """Marks for the bins. Without chromosomes in `var`, all count as autosomes."""
    return ~on_chromosomes(adata, ["X", "Y", "W", "Z", "M", "MT", *_numbered_sex(adata)]), on_chromosomes(
        adata, ["X", "Z", *_numbered_sex(adata)[:1]]
    )


def _numbered_sex(adata: AnnData) -> list[str]:
    """23 and 24, if the genome has no X and no higher number."""
    known = chromosomes(adata)
    names = set() if known is None else set(known.categories.map(bare_name))
    return [] if names & {"X", "25"} else list(NUMBERED_SEX)


def has_coordinates(adata: AnnData) -> bool:
    return not set(_CHROMOSOME_COLUMNS).isdisjoint(adata.var.columns) and {"start", "end"} <= set(adata.var.columns)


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


def build_of(adata: AnnData, genome: str | None = None) -> str | None:
    """`"hg19"` or `"hg38"`, if the caller or `uns["genome"]` says that it is one of these."""
    named = adata.uns.get("genome") if genome is None else genome
    build = ASSEMBLY_NAMES.get(named.lower().partition(".")[0]) if isinstance(named, str) else None
    if build is None and genome is not None:
        _log.warning(f"there are bands for hg19 and hg38 only, so regions of {genome!r} are named by position")
    return build


def named_regions(adata: AnnData, regions: pd.DataFrame, genome: str | None = None) -> list[str]:
    """By their bands if the build is known and fits the bins, and else by position."""
    build = build_of(adata, genome)
    return region_names(regions, build if build is not None and fits_build(coordinates(adata), build) else None)


def genes_of(
    adata: AnnData, genes: Genes | None, names: str | Sequence[str] | None, genome: str | None = None
) -> pd.DataFrame | None:
    """What the arguments `genes` and `gene_names` stand for, with the bins' chromosomes first and in their order."""
    if genes is None:
        if names is not None:
            raise ValueError("`gene_names` needs `genes`, the annotation that says where they are.")
        return None
    known = coordinates(adata)["chrom"].cat.categories
    table = read_genes(genes, names, list(known), build_of(adata, genome))
    return table.iloc[np.argsort(known.get_indexer(table["chrom"]) % (len(known) + 1), kind="stable")].reset_index(
        drop=True
    )


def _positions(adata: AnnData, name: str) -> Array:
    values = pd.to_numeric(np.asarray(column(adata, "var", name)), errors="coerce")
    if pd.isna(values).any():
        raise ValueError(f"`var[{name!r}]` has values that are not positions. Correct them, or drop those bins.")
    return np.asarray(values, dtype=np.int64)
