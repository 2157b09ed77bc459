"""Rates of events per cell, and their ratios. A cell's events come in bursts, so its count varies more than Poisson's.

A sum of counts gets a gamma distribution with its mean and variance, as in Fay and Feuer 1997, and a ratio of two sums
the F distribution, as in Fay 1999. For counts of 0 and 1 these are Garwood's and Clopper and Pearson's exact intervals.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, gammaincinv

from cnblocks._model.arrays import Array


class Total(NamedTuple):
    """Sums of counts. All fields have one shape."""

    value: Array
    variance: Array
    burst: Array  # what one more cell with events might add

    @classmethod
    def of_cells(cls, counts: Array, group: Array, n_cells: Array) -> Total:
        """The sums over groups of so many cells. `counts` and `group` may leave out the cells without an event."""
        value, squares = (np.bincount(group, counts**power, len(n_cells)) for power in (1, 2))
        mean = value / np.maximum(n_cells, 1)
        spread = np.where(n_cells > 1, (squares - mean * value) * n_cells / np.maximum(n_cells - 1, 1), squares)
        variance = np.maximum(spread, value)
        most = np.zeros(len(n_cells))
        np.maximum.at(most, group, counts)
        # A small group may not yet have shown a burst that the others have.
        dispersion_of_all = variance.sum() / max(value.sum(), 1)
        return cls(value, variance, np.maximum(most - mean, max(dispersion_of_all, 1)))

    def pooled(self, members: Array) -> Total:
        """Other sums (pools, strata), each of the groups on the first axis that a row of `members` marks."""
        burst = (members[:, :, None] * self.burst).max(axis=1)
        return Total(members @ self.value, members @ self.variance, burst)

    def weighted_sum(self, weights: Array) -> Total:
        """The sum along the last axis, with these weights."""
        return Total(
            (weights * self.value).sum(axis=-1),
            (weights**2 * self.variance).sum(axis=-1),
            (weights * self.burst).max(axis=-1, initial=0),
        )

    def with_one_more(self) -> Total:
        """The sum with one more burst, on which an upper limit rests."""
        return Total(self.value + self.burst, self.variance + self.burst**2, self.burst)

    @property
    def shape(self) -> Array:
        """The shape of the gamma distribution. It is the number of Poisson events that would be as precise."""
        return self.value**2 / np.where(self.variance > 0, self.variance, np.nan)

    def limits(self, level: float) -> tuple[Array, Array]:
        """The lower and the upper confidence limit."""
        tail, higher = (1 - level) / 2, self.with_one_more()
        lower = self.value * gammaincinv(self.shape, tail) / self.shape
        return np.nan_to_num(lower), higher.value * gammaincinv(higher.shape, 1 - tail) / higher.shape


def rate_ratio(own: Total, exposure: Array, other: Total, other_exposure: Array, level: float) -> Array:
    """Mantel and Haenszel's ratio of two rates over the strata on the last axis, and both its limits, as (3, ...).

    All are NaN where no stratum has both sides, or neither side has an event there.
    """
    has_both = (exposure > 0) & (other_exposure > 0)
    whole = np.where(has_both, exposure + other_exposure, np.inf)
    above, below = own.weighted_sum(other_exposure / whole), other.weighted_sum(exposure / whole)
    tail = (1 - level) / 2

    def quantile(above: Total, below: Total, probability: float) -> Array:
        return above.value / below.value * fdtri(2 * above.shape, 2 * below.shape, probability)

    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = above.value / below.value
        lower = np.where(above.value > 0, quantile(above, below.with_one_more(), tail), 0)
        upper = np.where(below.value > 0, quantile(above.with_one_more(), below, 1 - tail), np.inf)
    return np.where(np.isnan(ratio), np.nan, [ratio, lower, upper])
