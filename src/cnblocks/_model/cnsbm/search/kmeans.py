"""Weighted k-means. Importing scikit-learn's takes longer than a whole search, and SciPy's has no weights."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array

_MAX_ITER, _TOL = 300, 1e-4


def kmeans(points: Array, weight: Array | None, n_clusters: int, seed: int) -> Array:
    """Lloyd's algorithm from greedy k-means++ seeds. Clusters may come out empty."""
    points = points - points.mean(axis=0, dtype=np.float64)
    weight = np.ones(len(points)) if weight is None else weight
    norms = (points**2).sum(axis=1)

    def squared_distances(centres: Array) -> Array:
        return np.maximum((centres**2).sum(axis=1)[:, None] - 2 * centres @ points.T + norms, 0)

    random = np.random.RandomState(seed)
    seeds = [random.choice(len(points), p=weight / weight.sum())]
    nearest = squared_distances(points[seeds])[0]
    while len(seeds) < n_clusters and weight @ nearest > 1e-9 * (weight @ norms):
        draws = random.uniform(size=2 + int(np.log(n_clusters))) * (weight @ nearest)
        candidates = np.minimum(np.searchsorted(np.cumsum(weight * nearest), draws), len(points) - 1)
        outcomes = np.minimum(nearest, squared_distances(points[candidates]))
        best = (outcomes @ weight).argmin()
        seeds.append(candidates[best])
        nearest = outcomes[best]

    centres, still = points[seeds], _TOL * points.var(axis=0).mean()
    for _ in range(_MAX_ITER):
        members = (squared_distances(centres).argmin(axis=0) == np.arange(len(centres))[:, None]) * weight
        mass = members.sum(axis=1, keepdims=True)
        centres, before = np.divide(members @ points, mass, out=centres.copy(), where=mass > 0), centres
        if ((centres - before) ** 2).sum() <= still:
            break
    return squared_distances(centres).argmin(axis=0)
