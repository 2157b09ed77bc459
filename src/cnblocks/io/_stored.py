"""AnnData on disk."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cnblocks._checks import import_extra
from cnblocks._files import is_zarr_store

if TYPE_CHECKING:
    from anndata import AnnData

_HDF5_MARK = b"\x89HDF"


def stored_format(path: Path) -> str | None:
    if path.is_dir():
        return "zarr" if is_zarr_store(path) else None
    with path.open("rb") as file:
        return "h5ad" if file.read(len(_HDF5_MARK)) == _HDF5_MARK or path.suffix == ".h5ad" else None


def read_stored(path: Path, format_name: str, *, lazy: bool) -> AnnData:
    import anndata

    if lazy:
        import_extra("dask", "dask")
    try:
        if lazy:
            return _read_lazily(path, format_name)
        return anndata.read_zarr(path) if format_name == "zarr" else anndata.read_h5ad(path)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path}: cannot be read as {format_name} ({error}). Check that it is a whole AnnData."
        ) from error


def _read_lazily(path: Path, format_name: str) -> AnnData:
    """The matrices as Dask arrays, and the annotations in memory, where every plot can use them."""
    import anndata
    import h5py
    import zarr
    from anndata.experimental import read_elem_lazy

    def load(store: Any) -> AnnData:
        small = {
            name: anndata.io.read_elem(store[name]) for name in ("obs", "var", "obsm", "varm", "uns") if name in store
        }
        layers = {name: read_elem_lazy(store["layers"][name]) for name in store.get("layers", ())}
        return anndata.AnnData(read_elem_lazy(store["X"]) if "X" in store else None, layers=layers, **small)

    if format_name == "zarr":
        return load(zarr.open_group(path, mode="r"))
    with h5py.File(path, "r") as file:
        return load(file)
