"""Stored clones, as they are read back under the names that `obs` gives them now."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column, groups
from cnblocks._adata.reading.source import Source
from cnblocks._adata.store import slots
from cnblocks._adata.store.fit import fitted_source
from cnblocks._adata.store.slots import Slots
from cnblocks._adata.store.upgrade import clone_codes, is_of_study
from cnblocks._model.arrays import Array
from cnblocks._model.clones.mixture import CloneModel, Mixture, Noise, Replication
from cnblocks._model.clones.outliers import highest_mismatch
from cnblocks._model.clones.settings import CONVENTIONS, STATUS
from cnblocks._model.clones.status.kinds import STATUS_NAMES, Status
from cnblocks._parse.newick import linkage_as_newick

if TYPE_CHECKING:
    from anndata import AnnData

DEFAULT_CLONE_KEY = "clone"
WELL_SUPPORTED = 0.9  # a subclone with more support recurs in other cells nine times in ten
# From Okabe and Ito's palette, which colour-blind readers can tell apart.
STATUS_COLOURS = {"ok": "#bbbbbb", "replicating": "#009e73", "doublet": "#e69f00", "noisy": "#000000"}
_UNSEEN = {
    "wide bins": (
        f"Replicating cells cannot be detected in these calls, because that takes at least {STATUS.fewest_bins:,} bins "
        "(about 3 Mb or narrower)."
    ),
    "smooth calls": (
        "Replicating cells cannot be detected in these calls, because they have too few short segments. "
        "The caller may smooth those away, or segment all cells together."
    ),
}


class CloneSet(NamedTuple):
    """All that is stored about the clones themselves, in one order."""

    names: list[str]
    sizes: Array
    consensus: Array  # (bins of `var`, clones)
    linkage: Array
    outlier_limits: Array
    support: Array  # NaN where it is not known
    subclones: list[str]  # may be none
    parent: Array  # of each subclone
    subclone_support: Array

    @property
    def newick(self) -> str:
        return linkage_as_newick(self.linkage, self.names)

    def as_content(self) -> dict[str, Any]:
        """The entries of the record in `uns`."""
        content = {
            "clones": np.array(self.names, dtype=object),
            "sizes": self.sizes,
            "linkage": self.linkage,
            "newick": self.newick,
            "outlier_limits": self.outlier_limits,
            "outlier_mismatch": float(self.outlier_limits.max()),
            "support": self.support,
        }
        if self.subclones:
            content["subclones"] = np.array(self.subclones, dtype=object)
            content["subclone_parents"] = self.parent
            content["subclone_support"] = self.subclone_support
        return content


def subclone_names(names: list[str], parent: Array) -> list[str]:
    """The name of each subclone after its parent: `A_0`, `A_1` and so on."""
    return [f"{names[clone]}_{np.count_nonzero(parent[:i] == clone)}" for i, clone in enumerate(parent)]


class StoredClones:
    """A result of `tl.clones` as the AnnData holds it now.

    Analysts rename, reorder and merge the labels in `obs`, so those say who is who, and the record follows.
    """

    def __init__(self, adata: AnnData, key: str):
        self.adata, self.slots = adata, Slots(key)
        self.record = slots.record(adata, key, "clones")
        self.params = slots.params_of(self.record)
        self.stored_names = [str(name) for name in self.record["clones"]]
        self.source = fitted_source(self.params)
        self.alleles: tuple[str, str] | None = tuple(self.params.get("alleles", ())) or None
        self.support, self.outlier_limits = (np.asarray(self.record[name]) for name in ("support", "outlier_limits"))
        has_places = self.slots["code"] in adata.obsm and self.slots["position"] in adata.varm
        self.has_model = self.record["model"] is not None and has_places
        self.is_of_study = is_of_study(self.record)  # each patient then has a model, and the whole has none

    def column(self, suffix: str) -> pd.Series | None:
        """The result's column of `obs` with this suffix, if it has one."""
        is_there = self.slots[suffix] not in self.record["lacks"] and self.slots[suffix] in self.adata.obs.columns
        return column(self.adata, "obs", self.slots[suffix]) if is_there else None

    @property
    def bin_mask(self) -> Array:
        """Whether each bin was used."""
        return self.positions >= 0 if self.has_model else self._consensus.max(axis=1) >= 0

    @property
    def _consensus(self) -> Array:
        return np.asarray(self.adata.varm[self.slots["consensus"]])

    @cached_property
    def labels(self) -> pd.Categorical:
        return groups(self.adata, "obs", self.slots.key)

    @cached_property
    def names(self) -> list[str] | None:
        """What each stored clone is called now. None if cells were regrouped, or if that cannot be told."""
        codes = clone_codes(self.adata, self.slots.key)
        return None if codes is None else followed(self.stored_names, codes, self.labels)

    @property
    def subclone_codes(self) -> Array:
        return np.asarray(self.adata.obsm[self.slots["code"]])[:, 1]

    @property
    def scale(self) -> Array:
        """The multiple of its clone's copy numbers at which each cell was called."""
        scale = self.column("scale")
        return np.ones(self.adata.n_obs) if scale is None else np.nan_to_num(scale.to_numpy(dtype=float), nan=1)

    @property
    def is_outlier(self) -> Array:
        marks = self.column("outlier")
        return np.zeros(self.adata.n_obs, dtype=bool) if marks is None else marks.to_numpy(dtype=bool, na_value=False)

    @property
    def has_status(self) -> bool:
        return self.column("status") is not None

    @cached_property
    def status(self) -> pd.Categorical:
        """Each cell's status, with all four categories. It raises unless the result `has_status`."""
        if not self.has_status:
            raise ValueError(
                f"The result {self.slots.key!r} has no status of its cells. Run `cnblocks.tl.clones` again."
            )
        codes = slots.label_codes(self.adata, "obs", self.slots["status"], np.array(STATUS_NAMES))
        return pd.Categorical.from_codes(codes, pd.Index(STATUS_NAMES, dtype=object))

    @property
    def is_flagged(self) -> Array:
        """Whether each cell is replicating, a doublet or noisy."""
        return self.status.codes > Status.OK if self.has_status else np.zeros(self.adata.n_obs, dtype=bool)

    @property
    def noisy_mismatch(self) -> float:
        """The mismatch from its subclone beyond which a cell is noisy."""
        return highest_mismatch(float(np.asarray(self.record["model"]["usual_mismatch"])[0]))

    @property
    def why_replication_is_unseen(self) -> str | None:
        """A sentence on why these calls cannot show replicating cells, or None if they can."""
        return _UNSEEN.get(str(self.record["replication"]))

    @property
    def was_regrouped(self) -> bool:
        """Whether the user has merged or split the clones that were found."""
        return self.names is None or bool(self.record["regrouped"])

    @property
    def close_call(self) -> str | None:
        """A sentence if slightly other thresholds would give another number of clones, and else None."""
        counts = [len(self.stored_names), *self.record["nearby_counts"]]
        if self.was_regrouped or min(counts) == max(counts):
            return None
        return (
            f"The number of clones is a close call: with `min_difference` up to {CONVENTIONS.near_tie} times lower or "
            f"higher, the same subclones form {min(counts)} to {max(counts)} clones."
        )

    @property
    def positions(self) -> Array:
        """The model's position for each bin, or -1."""
        return np.asarray(self.adata.varm[self.slots["position"]])[:, 0]

    def model(self, parent: Array) -> CloneModel:
        """The fitted model, in which each subclone belongs to the clone that `parent` gives."""
        stored = {name: np.asarray(value) for name, value in self.record["model"].items()}
        noise = [Noise(*parts) for parts in zip(*(stored[name] for name in Noise._fields), strict=True)]
        replication = Replication(stored["direction"], stored["timing"]) if "timing" in stored else None
        mixture = Mixture(stored["profiles"], stored["sizes"], stored["scale_share"], noise, replication)
        return CloneModel(mixture, parent, bool(stored["phased"]))

    def under_current_names(self) -> CloneSet | None:
        """The stored clones with the names that they have now. None if the cells were regrouped."""
        if self.names is None:
            return None
        sizes, linkage = (np.asarray(self.record[name]) for name in ("sizes", "linkage"))
        return CloneSet(
            self.names, sizes, self._consensus, linkage, self.outlier_limits, self.support, *self.subclones()
        )

    def subclones(self) -> tuple[list[str], Array, Array]:
        """The subclones' present names, the stored clone of each, and their support."""
        if not (self.has_model or self.is_of_study):
            return [], np.zeros(0, dtype=np.intp), np.zeros(0)
        names = [str(name) for name in self.record["subclones"]]
        if self.column("sub") is not None:
            names = followed(names, self.subclone_codes, groups(self.adata, "obs", self.slots["sub"])) or names
        return names, np.asarray(self.record["subclone_parents"]), np.asarray(self.record["subclone_support"])


def clones_of_column(adata: AnnData, name: str) -> StoredClones | None:
    """The whole result of `tl.clones` whose clones or subclones this column holds, if there is one."""
    keys = [key for key in (name, name.removesuffix("_sub")) if key in slots.results(adata, "clones")]
    return StoredClones(adata, keys[0]) if keys and slots.is_whole(adata, keys[0]) else None


def fits_of_clones(adata: AnnData) -> dict[str, str | None]:
    """By the key of each result of `tl.clones`, the default one first, that of any stored fit whose cells it took."""
    records, fits = slots.results(adata, "clones"), slots.results(adata, "cnsbm")
    taken = {key: slots.params_of(record).get("key") for key, record in records.items()}
    in_order = sorted(taken, key=lambda key: key != DEFAULT_CLONE_KEY)
    return {key: taken[key] if taken[key] in fits else None for key in in_order}


def followed(stored: list[str], codes: Array, labels: pd.Categorical) -> list[str] | None:
    """The present name of each stored group, if the labels still group the cells as the codes do."""
    pairs = pd.DataFrame({"stored": codes, "now": labels.codes})[labels.codes >= 0].drop_duplicates()
    if (pairs["stored"] < 0).any() or pairs["stored"].duplicated().any() or pairs["now"].duplicated().any():
        return None
    present = dict(zip(pairs["stored"], labels.categories[pairs["now"]], strict=True))
    # A group that a subset lacks keeps its name, unless another has taken it.
    return [present.get(i, f"{name} (absent)" if name in labels.categories else name) for i, name in enumerate(stored)]


def reading_params(source: Source, alleles: Sequence[str] | None) -> dict[str, Any]:
    """The parameters of a record that say which values it was computed from."""
    return {"layer": source.layer, "max_state": source.coding.max_state, "alleles": alleles}
