"""Write files whole or not at all."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
