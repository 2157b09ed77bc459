"""Support: how often the best of the visited trees have a clade or a doubling, when the chromosomes are resampled."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.search import Clade, cost_of_doublings

_ROUNDING = 1e-6  # in events


class Bootstrap:
    """The best trees in each of `n` resamples, among those `visited`, which come with their events by chromosome."""

    def __init__(self, visited: Mapping[Clade, Array], n: int, rng: np.random.Generator):
        trees, events = list(visited), np.array(list(visited.values()))
        n_chromosomes = events.shape[1]
        times_drawn = rng.multinomial(n_chromosomes, np.full(n_chromosomes, 1 / n_chromosomes), n)
        n_doublings = np.array([[each.n_doublings] for each in trees])
        costs = events @ times_drawn.T + cost_of_doublings(n_doublings, n_chromosomes)
        is_best = costs < costs.min(axis=0) + _ROUNDING
        rivals = np.flatnonzero(is_best.any(axis=1))
        self._is_best = is_best[rivals]  # (rivals, resamples)
        self._doublings = [{clade.members: clade.doublings for clade in trees[rival].walk()} for rival in rivals]

    def support(self, members: int, n_doublings: int = 0) -> float:
        """The share of the resamples in which every best tree has this clade, with at least so many doublings above it.

        It is NaN without resamples.
        """
        if not self._doublings:
            return np.nan
        lacks_it = np.array([each.get(members, -1) < n_doublings for each in self._doublings])
        return float(1 - self._is_best[lacks_it].any(axis=0).mean())
