"""The sections of a report on the clones' instability and fitness."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from cnblocks import get, pl
from cnblocks._adata.annotations import column, is_time_series
from cnblocks._adata.private_events import PrivateEvents, can_find_private_events, finest_groups, private_events_of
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
            "Each cell's private gains and losses were called against its subclone after removing short segments. "
            f"They were classed as a chromosome or an arm if they covered over {percent(NEARLY_WHOLE)} of one, and "
            f"otherwise as a segment if they were at least {SHORTEST_SEGMENT / 1e6:.0f} Mb long."
        )


def instability(subject: Subject, by: str | None) -> Iterator[Block]:
    """Yield what the cells have gained and lost on their own, the plots of the rates, and their table."""
    if subject.grouping is None or not shows_instability(subject):
        return
    adata, name, noun = subject.adata, subject.grouping.name, subject.grouping.heading
    rates, found = get.instability(adata, groupby=name), private_events_of(finest_groups(subject.grouping))
    yield " ".join(_findings(subject, found))
    if found.table["shared"].all():
        return
    plot = partial(pl.instability, adata, groupby=name)
    caption = f"The private events per cell of each {noun}, with 95% confidence intervals."
    yield drawn(plot, caption, 3.4, float(np.clip(3.5 + 0.5 * len(rates), 5, 11)))
    compared = rates
    if by is not None:
        compared = get.instability(adata, groupby=name, by=by)
        caption = f"The same for each {by}, with chromosomes and arms together. A hollow dot has under ten cells."
        yield drawn(partial(plot, by=by), caption, 3.4, float(np.clip(3.5 + 0.15 * len(compared), 5, 11)))
    yield _table_of_rates(rates, compared, noun)


def _findings(subject: Subject, found: PrivateEvents) -> Iterator[str]:
    """Yield the sentences above the plots."""
    events = found.private("cell", "kind", "change", "state")
    n_cells, has_arms = int(found.is_examined.sum()), found.has_arms
    with_whole = events.loc[(events["change"] != 0) & (events["kind"] != "segment"), "cell"]
    n_with_whole = with_whole.nunique()
    yield (
        f"Of the {counted(n_cells, 'cell')} that passed QC, {n_with_whole:,} ({percent(n_with_whole / n_cells)}) have "
        f"gained or lost a whole chromosome{' or arm' if has_arms else ''} that their subclone has not."
    )
    if (is_outlier := subject.of_cells("outlier")) is not None:
        of_outliers = with_whole[with_whole.isin(np.flatnonzero(is_outlier.fillna(False)))]
        if len(of_outliers):
            yield (
                f"Of those events, {percent(len(of_outliers) / len(with_whole))} are in "
                f"{counted(of_outliers.nunique(), 'outlier')}, whose clone is less certain."
            )
    if n_without := events.loc[(events["kind"] == "chromosome") & (events["state"] == 0), "cell"].nunique():
        yield f"In {counted(n_without, 'cell')}, no copy of a chromosome is left."
    if n_shared := int(found.table["shared"].sum()):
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
            numbers[title] = with_limits(rates[[f"{prefix}{name}" for name in ("rate", "lower", "upper")]])
    caption = "Private events per cell, with 95% confidence intervals that cover only the sampling of cells."
    if len(rates) > 1:
        ratios = compared.drop_duplicates(noun).set_index(noun).reindex(rates[noun]).reset_index()
        numbers["Ratio per copy"] = with_limits(
            ratios[["rate_ratio_per_copy", "ratio_lower_per_copy", "ratio_upper_per_copy"]]
        )
        within = f" within each {in_words(compared.attrs['within'])}" if compared.attrs["within"] else ""
        caption += (
            f" The ratio compares a {noun}'s chromosome and arm events with those of the other cells{within}. "
            "It is per chromosome copy, since a doubled cell has more to lose."
        )
    return Table(pd.DataFrame({noun.capitalize(): rates[noun], **numbers}), caption, list(numbers))


def with_limits(figures: pd.DataFrame) -> list[str]:
    """Each row of an estimate and its two limits as text, without what is missing."""
    texts = []
    for row in figures.itertuples(index=False):
        value, lower, upper = map(_with_two_digits, row)
        texts.append(f"{value} ({lower}{_TO}{upper})" if lower else value)
    return texts


def _with_two_digits(number: float) -> str:
    """A number with at least two significant digits, and never with an exponent."""
    if number == 0 or not np.isfinite(number):
        return {0: "0", np.inf: "\N{INFINITY}"}.get(number, "")
    return f"{number:.{max(1 - int(np.floor(np.log10(abs(number)))), 0)}f}"


def fitness(subject: Subject, by: str | None, split: str | None) -> Iterator[Block]:
    """Yield the table of the selection coefficients, if the samples have times, and what is missing from it."""
    if by is None or subject.grouping is None or subject.bulk or len(subject.grouping.labels.categories) < 2:
        return
    if not is_time_series(subject.adata, by):
        if getattr(column(subject.adata, "obs", by).dtype, "ordered", False):
            yield f"Selection coefficients need two or more times as numbers, which the column {by} does not have."
        return
    table, noun = (
        get.fitness(subject.adata, by=by, split=split, groupby=subject.grouping.name),
        subject.grouping.heading,
    )
    reference = table["reference"].iloc[0]
    texts = pd.Series(with_limits(table[["selection", "lower", "upper"]])).mask(table[noun] == reference, "reference")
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
