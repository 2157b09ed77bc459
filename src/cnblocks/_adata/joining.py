"""The AnnDatas of several files as one, on one set of bins."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import CHROMOSOME_COLUMNS, coordinates, has_coordinates
from cnblocks._adata.build import STATE_LAYER, build_anndata, named_bins
from cnblocks._adata.genome import build_of
from cnblocks._adata.reading.matrix import ALLELE_LAYERS, dense, get_matrix, is_dask, layer_names
from cnblocks._adata.reading.workers import whole_rows
from cnblocks._adata.store import slots
from cnblocks._adata.store.origin import origin_of, put_origin
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Either, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.calls import Calls, combine, distinct_intervals, named_rows
from cnblocks._parse.calls.grid import how_gridded, on_grid
from cnblocks._parse.calls.reference import Reference
from cnblocks._parse.calls.sources import caution_of_prefixes, check_one_build, different_builds, width_of_common_grid
from cnblocks._parse.obs.storable import storable

if TYPE_CHECKING:
    from anndata import AnnData


def joined(parts: Mapping[str, AnnData], column: str, bin_size: int | None, reference: Reference) -> AnnData:
    """The cells of all parts, whose names go to `obs[column]` unless a part has it. The parts lose their results."""
    _drop_results(parts)
    builds = {build: name for name, part in parts.items() if (build := build_of(part)) is not None}
    if len(builds) > 1:
        raise different_builds({name: [build] for build, name in builds.items()})
    obs = _joined_cells(parts, column)
    assumed = [text for part in parts.values() for text in origin_of(part, "assumed")]
    if not all(map(has_coordinates, parts.values())):
        adata = _on_equal_bins(parts, obs)
    else:
        grids = {name: _intervals(part) for name, part in parts.items()}
        check_one_build(grids)
        if (bin_size := bin_size or width_of_common_grid(list(grids.values()))) is None:
            adata = _on_all_bins(parts, obs)
        else:
            bins, matrices, _ = on_grid(combine([_calls(*named) for named in parts.items()]), bin_size, reference)
            adata = build_anndata(matrices.pop(STATE_LAYER), obs, bins, matrices)
            assumed.append(how_gridded(bin_size))
    assumed.append(f"The cells of several files were joined, and the column {column!r} names each one's source.")
    put_origin(adata, assumed=list(dict.fromkeys(assumed)))
    if builds:
        adata.uns["genome"] = next(iter(builds))
    return adata


def _drop_results(parts: Mapping[str, AnnData]) -> None:
    if analysed := [name for name, part in parts.items() if slots.results(part)]:
        log.caution(f"The results in {listing(analysed, 3)} are left out, as they are of separate analyses.")
    for part in parts.values():
        for key, record in slots.results(part).items():
            if key in part.uns:  # else it went with a result that it depends on
                slots.make_room(part, key, record["kind"])


def _joined_cells(parts: Mapping[str, AnnData], column: str) -> pd.DataFrame:
    """The parts' tables of cells as one. If a name is in several, all names get their source before them."""
    tables = [part.obs if column in part.obs else part.obs.assign(**{column: name}) for name, part in parts.items()]
    obs = pd.concat([table.astype(object) for table in tables])
    if pd.Index(np.concatenate([table.index.unique() for table in tables])).has_duplicates:
        caution_of_prefixes(list(parts))
        obs.index = pd.Index(obs[column].astype(str).to_numpy() + "_" + obs.index.to_numpy(dtype=object))
    return pd.DataFrame({name: _with_common_type(obs[name], tables) for name in obs}, obs.index)


def _with_common_type(values: pd.Series, tables: list[pd.DataFrame]) -> Any:
    """The joined column in the type that all tables give it, and else in one that can be stored."""
    first, *others = (table.dtypes.get(values.name) for table in tables)
    is_shared = (
        first is not None
        and first != np.dtype(object)
        and all(other is not None and other == first for other in others)
    )
    return values.astype(first).array if is_shared else storable(values.infer_objects())


def _intervals(part: AnnData) -> pd.DataFrame:
    """`chr`, `start` and `end` of the bins, in the order of `var`."""
    return coordinates(part).sort_index().rename(columns={"chrom": "chr"}).astype({"chr": object})


def _on_equal_bins(parts: Mapping[str, AnnData], obs: pd.DataFrame) -> AnnData:
    first, *others = parts.values()
    if not all(first.var_names.equals(other.var_names) for other in others):
        raise ValueError("The files have different bins, and not all have coordinates. Add `chr`, `start` and `end`.")
    return _stacked(list(parts.values()), [np.arange(first.n_vars)] * len(parts), obs, first.var)


def _on_all_bins(parts: Mapping[str, AnnData], obs: pd.DataFrame) -> AnnData:
    """The cells on the bins of all parts. They keep the columns of `var` on which the parts agree."""
    described = [
        _intervals(part).join(
            part.var.drop(columns=[*CHROMOSOME_COLUMNS, "start", "end"], errors="ignore").reset_index(drop=True)
        )
        for part in parts.values()
    ]
    bins, place = distinct_intervals(pd.concat(described, ignore_index=True))
    bins = bins.assign(**{name: storable(bins[name]) for name in bins.columns[3:]})
    places = np.split(place, np.cumsum([part.n_vars for part in parts.values()])[:-1])
    return _stacked(list(parts.values()), places, obs, named_bins(bins))


def _stacked(parts: list[AnnData], places: list[Array], obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    """The parts one below the other, with their bins at these places. It has the layers of all, and any alleles."""
    from anndata import AnnData

    def stack(matrices: list[Any]) -> Any:
        rows = [
            _at_places(matrix, part.n_obs, own, len(var))
            for matrix, part, own in zip(matrices, parts, places, strict=True)
        ]
        if not any(map(is_dask, rows)):
            return np.concatenate(rows)
        import dask.array as da

        return da.concatenate(rows)

    present = [layer_names(part) for part in parts]
    names = [name for name in present[0] if all(name in own for own in present)]
    names += [name for name in ALLELE_LAYERS if name not in names and any(name in own for own in present)]
    if lost := sorted({name for own in present for name in own} - {*names, STATE_LAYER}):
        log.warning(f"the layers {listing(lost)} are left out, as only some files have them")
    totals = stack([part.layers.get(STATE_LAYER) if part.X is None else part.X for part in parts])
    layers = {name: stack([part.layers.get(name) for part in parts]) for name in names}
    return AnnData(totals, obs, var, layers=layers)


def _at_places(matrix: Any, n_rows: int, places: Array, n_bins: int) -> Any:
    """The matrix with its columns at these places, and NaN at the others. For None it is NaN throughout."""
    if matrix is None:
        return np.broadcast_to(np.float32(np.nan), (n_rows, n_bins))
    is_in_place = np.array_equal(places, np.arange(n_bins))
    if is_dask(matrix):
        matrix, dtype = whole_rows(matrix), matrix.dtype if is_in_place else np.result_type(matrix.dtype, np.float32)
        spread = partial(_at_places, n_rows=0, places=places, n_bins=n_bins)
        return matrix.map_blocks(spread, chunks=(matrix.chunks[0], n_bins), meta=np.empty((0, 0), dtype))
    values = dense(matrix)
    if is_in_place:
        return values
    spread_values = np.full((len(values), n_bins), np.nan, dtype=np.result_type(values.dtype, np.float32))
    spread_values[:, places] = values
    return spread_values


def _calls(name: str, part: AnnData) -> Calls:
    """The totals and any alleles of a part, as the calls of a table. Its cells are named by their places."""
    layers = {STATE_LAYER: STATE_LAYER if STATE_LAYER in layer_names(part) else None}
    layers |= {layer: layer for layer in ALLELE_LAYERS if layer in layer_names(part)}
    if is_dask(get_matrix(part, layers[STATE_LAYER])):
        leave_out = Either("Leave `lazy` out", "Leave `--lazy` out")
        raise ValueError(Message("Files cannot be put on another grid lazily. ", leave_out, ", and save the result."))
    values = {role: np.nan_to_num(dense(get_matrix(part, layer)), nan=-1) for role, layer in layers.items()}
    if any((each % 1 != 0).any() or each.max() > np.iinfo(np.int16).max for each in values.values()):
        raise ValueError(
            Message(
                f"{name}: its values are no whole copy numbers. Put those in `X`, or pass ",
                Argument("round", True),
                ".",
            )
        )
    cell, interval = (each.astype(np.int32) for each in np.nonzero(values[STATE_LAYER] >= 0))
    cells = named_rows(f"{name}, cell {number}" for number in range(1, part.n_obs + 1))
    by_call = {role: each[cell, interval].astype(np.int16) for role, each in values.items()}
    return Calls(cells, _intervals(part), cell, interval, by_call, lambda _: name)
