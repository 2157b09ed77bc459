"""What a fit is asked for. This needs no JAX, so another process can do the fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.search.growth import MOST_BIN_CLUSTERS
from cnblocks._model.cnsbm.search.starts import StartName
from cnblocks._model.prior import Prior


@dataclass(frozen=True)
class Schedule:
    """The sizes of the batches, and how the learning rate falls."""

    cell_batch: int
    bin_batch: int
    delay: float
    decay: float

    def learning_rate(self, step: int) -> float:
        """The weight of a step's own estimate. Steps count from 1."""
        return float((step + self.delay) ** -self.decay)


@dataclass(frozen=True)
class Settings:
    n_cell_clusters: int | None  # None: where the adjusted evidence peaks
    n_bin_clusters: int | None  # None: where ICL peaks
    prior: Prior  # of the totals
    init: StartName | tuple[Array, Array]  # or a label for each cell and bin, -1 where there is none
    n_moves: int
    criterion: Literal["elbo", "icl"]
    min_sizes: tuple[int, int]
    n_init: int
    max_iter: int
    tol: float
    schedule: Schedule | None  # None for CAVI
    alleles: bool = False  # whether the runs are in the complete alphabet of allele-specific states

    @property
    def chooses_clusters(self) -> bool:
        """Whether a number of clusters is left open. ICL then chooses the bin clusters after the search."""
        return self.n_cell_clusters is None or self.n_bin_clusters is None

    @property
    def most_bin_clusters(self) -> int:
        return self.n_bin_clusters or MOST_BIN_CLUSTERS
