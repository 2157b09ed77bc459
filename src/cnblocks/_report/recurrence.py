"""The section of a page on what the patients share."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from cnblocks import get, pl
from cnblocks._adata.annotations import groups, has_coordinates
from cnblocks._adata.genome import arms_of
from cnblocks._common.words import percent
from cnblocks._drawing.genome_axis import MOST_GENES
from cnblocks._report.page import Block, Table, drawn, interval

if TYPE_CHECKING:
    from anndata import AnnData

_N_ROWS = 15  # of a table of the commonest events
_MOST_GROUPS = 4  # of patients; each takes a panel and a column


def method(*, has_clones: bool) -> str:
    """The sentence for a methods paragraph."""
    profile = "clone" if has_clones else "sample"
    text = (
        f"For recurrence, an arm counted as gained or lost in a {profile} if over half of its called length lay above "
        f"or below the {profile}'s median autosomal copy number"
    )
    return (
        f"{text}, and as truncal if that held for all of a patient's tumour clones and well supported subclones."
        if has_clones
        else f"{text}."
    )


def recurrence(profiles: AnnData, by: str | None, genes: pd.DataFrame | None, *, bulk: bool) -> Iterator[Block]:
    """Yield the plot and the tables of recurrence. `profiles` are bulk samples, or the pseudobulk of a study."""
    if not has_coordinates(profiles):
        return
    n_groups = 0 if by is None else len(groups(profiles, "obs", by).categories)
    options: dict[str, Any] = {"bulk": bulk, "by": by if 1 < n_groups <= _MOST_GROUPS else None}
    try:
        table, has_arms = get.recurrence(profiles, **options), (arms_of(profiles) != "").any()
    except ValueError as error:  # a report is also written of values that are no copy numbers yet
        yield f"The recurrence could not be counted. {error}"
        return
    if table.empty:
        return
    yield (
        f"Gains and losses are relative to each {'sample' if bulk else 'clone'}'s own median copy number, so a doubled "
        "genome is no gain. "
        + (
            "X and Y are left out."
            if bulk
            else "An event is truncal if all of a patient's clones and subclones have it."
        )
        + ("" if has_arms else " Arms need a known genome build, so whole chromosomes are counted here.")
    )
    unit = "arm" if has_arms else "chromosome"
    caption = (
        "Above, the share of the patients with a gain (upwards) or a loss (downwards) in each bin. A green line is "
        f"LOH, which needs alleles. Below, which patients have the commonest events of whole {unit}s."
    )
    n_panels = 1 if options["by"] is None else n_groups
    yield drawn(partial(pl.recurrence, profiles, **options), caption, 5.4 + 2.2 * n_panels)
    if table["n_altered"].any():
        yield _table_of_events(table, unit.capitalize())
    if genes is not None and len(genes) <= MOST_GENES:
        of_genes = get.recurrence(profiles, genes=genes, **options)
        if of_genes["n_altered"].any():
            yield _table_of_events(of_genes, "Gene")


def _table_of_events(table: pd.DataFrame, unit: str) -> Table:
    """The commonest events, or with groups those that differ most between them."""
    caption = "The shares of the patients that have enough calls there, with 95% confidence intervals."
    table = table.assign(
        text=[
            f"{row.n_altered} of {row.n_patients}: {percent(row.share)} ({interval(row.lower, row.upper)})"
            if row.n_patients
            else ""
            for row in table.itertuples()
        ]
    )
    events = table.groupby(["region", "chrom", "start", "event"], observed=True, sort=False)
    table = table.assign(number=events.ngroup(), n_in_all=events["n_altered"].transform("sum")).query("n_in_all > 0")
    if "group" not in table:
        shown = table.sort_values("n_altered", ascending=False, kind="stable").head(_N_ROWS)
        numbers = {"Patients": shown["text"]}
        if "n_truncal" in shown:
            numbers |= {"Truncal": shown["n_truncal"], "Subclonal": shown["n_subclonal"]}
        caption = f"The commonest events. {caption}"
    else:
        shown = table.sort_values(["p_value", "n_in_all"], ascending=[True, False], kind="stable")
        shown = shown.drop_duplicates("number").head(_N_ROWS)
        texts = table.pivot(index="number", columns="group", values="text").loc[shown["number"]].set_axis(shown.index)
        numbers = {f"In {name}": texts[name] for name in texts}
        numbers["Adjusted p"] = shown["p_adjusted"].map("{:.2g}".format).where(shown["p_adjusted"].notna(), "")
        caption = (
            f"The events that differ most between the groups. {caption} The p-value is that of Fisher's exact test of "
            "the most unusual group against the others, adjusted over all events by Benjamini and Hochberg's method."
        )
    return Table(pd.DataFrame({unit: shown["region"], "Event": shown["event"], **numbers}), caption, list(numbers))
