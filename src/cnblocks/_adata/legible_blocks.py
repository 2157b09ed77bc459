"""What a reader asks of a fit: where its bin clusters lie, what they separate, and how it relates to the clones."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, groups, has_coordinates
from cnblocks._adata.genome import named_regions
from cnblocks._adata.lookup import study_of
from cnblocks._adata.pseudobulk import patient_column
from cnblocks._adata.store.clones import fits_of_clones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.summaries import regions
from cnblocks._model.alleles import UNKNOWN
from cnblocks._model.arrays import Array


class LegibleBlocks:
    """The blocks of the clusters that have members, which in a subset are not all. Arrays are (cell, bin clusters)."""

    def __init__(self, fit: StoredFit):
        self.fit = fit
        self.cells, self.n_cells = np.unique(fit.cell_codes[fit.cell_codes >= 0], return_counts=True)
        self.bins, self.n_bins = np.unique(fit.bin_codes[fit.bin_codes >= 0], return_counts=True)
        self.present = np.ix_(self.cells, self.bins)
        self.cell_clusters, self.bin_clusters = fit.cell_clusters[self.cells], fit.bin_clusters[self.bins]
        self.state = fit.block_state[self.present]
        self.allele_b = np.full(self.state.shape, UNKNOWN)
        if fit.block_alleles is not None:
            self.allele_b = fit.block_alleles[..., 1][self.present]

    @cached_property
    def usual(self) -> Array:
        """For each bin cluster, the row of a block whose state has the most cells, with alleles if any has them."""
        has_same_total = self.state[:, None] == self.state
        has_same_pair = has_same_total & (self.allele_b[:, None] == self.allele_b) & (self.allele_b != UNKNOWN)
        sizes = self.n_cells
        if self.fit.is_of_clones:  # or the patient with the most cells would decide what is usual
            sizes = np.asarray(self.fit.record["cell_concentration"])[self.cells] - self.fit.params["cell_prior"]
        n_with_total, n_with_pair = (np.tensordot(sizes, same, 1) for same in (has_same_total, has_same_pair))
        return np.where(n_with_total == n_with_total.max(axis=0), n_with_pair, -1).argmax(axis=0)

    @cached_property
    def stands_out(self) -> Array:
        """Whether a block differs from the usual one of its bin cluster, in its total or in alleles that it knows."""
        usual = self.usual, np.arange(len(self.bins))
        has_other_alleles = (self.allele_b != self.allele_b[usual]) & (self.allele_b != UNKNOWN)
        return (self.state != self.state[usual]) | has_other_alleles

    def state_name(self, row: int, column: int) -> str:
        """A block's state in words: `3`, `3 (2|1)` with alleles, or `+1` for a residual."""
        state, allele_b = self.state[row, column], self.allele_b[row, column]
        if self.fit.source.coding.signed and state:
            return f"{state:+d}"
        return str(state) if allele_b == UNKNOWN or state == 0 else f"{state} ({state - allele_b}|{allele_b})"

    @cached_property
    def region_names(self) -> list[list[str]]:
        """The names of each bin cluster's segments, the longest first. There are none without coordinates."""
        adata = self.fit.adata
        if not has_coordinates(adata):
            return [[] for _ in self.bins]
        bins = coordinates(adata)
        codes = self.fit.bin_codes[bins.index]
        segments = regions(bins, codes >= 0, {"code": codes}, {}).sort_values("length", ascending=False, kind="stable")
        names = np.array(named_regions(adata, segments), dtype=object)
        return [list(dict.fromkeys(names[segments["code"] == code])) for code in self.bins]

    @cached_property
    def patient_key(self) -> str | None:
        """The column of the patients, if the fit is of several."""
        adata = self.fit.adata
        if (study := study_of(adata)) is None:
            return patient_column(adata)
        return study.batch_key if len(study.rows) > 1 and study.batch_key in adata.obs.columns else None

    @cached_property
    def clone_key(self) -> str | None:
        """The column of the clones that were found with this fit, or else of any clones. A study has its patients'."""
        if self.patient_key is not None:
            return self.patient_key
        fits = {name: fit for name, fit in fits_of_clones(self.fit.adata).items() if name in self.fit.adata.obs.columns}
        return max(fits, key=lambda name: fits[name] == self.fit.slots.key, default=None)

    @cached_property
    def clone_shares(self) -> pd.DataFrame:
        """The share of each cell cluster (rows) that is of each clone. It has no columns without clones."""
        if self.clone_key is None:
            return pd.DataFrame(index=self.cell_clusters)
        clones = groups(self.fit.adata, "obs", self.clone_key)
        n_cells = [clones[self.fit.cell_codes == code].value_counts().to_numpy() for code in self.cells]
        return pd.DataFrame(n_cells / self.n_cells[:, None], self.cell_clusters, clones.categories)
