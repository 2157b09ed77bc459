"""Encoding on Dask, so that only runs come back."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from cnblocks._adata.reading.encoder import Encoder, Layers, Piece
from cnblocks._adata.reading.matrix import is_dask
from cnblocks._model.arrays import Array


def belongs_on_dask(matrix: Any) -> bool:
    """Dask arrays do, and so do zarr arrays while a client is active. An open HDF5 file cannot be sent."""
    if is_dask(matrix):
        return True
    if "distributed" not in sys.modules or not isinstance(matrix, getattr(sys.modules.get("zarr"), "Array", ())):
        return False
    try:
        sys.modules["distributed"].default_client()
    except ValueError:
        return False
    return True


def whole_rows(matrix: Any) -> Any:
    """A Dask array whose blocks span all bins."""
    import dask.array as da

    if not is_dask(matrix):
        return da.from_array(matrix, chunks=("auto", -1), asarray=False, name=False)
    return matrix if matrix.numblocks[1] == 1 else matrix.rechunk({0: "auto", 1: -1})


def encode_on_dask(encoder: Encoder, layers: Layers, wanted: Array) -> Iterator[Piece]:
    import dask

    chunks = whole_rows(layers.total).chunks
    blocks = layers.map(lambda matrix: whole_rows(matrix).rechunk(chunks).to_delayed().ravel())
    ends = np.cumsum(chunks[0])
    shared = dask.delayed(encoder, traverse=False)
    tasks = [
        dask.delayed(_encode_block)(shared, int(first), wanted[first:last], *blocks.map(itemgetter(block)))
        for block, (first, last) in enumerate(zip(ends - chunks[0], ends, strict=True))
        if wanted[first:last].any()
    ]
    # A process pool could fork, which JAX's threads do not survive.
    scheduler = "threads" if dask.config.get("scheduler", None) in ("processes", "multiprocessing") else None
    lost_worker = getattr(sys.modules.get("distributed"), "KilledWorker", ())
    try:
        # The first block goes alone, so that the caller can refuse a job too large before the rest is read.
        for batch in (tasks[:1], tasks[1:]):
            for pieces in dask.compute(*batch, scheduler=scheduler):
                yield from pieces
    except lost_worker as error:
        raise RuntimeError(
            "Dask's workers died again and again while encoding, and nothing was stored. "
            "Give them more memory or use smaller chunks, then run this again."
        ) from error


def _encode_block(encoder: Encoder, first_row: int, wanted: Array, *blocks: Any) -> list[Piece]:
    return encoder(Layers(*blocks), first_row, wanted)
