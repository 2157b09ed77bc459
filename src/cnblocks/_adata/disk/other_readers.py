"""Lazy objects that another library has opened, when their source is about to be replaced.

They find their file by its name at every reading, and would pair the new file's values with the old file's cells.
No library lists them, so they are looked for among the process's objects, and pointed to a spare of the old file.
"""

from __future__ import annotations

import gc
import os
import sys
import weakref
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

from cnblocks._adata.disk.lazy import GUARDED_SOURCES, make_spare
from cnblocks._common.files import remove_hidden_folder

if TYPE_CHECKING:
    from anndata import AnnData

_LAZY_TABLES = "anndata.experimental.backed"
_SOURCE_OF_A_COLUMN = "base_path_or_zarr_group"  # the attribute by which `anndata.concat` reopens a lazy column


class _Spare:
    """The present content of a file or store under another name, for as long as this object lives."""

    def __init__(self, source: Path):
        self.path = make_spare(source)
        weakref.finalize(self, _remove_if_ours, self.path.parent, os.getpid())


def protect_readers(path: Path, adata: AnnData) -> None:
    """Let all that reads lazily from `path` keep its values once `adata` is saved there. Raises if that cannot be."""
    path = path.resolve()
    if not (path.exists() and _readers_of(path, adata)):
        return
    gc.collect()  # some may be garbage already
    readers = _readers_of(path, adata)
    if any(isinstance(reader, str | Path) for reader in readers):
        raise ValueError(
            f"A lazy array still reads from {path}, and would get other values if that were replaced. Save under "
            "another name, or open the file with `cnblocks.io.read(..., lazy=True)` and delete that array."
        )
    if readers:
        spare = _Spare(path)
        for reader in readers:
            _redirect(reader, path, spare)


def _readers_of(path: Path, adata: AnnData) -> list[Any]:
    """The objects that `_redirect` takes, and the bare name of the file wherever a reader of unknown kind holds it."""
    from anndata import AnnData

    lazy_types = _loaded("dask.array", "Array") + _loaded(_LAZY_TABLES, "Dataset2D")
    wanted = (AnnData, *lazy_types)
    # `isinstance` would wake other libraries' proxy objects.
    live = [each for each in gc.get_objects() if issubclass(type(each), wanted)]
    backed = [each.file for each in live if isinstance(each, AnnData) and _is_outdated_by(each, adata, path)]
    return [*backed, *_readers_within([each for each in live if isinstance(each, lazy_types)], path)]


def _is_outdated_by(other: AnnData, saved: AnnData, path: Path) -> bool:
    """Whether `other` is backed by the file, which is to get other cells or bins. `to_memory` makes it reopen that."""
    if not (hasattr(other, "file") and _is_within(other.filename, path)):
        return False
    return other.is_view or not (other.obs_names.equals(saved.obs_names) and other.var_names.equals(saved.var_names))


def _readers_within(objects: list[Any], path: Path) -> Iterator[Any]:
    """Yield whatever names the path among these objects and all that they refer to."""
    zarr_places = _loaded("zarr.storage", "StorePath")
    lazy_columns = _loaded(_LAZY_TABLES, "CategoricalArray") + _loaded(_LAZY_TABLES, "MaskedArray")
    seen: dict[int, object] = {}
    while objects:
        each = objects.pop()
        if id(each) in seen or isinstance(each, (type, ModuleType, *GUARDED_SOURCES)):
            continue
        seen[id(each)] = each
        if isinstance(each, str | Path):
            if _is_within(each, path):
                yield each
        elif isinstance(each, zarr_places) and _is_within(getattr(each.store, "root", None), path):
            yield each
        elif isinstance(each, partial) and any(_is_within(argument, path) for argument in each.args):
            yield each  # so anndata reads the chunks of an h5ad
        elif isinstance(each, FunctionType):
            objects += [each.__closure__, each.__defaults__]  # its globals would lead to the whole program
        elif isinstance(each, lazy_columns):
            objects.append(vars(each))
        elif isinstance(each, dict) and _is_within(each.get(_SOURCE_OF_A_COLUMN), path):
            yield each
        elif type(each) is dict:
            objects += [*each, *each.values()]  # from Python 3.13, `gc` omits those of an object's own `__dict__`
        else:
            objects += gc.get_referents(each)


def _redirect(reader: Any, path: Path, spare: _Spare) -> None:
    """Make a reader use the spare, and keep that alive."""

    def moved(name: str | Path) -> Any:
        return type(name)(spare.path / Path(name).resolve().relative_to(path))

    if isinstance(reader, dict):  # the lazy matrices beside the column keep the spare
        reader[_SOURCE_OF_A_COLUMN] = moved(reader[_SOURCE_OF_A_COLUMN])
        return
    if isinstance(reader, partial):
        arguments = tuple(moved(each) if _is_within(each, path) else each for each in reader.args)
        reader.__setstate__((reader.func, arguments, reader.keywords, None))  # type: ignore[attr-defined]
    elif hasattr(reader, "store"):
        reader.store = type(reader.store)(moved(reader.store.root), read_only=True)
    else:
        reader.filename = spare.path
    reader._cnblocks_spare = spare


def _is_within(name: object, path: Path) -> bool:
    """Whether this is a name of the path, or of something in it."""
    could_be_a_name = isinstance(name, str) and path.suffix in name and "\0" not in name
    if not (isinstance(name, Path) or could_be_a_name):
        return False
    return Path(os.path.realpath(str(name))).is_relative_to(path)


def _loaded(module: str, name: str) -> tuple[Any, ...]:
    """The class, if its module has been imported and has it. Otherwise no object can be of it."""
    found = getattr(sys.modules.get(module), name, None)
    return () if found is None else (found,)


def _remove_if_ours(folder: Path, owner: int) -> None:
    """Remove a spare's folder, but not from a forked process."""
    if os.getpid() == owner:
        remove_hidden_folder(folder)
