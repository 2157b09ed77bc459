"""The log-rank test of equal survival in several groups."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from cnblocks._model.arrays import Array
from cnblocks._model.survival.cox import Outcome


def at_risk(outcome: Outcome, times: Array) -> Array:
    """How many are still followed at each time."""
    return len(outcome.duration) - np.searchsorted(np.sort(outcome.duration), times)


def log_rank_p(groups: Sequence[Outcome]) -> float:
    """NaN if no event falls in a time when two groups are at risk. Plots need this without lifelines."""
    times = np.unique(np.concatenate([each.duration[each.event] for each in groups]))
    risk = np.array([at_risk(each, times) for each in groups])
    events = np.array([np.bincount(np.searchsorted(times, d[e]), minlength=len(times)) for d, e in groups])
    n, n_events = risk.sum(axis=0), events.sum(axis=0)
    share, spread = risk / n, n_events * (n - n_events) / np.maximum(n - 1, 1)
    excess = events.sum(axis=1) - share @ n_events
    values, vectors = np.linalg.eigh(np.diag(share @ spread) - (share * spread) @ share.T)
    kept = values > 1e-9
    return float(chdtrc(kept.sum(), ((excess @ vectors[:, kept]) ** 2 / values[kept]).sum())) if kept.any() else np.nan
