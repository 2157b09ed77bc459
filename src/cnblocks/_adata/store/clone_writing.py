"""Writing clones into an AnnData, in the stored format."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import STATUS_COLOURS, CloneSet
from cnblocks._adata.store.slots import Slots
from cnblocks._adata.store.stamps import stamp_of
from cnblocks._model.arrays import Array
from cnblocks._model.clones.mixture import CloneModel, Noise
from cnblocks._model.clones.status.kinds import STATUS_NAMES, Status
from cnblocks._model.clones.status.visibility import Visibility

if TYPE_CHECKING:
    from anndata import AnnData


class CellColumns(NamedTuple):
    """What `obs` gets for the cells that have a clone, and for those that have no call."""

    rows: Array  # of obs
    subclone: Array
    probability: Array
    scale: Array
    mismatch: Array
    normal: Array
    status: Array
    replication_score: Array
    visibility: Visibility  # of replication in these cells
    empty_rows: Array  # of obs


def write_clones(
    adata: AnnData,
    key: str,
    clones: CloneSet,
    cells: CellColumns,
    model: CloneModel,
    positions: Array,
    params: Mapping[str, Any],
    stamp: int | None = None,
) -> None:
    """Replace the result `key`. `positions` has the model's position for each bin, or -1. `stamp` is a reference's."""
    names = Slots(key)
    slots.make_room(adata, key, "clones")
    content = {"model": _model_content(model), "replication": cells.visibility}
    slots.put_record(adata, key, "clones", params, **content, stamp=stamp_of(content) if stamp is None else stamp)

    def spread(values: Array, fill: float = np.nan) -> Array:
        return slots.spread(values, cells.rows, adata.n_obs, fill)

    codes = clones.parent[cells.subclone]
    put_clone_set(adata, key, clones, spread(codes, -1), spread(cells.subclone, -1))
    adata.varm[names["position"]] = positions.astype(np.int32)[:, None]
    adata.obs[names["probability"]] = spread(cells.probability.astype(np.float64))
    adata.obs[names["scale"]] = spread(cells.scale)
    adata.obs[names["mismatch"]] = spread(cells.mismatch)
    is_outlier = (cells.mismatch > clones.outlier_limits[codes]) & ~cells.normal
    adata.obs[names["outlier"]] = spread(is_outlier, False)
    adata.obs[names["normal"]] = spread(cells.normal, False)
    _put_status(adata, names, cells)
    adata.var[names["timing"]] = _timing_of_bins(model, positions)


def _put_status(adata: AnnData, names: Slots, cells: CellColumns) -> None:
    codes = slots.spread(cells.status, cells.rows, adata.n_obs, -1)
    codes[cells.empty_rows] = Status.NOISY
    slots.put_labels(adata, "obs", names["status"], codes, np.array(STATUS_NAMES, dtype=object))
    slots.put_colours(adata, "obs", names["status"], STATUS_COLOURS)
    score = cells.replication_score if cells.visibility == "visible" else np.full(len(cells.rows), np.nan)
    adata.obs[names["replication_score"]] = slots.spread(score, cells.rows, adata.n_obs)


def _timing_of_bins(model: CloneModel, positions: Array) -> Array:
    """The replicating cells' mean log2 ratio to their clones for each bin, or NaN."""
    if (pattern := model.mixture.replication) is None:
        return np.full(len(positions), np.nan)
    return np.append(pattern.timing / np.log(2), np.nan)[positions]


def _model_content(model: CloneModel) -> dict[str, Array]:
    """The model as arrays. Each field of the noise has an entry for every track."""
    profiles, sizes, scale_share, noise, replication = model.mixture
    content = {"profiles": profiles, "sizes": sizes, "scale_share": scale_share, "phased": np.array(model.phased)}
    for name in Noise._fields:
        content[name] = np.array([getattr(of_track, name) for of_track in noise])
    return content if replication is None else content | replication._asdict()


def put_clone_set(adata: AnnData, key: str, clones: CloneSet, codes: Array, subclone_codes: Array | None) -> None:
    """Write every slot that holds the clones' names or their order."""
    names = Slots(key)
    slots.put_labels(adata, "obs", key, codes, np.array(clones.names, dtype=object))
    if subclone_codes is not None:
        order = np.argsort(clones.parent, kind="stable")
        place = np.append(np.argsort(order), -1)[subclone_codes]
        slots.put_labels(adata, "obs", names["sub"], place, np.array(clones.subclones, dtype=object)[order])
    both_levels = np.column_stack([codes, codes if subclone_codes is None else subclone_codes])
    adata.obsm[names["code"]] = both_levels.astype(np.int32)
    adata.varm[names["consensus"]] = clones.consensus
    adata.uns[key] = {**adata.uns[key], **clones.as_content()}
