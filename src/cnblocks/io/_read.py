"""The one reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import has_coordinates
from cnblocks._adata.build import build_anndata
from cnblocks._adata.disk.integrity import how_to_restore
from cnblocks._adata.disk.stored import read_stored, stored_format, without_tree_nodes
from cnblocks._adata.genome import check_build
from cnblocks._adata.reading.matrix import dense, is_dask
from cnblocks._adata.store.origin import origin_of, put_hidden_segments, put_origin
from cnblocks._adata.store.slots import results
from cnblocks._common import log
from cnblocks._common.checks import check_choice, check_count
from cnblocks._common.files import earlier_copies, local_path
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.assemblies import ASSEMBLIES, build_named
from cnblocks._parse.calls.codes import caution_if_ratios
from cnblocks._parse.calls.folders import files_in
from cnblocks._parse.calls.formats import FORMAT_NAMES, ROLES
from cnblocks._parse.calls.reference import reference_of

if TYPE_CHECKING:
    from anndata import AnnData

    from cnblocks._parse.calls.assemble import Matrices

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_STORED = ("h5ad", "zarr")
_ROWS_TO_JUDGE = 200  # enough to tell ratios from copy numbers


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
        The caller's format, which is otherwise detected; :doc:`/inputs` lists the names.
    columns
        The file's name for any of `cell`, `chr`, `start`, `end`, `state`, `allele_a` and `allele_b`, or for `minor`,
        the one allele that stands beside a total. In a file without a header, the column's number, counted from 1.
    zero_based
        Whether starts count from 0, as in BED. By default this follows from the format or the coordinates.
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

    Examples
    --------
    >>> from pathlib import Path
    >>> import cnblocks as cnb
    >>> _ = Path("calls.csv").write_text("chr,start,end,cell1,cell2\\n1,1,500000,2,3\\n1,500001,1000000,2,2\\n")
    >>> adata = cnb.io.read("calls.csv", genome="hg19")
    >>> adata.X.tolist()
    [[2, 2], [3, 2]]
    """
    named = {role: str(name) for role, name in (columns or {}).items()}
    format_name = format.lower() if isinstance(format, str) else format
    if isinstance(bin_size, float) and bin_size % 1 == 0:
        bin_size = int(bin_size)  # as in 1e6
    _check_arguments(format_name, bin_size, named)
    sources = [_existing(each) for each in ([path] if isinstance(path, str | PathLike | pd.DataFrame) else path)]
    if not sources:
        raise ValueError("The list of files is empty. Check the pattern that made it.")
    sheet = None if obs is None else _existing(obs)
    stored_as = _stored_format(sources, format_name)
    if stored_as is not None and (len(sources) > 1 or bin_size is not None or columns):
        raise ValueError(
            Message(
                "An h5ad or zarr store is read alone and as it is, without ",
                Argument("bin_size"),
                " or ",
                Argument("columns"),
                ". Join several in Python, with `anndata.concat(parts, merge='same')`.",
            )
        )
    if stored_as is None and lazy:
        raise ValueError("Only an h5ad or zarr store can be read lazily. Read the table once and save it as one.")

    with log.listening() as doubts:
        if stored_as is None:
            # The parser's libraries are not needed for a stored AnnData.
            from cnblocks._parse.calls.assemble import TableOptions, read_tables

            options = TableOptions(format_name, named, zero_based, encoding, round)
            adata = _as_anndata(
                read_tables(_tables_in(sources), options, bin_size=bin_size, reference=reference_of(genome))
            )
        else:
            adata = _read_anndata(Path(sources[0]), stored_as, genome, is_guess=format_name is None, lazy=lazy)
            if round:
                _round_in_place(adata)
        if sheet is not None:
            from cnblocks._parse.obs.join import with_annotations

            adata.obs = with_annotations(adata.obs, sheet, encoding)
        if (build := build_named(genome)) is not None:
            adata.uns["genome"] = build
            if has_coordinates(adata):
                check_build(adata, build)
    if stored_as is None:
        put_origin(adata, doubts=doubts)
    return adata


def _check_arguments(format_name: str | None, bin_size: int | None, columns: Mapping[str, str]) -> None:
    if format_name is not None:
        check_choice("format", format_name, [*FORMAT_NAMES, *_STORED])
    if bin_size is not None:
        check_count("bin_size", bin_size)
    for role in columns:
        check_choice("columns", role, ROLES)
    if ("allele_a" in columns) != ("allele_b" in columns):
        raise ValueError(Message(Argument("columns"), " must name both 'allele_a' and 'allele_b', or neither."))


def _stored_format(sources: Sequence[Path | pd.DataFrame], format_name: str | None) -> str | None:
    """`"h5ad"` or `"zarr"` if any of the sources is a stored AnnData, and else None."""
    paths = [source for source in sources if isinstance(source, Path)]
    if paths and format_name in _STORED:
        return format_name
    return next(filter(None, map(stored_format, paths)), None)


def _read_anndata(path: Path, stored_as: str, genome: object, *, is_guess: bool, lazy: bool) -> AnnData:
    adata = read_stored(path, stored_as, lazy=lazy)
    if is_guess:
        adata = without_tree_nodes(adata, str(path), stored_as, has_results=bool(results(adata)))
    if genome is not None and build_named(genome) is None:
        log.caution(
            Message(
                "An AnnData has bins of its own, so ",
                Argument("genome"),
                f" can only name their build. {str(genome)!r} is none of {', '.join(ASSEMBLIES)}, and is not used.",
            )
        )
    log.info(f"read {adata.n_obs:,} cells x {adata.n_vars:,} bins: format {stored_as!r}")
    return adata


def _as_anndata(found: Matrices) -> AnnData:
    adata = build_anndata(found.layers.pop("state"), found.cells, found.bins, found.layers)
    put_origin(adata, assumed=found.assumed)
    if found.hidden_segments is not None:
        put_hidden_segments(adata, found.hidden_segments)
    log.info(f"read {adata.n_obs:,} cells x {adata.n_vars:,} bins: {found.summary}")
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
    """The tables, with the files of any folders. Each file comes once, however often it is listed."""
    tables: dict[Path | int, Path | pd.DataFrame] = {}
    for position, source in enumerate(given):
        if isinstance(source, pd.DataFrame):
            tables[position] = source
        else:
            tables |= {file.absolute(): file for file in (files_in(source) if source.is_dir() else [source])}
    return list(tables.values())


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
