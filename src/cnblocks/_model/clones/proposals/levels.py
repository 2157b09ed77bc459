"""Groups of cells with similar copy numbers: the top of Ward's tree. These are the groups that a heatmap shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import EFFORT
from cnblocks._model.clones.tracks import BALANCED, Track
from cnblocks._model.runs.encoding import GAP


def groups_by_levels(tracks: Sequence[Track], cohort: Array, fewest: int, cells: Array) -> list[Array]:
    """Each branch near the root of Ward's tree of these cells that has at least `fewest`, a parent first.

    `cohort` is the cohort's profile (tracks, 1, positions), which stands in for missing calls.
    """
    from scipy.cluster.hierarchy import linkage, to_tree
    from scipy.cluster.vq import vq

    n_cells = len(cells)
    if n_cells <= fewest:
        return []
    points = principal_components(levels_of(tracks, cells, cohort))
    # The tree is built on cells spread along the first component, and each other cell follows the nearest of them.
    leaves = np.argsort(points[:, 0], kind="stable")[:: n_cells // EFFORT.n_ward_leaves + 1]
    leaf_of_cell = vq(points, points[leaves], check_finite=False)[0]
    nodes = to_tree(linkage(points[leaves], "ward"), rd=True)[1]

    groups, n_splits = [], 0
    for node in reversed(nodes[len(leaves) :]):
        if n_splits == EFFORT.n_ward_splits or node.dist == 0:
            break
        sides = [cells[np.isin(leaf_of_cell, side.pre_order())] for side in (node.left, node.right)]
        large_sides = sorted((side for side in sides if len(side) >= fewest), key=len)
        groups += large_sides
        n_splits += len(large_sides) > 0
    return groups


def principal_components(values: Array) -> Array:
    """The rows of `values` on their first principal components. It centres `values` in place."""
    from scipy.linalg import eigh

    values -= values.mean(axis=0)
    is_wide = len(values) < values.shape[1]
    gram = values @ values.T if is_wide else values.T @ values
    first = max(len(gram) - EFFORT.n_components, 0)
    variances, axes = eigh(gram, subset_by_index=[first, len(gram) - 1])
    points = axes * np.sqrt(np.maximum(variances, 0)) if is_wide else values @ axes
    points = points.round(6)  # so that equal cells stay equal, whatever the last digits are
    # An axis has no sign of its own, so it is turned to where its cells reach farthest.
    points *= np.where(points.max(axis=0) < -points.min(axis=0), -1, 1)
    return points[:, ::-1].copy()


def levels_of(tracks: Sequence[Track], cells: Array, fallback: Array) -> Array:
    """A row for each cell: log2(copies + 1) at a few positions, and then its shares of allele B there."""
    columns = []
    for track, profile in zip(tracks, fallback, strict=True):
        positions = track.level_positions[:: len(track.level_positions) // EFFORT.n_ward_positions + 1]
        states = track.states_at(positions, cells).T
        states, each_state = np.where(states == GAP, profile[:, positions], states), np.arange(track.top + 1)
        columns.append((np.log2(each_state + 1) if track.is_total else each_state / BALANCED)[states])
    return np.hstack(columns) if len(columns) > 1 else columns[0]
