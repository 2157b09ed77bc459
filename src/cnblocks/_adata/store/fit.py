"""A fit in the stored format: writing it, and reading it back by label."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._adata.annotations import Axis
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.source import Encoded, Source, read_runs
from cnblocks._adata.store import slots
from cnblocks._adata.store.slots import Slots
from cnblocks._common.checks import listing
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import dirichlet_mean
from cnblocks._model.cnsbm.design_effect import Departures
from cnblocks._model.cnsbm.embedding import Space, embed, features

if TYPE_CHECKING:
    from anndata import AnnData

    from cnblocks._model.cnsbm.summary import Fit

DEFAULT_FIT_KEY = "cnsbm"


class Assignments(NamedTuple):
    """What a fit says of each of its cells and bins."""

    cells: Array  # indices into obs
    bins: Array  # indices into var
    cell_prob: Array
    bin_prob: Array
    cell_fit: Array
    embedding: Array


class StoredFit:
    """A result of `tl.cnsbm` as the AnnData holds it now, perhaps after a subset was taken."""

    def __init__(self, adata: AnnData, key: str):
        self.adata, self.slots = adata, Slots(key)
        self.record = slots.record(adata, key, "cnsbm")
        self.params = slots.params_of(self.record)
        self.source = fitted_source(self.params)
        self.is_of_clones = self.record["rows"] == "clones"  # each cell then has the cluster of its clone
        self.cell_clusters = np.asarray(self.record["cell_clusters"], dtype=object)
        self.bin_clusters = np.asarray(self.record["bin_clusters"], dtype=object)
        self.concentration = np.asarray(self.record["block_concentration"])
        self.block_state = np.asarray(self.record["block_state"])
        self.alleles: tuple[str, str] | None = tuple(self.params.get("alleles", ())) or None
        self.block_alleles = np.asarray(self.record["block_alleles"]) if "block_alleles" in self.record else None

    @cached_property
    def cell_codes(self) -> Array:
        """Each cell's row of the blocks, or -1."""
        return self._codes("obs", self.slots.key, self.cell_clusters)

    @cached_property
    def bin_codes(self) -> Array:
        """Each bin's column of the blocks, or -1."""
        return self._codes("var", self.slots["bins"], self.bin_clusters)

    @property
    def bin_prob(self) -> Array:
        return np.asarray(self.adata.varm[self.slots["bins"]])

    def design_effects(self) -> tuple[float, Array]:
        """The design effect, and those of the bin clusters. If none is stored they are estimated from the cells here.

        They are NaN where that cannot be done, as the fitted values are gone.
        """
        overall, of_bin_clusters = float(self.record["design_effect"]), np.full(len(self.bin_clusters), np.nan)
        if not np.isnan(overall):
            return overall, np.asarray(self.record["bin_design_effects"])
        cells, bins = self.cell_codes, self.bin_codes
        try:
            encoded = read_runs(self.adata, self.source, cell_mask=cells >= 0, bin_mask=bins >= 0)
        except (KeyError, ValueError):
            return overall, of_bin_clusters
        present, bin_labels = np.unique(bins[encoded.bins], return_inverse=True)
        departures = Departures.of(encoded.shards, cells[encoded.cells], bin_labels)
        of_bin_clusters[present] = departures.bin_design_effects()
        return departures.design_effect(), of_bin_clusters

    def primary_by_cluster(self, allele: int | None = None) -> Array:
        """The block state of each bin (clusters + 1, bins), in totals or for one allele.

        NaN fills the last row, unclustered bins and unknown alleles.
        """
        states = self.block_state.astype(np.float32)
        if allele is not None and self.block_alleles is not None:
            states = np.where(self.block_alleles[..., allele] < 0, np.nan, self.block_alleles[..., allele])
        # The added row and column are those that the code -1 reads.
        padded = np.pad(states.astype(np.float32), (0, 1), constant_values=np.nan)
        return padded[:, self.bin_codes]

    def _codes(self, axis: Axis, name: str, labels: Array) -> Array:
        """Each item's place in `labels`, or -1.

        Labels that were swapped by a renaming are refused. They show in the probabilities, by which none of a
        cluster's members belongs to it.
        """
        codes, probabilities = slots.label_codes(self.adata, axis, name, labels), getattr(self.adata, f"{axis}m")
        if name in probabilities:
            likeliest = np.asarray(probabilities[name]).argmax(axis=1)
            if len(wrong := np.setdiff1d(codes[codes >= 0], codes[codes == likeliest])):
                raise ValueError(
                    f"`{axis}[{name!r}]` was renamed: the labels {listing(labels[wrong])} now stand for other "
                    "clusters. Keep renamed labels in a column of their own, and run the tool again."
                )
        return codes


def write_fit(adata: AnnData, key: str, encoded: Encoded, fit: Fit, coding: Coding, params: Mapping[str, Any]) -> None:
    """Store a fit of the cells and bins of `encoded` as the result `key`."""
    content = {
        "states": coding.states,
        "cell_clusters": slots.numbered(fit.cell_prob.shape[1]),
        "bin_clusters": slots.numbered(fit.bin_prob.shape[1]),
        "block_concentration": fit.block_concentration,
        "cell_concentration": fit.cell_concentration,
        "bin_concentration": fit.bin_concentration,
        "block_state": coding.states[fit.block_concentration.argmax(axis=2)],
        "elbo": fit.elbo,
        "icl": fit.icl,
        "converged": fit.converged,
        "design_effect": fit.design_effect,
        "bin_design_effects": fit.bin_design_effects,
    }
    if fit.selection is not None:
        content["selection"] = fit.selection._asdict()
    if fit.splits is not None:
        content |= dict(zip(("allele_states", "allele_concentration", "block_alleles"), fit.splits, strict=True))
    embedding = embedding_of(encoded, fit.cell_prob.argmax(axis=1), fit.bin_prob.argmax(axis=1), content)
    assignments = Assignments(encoded.cells, encoded.bins, fit.cell_prob, fit.bin_prob, fit.cell_fit, embedding)
    write_assignments(adata, key, assignments, params, content)


def embedding_of(encoded: Encoded, cell_labels: Array, bin_labels: Array, record: Mapping[str, Any]) -> Array:
    """The coordinates (cells, dimensions) of the encoded cells in the fit that has this record."""
    total, allele_b, block_allele_b = np.asarray(record["states"]), None, None
    if "block_alleles" in record:
        alphabet = encoded.alphabet or Alphabet.of_totals(len(total))  # new cells may lack the alleles
        total, allele_b = alphabet.total, alphabet.allele_b
        block_allele_b = np.asarray(record["block_alleles"])[..., 1]
    of_blocks = features(np.asarray(record["block_state"]), block_allele_b)
    space = Space(features(total, allele_b), of_blocks, dirichlet_mean(np.asarray(record["bin_concentration"])))
    return encoded.shards.stack(embed, cell_labels, shared=[bin_labels, space])


def write_assignments(
    adata: AnnData, key: str, assignments: Assignments, params: Mapping[str, Any], content: Mapping[str, Any]
) -> None:
    """Replace the result `key`, and drop all that was derived from the old one."""
    names = Slots(key)
    cells, bins, cell_prob, bin_prob, cell_fit, embedding = assignments
    slots.make_room(adata, key, "cnsbm")
    cell_codes = slots.spread(cell_prob.argmax(axis=1), cells, adata.n_obs, -1)
    bin_codes = slots.spread(bin_prob.argmax(axis=1), bins, adata.n_vars, -1)
    slots.put_labels(adata, "obs", key, cell_codes, content["cell_clusters"])
    slots.put_labels(adata, "var", names["bins"], bin_codes, content["bin_clusters"])
    adata.obs[names["fit"]] = slots.spread(cell_fit, cells, adata.n_obs)
    adata.obsm[key] = slots.spread(cell_prob, cells, adata.n_obs)
    is_of_all = len(cells) == adata.n_obs  # a copy would double the largest result
    adata.obsm[names.embedding] = embedding if is_of_all else slots.spread(embedding, cells, adata.n_obs)
    adata.varm[names["bins"]] = slots.spread(bin_prob, bins, adata.n_vars)
    slots.put_record(adata, key, "cnsbm", params, **content)


def fitted_source(params: Mapping[str, Any]) -> Source:
    """The values that a result with these parameters read."""
    coding = Coding(**{name: params[name] for name in ("max_state", "signed") if name in params})
    return Source(params.get("layer"), coding, fitted=True)
