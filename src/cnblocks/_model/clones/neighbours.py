"""Which profile is most like another, at any scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.scales import SCALES, can_be_called, differs, scaled, share_of_halves
from cnblocks._model.clones.settings import CONVENTIONS


class Link(NamedTuple):
    """A group, and the neighbour that would take its cells if it were given up."""

    group: int
    neighbour: int
    scale: float  # the multiple of the neighbour's profile that is most like the group's


def distances(profile: Array, size: float, others: Array, sizes: Array, top: int) -> tuple[Array, Array]:
    """The number of positions in which a profile differs from each other one at its best scale, and that scale.

    `profile` is (tracks, positions) and `others` is (tracks, groups, positions). Sizes count cells.
    At another scale only the totals count.
    """
    in_alleles = (others[1:] != profile[1:, None]).any(axis=0)
    distance = np.count_nonzero(in_alleles | (others[0] != profile[0]), axis=1)
    scale = np.ones(len(distance))
    if distance.min() <= CONVENTIONS.outlier_margin * profile.shape[1]:
        return distance, scale  # cells that fit a group as they are would not be rescaled

    # Only the scale nearest to the ratio of the two ploidies can fit.
    ratio = (profile[0].sum() + 1) / (others[0].sum(axis=1) + 1)
    nearest = SCALES[np.abs(np.log(ratio[:, None] / SCALES)).argmin(axis=1)]
    tried = np.flatnonzero(nearest != 1)
    multiples = scaled(others[0, tried], nearest[tried, None], top)
    rescaled = np.count_nonzero(differs(profile[0], multiples), axis=1)
    is_ancestor = (nearest[tried] < 1) & _may_be_ancestor(
        profile[0], size / np.maximum(size + sizes[tried], 1), multiples
    )
    is_better = (rescaled < distance[tried]) & can_be_called(multiples) & ~is_ancestor
    better = tried[is_better]
    distance[better], scale[better] = rescaled[is_better], nearest[better]
    return distance, scale


def _may_be_ancestor(totals: Array, share_of_cells: Array, halved: Array) -> Array:
    """Whether a group could be the ancestor of each group at a higher ploidy, whose profiles are `halved`.

    A genome is half of its doubled descendant, but for rounding at that one's later events. It is taken for a miscall
    only if such events are many, if its cells are a minority, and if they are not normal.
    """
    has_few_later_events = 1 - share_of_halves(halved) > CONVENTIONS.nearly_all
    is_diploid = np.mean(totals == 2) > CONVENTIONS.nearly_all
    return has_few_later_events | (share_of_cells > CONVENTIONS.most_miscalled) | is_diploid


def spanning_links(profiles: Array, sizes: Array, top: int) -> list[Link]:
    """The edges of the shortest tree over the groups. Each links the smaller of two groups to the larger."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    order, distance, scale = _distances_to_larger(profiles, sizes, top)
    tree = minimum_spanning_tree(np.tril(distance + 1, -1))  # SciPy reads a zero as no edge
    edges = np.sort(np.transpose(tree.nonzero()), axis=1)
    return [Link(int(order[smaller]), int(order[larger]), scale[smaller, larger]) for larger, smaller in edges]


def links_to_larger(profiles: Array, sizes: Array, top: int) -> list[Link]:
    """A link from each group but the largest to the larger group that is most like it."""
    order, distance, scale = _distances_to_larger(profiles, sizes, top)
    nearest = {smaller: distance[smaller, :smaller].argmin() for smaller in range(1, len(order))}
    return [
        Link(int(order[smaller]), int(order[larger]), scale[smaller, larger]) for smaller, larger in nearest.items()
    ]


def _distances_to_larger(profiles: Array, sizes: Array, top: int) -> tuple[Array, Array, Array]:
    """The groups by falling size, and in that order the lower triangles of their `distances` and scales."""
    order = np.argsort(-sizes, kind="stable")
    profiles, sizes = profiles[:, order], sizes[order]
    distance, scale = np.zeros((2, len(order), len(order)))
    for i in range(1, len(order)):
        distance[i, :i], scale[i, :i] = distances(profiles[:, i], sizes[i], profiles[:, :i], sizes[:i], top)
    return order, distance, scale
