"""Survival times, events and covariates in `obs`."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array
from cnblocks._model.survival.cox import Outcome

if TYPE_CHECKING:
    from anndata import AnnData

# As clinical tables write a gap: TCGA's `[Not Available]`, GDC's `'--`, and so on.
_NO_VALUE = re.compile(r"\[.*\]|'?-*|\.|\?|n/?a|nan|null|unknown|missing|not (available|reported|applicable)", re.I)
_MOST_LEVELS = 10  # text with more distinct numbers than this is a measurement, such as an age, and no grade or stage


def read_outcome(
    adata: AnnData, duration: str, event: str, event_value: str | float | None = None
) -> tuple[Outcome, Array]:
    """The outcome of every sample, and which samples have one."""
    times = _numbers(_known_values(adata, duration))
    events = _events(_known_values(adata, event), event_value)
    known = ~np.isnan(times) & ~np.isnan(events)
    wrong = known & ((times < 0) | np.isinf(times))
    if wrong.any():
        raise ValueError(
            f"`obs[{duration!r}]` is negative or infinite for {listing(adata.obs_names[wrong], 3)}. "
            "Set such times to NaN to leave those samples out."
        )
    return Outcome(times, events == 1), known


def as_quantity(adata: AnnData, name: str) -> Array | None:
    """A covariate as numbers, or None if it holds categories. Numbers with gaps often arrive as text."""
    values = column(adata, "obs", name)
    if values.dtype.kind in "iuf":
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    return None if _holds_categories(values) else _numbers(_known_values(adata, name))


def _holds_categories(values: pd.Series) -> bool:
    """Whether a column that is not of a numeric type holds levels, and not numbers written as text."""
    if values.dtype.kind == "b":
        return True
    if values.dtype == "category" and values.cat.categories.dtype.kind in "iuf":
        return True  # the user made these numbers categorical

    distinct = pd.Series([value for value in values.dropna().unique() if not _is_gap(value)], dtype=object)
    has_gaps = len(distinct) < values.nunique()
    # Clusters are numbered from 0, and a subset may lack up to half of them.
    cluster_labels = {str(number) for number in range(2 * len(distinct))}
    if not has_gaps and set(distinct) <= cluster_labels:
        return True

    n_numbers = pd.to_numeric(distinct, errors="coerce").notna().sum()
    is_text_only_for_its_gaps = has_gaps and n_numbers == len(distinct)
    return n_numbers <= _MOST_LEVELS and not is_text_only_for_its_gaps


def _is_gap(value: object) -> bool:
    return isinstance(value, str) and bool(_NO_VALUE.fullmatch(value.strip()))


def _known_values(adata: AnnData, name: str) -> pd.Series:
    """The column, with NaN for every spelling of a gap."""
    values = column(adata, "obs", name).astype(object)
    gaps = values.map(_is_gap).astype(bool)
    if gaps.any():
        log.caution(f"`obs[{name!r}]` holds {listing(values[gaps].unique(), 3)}, which is taken as missing.")
    return values.where(~gaps & values.notna(), np.nan)


def _numbers(values: pd.Series) -> Array:
    numbers = pd.to_numeric(values, errors="coerce")
    if (text := values[numbers.isna() & values.notna()]).size:
        raise ValueError(
            f"`obs[{values.name!r}]` holds text such as {text.iloc[0]!r} among its numbers. "
            "Replace it by a number, or by NaN to leave those samples out."
        )
    return np.asarray(numbers, dtype=np.float64)


def _events(values: pd.Series, event_value: str | float | None) -> Array:
    """For each sample 1 if it had the event, 0 if it is censored, and NaN if that is unknown."""
    spelled = values.map(_spelling, na_action="ignore")
    seen = list(values[~spelled.duplicated()].dropna())
    if event_value is None:
        if not spelled.dropna().isin([0, 1]).all():
            raise ValueError(
                f"`obs[{values.name!r}]` must be 1 or True for an event and 0 or False for a censored sample, but "
                f"holds the text or numbers {listing(seen)}. Pass the one that means the event as `event_value`."
            )
        event_value = 1
    elif len(others := [value for value in seen if _spelling(value) != _spelling(event_value)]) > 1:
        if len(others) == len(seen):
            raise ValueError(f"`obs[{values.name!r}]` holds {listing(seen)}. Pass one of them as `event_value`.")
        log.caution(f"In `obs[{values.name!r}]`, all of {listing(others)} count as censored.")
    return np.where(values.isna(), np.nan, spelled == _spelling(event_value))


def _spelling(value: object) -> str | float:
    """The value in a form in which `Dead` equals `dead `, and 1 equals `1.0` and True."""
    text = str(value).strip().lower()
    try:
        return float({"true": "1", "false": "0"}.get(text, text))
    except ValueError:
        return text
