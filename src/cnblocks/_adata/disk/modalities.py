"""One modality of a MuData on disk, which is read without the mudata package."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cnblocks._adata.disk.integrity import open_zarr
from cnblocks._common.checks import listing
from cnblocks._common.messages import Either, Message

if TYPE_CHECKING:
    from anndata import AnnData


class Modality(NamedTuple):
    """The modality that is wanted."""

    names: tuple[str, ...]  # that it may have, of which the first that is there is taken
    remedy: str | Either  # for a file with none of them


DNA = Modality(("dna", "scdna", "cn", "cnv", "cna"), "Save the one with the copy numbers as an h5ad, and read that.")
RNA = Modality(("rna", "scrna", "gex"), Either("Name the RNA as `modality`.", "Name the RNA with `--rna-modality`."))


def is_mudata(path: Path, format_name: str) -> bool:
    """Whether an HDF5 file or a zarr store holds a MuData."""
    return has_element(path, format_name, "mod")


def has_element(path: Path, format_name: str, name: str) -> bool:
    """Whether an HDF5 file or a zarr store has an element of this name at its root."""
    try:
        with _root(path, format_name) as root:
            return name in root
    except (OSError, ValueError):
        return False  # reading it will fail, and say why


def read_modality(path: Path, format_name: str, wanted: Modality) -> AnnData:
    """The modality, with the columns that only the MuData's own `obs` has for its cells."""
    from anndata.io import read_elem

    with _root(path, format_name) as root:
        present = list(root["mod"])
        found = [name for each in wanted.names for name in present if name.lower() == each.lower()]
        if not found:
            finding = f"{path}: this MuData has {listing(present)}, and no modality {wanted.names[0]!r}. "
            raise ValueError(Message(finding, wanted.remedy))
        adata, shared = read_elem(root["mod"][found[0]]), read_elem(root["obs"])
    if shared.index.is_unique:
        of_modalities = tuple(f"{name}:" for name in present)
        for name in shared.columns.difference(adata.obs.columns, sort=False):
            if not name.startswith(of_modalities):
                adata.obs[name] = shared[name].reindex(adata.obs_names).array
    return adata


@contextmanager
def _root(path: Path, format_name: str) -> Iterator[Any]:
    import h5py

    if format_name == "zarr":
        yield open_zarr(path)
    else:
        with h5py.File(path, "r") as file:
            yield file
