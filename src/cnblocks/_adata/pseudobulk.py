"""The consensus of groups of cells as an AnnData of its own, with a row for each group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import Axis, column, genome_order
from cnblocks._adata.build import STATE_LAYER
from cnblocks._adata.consensus import consensus_of
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.reading.matrix import ALLELE_LAYERS
from cnblocks._adata.store import slots
from cnblocks._adata.store.origin import origin_of, put_origin
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def pseudobulk_of(grouping: Grouping, alleles: bool | Sequence[str] | None = None) -> AnnData:
    """The AnnData that `get.pseudobulk` describes, for groups that are not split by patient."""
    from anndata import AnnData

    adata, labels = grouping.adata, grouping.labels
    if labels.categories.empty:
        raise ValueError(f"No cell has a label in `obs[{grouping.name!r}]`. Pass another `groupby`.")
    consensus = consensus_of(grouping, grouping.alleles(alleles), capped=False)
    place_in_genome = np.argsort(genome_order(adata))

    def as_layer(values: Array) -> Array:
        return values[:, place_in_genome].astype(np.float32)

    layers = {STATE_LAYER: as_layer(consensus.state())}
    if (pairs := consensus.alleles()) is not None:
        pairs = np.where(pairs < 0, np.nan, pairs)
        layers |= {name: as_layer(pairs[..., allele]) for allele, name in enumerate(ALLELE_LAYERS)}
    obs = _shared_annotations(grouping).assign(
        n_cells=labels.value_counts().to_numpy(),
        ploidy=consensus.ploidy(),
        is_normal=grouping.is_normal,
        has_y=consensus.has_y(),
    )
    var = _users_columns(adata, "var")
    groups = AnnData(layers[STATE_LAYER].copy(), obs, var, layers=layers)
    if "genome" in adata.uns:
        groups.uns["genome"] = adata.uns["genome"]
    put_origin(groups, rows=[grouping.noun])
    return groups


def joined_pseudobulks(by_patient: Mapping[str, AnnData], batch_key: str) -> AnnData:
    """The patients' pseudobulks as one, whose column `batch_key` names the patients."""
    import anndata

    parts = list(by_patient.values())
    if any(ALLELE_LAYERS[0] in part.layers for part in parts):
        for part, name in ((part, name) for part in parts for name in ALLELE_LAYERS if name not in part.layers):
            part.layers[name] = np.full(part.shape, np.nan, dtype=np.float32)
    # The user may have given clones of several patients one name.
    has_namesakes = pd.Index(np.concatenate([part.obs_names for part in parts])).has_duplicates
    separator = " of " if has_namesakes else None
    groups = anndata.concat(dict(by_patient), label=batch_key, index_unique=separator, merge="first", uns_merge="first")
    put_origin(groups, batch_key=[batch_key])
    return groups


def is_pseudobulk(adata: AnnData) -> bool:
    return bool(origin_of(adata, "rows")) and {"n_cells", "is_normal", "has_y"} <= set(adata.obs.columns)


def patient_column(adata: AnnData) -> str | None:
    """The column of a study's pseudobulk that names the patients, if it is one."""
    return next((name for name in origin_of(adata, "batch_key") if name in adata.obs.columns), None)


def _shared_annotations(grouping: Grouping) -> pd.DataFrame:
    """A row for each group, with the user's columns of `obs` in which no group has two values."""
    of_cells = _users_columns(grouping.adata, "obs").drop(columns=grouping.name, errors="ignore")
    by_group = of_cells.groupby(grouping.labels, observed=False)
    shared = [name for name in of_cells if by_group[name].nunique(dropna=False).max() == 1]
    codes, first_cells = np.unique(grouping.labels.codes, return_index=True)
    return of_cells[shared].iloc[first_cells[codes >= 0]].set_axis(pd.Index(grouping.labels.categories, dtype=object))


def _users_columns(adata: AnnData, axis: Axis) -> pd.DataFrame:
    """A copy of the columns that no result has written."""
    owned = [slots.owned_slots(adata, key, record["kind"]) for key, record in slots.results(adata).items()]
    names = [name for name in getattr(adata, axis).columns if not any(name in own.get(axis, ()) for own in owned)]
    return pd.DataFrame({name: column(adata, axis, name).array for name in names}, getattr(adata, f"{axis}_names"))
