"""Each gene's own estimate, drawn towards that of all genes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array

_LEAST_VARIANCE = 0.1**2  # between the genes' dosage effects, so that a well measured gene can always differ
_N_STEPS = 3  # of the variance and the weights that depend on it


class Shrunk(NamedTuple):
    estimate: Array
    error: Array
    mean: float


def shrunk(own_estimate: Array, information: Array) -> Shrunk:
    """The posterior of each gene's value, under a normal prior that is fitted to all by the method of moments.

    `information` is one over the variance of each `own_estimate`, and is above 0.
    """
    variance = _LEAST_VARIANCE
    for _ in range(_N_STEPS):
        weight = information / (1 + information * variance)
        mean = float(np.average(own_estimate, weights=weight))
        excess = (own_estimate - mean) ** 2 - 1 / information
        variance = max(float(np.average(excess, weights=weight**2)), _LEAST_VARIANCE)
    reliability = information * variance / (1 + information * variance)
    return Shrunk(mean + reliability * (own_estimate - mean), np.sqrt(variance * (1 - reliability)), mean)
