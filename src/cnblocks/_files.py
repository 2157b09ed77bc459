"""Write files whole or not at all."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def staged(targets: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a temporary path beside each target. They replace the targets once the block has succeeded."""
    folders: list[Path] = []
    try:
        for target in targets:
            if not target.parent.is_dir():
                raise FileNotFoundError(
                    f"{target.parent}: there is no such folder. Create it, or choose another output."
                )
            if target.is_dir() and not (target.suffix == ".zarr" and _is_store_or_empty(target)):
                raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")
            folders.append(Path(tempfile.mkdtemp(prefix=".cnblocks-", dir=target.parent)))
        yield [folder / target.name for folder, target in zip(folders, targets, strict=True)]
        for folder, target in zip(folders, targets, strict=True):
            if target.is_dir():
                target.rename(folder / f"old-{target.name}")
            (folder / target.name).replace(target)
    finally:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)


def is_zarr_store(path: Path) -> bool:
    return any((path / mark).exists() for mark in ("zarr.json", ".zgroup"))


def _is_store_or_empty(path: Path) -> bool:
    return is_zarr_store(path) or not any(path.iterdir())


@contextmanager
def staged_folder(folder: Path, outdated: Collection[str] = ()) -> Iterator[Path]:
    """Yield a temporary folder whose files go to `folder` once the block has succeeded, in place of the `outdated`."""
    base = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not base.is_dir():
        raise NotADirectoryError(f"{base} is a file. Give the name of a folder.")
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".cnblocks-", dir=base))
    except PermissionError:
        raise PermissionError(f"{base}: there is no permission to write there. Choose another output.") from None
    try:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        yield new
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            new.rename(folder)
            return
        names = {path.name for path in new.iterdir()}
        leaving = [
            path for path in folder.iterdir() if path.name in names or (path.name in outdated and path.is_file())
        ]
        if in_the_way := [path for path in leaving if path.is_dir()]:
            raise IsADirectoryError(f"{in_the_way[0]} is a folder. Move it, or choose another output.")
        old.mkdir()
        _move_all([*((path, old / path.name) for path in leaving), *((new / name, folder / name) for name in names)])
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Or none."""
    with ExitStack() as undo:
        for source, target in moves:
            source.rename(target)
            undo.callback(target.rename, source)
        undo.pop_all()
