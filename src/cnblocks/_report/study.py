"""The index page of a study: a row for each patient, and what the patients share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import quote

import pandas as pd

from cnblocks._adata.store.phylogeny import FIRM_SUPPORT
from cnblocks._common.checks import in_words
from cnblocks._common.words import counted, percent
from cnblocks._report.answer import Answer
from cnblocks._report.instability import with_limits
from cnblocks._report.page import Block, Items, Link, Table

_MOST_NAMED = 5  # patients in the lede; the others are in the list below the table


class Pages(NamedTuple):
    """The paths of a patient's pages, from the index page."""

    report: str
    explorer: str


def answer(patients: pd.DataFrame, left_out: Mapping[str, str]) -> Answer:
    """The headline and the lede. `patients` is the table of `get.patients`."""
    n_clones, n_cells = patients["n_clones"], patients["n_cells"].sum()
    each = f"{n_clones.min()} to {n_clones.max()}" if n_clones.nunique() > 1 else str(n_clones.max())
    sentences = [f"Each patient was analysed by itself. The number of tumour clones in a patient is {each}."]
    if n_doubled := patients["doubling"].isin(["truncal", "subclonal"]).sum():
        sentences.append(f"The genome has doubled in {counted(n_doubled, 'patient')}.")
    if left_out:
        named = in_words(list(left_out)) if len(left_out) <= _MOST_NAMED else counted(len(left_out), "patient")
        sentences.append(f"Left out, for the reasons below the table: {named}.")
    clones = counted(n_clones.sum(), "tumour clone")
    return Answer(
        f"{counted(len(patients), 'patient')} with {clones} in {counted(n_cells, 'cell')}", " ".join(sentences)
    )


def table_of_patients(
    patients: pd.DataFrame, left_out: Mapping[str, str], pages: Mapping[str, Pages]
) -> Iterator[Block]:
    """Yield a row for each patient, with links to any pages of it, and then the reasons of those that are left out."""
    names = list(map(str, patients["patient"]))
    shares = {
        title: (patients[f"n_{status}"] / patients["n_cells"]).map(percent)
        for title, status in {
            "Passed QC": "ok",
            "S phase": "replicating",
            "Doublets": "doublet",
            "Noisy": "noisy",
        }.items()
    }
    numbers = {
        "Cells": patients["n_cells"].map("{:,}".format),
        **shares,
        "Normal": patients["normal_share"].map(percent),
        "Clones": patients["n_clones"],
        "Ploidy": _with_decimals(patients["ploidy"], 1),
        "Doubling": patients["doubling"].fillna(""),
        "Diversity": _with_decimals(patients["diversity"], 2),
        "Instability": with_limits(patients[["instability", "instability_lower", "instability_upper"]].astype(float)),
    }
    frame = pd.DataFrame({"Patient": names, **numbers})
    if pages:
        frame["Patient"] = pd.Series([Link(name, quote(pages[name].report)) for name in names], dtype=object)
        frame.insert(1, "", pd.Series([Link("explorer", quote(pages[name].explorer)) for name in names], dtype=object))
    caption = "A name leads to the patient's report. " if pages else ""
    caption += (
        "S phase is empty where the calls cannot show it. Normal is the share of the cells in a clone of normal cells, "
        "and the later columns are of the tumour cells. A doubling is uncertain if its bootstrap support is under "
        f"{percent(FIRM_SUPPORT)}, or if only small clones have it. Diversity is Shannon's index of the clones, which "
        "grows with the number of cells. Instability is the private gains and losses of chromosomes and arms per "
        "cell, with a 95% confidence interval. It includes the caller's errors, which differ between libraries."
    )
    yield Table(frame, caption, [name for name in numbers if name != "Doubling"])
    if left_out:
        yield Items([f"Patient {name} is left out. {reason}" for name, reason in left_out.items()], are_warnings=True)


def _with_decimals(values: pd.Series, n_decimals: int) -> pd.Series:
    return values.map(lambda value: "" if pd.isna(value) else f"{value:.{n_decimals}f}")
