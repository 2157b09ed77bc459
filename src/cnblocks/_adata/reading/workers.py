"""Encoding on Dask. With a client, the runs stay on its workers."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from cnblocks._adata.reading.encoder import Encoder, Layers, Piece, Tally, join_pieces
from cnblocks._adata.reading.matrix import is_dask, own_scheduler
from cnblocks._common.side_by_side import active_client
from cnblocks._model.arrays import Array
from cnblocks._model.runs import shards
from cnblocks._model.runs.pool import Handle, Pool, Threads


class Workers:
    """A pool on a `dask.distributed` client. What a dead worker held is computed again from the source."""

    is_remote = True

    def __init__(self, client: Any):
        self.client = client

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        from distributed import Future

        # Dask would look into tuples and lists, and rebuild them.
        wrapped = (each if isinstance(each, Future) else _Sealed(each) for each in arguments)
        name = getattr(function, "__name__", "cnblocks").strip("_")
        return self.client.submit(_call, _Sealed(function), *wrapped, key=f"{name}-{uuid.uuid4().hex}")

    def result(self, handle: Handle) -> Any:
        from distributed import KilledWorker

        try:
            return handle.result()
        except KilledWorker as error:
            raise RuntimeError(
                "Dask's workers died repeatedly, and nothing was stored. "
                "Give them more memory or use smaller chunks, then run this again."
            ) from error


class _Sealed:
    """A value that Dask passes on as it is."""

    def __init__(self, value: Any):
        self.value = value


def _call(*arguments: Any) -> Any:
    function, *values = (each.value if isinstance(each, _Sealed) else each for each in arguments)
    return function(*values)


def pool_for(layers: Layers) -> Pool:
    """The workers of an active client for Dask and zarr arrays, and else threads. An open HDF5 file cannot be sent."""
    is_zarr = isinstance(layers.total, getattr(sys.modules.get("zarr"), "Array", ()))
    client = None if own_scheduler() else active_client()
    return Workers(client) if client is not None and (is_zarr or any(map(is_dask, layers))) else Threads()


def whole_rows(matrix: Any) -> Any:
    """A Dask array whose blocks span all bins."""
    import dask.array as da

    if not is_dask(matrix):
        return da.from_array(matrix, chunks=("auto", -1), asarray=False, name=False)
    return matrix if matrix.numblocks[1] == 1 else matrix.rechunk({0: "auto", 1: -1})


def encode_on_dask(encoder: Encoder, layers: Layers, wanted: Array, pool: Pool) -> Iterator[Handle]:
    """A piece for the first block, by which the caller can refuse a job too large, and then one for each part."""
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

    def compute(batch: list[Any]) -> Sequence[Handle]:
        if isinstance(pool, Workers):
            return list(pool.client.compute(batch))
        return compute_together(batch)

    (first,) = compute(tasks[:1])
    yield first
    runs_per_block = pool.result(pool.submit(size_of, first)).n_runs
    step = max(1, shards.RUNS_PER_PART // runs_per_block)
    yield from compute([dask.delayed(join_pieces)(*tasks[i : i + step]) for i in range(1, len(tasks), step)])


def compute_together(tasks: Sequence[Any]) -> list[Any]:
    """The results of Dask's tasks, which do the work that they share once."""
    import dask

    # A process pool could fork, which JAX's threads do not survive.
    scheduler = "threads" if dask.config.get("scheduler", None) in ("processes", "multiprocessing") else None
    return list(dask.compute(*tasks, scheduler=own_scheduler() or scheduler))


class Size(NamedTuple):
    """What a worker tells of a piece that stays with it."""

    n_cells: int
    n_runs: int
    tally: Tally


def size_of(piece: Piece) -> Size:
    return Size(piece.runs.n_cells, len(piece.runs.start), piece.tally)


def _encode_block(encoder: Encoder, first_row: int, wanted: Array, *blocks: Any) -> Piece:
    return encoder(Layers(*blocks), first_row, wanted)
