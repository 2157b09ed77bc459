"""The top of a report: the groups, their sizes, and what defines each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, genome_order, has_coordinates
from cnblocks._adata.differences import copies_in_words
from cnblocks._adata.genome import comparable_bins, named_regions
from cnblocks._adata.store.clones import WELL_SUPPORTED
from cnblocks._adata.summaries import regions
from cnblocks._common.checks import in_words
from cnblocks._common.words import counted, percent
from cnblocks._drawing.colours import category_colours
from cnblocks._drawing.event_labels import short_names
from cnblocks._model.arrays import Array
from cnblocks._report.lineage import N_EVENTS, by_tree, doublings
from cnblocks._report.page import Line
from cnblocks._report.status import set_aside
from cnblocks._report.subject import Subject

_MOST_GROUPS = 100  # each gets a row, and a name beside the heatmap
_MANY_OUTLIERS = 1 / 3  # of the cells; so many suggest that the rows are not of one tumour
_FEW_CELLS = 20  # too few for two clones of the ten cells that one event needs


class Row(NamedTuple):
    name: str
    colour: str
    size: int
    share: float
    ploidy: float
    support: str  # empty if it is not known
    lines: Sequence[Line]


class Answer(NamedTuple):
    headline: str
    lede: str
    rows: Sequence[Row] = ()
    common: Sequence[Line] = ()
    caption: str = ""


def answer(subject: Subject) -> Answer:
    """The groups, each described by the tree, or else by its differences, or else against its own ploidy."""
    adata, grouping = subject.adata, subject.grouping
    if grouping is None:
        return Answer(f"{counted(adata.n_obs, subject.unit)}, not yet grouped", "Run `tl.clones` or `tl.cnsbm` first.")
    names, sizes = list(grouping.labels.categories), grouping.labels.value_counts().to_numpy()
    if len(names) > _MOST_GROUPS:
        raise ValueError(f"A report has room for {_MOST_GROUPS} groups, not {len(names):,}. Pass another `groupby`.")
    consensus = subject.consensus
    states = consensus.state()

    common: list[Line] = []
    if subject.tree is not None:
        lines, common, caption = by_tree(subject, subject.tree)
    elif subject.differences is not None and not subject.bulk:
        lines, caption = _by_differences(subject, subject.differences)
    elif has_coordinates(adata):
        autosomes = consensus.on_autosomes(states)
        commonest = autosomes.mode(axis=1).reindex(columns=[0])[0]  # NaN for a group without calls
        lines = {name: _by_ploidy(subject, states[i], commonest[i]) for i, name in enumerate(names)}
        caption = "The longest gains (+) and losses (-) of each consensus profile, relative to its modal copy number."
        caption += (
            " X and Y are left out, as they differ by sex."
            if subject.bulk
            else " The single X of a male shows as a loss."
        )
    else:
        lines, caption = {}, "The bins have no coordinates, so there are no regions to name and no phylogeny."
    for name in subject.normal:
        own = lines[name][0] if subject.tree is not None and name in lines else Line("")
        lines[name] = [own._replace(lead="Normal cells, except for" if own.events else "Normal cells")]
    if has_coordinates(adata) and consensus.is_mixed.any():
        caption += " In a mixed region, the cells form several populations, and no one profile describes them."
        for name, is_mixed in zip(names, consensus.is_mixed, strict=True):
            if mixed := subject.longest_regions(is_mixed):
                lines.setdefault(name, []).append(Line("Mixed, without a consensus:", mixed))

    colours = category_colours(adata, "obs", grouping.name)
    support = {} if subject.clones is None else subject.clones["support"].dropna().map("{:.0%}".format).to_dict()
    rows = [
        Row(
            name,
            _as_hex(colours[name]),
            int(size),
            size / sizes.sum(),
            ploidy,
            support.get(name, ""),
            lines.get(name, ()),
        )
        for name, size, ploidy in zip(names, sizes, consensus.ploidy(), strict=True)
    ]
    headline = f"{counted(len(names), subject.noun)} in {counted(sizes.sum(), subject.unit)}"
    caption += " Ploidy is the mean consensus copy number of the autosomes."
    if support:
        caption += " Support says how reliably a clone or its subclones are found again in random halves of the cells,"
        caption += " so it is low for any clone of a few cells."
    return Answer(headline, " ".join(_lede(subject, rows)), rows, common, caption)


def _lede(subject: Subject, rows: list[Row]) -> Iterator[str]:
    """Yield the sentences below the headline."""
    if subject.unrelated:
        yield (
            f"These cells seem to be of {len(subject.unrelated)} unrelated tumours, which share hardly any "
            "breakpoints. So no phylogeny is shown, and some clones and doublets will have been missed. Run again "
            "with `--patient` or `batch_key`, which analyse each tumour by itself."
        )
    if subject.judged is not None:
        yield from set_aside(subject.judged)
    normal = subject.normal
    others = [row for row in rows if row.name not in normal]
    if normal:
        share = percent(sum(row.share for row in rows if row.name in normal))
        yield f"Normal cells make up {subject.named(normal)} ({share})."
        yield from _normal_one_by_one(subject)
    if len(others) > 1:
        largest = max(others, key=lambda row: row.size)
        what = f"other {subject.noun}" if normal else subject.noun
        yield f"The largest {what} is {largest.name}, with {percent(largest.share)}."
    if subject.tree is not None:
        yield from doublings(subject, subject.tree)
    if subject.stored_clones is not None and subject.stored_clones.close_call is not None:
        yield subject.stored_clones.close_call
    if (subclones := subject.of_cells("sub")) is not None and subclones.nunique() > len(rows):
        supported = ""
        if subject.subclones is not None:
            n_supported = (subject.subclones["support"] > WELL_SUPPORTED).sum()
            supported = f", {n_supported} of them with a support over {percent(WELL_SUPPORTED)}"
        yield f"Smaller differences divide the clones into {subclones.nunique()} subclones{supported}."
    if n_without := subject.adata.n_obs - sum(row.size for row in rows):
        yield f"No {subject.noun} was assigned to {counted(n_without, subject.unit)}."
    if subject.noun == "cluster" and subject.fit is not None and len(rows) == subject.fit.params["n_cell_clusters"]:
        yield "The fit used all the clusters that it was allowed, so their number is a setting and not a result."
    if (unexplained := _share_of_outliers(subject)) > _MANY_OUTLIERS:
        yield (
            f"But {percent(unexplained)} of the cells fit none of these clones. "
            "If they are separate tumours, run with `--bulk`."
        )
    if subject.noun == "clone" and subject.adata.n_obs < _FEW_CELLS:
        yield "A clone with one event needs about ten cells to be found, so there may well be more."


def _normal_one_by_one(subject: Subject) -> Iterator[str]:
    """Yield the reason why the section on quality counts another number of normal cells, if it does."""
    assert subject.grouping is not None
    is_normal = np.asarray(subject.of_cells("normal"), dtype=bool)
    is_in_normal_clone = subject.grouping.labels.isin(subject.normal)
    if np.array_equal(is_normal, is_in_normal_clone):
        return
    reasons = []
    if n_altered := np.sum(is_in_normal_clone & ~is_normal):
        reasons.append(f"it leaves out {counted(n_altered, 'cell')} there with noisy calls or alterations of their own")
    if n_elsewhere := np.sum(~is_in_normal_clone & is_normal):
        reasons.append(f"it includes {counted(n_elsewhere, 'cell')} of other clones")
    yield f"Judged cell by cell, the share of normal cells is {percent(is_normal.mean())}, because {in_words(reasons)}."


def _share_of_outliers(subject: Subject) -> float:
    """The share of the cells that fit no clone, although they are neither replicating nor doublets."""
    if (outlier := subject.of_cells("outlier")) is None:
        return 0.0
    if subject.judged is not None:
        outlier = outlier & ~subject.judged.status.isin(["replicating", "doublet"])
    return float(outlier.mean())


def _by_differences(subject: Subject, table: pd.DataFrame) -> tuple[dict[str, list[Line]], str]:
    """The lines of each group from its best regions, and their caption."""
    lines = {
        str(name): [
            Line(
                f"{row.region}: {copies_in_words(row)} copies, "
                f"where the others have {copies_in_words(row, 'reference_')}"
            )
            for row in own.itertuples()
        ]
        for name, own in table.groupby("group")
    }
    assert subject.grouping is not None
    alike = {name: [Line("Like most of the others")] for name in subject.grouping.labels.categories}
    return alike | lines, f"The regions where a {subject.noun} differs most from the others."


def _by_ploidy(subject: Subject, state: Array, usual: float) -> list[Line]:
    """A line of the longest regions in which a consensus is above or below its `usual` copy number."""
    if np.isnan(usual):
        return []
    seen = ~np.isnan(state) & comparable_bins(subject.adata, bulk=subject.bulk)[genome_order(subject.adata)]
    sign = np.sign(state - usual)[seen]
    found = regions(coordinates(subject.adata)[seen], sign != 0, {"sign": sign}, {}).nlargest(N_EVENTS, "length")
    names = short_names(subject.adata, found, named_regions(subject.adata, found))
    events = [("+" if up else "-") + name for up, name in zip(found["sign"] > 0, names, strict=True)]
    return [Line(f"{usual:.0f} copies{', with' if events else ' throughout'}", events)]


def _as_hex(colour: str) -> str:
    from matplotlib.colors import to_hex

    return to_hex(colour)
