"""Tables of a study, which are those of its patients."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

import pandas as pd

from cnblocks._adata.study.calls import call_by_patient
from cnblocks._adata.study.tables import joined_tables

Arguments = ParamSpec("Arguments")


def by_patient(table_of: Callable[Arguments, pd.DataFrame]) -> Callable[Arguments, pd.DataFrame]:
    """The function, which for a study now gives each patient's own table, with a `patient` column."""

    @wraps(table_of)
    def for_any_data(*arguments: Arguments.args, **options: Arguments.kwargs) -> pd.DataFrame:
        if (call := call_by_patient(table_of, arguments, options)) is None:
            return table_of(*arguments, **options)
        tables, reasons = call.study.each(table_of, **call.options)
        table = joined_tables(tables)
        table.attrs["left_out"] = {**call.study.left_out, **reasons}
        return table

    return for_any_data
