"""The likelihood of the cells' coordinates, and its updates.

Along the dosage directions, a cell of clone k lies at

    baseline + dosage * centre[k] + factors @ loadings + noise

and in the windows it has only noise. Each cell has its own variance, which is integrated out under a scale-free prior.
That leaves a Student-like density, which falls with the sum of squares over all the axes.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy

from cnblocks._model.expression.settings import DOSAGE_RANGE, N_STEPS

Array: TypeAlias = Any  # of NumPy outside the compiled functions, and of JAX within them

ABSENT = -2  # the known clone of a row that is only padding
_TINY = 1e-9  # keeps a perfect fit, or clones that do not differ, from dividing by zero
_RIDGE = 1e-6  # keeps the factors' equations solvable


class Cells(NamedTuple):
    position: Array  # (cells, directions)
    scatter: Array  # (cells,): the sum of squares in the windows, after the factors
    factors: Array  # (cells, factors)
    known_clone: Array  # (cells,): from the cell's own DNA, or -1, or ABSENT


class Model(NamedTuple):
    """What is fixed in a fit."""

    centres: Array  # (clones, directions)
    n_axes: Array  # directions and windows together
    prior_cells: Array  # (clones,): the Dirichlet prior of the shares
    most_loading: Array  # (factors,)


class Parameters(NamedTuple):
    shares: Array  # (clones,)
    dosage: Array
    baseline: Array  # (directions,)
    loadings: Array  # (factors, directions)


def sums_of_squares(cells: Cells, model: Model, parameters: Parameters) -> Array:
    """Each cell's squared distance from where each clone would put it, as (cells, clones)."""
    own = cells.position - parameters.baseline - cells.factors @ parameters.loadings
    centres = parameters.dosage * model.centres
    along_directions = (own**2).sum(axis=1, keepdims=True) - 2 * own @ centres.T + (centres**2).sum(axis=1)
    return jnp.maximum(along_directions, 0) + cells.scatter[:, None] + _TINY


def e_step(cells: Cells, model: Model, parameters: Parameters) -> tuple[Array, Array]:
    """Each cell's probabilities (cells, clones), and its log-likelihood up to a constant."""
    log_density = -model.n_axes / 2 * jnp.log(sums_of_squares(cells, model, parameters))
    is_its_clone = cells.known_clone[:, None] == jnp.arange(len(parameters.shares))
    is_paired = cells.known_clone[:, None] >= 0
    log_prior = jnp.where(is_paired, jnp.where(is_its_clone, 0, -jnp.inf), jnp.log(parameters.shares))
    joint = log_density + log_prior
    log_likelihood = jax.nn.logsumexp(joint, axis=1)
    is_present = cells.known_clone != ABSENT
    return jnp.exp(joint - log_likelihood[:, None]) * is_present[:, None], log_likelihood * is_present


def m_step(cells: Cells, model: Model, parameters: Parameters, probability: Array) -> Parameters:
    """The parameters by weighted least squares, in which a noisy or distant cell counts for less."""
    weight = probability / sums_of_squares(cells, model, parameters)
    weight /= weight.sum()
    of_cell = weight.sum(axis=1)
    mean_factors, mean_centre = of_cell @ cells.factors, weight.sum(axis=0) @ model.centres
    factors, centres = cells.factors - mean_factors, model.centres - mean_centre
    position = cells.position - of_cell @ cells.position

    # The loadings, given the dosage. They are bounded, or a factor that follows the clones would take their place.
    unexplained = of_cell[:, None] * position - parameters.dosage * weight @ centres
    gram = factors.T @ (of_cell[:, None] * factors) + _RIDGE * jnp.eye(factors.shape[1], dtype=factors.dtype)
    loadings = jnp.linalg.solve(gram, factors.T @ unexplained)
    loadings = jnp.clip(loadings, -model.most_loading[:, None], model.most_loading[:, None])

    # The dosage, given the loadings.
    covariance = (weight @ centres * (position - factors @ loadings)).sum()
    variance = weight.sum(axis=0) @ (centres**2).sum(axis=1)
    dosage = jnp.clip(covariance / (variance + _TINY), *DOSAGE_RANGE)

    baseline = of_cell @ cells.position - dosage * mean_centre - mean_factors @ loadings
    n_cells = (cells.known_clone < 0) @ probability + model.prior_cells
    return Parameters(n_cells / n_cells.sum(), dosage, baseline, loadings)


def objective(cells: Cells, model: Model, parameters: Parameters) -> Array:
    """The log posterior of the parameters, up to a constant."""
    return e_step(cells, model, parameters)[1].sum() + xlogy(model.prior_cells, parameters.shares).sum()


def fit(cells: Cells, model: Model, start: Parameters) -> tuple[Parameters, Array]:
    """The parameters after a fixed number of steps from the start, and their objective."""

    def step(_: int, parameters: Parameters) -> Parameters:
        return m_step(cells, model, parameters, e_step(cells, model, parameters)[0])

    fitted = jax.lax.fori_loop(0, N_STEPS, step, start)
    return fitted, objective(cells, model, fitted)
