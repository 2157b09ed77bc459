"""Each cell in a few coordinates. The noise is the same in every direction, so nothing about its clone is lost.

The *dosage directions* span the differences between the clones. The *windows* are stretches of the genome with those
differences taken out: there a cell shows only its noise, including its private CNAs.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.expression.settings import CELLS_PER_FACTOR, MOST_DIRECTIONS, N_FACTORS, N_WINDOWS

_NEGLIGIBLE = 1e-6  # of the largest singular value
_MOSTLY_FREE = 0.5  # the least length that a combination of windows must keep without the dosage directions


class Factors(NamedTuple):
    """The RNA's own programs, such as depth, cell cycle and batch: the first principal components of the levels."""

    weights: Annotated[Floats, "genes factors"]  # levels times these are a cell's factors, with a variance of 1
    typical_loading: Annotated[Floats, "factors"]  # the root mean square over the genes

    @classmethod
    def of(cls, levels: Array, rng: np.random.Generator) -> Factors:
        from sklearn.utils.extmath import randomized_svd

        n_cells, n_genes = levels.shape
        n_factors = min(N_FACTORS, n_cells // CELLS_PER_FACTOR)
        if n_factors == 0:
            return cls(np.zeros((n_genes, 0), dtype=np.float32), np.zeros(0))
        _, lengths, axes = randomized_svd(levels, n_factors, random_state=int(rng.integers(2**31)))
        is_real = lengths > _NEGLIGIBLE * lengths[0]
        spread = lengths[is_real] / np.sqrt(n_cells)
        return cls((axes[is_real].T / spread).astype(np.float32), spread / np.sqrt(n_genes))


class Space(NamedTuple):
    """Orthonormal axes over the genes. Those that are not needed are zero, so that the shapes depend on no values."""

    directions: Annotated[Floats, "genes directions"]
    windows: Annotated[Floats, "genes windows"]
    centres: Annotated[Floats, "clones directions"]  # where each clone lies at a dosage of 1

    @classmethod
    def of(cls, effects: Array, sensitivity: Array) -> Space:
        """The space of these `effects` (clones, genes), with the genes in genome order.

        `sensitivity` is the effect of a small change of every gene at once, which only a wrong depth could cause.
        """
        depth_axis = (sensitivity / np.linalg.norm(sensitivity))[:, None]
        differences = _without(depth_axis, (effects - effects.mean(axis=0)).T)
        axes, lengths, _ = np.linalg.svd(differences, full_matrices=False)
        directions = (axes * (lengths > _NEGLIGIBLE * max(lengths[0], 1)))[:, :MOST_DIRECTIONS]

        windows = _without(directions, _without(depth_axis, _windows(sensitivity)))
        squared_lengths, combinations = np.linalg.eigh(windows.T @ windows)
        is_free = squared_lengths > _MOSTLY_FREE**2
        windows = windows @ (combinations * is_free / np.sqrt(np.where(is_free, squared_lengths, 1)))
        return cls(directions.astype(np.float32), windows.astype(np.float32), differences.T @ directions)

    @property
    def distances(self) -> Array:
        """Between the centres of each pair of clones."""
        return np.linalg.norm(self.centres[:, None] - self.centres, axis=2)

    @property
    def n_axes(self) -> int:
        """The number of axes that are not zero."""
        return int(self.directions.any(axis=0).sum() + self.windows.any(axis=0).sum())


def _windows(sensitivity: Array) -> Array:
    """Unit vectors (genes, windows) over consecutive genes, each with an equal part of the information on dosage."""
    information = np.cumsum(sensitivity**2)
    window = np.minimum(information * N_WINDOWS // information[-1], N_WINDOWS - 1)
    vectors = (window[:, None] == np.arange(N_WINDOWS)) * sensitivity[:, None]
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-12)


def _without(axes: Array, vectors: Array) -> Array:
    """The columns of `vectors` without their parts along the orthonormal `axes`."""
    return vectors - axes @ (axes.T @ vectors)
