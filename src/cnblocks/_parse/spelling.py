"""Match names of cells that R or another tool has respelled."""

from __future__ import annotations

import pandas as pd


def spelled_as_in(names: pd.Series, others: pd.Series) -> pd.Series:
    """Each name as it stands among the `others`, or NaN if it is not there or could be several of them."""
    exact = names.where(names.isin(others))
    # Among cells of several runs, a barcode without its number could be any run's.
    has_one_run = not names.str.contains(r"[A-Za-z][-._](?!1$)\d+$").any()
    ours = _respelled(names, drop_run=has_one_run)
    if exact.notna().all() or ours.duplicated().any():
        return exact
    others = others.drop_duplicates()
    theirs = _respelled(others, drop_run=has_one_run)
    is_unique = ~theirs.duplicated(keep=False).to_numpy()
    written = dict(zip(theirs[is_unique], others[is_unique], strict=True))
    return names.where(exact.notna(), ours.map(written))


def _respelled(names: pd.Series, *, drop_run: bool) -> pd.Series:
    """Names as R's `make.names` spells them, and with `drop_run` without the `-1` that 10x adds to a barcode."""
    # R turns punctuation into dots, and puts an X before a digit. Seurat and others write underscores.
    names = names.str.replace(r"[\W_]", ".", regex=True).str.replace(r"^(?=\d.*[^\d.])", "X", regex=True)
    return names.str.replace(r"(?<=[A-Za-z])\.1$", "", regex=True) if drop_run else names
