"""How far each gene follows its copy number, and the counts without that.

A group's mean count is the gene's mean in that sample, times its fold change in copies to the power of its *effect*.
The counts are quasi-Poisson, and the effects of all genes come from one normal distribution, which is estimated too.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.expression.counts import Counts
from cnblocks._model.expression.differences import GroupSums, p_values
from cnblocks._model.expression.shrinkage import Shrunk, shrunk

if TYPE_CHECKING:
    from scipy.sparse import csr_array, csr_matrix

_N_STEPS = 8  # of Newton's method
_WIDEST_EFFECT = 4.0  # keeps the steps finite where a group has no count
_LEAST_INFORMATION = 1e-6  # on an effect. It keeps the steps finite where no sample holds two of the groups.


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


def estimate_effects(sums: GroupSums, log_folds: Array, is_changed: Array, first_guess: float) -> Effects:
    """The effects from groups that all have cells. `log_folds` is (groups, genes).

    `is_changed` marks the genes whose copies differ between the groups.
    """
    dispersion = sums.dispersion
    is_known = is_changed & sums.totals.any(axis=0)
    effect, error = np.full((2, len(is_known)), np.nan)
    mean_effect = first_guess
    if is_known.any():
        known = sums._replace(totals=sums.totals[:, is_known], powers=sums.powers[..., is_known])
        posterior = _shrunk_effects(known, log_folds[:, is_known], dispersion[is_known], first_guess)
        effect[is_known], error[is_known], mean_effect = posterior

    def chi_square(effect: Array | float) -> Array:
        fitted = sums.expected(np.exp(effect * log_folds))
        return ((sums.totals - fitted) ** 2 / np.maximum(fitted, 1e-12)).sum(axis=0) / dispersion

    before, after = chi_square(0), chi_square(_removable(effect, mean_effect))
    by_chance = len(sums.totals) - 1  # a chi-square is about its degrees of freedom
    explained = np.clip((before - after) / np.maximum(before - by_chance, 1), 0, 1) * is_known
    p_value = p_values(sums)
    return Effects(effect, error, mean_effect, p_value, np.where(np.isnan(p_value), np.nan, explained))


def _shrunk_effects(sums: GroupSums, log_folds: Array, dispersion: Array, first_guess: float) -> Shrunk:
    """Each gene's effect by Newton's method, with the prior estimated anew at each step."""
    effect = np.full(len(dispersion), first_guess)
    for _ in range(_N_STEPS):
        folds = np.exp(effect * log_folds)
        expected = sums.expected(folds)
        score = ((sums.totals - expected) * log_folds).sum(axis=0) / dispersion
        # The information is the variance of the log fold among the counts of each sample.
        mean_log_fold = sums.n_cells @ (folds * log_folds) / (sums.n_cells @ folds)
        spread = (expected * log_folds**2).sum(axis=0) - (sums.powers[0] * mean_log_fold**2).sum(axis=0)
        information = np.maximum(spread / dispersion, _LEAST_INFORMATION)
        posterior = shrunk(effect + score / information, information)
        effect = np.clip(posterior.estimate, -_WIDEST_EFFECT, _WIDEST_EFFECT)
    return posterior._replace(estimate=effect)


def residual_levels(
    counts: Counts, probability: Array, factors: Array, lowest: Array, rng: np.random.Generator
) -> csr_matrix:
    """The log-normalised counts once each gene is thinned, in every cell, to its `lowest` factor.

    `factors` (clones, genes) says how dosage multiplies the expression. Unlike a division, thinning also evens out the
    share of zeros, on which rank tests depend. A barcode that is no cell has only zeros.
    """
    from scipy.sparse import csr_matrix  # scanpy's functions take SciPy's matrices more widely than its arrays

    # Only the entries that are filled take memory, so room is made for all.
    levels, genes = np.empty(counts.matrix.nnz, dtype=np.float32), np.empty_like(counts.matrix.indices)
    n_entries, n_filled = np.zeros(len(counts.depth), dtype=np.intp), 0
    for rows, batch in counts.batches():
        own_factors = probability[rows].astype(np.float32) @ factors.astype(np.float32)
        part = _thinned_levels(batch, own_factors, lowest.astype(np.float32), rng)
        entries = slice(n_filled, n_filled + part.nnz)
        levels[entries], genes[entries] = part.data, part.indices
        n_entries[rows], n_filled = np.diff(part.indptr), entries.stop
    offsets = np.concatenate([[0], np.cumsum(n_entries)]).astype(counts.matrix.indptr.dtype)
    return csr_matrix((levels[:n_filled], genes[:n_filled], offsets), counts.matrix.shape)


def _thinned_levels(counts: Counts, own_factors: Array, lowest: Array, rng: np.random.Generator) -> csr_array:
    """The levels of some cells, once each count is thinned from its own factor (cells, genes) to the `lowest`."""
    cell, gene = counts.of_entries(np.arange(len(own_factors))), counts.matrix.indices
    own_factor = own_factors[cell, gene]
    kept_factor = np.minimum(lowest[gene], own_factor)

    count = counts.matrix.data.astype(np.float32)
    thinned = np.flatnonzero(kept_factor < own_factor)
    count[thinned] = rng.binomial(count[thinned].astype(np.int64), kept_factor[thinned] / own_factor[thinned])
    depth = counts.of_entries(counts.depth.astype(np.float32))
    levels = counts.with_values(np.log1p(count / kept_factor / depth)).copy()
    levels.eliminate_zeros()
    return levels
