"""Weighted k-means. Importing scikit-learn's takes longer than a whole search, and SciPy's has no weights."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cnblocks._model.arrays import Array

_MAX_ITER, _TOL = 300, 1e-4  # as in scikit-learn; the tolerance is a share of the points' variance
_ROUNDING = 1e-9  # of the points' spread; with less than this left, every distinct point is a seed


def kmeans(points: Array, weight: Array | None, n_clusters: int, seed: int) -> Array:
    """A label for each of (points, dimensions), by Lloyd's algorithm. Clusters may come out empty."""
    points = points - points.mean(axis=0, dtype=np.float64)
    weight = np.ones(len(points)) if weight is None else weight
    norms = (points**2).sum(axis=1)

    def squared_distances(centres: Array) -> Array:
        return np.maximum((centres**2).sum(axis=1)[:, None] - 2 * centres @ points.T + norms, 0)

    centres = points[_seeds(lambda rows: squared_distances(points[rows]), weight, weight @ norms, n_clusters, seed)]
    least_shift = _TOL * points.var(axis=0).mean()
    for _ in range(_MAX_ITER):
        labels = squared_distances(centres).argmin(axis=0)
        membership = (labels == np.arange(len(centres))[:, None]) * weight
        mass, before = membership.sum(axis=1, keepdims=True), centres
        centres = np.divide(membership @ points, mass, out=centres.copy(), where=mass > 0)
        if ((centres - before) ** 2).sum() <= least_shift:
            break
    return squared_distances(centres).argmin(axis=0)


def _seeds(distances_from: Callable[[Array], Array], weight: Array, spread: float, n: int, seed: int) -> list[int]:
    """The points of greedy k-means++: each is the best of a few, drawn by their distance from the seeds so far."""
    random = np.random.RandomState(seed)
    seeds = [random.choice(len(weight), p=weight / weight.sum())]
    nearest = distances_from(np.array(seeds))[0]
    while len(seeds) < n and weight @ nearest > _ROUNDING * spread:
        draws = random.uniform(size=2 + int(np.log(n))) * (weight @ nearest)
        candidates = np.minimum(np.searchsorted(np.cumsum(weight * nearest), draws), len(weight) - 1)
        nearest_with_each = np.minimum(nearest, distances_from(candidates))
        best = (nearest_with_each @ weight).argmin()
        seeds.append(candidates[best])
        nearest = nearest_with_each[best]
    return seeds
