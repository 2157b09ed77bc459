"""The columns in which callers judge a cell: flags such as `is_s_phase`, and scores such as `quality`."""

from __future__ import annotations

import pandas as pd

from cnblocks._parse.calls.formats import MARKS, column_key

_FLAGS = {"true": True, "t": True, "yes": True, "1": True, "1.0": True}
_FLAGS |= {"false": False, "f": False, "no": False, "0": False, "0.0": False}
_MARK_OF_KEY = {column_key(name): name for name in MARKS}


def mark_named(name: str) -> str | None:
    """The mark that a column of this name holds, however it is spelled, or None."""
    return _MARK_OF_KEY.get(column_key(name))


def as_mark(values: pd.Series) -> pd.Series | None:
    """A column with a mark's name as booleans or as numbers. None if it has another name, or other values."""
    if (mark := mark_named(str(values.name))) is None:
        return None
    given = values.astype(object)
    if mark.startswith("is_"):
        typed = given.astype(str).str.strip().str.lower().map(_FLAGS).astype("boolean")
    else:
        typed = pd.to_numeric(given.astype(str).str.replace(",", "."), errors="coerce").astype(
            float
        )  # scores are below 1,000
    if (typed.isna() & given.notna()).any():
        return None
    return typed.astype(bool) if typed.dtype == "boolean" and typed.notna().all() else typed
