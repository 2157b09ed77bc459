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
    squared_distance = np.maximum(gram.diagonal()[:, None] + gram.diagonal() - 2 * gram, 0)
    mass = sizes / sizes.sum()
    cost = squared_distance * np.outer(mass, mass) / np.add.outer(mass, mass)
    np.fill_diagonal(cost, np.inf)

    node, n_leaves = np.arange(len(sizes)), np.ones(len(sizes))
    linkage = np.empty((len(sizes) - 1, 4))
    for step in range(len(linkage)):
        a, b = sorted(divmod(int(cost.argmin()), len(sizes)))
        linkage[step] = *sorted(node[[a, b]]), np.sqrt(cost[a, b]), n_leaves[a] + n_leaves[b]
        # The new node takes the place of `a`, with costs by Lance and Williams's update.
        weighted = (mass[a] + mass) * cost[a] + (mass[b] + mass) * cost[b] - mass * cost[a, b]
        cost[a] = cost[:, a] = weighted / (mass[a] + mass[b] + mass)
        cost[b] = cost[:, b] = np.inf
        node[a] = len(sizes) + step
        n_leaves[a] += n_leaves[b]
        mass[a] += mass[b]
    linkage[:, 2] = np.maximum.accumulate(linkage[:, 2])  # rounding must not put a node below its child
    return linkage
