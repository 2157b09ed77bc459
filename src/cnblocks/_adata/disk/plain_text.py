"""The text of an AnnData in types that every supported anndata can write."""

from __future__ import annotations

from collections.abc import MutableMapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from cnblocks._parse.obs.storable import storable

if TYPE_CHECKING:
    from anndata import AnnData


def with_plain_text(adata: AnnData) -> AnnData:
    """pandas 3 stores all text as nullable strings, which anndata reads under pandas 2 but will not write."""
    if not isinstance(pd.Index([""]).dtype, pd.StringDtype):
        adata.obs, adata.var = _plain(adata.obs), _plain(adata.var)
        for slot in (adata.obsm, adata.varm, adata.uns):
            _convert_within(slot)
        if adata.raw is not None:
            _convert_frame(adata.raw.var)
            _convert_within(adata.raw.varm)
    return adata


def _convert_within(mapping: MutableMapping[str, Any]) -> None:
    for name, value in list(mapping.items()):
        if isinstance(value, MutableMapping):
            _convert_within(value)
        elif isinstance(value, pd.DataFrame):
            mapping[name] = _plain(value)
        elif _is_nullable_text(value):
            values = _plain_column(pd.Series(value))
            mapping[name] = values.to_numpy() if values.dtype == object else values.array


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    _convert_frame(frame := frame.copy())
    return frame


def _convert_frame(frame: pd.DataFrame) -> None:
    if _is_nullable_text(frame.index):
        frame.index = frame.index.astype(object)
    for name in frame.columns:
        if _is_nullable_text(frame[name]):
            frame[name] = _plain_column(frame[name]).array


def _plain_column(values: pd.Series) -> pd.Series:
    # Only categories can be stored with gaps.
    return storable(values) if values.hasnans or values.dtype == "category" else values.astype(object)


def _is_nullable_text(values: Any) -> bool:
    dtype = getattr(values, "dtype", None)
    return isinstance(dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype, pd.StringDtype)
