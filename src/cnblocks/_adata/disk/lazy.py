"""Matrices that stay on disk, and are safe from being saved over.

anndata empties a file before it writes, so a lazy matrix saved over its own source would be read back as zeros.
Every Dask graph made here holds a guard of its source, which therefore follows it into subsets, copies and layers.
"""

from __future__ import annotations

import os
import shutil
import socket
import sys
import tempfile
import uuid
import weakref
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from cnblocks._adata.disk.integrity import damage_of_zarr, file_stamp, how_to_restore, open_zarr
from cnblocks._common import log
from cnblocks._common.files import earlier_copy_in, hidden_folder, remove_hidden_folder

if TYPE_CHECKING:
    from anndata import AnnData

_ANNOTATIONS = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")
_ZARR_METADATA = ("zarr.json", ".zarray", ".zattrs")
_SPARSE_PARTS = ("data", "indices", "indptr")
_Stamps: TypeAlias = list[tuple[int, int] | None]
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
        if source.file and file_stamp(source.path) != source.stamp and _is_same_file(source.file, source.path):
            source.file.close()


class _Hdf5Source:
    """Keeps the file open. HDF5 then refuses to empty it, whichever path or link it is reached by."""

    def __init__(self, path: Path):
        import h5py

        self.path, self.stamp, self.file = path, file_stamp(path), h5py.File(path, "r")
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
        if self.file and (file_stamp(self.path) == self.stamp or not _is_same_file(self.file, self.path)):
            return _slice(self.file[name], region)
        if file_stamp(self.path) != self.stamp:
            raise _no_longer_readable(self.path)
        with h5py.File(self.path, "r") as file:
            return _slice(file[name], region)


class _ZarrSource:
    """A folder cannot be held open, so its files get hard links elsewhere: a spare that outlasts a save over it."""

    def __init__(self, path: Path):
        self.path = path
        self.spare = make_spare(path) if os.access(path, os.W_OK) else None  # else this user cannot save over it
        self.stamps: dict[str, _Stamps] = {}
        if self.spare is not None:
            weakref.finalize(self, _release_spare, self.spare, path, os.getpid())

    def __deepcopy__(self, _memo: object) -> _ZarrSource:
        return self

    def root(self) -> Any:
        return open_zarr(self.path)

    def remember(self, name: str) -> None:
        """Note the state of a matrix, by which `read` knows it again."""
        self.stamps[name] = _matrix_stamps(self.path / name)

    def read(self, name: str, region: tuple[slice, ...]) -> Any:
        import zarr

        # A worker on another machine may see the store and not the spare.
        for store in (self.spare, self.path):
            # zarr takes an absent chunk for zeros, so the matrix must be the same before and after.
            if store is not None and _matrix_stamps(store / name) == self.stamps[name]:
                values = _slice(zarr.open(store / name, mode="r"), region)
                if _matrix_stamps(store / name) == self.stamps[name]:
                    return values
        raise _no_longer_readable(self.path)


GUARDED_SOURCES = (_Hdf5Source, _ZarrSource)


def make_spare(path: Path) -> Path:
    """The path of a twin of the file or store in a new hidden folder, made of hard links or else of copies."""
    # Hard links cannot cross disks. The temporary folder is preferred, as the system clears what a crash leaves there.
    temporary = Path(tempfile.gettempdir())
    must_be_beside = temporary.stat().st_dev != path.stat().st_dev and os.access(path.parent, os.W_OK)
    folder = hidden_folder(path, path.parent if must_be_beside else temporary)
    try:
        # It gets its name only when it is complete, as others may take it for the store's whole earlier content.
        if path.is_dir():
            shutil.copytree(path, folder / "partial", copy_function=_link_or_copy)
        else:
            _link_or_copy(path, folder / "partial")
        return (folder / "partial").rename(earlier_copy_in(folder))
    except BaseException:
        remove_hidden_folder(folder)
        raise


def _release_spare(spare: Path, path: Path, owner: int) -> None:
    """Remove the spare, unless the store was left half written. Then keep it beside the store, and say so."""
    if os.getpid() != owner or not spare.exists():
        return
    damage = damage_of_zarr(path, spare) if path.exists() else None
    if damage is None or not damage.is_certain:
        remove_hidden_folder(spare.parent)
        return
    with suppress(OSError):
        spare = earlier_copy_in(spare.parent.rename(path.parent / spare.parent.name))
    log.warning(f"{path} was left half written: {damage.finding}. {how_to_restore(spare, path)}")


def _dask_array(source: _Hdf5Source | _ZarrSource, element: Any, name: str) -> Any:
    import dask.array as da
    from anndata.experimental import read_elem_lazy
    from dask.array.utils import meta_from_array

    if isinstance(source, _ZarrSource):
        source.remember(name)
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


def _matrix_stamps(folder: Path) -> _Stamps:
    """The stamps of a matrix's metadata files, which change whenever anndata writes it again."""
    return [file_stamp(folder / part / name) for part in ("", *_SPARSE_PARTS) for name in _ZARR_METADATA]


def _is_same_file(file: Any, path: Path) -> bool:
    if sys.platform == "win32" or file.driver != "sec2":
        return True
    return path.exists() and os.path.samestat(os.fstat(file.id.get_vfd_handle()), path.stat())


def _link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _no_longer_readable(path: Path) -> OSError:
    if path.exists():
        return OSError(f"{path} has changed since it was opened lazily. Read it again.")
    return FileNotFoundError(
        f"{path} cannot be found on the machine {socket.gethostname()}. It must stay in place while it is read "
        "lazily, and Dask's workers must see it under that same path, as on a shared disk."
    )
