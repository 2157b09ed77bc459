"""One patient of a study as the AnnData that it would be alone."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.reading.matrix import ALLELE_LAYERS, dense, is_dask, layer_names
from cnblocks._adata.store import slots
from cnblocks._adata.store.origin import put_patient_name
from cnblocks._adata.store.study import take_out
from cnblocks._common import log
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


_MOST_ENTRIES_LOADED = 2**28  # about 40,000 cells in 500 kb bins; a larger patient stays on disk, and is read in parts


def patient_alone(adata: AnnData, name: str, rows: Array, keys: list[str]) -> AnnData:
    """A new AnnData of these cells, with the patient's own part of each of the study's results in `keys`."""
    patient = _take_cells(adata, rows)
    put_patient_name(patient, name)
    for key in keys:
        if key in patient.uns:  # else it went with a result that it depends on
            take_out(patient, key)
    return patient


def load_calls(patient: AnnData) -> None:
    """Bring lazy copy numbers into memory if they are few enough, as the analysis and the pages read them often."""
    if patient.n_obs * patient.n_vars > _MOST_ENTRIES_LOADED:
        return
    if is_dask(patient.X):
        patient.X = dense(patient.X)
    for name in ALLELE_LAYERS:
        if is_dask(patient.layers.get(name)):
            patient.layers[name] = dense(patient.layers[name])


def without_calls(patient: AnnData, kept_layers: Collection[str] = ()) -> AnnData:
    """The patient without its matrices, so that it is quick to send and small to keep."""
    for name in set(layer_names(patient)) - set(kept_layers):
        del patient.layers[name]
    patient.X = None
    return patient


@contextmanager
def replacing_result(patient: AnnData, key: str, kind: slots.Kind) -> Iterator[None]:
    """Within the block the result `key` is made anew. Its record then keeps the warnings, for the patient's report."""
    slots.discard(patient, key, kind)  # the study looks after what the user has put there
    with log.listening() as doubts:
        yield
    if doubts:
        patient.uns[key]["doubts"] = np.array(list(dict.fromkeys(map(str, doubts))), dtype=object)


def _take_cells(adata: AnnData, rows: Array) -> AnnData:
    """A new AnnData of these cells. Unlike a copy of a view, it copies neither adjacent rows nor the records."""
    from anndata import AnnData

    index = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
    obs, var = (
        each if isinstance(each, pd.DataFrame) else each.to_memory() for each in (adata.obs.iloc[index], adata.var)
    )
    owned = [slots.Slots(key).of(record["kind"]) for key, record in slots.results(adata).items()]

    def of_results(attribute: str) -> dict[str, Array]:
        slot = getattr(adata, attribute)
        names = {name for own in owned for name in (*own.get(attribute, ()), *own.get("var", ()))}
        return {name: np.asarray(slot[name]) for name in slot if name in names}

    part = AnnData(
        None if adata.X is None else _rows_of(adata.X, index),
        pd.DataFrame(obs).copy(),
        pd.DataFrame(var).copy(),
        {key: dict(value) if isinstance(value, Mapping) else value for key, value in adata.uns.items()},
        obsm={name: values[rows] for name, values in of_results("obsm").items()},
        varm=of_results("varm"),
        layers={name: _rows_of(adata.layers[name], index) for name in layer_names(adata)},
    )
    for name in part.obs.select_dtypes("category"):
        colours = slots.colours_by_label(part, "obs", name) if f"{name}_colors" in part.uns else {}
        part.obs[name] = part.obs[name].cat.remove_unused_categories()
        if colours:
            slots.put_colours(part, "obs", name, colours)
    return part


def _rows_of(matrix: Any, index: slice | Array) -> Any:
    rows = matrix[index]
    return np.asarray(rows) if isinstance(rows, np.ndarray) and not np.ma.isMaskedArray(rows) else rows
