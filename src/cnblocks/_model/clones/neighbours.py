"""Which profile is most like another, at any scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.scales import SCALES, can_be_called, differs, scaled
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
    # A genome is half of its doubled descendant, up to rounding. So only a minority is taken for miscalls
    # of that descendant, and normal cells never are.
    is_common = size > CONVENTIONS.most_miscalled * (size + sizes)
    is_diploid = np.mean(profile[0] == 2) > CONVENTIONS.nearly_all
    may_be_ancestor = (nearest < 1) & (is_common | is_diploid)
    tried = np.flatnonzero((nearest != 1) & ~may_be_ancestor)
    if len(tried):
        multiples = scaled(others[0, tried], nearest[tried, None], top)
        rescaled = np.count_nonzero(differs(profile[0], multiples), axis=1)
        is_better = (rescaled < distance[tried]) & can_be_called(multiples)
        better = tried[is_better]
        distance[better], scale[better] = rescaled[is_better], nearest[better]
    return distance, scale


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
