"""The one reader."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from cnblocks import _log
from cnblocks._checks import check_choice, check_count
from cnblocks.io._formats import FORMATS, ROLES, TENX_METRICS
from cnblocks.io._stored import read_stored, stored_format

if TYPE_CHECKING:
    from anndata import AnnData

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_STORED = ("h5ad", "zarr")
_NOT_DATA = (".", "~$", "readme", "manifest", "annotations.txt", "thumbs.db", "desktop.ini")


def read(
    path: Source | Sequence[Source],
    *,
    bin_size: int | None = None,
    genome: str | PathLike[str] | None = None,
    format: str | None = None,
    columns: Mapping[str, str] | None = None,
    zero_based: bool | None = None,
    encoding: str | None = None,
    obs: Source | None = None,
    lazy: bool = False,
) -> AnnData:
    """Read a copy-number caller's output. The layout is recognised from the content.

    Parameters
    ----------
    path
        A file (plain or compressed), a DataFrame, a list of these, a folder of per-sample files,
        an h5ad or a zarr store. The last two are returned as they were stored.
    bin_size
        Put the calls on bins of this many bases, by largest overlap. Segments get 500 kb
        unless it is given, and bins stay as they are.
    genome
        `"hg19"`, `"hg38"` or a file of chromosome sizes, for where the last bins end.
        None takes the extent of the data.
    format
        Overrides the guess; :doc:`/inputs` lists the names.
    columns
        The file's name for any of `cell`, `chr`, `start`, `end`, `state`, `allele_a` and `allele_b`.
    zero_based
        Whether starts count from 0, as in BED. By default the format or the positions tell.
    encoding
        For text that is none of UTF-8, UTF-16 and Windows-1252.
    obs
        A table of annotations to join onto `obs`, by whichever column names the cells.
    lazy
        Leave the matrices of an h5ad or zarr store on disk, as Dask arrays. Needs the `dask` extra.

    Returns
    -------
    Cells x bins, with the total copy number in `X` and `layers["state"]`, any alleles in
    `layers["allele_a"]` and `layers["allele_b"]`, and `chr`, `start` and `end` (1-based, closed) in `var`.
    """
    columns = dict(columns or {})
    format_name = format.lower() if isinstance(format, str) else format
    if format_name is not None:
        check_choice("format", format_name, [*FORMATS, *_STORED])
    if bin_size is not None:
        bin_size = int(bin_size) if isinstance(bin_size, float) and bin_size % 1 == 0 else bin_size
        check_count("bin_size", bin_size)
    for role in columns:
        check_choice("columns", role, ROLES)
    if ("allele_a" in columns) != ("allele_b" in columns):
        raise ValueError("`columns` must name both `allele_a` and `allele_b`, or neither.")
    given = [_existing(each) for each in ([path] if isinstance(path, str | PathLike | pd.DataFrame) else path)]
    if not given:
        raise ValueError("The list of files is empty. Check the pattern that made it.")
    annotations = None if obs is None else _existing(obs)

    stored = [
        format_name if format_name in _STORED else stored_format(each) for each in given if isinstance(each, Path)
    ]
    if any(stored):
        if len(given) > 1 or bin_size is not None or columns:
            raise ValueError(
                "An h5ad or zarr store is read alone and as it is, without `bin_size` or `columns`. "
                "Join several with `anndata.concat`."
            )
        adata = read_stored(Path(given[0]), str(stored[0]), lazy=lazy)
        _log.info(f"read {adata.n_obs:,} cells x {adata.n_vars:,} bins: format {stored[0]!r}")
    elif lazy:
        raise ValueError("Only an h5ad or zarr store can be read lazily. Read the table once and save it as one.")
    else:
        from cnblocks.io._assemble import read_tables

        adata = read_tables(
            [source for each in given for source in _files_in(each)],
            bin_size=bin_size,
            genome=None if genome is None else str(genome),
            format_name=format_name,
            columns=columns,
            zero_based=zero_based,
            encoding=encoding,
        )
    if annotations is not None:
        from cnblocks.io._obs import joined

        adata.obs = joined(adata.obs, annotations, encoding)
    return adata


def _existing(source: Source) -> Path | pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | PathLike):
        raise TypeError(f"Expected a path or a DataFrame, not a {type(source).__name__}.")
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file or folder. Check the path.")
    return path


def _files_in(source: Path | pd.DataFrame) -> list[Path | pd.DataFrame]:
    """The files of a folder and of its subfolders, as GDC's client lays them out."""
    if isinstance(source, pd.DataFrame) or not source.is_dir():
        return [source]
    files = [
        file
        for file in sorted([*source.glob("*"), *source.glob("*/*")])
        if file.is_file()
        and not any(part.lower().startswith(_NOT_DATA) for part in file.relative_to(source).parts)
        and TENX_METRICS not in file.name
    ]
    if not files:
        raise ValueError(f"{source}: the folder holds no files. Give the folder of per-sample tables.")
    return list(files)
