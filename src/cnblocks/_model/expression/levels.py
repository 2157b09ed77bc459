"""Counts as levels, and how far a gene's level moves with its copy number and with a cell's complexity.

A level is log(1 + the molecules that a gene would have in the median cell / the pseudocount).
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.expression.counts import Counts
from cnblocks._model.expression.settings import MOST_DEVIATION, MOST_FOLD, PSEUDOCOUNT


def in_molecules(counts: Counts) -> Counts:
    """The counts with a depth by which they become the molecules of the median cell, over the pseudocount."""
    cells = counts.cells
    median_molecules = np.median(counts.depth[cells] / counts.amplification[cells])
    return counts._replace(depth=counts.depth / median_molecules * PSEUDOCOUNT)


def _levels_and_responses(counts: Counts) -> tuple[Array, Array]:
    """The level of each stored count, and its rise for a rise of the log expression by 1."""
    count = counts.matrix.data.astype(np.float32)
    normalised = count / counts.of_entries(counts.depth.astype(np.float32))
    n_molecules = np.maximum(count / counts.of_entries(counts.amplification.astype(np.float32)), 1)
    # Lowering the expression drops each molecule with the same small chance, and so one molecule at a time.
    fall = -np.log1p(-normalised / n_molecules / (1 + normalised))
    return np.log1p(normalised), n_molecules * fall


class GeneLevels(NamedTuple):
    """What a sample of cells says about each gene."""

    mean: Annotated[Floats, "genes"]
    spread: Annotated[Floats, "genes"]  # the standard deviation
    response: Annotated[Floats, "genes"]  # the rise of the mean level for a rise of the log expression by 1
    detected: Annotated[Floats, "genes"]  # the share of the cells with a count
    normalised: Annotated[Floats, "genes"]  # the mean count over depth

    @classmethod
    def of(cls, counts: Counts) -> GeneLevels:
        n_cells, n_genes = counts.matrix.shape

        def mean_of(values: Array) -> Array:
            return np.bincount(counts.matrix.indices, values, n_genes) / n_cells

        level, response = (each.astype(np.float64) for each in _levels_and_responses(counts))
        mean = mean_of(level)
        spread = np.sqrt(np.maximum(mean_of(level**2) - mean**2, 0))
        # Counting noise alone gives level and count that covariance. A gene with less is saturated, as by a cap.
        normalised = np.expm1(level)
        covariance = mean_of(level * normalised) - mean * mean_of(normalised)
        response = np.clip(np.minimum(mean_of(response), covariance), 0, 1)
        return cls(mean, spread, response, mean_of(level > 0), mean_of(normalised))

    def take(self, genes: Array) -> GeneLevels:
        return GeneLevels._make(field[genes] for field in self)

    @property
    def sensitivity(self) -> Array:
        """The response in standard deviations."""
        return self.response / self.spread

    @property
    def complexity_patterns(self) -> Array:
        """The ways (genes, 3) in which a cell's depth and complexity move all its levels, in standard deviations.

        A wrong depth moves them by their response. A cell with fewer molecules has more zeros, and higher levels in the
        genes that it does detect, so that its levels are the usual ones stretched and shifted where they are not zero.
        """
        return np.column_stack([self.response, self.mean, self.detected]) / self.spread[:, None]

    def standardised(self, counts: Counts, genes: Array) -> tuple[Array, Array]:
        """The dense levels (cells, genes) in standard deviations from the mean, and each cell's own response.

        This object is of those `genes`. The response is in no unit, and is weighted by what each gene says on dosage.
        """
        counts = counts._replace(matrix=counts.matrix[:, genes])
        stored_levels, responses = _levels_and_responses(counts)
        levels = counts.with_values(stored_levels).toarray()
        levels -= self.mean.astype(np.float32)
        levels /= self.spread.astype(np.float32)
        np.clip(levels, -MOST_DEVIATION, MOST_DEVIATION, out=levels)
        return levels, counts.with_values(responses) @ (self.sensitivity / self.spread).astype(np.float32)

    def effects(self, folds: Array) -> Array:
        """The shift of each level, in standard deviations, if expression were in proportion to `folds` (..., genes)."""
        return np.log1p(self.response * (folds - 1)) / self.spread


def folds_of(copies: Array, shares: Array, expression: Array) -> Array:
    """The fold change of each gene's share of the RNA in each clone, if it followed the `copies` (clones, genes).

    It is relative to the mean cell, whose clones have these `shares` and which has this `expression`. NaN gives 1.
    """
    is_known = np.isfinite(copies).all(axis=0)
    known = copies[:, is_known]
    ploidy = np.maximum(known.mean(axis=1, keepdims=True), 1e-9)
    relative = np.clip(known / ploidy, 1 / MOST_FOLD, MOST_FOLD)
    folds = np.ones(copies.shape)
    folds[:, is_known] = relative / np.average(relative, axis=0, weights=shares)
    # Counts are shares of a cell's RNA, so a gain of much expressed genes lowers all the others.
    total = folds[:, is_known] @ expression[is_known] / max(expression[is_known].sum(), 1e-9)
    folds[:, is_known] /= np.maximum(total, 1e-9)[:, None]
    return folds
