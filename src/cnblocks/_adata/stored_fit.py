"""A fit in the stored format: writing it, and reading it back by label."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._adata import slots
from cnblocks._adata.coding import Coding
from cnblocks._adata.reading import Encoded, Source
from cnblocks._adata.slots import Slots
from cnblocks._model.runs import Array

if TYPE_CHECKING:
    from anndata import AnnData

    from cnblocks._model.fit import Fit

DEFAULT_KEY = "cnsbm"


class StoredFit:
    def __init__(self, adata: AnnData, key: str):
        self.adata, self.slots = adata, Slots(key)
        self.record = slots.record(adata, key, "cnsbm")
        self.params = slots.params_of(self.record)
        self.source = Source(self.params.get("layer"), Coding(self.params["max_state"], self.params["signed"]))
        self.cell_clusters = np.asarray(self.record["cell_clusters"], dtype=object)
        self.bin_clusters = np.asarray(self.record["bin_clusters"], dtype=object)
        self.concentration = np.asarray(self.record["block_concentration"])
        self.block_state = np.asarray(self.record["block_state"])

    @cached_property
    def cell_codes(self) -> Array:
        """Each cell's row of the blocks, or -1."""
        return slots.label_codes(self.adata, "obs", self.slots.key, self.cell_clusters)

    @cached_property
    def bin_codes(self) -> Array:
        return slots.label_codes(self.adata, "var", self.slots["bins"], self.bin_clusters)

    @property
    def bin_prob(self) -> Array:
        return np.asarray(self.adata.varm[self.slots["bins"]])

    def primary_by_cluster(self) -> Array:
        """The block state of each bin (clusters + 1, bins). NaN fills the last row and unclustered bins."""
        return np.pad(self.block_state.astype(np.float32), (0, 1), constant_values=np.nan)[:, self.bin_codes]


def write_fit(adata: AnnData, key: str, encoded: Encoded, fit: Fit, coding: Coding, params: Mapping[str, Any]) -> None:
    content = {
        "states": coding.states,
        "cell_clusters": slots.numbered(fit.cell_prob.shape[1]),
        "bin_clusters": slots.numbered(fit.bin_prob.shape[1]),
        "block_concentration": fit.globals.block,
        "cell_concentration": fit.globals.cell,
        "bin_concentration": fit.globals.bin,
        "block_state": coding.states[fit.globals.block.argmax(axis=2)],
        "elbo": fit.elbo,
        "icl": fit.icl,
        "converged": fit.converged,
    }
    write_assignments(adata, key, encoded, fit.cell_prob, fit.bin_prob, fit.cell_fit, params, content)


def write_assignments(
    adata: AnnData,
    key: str,
    encoded: Encoded,
    cell_prob: Array,
    bin_prob: Array,
    cell_fit: Array,
    params: Mapping[str, Any],
    content: Mapping[str, Any],
) -> None:
    """Replace the result `key`, and drop all that was derived from the old one."""
    names = Slots(key)
    slots.discard(adata, key, "cnsbm")
    cell_codes = slots.spread(cell_prob.argmax(axis=1), encoded.cells, adata.n_obs, -1)
    bin_codes = slots.spread(bin_prob.argmax(axis=1), encoded.bins, adata.n_vars, -1)
    slots.put_labels(adata, "obs", key, cell_codes, content["cell_clusters"])
    slots.put_labels(adata, "var", names["bins"], bin_codes, content["bin_clusters"])
    adata.obs[names["fit"]] = slots.spread(cell_fit, encoded.cells, adata.n_obs)
    adata.obsm[key] = slots.spread(cell_prob, encoded.cells, adata.n_obs)
    adata.varm[names["bins"]] = slots.spread(bin_prob, encoded.bins, adata.n_vars)
    slots.put_record(adata, key, "cnsbm", params, **content)


def fit_behind(adata: AnnData, column: str) -> StoredFit | None:
    """The fit that an `obs` column came from, or else the default fit if there is one."""
    clones = slots.results(adata, "clones")
    key = str(clones[column]["params"]["key"]) if column in clones else column
    fits = slots.results(adata, "cnsbm")
    return next((StoredFit(adata, name) for name in (key, DEFAULT_KEY) if name in fits), None)


def source_of(adata: AnnData, layer: str | None) -> Source:
    """How to read a layer: as the fit that read or wrote it does, or else as plain copy numbers."""
    fits = [StoredFit(adata, key) for key in slots.results(adata, "cnsbm")]
    for fit in fits:
        coding = fit.source.coding
        if layer == fit.slots["residual"]:
            return Source(layer, Coding(len(coding.states) - 1, signed=True))
        if layer in (fit.slots["primary"], fit.slots["imputed"]):
            return Source(layer, coding)
    return next((fit.source for fit in fits if fit.source.layer == layer), Source(layer, Coding()))


def source_for_groups(adata: AnnData, groupby: str, layer: str | None) -> Source:
    """The values to summarise for `groupby`: `layer` if given, or else those that were fitted."""
    fit = fit_behind(adata, groupby)
    return source_of(adata, layer) if layer is not None or fit is None else fit.source
