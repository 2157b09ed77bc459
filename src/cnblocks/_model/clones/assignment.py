"""The E step: each cell's subclone and scale, given the mixture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from scipy.special import softmax

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.likelihood import Scores, level_score, score
from cnblocks._model.clones.mixture import Mixture
from cnblocks._model.clones.outliers import outlier_limit, outlier_limits, usual_of
from cnblocks._model.clones.scales import SCALES, can_be_called, scaled, share_of_halves
from cnblocks._model.clones.settings import CONVENTIONS, STATUS
from cnblocks._model.clones.status.replicating import score_replicating
from cnblocks._model.clones.status.stripes import replication_score
from cnblocks._model.clones.tracks import Track
from cnblocks._model.runs.counts import one_hot


class Placement(NamedTuple):
    """Each cell's subclone, and how well the cell fits it."""

    probability: Annotated[Floats, "cells subclones"]
    label: Annotated[Integers, "cells"]
    scale: Annotated[Floats, "cells"]
    mismatch: Annotated[Floats, "tracks cells"]
    n_errors: Annotated[Floats, "tracks cells"]
    replication_score: Annotated[Floats, "cells"]
    is_set_aside: Array  # whether the cell is known to say nothing of its subclone's profile or noise

    def is_inlier(self) -> Array:
        """Whether each cell is neither set aside nor an outlier."""
        return inliers(self.mismatch[0], self.label, self.probability.shape[1], ~self.is_set_aside)

    def typical_labels(self) -> Array:
        """The labels, with -1 for cells that are no inliers or are rescaled. Only the others shape a profile."""
        return np.where(self.is_inlier() & (self.scale == 1), self.label, -1)


def inliers(mismatch: Array, label: Array, n_subclones: int, is_counted: Array) -> Array:
    """Mark the counted cells that are no outliers among those of their subclone."""
    usual = usual_of(mismatch, is_counted)
    of_subclone = outlier_limits(mismatch, label, n_subclones, is_counted)[label]
    # A small subclone tells little of its noise, so the cohort's counts too.
    return is_counted & (mismatch <= np.maximum(of_subclone, outlier_limit(usual, usual)))


def place(
    tracks: Sequence[Track], mixture: Mixture, *, n_rescaled: int | None = None, parent: Array | None = None
) -> Placement:
    """The cells in the mixture. Any track after the first may be left out.

    Only the first `n_rescaled` subclones are tried at other scales. With the `parent` clone of each subclone,
    a cell goes to the likeliest subclone of its likeliest clone.
    """
    scores = [score(*each) for each in zip(tracks, mixture.noise, mixture.profiles, strict=False)]
    pattern = mixture.replication
    if pattern is None:
        replication = np.zeros(tracks[0].n_cells)
    else:
        replication = replication_score(tracks[0].stripes, pattern.direction)
    is_replicating = replication >= STATUS.least_replication_score
    totals, scale, fits_any = _at_best_scale(tracks[0], mixture, scores[0], n_rescaled, ~is_replicating)
    scores[0] = totals

    logits = totals.log_likelihood.astype(np.float64)
    if pattern is not None and is_replicating.any():
        cells = np.flatnonzero(is_replicating)
        logits[cells], scale[cells] = score_replicating(tracks[0], mixture, pattern.timing, cells)
        fits_any[cells] = True
    logits[fits_any] += np.log(mixture.sizes)
    for of_alleles in scores[1:]:
        logits[fits_any] += of_alleles.log_likelihood[fits_any]
    probability = softmax(logits / CONVENTIONS.temperature, axis=1)
    if parent is not None:
        clone = (probability @ one_hot(parent, parent.max() + 1)).argmax(axis=1)
        logits[(parent != clone[:, None]) & fits_any[:, None]] = -np.inf

    label = logits.argmax(axis=1)
    own = np.arange(len(label)), label
    mismatch = np.array([each.mismatch[own] for each in scores])
    n_errors = np.array([each.n_errors[own] for each in scores])
    return Placement(probability, label, scale[own], mismatch, n_errors, replication, is_replicating)


def _at_best_scale(
    track: Track, mixture: Mixture, unscaled: Scores, n_rescaled: int | None, may_be_rescaled: Array
) -> tuple[Scores, Array, Array]:
    """The scores of the totals at each subclone's best scale, that scale, and whether a cell fits any subclone.

    A cell can be only of a subclone that it fits. If there is none, its breakpoints are noise, and its levels decide.
    """
    noise = mixture.noise[0]
    limit = outlier_limit(noise.usual_mismatch, noise.usual_mismatch)
    least_mismatch = unscaled.mismatch.min(axis=1)
    fits_any: Array = least_mismatch <= limit
    # A cell at a wrong ploidy differs in much of the genome, so one that is near a subclone needs no other scale.
    is_near = fits_any & (least_mismatch <= noise.usual_mismatch + CONVENTIONS.outlier_margin)
    if n_rescaled is None:
        # Unless that subclone has doubled, and so resembles a miscall of another. The search spares itself this.
        is_near &= ~_look_doubled(track, mixture, limit)[unscaled.mismatch.argmin(axis=1)]
    far = np.flatnonzero(~is_near & may_be_rescaled)
    best = unscaled._replace(log_likelihood=np.where(unscaled.mismatch <= limit, unscaled.log_likelihood, -np.inf))
    scale = np.ones(best.mismatch.shape)
    if len(far) == 0:
        return best, scale, fits_any

    trials, halves = _at_every_scale(track, mixture, unscaled, far, n_rescaled)
    is_within_limit = trials.mismatch <= limit
    fits_any[far] = is_within_limit.any(axis=(1, 2))
    if_it_fits = np.where(is_within_limit, trials.log_likelihood, -np.inf)
    # A half agrees with two calls, so it earns only half of an agreement.
    by_levels = level_score(trials.mismatch + halves / 2, noise)
    log_likelihood = np.where(fits_any[far, None, None], if_it_fits, by_levels)
    log_likelihood += np.log(mixture.scale_share / mixture.scale_share[0])[:, None]

    chosen = log_likelihood.argmax(axis=1)
    for whole, by_scale in zip(best, trials._replace(log_likelihood=log_likelihood), strict=True):
        whole[far] = np.take_along_axis(by_scale, chosen[:, None], axis=1)[:, 0]
    scale[far] = SCALES[chosen]
    return best, scale, fits_any


def _look_doubled(track: Track, mixture: Mixture, limit: Array) -> Array:
    """Whether each subclone's mismatch with twice some subclone is within the `limit`."""
    profiles = mixture.profiles[0][:, track.level_positions]
    doubled = np.minimum(2 * profiles, track.top)
    return np.array([(doubled != profile).mean(axis=1).min() for profile in profiles]) <= limit


def _at_every_scale(
    track: Track, mixture: Mixture, unscaled: Scores, cells: Array, n_rescaled: int | None
) -> tuple[Scores, Array]:
    """The scores as (cells, scales, subclones), and the share of halves in each multiple (scales, subclones).

    A multiple that is not tried has an infinite mismatch.
    """
    multiples = scaled(mixture.profiles[0], SCALES[:, None, None], track.top)
    is_tried = can_be_called(multiples)
    is_tried[0] = False
    is_tried[:, n_rescaled or mixture.n_subclones :] = False

    shape = (len(cells), *is_tried.shape)
    trials = Scores(*(np.full(shape, np.inf, dtype=np.float32) for _ in Scores._fields))
    rescaled = score(track, mixture.noise[0], multiples[is_tried], cells)
    for whole, at_one, at_others in zip(trials, unscaled, rescaled, strict=True):
        whole[:, 0] = at_one[cells]
        whole[:, is_tried] = at_others
    return trials, share_of_halves(multiples)
