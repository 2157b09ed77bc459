"""The one reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from cnblocks import _log
from cnblocks._adata.annotations import has_coordinates
from cnblocks._adata.genome import check_build
from cnblocks._adata.reading.matrix import dense, is_dask
from cnblocks._adata.store.origin import origin_of, put_origin
from cnblocks._adata.store.slots import results
from cnblocks._checks import check_choice, check_count
from cnblocks._files import earlier_copies, local_path
from cnblocks._genome.assemblies import ASSEMBLIES, build_named
from cnblocks.io._codes import caution_if_ratios
from cnblocks.io._folders import files_in
from cnblocks.io._formats import FORMAT_NAMES, ROLES
from cnblocks.io._integrity import how_to_restore
from cnblocks.io._not_cells import without_tree_nodes
from cnblocks.io._reference import reference_of
from cnblocks.io._stored import read_stored, stored_format

if TYPE_CHECKING:
    from anndata import AnnData

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_STORED = ("h5ad", "zarr")
_ROWS_TO_JUDGE = 200


def read(
    path: Source | Sequence[Source],
    *,
    bin_size: int | None = None,
    genome: str | PathLike[str] | None = None,
    format: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    zero_based: bool | None = None,
    round: bool = False,
    encoding: str | None = None,
    obs: Source | None = None,
    lazy: bool = False,
) -> AnnData:
    """Read a copy-number caller's output. The layout is recognised from the content.

    Parameters
    ----------
    path
        A file (plain or compressed), a DataFrame, a list of these, a folder of per-sample files,
        an h5ad or a zarr store. The last two are returned as they were stored, but for the nodes of a caller's tree.
    bin_size
        Put the calls on bins of this many bases, each with the copy number that covers most of it.
        Segments get 500 kb unless it is given, and bins stay as they are.
    genome
        A build such as `"hg38"`, `"T2T"` or `"mm10"`, or a file of chromosome sizes, for where the last bins end.
        None takes the extent of the data. A build is kept in `uns["genome"]`, so that events are named by its bands.
    format
        Overrides the guess; :doc:`/inputs` lists the names.
    columns
        The file's name for any of `cell`, `chr`, `start`, `end`, `state`, `allele_a` and `allele_b`.
        In a file without a header, the column's number, counted from 1.
    zero_based
        Whether starts count from 0, as in BED. By default the format or the positions tell.
    round
        Round fractional copy numbers to the nearest whole one. Of an h5ad or zarr store, those in `X`.
    encoding
        For text that is none of UTF-8, UTF-16 and Windows-1252.
    obs
        A table of annotations to join onto `obs`: text, xlsx or a DataFrame, with a row for each cell or sample.
    lazy
        Leave the matrices of an h5ad or zarr store on disk, as Dask arrays. Needs the `dask` extra.
        Save such an AnnData with :func:`write`, which can also replace its source.

    Returns
    -------
    Cells x bins, with the total copy number in `X` and `layers["state"]`, any alleles in
    `layers["allele_a"]` and `layers["allele_b"]`, and `chr`, `start` and `end` (1-based, closed) in `var`.
    What was assumed about a table, and any warnings, are kept in `uns["cnblocks"]` for :func:`write_report`.
    """
    named = {role: str(name) for role, name in (columns or {}).items()}
    format_name = format.lower() if isinstance(format, str) else format
    if format_name is not None:
        check_choice("format", format_name, [*FORMAT_NAMES, *_STORED])
    if bin_size is not None:
        bin_size = int(bin_size) if isinstance(bin_size, float) and bin_size % 1 == 0 else bin_size
        check_count("bin_size", bin_size)
    for role in named:
        check_choice("columns", role, ROLES)
    if ("allele_a" in named) != ("allele_b" in named):
        raise ValueError("`columns` must name both 'allele_a' and 'allele_b', or neither.")
    given = [_existing(each) for each in ([path] if isinstance(path, str | PathLike | pd.DataFrame) else path)]
    if not given:
        raise ValueError("The list of files is empty. Check the pattern that made it.")
    annotations = None if obs is None else _existing(obs)

    stored = [
        format_name if format_name in _STORED else stored_format(each) for each in given if isinstance(each, Path)
    ]
    with _log.listening() as doubts:
        if any(stored):
            if len(given) > 1 or bin_size is not None or columns:
                raise ValueError(
                    "An h5ad or zarr store is read alone and as it is, without `bin_size` or `columns`. "
                    "Join several in Python, with `anndata.concat(parts, merge='same')`."
                )
            adata = read_stored(Path(given[0]), str(stored[0]), lazy=lazy)
            if format_name is None:
                adata = without_tree_nodes(adata, str(given[0]), str(stored[0]), has_results=bool(results(adata)))
            if round:
                _round_in_place(adata)
            if genome is not None and build_named(genome) is None:
                _log.caution(
                    f"An AnnData has bins of its own, so `genome` can only name their build. {str(genome)!r} is none "
                    f"of {', '.join(ASSEMBLIES)}, and is not used."
                )
            _log.info(f"read {adata.n_obs:,} cells x {adata.n_vars:,} bins: format {stored[0]!r}")
        elif lazy:
            raise ValueError("Only an h5ad or zarr store can be read lazily. Read the table once and save it as one.")
        else:
            from cnblocks.io._assemble import TableOptions, read_tables

            options = TableOptions(format_name, named, zero_based, encoding, round)
            adata = read_tables(_tables_in(given), options, bin_size=bin_size, reference=reference_of(genome))
        if annotations is not None:
            from cnblocks.io._obs import with_annotations

            adata.obs = with_annotations(adata.obs, annotations, encoding)
        if (build := build_named(genome)) is not None:
            adata.uns["genome"] = build
            if has_coordinates(adata):
                check_build(adata, build)
    if not any(stored):
        put_origin(adata, doubts=doubts)
    return adata


def _existing(source: Source) -> Path | pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | PathLike):
        raise TypeError(f"Expected a path or a DataFrame, not a {type(source).__name__}.")
    path = local_path(source)
    if not path.exists():
        copies = earlier_copies(path)
        remedy = how_to_restore(copies[0], path) if copies else "Check the path."
        raise FileNotFoundError(f"{path}: there is no such file or folder. {remedy}")
    return path


def _tables_in(given: Sequence[Path | pd.DataFrame]) -> list[Path | pd.DataFrame]:
    """Each file once, however often it is listed."""
    sources = [
        table for each in given for table in (files_in(each) if isinstance(each, Path) and each.is_dir() else [each])
    ]
    return list(
        {source.absolute() if isinstance(source, Path) else i: source for i, source in enumerate(sources)}.values()
    )


def _round_in_place(adata: AnnData) -> None:
    adata.X = _rounded(adata.X)
    put_origin(adata, assumed=[*origin_of(adata, "assumed"), "The values in `X` were rounded."])
    if adata.X is not None:
        caution_if_ratios(dense(adata.X[:_ROWS_TO_JUDGE]))


def _rounded(matrix: Any) -> Any:
    if is_dask(matrix):
        return matrix.map_blocks(_rounded, dtype=matrix.dtype)
    if matrix is None or matrix.dtype.kind != "f":
        return matrix
    matrix = matrix.copy()
    values = matrix.data if hasattr(matrix, "toarray") else matrix
    np.floor(values + 0.5, out=values)
    return matrix
