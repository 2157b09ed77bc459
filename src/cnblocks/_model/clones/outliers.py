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


def usual_of(mismatch: Array, is_counted: Array) -> float:
    """The median mismatch of the counted cells, or of all if none is counted."""
    return float(np.median(mismatch[is_counted] if is_counted.any() else mismatch))


def highest_mismatch(usual_in_cohort: float) -> float:
    """The mismatch beyond which a cell resembles no profile. In a very noisy cohort most cells stay below it."""
    return max(CONVENTIONS.most_mismatch, usual_in_cohort + CONVENTIONS.outlier_margin)


def outlier_limit(usual: Array | float, usual_in_cohort: float) -> Array:
    """The mismatch above which a cell is an outlier among cells whose mismatch is `usual`."""
    limit = CONVENTIONS.outlier_factor * usual + CONVENTIONS.outlier_margin
    return np.minimum(limit, highest_mismatch(usual_in_cohort))


def outlier_limits(mismatch: Array, labels: Array, n_groups: int, is_counted: Array) -> Array:
    """The mismatch above which a cell of each group is an outlier, judged by the counted cells."""
    usual_in_cohort = usual_of(mismatch, is_counted)
    is_near = is_counted & (mismatch <= highest_mismatch(usual_in_cohort))
    return outlier_limit(medians(mismatch[is_near], labels[is_near], n_groups), usual_in_cohort)
