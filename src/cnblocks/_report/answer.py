"""The top of a report: the groups, their sizes, and what defines each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import coordinates, genome_order, has_coordinates
from cnblocks._adata.differences import copies_in_words
from cnblocks._adata.genome import named_regions, normal_genome_of
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._adata.summaries import counts_of, regions
from cnblocks._common.checks import in_words
from cnblocks._drawing.colours import category_colours
from cnblocks._drawing.event_labels import FIRM_SUPPORT, branch_labels, is_doubtful_doubling, short_names
from cnblocks._model.arrays import Array
from cnblocks._report.page import counted, percent
from cnblocks._report.status import set_aside
from cnblocks._report.subject import WELL_SUPPORTED, Subject

_N_EVENTS, _N_SHARED_EVENTS = 6, 4  # as many as fit on a line
_MOST_GROUPS = 100  # each gets a row, and a name beside the heatmap
_MANY_OUTLIERS = 1 / 3  # of the cells; so many suggest that the rows are not of one tumour
_FEW_CELLS = 20  # too few for two clones of the ten cells that one event needs


class Line(NamedTuple):
    """A sentence about a group, in which the events are set off from the words."""

    lead: str
    events: Sequence[str] = ()
    rest: str = ""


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
    states = counts_of(grouping).consensus()[0]
    is_autosome = normal_genome_of(adata).is_autosome[genome_order(adata)]
    autosomes = pd.DataFrame(states[:, is_autosome] if is_autosome.any() else states)

    common: list[Line] = []
    if subject.tree is not None:
        lines, common, caption = _by_tree(subject, subject.tree)
    elif subject.differences is not None and not subject.bulk:
        lines, caption = _by_differences(subject, subject.differences)
    elif has_coordinates(adata):
        commonest = autosomes.mode(axis=1).reindex(columns=[0])[0]  # NaN for a group without calls
        lines = {name: _by_ploidy(subject, states[i], commonest[i]) for i, name in enumerate(names)}
        caption = "The longest gains (+) and losses (-) of each consensus profile, relative to its modal copy number."
        caption += " The single X of a male shows as a loss."
    else:
        lines, caption = {}, "The bins have no coordinates, so there are no regions to name and no phylogeny."
    for name in subject.normal:
        own = lines[name][0] if subject.tree is not None and name in lines else Line("")
        lines[name] = [own._replace(lead="Normal cells, except for" if own.events else "Normal cells")]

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
        for name, size, ploidy in zip(names, sizes, autosomes.mean(axis=1), strict=True)
    ]
    headline = f"{counted(len(names), subject.noun)} in {counted(sizes.sum(), subject.unit)}"
    caption += " Ploidy is the mean consensus copy number of the autosomes."
    if support:
        caption += " Support says how reliably a clone is found again in random halves of the cells,"
        caption += " so it is low for any clone of a few cells."
    return Answer(headline, " ".join(_lede(subject, rows)), rows, common, caption)


def _lede(subject: Subject, rows: list[Row]) -> Iterator[str]:
    """Yield the sentences below the headline."""
    if subject.judged is not None:
        yield from set_aside(subject.judged)
    normal = subject.normal
    others = [row for row in rows if row.name not in normal]
    if normal:
        share = percent(sum(row.share for row in rows if row.name in normal))
        yield f"Normal cells make up {_named(subject, normal)} ({share})."
    if len(others) > 1:
        largest = max(others, key=lambda row: row.size)
        what = f"other {subject.noun}" if normal else subject.noun
        yield f"The largest {what} is {largest.name}, with {percent(largest.share)}."
    if subject.tree is not None:
        yield from _doublings(subject, subject.tree, [row.name for row in rows])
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


def _share_of_outliers(subject: Subject) -> float:
    """The share of the cells that fit no clone, although they are neither replicating nor doublets."""
    if (outlier := subject.of_cells("outlier")) is None:
        return 0.0
    if subject.judged is not None:
        outlier = outlier & ~subject.judged.status.isin(["replicating", "doublet"])
    return float(outlier.mean())


def _doublings(subject: Subject, tree: StoredPhylogeny, names: list[str]) -> Iterator[str]:
    """A sentence for each doubling in the tree, as firm as its support."""
    doublings = tree.events[tree.events["change"] == 0]
    if len(doublings) > 1:
        yield f"The tree has {len(doublings)} separate genome doublings."
    for node, support in zip(doublings["node"], doublings["support"], strict=True):
        doubled = [name for name in names if name in tree.groups_below[node]]
        if len(doubled) == 1:
            place = _named(subject, doubled)
        elif doubled == names:
            place = f"the ancestor of all {subject.noun}s"
        else:
            place = f"the ancestor of {_named(subject, doubled)}"
        if support >= FIRM_SUPPORT:
            yield f"The genome has doubled in {place} (bootstrap support {percent(support)})."
        elif np.isnan(support):
            yield f"The genome may have doubled in {place}; its support was not estimated."
        else:
            yield f"The genome may have doubled in {place}, but the bootstrap support is only {percent(support)}."


def _named(subject: Subject, names: list[str]) -> str:
    """The groups as `clone A` or `clones A and B`."""
    noun = f"{subject.noun}s" if len(names) > 1 else subject.noun
    return f"{noun} {in_words(names)}"


def _by_tree(subject: Subject, stored: StoredPhylogeny) -> tuple[dict[str, list[Line]], list[Line], str]:
    """The lines of each group, those that a lineage has in common, and their caption.

    A group shows the events of its own branch and of the one before it.
    """
    events = get.branches(subject.adata, key=stored.slots.key, genes=subject.few_genes)
    nodes, below, is_leaf = stored.named()["nodes"], stored.groups_below, stored.tree.is_leaf
    labels = branch_labels(subject.adata, events, len(events))
    n_events = events["branch"].value_counts()

    def line(lead: str, node: int, most: int) -> Line:
        own = labels[nodes[node]]
        if len(own) <= most:
            return Line(lead, own)
        return Line(lead, own[:most], f"of {n_events[nodes[node]]} events")

    # The nearest ancestor that has events, or else the root.
    before = stored.tree.parent.copy()
    for node in range(1, len(nodes)):
        if nodes[before[node]] not in labels:
            before[node] = max(before[before[node]], 0)

    lines, common = {}, []
    for node, (name, parent) in enumerate(zip(nodes, before.tolist(), strict=True)):
        if is_leaf[node]:
            others = in_words([other for other in below[parent] if other != name])
            alike = f"No event on its branch: it has the profile of the ancestor of {others}" if parent else "No event"
            lines[name] = [line("On its branch:", node, _N_EVENTS) if name in labels else Line(alike)]
            if before[parent] > 0:
                lines[name].append(line(f"Shared with {others}:", parent, _N_SHARED_EVENTS))
        elif name in labels and parent == 0:
            is_truncal = below[node] == below[0]
            who = f"all {subject.noun}s (truncal)" if is_truncal else _named(subject, below[node])
            common.append(line(f"Common to {who}:", node, 2 * _N_EVENTS))
    caption = "The longest copy-number alterations on the branches of the phylogeny:"
    caption += " + is a gain, - a loss, and WGD a whole-genome doubling."
    if is_doubtful_doubling(events).any():
        caption += f" WGD? marks a doubling with a bootstrap support below {percent(FIRM_SUPPORT)}."
    if "alleles" in stored.params:
        caption += " A and B are the two alleles."
    return lines, common, caption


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
    seen = ~np.isnan(state) & normal_genome_of(subject.adata).is_chromosomal[genome_order(subject.adata)]
    sign = np.sign(state - usual)[seen]
    found = regions(coordinates(subject.adata)[seen], sign != 0, {"sign": sign}, {}).nlargest(_N_EVENTS, "length")
    names = short_names(subject.adata, found, named_regions(subject.adata, found))
    events = [("+" if up else "-") + name for up, name in zip(found["sign"] > 0, names, strict=True)]
    return [Line(f"{usual:.0f} copies{', with' if events else ' throughout'}", events)]


def _as_hex(colour: str) -> str:
    from matplotlib.colors import to_hex

    return to_hex(colour)
