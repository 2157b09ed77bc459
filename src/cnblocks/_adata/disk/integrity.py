"""Tell a half-written h5ad or zarr store from a whole one.

zarr reads an absent chunk as zeros, so a store whose saving was cut short can open without an error. But anndata
gives each element its `encoding-type` only once the element is complete, and a zarr store's root last of all.
"""

from __future__ import annotations

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from cnblocks._common import log
from cnblocks._common.files import earlier_copies, is_zarr_store

_GROUPS = ("obs", "var", "obsm", "varm", "obsp", "varp", "layers", "uns", "raw")
_ROOT = "."
_Attributes: TypeAlias = dict[str, dict[str, Any]]  # by the path of each top element and layer


class Damage(NamedTuple):
    finding: str
    is_certain: bool  # False if a store that was put together by hand could look the same


def has_zarr_2() -> bool:
    """Whether the installed zarr is of release 2, which anndata still allows and whose functions differ."""
    return version("zarr").startswith("2.")


def open_zarr(path: Path) -> Any:
    """The store's root as it is now. Its consolidated metadata is outdated once an element was rewritten."""
    import zarr

    options = {} if has_zarr_2() else {"use_consolidated": False}
    return zarr.open_group(path, mode="r", **options)


def check_whole(path: Path, format_name: str) -> None:
    """Refuse a half-written AnnData, or warn of one that may be. Either message names any copy that was kept."""
    copies = earlier_copies(path)
    earlier = copies[0] if copies else None
    damage = _damage_of_h5ad(path) if format_name == "h5ad" else damage_of_zarr(path, earlier)
    if damage is None:
        return
    remedy = "Save it again from its source." if earlier is None else how_to_restore(earlier, path)
    if damage.is_certain:
        raise ValueError(f"{path} is not a whole AnnData, as after a save that failed: {damage.finding}. {remedy}")
    log.caution(f"{path} may be half written: {damage.finding}. If a save of it failed, do not use it. {remedy}")


def how_to_restore(earlier: Path, path: Path) -> str:
    return f"What it held before is kept in {earlier}. Move that to {path} in its place."


def damage_of_zarr(path: Path, earlier: Path | None) -> Damage | None:
    """What shows the store to be half written, if anything does. `earlier` is a copy from before it was changed."""
    if not is_zarr_store(path):
        return Damage("it has no root", is_certain=True)
    try:
        damage = _damage(_zarr_attributes(path))
        if earlier is None:
            return damage
        if damage is not None and damage != _damage(_zarr_attributes(earlier)):
            return damage._replace(is_certain=True)
        return _lost_chunks(path, earlier) or damage
    except (OSError, ValueError) as error:
        return Damage(f"its metadata cannot be read ({error})", is_certain=True)


def _zarr_attributes(path: Path) -> _Attributes:
    """Read from the plain files, as this also runs while Python exits, when zarr has no threads left."""
    attributes = {}
    for folder in (path, *path.glob("*/"), *path.glob("layers/*/")):
        name = folder.relative_to(path).as_posix()
        if (folder / "zarr.json").exists():
            attributes[name] = json.loads((folder / "zarr.json").read_bytes()).get("attributes", {})
        elif (folder / ".zattrs").exists():
            attributes[name] = json.loads((folder / ".zattrs").read_bytes())
        else:
            attributes[name] = {}
    return attributes


def _damage_of_h5ad(path: Path) -> Damage | None:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            names = [_ROOT, *file, *(f"layers/{layer}" for layer in file.get("layers", ()))]
            return _damage({name: dict(file[name].attrs) for name in names})
    except (OSError, KeyError):
        return None  # reading it will fail, and say why


def _damage(attributes: _Attributes) -> Damage | None:
    """What shows in the attributes of a file's elements that it was not written whole, or None."""
    for name in ("obs", "var"):
        if name not in attributes:
            return Damage(f"it has no `{name}`", is_certain=True)
    if attributes["obs"].get("encoding-version") in (None, "0.1.0"):
        return None  # anndata before 0.8 did not mark all its elements
    complete = {name for name, own in attributes.items() if "encoding-type" in own}
    begun = [name for name in attributes if name not in complete]
    # Who builds a store by hand may leave a group or a matrix unmarked, but does not write all the other parts.
    is_anndatas = not complete.isdisjoint({"obsm", "uns"})
    for name in _GROUPS:
        if name in begun:
            return Damage(f"`{name}` was not completed", is_certain=is_anndatas or name in ("var", "uns"))
    for name in begun:
        if name == "X" or name.startswith("layers/"):
            finding = f"`{name}` lacks the mark that anndata gives a complete matrix"
            return Damage(finding, is_certain=is_anndatas and _ROOT in begun)
    if not {"uns", "layers", _ROOT} <= complete:
        return Damage("it lacks the parts that anndata writes last", is_certain=False)
    return None


def _lost_chunks(path: Path, earlier: Path) -> Damage | None:
    """An array that still has its old metadata and not all its chunks was being deleted."""
    for metadata in (*earlier.rglob("zarr.json"), *earlier.rglob(".zarray")):
        own = path / metadata.relative_to(earlier)
        is_array = metadata.name == ".zarray" or json.loads(metadata.read_bytes()).get("node_type") == "array"
        if not is_array or file_stamp(own) != file_stamp(metadata):
            continue
        if not all((path / chunk.relative_to(earlier)).exists() for chunk in metadata.parent.rglob("*")):
            return Damage(f"`{metadata.parent.relative_to(earlier).as_posix()}` has lost chunks", is_certain=True)
    return None


def file_stamp(path: Path) -> tuple[int, int] | None:
    """A file's size and time of change, which a hard link or a faithful copy shares. None if it is absent."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
