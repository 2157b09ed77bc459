"""Matrices that stay on disk, and are safe from being saved over.

anndata empties a file before it writes, so a lazy matrix saved over its own source would be read back as zeros.
Every Dask graph made here holds a guard of its source, which therefore follows it into subsets, copies and layers.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
import uuid
import weakref
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from anndata import AnnData

_ANNOTATIONS = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")
_ZARR_METADATA = ("zarr.json", ".zgroup", ".zattrs")
_OPEN_FILES: weakref.WeakSet[_Hdf5Source] = weakref.WeakSet()


def read_lazily(path: Path, format_name: str) -> AnnData:
    """The matrices as Dask arrays, and the annotations in memory, where every plot can use them."""
    import anndata

    source = (_ZarrSource if format_name == "zarr" else _Hdf5Source)(path.resolve())
    root = source.root()

    def annotations(group: Any) -> dict[str, Any]:
        return {name: anndata.io.read_elem(group[name]) for name in _ANNOTATIONS if name in group}

    def matrix(name: str) -> Any:
        return _dask_array(source, root[name], name) if _holds(root, name) else None

    layers = {name: matrix(f"layers/{name}") for name in root.get("layers", ())}
    raw = {"X": matrix("raw/X"), **annotations(root["raw"])} if _holds(root, "raw") else None
    return anndata.AnnData(matrix("X"), layers=layers, raw=raw, **annotations(root))


def close_outdated() -> None:
    """HDF5 would answer a new reader of a rewritten file from what it remembers of the old one."""
    for source in list(_OPEN_FILES):
        if source.file and _stamp(source.path) != source.stamp and _is_same_file(source.file, source.path):
            source.file.close()


class _Hdf5Source:
    """Keeps the file open. HDF5 then refuses to empty it, whichever path or link it is reached by."""

    def __init__(self, path: Path):
        import h5py

        self.path, self.stamp, self.file = path, _stamp(path), h5py.File(path, "r")
        _OPEN_FILES.add(self)
        if sys.platform != "win32" and self.file.driver == "sec2":
            import fcntl

            # Another process would empty the file first, and only then fail on HDF5's lock.
            with suppress(OSError):
                fcntl.flock(self.file.id.get_vfd_handle(), fcntl.LOCK_UN)

    def __getstate__(self) -> dict[str, Any]:
        return {"path": self.path, "stamp": self.stamp, "file": None}

    def __deepcopy__(self, _memo: object) -> _Hdf5Source:
        return self

    def root(self) -> Any:
        return self.file

    def read(self, name: str, region: tuple[slice, ...]) -> Any:
        import h5py

        # A file that was replaced or removed is still whole for those who have it open.
        if self.file and (_stamp(self.path) == self.stamp or not _is_same_file(self.file, self.path)):
            return _slice(self.file[name], region)
        if _stamp(self.path) != self.stamp:
            raise _changed(self.path)
        with h5py.File(self.path, "r") as file:
            return _slice(file[name], region)


class _ZarrSource:
    """A folder cannot be held open, so its files get hard links elsewhere, which outlast a save over it."""

    def __init__(self, path: Path):
        self.path, self.stamp, self.spare = path, _store_stamp(path), None
        if os.access(path, os.W_OK):
            on_one_disk = Path(tempfile.gettempdir()).stat().st_dev == path.stat().st_dev
            beside = not on_one_disk and os.access(path.parent, os.W_OK)
            folder = Path(tempfile.mkdtemp(prefix=".cnblocks-", dir=path.parent if beside else None))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            self.spare = shutil.copytree(path, folder / "store", copy_function=_link_or_copy)

    def __deepcopy__(self, _memo: object) -> _ZarrSource:
        return self

    def root(self) -> Any:
        import zarr

        return zarr.open_group(self.path, mode="r")

    def read(self, name: str, region: tuple[slice, ...]) -> Any:
        import zarr

        for path in (self.path, self.spare):
            # zarr takes an absent chunk for zeros, so the store must be the same before and after.
            if path is not None and _store_stamp(path) == self.stamp:
                values = _slice(zarr.open(path / name, mode="r"), region)
                if _store_stamp(path) == self.stamp:
                    return values
        raise _changed(self.path)


def _dask_array(source: _Hdf5Source | _ZarrSource, element: Any, name: str) -> Any:
    import dask.array as da
    from anndata.experimental import read_elem_lazy
    from dask.array.utils import meta_from_array

    like = read_elem_lazy(element)
    return da.map_blocks(
        partial(_read_block, source, name),
        chunks=like.chunks,
        dtype=like.dtype,
        meta=meta_from_array(like, dtype=like.dtype),
        name=f"read-{uuid.uuid4().hex}",
    )


def _read_block(source: _Hdf5Source | _ZarrSource, name: str, block_info: Any = None) -> Any:
    return source.read(name, tuple(slice(*limits) for limits in block_info[None]["array-location"]))


def _slice(element: Any, region: tuple[slice, ...]) -> Any:
    from anndata.io import sparse_dataset

    return (element if hasattr(element, "dtype") else sparse_dataset(element))[region]


def _holds(root: Any, name: str) -> bool:
    return name in root and root[name].attrs.get("encoding-type") != "null"


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _store_stamp(path: Path) -> list[tuple[int, int] | None]:
    return [_stamp(path / name) for name in _ZARR_METADATA]


def _is_same_file(file: Any, path: Path) -> bool:
    if sys.platform == "win32" or file.driver != "sec2":
        return True
    return path.exists() and os.path.samestat(os.fstat(file.id.get_vfd_handle()), path.stat())


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _changed(path: Path) -> OSError:
    return OSError(f"{path} has changed since it was opened lazily. Read it again.")
