"""The sections of a report that show results. One without blocks is left out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cnblocks import get, pl
from cnblocks._adata.annotations import column, genome_order, has_coordinates
from cnblocks._adata.differences import copies_in_words, leaves_out_normal
from cnblocks._adata.genome import named_regions
from cnblocks._adata.reading.matrix import layer_names
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import WELL_SUPPORTED
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.summaries import group_counts
from cnblocks._common.checks import listing
from cnblocks._common.words import counted, percent
from cnblocks._drawing.figure import line_height
from cnblocks._drawing.muller import suits_muller
from cnblocks._drawing.tree_lines import lines_for
from cnblocks._report.page import Block, Picture, Table, drawn, first_names, interval, pixels_in
from cnblocks._report.subject import N_DIFFERENCES, Subject

_N_LOCI = 15  # rows of the table of genes, when a whole annotation is given
_ROWS_SHOWN_WHOLE = 1000  # about the height of a heatmap in pixels
_FEW_CELLS = 10  # among fewer, one cell's own event can pass for the state of its block
_NEAR_TIE = 2 / 3  # of the cells with the commonest copy number; the two then split them 60 to 40, or more evenly
_MOST_TREES = 4  # keeps the file small


def heatmaps(subject: Subject, bars: list[str]) -> Iterator[Block]:
    """Yield the heatmap of the totals, with the columns `bars` beside it, and that of any alleles."""
    if subject.grouping is None:
        return
    adata, grouping, tree = subject.adata, subject.grouping, subject.tree
    subclones = subject.of_cells("sub")
    has_subclones = subclones is not None and subclones.nunique() > len(grouping.labels.categories)
    has_flagged = subject.judged is not None and subject.judged.is_flagged.any()
    plot = partial(
        pl.heatmap,
        adata,
        groupby=grouping.name,
        key=subject.key,
        tree=False if tree is None else tree.slots.key,
        subclones=has_subclones,
        flagged="apart" if has_flagged else "mixed",
        obs_annotations=bars,
        genes=subject.few_genes,
    )
    height = min(3.4 + 0.1 * adata.n_obs, 6.5)
    caption = f"Each row is a {subject.unit}, and each column is a bin."
    if tree is not None:
        caption += " On the left is the phylogeny, with branch lengths in events. A dotted trunk is drawn shortened."
    elif grouping.clones is not None and len(grouping.labels.categories) > 1:
        caption += " The tree on the left is a dendrogram of similarity, not a phylogeny."
    if has_subclones:
        caption += " Shades of a clone's colour mark its subclones."
    if has_flagged:
        caption += " The cells that were set aside are drawn below the other cells of their clone."
    if adata.n_obs > _ROWS_SHOWN_WHOLE:
        caption += " The matrix is large, so only evenly spaced rows are drawn."
    yield _heatmap(plot, caption, height)
    if grouping.alleles(None) is not None:
        yield _heatmap(
            partial(plot, alleles=True), f"The same {subject.unit}s, with the copies of each allele.", height
        )


def _heatmap(plot: Callable[..., Any], caption: str, height: float) -> Picture:
    """The picture of a heatmap, for which no more cells and bins are read than it has pixels."""
    return drawn(partial(plot, resolution=pixels_in(height)), caption, height, is_heatmap=True)


def phylogenies(subject: Subject) -> Iterator[Block]:
    """Yield a picture of each tree, that of the report's groups first."""
    trees = sorted(subject.trees, key=lambda tree: tree is not subject.tree)
    for tree in trees[:_MOST_TREES]:
        key = tree.slots.key
        if tree.groupby is None:
            groupby = None if subject.grouping is None else subject.grouping.name
            plot = partial(pl.heatmap, subject.adata, tree=key, groupby=groupby, key=subject.key)
            yield _heatmap(
                plot, f"The tree {key!r} of single cells. Its finest branches follow the caller's noise.", 6.5
            )
            continue
        at_genes = "" if subject.few_genes is None else " and those at the named genes"
        caption = (
            f"The maximum-parsimony tree of {subject.leaves_of(tree)}. The area of a dot shows its number of cells. "
            f"Each branch has its longest events, after any doubling{at_genes}. The others are "
            'counted, as in "+12 more". The number below a branch is its bootstrap support in percent. '
            "Support cannot exceed about 64 if all events lie on one chromosome. Branch lengths count events, not time."
        )
        if saving := int(tree.record["possible_saving"]):
            caption += f" The search did not prove this tree the best: another may save {counted(saving, 'event')}."
        height = lines_for(len(tree.tree.leaves)) * line_height() * 0.8
        yield drawn(partial(pl.tree, subject.adata, key=key, genes=subject.few_genes), caption, height)
    if trees[_MOST_TREES:]:
        yield f"Not drawn: {listing(tree.slots.key for tree in trees[_MOST_TREES:])}."
    if subject.outdated_trees:
        yield f"The groups were changed after {listing(subject.outdated_trees)} was built, so it is left out."


def prevalence(subject: Subject, by: str | None, split: str | None) -> Iterator[Block]:
    if by is None or subject.grouping is None:
        return
    columns: dict[str, Any] = {"by": by, "split": split, "groupby": subject.grouping.name}
    table = get.prevalence(subject.adata, **columns)
    plot = partial(pl.prevalence, subject.adata, **columns)
    n_samples = len(table) // table["group"].nunique()
    width = float(np.clip(3 + 0.8 * n_samples, 5, 11))
    caption = f"Each {subject.noun}'s share of the {subject.unit}s."
    if subject.judged is not None:
        caption += f" {table.attrs['counted']}"
    yield drawn(partial(plot, kind="bars"), caption, 3.8, width)
    if suits_muller(column(subject.adata, "obs", by), table, subject.tree):
        caption = (
            "A Muller plot of the same shares. Ancestors are hatched, and the curves between samples are interpolated."
        )
        yield drawn(partial(plot, kind="muller"), caption, 3.8, width)
    yield _table_of_shares(subject, table, by)


def _table_of_shares(subject: Subject, table: pd.DataFrame, by: str) -> Table:
    """Samples against groups, with whichever are more as the rows."""
    table["text"] = [f"{percent(row.share)} ({interval(row.lower, row.upper)})" for row in table.itertuples()]
    keys = [name for name in ("split", "sample", "n_total") if name in table]
    wide = table.pivot(index=keys, columns="group", values="text")
    wide.index = [f"{' '.join(names)} (n={n:,})" for *names, n in wide.index]
    wide = wide.rename_axis(by).rename(columns=lambda name: f"{subject.noun} {name}").rename_axis(columns="")
    frame = (wide if wide.shape[0] >= wide.shape[1] else wide.T).reset_index(allow_duplicates=True)
    caption = f"Shares with their 95% confidence intervals, which cover only the sampling of {subject.unit}s."
    return Table(frame, caption, list(frame.columns[1:]))


def differences(subject: Subject) -> Iterator[Block]:
    """Yield the table of each group's best regions."""
    if subject.grouping is not None and subject.differences is not None and len(subject.differences):
        table, noun, unit = subject.differences, subject.noun, subject.unit
        shown = {
            noun.capitalize(): table["group"].mask(table["group"].duplicated(), ""),
            "Region": table["region"],
            "Mb": (table["length"] / 1e6).map("{:.1f}".format),
            f"{noun.capitalize()} CN": [copies_in_words(row) for row in table.itertuples()],
            f"Other {unit}s' CN": [copies_in_words(row, "reference_") for row in table.itertuples()],
            f"% of {noun}": table["frequency"].map(percent),
            f"% of other {unit}s": table["reference_frequency"].map(percent),
        }
        numbers = list(shown)[2:]
        if "allele_event" in table:
            shown["Alleles"] = table["allele_event"].astype(object).where(table["allele_event"].notna(), "")
        if "genes" in table:
            shown["Genes"] = table["genes"].map(lambda names: first_names(names.split(", ")))
        others = f"tumour {unit}s" if leaves_out_normal(subject.grouping).any() else f"{unit}s"
        caption = (
            f"The {N_DIFFERENCES} regions that best separate each {noun} from the other {others}. CN is the consensus "
            f"copy number. The percentages are those of the {unit}s that have the {noun}'s copy number, as a mean over "
            "the bins of the region."
        )
        if subject.grouping.is_flagged.any():
            caption += " The cells that were set aside do not count."
        yield Table(pd.DataFrame(shown), caption, numbers)
        if subject.tree is not None:
            yield (
                f"These regions can differ from a {noun}'s events in the first table. Those are the events on "
                f"its branch of the phylogeny, that is, changes from its nearest ancestor. Here it is compared with "
                f"all other {others}. So a region may be an event that it inherited together with its relatives, or "
                f"one that the larger {noun}s have and it lacks."
            )


def subclones(subject: Subject) -> Iterator[Block]:
    """Yield the table of the subclones and their support."""
    if (table := subject.subclones) is None:
        return
    numbers = {
        "Cells": table["n_cells"].map("{:,}".format),
        "Share": table["share"].map(percent),
        "Support": table["support"].map("{:.0%}".format),
    }
    shown = {"Clone": table["clone"].mask(table["clone"].duplicated(), ""), "Subclone": table["subclone"], **numbers}
    caption = (
        "Support is the chance that a cell of a subclone belongs there, and that a random half of the cells still sets "
        f"the subclone apart from the larger ones. Expect one with over {percent(WELL_SUPPORTED)} to "
        "recur in other cells of the same sample, and check the others before you rely on them."
    )
    yield Table(pd.DataFrame(shown), caption, list(numbers))


def genes(subject: Subject) -> Iterator[Block]:
    if subject.genes is None or subject.grouping is None:
        return
    found = get.genes(subject.adata, genes=subject.genes, groupby=subject.grouping.name, key=subject.key)
    found["text"] = _copies_in_words(found, subject.grouping.source.coding.max_state)
    by_group = [(f"{subject.noun} {name}", own) for name, own in found.groupby("group", observed=True)]
    states, texts = (pd.DataFrame({name: own[what].array for name, own in by_group}) for what in ("state", "text"))
    loci = found[["gene", "chrom", "start", "end"]][: len(states)]  # every group has the same genes
    caption = "The consensus copy number at each gene. High-level amplifications are not capped here."
    if texts.map(lambda text: "(" in text or " or " in text).any(axis=None):
        caption += f" They show the median, and in brackets the range of 80% of the {subject.unit}s."
        caption += " Two copy numbers are given where both are about as common."
    if subject.few_genes is None:
        loci, states = _furthest_loci(loci, states)
        caption += f" These are the {len(loci)} loci that differ most from a {subject.noun}'s median copy number."
    named = pd.DataFrame({"Genes": loci["gene"].array, "Region": named_regions(subject.adata, loci)})
    frame = named.join(texts.loc[states.index].reset_index(drop=True))
    yield Table(frame, caption, list(states.columns))


def _copies_in_words(genes: pd.DataFrame, cap: int) -> pd.Series:
    """The rows of `get.genes` as `3`, as `3 or 4` in a near tie, and as `24 (15-40)` in an uneven amplification."""
    state, second, lower, upper = (genes[name].astype("string") for name in ("state", "second_state", "lower", "upper"))
    is_near_tie = genes["second_probability"] >= _NEAR_TIE * genes["probability"]
    varies_above_cap = ((genes["state"] >= cap) & (genes["lower"] < genes["upper"])).fillna(False)
    text = state.mask(is_near_tie, state + " or " + second).mask(
        varies_above_cap, state + " (" + lower + "-" + upper + ")"
    )
    return text.mask(genes["mixed"].fillna(False) & state.isna(), "mixed").fillna("no call")


def _furthest_loci(genes: pd.DataFrame, states: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The loci that differ most from a group's usual copy number, and their states.

    Neighbouring genes with the same copy numbers are one locus.
    """
    level = states.astype(float).dropna(how="all")
    level = level[(level > 0).any(axis=1).groupby(genes["chrom"]).transform("any")]  # without a female's Y
    genes = genes.loc[level.index]
    begins = (genes["chrom"] != genes["chrom"].shift()) | (level.fillna(-1).diff() != 0).any(axis=1)
    how = {"gene": lambda names: first_names(list(names)), "chrom": "first", "start": "min", "end": "max"}
    loci = genes.groupby(begins.cumsum()).agg(how).set_axis(level.index[begins])
    # Against each group's own ploidy, so that a doubling does not put every gene first.
    change = np.log2((level + 0.5) / (level.median() + 0.5)).abs().max(axis=1)[begins]
    chosen = change.nlargest(_N_LOCI).index.sort_values()
    return loci.loc[chosen], states.loc[chosen]


def variation(subject: Subject) -> Iterator[Block]:
    """Yield the block model's primary and residual variation, and any second stage."""
    adata, fit, unit = subject.adata, subject.fit, subject.unit
    if fit is None:
        return
    if adata.n_obs < _FEW_CELLS:
        yield f"With so few {unit}s, the block model cannot separate primary from residual variation well."
    primary, residual = fit.slots["primary"], fit.slots["residual"]
    if not {primary, residual} <= set(layer_names(adata)):
        yield "`tl.decompose` splits the copy numbers into primary and residual variation."
        return
    gains, losses = map(percent, _shares_above_and_below(fit))
    yield f"Of all calls, {gains} lie above their block's state and {losses} below it."

    assert subject.grouping is not None
    plot = partial(pl.heatmap, adata, groupby=subject.grouping.name, key=subject.key)
    if subject.tree is not None:
        plot = partial(plot, tree=subject.tree.slots.key, dendrogram=False)
    yield _heatmap(partial(plot, layer=primary), "Primary variation: the likeliest copy number of each block.", 4.2)
    caption = f"Residual variation: each {unit}'s calls minus the primary variation, so private CNAs and noise."
    caption += f" Calls above {fit.source.coding.max_state} count as {fit.source.coding.max_state}."
    yield _heatmap(partial(plot, layer=residual), caption, 4.2)
    if subject.second_stage is not None:
        caption = "The residuals again, by the clusters of the second stage."
        yield _heatmap(partial(plot, layer=residual, groupby=residual, key=fit.slots.key, tree=False), caption, 4.2)
        if has_coordinates(adata):
            yield _table_of_residual_clusters(subject, fit)


def _shares_above_and_below(fit: StoredFit) -> tuple[float, float]:
    """The shares of the fitted calls that lie above their block's state, and below it."""
    counts = group_counts(fit.adata, fit.source, fit.cell_codes, len(fit.cell_clusters))
    primary = fit.primary_by_cluster()[:-1, genome_order(fit.adata)]
    # Both are (clusters, states, bins).
    n_calls, residual = counts.per_bin(counts.counts), counts.states[:, None] - primary[:, None]
    n_fitted = n_calls[~np.isnan(residual)].sum()
    return n_calls[residual > 0].sum() / n_fitted, n_calls[residual < 0].sum() / n_fitted


def _table_of_residual_clusters(subject: Subject, fit: StoredFit) -> Table:
    table = get.residual_clusters(subject.adata, key=fit.slots.key, n_regions=3)
    numbers = {
        f"{subject.unit.capitalize()}s": table["n_cells"],
        "Gained": table["gain_share"].map(percent),
        "Lost": table["loss_share"].map(percent),
    }
    shown = {"Residual cluster": table.index, **numbers, "Kind": table["kind"], "Longest regions": table["regions"]}
    caption = "The share of each residual cluster's calls that lie above and below their primary copy number."
    return Table(pd.DataFrame(shown), caption, list(numbers))


def survival(subject: Subject) -> Iterator[Block]:
    for key in subject.stored("survival"):
        record = slots.record(subject.adata, key, "survival")
        caption = f"Survival by {slots.params_of(record)['groupby'][0]}. Ticks are censored patients."
        yield drawn(partial(pl.kaplan_meier, subject.adata, key=key), caption, 6.5, 8)
        height = (1.4 * len(record["hazard_ratios"]) + 8) * line_height()
        caption = (
            "Hazard ratios with 95% confidence intervals. For new patients, expect the cross-validated concordance."
        )
        yield drawn(partial(pl.hazard_ratios, subject.adata, key=key), caption, height, 9)
