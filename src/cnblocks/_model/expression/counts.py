"""A matrix of RNA counts, with what is known of each of its barcodes, and ways to go through it in batches."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ENTRIES_PER_BATCH = 4_000_000  # keeps a dense batch at 16 MB


class Counts(NamedTuple):
    """The counts (cells, genes). A barcode that is no cell keeps its row, so that the matrix need not be copied."""

    matrix: csr_array
    depth: Annotated[Floats, "cells"]  # the total over the median cell's, or 0 for a barcode that is no cell
    amplification: Annotated[Floats, "cells"]  # counts for each molecule: about 1 with UMIs, and far more without
    sample: Annotated[Integers, "cells"]  # the code of the library, plate or batch

    @property
    def cells(self) -> Array:
        """The rows of the barcodes that are cells."""
        return np.flatnonzero(self.depth > 0)

    def take_cells(self, cells: Array | slice) -> Counts:
        return Counts._make(field[cells] for field in self)

    def batches(self) -> Iterator[tuple[Array, Counts]]:
        """Yield the rows of some cells at a time, with their counts."""
        cells = self.cells
        for part in batches_of((len(cells), self.matrix.shape[1])):
            yield cells[part], self.take_cells(cells[part])

    def of_entries(self, of_cells: Array) -> Array:
        """For each stored count, the value that its cell has in `of_cells`."""
        return np.repeat(of_cells, np.diff(self.matrix.indptr))

    def with_values(self, values: Array) -> csr_array:
        """A matrix that has these values in place of the stored counts."""
        return type(self.matrix)((values, self.matrix.indices, self.matrix.indptr), shape=self.matrix.shape)


def batches_of(shape: tuple[int, ...], n_entries: int = _ENTRIES_PER_BATCH) -> Iterator[slice]:
    """Yield slices of the rows that are small enough to be made dense."""
    step = max(n_entries // shape[1], 1)
    for first in range(0, shape[0], step):
        yield slice(first, min(first + step, shape[0]))
