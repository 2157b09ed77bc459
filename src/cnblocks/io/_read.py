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
from cnblocks._parse.calls.folders import files_in, source_names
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
        A file (plain or compressed), a DataFrame, an h5ad, a zarr store, a folder of such files, or a list of these.
        A single h5ad or zarr store is returned as it was stored, but for the nodes of a caller's tree.
        Several files are joined, and `obs["source"]` names each cell's file; see :doc:`/study`.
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
    with log.listening() as doubts:
        files = _files_in(sources, format_name)
        stored_as = {name: _stored_format(file, format_name) for name, file in files.items()}
        tables = {name: file for name, file in files.items() if stored_as[name] is None}
        _check_fits_sources(len(files), len(tables), has_bin_size=bin_size is not None, columns=named, lazy=lazy)
        parts = {}
        if tables:
            # The parser's libraries are not needed for a stored AnnData.
            from cnblocks._parse.calls.assemble import TableOptions, read_tables

            options = TableOptions(format_name, named, zero_based, encoding, round)
            found = read_tables(tables, options, bin_size=bin_size, reference=reference_of(genome))
            parts[next(iter(tables))] = _as_anndata(found)
        for name, file in files.items():
            if (stored := stored_as[name]) is not None:
                parts[name] = _read_anndata(Path(file), stored, is_guess=format_name is None, lazy=lazy)
                if round:
                    _round_in_place(parts[name])
        adata = _as_one(parts, list(tables), bin_size, genome)
        if sheet is not None:
            from cnblocks._parse.obs.join import with_annotations

            adata.obs = with_annotations(adata.obs, sheet, encoding)
        if (build := build_named(genome)) is not None:
            adata.uns["genome"] = build
            if has_coordinates(adata):
                check_build(adata, build)
    if tables or len(files) > 1:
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


def _files_in(given: Sequence[Path | pd.DataFrame], format_name: str | None) -> dict[str, Path | pd.DataFrame]:
    """The sources by their names, with the files of any folders. Each file comes once, however often it is listed."""
    files: dict[Path | int, Path | pd.DataFrame] = {}
    for position, source in enumerate(given):
        if isinstance(source, pd.DataFrame):
            files[position] = source
        else:
            is_folder = source.is_dir() and format_name != "zarr" and stored_format(source) is None
            files |= {file.absolute(): file for file in (files_in(source) if is_folder else [source])}
    names = source_names([file if isinstance(file, Path) else None for file in files.values()])
    return dict(zip(names, files.values(), strict=True))


def _stored_format(source: Path | pd.DataFrame, format_name: str | None) -> str | None:
    """`"h5ad"` or `"zarr"` if the source is a stored AnnData, and else None."""
    if not isinstance(source, Path):
        return None
    return format_name if format_name in _STORED else stored_format(source)


def _check_fits_sources(
    n_sources: int, n_tables: int, *, has_bin_size: bool, columns: Mapping[str, str], lazy: bool
) -> None:
    if n_tables == 0 and (columns or (has_bin_size and n_sources == 1)):
        raise ValueError(
            Message(
                "An h5ad or zarr store is read as it is, without ",
                Argument("bin_size"),
                " or ",
                Argument("columns"),
                ".",
            )
        )
    if n_tables and lazy:
        raise ValueError("Only an h5ad or zarr store can be read lazily. Read the table once and save it as one.")


def _read_anndata(path: Path, stored_as: str, *, is_guess: bool, lazy: bool) -> AnnData:
    adata = read_stored(path, stored_as, lazy=lazy)
    if is_guess:
        adata = without_tree_nodes(adata, str(path), stored_as, has_results=bool(results(adata)))
    log.info(f"read {adata.n_obs:,} cells x {adata.n_vars:,} bins: format {stored_as!r}")
    return adata


def _as_one(
    parts: Mapping[str, AnnData], tables: list[str], bin_size: int | None, genome: str | PathLike[str] | None
) -> AnnData:
    """The only part, or all of them joined. The `tables` were read as one part, under the first name."""
    is_named = genome is None or build_named(genome) is not None
    if not tables and not is_named and bin_size is None:
        log.caution(
            Message(
                "An AnnData has bins of its own, so ",
                Argument("genome"),
                f" can only name their build. {str(genome)!r} is none of {', '.join(ASSEMBLIES)}, and is not used.",
            )
        )
        genome = None
    if len(parts) == 1:
        return next(iter(parts.values()))
    from cnblocks._adata.joining import joined
    from cnblocks._parse.calls.sources import source_column

    column = source_column(part.obs for name, part in parts.items() if name not in tables[:1] or len(tables) == 1)
    return joined(parts, column, bin_size, reference_of(genome))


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
