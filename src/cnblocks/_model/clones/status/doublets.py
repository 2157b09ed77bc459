"""Doublets: the sum of two subclones, or that sum halved and rounded either way.

A sum shows only in its *telling* positions: there it differs from what either subclone alone would give.
Elsewhere it is a multiple of one of them, or agrees with any relative that lies between the two.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.likelihood import mismatch_with
from cnblocks._model.clones.scales import differs, scaled, share_of_halves
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT, STATUS
from cnblocks._model.clones.tracks import Track
from cnblocks._model.runs.encoding import from_starts, run_starts


class Sums(NamedTuple):
    """The doublets that could be seen among some subclones."""

    profiles: Array  # (sums, positions), with halves
    is_telling: Array  # (sums, positions)
    parents: Array  # (sums, 2): the two subclones, first the one with more altered positions
    scale: Array  # 2 for a whole sum, and 1 for a halved one
    n_cells: Array  # of the smaller of the two lineages


def sums_of(profiles: Array, sizes: Array, top: int) -> Sums:
    """The whole and the halved sum of each pair of lineages among `profiles` (subclones, positions), if it can show."""
    parents, n_cells = _lineages(profiles, sizes)
    by_alteration = np.argsort(-(profiles[parents] != 2).sum(axis=1), kind="stable")
    parents, n_cells = parents[by_alteration], n_cells[by_alteration]
    first, second = np.triu_indices(len(parents), 1)
    one, other = profiles[parents[first]], profiles[parents[second]]

    whole = scaled(one + other, 1, top)
    tells_whole = differs(whole, scaled(one, 2, top)) & differs(whole, scaled(other, 2, top))
    halved = scaled(one + other, 0.5, top)
    tells_halved = np.abs(one - other) >= 2
    tells_halved[_may_be_relative(one, other, tells_halved)] = False

    # Noise decides which way a caller rounds a half. Without noise it is rounded to the even number.
    sums = np.stack([whole, halved, np.rint(halved)])
    is_telling = np.stack([tells_whole, tells_halved, tells_halved])
    kind, pair = np.nonzero(is_telling.mean(axis=2) >= CONVENTIONS.arm_length)
    return Sums(
        profiles=sums[kind, pair],
        is_telling=is_telling[kind, pair],
        parents=np.column_stack([parents[first], parents[second]])[pair],
        scale=np.array([2.0, 1.0, 1.0])[kind],
        n_cells=np.minimum(n_cells[first], n_cells[second])[pair],
    )


def doublet_cells(track: Track, sums: Sums, mismatch: Array, limit: float) -> Array:
    """The sum that explains each cell best, or -1.

    `mismatch` is that from the cell's subclone, and `limit` is the most that it may have from a sum.
    """
    misfit = _misfit(track, sums, mismatch[:, None], limit)
    best = np.full(track.n_cells, -1)
    for cell in np.flatnonzero(np.isfinite(misfit).any(axis=1)):
        best[cell] = misfit[cell].argmin()
    return best


def doublet_groups(profiles: Array, sizes: Array, top: int) -> Array:
    """Whether each group is the sum of two larger lineages, with too few events of its own to be a clone."""
    sums = sums_of(profiles, sizes, top)
    if len(sums.profiles) == 0:
        return np.zeros(len(sizes), dtype=bool)
    starts = np.flatnonzero(run_starts(profiles))
    as_cells = Track(from_starts(profiles.shape, starts, profiles.ravel()[starts], top + 1), is_total=True)

    # The sum must beat its parents, and every other lineage that is too large to be their doublets. Otherwise a real
    # subclone could pass for the mean of two groups of its own relatives that were called at wrong ploidies.
    lineages, n_cells = _lineages(profiles, sizes)
    is_rival = n_cells >= sums.n_cells[:, None]
    from_lineages = mismatch_with(as_cells, profiles[lineages])
    to_beat = np.where(is_rival, from_lineages[:, None], np.inf).min(axis=2)

    most_of_its_own = np.minimum(sums.is_telling.mean(axis=1) / 2, CONVENTIONS.plain_distance)
    is_explained = np.isfinite(_misfit(as_cells, sums, to_beat, most_of_its_own))
    are_few = sizes @ is_explained < sums.n_cells
    return np.asarray((is_explained & are_few).any(axis=1))


def _misfit(track: Track, sums: Sums, to_beat: Array, limit: Array | float) -> Array:
    """Each cell's mismatch from each sum (cells, sums), or infinity where the sum does not explain the cell.

    It does if the mismatch is within the `limit` and clearly below `to_beat`, and is low in the telling positions too.
    """
    # A half agrees with two calls, so it earns only half of an agreement.
    of_halves = share_of_halves(sums.profiles) / 2
    highest = np.minimum(to_beat - CONVENTIONS.arm_length - of_halves, limit)
    mismatch = np.full(highest.shape, np.inf, dtype=np.float32)
    if len(cells := np.flatnonzero((highest >= 0).any(axis=1))):
        mismatch[cells] = mismatch_with(track, sums.profiles, cells)

    is_explained = mismatch <= highest
    if len(cells := np.flatnonzero(is_explained.any(axis=1))):
        # No call differs from NaN, so this counts the telling positions alone.
        against = mismatch_with(track, np.where(sums.is_telling, sums.profiles, np.nan), cells)
        is_explained[cells] &= against <= CONVENTIONS.most_mismatch * sums.is_telling.mean(axis=1)
    return np.where(is_explained, mismatch + of_halves, np.inf)


def _may_be_relative(one: Array, other: Array, is_telling: Array) -> Array:
    """Whether the mean of each pair of profiles could be a real clone that lies between them.

    Two branches of a tumour have such a clone in their common ancestor. So one of the two must be normal, or they
    must be very far apart. And three copies of just one chromosome may be a step on the way from two to four.
    """
    is_normal = [(parent == 2).mean(axis=1) > CONVENTIONS.nearly_all for parent in (one, other)]
    are_far_apart = is_telling.mean(axis=1) > CONVENTIONS.most_mismatch
    may_be_ancestor = ~(is_normal[0] | is_normal[1] | are_far_apart)
    return may_be_ancestor | (_share_beyond_one_chromosome(is_telling) < CONVENTIONS.arm_length)


def _share_beyond_one_chromosome(is_marked: Array) -> Array:
    """The marked share of each row, without the stretch of a chromosome's length that has most."""
    n_positions = is_marked.shape[1]
    width = max(round(STATUS.longest_chromosome * n_positions), 1)
    n_before = np.insert(is_marked.cumsum(axis=1), 0, 0, axis=1)
    most_in_one = (n_before[:, width:] - n_before[:, :-width]).max(axis=1)
    return (n_before[:, -1] - most_in_one) / n_positions


def _lineages(profiles: Array, sizes: Array) -> tuple[Array, Array]:
    """A few subclones that stand for all, and the number of cells that are nearest to each.

    After the largest, each is the one with the most cells times distance from those before it.
    """
    chosen = [int(sizes.argmax())]
    distances = [(profiles != profiles[chosen[0]]).mean(axis=1)]
    while len(chosen) < EFFORT.n_doublet_parents:
        distance = np.min(distances, axis=0)
        gain = sizes * distance * (distance >= CONVENTIONS.arm_length)
        if not gain.any():
            break
        chosen.append(int(gain.argmax()))
        distances.append((profiles != profiles[chosen[-1]]).mean(axis=1))
    return np.array(chosen), np.bincount(np.argmin(distances, axis=0), sizes, len(chosen))
