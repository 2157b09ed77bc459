"""How far each gene follows its copy number, and the counts without that.

A group's mean count is the gene's own mean times its fold change in copies to the power of the gene's *effect*. The
counts are quasi-Poisson, and the effects of all genes come from one normal distribution that is estimated with them.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.expression.levels import Counts, batches_of
from cnblocks._model.expression.shrinkage import Shrunk, shrunk
from cnblocks._model.runs.counts import one_hot

_N_STEPS = 8  # of Newton's method
_WIDEST_EFFECT = 4.0  # keeps the steps finite where a group has no count


class GroupMeans(NamedTuple):
    """The normalised counts of groups of cells."""

    mean: Annotated[Floats, "groups genes"]  # NaN for a group without cells
    squares: Annotated[Floats, "groups genes"]  # the sum of the squared deviations from that mean
    n_cells: Annotated[Integers, "groups"]

    @classmethod
    def of(cls, counts: Counts, group: Array, n_groups: int) -> GroupMeans:
        """The means of the cells with each code in `group`. The code -1 leaves a cell out."""
        sums, squares = np.zeros((2, n_groups, counts.matrix.shape[1]))
        is_member = one_hot(group, n_groups)
        for rows in batches_of(counts.matrix.shape):
            batch = counts.take_cells(rows)
            values = batch.matrix.data / batch.depth_of_entries().astype(np.float64)
            sums += (batch.with_values(values).T @ is_member[rows]).T
            squares += (batch.with_values(values**2).T @ is_member[rows]).T
        n_cells = np.bincount(group[group >= 0], minlength=n_groups)
        mean = sums / np.where(n_cells > 0, n_cells, np.nan)[:, None]
        return cls(mean, np.maximum(squares - sums * mean, 0), n_cells)

    def take(self, groups: Array) -> GroupMeans:
        return GroupMeans._make(field[groups] for field in self)


class Effects(NamedTuple):
    effect: Annotated[Floats, "genes"]  # NaN where the groups have the same copies, or the gene has no count
    error: Annotated[Floats, "genes"]
    mean_effect: float
    p_value: Annotated[Floats, "genes"]  # that the groups express the gene alike
    explained: Annotated[Floats, "genes"]  # the share of their difference that dosage explains

    @property
    def removable(self) -> Array:
        return _removable(self.effect, self.mean_effect)


def _removable(effect: Array, mean_effect: float) -> Array:
    """The effect that is taken out of each gene. Dosage explains no less than nothing, and at most proportion."""
    return np.clip(np.where(np.isnan(effect), mean_effect, effect), 0, 1)


def estimate_effects(means: GroupMeans, log_folds: Array, is_changed: Array, first_guess: float) -> Effects:
    """The effects from groups that all have cells. `log_folds` is (groups, genes).

    `is_changed` marks the genes whose copies differ between the groups.
    """
    from scipy.special import chdtrc

    totals = means.mean * means.n_cells[:, None]
    overall = totals.sum(axis=0) / means.n_cells.sum()
    variance = means.squares.sum(axis=0) / max(means.n_cells.sum() - len(totals), 1)
    dispersion = np.maximum(variance / np.maximum(overall, 1e-12), 1)

    def expected(effect: Array | float) -> Array:
        exposure = means.n_cells[:, None] * np.exp(effect * log_folds)
        return exposure * totals.sum(axis=0) / exposure.sum(axis=0)

    is_known = is_changed & (overall > 0)
    effect, error = np.full((2, len(overall)), np.nan)
    mean_effect = first_guess
    if is_known.any():
        known = totals[:, is_known], means.n_cells, log_folds[:, is_known], dispersion[is_known]
        effect[is_known], error[is_known], mean_effect = _shrunk_effects(*known, first_guess)

    def chi_square(effect: Array | float) -> Array:
        fitted = expected(effect)
        return ((totals - fitted) ** 2 / np.maximum(fitted, 1e-12)).sum(axis=0) / dispersion

    n_free = len(totals) - 1
    before, after = chi_square(0), chi_square(_removable(effect, mean_effect))
    # Chance alone leaves a chi-square of about its degrees of freedom.
    explained = np.clip((before - after) / np.maximum(before - n_free, 1), 0, 1) * is_known
    is_tested = (overall > 0) & (n_free > 0)
    p_value = np.where(is_tested, chdtrc(max(n_free, 1), before), np.nan)
    return Effects(effect, error, mean_effect, p_value, np.where(is_tested, explained, np.nan))


def _shrunk_effects(totals: Array, n_cells: Array, log_folds: Array, dispersion: Array, first_guess: float) -> Shrunk:
    """Each gene's effect by Newton's method, with the prior estimated anew at each step."""
    effect = np.full(totals.shape[1], first_guess)
    for _ in range(_N_STEPS):
        share = n_cells[:, None] * np.exp(effect * log_folds)
        share /= share.sum(axis=0)
        centred = log_folds - (share * log_folds).sum(axis=0)
        information = totals.sum(axis=0) * (share * centred**2).sum(axis=0) / dispersion + 1e-12
        own_estimate = effect + (totals * centred).sum(axis=0) / dispersion / information
        posterior = shrunk(own_estimate, information)
        effect = np.clip(posterior.estimate, -_WIDEST_EFFECT, _WIDEST_EFFECT)
    return posterior._replace(estimate=effect)


def residual_levels(
    counts: Counts, probability: Array, factors: Array, lowest: Array, rng: np.random.Generator
) -> Array:
    """The levels of the stored counts once each gene is thinned, in every cell, to its `lowest` factor.

    `factors` (clones, genes) says how dosage multiplies the expression. Unlike a division, thinning also evens out the
    share of zeros, on which rank tests depend.
    """
    levels = np.empty(counts.matrix.nnz, dtype=np.float32)
    offsets, factors = counts.matrix.indptr, factors.astype(np.float32)
    for rows in batches_of(counts.matrix.shape):
        batch = counts.take_cells(rows)
        gene = batch.matrix.indices
        cell = np.repeat(np.arange(len(batch.depth)), np.diff(batch.matrix.indptr))
        own_factor = (probability[rows].astype(np.float32) @ factors)[cell, gene]
        share_kept = lowest[gene] / own_factor

        count = batch.matrix.data.astype(np.int64)
        is_thinned = share_kept < 1
        count[is_thinned] = rng.binomial(count[is_thinned], share_kept[is_thinned])
        scale = batch.depth_of_entries() * np.minimum(lowest[gene], own_factor)
        levels[offsets[rows.start] : offsets[rows.stop]] = np.log1p(count / scale)
    return levels
