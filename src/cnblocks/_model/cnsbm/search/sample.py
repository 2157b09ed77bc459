"""A dense sample of bounded size, on which starts and search moves are tried."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.runs.encoding import join_columns
from cnblocks._model.runs.shards import Shards

MOST_CELLS = 8192  # these hold about 40 cells of a clone of 0.5%
MOST_COLUMNS = 6144  # a human genome in bins of 500 kb


@dataclass(frozen=True)
class Sample:
    cells: Annotated[Integers, "cells"]  # indices into the full data
    columns: Annotated[Integers, "columns"]  # indices into the full data
    nearest: Annotated[Integers, "all_columns"]  # the sampled column that stands for each
    width: Annotated[Array, "columns"]  # bins that each stands for
    states: Annotated[Integers, "cells columns"]  # category, or GAP
    weight: Annotated[Floats, "cells columns"] | None
    n_states: int

    def take(self, rows: Array) -> Sample:
        """The sample of only these of its cells."""
        weight = None if self.weight is None else self.weight[rows]
        return replace(self, cells=self.cells[rows], states=self.states[rows], weight=weight)

    def filled(self, coordinates: Array | None = None) -> Array:
        """The states as floats, with each gap at its column's mean.

        With `coordinates` (states, dimensions), the columns come once for each dimension.
        """
        coordinates = np.arange(self.n_states)[:, None] if coordinates is None else coordinates
        values = np.hstack([np.append(axis, np.nan).astype(np.float32)[self.states] for axis in coordinates.T])
        gaps = np.isnan(values)
        values[gaps] = 0
        n_observed = len(gaps) - gaps.sum(axis=0)
        mean = values.sum(axis=0) / np.maximum(n_observed, 1)
        np.copyto(values, mean.astype(np.float32), where=gaps)
        return values


def draw_sample(shards: Shards, max_cells: int, max_columns: int, rng: np.random.Generator) -> Sample:
    """A sample of all cells, or of `max_cells` random ones."""
    return sample_of(shards, sampled_cells(shards, max_cells, rng), max_columns)


def sampled_cells(shards: Shards, max_cells: int, rng: np.random.Generator) -> Array:
    """The ascending indices of all cells, or of `max_cells` random ones."""
    if shards.n_cells <= max_cells:
        return np.arange(shards.n_cells)
    return np.sort(rng.choice(shards.n_cells, max_cells, replace=False))


def sample_of(shards: Shards, cells: Array, max_columns: int) -> Sample:
    """The given cells, with one column for each stretch in which they hardly change."""
    part = shards.take_cells(cells)
    columns, nearest = join_columns(part, max_columns)
    width = np.bincount(nearest, part.width)
    part = part.take_columns(columns, width)
    weight = None
    has_factors = (part.cell_factor != 1).any() or (part.column_factor != 1).any()
    if has_factors or part.run_weight is not None:
        weight = part.cell_factor.astype(np.float32) @ part.column_factor.T.astype(np.float32)
        if part.run_weight is not None:
            weight *= part.expand(part.run_weight.astype(np.float32))
    return Sample(cells, columns, nearest, width, part.expand(part.state), weight, part.n_states)
