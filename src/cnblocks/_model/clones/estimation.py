"""The M step: the profiles and the noise, given the cells' labels. A label of -1 leaves a cell out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.assignment import Placement
from cnblocks._model.clones.likelihood import Breakpoints, Matches, breakpoints_of, matches_of
from cnblocks._model.clones.mixture import OFFSETS, Mixture, Noise
from cnblocks._model.clones.scales import SCALES
from cnblocks._model.clones.tracks import BALANCED, REACH, STEPS, Track
from cnblocks._model.runs.encoding import GAP

_SMOOTHING = 5  # positions over which rates are pooled, and cells' worth of weight that the cohort's mean has
_CELLS_FOR_FLIPS = 1000  # enough to estimate one rate


def profiles_of(tracks: Sequence[Track], labels: Array, n_groups: int, fallback: Array) -> Array:
    """Each group's commonest states (tracks, groups, positions), or where it has no call those of `fallback`."""
    profiles = []
    for track in tracks:
        consensus = consensus_of(state_counts(track, labels, n_groups))
        profiles.append(np.repeat(consensus, track.runs.width, axis=1))
    return np.where(np.array(profiles) == GAP, fallback, profiles)


def cohort_profile(tracks: Sequence[Track]) -> Array:
    """The commonest states of all cells (tracks, 1, positions). Where none has a call, the last one before stands."""
    profile = profiles_of(tracks, np.zeros(tracks[0].n_cells, dtype=np.intp), 1, np.array(GAP, dtype=np.int16))
    for row in profile[:, 0]:
        known = np.flatnonzero(row != GAP)
        if len(known):
            last_known = np.searchsorted(known, np.arange(len(row)), side="right") - 1
            row[:] = row[known[np.maximum(last_known, 0)]]
    return np.maximum(profile, 0)


def consensus_of(counts: Array) -> Array:
    """The commonest state in `counts` (groups, states, columns), the lowest on a tie, or GAP where there is none."""
    best = np.full(counts[:, 0].shape, GAP, dtype=np.int16)
    most = np.zeros_like(counts[:, 0])
    for state in range(counts.shape[1]):
        np.copyto(best, state, where=counts[:, state] > most)
        most = np.maximum(most, counts[:, state])
    return best


def state_counts(track: Track, labels: Array, n_groups: int) -> Array:
    """The number of cells in each state (groups, states, columns). It is faster than the weighted `column_counts`."""
    cells = np.flatnonzero(labels >= 0)
    runs = track.runs.take_cells(cells)
    cell, start, stop, state, _ = runs.observed()
    shape = (n_groups, runs.n_states, runs.n_columns + 1)
    row = (labels[cells][cell] * shape[1] + state) * shape[2]
    steps = np.zeros(np.prod(shape), dtype=np.int32)
    np.add.at(steps, row + start, np.int32(1))
    np.add.at(steps, row + stop, np.int32(-1))
    return np.cumsum(steps.reshape(shape)[:, :, :-1], axis=2, dtype=np.int32)


def with_noise_estimated(tracks: Sequence[Track], mixture: Mixture, placed: Placement, labels: Array) -> Mixture:
    """The mixture with the noise of the labelled cells, and the shares of the scales among those not set aside."""
    noise = list(mixture.noise)
    if (labels >= 0).any():
        for i, track in enumerate(tracks):
            noise[i] = estimate_noise(
                track, noise[i], mixture.profiles[i], labels, placed.n_errors[i], placed.mismatch[i]
            )
    n_at_scale = (placed.scale[~placed.is_set_aside, None] == SCALES).sum(axis=0) + 1
    return mixture._replace(noise=noise, scale_share=n_at_scale / n_at_scale.sum())


def estimate_noise(
    track: Track, noise: Noise, profiles: Array, labels: Array, n_errors: Array, mismatch: Array
) -> Noise:
    """The noise of the labelled cells. Their errors and mismatch, and which breakpoints match, are as under `noise`."""
    cells = np.flatnonzero(labels >= 0)
    expected = breakpoints_of(profiles.astype(np.float32), noise)
    matches = matches_of(expected, noise)

    # Count the cells that make use of each match, and the breakpoints that are left over.
    n_slots = len(noise.extra)
    shown = track.breakpoints[cells]
    label_of_shown = np.repeat(labels[cells], np.diff(shown.indptr))
    match_of = np.full((len(profiles), n_slots), -1, dtype=np.int32)
    match_of[matches.profile, matches.slot] = np.arange(len(matches.slot))
    match = match_of.ravel()[label_of_shown * n_slots + shown.indices]
    n_matched = np.bincount(match[match >= 0], minlength=len(matches.slot))
    n_private = np.bincount(shown.indices[match < 0], minlength=n_slots)

    sizes = np.bincount(labels[cells], minlength=len(profiles))
    return Noise(
        extra=_rate_of_extra(n_private, len(cells)),
        missed=_rate_of_missed(expected, sizes, matches, n_matched, track.n_positions),
        shift=_displacements(matches, n_matched),
        error_shape=_gamma_shape(n_errors[cells]),
        usual_mismatch=max(float(mismatch[cells].mean()), 1 / len(track.level_positions)),
    )


def _rate_of_extra(n_private: Array, n_cells: int) -> Array:
    """The rate of private breakpoints in each slot: the mean of its own, its neighbourhood's and the genome's."""
    own = n_private.reshape(-1, len(STEPS)).astype(np.float64)
    nearby = _sum_nearby(own) / _SMOOTHING
    overall = (own.sum(axis=0) + 1) / len(own)
    return (own + nearby + overall).ravel() / (3 * n_cells)


def _rate_of_missed(expected: Breakpoints, sizes: Array, matches: Matches, n_matched: Array, n_positions: int) -> Array:
    """The rate at which cells lack their subclone's breakpoint at each position, shrunk to the genome's rate."""
    n_expected = _sum_nearby(np.bincount(expected.position, sizes[expected.profile], n_positions))
    n_shown = _sum_nearby(np.bincount(matches.position, n_matched, n_positions))
    n_lacking = np.maximum(n_expected - n_shown, 0)
    overall = (n_lacking.sum() + 1) / (n_expected.sum() + 2 * _SMOOTHING)
    rate = (n_lacking + _SMOOTHING * overall) / (n_expected + _SMOOTHING)
    return np.minimum(rate, 0.5)  # a profile has only what most of its cells have


def _displacements(matches: Matches, n_matched: Array) -> Array:
    """The chance of each offset between a cell's breakpoint and its subclone's, the same to either side."""
    distance = np.abs(matches.slot // len(STEPS) - matches.position)
    counts = np.bincount(distance, n_matched, REACH + 1).astype(np.float64)
    counts[1:] /= 2
    # Breakpoints differ in how sharply they are called, so a geometric tail keeps a part of the weight.
    tail = 0.15 * (counts.sum() + 1) * 0.35 ** np.abs(OFFSETS)
    weight = counts[np.abs(OFFSETS)] + tail
    return weight / weight.sum()


def _gamma_shape(n_errors: Array) -> float:
    """The shape of the cells' effects by the method of moments, at most 20 where the counts are nearly Poisson."""
    mean = n_errors.mean() + 0.1
    excess_variance = max(n_errors.var() - mean, mean**2 / 20)
    return float(mean**2 / excess_variance)


def _sum_nearby(counts: Array) -> Array:
    from scipy.ndimage import uniform_filter1d

    return _SMOOTHING * uniform_filter1d(counts.astype(np.float64), _SMOOTHING, axis=0)


def flip_rate(track: Track, profiles: Array, labels: Array) -> float:
    """The share of the calls at imbalanced places that lean the other way: a caller's errors of phase."""
    cells = np.flatnonzero(labels >= 0)
    cells = cells[:: len(cells) // _CELLS_FOR_FLIPS + 1]
    states = track.states_at(track.level_positions, cells).T
    expected = profiles[:, track.level_positions][labels[cells]]
    agreement = (np.sign(states - BALANCED) * np.sign(expected - BALANCED))[states != GAP]
    leaning = agreement[agreement != 0]
    return float(np.mean(leaning < 0)) if len(leaning) else 0.0
