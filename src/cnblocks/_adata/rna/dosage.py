"""Expression split into dosage and the rest, once the cells have their labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._adata.rna.answers import Answers
from cnblocks._adata.rna.reference import Reference
from cnblocks._model.arrays import Array
from cnblocks._model.expression.counts import Counts
from cnblocks._model.expression.differences import GroupSums
from cnblocks._model.expression.effects import Effects, estimate_effects, residual_levels
from cnblocks._model.expression.settings import LEAST_FOLD, RAREST_REFERENCE

if TYPE_CHECKING:
    from cnblocks._model.expression.match import Match


def mean_by_group(of_clones: Array, answers: Answers, reference: Reference) -> Array:
    """The rows (clones, genes) as (groups, genes). An ancestor gets the mean of its clones, by their DNA's shares."""
    means = [np.average(of_clones[marks], axis=0, weights=reference.shares[marks]) for marks in answers.members]
    return np.array(means).round(6)


def gene_effects(
    counts: Counts, match: Match, answers: Answers, reference: Reference, folds: Array
) -> tuple[GroupSums, Effects]:
    """The sums of the groups' counts, and each gene's dosage effect.

    Normal cells are of other cell types, so they are compared only if there is one clone.
    """
    has_cells = np.isin(np.arange(len(answers.groups)), answers.group[counts.cells])
    is_tumour = has_cells & ~(answers.members @ reference.is_normal)
    is_compared = is_tumour if is_tumour.sum() > 1 else has_cells
    sums = GroupSums.of(counts, answers.group, is_compared)
    if not match.shows_clones or not is_compared.any():
        unknown = np.full(folds.shape[1], np.nan)
        return sums, Effects(unknown, unknown, 0.0, unknown, unknown)
    # A group holds some cells of other clones, as its probabilities say.
    compared = np.flatnonzero(is_compared)
    make_up = np.array([answers.probabilities[answers.group == group].mean(axis=0) for group in compared])
    relative = mean_by_group(folds, answers, reference)[compared]
    is_changed = relative.max(axis=0) > LEAST_FOLD * relative.min(axis=0)
    return sums, estimate_effects(sums.of_compared(is_compared), np.log(make_up @ folds), is_changed, match.dosage)


def residual_of(counts: Counts, answers: Answers, factors: Array, rng: np.random.Generator) -> Any:
    """The sparse levels without dosage. `factors` (clones, genes) says how that multiplies the expression."""
    shares = answers.probabilities[counts.cells].mean(axis=0)
    lowest = factors[shares >= min(RAREST_REFERENCE, shares.max())].min(axis=0)
    return residual_levels(counts, answers.probabilities, factors, lowest, rng)
