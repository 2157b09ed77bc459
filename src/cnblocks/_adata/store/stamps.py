"""Which analysis each cell's results come from.

`anndata.concat` joins the cells' labels of several analyses, and may keep the record of the first. So a record and its
cells carry the same stamp, a checksum of what was found, and cells with another stamp give such a join away.
"""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

# By kind of result, the entry of the record whose sum is at least the number of cells that it was made from.
_SIZES = {"cnsbm": "cell_concentration", "clones": "sizes"}


def stamp_of(content: Mapping[str, Any]) -> int:
    """The stamp that a record has, or else the one that its content gives."""
    return int(content["stamp"]) if "stamp" in content else zlib.crc32(_as_bytes(content))


def put_stamp(adata: AnnData, key: str) -> None:
    """Give the record `key` and all cells its stamp."""
    adata.uns[key]["stamp"] = stamp = stamp_of(adata.uns[key])
    adata.obsm[f"{key}_stamp"] = np.full((adata.n_obs, 1), stamp, dtype=np.uint32)


def has_foreign_cells(adata: AnnData, key: str) -> bool:
    """Whether some cells have the results of another analysis than the record `key`."""
    stamps = _stamps(adata, key)
    if stamps is None or "stamp" not in adata.uns[key]:
        return False
    return bool((stamps[~np.isnan(stamps)] != adata.uns[key]["stamp"]).any())


def caution_if_outgrown(adata: AnnData, key: str) -> None:
    """Warn if a result without stamps, as up to release 0.3, labels more cells than it was made from."""
    record = adata.uns[key]
    sizes = record.get(_SIZES.get(record["kind"]))
    if sizes is None or f"{key}_stamp" in adata.obsm or key not in adata.obs.columns:
        return
    if column(adata, "obs", key).notna().sum() > np.ceil(np.asarray(sizes).sum()):
        log.caution(
            f"The result {key!r} labels more cells than it was made from. That is in order after `tl.ingest`. If "
            f"separate results were concatenated, it describes only one of them: run `tl.{record['kind']}` again."
        )


def caution_if_labels_clash(adata: AnnData, name: str, labels: pd.Categorical) -> None:
    """Warn if one label of the column `name` was given by several analyses, which mean different groups by it."""
    stamps = _stamps(adata, name if f"{name}_stamp" in adata.obsm else name.removesuffix("_sub"))
    if stamps is None or (stamps == stamps[:1]).all():
        return
    n_analyses = pd.Series(stamps).groupby(labels, observed=True).nunique()
    if (n_analyses > 1).any():
        log.caution(
            f"`obs[{name!r}]` was concatenated from separate analyses, each of which means other cells by "
            f"{listing(n_analyses.index[n_analyses > 1], 3)}. Give their groups distinct names, or analyse the cells "
            "together."
        )


def _stamps(adata: AnnData, key: str) -> Array | None:
    """Each cell's stamp, or NaN where an outer join has added a cell without one. None if there are no stamps."""
    name = f"{key}_stamp"
    return np.asarray(adata.obsm[name], dtype=float)[:, 0] if name in adata.obsm else None


def _as_bytes(value: Any) -> bytes:
    """The content of a record. The arguments and the release are left out, as equal findings are one result."""
    if isinstance(value, Mapping):
        return b"".join(_as_bytes(value[name]) for name in sorted(value) if name not in ("params", "version"))
    array = np.asarray(value)
    return array.tobytes() if array.dtype.kind in "biuf" else repr(array.tolist()).encode()
