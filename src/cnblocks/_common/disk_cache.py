"""Compiled programs, kept in the user's cache folder. It only saves time, so no fault of it is an error."""

from __future__ import annotations

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

_VARIABLE = "CNBLOCKS_COMPILE_CACHE"
_OFF, _ON = ("", "0", "off", "false", "no"), ("1", "on", "true", "yes")
_SUFFIX, _UNFINISHED_SUFFIX = ".cnblocks-program", ".cnblocks-partial"  # other files in the folder are never touched
_MOST_FILES = 200  # of about 500 kB each; those that were used least recently go


def load(name: str) -> bytes | None:
    """What was stored under this name. None if it is absent or damaged, or if another user could have written it."""
    if (folder := _folder()) is None:
        return None
    path = folder / f"{name}{_SUFFIX}"
    try:
        # In a shared folder, another user could link to a file of ours, or leave a pipe that never opens.
        with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
            if not _is_only_ours(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(hashlib.sha256().digest_size), file.read()
    except OSError:
        return None
    if checksum != _checksum(name, content):
        return None
    with suppress(OSError):
        os.utime(path)  # marks it as used
    return content


def store(name: str, content: bytes) -> None:
    """Keep the content under this name, if the folder can be written to."""
    if (folder := _folder()) is None:
        return
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        # Parallel jobs each write a file of their own, and a reader sees one of them whole or none.
        handle, unfinished = tempfile.mkstemp(_UNFINISHED_SUFFIX, dir=folder)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(name, content) + content)
            Path(unfinished).replace(folder / f"{name}{_SUFFIX}")
        finally:
            Path(unfinished).unlink(missing_ok=True)
        _remove_oldest(folder)


def _folder() -> Path | None:
    """The folder, or None if the cache is switched off or cannot be trusted, or the user has no home."""
    from platformdirs import user_cache_path

    chosen = os.environ.get(_VARIABLE, "on")
    knows_owners = hasattr(os, "geteuid")  # on Windows, Python does not tell who may have written a file
    if chosen.lower() in _OFF or not knows_owners:
        return None
    try:
        return user_cache_path("cnblocks") / "compiled" if chosen.lower() in _ON else Path(chosen).expanduser()
    except (RuntimeError, KeyError):
        return None


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_only_ours(status: os.stat_result) -> bool:
    """Whether no one else can have changed a file. Loading a program runs its code."""
    is_own_file = stat.S_ISREG(status.st_mode) and status.st_nlink <= 1 and status.st_uid == os.geteuid()
    return is_own_file and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _remove_oldest(folder: Path) -> None:
    files = [path for path in folder.iterdir() if path.suffix in (_SUFFIX, _UNFINISHED_SUFFIX)]
    newest_first = sorted(files, key=lambda path: path.stat().st_mtime, reverse=True)
    for path in newest_first[_MOST_FILES:]:
        path.unlink(missing_ok=True)
