"""AnnData on disk."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cnblocks._adata.disk.integrity import check_whole, open_zarr
from cnblocks._adata.disk.lazy import close_outdated, read_lazily
from cnblocks._adata.disk.modalities import DNA, Modality, is_mudata, read_modality
from cnblocks._adata.disk.plain_text import with_plain_text
from cnblocks._common import log
from cnblocks._common.checks import import_extra, listing
from cnblocks._common.files import earlier_copies, is_zarr_store
from cnblocks._common.messages import Argument, Message
from cnblocks._parse.calls.not_cells import tree_nodes

if TYPE_CHECKING:
    from anndata import AnnData

_NODE_MARKS = {"is_cell": False, "is_root": True, "is_internal": True}  # in scgenome's `obs`, the value of a node
_HDF5_MARKS = (b"\x89HDF", b"MuData (")  # an h5mu puts a line of its own first


def stored_format(path: Path) -> str | None:
    """`"zarr"` for a store, `"h5ad"` for any HDF5 file, and else None."""
    if path.is_dir():
        # A store that was left half written may have lost the file that marks it.
        return "zarr" if is_zarr_store(path) or (path.suffix == ".zarr" and earlier_copies(path)) else None
    with path.open("rb") as file:
        return "h5ad" if file.read(8).startswith(_HDF5_MARKS) or path.suffix in (".h5ad", ".h5mu") else None


def read_stored(path: Path, format_name: str, *, lazy: bool, modality: Modality = DNA) -> AnnData:
    """The AnnData in an h5ad file or a zarr store, after a check that it is whole. Of a MuData, the `modality`."""
    import anndata

    if is_mudata(path, format_name):
        if lazy:
            raise ValueError(f"{path}: a MuData cannot be read lazily. {DNA.remedy}")
        return with_plain_text(read_modality(path, format_name, modality))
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


def without_tree_nodes(adata: AnnData, source: str, format_name: str, *, has_results: bool) -> AnnData:
    """A stored AnnData without the nodes of a caller's tree. One that holds results is only warned of."""
    is_node = tree_nodes(adata.obs_names)
    if "is_root" in adata.obs or "is_internal" in adata.obs:
        for name, value in _NODE_MARKS.items():
            if name in adata.obs and pd.api.types.is_bool_dtype(adata.obs[name]):
                is_node = is_node | (adata.obs[name] == value).fillna(False).to_numpy(dtype=bool)
    if not is_node.any() or is_node.all():
        return adata
    finding = f"{source}: {listing(adata.obs_names[is_node], 3)} are nodes of a caller's tree, not cells"
    if has_results:
        log.caution(f"{finding}, but the stored results count them. Leave them out, and run the tools again.")
        return adata
    log.caution(Message(f"{finding}, so they are left out. Pass ", Argument("format", format_name), " to keep them."))
    return adata[~is_node].copy()
