"""How likely a cell is, given a profile. The evidence is its breakpoints, and the share of its genome that differs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from scipy.special import gammaln

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.clones.mixture import OFFSETS, Noise
from cnblocks._model.clones.scales import differs
from cnblocks._model.clones.settings import CONVENTIONS
from cnblocks._model.clones.tracks import Track, slot_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Scores(NamedTuple):
    log_likelihood: Annotated[Floats, "cells profiles"]  # up to a constant of each cell
    mismatch: Annotated[Floats, "cells profiles"]
    n_errors: Annotated[Floats, "cells profiles"]


class Breakpoints(NamedTuple):
    """The breakpoints of several profiles, in one list."""

    profile: Array
    position: Array
    step: Array
    is_sure: Array  # False for half a step, which rounding may hide without an error
    log_absent: Array  # the log chance that a cell lacks it


class Matches(NamedTuple):
    """The slots in which a cell's breakpoint counts as one of a profile's."""

    profile: Array
    slot: Array
    position: Array  # of the profile's breakpoint
    credit: Array  # the gain in log-likelihood over a private breakpoint there and the profile's missed
    saved_errors: Array


def score(track: Track, noise: Noise, profiles: Array, cells: Array | slice = slice(None)) -> Scores:
    """The cells against each of `profiles` (profiles, positions), which may hold halves."""
    profiles, n_profiles = profiles.astype(np.float32), len(profiles)
    expected = breakpoints_of(profiles, noise)

    # Begin as if the cell had missed all of the profile's breakpoints, and then give credit for those that it shows.
    log_absent, n_absent = _sum_over_observed(track, cells, expected, n_profiles)
    credit, saved_errors = _sum_matches(track, cells, matches_of(expected, noise), n_profiles)
    n_own = np.diff(track.breakpoints.indptr)[cells, None]
    n_errors = np.maximum(n_absent + n_own - saved_errors, 0)

    # All of a cell's rates are multiplied by its own gamma-distributed effect, which is integrated out.
    chance_of_error = np.exp(expected.log_absent) * expected.is_sure
    mean_errors = noise.extra.sum() + np.bincount(expected.profile, chance_of_error, n_profiles)
    shape = noise.error_shape + n_errors
    of_effect = gammaln(shape) - shape * np.log(noise.error_shape + mean_errors)

    mismatch = mismatch_with(track, profiles, cells)
    return Scores(log_absent + credit + of_effect + level_score(mismatch, noise), mismatch, n_errors)


def level_score(mismatch: Array, noise: Noise) -> Array:
    """The log-likelihood of a mismatch. Its tail is a power law, so one long private event counts for little."""
    return -CONVENTIONS.length_weight * np.log(noise.usual_mismatch + mismatch.astype(np.float64))


def mismatch_with(track: Track, profiles: Array, cells: Array | slice = slice(None)) -> Array:
    """The share of each cell's calls that differ from each profile, as (cells, profiles)."""
    expected = np.ascontiguousarray(profiles[:, track.level_positions].T, dtype=np.float32)
    states = np.arange(track.runs.n_states, dtype=np.float32)
    n_unlike = np.zeros((len(expected) + 1, len(states), len(profiles)), dtype=np.float32)
    n_unlike[1:] = differs(states[:, None], expected[:, None])
    # A loop over rows is several times faster than NumPy's cumsum along a first axis.
    for row in range(1, len(n_unlike)):
        n_unlike[row] += n_unlike[row - 1]
    mismatch = _rows(track.levels, cells) @ n_unlike.reshape(-1, len(profiles))
    mismatch /= track.n_levels[cells, None]
    return mismatch


def breakpoints_of(profiles: Array, noise: Noise) -> Breakpoints:
    """The breakpoints of `profiles` (profiles, positions)."""
    profile, before = np.nonzero(profiles[:, 1:] != profiles[:, :-1])
    position = before + 1
    step = profiles[profile, position] - profiles[profile, before]
    is_sure = np.abs(step) >= 1
    return Breakpoints(profile, position, step, is_sure, np.log(np.where(is_sure, noise.missed[position], 0.5)))


def matches_of(expected: Breakpoints, noise: Noise) -> Matches:
    """The slots near each breakpoint in which a displaced copy of it is likelier than a private one."""
    # A step that ends in a half may be called as either of its neighbours, each with half the chance.
    is_half = expected.step % 1 != 0
    which = np.concatenate([np.arange(len(is_half)), np.flatnonzero(is_half)])
    called = np.concatenate([np.floor(expected.step), np.ceil(expected.step[is_half])])
    which, called = which[called != 0], called[called != 0]
    log_shown = -np.log(2) * is_half[which]

    # Where two breakpoints reach one slot, the later entry overwrites the earlier, so the nearest goes last.
    inwards = np.argsort(-np.abs(OFFSETS), kind="stable")[:, None]
    place = expected.position[which] + OFFSETS[inwards]
    n_positions = len(noise.missed)
    slot = slot_of(np.clip(place, 0, n_positions - 1), called)
    as_shared = log_shown + np.log(noise.shift[inwards])
    as_private = expected.log_absent[which] + np.log(noise.extra[slot])

    is_match = (as_shared > as_private) & (place > 0) & (place < n_positions)
    which = np.broadcast_to(which, place.shape)[is_match]
    credit = (as_shared - as_private)[is_match]
    saved_errors = 1 + expected.is_sure[which]
    return Matches(expected.profile[which], slot[is_match], expected.position[which], credit, saved_errors)


def _sum_over_observed(track: Track, cells: Array | slice, expected: Breakpoints, n_profiles: int) -> list[Array]:
    """`log_absent` and `is_sure`, each summed over a profile's breakpoints outside a cell's gaps."""
    amounts = (expected.log_absent, expected.is_sure)
    sums = np.concatenate([np.bincount(expected.profile, amount, n_profiles) for amount in amounts])
    sums = sums.astype(np.float32)[None]
    if track.gaps.nnz:
        table = np.zeros((track.n_positions + 1, len(amounts), n_profiles), dtype=np.float32)
        table[expected.position + 1, :, expected.profile] = np.column_stack(amounts)
        sums = sums - _rows(track.gaps, cells) @ table.cumsum(axis=0).reshape(len(table), -1)
    return np.hsplit(sums, len(amounts))


def _sum_matches(track: Track, cells: Array | slice, matches: Matches, n_profiles: int) -> list[Array]:
    """The credit and the saved errors of each cell's breakpoints, both as (cells, profiles)."""
    is_used = np.zeros(track.breakpoints.shape[1], dtype=bool)
    is_used[matches.slot] = True
    row_of_slot = np.cumsum(is_used) - 1
    row = row_of_slot[matches.slot]
    table = np.zeros((is_used.sum(), 2, n_profiles), dtype=np.float32)
    table[row, :, matches.profile] = np.column_stack([matches.credit, matches.saved_errors])
    sums = _rows(track.breakpoints, cells)[:, np.flatnonzero(is_used)] @ table.reshape(-1, 2 * n_profiles)

    # A profile's breakpoint explains only one of a close pair, so the worse of the two is taken back.
    matched_position = np.zeros((len(table), n_profiles), dtype=np.int16)
    matched_position[row, matches.profile] = matches.position
    pairs = track.close_pairs
    both_match = is_used[pairs.first] & is_used[pairs.second]
    first, second = row_of_slot[pairs.first[both_match]], row_of_slot[pairs.second[both_match]]
    worse = np.where(table[first, :1] < table[second, :1], table[first], table[second])
    worse *= (matched_position[first] == matched_position[second])[:, None]
    sums -= _rows(pairs.of_cells, cells)[:, np.flatnonzero(both_match)] @ worse.reshape(-1, 2 * n_profiles)
    return np.hsplit(sums, 2)


def _rows(matrix: csr_array, cells: Array | slice) -> csr_array:
    """These rows of a sparse matrix, without a copy if they are all."""
    return matrix if isinstance(cells, slice) else matrix[cells]
