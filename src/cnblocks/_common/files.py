"""Write files whole or not at all.

New content is made in a hidden folder beside its target, and then takes the target's place by renaming.
"""

from __future__ import annotations

import atexit
import ctypes
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cnblocks._common.no_room import NoRoomError, naming_lack_of_room

_EARLIER = "earlier"  # within a hidden folder, the name of what its target held before
_ADDRESS = re.compile(r"([a-zA-Z][a-zA-Z0-9+]+):[/\\]")  # pathlib turns s3:// into s3:/, and C:/ is a drive
_DOWNLOADERS = {"s3": "aws s3 cp", "gs": "gcloud storage cp"}
_SCRATCH_IN_USE: set[Path] = set()
_LINUX_WORKING_FOLDER, _EXCHANGE_FLAG = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS


def local_path(path: str | os.PathLike[str]) -> Path:
    """The path with `~` expanded. An address such as `s3://...` is refused."""
    if address := _ADDRESS.match(os.fspath(path)):
        scheme = address[1].lower()
        shown = re.sub(r":[/\\]+", "://", os.fspath(path), count=1)
        raise FileNotFoundError(
            f"{shown}: only local files can be read and written. Copy the data with a tool such as "
            f"{_DOWNLOADERS.get(scheme, 'curl')}, or mount the storage, and give a local path."
        )
    return Path(path).expanduser()


def html_path(path: str | os.PathLike[str], what: str) -> Path:
    """The local path of a page, which must end in .html. `what` names the page in the error."""
    path = local_path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The {what} {path} must end in .html.")
    return path


def is_zarr_store(path: Path) -> bool:
    return any((path / mark).exists() for mark in ("zarr.json", ".zgroup"))


def check_keeps_inputs(outputs: Iterable[Path], inputs: Collection[Path]) -> None:
    """Refuse outputs that would replace an input or go into an input's zarr store, by whichever link or spelling."""
    existing = [path for path in inputs if path.exists()]
    stores = [path for path in existing if is_zarr_store(path)]
    for output in outputs:
        harmed = [path for path in existing if output.exists() and _is_or_holds(output, path)]
        harmed += [store for store in stores if _is_or_holds(store, output)]
        if harmed:
            raise ValueError(
                f"The output {output} would replace or change the input {harmed[0]}. Choose another output."
            )


def _is_or_holds(outer: Path, inner: Path) -> bool:
    """Whether `outer`, which exists, is the same file as `inner` or a folder above it."""
    inner = inner.resolve()
    return any(each.exists() and each.samefile(outer) for each in (inner, *inner.parents))


def abandon_writing() -> bool:
    """Remove all that is half written, for a process that must end at once. Returns whether there was any."""
    for folder in _SCRATCH_IN_USE:
        remove_hidden_folder(folder)
    return bool(_SCRATCH_IN_USE)


def hidden_folder(target: Path, within: Path) -> Path:
    """A new folder that `earlier_copies` can trace back to `target`."""
    try:
        return Path(tempfile.mkdtemp(prefix=_prefix(target), dir=within))
    except PermissionError:
        raise PermissionError(f"{within}: there is no permission to write there. Choose another output.") from None


def remove_hidden_folder(folder: Path) -> None:
    # Were this cut short, a part of the earlier copy must not pass for the whole.
    with suppress(OSError):
        earlier_copy_in(folder).rename(folder / "discarded")
    shutil.rmtree(folder, ignore_errors=True)


def earlier_copy_in(folder: Path) -> Path:
    """Where a hidden folder keeps the former content of its target."""
    return folder / _EARLIER


def earlier_copies(target: Path) -> list[Path]:
    """The former contents of `target` that hidden folders still hold, the newest first."""
    places = {target.resolve().parent, Path(tempfile.gettempdir())}
    folders = [folder for place in places for folder in place.glob(f"{_prefix(target)}*")]
    modified = {}
    for folder in folders:
        with suppress(OSError):  # another user's, or just removed by its owner
            if earlier_copy_in(folder).exists():
                modified[earlier_copy_in(folder)] = folder.stat().st_mtime
    return sorted(modified, key=modified.__getitem__, reverse=True)


@contextmanager
def staged(targets: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a temporary path for each target. They all replace their targets once the block has succeeded."""
    with ExitStack() as cleanup:
        replacements = []
        for target in targets:
            _check_target(target)
            folder = cleanup.enter_context(_scratch(target, target.parent))
            # A folder of its own, so that the target may have any name.
            (folder / "new").mkdir()
            cleanup.enter_context(_under_final_names(folder / "new", target.parent))
            replacements.append(_Replacement(target, folder / "new" / target.name, earlier_copy_in(folder)))
        yield [each.new for each in replacements]
        _replace_all(replacements)


@contextmanager
def staged_folder(folder: Path, outdated: Collection[str] = ()) -> Iterator[Path]:
    """Yield a temporary folder whose files go to `folder` once the block has succeeded, in place of the `outdated`."""
    with _scratch(folder, _nearest_existing(folder)) as scratch:
        new, earlier = scratch / "new", earlier_copy_in(scratch)
        new.mkdir()
        with _under_final_names(new, folder):
            yield new
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            new.rename(folder)
            return
        names = _files_within(new)
        if in_the_way := [folder / name for name in names if _is_users_folder(folder / name)]:
            raise IsADirectoryError(f"{in_the_way[0]} is a folder. Move it, or choose another output.")
        names += [name for name in sorted(set(outdated) - set(names)) if _is_output_in(folder, name)]
        subfolders = sorted(
            {parent for name in names for parent in Path(name).parents}, key=lambda path: len(path.parts)
        )
        try:
            for path in (root / subfolder for subfolder in subfolders for root in (earlier, new, folder)):
                path.mkdir(exist_ok=True)
            _replace_all([_Replacement(folder / name, new / name, earlier / name, may_remove=True) for name in names])
        finally:
            for subfolder in reversed(subfolders[1:]):
                with suppress(OSError):  # only an empty one goes
                    (folder / subfolder).rmdir()


def _files_within(folder: Path) -> list[str]:
    """The paths of the files and zarr stores in a folder and in its subfolders, from that folder."""
    found = []
    for path in sorted(folder.iterdir()):
        found += [f"{path.name}/{name}" for name in _files_within(path)] if _is_users_folder(path) else [path.name]
    return found


def _is_output_in(folder: Path, name: str) -> bool:
    """Whether a stored name is that of a file or a zarr store that lies within the folder, and not beyond a link."""
    path = folder / name
    is_within = ".." not in path.parts[len(folder.parts) :] and path.parent.resolve().is_relative_to(folder.resolve())
    return is_within and not Path(name).is_absolute() and os.path.lexists(path) and not _is_users_folder(path)


@contextmanager
def _under_final_names(temporary: Path, final: Path) -> Iterator[None]:
    """Let an error about a file in the temporary folder name the place that the file was meant for."""
    try:
        yield
    except NoRoomError as error:
        if Path(error.filename).is_relative_to(temporary):
            error.filename = str(final / Path(error.filename).relative_to(temporary))
        raise


def _is_users_folder(path: Path) -> bool:
    """Whether this is a folder that no output may replace, as it is no zarr store."""
    return path.is_dir() and not (path.suffix == ".zarr" and is_zarr_store(path))


def check_folder(folder: Path) -> None:
    """Refuse a folder that can be neither made nor written to."""
    remove_hidden_folder(hidden_folder(folder, _nearest_existing(folder)))


def _nearest_existing(folder: Path) -> Path:
    """The folder itself if it exists, or else the nearest one above it."""
    base = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not base.is_dir():
        raise NotADirectoryError(f"{base} is a file. Give the name of a folder.")
    return base


class _Replacement:
    """Puts `new` at `target`, and can take that back from any point at which it was interrupted."""

    def __init__(self, target: Path, new: Path, earlier: Path, *, may_remove: bool = False):
        self.target, self.new, self.earlier, self.may_remove = target, new, earlier, may_remove
        self.original: os.stat_result | None = None
        self.has_begun = False

    def apply(self) -> None:
        """With `may_remove`, a `new` that does not exist removes the target."""
        self.original = _identity(self.target)
        if self.target.exists() and self.new.exists():
            _copy_permissions(self.target, self.new)
        self.has_begun = True
        if self.may_remove and not self.new.exists():
            self.target.rename(self.earlier)
        elif self.original is None:
            self.new.rename(self.target)
        elif self.target.is_dir() or self.new.is_dir():
            self._replace_folder()
        else:
            self._replace_file()

    def undo(self) -> None:
        """Goes by where the original is now, as an interrupt can come between a rename and any record of it."""
        if not self.has_begun or self._is_original(self.target):
            return
        if self._is_original(self.new):
            self.new.rename(self.earlier)
        if _identity(self.target) is not None:
            self.target.replace(self.new)
        if self.original is not None:
            self.earlier.rename(self.target)

    def _replace_file(self) -> None:
        try:
            os.link(self.target, self.earlier, follow_symlinks=False)
        except (OSError, NotImplementedError):  # some file systems have no hard links
            self.target.rename(self.earlier)
        self.new.replace(self.target)

    def _replace_folder(self) -> None:
        if not _exchange(self.new, self.target):
            self.target.rename(self.earlier)
            self.new.rename(self.target)

    def _is_original(self, path: Path) -> bool:
        found = _identity(path)
        return found is not None and self.original is not None and os.path.samestat(found, self.original)


def _copy_permissions(old: Path, new: Path) -> None:
    """Give the new file the old one's group and mode, as data that only some may read must stay so."""
    if old.is_dir() != new.is_dir():
        return
    if hasattr(os, "chown"):
        with suppress(OSError):  # this user may not belong to that group
            os.chown(new, -1, old.stat().st_gid)
    with suppress(OSError):  # some file systems have no modes
        shutil.copymode(old, new)


class _NotRestoredError(OSError):
    """A replacement failed and could not be taken back, so a hidden folder holds the only copy of the original."""


def _replace_all(replacements: Sequence[_Replacement]) -> None:
    """Make all the replacements, or none."""
    try:
        for each in replacements:
            each.apply()
    except BaseException:
        for each in reversed(replacements):
            try:
                each.undo()
            except BaseException as error:
                raise _NotRestoredError(
                    f"{each.target} could be neither replaced nor put back ({error!r}). "
                    f"What it held is kept in {each.earlier.parent}. Move it back from there."
                ) from error
        raise


@contextmanager
def _scratch(target: Path, within: Path) -> Iterator[Path]:
    """A hidden folder that is removed afterwards, unless it holds the only copy of something."""
    with naming_lack_of_room(target):
        folder = hidden_folder(target, within)
    _SCRATCH_IN_USE.add(folder)
    try:
        with naming_lack_of_room(target):
            yield folder
        remove_hidden_folder(folder)
    except _NotRestoredError:
        raise
    except BaseException:
        # The threads of zarr and Dask may go on writing for a moment after an interrupt.
        atexit.register(remove_hidden_folder, folder)
        remove_hidden_folder(folder)
        raise
    finally:
        _SCRATCH_IN_USE.remove(folder)


def _check_target(target: Path) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{target.parent}: there is no such folder. Create it, or choose another output.")
    if not target.is_dir():
        return
    # A store that was left half written may have lost the file that marks it.
    is_store = is_zarr_store(target) or not any(target.iterdir()) or bool(earlier_copies(target))
    if not (target.suffix.lower() == ".zarr" and is_store):
        raise IsADirectoryError(f"{target} is a folder. Give the name of a file.")


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step, which Python has no function for. False where the system cannot, as on NFS."""
    if sys.platform not in ("linux", "darwin"):
        return False
    library, one, other = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(_LINUX_WORKING_FOLDER, one, _LINUX_WORKING_FOLDER, other, _EXCHANGE_FLAG) == 0)
    return hasattr(library, "renamex_np") and library.renamex_np(one, other, _EXCHANGE_FLAG) == 0


def _identity(path: Path) -> os.stat_result | None:
    try:
        return path.lstat()
    except FileNotFoundError:
        return None


def _prefix(target: Path) -> str:
    digest = hashlib.sha256(os.fsencode(target.resolve())).hexdigest()
    return f".cnblocks-{digest[:10]}-"
