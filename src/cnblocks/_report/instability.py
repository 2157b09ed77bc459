"""The sections of a report on the clones' instability and fitness."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from cnblocks import get, pl
from cnblocks._adata.annotations import column, is_time_series
from cnblocks._adata.private_events import can_find_private_events, finest_groups
from cnblocks._common.checks import in_words
from cnblocks._common.words import counted, percent
from cnblocks._model.instability.events import NEARLY_WHOLE, SHORTEST_SEGMENT
from cnblocks._report.page import Block, Table, drawn
from cnblocks._report.subject import Subject

_TO = "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}"


def shows_instability(subject: Subject) -> bool:
    return subject.grouping is not None and not subject.bulk and can_find_private_events(subject.grouping)


def method(subject: Subject) -> Iterator[str]:
    """Yield the sentence for a methods paragraph."""
    if shows_instability(subject):
        yield (
            "Each cell's private gains and losses were called against its subclone after removing short segments, and "
            f"classed as a chromosome or an arm if they covered over {percent(NEARLY_WHOLE)} of one, and otherwise as a "
            f"segment if they were at least {SHORTEST_SEGMENT / 1e6:.0f} Mb long."
        )


def instability(subject: Subject, by: str | None) -> Iterator[Block]:
    """Yield what the cells have gained and lost on their own, the plots of the rates, and their table."""
    if subject.grouping is None or not shows_instability(subject):
        return
    adata, name, noun = subject.adata, subject.grouping.name, subject.noun
    rates, events = (
        get.instability(adata, groupby=name),
        get.private_events(adata, groupby=finest_groups(subject.grouping).name),
    )
    yield " ".join(_findings(events, rates.attrs["has_arms"]))
    if events.empty:
        return
    plot = partial(pl.instability, adata, groupby=name)
    caption = f"The private events per cell of each {noun}, with 95% confidence intervals. A hollow dot has few cells."
    yield drawn(plot, caption, 3.4, float(np.clip(3.5 + 0.5 * len(rates), 5, 11)))
    compared = rates
    if by is not None:
        compared = get.instability(adata, groupby=name, by=by)
        caption = f"The same for each {by}, with chromosomes and arms together."
        yield drawn(partial(plot, by=by), caption, 3.4, float(np.clip(3.5 + 0.15 * len(compared), 5, 11)))
    yield _table_of_rates(rates, compared, noun)


def _findings(events: pd.DataFrame, has_arms: bool) -> Iterator[str]:
    """Yield the sentences above the plots."""
    n_cells, changed = events.attrs["n_cells"], events[events["change"] != 0]
    n_with_whole = changed.loc[changed["kind"] != "segment", "cell"].nunique()
    yield (
        f"Of the {counted(n_cells, 'cell')} that passed QC, {n_with_whole:,} ({percent(n_with_whole / n_cells)}) have "
        f"gained or lost a whole chromosome{' or arm' if has_arms else ''} that their subclone has not."
    )
    if n_without := events.loc[(events["kind"] == "chromosome") & (events["state"] == 0), "cell"].nunique():
        yield f"In {counted(n_without, 'cell')}, no copy of a chromosome is left."
    if n_shared := events.attrs["n_shared"]:
        yield f"Not counted: {counted(n_shared, 'event')} that too many related cells have to be their own."
    if not has_arms:
        yield "Arms need a known genome build, so here they count as segments."
    yield "A caller's errors that span a whole arm cannot be told from true events."


def _table_of_rates(rates: pd.DataFrame, compared: pd.DataFrame, noun: str) -> Table:
    """A row for each group. The ratios are those of `compared`, which may have a row for each sample."""
    numbers = {"Cells": rates["n_cells"].map("{:,}".format)}
    kinds = {"Chromosomes": "chromosome_", "Arms": "arm_", "Segments": "segment_", "Copy-neutral": "copy_neutral_"}
    for title, prefix in kinds.items():
        if f"{prefix}rate" in rates and rates[f"{prefix}rate"].notna().any():
            numbers[title] = _with_limits(rates[[f"{prefix}{name}" for name in ("rate", "lower", "upper")]])
    caption = "Private events per cell, with 95% confidence intervals that cover only the sampling of cells."
    if len(rates) > 1:
        ratios = compared.drop_duplicates(noun).set_index(noun).reindex(rates[noun]).reset_index()
        numbers["Ratio per copy"] = _with_limits(
            ratios[["rate_ratio_per_copy", "ratio_lower_per_copy", "ratio_upper_per_copy"]]
        )
        within = f" within each {in_words(compared.attrs['within'])}" if compared.attrs["within"] else ""
        caption += (
            f" The ratio compares a {noun}'s chromosome and arm events with those of the other cells{within}. "
            "It is per chromosome copy, since a doubled cell has more to lose, and is missing if there are no such cells."
        )
    return Table(pd.DataFrame({noun.capitalize(): rates[noun], **numbers}), caption, list(numbers))


def _with_limits(figures: pd.DataFrame, form: str = "#.2g") -> list[str]:
    """Each row of an estimate and its two limits as text, without what is missing."""
    texts = []
    for row in figures.itertuples(index=False):
        value, lower, upper = ("0" if each == 0 else format(each, form if abs(each) < 10 else ".0f") for each in row)
        texts.append("" if np.isnan(row[0]) else value if np.isnan(row[1]) else f"{value} ({lower}{_TO}{upper})")
    return texts


def fitness(subject: Subject, by: str | None, split: str | None) -> Iterator[Block]:
    """Yield the table of the selection coefficients, if the samples have times, and what is missing from it."""
    if by is None or subject.grouping is None or subject.bulk or len(subject.grouping.labels.categories) < 2:
        return
    if not is_time_series(subject.adata, by):
        if getattr(column(subject.adata, "obs", by).dtype, "ordered", False):
            yield f"Selection coefficients need samples at two or more times, given as numbers. The values of {by} are not."
        return
    table, noun = get.fitness(subject.adata, by=by, split=split, groupby=subject.grouping.name), subject.noun
    reference = table["reference"].iloc[0]
    texts = pd.Series(_with_limits(table[["selection", "lower", "upper"]])).mask(table[noun] == reference, "reference")
    numbers = {
        "Cells": table["n_cells"].map("{:,}".format),
        "Times seen": table["n_times"],
        f"Selection coefficient per {by}": texts,
    }
    first = {} if split is None else {f"{split} ": table["split"].astype(object).mask(table["split"].duplicated(), "")}
    caption = (
        f"How fast each {noun}'s log ratio to {noun} {reference} grows, under a Wright-Fisher model. The 95% intervals "
        f"cover genetic drift and the sampling of cells. A {noun} that was seen only once has no figure, and an "
        f"interval takes three times. The values of {by} are taken for times, and each series for one population."
    )
    yield Table(pd.DataFrame({**first, noun.capitalize(): table[noun], **numbers}), caption, list(numbers))
