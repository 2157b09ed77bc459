"""The one way in which tools, tables and plots find groups of cells, their fit and the values that it read."""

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
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.slots import Slots
from cnblocks._adata.which_fit import (
    DEFAULT_KEY,
    fit_key,
    fit_key_of_groups,
    fits_of_clones,
    is_chosen,
    sources_of_copy_numbers,
    sources_of_fits,
)
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


class Grouping(NamedTuple):
    """A column of `obs`, with the values that it describes."""

    name: str
    labels: pd.Categorical
    source: Source
    fit: StoredFit | None
    clones: StoredClones | None  # if the column holds a result of `tl.clones`


def find_fit(adata: AnnData, key: str) -> StoredFit:
    """The fit `key`, or by default the main fit."""
    return StoredFit(adata, fit_key(adata, key))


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
    """The name of the column of clones if there is one, and else that of the fit's clusters."""
    check_anndata(adata)
    fit_of_clones = fits_of_clones(adata).get(DEFAULT_CLONE_KEY)
    if fit_of_clones is not None and (not is_chosen(key) or key == fit_of_clones):
        return DEFAULT_CLONE_KEY
    has_own_clones_and_no_fit = DEFAULT_CLONE_KEY in adata.obs.columns and not sources_of_fits(adata)
    return DEFAULT_CLONE_KEY if has_own_clones_and_no_fit else find_fit(adata, key).slots.key


def find_values(adata: AnnData, groupby: str, key: str, layer: str | None, *, copy_numbers: bool = False) -> Grouping:
    """As `find_groups`, for work that can do without groups: if `obs` lacks the column, no cell has one."""
    check_anndata(adata)
    if groupby in adata.obs.columns:
        return find_groups(adata, groupby, key, layer, copy_numbers=copy_numbers)
    nobody = pd.Categorical.from_codes(np.full(adata.n_obs, -1), pd.Index([], dtype=object))
    return _grouping(adata, "", nobody, key, layer, copy_numbers=copy_numbers)


def _grouping(
    adata: AnnData, groupby: str, labels: pd.Categorical, key: str, layer: str | None, *, copy_numbers: bool
) -> Grouping:
    if is_chosen(key):
        slots.record(adata, key, "cnsbm")  # raises if there is no such fit
    name = fit_key_of_groups(adata, key, groupby or None, copy_numbers=copy_numbers)
    source = _values_to_show(adata, name, layer, groupby)

    has_fit = name is not None and slots.is_whole(adata, name)
    fit = StoredFit(adata, str(name)) if has_fit else None
    has_clones = groupby in slots.results(adata, "clones") and slots.is_whole(adata, groupby)
    clones = StoredClones(adata, groupby) if has_clones else None
    return Grouping(groupby, labels, source, fit, clones)


def _values_to_show(adata: AnnData, key: str | None, layer: str | None, groupby: str) -> Source:
    """The values that the fit `key` read, unless `layer` names others. Without a key, those that all fits read."""
    if key is not None:
        fitted = sources_of_fits(adata).get(key)
    else:
        sources = sources_of_copy_numbers(adata)
        if layer is None and len(set(sources.values())) > 1:
            about_groups = f", and {groupby!r} comes from none of them" if groupby else ""
            raise ValueError(
                f"The fits {listing(sources)} read different values{about_groups}. Pass the `key` of one, or a `layer`."
            )
        fitted = next(iter(sources.values()), None)
    if fitted is not None and layer in (None, fitted.layer):
        return fitted
    return source_of(adata, layer)


def find_alleles(adata: AnnData, grouping: Grouping, alleles: bool | Sequence[str] | None) -> tuple[str, str] | None:
    """The allele layers that go with a grouping's values. `alleles=None` asks for them only if its fit has them."""
    fitted = _alleles_of_fit(grouping)
    if fitted is not None:
        are_present = set(fitted) <= set(layer_names(adata))
        if alleles is True or (alleles is None and are_present):
            return allele_layers(adata, fitted)
    if alleles and grouping.source.coding.signed:
        raise ValueError(
            "Residuals have no alleles. After a fit with them, each allele has a residual layer of its own."
        )
    return allele_layers(adata, alleles)


def _alleles_of_fit(grouping: Grouping) -> tuple[str, str] | None:
    """The allele layers that the grouping's fit read or wrote beside the layer that is shown."""
    fit = grouping.fit
    if fit is None or fit.block_alleles is None:
        return None
    if grouping.source.layer == fit.slots["primary"]:
        return fit.slots.of_alleles("primary")
    return fit.alleles if grouping.source.layer == fit.source.layer else None


def source_of(adata: AnnData, layer: str | None) -> Source:
    """How to read a layer: as the fit that wrote or read it does, or else as plain copy numbers."""
    sources = sources_of_fits(adata)
    for key, source in sources.items():
        names = Slots(key)
        if layer in (names["residual"], *names.of_alleles("residual")):
            widest_difference = len(source.coding.states) - 1
            return Source(layer, Coding(widest_difference, signed=True))
        if layer in (names["primary"], names["imputed"], *names.of_alleles("primary")):
            return Source(layer, source.coding)
    for source in sources.values():
        if source.layer == layer:
            return Source(layer, source.coding)
    return Source(layer, Coding())


def second_stage_key(adata: AnnData, key: str) -> str:
    """The key under which `tl.two_stage` stores the fit of the residuals of the fit `key`."""
    return Slots(fit_key(adata, key))["residual"]


def scale_of(adata: AnnData, groupby: str) -> Array:
    """The multiple of its group's copy numbers at which each cell was called."""
    for key in slots.results(adata, "clones"):
        if groupby in (key, Slots(key)["sub"]) and slots.is_whole(adata, key):
            return StoredClones(adata, key).scale
    return np.ones(adata.n_obs)


def is_phased(adata: AnnData) -> bool:
    """False if `tl.clones` found that the cells disagree on which allele is which."""
    return all(stored.get("model", {}).get("phased", True) for stored in slots.results(adata, "clones").values())


def clone_keys(adata: AnnData, key: str) -> list[str]:
    """The keys of the results of `tl.clones` that started from the fit `key`."""
    return [name for name, fit in fits_of_clones(adata).items() if fit == key]
