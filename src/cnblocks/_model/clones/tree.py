"""A similarity tree over clones."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array


def ward_linkage(shares: Array, sizes: Array, width: Array) -> Array:
    """Ward's method on state shares (clones, states, columns), as a SciPy linkage.

    SciPy's own cannot weigh a clone by its cells, without which a cut would isolate the tiny clones.
    """
    points = (shares * np.sqrt(width / width.sum())).reshape(len(sizes), -1).astype(np.float64)
    gram = points @ points.T
    mass = sizes / sizes.sum()
    squared = np.maximum(gram.diagonal()[:, None] + gram.diagonal() - 2 * gram, 0)
    cost = squared * np.outer(mass, mass) / np.add.outer(mass, mass)
    np.fill_diagonal(cost, np.inf)
    node, n_leaves = np.arange(len(sizes)), np.ones(len(sizes))
    linkage = np.empty((len(sizes) - 1, 4))
    for step in range(len(linkage)):
        a, b = sorted(divmod(int(cost.argmin()), len(sizes)))
        linkage[step] = *sorted(node[[a, b]]), np.sqrt(cost[a, b]), n_leaves[a] + n_leaves[b]
        # Lance and Williams's update
        joined = (mass[a] + mass) * cost[a] + (mass[b] + mass) * cost[b] - mass * cost[a, b]
        cost[a] = cost[:, a] = joined / (mass[a] + mass[b] + mass)
        cost[b] = cost[:, b] = np.inf
        node[a], n_leaves[a], mass[a] = len(sizes) + step, linkage[step, 3], mass[a] + mass[b]
    linkage[:, 2] = np.maximum.accumulate(linkage[:, 2])
    return linkage
