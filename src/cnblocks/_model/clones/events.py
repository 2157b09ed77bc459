"""What sets a clone apart: long events with shared ends, commoner than chance makes them.

Lengths are shares of the genome, so the size of the bins does not matter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_closing
from scipy.special import pdtrc

from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import run_starts

_CONTRAST = 0.5  # least difference between two groups in the share of cells with a state
_EDGE_SPAN = 0.1  # of an event's length, on either side of an end
_END_TOLERANCE = 0.002
_REACHES = (4, 10)  # in tolerances: the near one follows a trend, and the far one is steadier
_N_CANDIDATES = 200
_CHANCE = 1e-3
_FALSE_ALARMS = 0.3  # expected among all the events of a cohort


class Stretches(NamedTuple):
    row: Array
    start: Array
    stop: Array
    value: Array


def stretches(marks: Array) -> Stretches:
    """The runs of equal non-zero value in each row."""
    first = np.flatnonzero(run_starts(marks))
    length, value = np.diff(first, append=marks.size), marks.ravel()[first]
    row, start = np.divmod(first[value != 0], marks.shape[1])
    return Stretches(row, start, start + length[value != 0], value[value != 0])


def separating_events(shares: Array, others: Array, edges: Array) -> tuple[Array, Array]:
    """The events between one group's state shares (states, columns) and each other group's.

    Returns the other group and the length of each. An event is a stretch where the consensus
    differs, with a sharp step at both ends: cells grouped for overlapping private events have none.
    """
    difference = shares - others
    own = np.take_along_axis(difference, shares.argmax(axis=0)[None, None], axis=1)[:, 0]
    theirs = np.take_along_axis(-difference, others.argmax(axis=1)[:, None], axis=1)[:, 0]
    called = shares.any(axis=0) & others.any(axis=1)
    contrast = np.abs(difference).sum(axis=1) / 2 * called
    # A breakpoint inside an event blurs a column or two, which must not cut the event in half.
    differs = (contrast > _CONTRAST) | binary_closing(contrast > _CONTRAST, np.ones((1, 3)))
    found = stretches(differs)
    agreed = np.pad(np.cumsum(np.minimum(own, theirs) * called * np.diff(edges), axis=1), [(0, 0), (1, 0)])
    inside, outside = (np.pad(values, [(0, 0), (1, 1)]) for values in (contrast, contrast * ~differs))
    start, stop = edges[found.start], edges[found.stop]
    span = np.clip(1.5 * np.diff(edges).min(), _EDGE_SPAN * (stop - start), (stop - start) / 2)

    def at(values: Array, position: Array) -> Array:
        return values[found.row, np.searchsorted(edges, position, side="right")]

    rise = at(inside, start + span) - at(outside, start - span)
    fall = at(inside, stop - span) - at(outside, stop + span)
    agreement = (agreed[found.row, found.stop] - agreed[found.row, found.start]) / (stop - start)
    real = (np.minimum(rise, fall) >= _CONTRAST) & (agreement > _CONTRAST)
    return found.row[real], (stop - start)[real]


def shared_events(
    departures: Stretches, edges: Array, min_length: float, min_carriers: float
) -> list[tuple[Array, float]]:
    """The carrying rows and the length of each event whose two ends recur together, commonest first.

    The yardstick is the number of events that share one end and miss the other narrowly.
    """
    from scipy.spatial import KDTree

    start, stop = edges[departures.start], edges[departures.stop]
    long = stop - start >= min_length
    if not long.any():
        return []
    tolerance = max(_END_TOLERANCE, min(2.01 * np.diff(edges).min(), min_length))
    points = np.column_stack([departures.value[long] * 10, start[long], stop[long]]) / tolerance
    rows, tree = departures.row[long], KDTree(points)
    distinct = np.unique(points, axis=0)
    n_alike = tree.query_ball_point(distinct, 1, p=np.inf, return_length=True)
    carriers = []
    for _ in range(_N_CANDIDATES):
        if n_alike.max() < min_carriers:
            break
        centre = distinct[n_alike.argmax()]
        near = np.array(tree.query_ball_point(centre, max(_REACHES), p=np.inf))
        miss = points[near, 1:] - centre[1:]
        matches = np.abs(miss) <= 1
        both = matches.all(axis=1)
        # How far off the other end is, on each side of each end.
        sides = [side * miss[matches[:, 1 - end], end] for side in (-1, 1) for end in (0, 1)]
        density = max((((off > 1) & (off <= reach)).sum() + 0.25) / (reach - 1) for off in sides for reach in _REACHES)
        # On a grid of columns the matching box is up to 2.5 tolerances wide.
        expected = 2.5 * density
        if beyond_chance(both.sum(), expected, n_tests=len(points)):
            carriers.append((np.unique(rows[near[both]]), float(centre[2] - centre[1]) * tolerance))
        n_alike[np.abs(distinct - centre).max(axis=1) <= 2] = 0
    return carriers


def linked(carriers: list[Array], n_cells: int) -> Array:
    """Which events share most of their carriers with another, as those of one lineage do."""
    carries = np.zeros((len(carriers), n_cells), dtype=np.float32)
    for row, cells in zip(carries, carriers, strict=True):
        row[cells] = 1
    common = carries @ carries.T
    return (2 * common >= np.maximum.outer(common.diagonal(), common.diagonal())).sum(axis=1) > 1


def beyond_chance(count: Array | int, expected: Array | float, n_tests: int = 1) -> Array:
    return (pdtrc(np.maximum(count - 1, 0), expected) < min(_CHANCE, _FALSE_ALARMS / n_tests)) & (count > 0)
