"""The odds ratio that several 2 x 2 tables have in common."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from cnblocks._model.arrays import Array


def common_odds_ratio(n_marked: Array, n_cells: Array, level: float) -> tuple[Array, Array, Array]:
    """Each group's odds of the mark against the others of its stratum, with both limits, from counts (strata, groups).

    This is Mantel and Haenszel's estimate, with the variance of Robins, Breslow and Greenland (1986).
    All three are NaN where no stratum has both sides, and the limits also where the ratio is 0 or infinite.
    """
    # The table of a group in a stratum: it has the cells a and b, the others c and d, and a and c are marked.
    a, b = n_marked, n_cells - n_marked
    c, d = a.sum(axis=1, keepdims=True) - a, b.sum(axis=1, keepdims=True) - b
    n = np.maximum(a + b + c + d, 1)
    for_it, against_it = a * d / n, b * c / n
    concordant, discordant = (a + d) / n, (b + c) / n
    r, s = for_it.sum(axis=0), against_it.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (
            (concordant * for_it).sum(axis=0) / r**2
            + (concordant * against_it + discordant * for_it).sum(axis=0) / (r * s)
            + (discordant * against_it).sum(axis=0) / s**2
        ) / 2
        ratio, factor = r / s, np.exp(ndtri((1 + level) / 2) * np.sqrt(variance))
        return ratio, ratio / factor, ratio * factor
