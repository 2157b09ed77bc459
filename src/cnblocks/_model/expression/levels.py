"""Counts as levels, log(1 + count / depth), and how far a gene's level moves with its copy number."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.expression.settings import MOST_DEVIATION, MOST_FOLD

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ENTRIES_PER_BATCH = 20_000_000  # keeps a dense batch at 80 MB


class Counts(NamedTuple):
    """A matrix of counts, (cells, genes), with each cell's total over the median cell's."""

    matrix: csr_array
    depth: Annotated[Floats, "cells"]

    @classmethod
    def of(cls, matrix: csr_array) -> Counts:
        totals = np.concatenate([matrix[rows].sum(axis=1, dtype=np.float64) for rows in batches_of(matrix.shape)])
        usual = np.median(totals[totals > 0]) if totals.any() else 1
        return cls(matrix, totals / usual)

    def take_cells(self, cells: Array | slice) -> Counts:
        return Counts(self.matrix[cells], self.depth[cells])

    def depth_of_entries(self) -> Array:
        """The depth of the cell of each stored count."""
        return np.repeat(np.where(self.depth > 0, self.depth, 1).astype(np.float32), np.diff(self.matrix.indptr))

    def with_values(self, values: Array) -> csr_array:
        """A matrix that has these values in place of the stored counts."""
        return type(self.matrix)((values, self.matrix.indices, self.matrix.indptr), shape=self.matrix.shape)


def batches_of(shape: tuple[int, ...]) -> Iterator[slice]:
    """Yield slices of the rows that are small enough to be made dense."""
    step = max(_ENTRIES_PER_BATCH // shape[1], 1)
    for first in range(0, shape[0], step):
        yield slice(first, min(first + step, shape[0]))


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
        count, depth = counts.matrix.data.astype(np.float64), counts.depth_of_entries()

        def mean_of(values: Array) -> Array:
            return np.bincount(counts.matrix.indices, values, n_genes) / n_cells

        level = np.log1p(count / depth)
        mean = mean_of(level)
        spread = np.sqrt(np.maximum(mean_of(level**2) - mean**2, 0))
        # Lowering the expression drops each molecule with the same small chance, and so one count at a time.
        response = mean_of(count * (level - np.log1p(np.maximum(count - 1, 0) / depth)))
        # Counting noise alone gives level and count that covariance. A gene with less is saturated, as by a cap.
        normalised = mean_of(count / depth)
        covariance = mean_of(level * count / depth) - mean * normalised
        return cls(mean, spread, np.clip(np.minimum(response, covariance), 0, 1), mean_of(count > 0), normalised)

    def take(self, genes: Array) -> GeneLevels:
        return GeneLevels._make(field[genes] for field in self)

    def standardised(self, counts: Counts, genes: Array) -> Array:
        """The dense levels (cells, genes) in standard deviations from the mean. This object is of those `genes`."""
        levels = counts.matrix[:, genes].toarray().astype(np.float32)
        levels /= np.where(counts.depth > 0, counts.depth, 1).astype(np.float32)[:, None]
        np.log1p(levels, out=levels)
        levels -= self.mean.astype(np.float32)
        levels /= self.spread.astype(np.float32)
        return np.clip(levels, -MOST_DEVIATION, MOST_DEVIATION, out=levels)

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
