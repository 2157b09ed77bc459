"""The mean expression of groups of cells, and a test of whether they differ that also holds for rare genes.

If the groups are alike, a group's total is that of cells drawn at random from their samples. A rare gene's total is
far from normal, as a few cells carry it. So an excess is judged as a Poisson count of such cells, whose size follows
from the gene's fourth moment. A deficit has a lighter tail than the normal one, by which it is judged.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.expression.counts import Counts
from cnblocks._model.runs.counts import one_hot

_TINY = 1e-12  # keeps a gene without counts from dividing by zero


class GroupSums(NamedTuple):
    """Sums of normalised counts. The groups are compared within each sample, since that has its own baseline."""

    totals: Annotated[Floats, "groups genes"]
    n_cells: Annotated[Integers, "samples groups"]
    # The sum over a group's cells of what one molecule adds to a normalised count. Shallow cells are noisier.
    coarseness: Annotated[Floats, "samples groups"]
    powers: Annotated[Floats, "4 samples genes"]  # the sums of the first four powers, over the compared groups' cells

    @classmethod
    def of(cls, counts: Counts, group: Array, is_compared: Array) -> GroupSums:
        """The sums of the cells with each code in `group`. The code -1 leaves a cell out."""
        n_groups, n_samples, n_genes = len(is_compared), counts.sample.max() + 1, counts.matrix.shape[1]
        totals, powers = np.zeros((n_groups, n_genes)), np.zeros((4, n_samples, n_genes))
        n_cells, coarseness = np.zeros((2, n_samples, n_groups))
        for rows, batch in counts.batches():
            in_group, in_sample = one_hot(group[rows], n_groups), one_hot(batch.sample, n_samples)
            n_cells += in_sample.T @ in_group
            coarseness += (in_sample.T * batch.amplification / batch.depth) @ in_group
            values = batch.matrix.data / batch.of_entries(batch.depth)
            totals += in_group.T @ batch.with_values(values)
            compared_in_sample, power = in_sample.T * (in_group @ is_compared), values.copy()
            for sums in powers:
                sums += compared_in_sample @ batch.with_values(power)
                power *= values
        return cls(totals, n_cells.astype(np.int64), coarseness, powers)

    @property
    def sizes(self) -> Array:
        """The number of cells in each group."""
        return self.n_cells.sum(axis=0)

    @property
    def means(self) -> Array:
        """The mean (groups, genes), which is NaN for a group without cells."""
        return self.totals / np.where(self.sizes > 0, self.sizes, np.nan)[:, None]

    def of_compared(self, is_compared: Array) -> GroupSums:
        """The sums of only the compared groups, and of the samples that have them."""
        has_cells = self.n_cells @ is_compared > 0
        part = np.ix_(has_cells, is_compared)
        return GroupSums(self.totals[is_compared], self.n_cells[part], self.coarseness[part], self.powers[:, has_cells])

    def expected(self, folds: Array) -> Array:
        """The totals (groups, genes) if in each sample the groups' expression were in the ratios of `folds`."""
        return folds * (self.n_cells.T @ (self.powers[0] / (self.n_cells @ folds)))

    @property
    def excess(self) -> Array:
        """The totals less those that are expected of groups that are alike."""
        return self.totals - self.expected(np.ones_like(self.totals))

    @property
    def central_moments(self) -> tuple[Array, Array]:
        """The second and the fourth moment about the mean, each as (samples, genes)."""
        mean, second, third, fourth = self.powers / self.n_cells.sum(axis=1)[:, None]
        variance = np.maximum(second - mean**2, 0)
        return variance, np.maximum(fourth - 4 * third * mean + 6 * second * mean**2 - 3 * mean**4, variance**2)

    @property
    def dispersion(self) -> Array:
        """Each gene's variance within the groups and samples over its mean, and at least 1."""
        n_samples, n_groups = self.n_cells.shape
        within_samples = self.n_cells.sum(axis=1) @ self.central_moments[0]
        between_groups = (self.excess**2 / self.sizes[:, None]).sum(axis=0)
        variance = (within_samples - between_groups) / max(self.sizes.sum() - n_groups - n_samples + 1, 1)
        mean = self.totals.sum(axis=0) / self.sizes.sum()
        return np.maximum(variance / np.maximum(mean, _TINY), 1)


def p_values(sums: GroupSums) -> Array:
    """For each gene, the probability of so large a difference between groups that are alike. NaN without a count."""
    from scipy.special import chdtrc

    n_groups = len(sums.totals)
    if n_groups < 2:
        return np.full(sums.totals.shape[1], np.nan)
    second, fourth = sums.central_moments
    # A group of shallow cells varies more than cells drawn at random, at most in proportion to its coarseness.
    usual_coarseness = sums.coarseness.sum(axis=1, keepdims=True) / sums.n_cells.sum(axis=1, keepdims=True)
    effective_cells = np.maximum(sums.n_cells, sums.coarseness / usual_coarseness)
    variance = np.maximum(effective_cells.T @ second, _TINY)

    jump = np.sqrt(np.maximum(effective_cells.T @ fourth, _TINY) / variance)
    n_expected, n_more = variance / jump**2, np.maximum(sums.excess, 0) / jump
    of_excess = 2 * ((n_expected + n_more) * np.log1p(n_more / n_expected) - n_more)
    of_deficit = np.minimum(sums.excess, 0) ** 2 / variance
    statistic = np.maximum((of_excess + of_deficit).sum(axis=0), 0)
    return np.where(sums.totals.any(axis=0), chdtrc(n_groups - 1, statistic), np.nan)
