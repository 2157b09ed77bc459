"""The one way in which tools, tables and plots find groups of cells, their fit and the values that it read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import ALLELE_LAYERS, allele_layers, check_anndata, layer_names
from cnblocks._adata.reading.source import Source
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones
from cnblocks._adata.store.fit import StoredFit, fitted_source
from cnblocks._adata.store.slots import Slots
from cnblocks._adata.store.stamps import caution_if_labels_clash
from cnblocks._adata.which_fit import (
    DEFAULT_KEY,
    clones_without_fit,
    fit_key,
    fit_key_of_groups,
    fits_of_clones,
    goes_by_clones,
    is_chosen,
    sources_of_copy_numbers,
    sources_of_fits,
)
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array
from cnblocks._model.clones.describe import typical_labels

if TYPE_CHECKING:
    from anndata import AnnData


class Grouping(NamedTuple):
    """A column of `obs`, with the values that it describes."""

    name: str
    labels: pd.Categorical
    source: Source
    fit: StoredFit | None
    clones: StoredClones | None  # if the column holds a result of `tl.clones`
    origin: StoredClones | None  # if it holds clones or subclones

    @property
    def typical_codes(self) -> Array:
        """The codes of the labels with -1 for flagged cells, outliers and rescaled cells, which shape no consensus."""
        if self.origin is None:
            return self.labels.codes
        return typical_labels(
            self.labels.codes, ~self.origin.is_flagged & ~self.origin.is_outlier & (self.origin.scale == 1)
        )

    @property
    def ok_codes(self) -> Array:
        """The codes of the labels with -1 for replicating, doublet and noisy cells, unless a group has no others."""
        return self.labels.codes if self.origin is None else typical_labels(self.labels.codes, ~self.origin.is_flagged)

    @property
    def scale(self) -> Array:
        """The multiple of its group's copy numbers at which each cell was called."""
        return np.ones(len(self.labels)) if self.origin is None else self.origin.scale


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
        has_clusters = by_clusters and not goes_by_clones(adata, key)
        groupby = find_fit(adata, key).slots.key if has_clusters else default_groupby(adata, key)
    return _grouping(adata, groupby, groups(adata, "obs", groupby), key, layer, copy_numbers=copy_numbers)


def default_groupby(adata: AnnData, key: str = DEFAULT_KEY) -> str:
    """The name of the column of clones if there is one, and else that of the fit's clusters."""
    check_anndata(adata)
    fit_of_clones = fits_of_clones(adata).get(DEFAULT_CLONE_KEY)
    if fit_of_clones is not None and (not is_chosen(key) or key == fit_of_clones):
        return DEFAULT_CLONE_KEY
    if goes_by_clones(adata, key):
        return clones_without_fit(adata)[0]
    if DEFAULT_CLONE_KEY in clones_without_fit(adata) and not is_chosen(key):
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
    caution_if_labels_clash(adata, groupby, labels)
    name = fit_key_of_groups(adata, key, groupby or None, copy_numbers=copy_numbers)
    origin = _clones_of_column(adata, groupby)
    source = _values_of_clones_alone(adata, origin, key, layer) or _values_to_show(adata, name, layer, groupby)

    has_fit = name is not None and slots.is_whole(adata, name)
    fit = StoredFit(adata, str(name)) if has_fit else None
    clones = origin if origin is not None and origin.slots.key == groupby else None
    return Grouping(groupby, labels, source, fit, clones, origin)


def _clones_of_column(adata: AnnData, groupby: str) -> StoredClones | None:
    """The result of `tl.clones` whose clones or subclones the column holds, if there is one."""
    keys = [key for key in slots.results(adata, "clones") if groupby in (key, Slots(key)["sub"])]
    key = groupby if groupby in keys else next(iter(keys), None)
    return StoredClones(adata, key) if key is not None and slots.is_whole(adata, key) else None


def _values_of_clones_alone(adata: AnnData, origin: StoredClones | None, key: str, layer: str | None) -> Source | None:
    """The values that clones without a fit read, unless `layer` names others. None if a fit decides instead.

    Such clones decide for their own columns, and for all others if there is no fit.
    """
    if origin is None and goes_by_clones(adata, key):
        origin = StoredClones(adata, clones_without_fit(adata)[0])
    if origin is None or "key" in origin.params or is_chosen(key):
        return None
    return origin.source if layer in (None, origin.source.layer) else source_of(adata, layer)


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
    """The allele layers that go with a grouping's values. `alleles=None` asks for them only if its result has them."""
    fitted = _alleles_of_groups(adata, grouping) or _alleles_of_fit(grouping)
    if fitted is not None:
        are_present = set(fitted) <= set(layer_names(adata))
        if alleles is True or (alleles is None and are_present):
            return allele_layers(adata, fitted)
    if alleles and grouping.source.coding.signed:
        raise ValueError(
            "Residuals have no alleles. After a fit with them, each allele has a residual layer of its own."
        )
    return allele_layers(adata, alleles)


def alleles_at_hand(adata: AnnData, grouping: Grouping, alleles: bool | Sequence[str] | None) -> tuple[str, str] | None:
    """The allele layers to use. By default a result's, or else the usual ones if the totals are the caller's."""
    found = find_alleles(adata, grouping, alleles)
    results = slots.results(adata)
    layers_written = [slots.Slots(key).of(results[key]["kind"]).get("layers", ()) for key in results]
    is_derived = any(grouping.source.layer in layers for layers in layers_written)
    if found is None and alleles is None and not is_derived and set(ALLELE_LAYERS) <= set(layer_names(adata)):
        return ALLELE_LAYERS
    return found


def _alleles_of_groups(adata: AnnData, grouping: Grouping) -> tuple[str, str] | None:
    """The allele layers that the grouping's clones read, or a decomposition wrote, beside the layer that is shown."""
    for groupby, params in decompositions(adata).items():
        if grouping.source.layer == Slots(groupby)["primary"] and "alleles" in params:
            return Slots(groupby).of_alleles("primary")
    origin = grouping.origin
    if origin is None or "max_state" not in origin.params:
        return None
    return origin.alleles if grouping.source.layer == origin.source.layer else None


def decompositions(adata: AnnData) -> dict[str, dict[str, Any]]:
    """The parameters of each decomposition by groups, by the name of their column."""
    records = [stored for key, stored in slots.results(adata, "decompose").items() if slots.is_whole(adata, key)]
    return {params["groupby"][0]: params for params in map(slots.params_of, records)}


def _alleles_of_fit(grouping: Grouping) -> tuple[str, str] | None:
    """The allele layers that the grouping's fit read or wrote beside the layer that is shown."""
    fit = grouping.fit
    if fit is None or fit.block_alleles is None:
        return None
    if grouping.source.layer == fit.slots["primary"]:
        return fit.slots.of_alleles("primary")
    return fit.alleles if grouping.source.layer == fit.source.layer else None


def source_of(adata: AnnData, layer: str | None) -> Source:
    """How to read a layer: as the result that wrote or read it does, or else as plain copy numbers."""
    sources = sources_of_fits(adata)
    decomposed = {groupby: fitted_source(params) for groupby, params in decompositions(adata).items()}
    for key, source in (decomposed | sources).items():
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
    origin = _clones_of_column(adata, groupby)
    return np.ones(adata.n_obs) if origin is None else origin.scale


def clones_for_status(adata: AnnData, groupby: str) -> StoredClones:
    """The clones whose status goes with these groups: their own, or else the default ones. It raises without one."""
    stored = _clones_of_column(adata, groupby) or StoredClones(adata, DEFAULT_CLONE_KEY)
    stored.require_status()
    return stored


def flagged_cells(adata: AnnData, groupby: str, statuses: Sequence[str] = ("replicating", "doublet", "noisy")) -> Array:
    """Whether each cell has one of these statuses, as far as the groups are clones that know it."""
    origin = _clones_of_column(adata, groupby)
    if origin is None or not origin.has_status:
        return np.zeros(adata.n_obs, dtype=bool)
    return np.asarray(origin.status.isin(statuses))


def is_phased(adata: AnnData) -> bool:
    """False if `tl.clones` found that the cells disagree on which allele is which."""
    return all(stored.get("model", {}).get("phased", True) for stored in slots.results(adata, "clones").values())


def clone_keys(adata: AnnData, key: str) -> list[str]:
    """The keys of the results of `tl.clones` that started from the fit `key`. The main fit also gets those of none."""
    from_fit = [name for name, fit in fits_of_clones(adata).items() if fit == key]
    return from_fit + clones_without_fit(adata) if key == fit_key(adata, DEFAULT_KEY) else from_fit
