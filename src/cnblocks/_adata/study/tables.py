"""The patients' tables as one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

PATIENT_COLUMN = "patient"


def joined_tables(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables one below the other, after a first column that names each row's patient."""
    parts = [table.copy(deep=False) for table in tables.values()]
    for part in parts:
        part.attrs = {}
    names = list(dict.fromkeys(name for part in sorted(parts, key=lambda part: -part.shape[1]) for name in part))
    types = {name: _common_type([part[name] for part in parts if name in part]) for name in names}
    whole = pd.DataFrame(
        {name: pd.concat([_column(part, name, types[name]) for part in parts], ignore_index=True) for name in names}
    )
    patients = pd.Categorical(list(tables), categories=list(tables))
    whole.insert(0, PATIENT_COLUMN, patients.repeat([len(part) for part in parts]))
    whole.attrs = _joined_attributes(tables)
    return whole


def _common_type(columns: list[pd.Series]) -> Any:
    """The type of the columns, which for categories has those of all."""
    if not all(isinstance(each.dtype, pd.CategoricalDtype) for each in columns):
        return pd.concat([each for each in columns if len(each)] or columns[:1]).dtype
    categories = list(dict.fromkeys(name for each in columns for name in each.cat.categories))
    return pd.CategoricalDtype(
        categories, all(list(each.cat.categories) == categories and each.cat.ordered for each in columns)
    )


def _column(table: pd.DataFrame, name: str, dtype: Any) -> pd.Series:
    """The table's column in this type. If it has none, as without alleles, one of missing values."""
    if name in table:
        return table[name].astype(dtype)
    return pd.Series(dtype=dtype).reindex(range(len(table)))


def _joined_attributes(tables: Mapping[str, pd.DataFrame]) -> dict[Any, Any]:
    """The sum of each count among the `attrs`. Any other is kept if all agree on it, and else is given by patient."""
    joined = {}
    for name in dict.fromkeys(name for table in tables.values() for name in table.attrs):
        values = {patient: table.attrs.get(name) for patient, table in tables.items()}
        first, *others = values.values()
        if str(name).startswith("n_"):
            joined[name] = sum(filter(None, values.values()))
        else:
            joined[name] = first if all(other == first for other in others) else values
    return joined
