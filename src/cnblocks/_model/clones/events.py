"""Events that cells of one group share, and that neither chance nor their place explains.

Groups are numbered twice over here: the cells that are rescaled or do not fit are searched apart from the others,
whose few departures they would drown.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from cnblocks._model.arrays import Array
from cnblocks._model.clones.cells import N_PHASES, Track
from cnblocks._model.clones.departures import Stretches, departures, joined, tolerance_of
from cnblocks._model.clones.mixture import Mixture, Placement
from cnblocks._model.runs.encoding import GAP

_FALSE_ALARMS = 0.01  # expected among all the departures of a cohort
_MOST_CANDIDATES = 200  # of one group
# Long events have vaguer ends. Without this second look, S0's whole chromosomes are missed.
_VAGUE, _VAGUE_LENGTH = 5, 3


class Split(NamedTuple):
    cells: Array
    gain: float  # the variation that it explains, in cells times positions


class _Event(NamedTuple):
    group: int
    start: int
    stop: int
    cells: Array
    rate: float  # in the other groups


def find_splits(tracks: Sequence[Track], mixture: Mixture, placed: Placement, fits: Array, fewest: int) -> list[Split]:
    """Sets of cells that do not overlap, each within one group."""
    n_groups, tolerance = len(mixture.sizes), tolerance_of(tracks[0].n_positions)
    labels = placed.label + n_groups * (~fits | (placed.scale > 0))
    events: dict[int, list[_Event]] = {}
    for track, profiles in zip(tracks, mixture.profiles, strict=True):
        found = departures(track, profiles, placed)
        vague = joined(found.take(found.stop - found.start > _VAGUE * tolerance), _VAGUE * tolerance)
        flips = 0.0 if track.has_ploidy else flip_rate(track, profiles, placed.label)
        for each, near, n_boxes in ((found, tolerance, 1), (vague, _VAGUE * tolerance, _VAGUE_LENGTH)):
            for event in _shared_events(each, np.tile(profiles, (2, 1)), labels, near, n_boxes, fewest, flips):
                events.setdefault(event.group, []).append(event)
    splits: list[Split] = []
    for group, candidates in events.items():
        candidates = sorted(candidates, key=lambda event: -len(event.cells))[:_MOST_CANDIDATES]
        staying = fewest if group < n_groups else 0
        splits += _choose(candidates, np.flatnonzero(labels == group), fewest, staying, tolerance, len(labels))
    return splits


def _shared_events(
    found: Stretches, profiles: Array, labels: Array, tolerance: int, n_boxes: int, fewest: int, flips: float
) -> Iterator[_Event]:
    """Departures whose two ends recur together more often than one end does with another nearby."""
    sizes, box = np.bincount(labels, minlength=len(profiles)), 2 * tolerance + 1
    # One sorted number holds the group, the sign, the start and the stop, so that a box is a few ranges.
    margin = 4 * box
    span = profiles.shape[1] + 2 * margin
    keys = ((2 * labels[found.row] + (found.value > 0)) * span + found.start + margin) * span + found.stop + margin
    order = np.argsort(keys)
    keys, cells, is_long = keys[order], found.row[order], (found.stop - found.start >= n_boxes * box)[order]

    def bounds(among: Array, centre: Array) -> tuple[Array, Array]:
        middle = centre[:, None] + np.arange(-tolerance, tolerance + 1) * span
        return np.searchsorted(among, middle - tolerance), np.searchsorted(among, middle + tolerance, "right")

    def count(among: Array, centre: Array) -> Array:
        low, high = bounds(among, centre)
        return (high - low).sum(axis=1)

    centre, exact = np.unique(keys[is_long], return_counts=True)
    centre, exact = centre[exact > 1], exact[exact > 1]
    n_alike = count(keys[is_long], centre)
    centre, exact, n_alike = (each[n_alike >= fewest] for each in (centre, exact, n_alike))
    # Each end in turn moves a box or more to either side. The far boxes steady the estimate.
    beside = np.array([[count(keys, centre + end * box * n) for n in (1, 2, 3)] for end in (1, -1, span, -span)])
    chance = np.maximum(beside[:, 0], beside.mean(axis=1)).max(axis=0, initial=0) + 0.3
    real = (pdtrc(n_alike - 1, chance) < _FALSE_ALARMS / max(len(keys), 1)) & (n_alike > 2 * chance)
    best = np.flatnonzero(real)[np.lexsort((-exact[real], -n_alike[real]))]

    taken, events = np.zeros(len(keys), dtype=bool), []
    for key, n, low, high in zip(centre[best], n_alike[best], *bounds(keys, centre[best]), strict=True):
        if not taken[np.searchsorted(keys, key)]:
            members = np.concatenate([np.arange(*limits) for limits in zip(low, high, strict=True)])
            members = members[is_long[members] & ~taken[members]]
            taken[members] = True
            if len(members) >= max(fewest, n / 2):
                events.append((key, cells[members]))
    is_odd = np.arange(len(sizes)) >= len(sizes) // 2
    for key, carriers in events:
        group, place = divmod(int(key), 2 * span * span)
        start, stop = place // span % span - margin, place % span - margin
        # Only groups with the same state there could show the same event.
        state = profiles[:, (start + stop) // 2]
        peers = np.flatnonzero((state == state[group]) & (is_odd == is_odd[group]) & (sizes > 0))
        rate = count(keys, peers[peers != group] * (2 * span * span) + place).sum() / sizes[peers].sum()
        yield _Event(group, start, stop, carriers, max(rate, flips * (state[group] != N_PHASES // 2)))


def flip_rate(track: Track, profiles: Array, labels: Array) -> float:
    """The share of the calls at imbalanced places that lean the other way: a caller's errors of phase."""
    some = slice(None, None, len(labels) // 1000 + 1)
    lean = np.sign(profiles[:, track.runs.edges[:-1]] - N_PHASES // 2).astype(np.int8)[labels[some]]
    agrees = np.sign(track.states[some] - N_PHASES // 2) * lean * (track.states[some] != GAP)
    against, leaning = (marks.sum(axis=0) @ track.runs.width for marks in (agrees < 0, agrees != 0))
    return float(against / max(leaning, 1))


def _choose(
    events: list[_Event], members: Array, fewest: int, staying: int, tolerance: int, n_cells: int
) -> Iterator[Split]:
    """The events that explain most of the others go first. At least `staying` of the `members` stay."""
    carries = np.zeros((len(events), len(members)), dtype=np.float32)
    for row, event in zip(carries, events, strict=True):
        row[np.searchsorted(members, event.cells)] = 1
    start, stop, rate = (np.array([getattr(event, name) for event in events]) for name in ("start", "stop", "rate"))
    n = carries.sum(axis=1)
    covariance = carries @ carries.T - np.outer(n, n) / (len(members) if staying else n_cells + 1)
    variance = np.maximum(covariance.diagonal(), 1e-9)
    explained = covariance**2 @ (stop - start) / variance
    elsewhere = (start[:, None] > stop + tolerance) | (stop[:, None] < start - tolerance)
    linked = elsewhere & (covariance > 0.5 * np.sqrt(np.outer(variance, variance)))

    # A place's rate varies between groups as an exponential does, so the number of carriers is geometric.
    # Of events that go together, the rarest elsewhere decides.
    expected = len(members) * np.maximum(np.minimum(rate, np.where(linked, rate, 1).min(axis=1)), 1e-9)
    unusual = n * np.log1p(1 / expected) > np.log(n_cells)
    free = np.ones(len(members), dtype=bool)
    for i in np.flatnonzero(unusual)[np.argsort(-explained[unusual], kind="stable")]:
        votes = carries[linked[i]].sum(axis=0) + carries[i]
        leaving = (2 * votes >= linked[i].sum() + 1) & ((votes > 1) | (carries[i] > 0))
        if free[leaving].sum() >= max(0.9 * leaving.sum(), fewest) and (free & ~leaving).sum() >= staying:
            yield Split(members[leaving & free], float(explained[i]))
            free &= ~leaving
