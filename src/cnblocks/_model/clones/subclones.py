"""Find the subclones: split a group where its cells share an event, place all cells anew, and repeat."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.cells import Track
from cnblocks._model.clones.departures import tolerance_of
from cnblocks._model.clones.events import find_splits
from cnblocks._model.clones.mixture import SCALES, Mixture, Placement, first_guess, place, profiles_of, relearn
from cnblocks._model.clones.noise import may_round, scaled
from cnblocks._model.clones.outliers import fits, medians

# These three bound the time.
_MOST_ROUNDS, _MOST_SUBCLONES, _RESCALED_WHILE_SEARCHING = 10, 100, 12
_FIRST_ROUNDS = 3  # in which a group may still be a mixture that none of its cells resembles
_CLOSE = 0.1  # the mismatch of a cell that its group describes


def find_subclones(tracks: Sequence[Track], fewest: int) -> tuple[Mixture, Placement]:
    """A subclone has `fewest` cells at least. Nothing here is random."""
    n_cells = tracks[0].runs.n_cells
    mixture = first_guess(profiles_of(tracks, np.zeros(n_cells, dtype=np.intp), 1), np.array([float(n_cells)]))
    placed, tried = place(tracks, mixture), set()
    for round_ in range(_MOST_ROUNDS):
        n_groups = len(mixture.sizes)
        found = find_splits(tracks, mixture, placed, fits(placed), fewest) if n_groups < _MOST_SUBCLONES else []
        splits = sorted((each for each in found if each.cells.tobytes() not in tried), key=lambda each: -each.gain)
        if not splits:
            break
        # Lesser events wait until the lineages stand, as only those show which events recur.
        new = [each.cells for each in splits if each.gain >= splits[0].gain / 3 ** (1 + round_ / 2)]
        dropped = is_a_copy(tracks[0], mixture, placed) | (_is_noise(placed, fewest) & (round_ >= _FIRST_ROUNDS))
        labels = np.where(dropped[placed.label], -1, placed.label)
        for group, cells in enumerate(new[: _MOST_SUBCLONES - n_groups], start=n_groups):
            labels[cells] = group
            tried.add(cells.tobytes())
        mixture = _estimate(tracks, mixture, labels, placed, fewest)
        placed = place(tracks, mixture, n_rescaled=_RESCALED_WHILE_SEARCHING)
    for n_rescaled in (_RESCALED_WHILE_SEARCHING, None):
        dropped = is_a_copy(tracks[0], mixture, placed) | _is_noise(placed, fewest)
        labels = np.where(fits(placed) & ~dropped[placed.label], placed.label, -1)
        mixture = _estimate(tracks, mixture, labels, placed, fewest)
        placed = place(tracks, mixture, n_rescaled=n_rescaled)
    return mixture, placed


def _estimate(tracks: Sequence[Track], mixture: Mixture, labels: Array, placed: Placement, fewest: int) -> Mixture:
    """The groups that are large enough and differ by an event, by falling size, from the cells at their usual scale."""
    known, n_groups = labels >= 0, labels.max() + 1
    if not known.any():
        return mixture
    slots = labels[known] * len(SCALES) + placed.scale[known]
    by_scale = np.bincount(slots, minlength=n_groups * len(SCALES)).reshape(n_groups, -1)
    labels = np.where(known & (placed.scale == by_scale.argmax(axis=1)[labels]), labels, -1)
    profiles, sizes = profiles_of(tracks, labels, n_groups), by_scale.sum(axis=1)
    kept: list[int] = []
    for group in np.argsort(-sizes, kind="stable"):
        if not kept or (by_scale[group].max() >= fewest and _has_an_event(profiles[:, group], profiles[:, kept])):
            kept.append(group)
    place_of = np.full(n_groups + 1, -1)
    place_of[kept] = np.arange(len(kept))
    mixture = mixture._replace(profiles=profiles[:, kept], sizes=sizes[kept].astype(np.float64))
    return relearn(tracks, mixture, placed, np.where(fits(placed), place_of[labels], -1))


def _has_an_event(profile: Array, others: Array) -> bool:
    """Against each of the others."""
    differs = (profile[:, None] != others).any(axis=0)
    for _ in range(2 * tolerance_of(profile.shape[1])):  # only longer stretches outlast this
        differs = differs[:, 1:] & differs[:, :-1]
    return bool(differs.any(axis=1).all())


def _is_noise(placed: Placement, fewest: int) -> Array:
    """Which groups describe too few of their cells. Outliers found no clone."""
    close = (placed.mismatch[0] <= max(_CLOSE, 2 * np.median(placed.mismatch[0]))) & (placed.scale == 0)
    return np.bincount(placed.label, close, placed.probability.shape[1]) < fewest


def is_a_copy(track: Track, mixture: Mixture, placed: Placement) -> Array:
    """Which groups differ from a multiple of a larger one by less than half of their own cells' mismatch."""
    profiles = mixture.profiles[0][:, track.level_positions]
    usual = np.maximum(medians(placed.mismatch[0], placed.label, len(profiles)) / 2, 0.005)
    is_copy, ploidy = np.zeros(len(profiles), dtype=bool), profiles.mean(axis=1)
    for scale in SCALES[1:]:
        multiples = scaled(profiles, scale, track.runs.n_states - 1)
        alike_in_ploidy = np.abs(ploidy[:, None] - multiples.mean(axis=1)) < 0.3 * abs(scale - 1) * ploidy
        for group, larger in zip(*np.nonzero(np.tril(alike_in_ploidy, -1)), strict=True):
            slack = 0.5 * may_round(multiples[[larger]], scale, mixture.sizes[group] / mixture.sizes[larger])
            is_copy[group] |= np.mean(np.abs(profiles[group] - multiples[larger]) > slack) < usual[group]
    return is_copy
