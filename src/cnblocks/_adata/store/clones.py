"""Clones in the stored format, under the names that `obs` gives them now."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.reading.source import Encoded, read_runs
from cnblocks._adata.store import slots
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.slots import Slots
from cnblocks._model.arrays import Array
from cnblocks._model.clones.tree import newick
from cnblocks._model.runs.encoding import GAP

if TYPE_CHECKING:
    from anndata import AnnData

DEFAULT_CLONE_KEY = "clone"


class CloneSet(NamedTuple):
    """All that is stored about the clones themselves, in one order."""

    names: list[str]
    sizes: Array
    consensus: Array  # (bins of `var`, clones)
    linkage: Array

    @property
    def newick(self) -> str:
        return newick(self.linkage, self.names)

    def as_content(self) -> dict[str, Any]:
        names = np.array(self.names, dtype=object)
        return {"clones": names, "sizes": self.sizes, "linkage": self.linkage, "newick": self.newick}


class StoredClones:
    """Analysts rename, reorder and merge the labels in `obs`, so those say who is who, and the record follows."""

    def __init__(self, adata: AnnData, key: str):
        self.adata, self.slots = adata, Slots(key)
        self.record = slots.record(adata, key, "clones")
        self.params = slots.params_of(self.record)
        self.stored_names = [str(name) for name in self.record["clones"]]

    @cached_property
    def labels(self) -> pd.Categorical:
        return groups(self.adata, "obs", self.slots.key)

    @cached_property
    def names(self) -> list[str] | None:
        """What each stored clone is called now. None if cells were regrouped, or if that cannot be told."""
        labels, codes = self.labels, self._stored_codes()
        if codes is None:
            return None
        pairs = pd.DataFrame({"stored": codes, "now": labels.codes})[labels.codes >= 0].drop_duplicates()
        if (pairs["stored"] < 0).any() or pairs["stored"].duplicated().any() or pairs["now"].duplicated().any():
            return None
        present = dict(zip(pairs["stored"], labels.categories[pairs["now"]], strict=True))
        # A clone that a subset lacks keeps its name, unless another has taken it.
        return [
            present.get(code, f"{name} (absent)" if name in labels.categories else name)
            for code, name in enumerate(self.stored_names)
        ]

    def current(self) -> CloneSet:
        if self.names is None:
            return self.describe(self.labels)[0]
        consensus = np.asarray(self.adata.varm[self.slots["consensus"]])
        return CloneSet(self.names, np.asarray(self.record["sizes"]), consensus, np.asarray(self.record["linkage"]))

    def describe(self, labels: pd.Categorical) -> tuple[CloneSet, Array]:
        """Other groups of the same cells, from their copy numbers, and each cell's mismatch with its group."""
        from cnblocks._model.clones.find import describe_clones

        fit = StoredFit(self.adata, self.params["key"])
        encoded = read_runs(self.adata, fit.source, cell_mask=labels.codes >= 0, bin_mask=fit.bin_codes >= 0)
        labels = labels[encoded.cells].remove_unused_categories()
        sizes, consensus, linkage, mismatch = describe_clones(encoded.runs, labels.codes.astype(np.intp))
        consensus = slots.spread(consensus.T, encoded.bins, self.adata.n_vars, GAP)
        found = CloneSet(list(labels.categories), sizes, consensus, linkage)
        return found, slots.spread(mismatch, encoded.cells, self.adata.n_obs)

    def _stored_codes(self) -> Array | None:
        if self.slots["code"] in self.adata.obsm:
            return np.asarray(self.adata.obsm[self.slots["code"]])[:, 0]
        # Results of release 0.1 have no codes, so only labels that look untouched are trusted.
        place = pd.Index(self.stored_names).get_indexer(self.labels.categories)
        if (place < 0).any() or (np.diff(place) < 0).any():
            return None
        codes, sizes = np.append(place, -1)[self.labels.codes], np.asarray(self.record["sizes"])
        return codes if (np.bincount(codes[codes >= 0], minlength=len(sizes)) <= sizes).all() else None


def write_clones(
    adata: AnnData,
    key: str,
    encoded: Encoded,
    clones: CloneSet,
    codes: Array,
    mismatch: Array,
    outlier_mismatch: float,
    params: Mapping[str, Any],
) -> None:
    """Replace the result `key`. `codes` and `mismatch` are those of the encoded cells."""
    names = Slots(key)
    if key in slots.results(adata, "clones") and slots.is_whole(adata, key) and key in adata.obs.columns:
        earlier = StoredClones(adata, key)
        if earlier.names != earlier.stored_names:
            slots.set_aside(adata, {"obs": [key]})
    slots.make_room(adata, key, "clones")
    mismatch = slots.spread(mismatch, encoded.cells, adata.n_obs)
    slots.put_record(adata, key, "clones", params, outlier_mismatch=outlier_mismatch)
    put_clone_set(adata, key, clones, slots.spread(codes, encoded.cells, adata.n_obs, -1))
    adata.obs[names["mismatch"]] = mismatch
    adata.obs[names["outlier"]] = mismatch > outlier_mismatch


def put_clone_set(adata: AnnData, key: str, clones: CloneSet, codes: Array) -> None:
    """Everything that holds the clones' names or their order."""
    names = Slots(key)
    slots.put_labels(adata, "obs", key, codes, np.array(clones.names, dtype=object))
    adata.obsm[names["code"]] = codes.astype(np.int32)[:, None]
    adata.varm[names["consensus"]] = clones.consensus
    adata.uns[key] = {**adata.uns[key], **clones.as_content()}
