"""Save an AnnData whole or not at all."""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from cnblocks._adata.disk.integrity import has_zarr_2
from cnblocks._adata.disk.large_matrices import GZIP_LEVEL, is_large_and_dense, saving_matrices
from cnblocks._adata.disk.other_readers import protect_readers
from cnblocks._adata.disk.plain_text import with_plain_text
from cnblocks._adata.reading.matrix import check_anndata, is_dask, layer_names
from cnblocks._common.files import local_path, staged

if TYPE_CHECKING:
    from anndata import AnnData


def write(adata: AnnData, path: str | PathLike[str]) -> None:
    """Save an AnnData as h5ad or zarr, whole or not at all.

    The data is written beside `path`, and takes its place only when it is complete. So a save that fails or is
    interrupted leaves what was there, and a lazily read AnnData can be saved over its own source.
    Lazy objects that read from `path` keep their values, also those that anndata has opened.
    The disk needs room for the old and the new data meanwhile.

    Parameters
    ----------
    adata
        Any AnnData: in memory, a view, backed, or with lazy matrices. It is not changed.
    path
        Ends in `.h5ad` or `.zarr`. A file or store of that name is replaced, and a symbolic link is followed.

    Returns
    -------
    None. Both formats are compressed.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.io.write(adata, "cells.h5ad")
    >>> cnb.io.read("cells.h5ad").shape
    (100, 500)
    """
    with saving(adata, path):
        pass


@contextmanager
def saving(adata: AnnData, path: str | PathLike[str]) -> Iterator[None]:
    """As `write`, but the large matrices are saved during the block. All else is saved as it is when the block ends."""
    check_anndata(adata)
    given = local_path(path)
    suffix = given.suffix.lower()
    if suffix not in (".h5ad", ".zarr"):
        raise ValueError(f"The output {given} must end in .h5ad or .zarr.")
    target = given.resolve() if given.is_symlink() else given
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"{given} is write-protected. Allow writing to it, or choose another output.")
    with staged([target]) as (temporary,), warnings.catch_warnings():
        # anndata consolidates every store, and zarr remarks each time that its format 3 does not specify this.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        protect_readers(target, adata)
        large = {} if suffix == ".zarr" and has_zarr_2() else _large_matrices(adata)
        with saving_matrices(large, temporary, is_zarr=suffix == ".zarr") as path_of_rest:
            yield
            rest = with_plain_text(_with_own_annotations(adata, without=large))
            if suffix == ".zarr":
                rest.write_zarr(path_of_rest)
            else:
                rest.write_h5ad(path_of_rest, compression="gzip", compression_opts=GZIP_LEVEL)


def _large_matrices(adata: AnnData) -> dict[str, Any]:
    """The matrices that anndata would be slow to save, by their places in the file."""
    matrices = {"X": adata.X} | {f"layers/{name}": adata.layers[name] for name in layer_names(adata)}
    large = {name: matrix for name, matrix in matrices.items() if is_large_and_dense(matrix)}
    if large:  # the blocks follow the first of these
        large |= {
            f"obsm/{name}": each for name, each in adata.obsm.items() if is_large_and_dense(each) and "/" not in name
        }
    return large


def _with_own_annotations(adata: AnnData, without: Collection[str]) -> AnnData:
    """An AnnData that shares the matrices, but for those named in `without`.

    anndata's writers turn text columns into categories in place, and point a backed object to the new file.
    """
    from anndata import AnnData

    raw = adata.raw
    return AnnData(
        None if "X" in without else adata.X,
        layers={name: adata.layers[name] for name in layer_names(adata) if f"layers/{name}" not in without},
        raw=None if raw is None else {"X": raw.X, "var": _copied(raw.var), "varm": _copied(raw.varm)},
        uns=_copied(adata.uns, computed=True),
        obsm={name: _copied(each) for name, each in adata.obsm.items() if f"obsm/{name}" not in without},
        **{name: _copied(getattr(adata, name)) for name in ("obs", "var", "varm", "obsp", "varp")},
    )


def _copied(value: Any, *, computed: bool = False) -> Any:
    """Tables and mappings anew, with the same arrays in them. With `computed`, lazy arrays are brought into memory."""
    if computed and is_dask(value):  # anndata cannot write a lazy array of text
        return value.compute()
    if isinstance(value, pd.DataFrame):
        return value.copy()
    if hasattr(value, "columns") and hasattr(value, "to_memory"):  # a table of `anndata.experimental.read_lazy`
        return value.to_memory()
    if isinstance(value, Mapping):
        return {name: _copied(each, computed=computed) for name, each in value.items()}
    return value
