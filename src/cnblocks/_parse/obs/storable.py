"""A column of any type in one that every supported anndata can write."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cnblocks._common.ordering import natural_categories


def storable(values: pd.Series) -> pd.Series:
    """The same values as NumPy numbers, nullable integers or booleans, or categories of text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        labels = values.cat.categories
        plain = isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "biuf"
        labels = labels if plain else pd.Index([str(label) for label in labels], dtype=object)
        return pd.Series(pd.Categorical.from_codes(values.cat.codes, labels, values.cat.ordered), values.index)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return values
    objects = values.astype(object).where(values.notna(), None)
    kind = pd.api.types.infer_dtype(objects)
    if kind in ("boolean", "integer"):
        return objects.astype("boolean" if kind == "boolean" else "Int64")
    if kind in ("floating", "mixed-integer-float") or values.dtype.kind == "f":
        return objects.astype(np.float64)
    return natural_categories(objects.map(str, na_action="ignore"))
