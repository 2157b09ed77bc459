"""AnnData on disk."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from cnblocks._checks import import_extra
from cnblocks._files import earlier_copies, is_zarr_store
from cnblocks.io._integrity import check_whole, open_zarr
from cnblocks.io._lazy import close_outdated, read_lazily
from cnblocks.io._storable import with_plain_text

if TYPE_CHECKING:
    from anndata import AnnData

_HDF5_MARK = b"\x89HDF"


def stored_format(path: Path) -> str | None:
    if path.is_dir():
        # A store that was left half written may have lost the file that marks it.
        return "zarr" if is_zarr_store(path) or (path.suffix == ".zarr" and earlier_copies(path)) else None
    with path.open("rb") as file:
        return "h5ad" if file.read(len(_HDF5_MARK)) == _HDF5_MARK or path.suffix == ".h5ad" else None


def read_stored(path: Path, format_name: str, *, lazy: bool) -> AnnData:
    import anndata

    if lazy:
        import_extra("dask", "dask")
    close_outdated()
    check_whole(path, format_name)
    try:
        if lazy:
            adata = read_lazily(path, format_name)
        else:
            adata = anndata.read_zarr(open_zarr(path)) if format_name == "zarr" else anndata.read_h5ad(path)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path}: cannot be read as {format_name} ({error}). Check that it is a whole AnnData."
        ) from error
    return with_plain_text(adata)
