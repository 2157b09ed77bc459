"""Expression split into dosage and the rest, once the cells have their labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._adata.rna.answers import Answers
from cnblocks._adata.rna.reference import Reference
from cnblocks._model.arrays import Array
from cnblocks._model.expression.effects import Effects, GroupMeans, estimate_effects, residual_levels
from cnblocks._model.expression.levels import Counts
from cnblocks._model.expression.settings import LEAST_FOLD, RAREST_REFERENCE

if TYPE_CHECKING:
    from cnblocks._model.expression.match import Match


def mean_by_group(of_clones: Array, answers: Answers, reference: Reference) -> Array:
    """The rows (clones, genes) as (groups, genes). An ancestor gets the mean of its clones, by their DNA's shares."""
    means = [np.average(of_clones[marks], axis=0, weights=reference.shares[marks]) for marks in answers.members]
    return np.array(means).round(6)


def gene_effects(match: Match, answers: Answers, means: GroupMeans, reference: Reference, folds: Array) -> Effects:
    """Each gene's dosage effect. Normal cells are of other cell types, so they count only if there is one clone."""
    has_cells = means.n_cells > 0
    is_tumour = has_cells & ~(answers.members @ reference.is_normal)
    compared = np.flatnonzero(is_tumour if is_tumour.sum() > 1 else has_cells)
    if not match.shows_clones or len(compared) == 0:
        unknown = np.full(folds.shape[1], np.nan)
        return Effects(unknown, unknown, 0.0, unknown, unknown)
    # A group holds some cells of other clones, as its probabilities say.
    make_up = np.array([answers.probabilities[answers.group == group].mean(axis=0) for group in compared])
    relative = mean_by_group(folds, answers, reference)[compared]
    is_changed = relative.max(axis=0) > LEAST_FOLD * relative.min(axis=0)
    return estimate_effects(means.take(compared), np.log(make_up @ folds), is_changed, match.dosage)


def residual_of(counts: Counts, answers: Answers, factors: Array, rng: np.random.Generator) -> Any:
    """The sparse levels without dosage. `factors` (clones, genes) says how that multiplies the expression."""
    from scipy.sparse import csr_matrix

    shares = answers.probabilities.mean(axis=0)
    lowest = factors[shares >= min(RAREST_REFERENCE, shares.max())].min(axis=0)
    levels = residual_levels(counts, answers.probabilities, factors, lowest, rng)
    # scanpy's functions take SciPy's matrices more widely than its arrays.
    residual = csr_matrix((levels, counts.matrix.indices.copy(), counts.matrix.indptr.copy()), counts.matrix.shape)
    residual.eliminate_zeros()
    return residual
