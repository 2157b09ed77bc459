"""Each cell in a few coordinates. The noise is the same in every direction, so nothing about its clone is lost.

The *dosage directions* span the differences between the clones. The *windows* are stretches of the genome with those
differences taken out: there a cell shows only its noise, including its private CNAs.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.expression.settings import CELLS_PER_FACTOR, MOST_DIRECTIONS, N_FACTORS, N_WINDOWS
from cnblocks._model.runs.counts import one_hot

_NEGLIGIBLE = 1e-6  # of the largest singular value
_MOSTLY_FREE = 0.5  # the least length that a combination of windows must keep without the dosage directions


class Factors(NamedTuple):
    """What moves the levels beside the clones, each with a variance of 1 over the cells.

    The first factors are the RNA's programs, such as the cell cycle: the principal components within the samples. The
    others are the same for all cells of a sample, and give each sample its own baseline.
    """

    weights: Annotated[Floats, "genes factors"]
    of_sample: Annotated[Floats, "samples factors"]  # is added to a cell's levels times the weights
    typical_loading: Annotated[Floats, "factors"]  # the root mean square over the genes

    @classmethod
    def of(cls, levels: Array, sample: Array, n_samples: int, rng: np.random.Generator) -> Factors:
        baselines = _baselines(levels, sample, n_samples)
        weights, program_loading = _programs(levels - baselines[sample] if baselines.any() else levels, rng)
        contrasts, contrast_loading = _contrasts(baselines, np.bincount(sample, minlength=n_samples) / len(sample))
        return cls(
            np.pad(weights, [(0, 0), (0, len(contrast_loading))]).astype(np.float32),
            np.hstack([-baselines @ weights, contrasts]).astype(np.float32),
            np.concatenate([program_loading, contrast_loading]),
        )

    def of_cells(self, levels: Array, sample: Array) -> Array:
        """The factors (cells, factors) of cells with these levels and of these samples."""
        return levels @ self.weights + self.of_sample[sample]


def _baselines(levels: Array, sample: Array, n_samples: int) -> Array:
    """The mean levels (samples, genes) less those of all cells. A sample of few cells has the baseline of all."""
    n_cells = np.bincount(sample, minlength=n_samples)
    has_own = (n_cells >= CELLS_PER_FACTOR) & (n_cells < len(sample))
    means = one_hot(sample, n_samples).astype(np.float32).T @ levels / np.maximum(n_cells, 1)[:, None]
    return ((means - levels.mean(axis=0)) * has_own[:, None]).astype(np.float32)


def _programs(levels: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The weights (genes, factors) of the first principal components, and their typical loadings."""
    from sklearn.utils.extmath import randomized_svd

    n_cells, n_genes = levels.shape
    n_factors = min(N_FACTORS, n_cells // CELLS_PER_FACTOR)
    if n_factors == 0:
        return np.zeros((n_genes, 0)), np.zeros(0)
    _, lengths, axes = randomized_svd(levels, n_factors, random_state=int(rng.integers(2**31)))
    is_real = lengths > _NEGLIGIBLE * lengths[0]
    spread = lengths[is_real] / np.sqrt(n_cells)
    return axes[is_real].T / spread, spread / np.sqrt(n_genes)


def _contrasts(baselines: Array, shares: Array) -> tuple[Array, Array]:
    """The principal components (samples, factors) of the samples' baselines, and their typical loadings."""
    centred = baselines - shares @ baselines
    _, spread, axes = np.linalg.svd(np.sqrt(shares)[:, None] * centred, full_matrices=False)
    is_real = spread > _NEGLIGIBLE * spread[0]
    return centred @ axes[is_real].T / spread[is_real], spread[is_real] / np.sqrt(baselines.shape[1])


class Space(NamedTuple):
    """Orthonormal axes over the genes. Those that are not needed are zero, so that the shapes depend on no values."""

    directions: Annotated[Floats, "genes directions"]
    windows: Annotated[Floats, "genes windows"]
    centres: Annotated[Floats, "clones directions"]  # where each clone lies at a dosage of 1

    @classmethod
    def of(cls, effects: Array, sensitivity: Array, patterns: Array) -> Space:
        """The space of these `effects` (clones, genes), with the genes in genome order.

        `sensitivity` says how much each gene tells of dosage. A cell may have any amount of the `patterns` (genes,
        patterns) of its complexity, so no axis has a part along them.
        """
        complexity_axes = np.linalg.qr(patterns)[0]
        differences = _without(complexity_axes, (effects - effects.mean(axis=0)).T)
        axes, lengths, _ = np.linalg.svd(differences, full_matrices=False)
        directions = (axes * (lengths > _NEGLIGIBLE * max(lengths[0], 1)))[:, :MOST_DIRECTIONS]

        windows = _without(directions, _without(complexity_axes, _windows(sensitivity)))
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
