"""The one way in which tools, tables and plots find a fit, the values it read, and groups of cells."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import allele_layers, check_anndata, layer_names
from cnblocks._adata.reading.source import Source
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones
from cnblocks._adata.store.fit import StoredFit, fitted_source
from cnblocks._adata.store.slots import Slots
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


class _Unspecified(str):
    """A default that can be told from the same name passed on purpose."""


DEFAULT_KEY: str = _Unspecified("cnsbm")


class Grouping(NamedTuple):
    """A column of `obs`, with the values that it describes."""

    name: str
    labels: pd.Categorical
    source: Source
    fit: StoredFit | None
    clones: StoredClones | None  # if the column holds a result of `tl.clones`


def find_fit(adata: AnnData, key: str) -> StoredFit:
    """The fit `key`; by default the one of that name, or else the only one, or that of the clones."""
    return StoredFit(adata, _fit_key(adata, key, None) or str(key))


def find_groups(
    adata: AnnData,
    groupby: str | None,
    key: str = DEFAULT_KEY,
    layer: str | None = None,
    *,
    by_clusters: bool = False,
    copy_numbers: bool = False,
) -> Grouping:
    """The groups, the fit that they came from unless `key` names one, and its values unless `layer` names others.

    Without `groupby`, the groups are the clones if there are any and `by_clusters` is off, and else the fit's clusters.
    With `copy_numbers`, clusters of residuals lead to the first stage.
    """
    check_anndata(adata)
    if groupby is None:
        groupby = find_fit(adata, key).slots.key if by_clusters else default_groupby(adata, key)
    return _grouping(adata, groupby, groups(adata, "obs", groupby), key, layer, copy_numbers=copy_numbers)


def default_groupby(adata: AnnData, key: str = DEFAULT_KEY) -> str:
    """The clones if there are any, and else the fit's clusters."""
    check_anndata(adata)
    behind = _fits_of_clones(adata).get(DEFAULT_CLONE_KEY)
    if behind is not None and (key is DEFAULT_KEY or key == behind):
        return DEFAULT_CLONE_KEY
    is_the_users = DEFAULT_CLONE_KEY in adata.obs.columns and not _sources(adata)
    return DEFAULT_CLONE_KEY if is_the_users else find_fit(adata, key).slots.key


def find_values(adata: AnnData, groupby: str, key: str, layer: str | None, *, copy_numbers: bool = False) -> Grouping:
    """As `find_groups`, for work that can do without them: if `obs` lacks the column, no cell has a group."""
    check_anndata(adata)
    if groupby in adata.obs.columns:
        return find_groups(adata, groupby, key, layer, copy_numbers=copy_numbers)
    nobody = pd.Categorical.from_codes(np.full(adata.n_obs, -1), pd.Index([], dtype=object))
    return _grouping(adata, "", nobody, key, layer, copy_numbers=copy_numbers)


def _grouping(
    adata: AnnData, groupby: str, labels: pd.Categorical, key: str, layer: str | None, *, copy_numbers: bool
) -> Grouping:
    name, sources = _fit_key(adata, key, groupby or None, copy_numbers=copy_numbers), _sources(adata)
    if key is not DEFAULT_KEY:
        slots.record(adata, key, "cnsbm")
    if name is None and layer is None and len(set(_of_copy_numbers(sources).values())) > 1:
        raise ValueError(
            f"The fits {listing(_of_copy_numbers(sources))} read different values"
            + f", and {groupby!r} comes from none of them" * bool(groupby)
            + ". Pass the `key` of one, or a `layer`."
        )
    source = sources.get(name or next(iter(_of_copy_numbers(sources)), ""))
    if source is None or layer not in (None, source.layer):
        source = source_of(adata, layer)
    fit = StoredFit(adata, name) if name is not None and slots.is_whole(adata, name) else None
    has_clones = groupby in slots.results(adata, "clones") and slots.is_whole(adata, groupby)
    return Grouping(groupby, labels, source, fit, StoredClones(adata, groupby) if has_clones else None)


def find_alleles(adata: AnnData, grouping: Grouping, alleles: bool | Sequence[str] | None) -> tuple[str, str] | None:
    """The allele layers that go with a grouping's values. None asks for them only if its fit has them."""
    fit, source = grouping.fit, grouping.source
    if fit is not None and fit.block_alleles is not None and (alleles is None or alleles is True):
        own = {fit.source.layer: fit.alleles, fit.slots["primary"]: fit.slots.of_alleles("primary")}.get(source.layer)
        if own is not None and (alleles or set(own) <= set(layer_names(adata))):
            return allele_layers(adata, own)
    if alleles and source.coding.signed:
        raise ValueError(
            "Residuals have no alleles. After a fit with them, each allele has a residual layer of its own."
        )
    return allele_layers(adata, alleles)


def source_of(adata: AnnData, layer: str | None) -> Source:
    """How to read a layer: as the fit that read or wrote it does, or else as plain copy numbers."""
    sources = _sources(adata)
    for key, source in sources.items():
        names = Slots(key)
        if layer in (names["residual"], *names.of_alleles("residual")):
            return Source(layer, Coding(len(source.coding.states) - 1, signed=True))
        if layer in (names["primary"], names["imputed"], *names.of_alleles("primary")):
            return Source(layer, source.coding)
    return Source(layer, next((source.coding for source in sources.values() if source.layer == layer), Coding()))


def second_stage_key(adata: AnnData, key: str) -> str:
    return Slots(_fit_key(adata, key, None) or str(key))["residual"]


def scale_of(adata: AnnData, groupby: str) -> Array:
    """The multiple of its group's copy numbers at which each cell was called."""
    for key in slots.results(adata, "clones"):
        if groupby in (key, Slots(key)["sub"]) and slots.is_whole(adata, key):
            return StoredClones(adata, key).scale
    return np.ones(adata.n_obs)


def is_phased(adata: AnnData) -> bool:
    """False if `tl.clones` found that the cells disagree on which allele is which."""
    return all(stored.get("model", {}).get("phased", True) for stored in slots.results(adata, "clones").values())


def clone_keys(adata: AnnData, fit_key: str) -> list[str]:
    return [key for key, behind in _fits_of_clones(adata).items() if behind == fit_key]


def _fit_key(adata: AnnData, key: str, groupby: str | None, *, copy_numbers: bool = False) -> str | None:
    check_anndata(adata)
    if key is not DEFAULT_KEY:
        return key
    sources = _sources(adata)
    candidates = _of_copy_numbers(sources)
    behind = {name: name for name in sources}
    for name, fit in _fits_of_clones(adata).items():
        behind[name] = behind[Slots(name)["sub"]] = fit
    if behind.get(groupby or "") in (candidates if copy_numbers else sources):
        return behind[groupby or ""]
    if groupby is not None and len(set(candidates.values())) > 1:
        origins = {behind[name] for name in _copied_from(adata, groupby, list(behind))} & set(candidates)
        if len({candidates[name] for name in origins}) == 1:
            return min(origins)
    if key in sources:
        return str(key)
    if len(candidates) == 1:
        return next(iter(candidates))
    return behind.get(DEFAULT_CLONE_KEY) if groupby is None else None


def _copied_from(adata: AnnData, groupby: str, names: list[str]) -> list[str]:
    """The columns that `groupby` repeats, or else those of which it is a renaming or a merger."""
    own = groups(adata, "obs", groupby)
    others = {name: groups(adata, "obs", name) for name in names if name in adata.obs.columns}
    equal = [name for name, other in others.items() if np.array_equal(own.astype(str), other.astype(str))]
    return equal or [
        name for name, other in others.items() if pd.Series(own.codes).groupby(other.codes).nunique().max() == 1
    ]


def _sources(adata: AnnData) -> dict[str, Source]:
    return {key: fitted_source(slots.params_of(stored)) for key, stored in slots.results(adata, "cnsbm").items()}


def _of_copy_numbers(sources: dict[str, Source]) -> dict[str, Source]:
    return {key: source for key, source in sources.items() if not source.coding.signed}


def _fits_of_clones(adata: AnnData) -> dict[str, str]:
    return {key: slots.params_of(stored).get("key", "") for key, stored in slots.results(adata, "clones").items()}
