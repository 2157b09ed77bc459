"""The section of a report on single cells: which are normal, rescaled or outlying."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._report.page import Block, Items, Table, percent
from cnblocks._report.subject import Subject

_MOST_LISTED = 12_000
_SURE = 0.9
_MEANING = {
    "Normal": "have two copies of the autosomes, and one or two of X",
    "Rescaled": "were called at a multiple of their clone's copy numbers, by a wrong ploidy or a doubling",
    "Outlying": "are far noisier than their clone's others, and keep their nearest label",
    "Unsure": f"have a probability under {_SURE} of belonging to their clone",
}


def quality(subject: Subject) -> Iterator[Block]:
    if subject.grouping is None:
        return
    labels, noun = subject.grouping.labels, subject.noun.capitalize()
    normal, scale, outlier, probability, mismatch, subclone = (
        subject.of_cells(suffix) for suffix in ("normal", "scale", "outlier", "probability", "mismatch", "sub")
    )
    marks = {
        "Normal": normal,
        "Rescaled": None if scale is None else scale.fillna(1) != 1,
        "Outlying": outlier,
        "Unsure": None if probability is None else probability < _SURE,
    }
    flags = pd.DataFrame({name: mark.to_numpy(bool) for name, mark in marks.items() if mark is not None})
    if len(flags.columns):
        yield Items(
            [f"{name}: {n:,} ({percent(n / len(flags))}). These {_MEANING[name]}." for name, n in flags.sum().items()]
        )
        table = flags.assign(Cells=1)[["Cells", *flags]].groupby(labels, observed=True).sum().map("{:,}".format)
        if subclone is not None:
            table["Subclones"] = subclone.groupby(labels, observed=True).nunique()
        if mismatch is not None:
            table["Median mismatch"] = mismatch.groupby(labels, observed=True).median().map(percent)
        caption = "A cell's mismatch is the share of its bins that differ from its clone, at its own scale."
        yield Table(table.rename_axis(noun).reset_index(), caption, list(table.columns))

    listed = {subject.unit.capitalize(): np.asarray(subject.adata.obs_names), noun: labels}
    if subject.second_stage is not None:
        listed["Residual cluster"] = groups(subject.adata, "obs", subject.second_stage.slots.key)
    cells, numbers = pd.DataFrame(listed), []
    if subclone is not None:
        cells["Subclone"] = subclone.array
    doubtful = flags.drop(columns="Normal", errors="ignore").reindex(cells.index).any(axis=1)
    rows = np.argsort(~doubtful.to_numpy(), kind="stable")[:_MOST_LISTED]
    cells = cells.iloc[rows].astype(object)
    for name, values, form in (
        ("Probability", probability, ".2f"),
        ("Scale", scale, "g"),
        ("Mismatch", mismatch, ".1%"),
    ):
        if values is not None:
            cells[name] = ["" if pd.isna(value) else format(value, form) for value in values.iloc[rows]]
            numbers.append(name)
    if len(flags.columns):
        cells["Marks"] = [", ".join(flags.columns[row]).lower() for row in flags.to_numpy()[rows]]
    caption = f"Every {subject.unit}" if len(rows) == len(labels) else f"The first {len(rows):,} {subject.unit}s"
    caption += ", the doubtful ones first" * bool(doubtful.any()) + ". This list is not printed."
    yield Table(cells.where(cells.notna(), ""), caption, numbers, scrolls=True)
