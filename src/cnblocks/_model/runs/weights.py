"""Inverse-propensity weights, as low-rank factors that leave the runs whole."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import expit

from cnblocks._model.arrays import Array
from cnblocks._model.runs.counts import observed_per_cell, observed_per_column
from cnblocks._model.runs.encoding import Runs
from cnblocks._model.runs.shards import Shards

_RIDGE = 1e-2  # keeps the effect of a cell or bin without gaps finite
_MAX_LEVELS = 1000  # distinct shares on each axis, as a step takes the product of their numbers
_MAX_STEPS, _LEAST_STEP = 200, 1e-7  # of Newton's method, in logits


def with_propensity_weights(
    shards: Shards, model: Literal["frequency", "logistic"], min_propensity: float
) -> tuple[Shards, bool]:
    """The cells with each entry weighted by one over its chance of being observed, and whether a weight was bounded."""
    cell_share = shards.stack(observed_per_cell) / shards.head.n_bins
    column_share = shards.sum(observed_per_column) / shards.n_cells
    if cell_share.min() == 1:
        return shards, False
    if model == "frequency":
        u, v, bounded = _bound_product(1 / cell_share, 1 / column_share, 1 / min_propensity)
        return shards.apply(partial(_weighted, column_factor=v[:, None]), u[:, None]), bounded
    # 1 / expit(a + b) = 1 + exp(-a) exp(-b)
    a, b = _logistic_effects(cell_share, column_share, shards.head.width)
    u, v, bounded = _bound_product(np.exp(-a), np.exp(-b), 1 / min_propensity - 1)
    cell_factor, column_factor = (np.column_stack([np.ones(len(x)), x]) for x in (u, v))
    return shards.apply(partial(_weighted, column_factor=column_factor), cell_factor), bounded


def _weighted(runs: Runs, cell_factor: Array, column_factor: Array) -> Runs:
    return replace(runs, cell_factor=cell_factor, column_factor=column_factor)


def _bound_product(u: Array, v: Array, limit: float) -> tuple[Array, Array, bool]:
    """Both factors clipped so that no product passes `limit`, and whether any was.

    The factors share the room in proportion to their spreads.
    """
    if u.max() * v.max() <= limit:
        return u, v, False
    middle = np.log([np.median(u), np.median(v)])
    spread = np.log([u.max(), v.max()]) - middle + 1e-12
    caps = np.exp(middle + (np.log(limit) - middle.sum()) * spread / spread.sum())
    return np.minimum(u, caps[0]), np.minimum(v, caps[1]), True


def _logistic_effects(cell_share: Array, column_share: Array, width: Array) -> tuple[Array, Array]:
    """The effects `a` and `b` in P(observed) = expit(a[cell] + b[column]), by alternating Newton steps.

    The margins are sufficient, so cells or columns with one share have one effect.
    """
    shares, groups, sizes = zip(
        _levels(cell_share, np.ones(len(cell_share))), _levels(column_share, width), strict=True
    )
    effects = [np.zeros(len(share)) for share in shares]
    for _ in range(_MAX_STEPS):
        largest_step = 0.0
        for own, other in ((0, 1), (1, 0)):
            fitted = expit(effects[own][:, None] + effects[other])
            gradient = (shares[own][:, None] - fitted) @ sizes[other] - _RIDGE * effects[own]
            curvature = (fitted * (1 - fitted)) @ sizes[other] + _RIDGE
            step = np.clip(gradient / curvature, -1, 1)
            effects[own] += step
            largest_step = max(largest_step, np.abs(step).max())
        # A shift from one axis to the other changes only the penalty: take the best one.
        shift = (sizes[0] @ effects[0] - sizes[1] @ effects[1]) / (sizes[0].sum() + sizes[1].sum())
        effects = [effects[0] - shift, effects[1] + shift]
        if largest_step < _LEAST_STEP:
            break
    return effects[0][groups[0]], effects[1][groups[1]]


def _levels(share: Array, multiplicity: Array) -> tuple[Array, Array, Array]:
    """Groups of items with about the same share: each group's mean share, each item's group, and the groups' sizes."""
    distinct, group = np.unique(share, return_inverse=True)
    if len(distinct) > _MAX_LEVELS:
        group = group * _MAX_LEVELS // len(distinct)
    sizes = np.bincount(group, multiplicity)
    return np.bincount(group, share * multiplicity) / sizes, group, sizes
