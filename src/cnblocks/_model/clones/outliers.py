"""Cells that fit no profile."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import CONVENTIONS


def medians(values: Array, labels: Array, n_groups: int) -> Array:
    """The lower median of each group's values, or 0 if it has none."""
    sizes = np.bincount(labels, minlength=n_groups)
    ordered = np.append(values[np.lexsort((values, labels))], 0)
    middle = np.cumsum(sizes) - sizes // 2 - 1
    return ordered[np.where(sizes > 0, middle, -1)]


def highest_mismatch(usual_in_cohort: float) -> float:
    """The mismatch beyond which a cell resembles no profile. In a very noisy cohort most cells stay below it."""
    return max(CONVENTIONS.most_mismatch, usual_in_cohort + CONVENTIONS.outlier_margin)


def outlier_limit(usual: Array | float, usual_in_cohort: float) -> Array:
    """The mismatch above which a cell is an outlier among cells whose mismatch is `usual`."""
    limit = CONVENTIONS.outlier_factor * usual + CONVENTIONS.outlier_margin
    return np.minimum(limit, highest_mismatch(usual_in_cohort))


def outlier_limits(mismatch: Array, labels: Array, n_groups: int) -> Array:
    """The mismatch above which a cell of each group is an outlier."""
    usual_in_cohort = float(np.median(mismatch))
    is_near = mismatch <= highest_mismatch(usual_in_cohort)
    return outlier_limit(medians(mismatch[is_near], labels[is_near], n_groups), usual_in_cohort)
