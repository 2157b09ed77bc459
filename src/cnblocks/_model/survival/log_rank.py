"""The log-rank test of equal survival in several groups. Plots need it without lifelines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from cnblocks._model.arrays import Array
from cnblocks._model.survival.cox import Outcome

_ROUNDING = 1e-9  # a variance below this is zero, as that of the sum over all groups is


class LogRank(NamedTuple):
    statistic: float
    degrees_of_freedom: int
    p_value: float


def at_risk(outcome: Outcome, times: Array) -> Array:
    """How many are still followed at each time."""
    return len(outcome.duration) - np.searchsorted(np.sort(outcome.duration), times)


def log_rank(groups: Sequence[Outcome]) -> LogRank:
    """The test, whose statistic and p-value are NaN if no event falls in a time when two groups are at risk."""
    times = np.unique(np.concatenate([group.duration[group.event] for group in groups]))
    # Both are (groups, times).
    risk = np.array([at_risk(group, times) for group in groups])
    events = np.array([_events_at(group, times) for group in groups])
    n_at_risk, n_events = risk.sum(axis=0), events.sum(axis=0)
    share = risk / n_at_risk
    excess = events.sum(axis=1) - share @ n_events

    # At each time, the events fall among the groups by a hypergeometric distribution.
    spread = n_events * (n_at_risk - n_events) / np.maximum(n_at_risk - 1, 1)
    variances, axes = np.linalg.eigh(np.diag(share @ spread) - (share * spread) @ share.T)
    varies = variances > _ROUNDING
    if not varies.any():
        return LogRank(np.nan, 0, np.nan)
    statistic = ((excess @ axes[:, varies]) ** 2 / variances[varies]).sum()
    return LogRank(float(statistic), int(varies.sum()), float(chdtrc(varies.sum(), statistic)))


def _events_at(outcome: Outcome, times: Array) -> Array:
    return np.bincount(np.searchsorted(times, outcome.duration[outcome.event]), minlength=len(times))
