"""The adjustment of p-values for the number of tests."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array


def adjusted(p_value: Array) -> Array:
    """The p-values as Benjamini and Hochberg adjust them. NaN stays, and is no test."""
    from scipy.stats import false_discovery_control

    is_tested, result = ~np.isnan(p_value), p_value.copy()
    if is_tested.any():
        result[is_tested] = false_discovery_control(p_value[is_tested])
    return result
