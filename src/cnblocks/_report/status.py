"""What a report says of replicating cells, doublets and noisy cells."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd

from cnblocks import get, pl
from cnblocks._adata.status import callers_marks
from cnblocks._adata.store.clones import StoredClones
from cnblocks._common.checks import in_words
from cnblocks._common.words import counted, percent
from cnblocks._report.page import Block, Table, drawn, interval
from cnblocks._report.subject import Subject

_INCHES_PER_PANEL = 1.9


def set_aside(clones: StoredClones) -> Iterator[str]:
    """Yield the sentences on how many cells were set aside, and why."""
    counts = clones.status.value_counts()
    reasons = {
        "replicating": f"{counts['replicating']:,} replicating",
        "doublet": counted(counts["doublet"], "doublet"),
        "noisy": f"{counts['noisy']:,} noisy or failed",
    }
    if n_flagged := int(clones.is_flagged.sum()):
        were = "was" if n_flagged == 1 else "were"
        why = in_words([words for status, words in reasons.items() if counts[status]])
        yield f"{counted(n_flagged, 'cell')} ({percent(n_flagged / counts.sum())}) {were} set aside: {why}."
    if n_flagged and counts["ok"]:
        yield "They count in the sizes of the clones, but are not used for the consensus profiles or the tree."
    elif n_flagged:
        yield "No other cell is left, so the profiles rest on these and are not reliable."
    elif clones.why_replication_is_unseen:
        yield "No cell was set aside as a doublet or as noisy."
    else:
        yield "No cell was set aside as replicating, as a doublet or as noisy."
    if clones.why_replication_is_unseen:
        yield clones.why_replication_is_unseen


def proliferation(subject: Subject, by: str | None) -> Iterator[Block]:
    """Yield the table of each clone's share of replicating cells, and with `by` that for each sample."""
    if subject.judged is None or not (subject.judged.status == "replicating").any():
        return
    key = subject.judged.slots.key
    pooled = get.replication(subject.adata, key=key)
    by_sample = None if by is None else get.replication(subject.adata, by=by, key=key)
    caption = (
        "The S-phase fraction of each clone, not counting doublets and noisy cells. The 95% confidence intervals "
        "cover only the sampling of cells. Cells at the very start or end of S phase are missed, and the fractions "
        "have no meaning in a library that was filtered or sorted by cell-cycle phase."
    )
    yield _with_odds(_table_of_shares(pooled, {}, caption), pooled["clone"], pooled if by_sample is None else by_sample)
    if by_sample is not None:
        samples = by_sample["sample"].astype(object)
        first_column = {"Sample": samples.mask(samples.duplicated(), "")}
        yield _table_of_shares(by_sample, first_column, f"The S-phase fractions for each {by}.")


def _with_odds(table: Table, clones: pd.Series, compared: pd.DataFrame) -> Table:
    """The table of these `clones` with a column of their odds ratios, if there are several."""
    if len(clones) < 2:
        return table
    odds = compared.drop_duplicates("clone").set_index("clone").reindex(clones).itertuples()
    texts = [
        "" if pd.isna(row.odds_lower) else f"{row.odds_ratio:.2f} ({row.odds_lower:.2f} to {row.odds_upper:.2f})"
        for row in odds
    ]
    if within := compared.attrs["within"]:
        how = (
            f"within each {in_words(within)} (Mantel-Haenszel). Compare clones by it, because the pooled shares also "
            "differ by how each library was sorted."
        )
    else:
        how = "as no samples are known. If they are of several libraries, name those with `by`, as they may differ."
    against = "the other cells" if within else "all other cells,"
    caption = f"{table.caption} The odds ratio compares a clone with {against} {how}"
    return Table(table.frame.assign(**{"Odds ratio": texts}), caption, [*table.numbers, "Odds ratio"])


def _table_of_shares(table: pd.DataFrame, first_columns: dict[str, pd.Series], caption: str) -> Table:
    numbers = {
        "Cells": table["n_cells"].map("{:,}".format),
        "Replicating": table["n_replicating"].map("{:,}".format),
        "Share": table["share"].map(percent),
        "95% interval": [f"{interval(row.lower, row.upper)}%" if row.n_cells else "" for row in table.itertuples()],
    }
    return Table(pd.DataFrame({**first_columns, "Clone": table["clone"], **numbers}), caption, list(numbers))


def scores(subject: Subject) -> Iterator[Block]:
    """Yield the plot of the scores behind the cells' status."""
    if subject.judged is None:
        return
    marks = callers_marks(subject.adata)
    caption = "Each dot is a cell, and each dashed line is the threshold of a status."
    if marks:
        caption += " The caller's own QC flags are shown for comparison, and were not used."
    plot = partial(pl.quality, subject.adata, key=subject.judged.slots.key)
    yield drawn(plot, caption, _INCHES_PER_PANEL * (2 + len(marks)), width=8)
