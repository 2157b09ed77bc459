"""The section of a report on single cells: which are flagged, normal, rescaled or outlying."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._common.words import percent
from cnblocks._report.page import Block, Items, Table
from cnblocks._report.status import scores
from cnblocks._report.subject import Subject

_MOST_LISTED = 12_000  # cells; a browser gets slow with a longer table
SURE = 0.9  # the probability of a cell's clone
# The columns of numbers in the list of cells: their suffixes in `obs`, and their formats.
_NUMBERS = {"Probability": ("probability", ".2f"), "Scale": ("scale", "g"), "Mismatch": ("mismatch", ".1%")}
_MEANING = {
    "Replicating": "are in S phase: early-replicating DNA has more copies than late DNA, all over the genome",
    "Doublet": "look like the sum of two clones",
    "Noisy": "resemble no clone, or have no copies or no calls in most of the genome",
    "Normal": "have two copies of the autosomes, and one or two of X",
    "Rescaled": "were called at a multiple of their clone's copy numbers, because of a wrong ploidy or a doubling",
    "Outlying": "differ far more from their clone than its other cells do, and are left out of its consensus",
    "Uncertain": f"have a probability under {SURE} of belonging to their clone",
}


def quality(subject: Subject) -> Iterator[Block]:
    """Yield the numbers of marked cells, in all and by clone, and then a list of the cells."""
    if subject.grouping is None:
        return
    labels = subject.grouping.labels
    marks = _marks(subject)
    if len(marks.columns):
        totals = marks.sum().items()
        yield Items([f"{name}: {n:,} ({percent(n / len(marks))}). These {_MEANING[name]}." for name, n in totals])
        yield _by_clone(subject, labels, marks)
    yield from scores(subject)
    yield _list_of_cells(subject, labels, marks)


def _marks(subject: Subject) -> pd.DataFrame:
    """A row for each cell, and a boolean column for each kind in `_MEANING` that the results tell."""
    marks: dict[str, Any] = {}
    if (normal := subject.of_cells("normal")) is not None:
        marks["Normal"] = normal
    if (scale := subject.of_cells("scale")) is not None:
        marks["Rescaled"] = scale.fillna(1) != 1
    if (outlier := subject.of_cells("outlier")) is not None:
        marks["Outlying"] = outlier
    if (probability := subject.of_cells("probability")) is not None:
        marks["Uncertain"] = probability < SURE
    if (clones := subject.judged) is not None:
        flags = ("doublet", "noisy") if clones.why_replication_is_unseen else ("replicating", "doublet", "noisy")
        marks |= {status.capitalize(): clones.status == status for status in flags}
    return pd.DataFrame(
        {name: np.asarray(mark, dtype=bool) for name, mark in marks.items()}, index=range(subject.adata.n_obs)
    )


def _by_clone(subject: Subject, labels: pd.Categorical, marks: pd.DataFrame) -> Table:
    counts = marks.assign(Cells=1)[["Cells", *marks]].groupby(labels, observed=True).sum()
    table = counts.map("{:,}".format)
    if (subclone := subject.of_cells("sub")) is not None:
        table["Subclones"] = subclone.groupby(labels, observed=True).nunique()
    if (mismatch := subject.of_cells("mismatch")) is not None:
        table["Median mismatch"] = mismatch.groupby(labels, observed=True).median().map(percent)
    caption = "A cell's mismatch is the share of its bins that differ from its clone's consensus, after any rescaling."
    return Table(table.rename_axis(subject.noun.capitalize()).reset_index(), caption, list(table.columns))


def _list_of_cells(subject: Subject, labels: pd.Categorical, marks: pd.DataFrame) -> Table:
    """A row for each cell, with its labels, figures and marks. The doubtful ones come first."""
    cells = pd.DataFrame({subject.unit.capitalize(): np.asarray(subject.adata.obs_names)})
    cells[subject.noun.capitalize()] = labels
    if subject.second_stage is not None:
        cells["Residual cluster"] = groups(subject.adata, "obs", subject.second_stage.slots.key)
    if (subclone := subject.of_cells("sub")) is not None:
        cells["Subclone"] = subclone.array

    is_doubtful = marks.drop(columns="Normal", errors="ignore").any(axis=1).to_numpy()
    rows = np.argsort(~is_doubtful, kind="stable")[:_MOST_LISTED]
    cells = cells.iloc[rows].astype(object)
    for name, (suffix, form) in _NUMBERS.items():
        if (values := subject.of_cells(suffix)) is not None:
            cells[name] = ["" if pd.isna(value) else format(value, form) for value in values.iloc[rows]]
    if len(marks.columns):
        cells["Flags"] = [", ".join(marks.columns[row]).lower() for row in marks.to_numpy()[rows]]

    caption = f"Every {subject.unit}" if len(rows) == len(labels) else f"The first {len(rows):,} {subject.unit}s"
    if is_doubtful.any():
        caption += ", with the flagged ones first"
    caption += ". This list is left out when the report is printed."
    numbers = [name for name in _NUMBERS if name in cells]
    return Table(cells.where(cells.notna(), ""), caption, numbers, scrolls=True)
