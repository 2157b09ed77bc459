"""How a cell departs from its clone. docs/clones.md states the model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from scipy.special import gammaln

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.clones.cells import REACH, STEPS, Track, slot_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_OFFSETS = np.arange(-REACH, REACH + 1)
_MANY_HALVES, _FEW_MISCALLS = 1 / 8, 1 / 4
_PRIOR_CELLS = 5  # the weight of the cohort's mean in the rate of a place
# A mismatch costs this many times its logarithm. Less keeps rare clones purer, but whole chromosomes count too little.
_LENGTH_SHAPE = 80.0


class Noise(NamedTuple):
    """Of one track. An error is a breakpoint that the cell has and its clone lacks, or the other way round."""

    extra: Annotated[Floats, "positions*steps"]  # the rate at which cells have a breakpoint of their own
    missed: Annotated[Floats, "positions"]  # the rate at which they lack their clone's
    shift: Annotated[Floats, "offsets"]  # how far off they place it
    error_shape: float  # of the gamma distribution of the cells' effects
    usual_mismatch: float

    @classmethod
    def first_guess(cls, n_positions: int) -> Noise:
        shift = 0.4 ** np.abs(_OFFSETS)
        extra = np.full(n_positions * len(STEPS), min(5 / n_positions, 0.01))
        return cls(extra, np.full(n_positions, 0.1), shift / shift.sum(), 2.0, 0.03)


class Scores(NamedTuple):
    log_likelihood: Annotated[Floats, "cells profiles"]  # up to a constant of each cell
    mismatch: Annotated[Floats, "cells profiles"]
    n_errors: Annotated[Floats, "cells profiles"]


class _Matches(NamedTuple):
    """The slots in which a cell's breakpoint is one of a profile's."""

    profile: Array
    slot: Array
    position: Array  # of the profile's breakpoint
    credit: Array  # over being the cell's own, with the profile's missed
    n_errors: Array  # that the match saves


def scaled(profiles: Array, scale: Array | float, top: int) -> Array:
    """Rounded, except that a half stays, as callers round it either way."""
    values = np.minimum(profiles.astype(np.float32) * np.float32(scale), top)
    return np.where(np.abs(values - (whole := np.rint(values))) == 0.5, values, whole).astype(np.float32)


def may_round(multiples: Array, scale: Array | float, share: Array | float, width: Array | None = None) -> Array:
    """For each row of `scaled` profiles, whether a call on either side of a half is mere rounding.

    A genome is half of its doubled descendant, but for some halves. It is taken for a miscall only where those
    are many, and its cells are a small `share` of the descendant's.
    """
    halves = np.average(multiples != np.rint(multiples), axis=1, weights=width)
    return (scale > 1) | ((halves > _MANY_HALVES) & (share < _FEW_MISCALLS))


def score(track: Track, noise: Noise, profiles: Array, cells: Array | None = None) -> Scores:
    """The cells against each of `profiles` (profiles, positions), which may hold halves."""
    breakpoints, pairs, gaps, levels = (
        matrix if cells is None else matrix[cells]
        for matrix in (track.breakpoints, track.close_pairs[0], track.gaps, track.levels)
    )
    n_profiles = len(profiles)
    matches, (profile, position, if_absent, is_error) = _match(noise, profiles)
    sums = _sum_matches(breakpoints, pairs, *track.close_pairs[1:], matches, n_profiles)
    sums += np.concatenate([np.bincount(profile, amount, n_profiles) for amount in (if_absent, is_error)])
    if gaps.nnz:
        absent = np.zeros((track.n_positions + 1, 2, n_profiles), dtype=np.float32)
        absent[position + 1, 0, profile], absent[position + 1, 1, profile] = if_absent, is_error
        sums -= gaps @ absent.cumsum(axis=0).reshape(len(absent), -1)
    n_errors = np.maximum(sums[:, n_profiles:] + np.diff(breakpoints.indptr)[:, None], 0)

    at_levels = np.ascontiguousarray(profiles[:, track.level_positions].T)
    unlike = np.zeros((len(at_levels) + 1, track.runs.n_states, n_profiles), dtype=np.float32)
    unlike[1:] = np.abs(at_levels[:, None] - np.arange(track.runs.n_states, dtype=np.float32)[:, None]) > 0.5
    mismatch = levels @ _prefix_sums(unlike).reshape(-1, n_profiles)
    mismatch /= track.n_levels[slice(None) if cells is None else cells, None]

    # The cell's effect on the rate of errors, and on the length of its departures, are integrated out.
    expected = noise.extra.sum() + np.bincount(profile, np.exp(if_absent) * is_error, n_profiles)
    counted = noise.error_shape + n_errors
    log_likelihood = sums[:, :n_profiles] + gammaln(counted) - counted * np.log(noise.error_shape + expected)
    return Scores(log_likelihood - _LENGTH_SHAPE * np.log(noise.usual_mismatch + mismatch), mismatch, n_errors)


def learn(track: Track, noise: Noise, profiles: Array, labels: Array, n_errors: Array, mismatch: Array) -> Noise:
    """From the cells whose label is not -1, and their errors and mismatch under `noise`."""
    from scipy.ndimage import uniform_filter1d

    taught, n_positions = labels >= 0, track.n_positions
    if not taught.any():
        return noise
    matches, (profile, position, _, _) = _match(noise, profiles)
    found = track.breakpoints[np.flatnonzero(taught)]
    label, slot = np.repeat(labels[taught], np.diff(found.indptr)), found.indices
    match_of = np.full((len(profiles), len(noise.extra)), -1, dtype=np.int32)
    match_of[matches.profile, matches.slot] = np.arange(len(matches.slot))
    match = match_of.ravel()[label * len(noise.extra) + slot]
    source, n_matched = matches.position, np.bincount(match + 1, minlength=len(matches.slot) + 1)[1:]

    own = np.bincount(slot, minlength=len(noise.extra)) - np.bincount(matches.slot, n_matched, len(noise.extra))
    own = own.reshape(n_positions, -1).astype(np.float64)
    around = uniform_filter1d(own, 5, axis=0)
    extra = (own + around + (own.sum(axis=0) + 1) / n_positions) / (3 * taught.sum())

    expected = np.bincount(position, np.bincount(labels[taught], minlength=len(profiles))[profile], n_positions)
    expected, shown = (
        5 * uniform_filter1d(each * 1.0, 5) for each in (expected, np.bincount(source, n_matched, n_positions))
    )
    lacking = np.maximum(expected - shown, 0)
    mean_missed = (lacking.sum() + 1) / (expected.sum() + 10)
    missed = np.minimum((lacking + _PRIOR_CELLS * mean_missed) / (expected + _PRIOR_CELLS), 0.5)

    shift = np.bincount(np.abs(matches.slot // len(STEPS) - source), n_matched, REACH + 1) / np.append(1, [2] * REACH)
    # Breakpoints differ in how sharply they are called, so a part of the first guess stays.
    shift = shift[np.abs(_OFFSETS)] + 0.15 * (shift.sum() + 1) * 0.35 ** np.abs(_OFFSETS)
    mean, variance = n_errors[taught].mean() + 0.1, n_errors[taught].var()
    shape = mean**2 / max(variance - mean, mean**2 / 20)
    usual = max(float(mismatch[taught].mean()), 1 / len(track.level_positions))
    return Noise(extra.ravel(), missed, shift / shift.sum(), float(shape), usual)


def _match(noise: Noise, profiles: Array) -> tuple[_Matches, tuple[Array, Array, Array, Array]]:
    """Also the profiles' breakpoints: where they are, the log chance of their absence, and whether that is an error."""
    profile, position = np.nonzero(profiles[:, 1:] != profiles[:, :-1])
    step = profiles[profile, position + 1] - profiles[profile, position]
    position, is_error, is_half = position + 1, np.abs(step) >= 1, step % 1 != 0
    if_absent = np.log(np.where(is_error, noise.missed[position], 0.5))
    if_shown = -np.log(2) * is_half

    # A step that ends in a half may be called as either of its neighbours.
    which = np.concatenate([np.arange(len(step)), np.flatnonzero(is_half)])
    called = np.concatenate([np.floor(step), np.ceil(step[is_half])])
    which, called = which[called != 0], called[called != 0]
    # Where two reach one slot, the later overwrites the earlier, so the nearest goes last.
    inwards = np.argsort(-np.abs(_OFFSETS), kind="stable")[:, None]
    place = position[which] + _OFFSETS[inwards]
    slot = slot_of(np.clip(place, 0, profiles.shape[1] - 1), called)
    credit = (if_shown - if_absent)[which] + np.log(noise.shift[inwards]) - np.log(noise.extra)[slot]
    better = (credit > 0) & (place > 0) & (place < profiles.shape[1])
    which = np.broadcast_to(which, place.shape)[better]
    matches = _Matches(profile[which], slot[better], position[which], credit[better], 1 + is_error[which])
    return matches, (profile, position, if_absent, is_error)


def _sum_matches(
    breakpoints: csr_array, pairs: csr_array, first: Array, second: Array, matches: _Matches, n_profiles: int
) -> Array:
    """Each cell's credit and saved errors, side by side. A profile's breakpoint explains only one of a close pair."""
    is_used = np.zeros(breakpoints.shape[1], dtype=bool)
    is_used[matches.slot] = True
    row_of = np.cumsum(is_used) - 1
    table = np.zeros((is_used.sum(), 2, n_profiles), dtype=np.float32)
    source = np.zeros((len(table), n_profiles), dtype=np.int16)
    row = row_of[matches.slot]
    table[row, 0, matches.profile], table[row, 1, matches.profile] = matches.credit, -matches.n_errors
    source[row, matches.profile] = matches.position

    is_live = is_used[first] & is_used[second]
    first, second = row_of[first[is_live]], row_of[second[is_live]]
    worse = np.where(table[first, :1] < table[second, :1], table[first], table[second])
    worse *= (source[first] == source[second])[:, None]
    sums = breakpoints[:, np.flatnonzero(is_used)] @ table.reshape(-1, 2 * n_profiles)
    return sums - pairs[:, np.flatnonzero(is_live)] @ worse.reshape(-1, 2 * n_profiles)


def _prefix_sums(table: Array) -> Array:
    """In place. A loop over rows is several times faster than NumPy's cumsum along a first axis."""
    for row in range(1, len(table)):
        table[row] += table[row - 1]
    return table
