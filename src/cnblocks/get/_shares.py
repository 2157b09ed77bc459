"""Shares of cells, with their intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd


def share_columns(n_marked: pd.Series, n_total: pd.Series, level: float) -> pd.DataFrame:
    """The `share`, and the `lower` and `upper` limit of Clopper and Pearson's interval. All are NaN without cells."""
    from scipy.special import betaincinv

    n_others = n_total - n_marked
    tail = (1 - level) / 2
    columns = {
        "share": n_marked / n_total,
        "lower": np.where(n_marked > 0, betaincinv(np.maximum(n_marked, 1), n_others + 1, tail), 0),
        "upper": np.where(n_others > 0, betaincinv(n_marked + 1, np.maximum(n_others, 1), 1 - tail), 1),
    }
    return pd.DataFrame(columns).where(n_total > 0)
