"""Survival models whose terms are clones, which may be renamed afterwards."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import StoredClones

if TYPE_CHECKING:
    from anndata import AnnData


_REGROUPED = [""]  # stands for the names of clones whose cells the user had regrouped before the model


def clone_names(adata: AnnData, columns: Iterable[str]) -> dict[str, Any]:
    """What the clones of each column are called now, to be stored with a model."""
    found = _clones(adata, columns)
    return {name: np.array(clones.names or _REGROUPED, dtype=object) for name, clones in found.items()}


def with_current_names(adata: AnnData, key: str) -> dict[str, Any]:
    """The record `key`, with the clones in its tables under their present names."""
    stored = dict(slots.record(adata, key, "survival"))
    params = slots.params_of(stored)
    for column, clones in _clones(adata, [*params["groupby"], *params.get("covariates", ())]).items():
        then = list(stored["clone_names"].get(column, clones.stored_names))
        if then == _REGROUPED:
            continue
        if clones.names is None:
            raise ValueError(
                f"The clones in `obs[{column!r}]` were changed after the model {key!r} was fitted. "
                "Run `cnblocks.tl.survival` again."
            )
        stored = renamed(stored, column, dict(zip(then, clones.names, strict=True)))
    return stored


def renamed(stored: Mapping[str, Any], column: str, names: Mapping[str, str]) -> dict[str, Any]:
    """A model's record with new names for the clones of `column`. `names` has all of them, in the stored order."""

    def rename(variable: str, level: str) -> str:
        """The level's new name. An interaction joins two variables, and their levels, by a colon."""
        if variable == column or (column in variable.split(":") and level in names):
            return names.get(level, level)
        if variable.startswith(f"{column}:"):
            for old, new in names.items():
                if level.startswith(f"{old}:"):
                    return new + level.removeprefix(old)
        elif variable.endswith(f":{column}"):
            for old, new in names.items():
                if level.endswith(f":{old}"):
                    return level.removesuffix(old) + new
        return level

    tables = {name: stored[name].copy() for name in ("hazard_ratios", "pooled")}
    for table in tables.values():
        for field in {"level", "reference"} & set(table.columns):
            table[field] = np.array(list(map(rename, table["variable"], table[field])), dtype=object)
    now = {**stored["clone_names"], column: np.array(list(names.values()), dtype=object)}
    return {**stored, **tables, "clone_names": now}


def _clones(adata: AnnData, columns: Iterable[str]) -> dict[str, StoredClones]:
    """The clones of those columns that hold a result of `tl.clones`."""
    known = slots.results(adata, "clones")
    return {
        name: StoredClones(adata, name)
        for name in columns
        if name in known and name in adata.obs.columns and slots.is_whole(adata, name)
    }
