"""Whether copy-number profiles descend from one tumour cell, by the breakpoints that they share.

Unrelated tumours gain and lose the same chromosomes and arms, but they seldom break at the same place within an arm.
"""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array

# Clones of one public tumour share 0.33 or more, and those of different ones 0.15 or less.
LEAST_SHARED = 0.25  # of the breakpoints of the profile that has fewer
FEWEST_BREAKPOINTS = 5  # with fewer, chance decides the share
_SHORTEST_SEGMENT = 0.001  # of the bins, about 3 Mb; shorter ones are often artefacts, which all samples have
_TOLERANCE = 0.0005  # of the bins and at least one, by which two profiles may place one breakpoint differently


def shared_breakpoints(states: Array, is_adjacent: Array) -> Array:
    """The share (profiles, profiles) of the breakpoints of the one with fewer that both have, or NaN if it has too few.

    `states` is (profiles, bins) with NaN for gaps, and `is_adjacent` (bins - 1,) says whether the next bin adjoins.
    """
    from scipy.ndimage import maximum_filter1d, median_filter

    n_bins = states.shape[1]
    smooth = median_filter(np.nan_to_num(states, nan=-1), (1, 2 * round(_SHORTEST_SEGMENT * n_bins) + 1))
    is_seen = (smooth[:, 1:] >= 0) & (smooth[:, :-1] >= 0) & is_adjacent
    step = np.diff(smooth) * is_seen
    n_shared = np.zeros((len(states), len(states)))
    for is_break in (step > 0, step < 0):
        is_near = maximum_filter1d(is_break, 2 * max(round(_TOLERANCE * n_bins), 1) + 1)
        n_shared += is_break.astype(np.float32) @ is_near.T
    # A breakpoint counts only where the other profile could have shown it.
    n_comparable = (step != 0).astype(np.float32) @ is_seen.T
    fewer = np.minimum(n_comparable, n_comparable.T)
    return np.minimum(n_shared, n_shared.T) / np.where(fewer >= FEWEST_BREAKPOINTS, fewer, np.nan)


def lineages(shared: Array) -> Array:
    """A number for the lineage of each profile, or -1 for one with too few breakpoints to tell."""
    from scipy.sparse.csgraph import connected_components

    is_judged = ~np.isnan(np.diag(shared))
    among_judged = shared[np.ix_(is_judged, is_judged)]
    lineage = np.full(len(shared), -1)
    lineage[is_judged] = connected_components(~(among_judged < LEAST_SHARED), directed=False)[1]
    return lineage
