"""The mixture of subclones: placing cells in it, and estimating it from placed cells."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.cells import Track
from cnblocks._model.clones.noise import Noise, Scores, learn, scaled, score
from cnblocks._model.runs.encoding import GAP

SCALES = np.array([1, 0.5, 0.75, 1.5, 2, 3])
# A cell at another ploidy differs nearly everywhere, so one that is closer to a clone is tried at no other scale.
_LEAST_MISMATCH_IF_RESCALED = 0.2
_MOST_MISMATCH_IF_NORMAL, _BREAKPOINTS_IF_NORMAL = 0.1, 4  # for X, Y and an artefact
# A departure is counted at each of its ends and by its length, so the plain posterior is too sure.
_TEMPERATURE = 2.25
_PROFILES_AT_ONCE = 100


class Mixture(NamedTuple):
    profiles: Annotated[Integers, "tracks subclones positions"]
    sizes: Annotated[Floats, "subclones"]
    scale_share: Annotated[Floats, "scales"]
    noise: Sequence[Noise]

    def take(self, subclones: Array) -> Mixture:
        return self._replace(profiles=self.profiles[:, subclones], sizes=self.sizes[subclones])


class Placement(NamedTuple):
    probability: Annotated[Floats, "cells subclones"]
    label: Annotated[Integers, "cells"]
    scale: Annotated[Integers, "cells"]  # place in SCALES
    mismatch: Annotated[Floats, "tracks cells"]
    n_errors: Annotated[Floats, "tracks cells"]


def first_guess(profiles: Array, sizes: Array) -> Mixture:
    noise = [Noise.first_guess(profiles.shape[2])] * len(profiles)
    return Mixture(profiles, sizes, np.where(SCALES == 1, 0.95, 0.01), noise)


def place(
    tracks: Sequence[Track], mixture: Mixture, *, n_rescaled: int | None = None, parent: Array | None = None
) -> Placement:
    """Any track after the first may be left out. Only the first `n_rescaled` subclones are tried at other scales.

    With the `parent` clone of each subclone, a cell goes to the likeliest subclone of its likeliest clone.
    """
    totals, *others = (
        score(track, noise, profiles.astype(np.float32))
        for track, noise, profiles in zip(tracks, mixture.noise, mixture.profiles, strict=False)
    )
    scale = np.zeros(totals.mismatch.shape, dtype=np.int8)
    log_share = np.log(mixture.scale_share)
    is_flat = (mixture.profiles[0] == 2).mean(axis=1) > 1 - _MOST_MISMATCH_IF_NORMAL
    is_flat &= np.count_nonzero(np.diff(mixture.profiles[0]), axis=1) <= _BREAKPOINTS_IF_NORMAL
    # A doubled tumour called at half its ploidy looks nearly normal.
    near = np.where(is_flat & (parent is not None), _MOST_MISMATCH_IF_NORMAL, _LEAST_MISMATCH_IF_RESCALED)
    if len(far := np.flatnonzero((totals.mismatch > near).all(axis=1))):
        trials = _at_other_scales(tracks[0], mixture.noise[0], mixture.profiles[0][:n_rescaled], far)
        for index, trial in enumerate(trials, start=1):
            trial.log_likelihood[:] += log_share[index] - log_share[0]
            better = trial.log_likelihood > totals.log_likelihood[far, :n_rescaled]
            if parent is not None and 2 * SCALES[index] % 1:
                # Two copies would become a half everywhere, which matches any genome with losses.
                better &= ~is_flat[:n_rescaled]
            for whole, part in zip((*totals, scale), (*trial, np.array(index)), strict=True):
                whole[far, :n_rescaled] = np.where(better, part, whole[far, :n_rescaled])
    logits = sum(each.log_likelihood for each in (totals, *others)) + np.log(mixture.sizes)
    if parent is not None:
        # A normal genome has no breakpoints to miss, which would make it the home of every unruly tumour cell.
        is_far = totals.mismatch > _MOST_MISMATCH_IF_NORMAL
        logits[is_far & is_flat & (is_far | ~is_flat).all(axis=1, keepdims=True) & ~is_flat.all()] = -np.inf
    weight = np.exp((logits - logits.max(axis=1, keepdims=True)) / _TEMPERATURE)
    if parent is not None:
        clone = (weight @ (parent[:, None] == np.arange(parent.max() + 1))).argmax(axis=1)
        logits = np.where(parent == clone[:, None], logits, -np.inf)
    own = np.arange(len(logits)), logits.argmax(axis=1)
    return Placement(
        weight / weight.sum(axis=1, keepdims=True),
        own[1],
        scale[own],
        np.array([each.mismatch[own] for each in (totals, *others)]),
        np.array([each.n_errors[own] for each in (totals, *others)]),
    )


def _at_other_scales(track: Track, noise: Noise, profiles: Array, cells: Array) -> Iterator[Scores]:
    """Several scales go into one call, as most of its cost is the same for a few profiles as for many."""
    at_once = max(_PROFILES_AT_ONCE // len(profiles), 1)
    for first in range(1, len(SCALES), at_once):
        multiples = scaled(profiles, SCALES[first : first + at_once, None, None], track.runs.n_states - 1)
        scores = score(track, noise, np.concatenate(multiples), cells)
        yield from map(Scores, *(np.hsplit(each, len(multiples)) for each in scores))


def relearn(tracks: Sequence[Track], mixture: Mixture, placed: Placement, labels: Array) -> Mixture:
    """The noise, from the cells whose label is not -1, and the shares of the scales. The profiles stay."""
    parts = zip(tracks, mixture.noise, mixture.profiles, placed.n_errors, placed.mismatch, strict=False)
    noise = [learn(track, old, profiles.astype(np.float32), labels, *own) for track, old, profiles, *own in parts]
    counts = np.bincount(placed.scale, minlength=len(SCALES)) + 1.0
    return mixture._replace(noise=noise, scale_share=counts / counts.sum())


def profiles_of(tracks: Sequence[Track], labels: Array, n_groups: int) -> Array:
    """Each group's commonest states. Where it has none, the cohort's, or those of the nearest position before."""
    profiles = []
    for track in tracks:
        counts = track.state_counts(labels, n_groups)
        own, cohort = consensus_of(counts), consensus_of(counts.sum(axis=0, keepdims=True))
        known = np.flatnonzero(cohort[0] != GAP)
        nearest = (
            known[np.maximum(np.searchsorted(known, np.arange(own.shape[1]), "right") - 1, 0)]
            if len(known)
            else slice(None)
        )
        profiles.append(
            np.repeat(np.maximum(np.where(own == GAP, cohort, own)[:, nearest], 0), track.runs.width, axis=1)
        )
    return np.array(profiles)


def consensus_of(counts: Array) -> Array:
    """The commonest state in `counts` (groups, states, columns), or GAP where nothing is observed."""
    best, most = np.full(counts[:, 0].shape, GAP, dtype=np.int16), np.zeros_like(counts[:, 0])
    for state in range(counts.shape[1]):
        np.copyto(best, state, where=counts[:, state] > most)
        most = np.maximum(most, counts[:, state])
    return best
