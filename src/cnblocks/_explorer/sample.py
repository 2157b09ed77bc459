"""Which cells a page holds when it cannot hold all."""

from __future__ import annotations

import numpy as np

from cnblocks._drawing.rows import evenly
from cnblocks._model.arrays import Array

MOST_CELLS = 20_000  # by default; a page of so many has about 10 MB, and redraws without a wait
_ENOUGH_TO_SEE = 50  # cells of each stratum, among which a shared event stands out from the noise


def stratified_sample(strata: Array, most: int) -> Array:
    """The ascending places of at most `most` items, spread evenly over each stratum. Nothing is random.

    Every stratum gets a few items, and the rest is shared out in proportion to their sizes.
    """
    if len(strata) <= most:
        return np.arange(len(strata))
    sizes = np.unique(strata, return_counts=True)[1]
    if len(sizes) > most:
        raise ValueError(f"`max_cells` must be at least {len(sizes):,}, so that every group and status has a cell.")

    # The guaranteed items take at most half of the room, so that large groups still look large.
    guaranteed = np.minimum(sizes, np.clip(most // (2 * len(sizes)), 1, _ENOUGH_TO_SEE))
    others = sizes - guaranteed
    others_so_far = np.cumsum(others) * (most - guaranteed.sum()) // others.sum()
    quotas = guaranteed + np.diff(others_so_far, prepend=0)

    members = np.split(np.argsort(strata, kind="stable"), np.cumsum(sizes)[:-1])
    chosen = [evenly(own, quota) for own, quota in zip(members, quotas, strict=True)]
    return np.sort(np.concatenate(chosen))
