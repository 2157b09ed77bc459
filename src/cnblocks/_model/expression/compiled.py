"""The mixture's fit and probabilities on arrays of a few usual sizes, so that one compiled program serves many tumours.

Padding changes no result. An added cell is marked absent, an added clone has no share, and an added direction or
factor is zero in every cell.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np

from cnblocks._model.arrays import Array, padded_size, with_zeros
from cnblocks._model.expression import mixture, settings
from cnblocks._model.expression.mixture import Cells, Model, Parameters
from cnblocks._model.programs import Program

_CELL_SIZES = (256, 768, settings.MOST_CELLS_IN_TEST, settings.MOST_CELLS)  # a fit's time is in proportion
_LEAST_CLONES, _LEAST_FACTORS = 4, 16

_fit, _e_step = Program(mixture.fit), Program(mixture.e_step)


class _Sizes(NamedTuple):
    clones: int
    directions: int
    factors: int

    @classmethod
    def of(cls, model: Model) -> _Sizes:
        n_clones, n_factors = padded_size(len(model.centres), _LEAST_CLONES), len(model.most_loading)
        n_factors = settings.N_FACTORS if n_factors <= settings.N_FACTORS else padded_size(n_factors, _LEAST_FACTORS)
        return cls(n_clones, min(n_clones, settings.MOST_DIRECTIONS), n_factors)


def fit_each_start(cells: Cells, model: Model, starts: list[Parameters]) -> tuple[list[Parameters], Array]:
    """The fitted parameters from each start, which are still padded, and their objectives."""
    sizes = _Sizes.of(model)
    data = _padded_cells(cells, sizes), _padded_model(model, sizes)
    fits, objectives = zip(*(_fit(*data, _padded_parameters(start, sizes)) for start in starts), strict=True)
    return list(fits), np.array(objectives, dtype=np.float64)


def averaged_probability(cells: Cells, model: Model, fits: list[Parameters], weights: Array) -> Array:
    """Each cell's probabilities (cells, clones), averaged over the `fits` with these `weights`."""
    sizes, most = _Sizes.of(model), _CELL_SIZES[-1]
    padded_model, parts = _padded_model(model, sizes), []
    for first in range(0, len(cells.position), most):
        batch = Cells._make(field[first : first + most] for field in cells)
        padded = _padded_cells(batch, sizes)
        by_fit = np.array([_e_step(padded, padded_model, fit)[0] for fit in fits])
        parts.append(np.tensordot(weights, by_fit, 1)[: len(batch.position), : len(model.centres)])
    return np.concatenate(parts)


def _padded_cells(cells: Cells, sizes: _Sizes) -> Cells:
    n_cells = len(cells.position)
    n = min(size for size in _CELL_SIZES if size >= n_cells)
    known_clone = np.append(cells.known_clone, np.full(n - n_cells, mixture.ABSENT)).astype(np.int32)
    position, factors = _floats(cells.position, n, sizes.directions), _floats(cells.factors, n, sizes.factors)
    return jax.device_put(Cells(position, _floats(cells.scatter, n), factors, known_clone))


def _padded_model(model: Model, sizes: _Sizes) -> Model:
    centres, prior = _floats(model.centres, sizes.clones, sizes.directions), _floats(model.prior_cells, sizes.clones)
    return jax.device_put(Model(centres, np.float32(model.n_axes), prior, _floats(model.most_loading, sizes.factors)))


def _padded_parameters(start: Parameters, sizes: _Sizes) -> Parameters:
    shares, baseline = _floats(start.shares, sizes.clones), _floats(start.baseline, sizes.directions)
    loadings = _floats(start.loadings, sizes.factors, sizes.directions)
    return Parameters(shares, np.float32(start.dosage), baseline, loadings)


def _floats(values: Array, *shape: int) -> Array:
    return with_zeros(np.asarray(values, dtype=np.float32), shape)
