"""Survival times in `obs`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._checks import listing
from cnblocks._model.cox import Outcome
from cnblocks._model.runs import Array

if TYPE_CHECKING:
    from anndata import AnnData


def read_outcome(adata: AnnData, duration: str, event: str) -> tuple[Outcome, Array]:
    """The outcome of every sample, and which samples have one."""
    times, events = (_numbers(adata, name) for name in (duration, event))
    known = ~np.isnan(times) & ~np.isnan(events)
    if not np.isin(events[known], (0, 1)).all():
        raise ValueError(
            f"`obs[{event!r}]` must be 1 or True for an event and 0 or False for a censored sample, "
            f"but holds {listing(np.unique(events[known]))}."
        )
    wrong = known & ((times < 0) | np.isinf(times))
    if wrong.any():
        raise ValueError(
            f"`obs[{duration!r}]` is negative or infinite for {listing(adata.obs_names[wrong], 3)}. "
            "Set such times to NaN to leave those samples out."
        )
    return Outcome(times, events == 1), known


def _numbers(adata: AnnData, name: str) -> Array:
    values = column(adata, "obs", name).astype(object)
    numbers = pd.to_numeric(values, errors="coerce")
    if (text := values[numbers.isna() & values.notna()]).size:
        raise ValueError(f"`obs[{name!r}]` holds text such as {text.iloc[0]!r}. Convert it to numbers.")
    return np.asarray(numbers, dtype=np.float64)
