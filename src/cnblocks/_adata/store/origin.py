"""Where an AnnData came from: what the reader assumed, and what the command wrote beside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.disk.integrity import open_zarr
from cnblocks._common.files import is_zarr_store

if TYPE_CHECKING:
    from anndata import AnnData

_KEY = "cnblocks"


def put_origin(adata: AnnData, **entries: Sequence[str]) -> None:
    """Store lists of texts by name, where an empty list deletes one. A user's own entry in `uns` is left alone."""
    if isinstance(earlier := adata.uns.get(_KEY, {}), Mapping):
        merged = {**earlier, **{name: np.array(texts, dtype=object) for name, texts in entries.items()}}
        adata.uns[_KEY] = {name: value for name, value in merged.items() if name not in entries or len(value)}


def origin_of(adata: AnnData, name: str) -> list[str]:
    """The texts that `put_origin` stored under this name, if any."""
    record = adata.uns.get(_KEY)
    return [str(text) for text in record.get(name, ())] if isinstance(record, Mapping) else []


def input_name(adata: AnnData) -> str | None:
    """The name of the file that the AnnData was read from, if it is known and there was only one."""
    files = origin_of(adata, "files")
    return files[0] if len(files) == 1 else None


def patient_name(adata: AnnData) -> str | None:
    """The name of the patient, if this AnnData was taken out of a study."""
    return next(iter(origin_of(adata, "patient")), None)


def label_prefix(adata: AnnData) -> str:
    """What stands before the labels of this AnnData's groups: `P1:` within a study, and else nothing."""
    return "" if (name := patient_name(adata)) is None else f"{name}:"


def put_patient_name(adata: AnnData, name: str) -> None:
    """Mark a new AnnData as that of one patient of a study, whatever the user keeps under our key."""
    if not isinstance(adata.uns.get(_KEY), Mapping):
        adata.uns[_KEY] = {}
    put_origin(adata, patient=[name])


def put_hidden_segments(adata: AnnData, segments: pd.DataFrame) -> None:
    """Keep the short segments whose bins took another copy number, as a table of `cell`, place and `state`."""
    if len(segments):
        adata.uns[_KEY] = {**adata.uns.get(_KEY, {}), "hidden_segments": segments}


def hidden_segments(adata: AnnData) -> pd.DataFrame | None:
    record = adata.uns.get(_KEY)
    segments = record.get("hidden_segments") if isinstance(record, Mapping) else None
    return segments if isinstance(segments, pd.DataFrame) else None


def outputs_beside(result: Path) -> list[str]:
    """The files that were written together with this h5ad or zarr store, if it is the command's."""
    import h5py

    place = f"uns/{_KEY}/outputs"
    try:
        if is_zarr_store(result):
            return [str(name) for name in open_zarr(result)[place][:]]
        with h5py.File(result) as file:
            return list(file[place].asstr()[:])
    except (OSError, KeyError, TypeError, AttributeError, ValueError):
        return []
