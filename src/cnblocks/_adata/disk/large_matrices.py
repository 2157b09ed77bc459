"""Large dense matrices, saved together a block of rows at a time.

anndata would read the source once for each lazy layer, and HDF5 would compress on one core, at a tenth of the speed.
"""

from __future__ import annotations

import math
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import wait
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cnblocks._adata.reading.matrix import is_dask, row_slices
from cnblocks._adata.reading.workers import compute_together, whole_rows
from cnblocks._common import log
from cnblocks._common.threads import in_background, n_threads
from cnblocks._model.arrays import Array
from cnblocks._model.runs.pool import Threads

_LEAST_ENTRIES = 2**22  # anndata saves a smaller matrix in a moment
_BYTES_PER_HDF5_CHUNK = 2**20  # at most; readers keep so much of a dataset in their cache
GZIP_LEVEL = 1  # every reader of HDF5 has gzip, and its lowest level takes nearly all the air out of copy numbers
_ARRAY_ENCODING = {"encoding-type": "array", "encoding-version": "0.2.0"}  # how anndata marks a dense matrix
_N_ANNOUNCEMENTS = 10  # in the course of one save


class _Block(NamedTuple):
    rows: slice
    values: dict[str, Array]  # by the matrix's name


def is_large_and_dense(matrix: Any) -> bool:
    """Whether this is a plain matrix of numbers, in memory or lazy, that is worth saving here."""
    is_plain = type(matrix._meta if is_dask(matrix) else matrix) is np.ndarray
    return is_plain and matrix.ndim == 2 and matrix.dtype.kind in "iuf" and math.prod(matrix.shape) >= _LEAST_ENTRIES


@contextmanager
def saving_matrices(matrices: Mapping[str, Any], path: Path, *, is_zarr: bool) -> Iterator[Path]:
    """Save matrices of the same cells, under names such as `X` and `layers/state`, while the block runs.

    Yields the path to which the block must save the rest of the AnnData. In the end, `path` has both.
    """
    if not matrices:
        yield path
        return
    rest, abandoned = path.parent / "rest" / path.name, threading.Event()  # an error may show the file's name
    rest.parent.mkdir()
    block_rows = _rows_per_block(matrices)
    blocks = takewhile(lambda _: not abandoned.is_set(), _blocks(matrices, block_rows))
    save = partial(_to_zarr if is_zarr else _to_h5ad, path, matrices, blocks, block_rows)
    with in_background(partial(copy_context().run, save)) as saved:
        try:
            yield rest
            saved.result()
        finally:
            abandoned.set()
            wait([saved])  # or it would write into a folder that is being cleared
    if is_zarr:
        _join_zarr(rest, path, matrices)
    else:
        _join_h5ad(rest, path)


def _to_h5ad(path: Path, matrices: Mapping[str, Any], blocks: Iterable[_Block], block_rows: int) -> None:
    import h5py

    n_rows, pool = _n_rows(matrices), Threads()
    with h5py.File(path, "w") as file:
        datasets = {}
        for name, matrix in matrices.items():
            n_columns = matrix.shape[1]
            chunks = _rows_per_chunk(block_rows, n_columns * matrix.dtype.itemsize), n_columns
            datasets[name] = file.create_dataset(
                name, matrix.shape, matrix.dtype, chunks=chunks, compression="gzip", compression_opts=GZIP_LEVEL
            )
            datasets[name].attrs.update(_ARRAY_ENCODING)

        for block in _with_progress(blocks, n_rows):
            for name, dataset in datasets.items():
                values, height = block.values[name], dataset.chunks[0]
                firsts = range(0, len(values), height)
                chunks_in_work = [pool.submit(_compressed, values[first : first + height], height) for first in firsts]
                for first, chunk in zip(firsts, chunks_in_work, strict=True):
                    dataset.id.write_direct_chunk((block.rows.start + first, 0), pool.result(chunk))


def _join_h5ad(rest: Path, path: Path) -> None:
    """Copy the file `rest` into that of the matrices, but for any mark that anndata has left of their absence."""
    import h5py

    with h5py.File(rest, "r") as source, h5py.File(path, "r+") as target:
        for group in ("/", "layers", "obsm"):
            target.require_group(group).attrs.update(source[group].attrs)
            for name in source[group].keys() - target[group].keys():
                source.copy(source[group][name], target[group], name)


def _to_zarr(path: Path, matrices: Mapping[str, Any], blocks: Iterable[_Block], block_rows: int) -> None:
    import zarr
    from anndata import settings

    version = getattr(settings, "zarr_write_format", 3)  # the newest anndata writes version 3 only
    store, pool = zarr.open_group(path, mode="w", zarr_format=version), Threads()
    arrays = {}
    for name, matrix in matrices.items():
        chunks = block_rows, matrix.shape[1]
        arrays[name] = store.create_array(name, shape=matrix.shape, chunks=chunks, dtype=matrix.dtype)
        arrays[name].attrs.update(_ARRAY_ENCODING)
    for block in _with_progress(blocks, _n_rows(matrices)):
        writes = [pool.submit(array.__setitem__, block.rows, block.values[name]) for name, array in arrays.items()]
        for write in writes:
            pool.result(write)


def _join_zarr(rest: Path, path: Path, names: Iterable[str]) -> None:
    """Move the matrices into the store `rest`, which then takes the place of theirs."""
    import zarr

    for name in names:
        shutil.rmtree(rest / name, ignore_errors=True)  # anndata may have marked its absence
        (path / name).rename(rest / name)
    shutil.rmtree(path)
    rest.rename(path)
    zarr.consolidate_metadata(path)


def _n_rows(matrices: Mapping[str, Any]) -> int:
    return len(next(iter(matrices.values())))


def _rows_per_block(matrices: Mapping[str, Any]) -> int:
    """The height of a block. It follows the chunks of a lazy matrix, so that none is read twice."""
    lazy = [whole_rows(matrix) for matrix in matrices.values() if is_dask(matrix)]
    return int(row_slices([*lazy, *matrices.values()][0])[0].stop)


def _rows_per_chunk(block_rows: int, bytes_per_row: int) -> int:
    """The most rows that fit in a chunk of HDF5 and divide a block evenly."""
    most = max(_BYTES_PER_HDF5_CHUNK // bytes_per_row, 1)
    return next(n for n in range(min(most, block_rows), 0, -1) if block_rows % n == 0)


def _blocks(matrices: Mapping[str, Any], block_rows: int) -> Iterator[_Block]:
    """Yield each block of rows of all the matrices. Lazy ones are computed a few blocks at a time."""
    n_rows = _n_rows(matrices)
    slices = [slice(first, min(first + block_rows, n_rows)) for first in range(0, n_rows, block_rows)]
    lazy = {name: whole_rows(each).rechunk((block_rows, -1)) for name, each in matrices.items() if is_dask(each)}
    # Optimising each matrix's graph alone would give each its own reads of the source.
    tasks = {name: matrix.to_delayed(optimize_graph=False).ravel() for name, matrix in lazy.items()}
    for first in range(0, len(slices), n_threads()):
        batch = range(first, min(first + n_threads(), len(slices)))
        computed = iter(compute_together([tasks[name][i] for i in batch for name in lazy]) if lazy else [])
        for rows in (slices[i] for i in batch):
            values = {name: next(computed) if name in lazy else matrices[name][rows] for name in matrices}
            yield _Block(rows, {name: np.asarray(values[name], matrices[name].dtype) for name in matrices})


def _with_progress(blocks: Iterable[_Block], n_rows: int) -> Iterator[_Block]:
    """Yield the blocks, and show how many of the rows are saved."""
    n_announced = 0
    with log.progress("saving", total=n_rows, unit=" cells") as bar:
        for block in blocks:
            yield block
            n_saved = block.rows.stop
            bar.update(n_saved - block.rows.start)
            n_due = _N_ANNOUNCEMENTS * n_saved // n_rows
            if n_due > n_announced:
                log.step(f"saved {n_saved:,} of {n_rows:,} cells")
                n_announced = n_due


def _compressed(rows: Array, height: int) -> bytes:
    """The rows as a chunk of that height, in the form of HDF5's gzip filter."""
    from isal import isal_zlib

    if len(rows) < height:
        rows = np.pad(rows, [(0, height - len(rows)), (0, 0)])
    return isal_zlib.compress(np.ascontiguousarray(rows).data.cast("B"), GZIP_LEVEL)
