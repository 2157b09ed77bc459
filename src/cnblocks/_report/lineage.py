"""What the top of a report says of the phylogeny: the doublings, the events on the branches, and truncal LOH."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cnblocks import get
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._common.checks import in_words
from cnblocks._common.words import percent
from cnblocks._drawing.event_labels import FIRM_SUPPORT, Label, branch_labels, is_doubtful_doubling, n_later_doublings
from cnblocks._report.page import Line
from cnblocks._report.subject import Subject

N_EVENTS, _N_SHARED_EVENTS = 6, 4  # as many as fit on a line


def doublings(subject: Subject, tree: StoredPhylogeny) -> Iterator[str]:
    """Yield a sentence for each doubling in the tree, as firm as its support."""
    asked = tree.params.get("doublings", "auto")
    if asked == "none":
        yield "Genome doublings were not allowed in the tree."
    if asked == "truncal":
        yield "One genome doubling was fixed on the trunk of the tree. It was not inferred, and so has no support."
    if asked != "auto":
        return

    found = tree.doublings
    if (n_firm := (found["support"] >= FIRM_SUPPORT).sum()) > 1:
        yield f"The tree has {n_firm} separate, well supported genome doublings."
    for node, support, is_sound in found[["node", "support", "is_in_sound_group"]].itertuples(index=False):
        below = tree.groups_below[node]
        place = _who(subject, tree, node) if len(below) == 1 else f"the ancestor of {_who(subject, tree, node)}"
        if not is_sound:
            yield f"The genome may have doubled in {place}, but so few or so uncertain cells may be a miscalled ploidy."
        elif support >= FIRM_SUPPORT:
            yield f"The genome has doubled in {place} (bootstrap support {percent(support)})."
        elif np.isnan(support):
            yield f"The genome may have doubled in {place}; its support was not estimated."
        else:
            yield f"The genome may have doubled in {place}, but the bootstrap support is only {percent(support)}."
    yield from tree.about_miscalled(subject.noun)


def _who(subject: Subject, tree: StoredPhylogeny, node: int) -> str:
    """Words for the groups below a node."""
    below = tree.groups_below[node]
    if len(below) > 1 and tree.is_truncal[node]:
        return f"all {'tumour ' if np.any(tree.record['is_normal']) else ''}{subject.noun}s"
    assert subject.grouping is not None
    return subject.named([name for name in subject.grouping.labels.categories if name in below])


def by_tree(subject: Subject, stored: StoredPhylogeny) -> tuple[dict[str, list[Line]], list[Line], str]:
    """The lines of each group, those that a lineage has in common, and their caption.

    A group shows the events of its own branch and of the one before it.
    """
    events = get.branches(subject.adata, key=stored.slots.key, genes=subject.few_genes)
    nodes, below, is_leaf = stored.named()["nodes"], stored.groups_below, stored.tree.is_leaf
    by_branch = dict(list(events.groupby("branch")))
    labels = branch_labels(subject.adata, events)

    def line(lead: str, node: int, most: int) -> Line:
        return _line(lead, labels[nodes[node]], most)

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
            lines[name] = [line("On its branch:", node, N_EVENTS) if name in labels else Line(alike)]
            if before[parent] > 0:
                lines[name].append(line(f"Shared with {others}:", parent, _N_SHARED_EVENTS))
        elif name in labels and parent == 0:
            truncal = " (truncal)" if stored.is_truncal[node] else ""
            common.append(line(f"Common to {_who(subject, stored, node)}{truncal}:", node, 2 * N_EVENTS))
        if name in labels and "WGD" in set(by_branch[name]["event"]):
            common += _before_and_after(subject, by_branch[name], _who(subject, stored, node))
    common += _truncal_loh(subject, stored)
    return lines, common, _caption(stored, events)


def _line(lead: str, labels: list[Label], most: int) -> Line:
    rest = f"of {sum(label.n_events for label in labels)} events" if len(labels) > most else ""
    return Line(lead, [label.text for label in labels[:most]], rest)


def _before_and_after(subject: Subject, events: pd.DataFrame, who: str) -> Iterator[Line]:
    """Yield a line of the events that precede the last doubling of their branch, and one of those that follow it."""
    doubling = "the possible doubling" if is_doubtful_doubling(events).any() else "the doubling"
    is_early, is_placed = n_later_doublings(events) > 0, events["event"] != "WGD"
    for lead, own in (("Before", events[is_placed & is_early]), ("After", events[is_placed & ~is_early])):
        lead = f"{lead} {doubling} of {who}, on its branch:"
        if own.empty:
            yield Line(f"{lead} no event")
        else:
            (labels,) = branch_labels(subject.adata, own).values()
            yield _line(lead, labels, 2 * N_EVENTS)


def _truncal_loh(subject: Subject, tree: StoredPhylogeny) -> Iterator[Line]:
    """Yield a line of the regions in which the consensus of each of the tumour's groups lacks the same allele."""
    consensus = subject.consensus
    is_tumour = consensus.grouping.labels.categories.isin(tree.names_where(~np.asarray(tree.record["is_normal"])))
    if subject.bulk or not is_tumour.any():
        return
    if (alleles := consensus.alleles()) is None:
        lead, is_lost = "Truncal LOH, as far as single copies show it:", consensus.state()[..., None] == 1
    else:
        lead, is_lost = "Truncal LOH:", (alleles == 0) & (alleles.max(axis=2, keepdims=True) > 0)
    is_lost &= ~consensus.had_one_allele()[..., None]
    names = subject.longest_regions(is_lost[is_tumour].all(axis=0).any(axis=1))
    if names:
        yield Line(lead, names[: 2 * N_EVENTS], f"of {len(names)} regions" if len(names) > 2 * N_EVENTS else "")


def _caption(stored: StoredPhylogeny, events: pd.DataFrame) -> str:
    caption = "The longest copy-number alterations on the branches of the phylogeny:"
    caption += " + is a gain, - a loss, and WGD a whole-genome doubling."
    if (n_later_doublings(events) > 0).any():
        caption += " On a branch with a doubling, the events marked pre-WGD came before it, and the others after it."
    if is_doubtful_doubling(events).any():
        caption += f" WGD? marks a doubling with a bootstrap support below {percent(FIRM_SUPPORT)}."
    if "alleles" in stored.params:
        caption += " A and B are the two alleles."
    return caption
