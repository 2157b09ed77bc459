"""Which groups, fit and values a call uses, by the rule in docs/defaults.md. It asks once, and passes the answer on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.reading.matrix import allele_layers, check_anndata, layer_names
from cnblocks._adata.reading.source import Source
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones, clones_of_column, fits_of_clones
from cnblocks._adata.store.fit import DEFAULT_FIT_KEY, StoredFit
from cnblocks._adata.store.sources import fits_of_copy_numbers, result_behind, source_of, sources_of
from cnblocks._adata.store.stamps import caution_if_labels_clash
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.patients import Study
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array
from cnblocks._model.clones.describe import typical_labels

if TYPE_CHECKING:
    from anndata import AnnData


def main_fit(adata: AnnData) -> str | None:
    """The key of the fit that has the default name, or else of the only fit of copy numbers."""
    if DEFAULT_FIT_KEY in slots.results(adata, "cnsbm"):
        return DEFAULT_FIT_KEY
    candidates = list(fits_of_copy_numbers(adata))
    return candidates[0] if len(candidates) == 1 else None


def fit_key(adata: AnnData, key: str | None) -> str:
    """`key`, or else that of the main fit, or of the fit that the clones were found on. There may be no such fit."""
    check_anndata(adata)
    return key or main_fit(adata) or fits_of_clones(adata).get(DEFAULT_CLONE_KEY) or DEFAULT_FIT_KEY


def find_fit(adata: AnnData, key: str | None) -> StoredFit:
    return StoredFit(adata, fit_key(adata, key))


def goes_by_fit(adata: AnnData, key: str | None) -> bool:
    """Whether a call has a fit to go by, because it names one or because there is one of copy numbers."""
    check_anndata(adata)
    return key is not None or bool(fits_of_copy_numbers(adata))


def find_results(adata: AnnData, key: str | None) -> tuple[StoredFit | None, list[str]]:
    """The fit, unless there are only clones, and the keys of the clones that go with it."""
    if not goes_by_fit(adata, key) and (clones := fits_of_clones(adata)):
        return None, list(clones)
    fit = find_fit(adata, key)
    return fit, [name for name, own in fits_of_clones(adata).items() if (own or main_fit(adata)) == fit.slots.key]


def default_groupby(adata: AnnData, key: str | None = None, *, by_clusters: bool = False) -> str:
    """The column of the clones, or else that of the fit's clusters. With `by_clusters`, the clusters come first."""
    has_fit, clones = goes_by_fit(adata, key), fits_of_clones(adata)
    if not has_fit and clones:
        return next(iter(clones))
    has_found_clones = DEFAULT_CLONE_KEY in clones and key in (None, clones[DEFAULT_CLONE_KEY])
    has_only_users_clones = not has_fit and DEFAULT_CLONE_KEY in adata.obs.columns
    if not by_clusters and (has_found_clones or has_only_users_clones):
        return DEFAULT_CLONE_KEY
    return find_fit(adata, key).slots.key


def find_groups(
    adata: AnnData,
    groupby: str | None,
    key: str | None = None,
    layer: str | None = None,
    *,
    by_clusters: bool = False,
    copy_numbers: bool = False,
) -> Grouping:
    """The groups in `groupby`, or the default ones. With `copy_numbers`, clusters of residuals lead to those too."""
    check_anndata(adata)
    name = default_groupby(adata, key, by_clusters=by_clusters) if groupby is None else groupby
    labels = groups(adata, "obs", name)
    caution_if_labels_clash(adata, name, labels)
    result = result_behind(adata, name, copy_numbers=copy_numbers) if key is None else find_fit(adata, key).slots.key
    return Grouping(adata, name, labels, clones_of_column(adata, name), result, layer)


def find_cells(adata: AnnData, key: str | None, layer: str | None) -> Grouping:
    """For work that needs no groups: the clones if `obs` has any, and else a nameless grouping of no cell."""
    check_anndata(adata)
    if DEFAULT_CLONE_KEY in adata.obs.columns:
        return find_groups(adata, DEFAULT_CLONE_KEY, key, layer, copy_numbers=True)
    nobody = pd.Categorical.from_codes(np.full(adata.n_obs, -1), pd.Index([], dtype=object))
    return Grouping(adata, "", nobody, None, key and find_fit(adata, key).slots.key, layer)


def study_of(adata: AnnData, name: str = DEFAULT_CLONE_KEY) -> Study | None:
    """The patients of the result behind the column `name`, or else of any clones. None if this is no study."""
    check_anndata(adata)
    own = [key for key in study_keys(adata) if key in (name, name.removesuffix("_sub"))]
    keys = own or study_keys(adata, "clones")
    return Study.stored(adata, keys[0]) if keys else None


def find_study(adata: AnnData, groupby: str | None, key: str | None = None) -> Study | None:
    """The patients, if a call is made for each of them. None unless this is a study, and the groups lie within those.

    Groups that span patients, or that are the patients, are compared across them, as that is what the user asks for.
    """
    check_anndata(adata)
    if not (keys := study_keys(adata)):
        return None
    if key in keys and (groupby is None or adata.uns[key]["kind"] != "clones"):
        return Study.stored(adata, key)
    if groupby is None and key in slots.results(adata) and key not in slots.results(adata, "cnsbm"):
        return None  # it names a result of all the cells together
    name = groupby or (default_groupby(adata, key) if key in slots.results(adata, "cnsbm") else default_groupby(adata))
    if (study := study_of(adata, name)) is None or name not in adata.obs.columns:
        return None
    if len(study.rows) == 1 or name.removesuffix("_sub") in keys:
        return study
    patients = study.of_groups(groups(adata, "obs", name))
    is_nested = (patients >= 0).all() and len(set(patients)) < len(patients)
    return study if is_nested and name not in slots.results(adata, "cnsbm") else None


def parents_of(subclones: Grouping, clones: pd.Categorical) -> Array:
    """The code of the clone that has most cells of each subclone. The user may have moved cells between clones."""
    codes = pd.DataFrame({"subclone": subclones.labels.codes, "clone": clones.codes})
    counts = codes[codes["subclone"] >= 0].value_counts().reset_index()
    return counts.drop_duplicates("subclone").sort_values("subclone")["clone"].to_numpy()


@dataclass(frozen=True)
class Grouping:
    """A column of `obs`, with the results and the values that go with it."""

    adata: AnnData
    name: str
    labels: pd.Categorical
    origin: StoredClones | None  # if the column holds their clones or subclones
    result: str | None  # the key of the fit that was asked for, or else of the fit or clones behind the column
    layer: str | None  # that was asked for

    @property
    def clones(self) -> StoredClones | None:
        """The stored clones, if the groups are those and not their subclones."""
        return self.origin if self.origin is not None and self.origin.slots.key == self.name else None

    @property
    def noun(self) -> str:
        """What one of the groups is: a clone, a subclone, a cluster of the block model, or just a group."""
        if self.origin is not None:
            return "subclone" if self.clones is None else "clone"
        return "cluster" if self.name in slots.results(self.adata, "cnsbm") else "group"

    @property
    def heading(self) -> str:
        """The name of a table's column of these groups: the `noun`, and `clone` also for the user's own clones."""
        return self.name if self.name == DEFAULT_CLONE_KEY else self.noun

    @property
    def title(self) -> str:
        """Words for the groups that tell clones from the block model's clusters, and name any unusual column."""
        kind = "CN-SBM cluster" if self.noun == "cluster" else self.noun
        is_usual = self.name in (DEFAULT_FIT_KEY, DEFAULT_CLONE_KEY) and kind != "group"
        return kind if is_usual else f"{kind} ({self.name})"

    @cached_property
    def fit(self) -> StoredFit | None:
        """The fit that is shown with the groups, if there is one."""
        key = fits_of_clones(self.adata).get(self.result or "", self.result) or main_fit(self.adata)
        return StoredFit(self.adata, key) if key is not None and slots.is_whole(self.adata, key) else None

    @cached_property
    def source(self) -> Source:
        """The values that the groups' result read, or else the main fit's, unless `layer` names others."""
        adata = self.adata
        key = self.result or main_fit(adata)
        keys = [key] if key else list(fits_of_copy_numbers(adata)) or list(fits_of_clones(adata))[:1]
        sources = [sources_of(adata)[each] for each in keys]
        if self.layer is None and len(set(sources)) > 1:
            about = f", and {self.name!r} comes from none of them" if self.name else ""
            raise ValueError(
                f"The fits {listing(keys)} read different values{about}. Pass the `key` of one, or a `layer`."
            )
        return sources[0] if sources and self.layer in (None, sources[0].layer) else source_of(adata, self.layer)

    def alleles(self, wanted: bool | Sequence[str] | None) -> tuple[str, str] | None:
        """The allele layers that go with the values. If `wanted` is None, only those that a result read or wrote."""
        layer, present = self.source.layer, set(layer_names(self.adata))
        own = [each.alleles for each in (self.origin, self.fit) if each and each.alleles and each.source.layer == layer]
        if str(layer).endswith("_primary") and f"{layer}_a" in present:
            own.append((f"{layer}_a", f"{layer}_b"))
        if own and (wanted is True or (wanted is None and set(own[0]) <= present)):
            return allele_layers(self.adata, own[0])
        if wanted and self.source.coding.signed:
            raise ValueError(
                "Residuals have no alleles. After a fit with them, each allele has a residual layer of its own."
            )
        return allele_layers(self.adata, wanted)

    @cached_property
    def patient_codes(self) -> Array:
        """A number for the patient of each group if they are a study's clones or subclones, and else 0 for all."""
        if self.origin is None or not self.origin.is_of_study:
            return np.zeros(len(self.labels.categories), dtype=np.intp)
        return Study.stored(self.adata, self.origin.slots.key).of_groups(self.labels)

    @property
    def is_flagged(self) -> Array:
        """Whether the groups' own clones call each cell replicating, a doublet or noisy."""
        return np.zeros(len(self.labels), dtype=bool) if self.origin is None else self.origin.is_flagged

    @cached_property
    def is_normal(self) -> Array:
        """Whether each group is a clone whose `ok` cells are mostly normal."""
        n_groups, codes = len(self.labels.categories), self.ok_codes
        if self.clones is None or (of_cells := self.clones.column("normal")) is None:
            return np.zeros(n_groups, dtype=bool)
        is_ok = codes >= 0  # a replicating normal cell does not have two copies everywhere
        n_normal = np.bincount(codes[is_ok], of_cells.to_numpy(dtype=float)[is_ok], n_groups)
        return 2 * n_normal > np.bincount(codes[is_ok], minlength=n_groups)

    @property
    def scale(self) -> Array:
        """The multiple of its group's copy numbers at which each cell was called."""
        return np.ones(len(self.labels)) if self.origin is None else self.origin.scale

    @property
    def ok_codes(self) -> Array:
        """The codes of the labels with -1 for flagged cells, unless a group has no others."""
        return typical_labels(self.labels.codes, ~self.is_flagged)

    @property
    def typical_codes(self) -> Array:
        """As `ok_codes`, and also without outliers and rescaled cells. Only these cells shape a consensus."""
        if self.origin is None:
            return self.labels.codes
        return typical_labels(self.ok_codes, ~self.origin.is_outlier & (self.scale == 1))

    @property
    def membership(self) -> tuple[bytes, bytes]:
        """The `ok_codes` and the `typical_codes` as a key, under which a result for these cells can be remembered."""
        return self.ok_codes.tobytes(), self.typical_codes.tobytes()
