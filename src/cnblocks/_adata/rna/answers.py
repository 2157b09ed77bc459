"""From the cells' probabilities to labels that claim no more than the RNA shows."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cnblocks._adata.rna.reference import Reference
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array
from cnblocks._model.expression.labels import clades_for, look_alikes
from cnblocks._model.expression.settings import LEAST_CONCORDANCE

if TYPE_CHECKING:
    from cnblocks._model.expression.match import Match


class Answers(NamedTuple):
    """The *groups* are the clones of the reference, and then the ancestors that cells were placed at."""

    groups: list[str]
    members: Array  # (groups, clones): marks of the clones in each group
    group: Array  # of each cell, or -1
    probabilities: Array  # (cells, clones), with NaN for a barcode that is no cell
    look_alikes: Array  # (pairs, 2): clones that the RNA cannot tell apart

    @property
    def probability(self) -> Array:
        """The probability of each cell's group, or NaN."""
        of_group = (self.probabilities * self.members[self.group]).sum(axis=1)
        return np.where(self.group >= 0, np.minimum(of_group, 1), np.nan)


def answers_of(match: Match, reference: Reference, known_clone: Array, is_cell: Array) -> Answers:
    """Each cell's label. A warning tells of all that the RNA leaves open."""
    n_clones = len(reference.names)
    groups, members = list(reference.names), list(np.eye(n_clones, dtype=bool))
    if not match.shows_clones:
        _caution_of_no_match(is_paired=bool((known_clone >= 0).any()))
        return Answers(groups, np.array(members), known_clone, match.probability, np.zeros((0, 2), dtype=np.intp))

    if match.concordance < LEAST_CONCORDANCE:
        log.caution(doubt_of_concordance(match.concordance))
    probabilities, are_alike = _without_hidden_normal(match, reference)
    likeliest = probabilities.argmax(axis=1)
    is_open = is_cell & (known_clone < 0)
    clades = clades_for(are_alike, reference.shares, list(reference.ancestors.values()))
    group = known_clone.copy()
    for clone in np.unique(likeliest[is_open]):
        if (clade := clades[clone]) is None:
            continue
        name = (
            groups[clone] if clade.sum() == 1 else next(n for n, each in reference.ancestors.items() if each is clade)
        )
        if name not in groups:
            groups.append(name)
            members.append(clade)
        group[is_open & (likeliest == clone)] = groups.index(name)

    pairs = np.argwhere(np.triu(are_alike, 1))
    if len(pairs):
        n_at_ancestor, n_without = np.sum(group >= n_clones), np.sum(is_open & (group < 0))
        _caution_of_look_alikes(reference, pairs, int(n_at_ancestor), int(n_without))
    # One cell alone is no sign that a clone is there, and scanpy's tests refuse such a group.
    is_alone = (group >= 0) & (np.bincount(group + 1)[group + 1] == 1)
    group[is_alone & is_open] = -1
    return Answers(groups, np.array(members), group, probabilities, pairs)


def _without_hidden_normal(match: Match, reference: Reference) -> tuple[Array, Array]:
    """The probabilities and the look-alikes. Added normal cells that look like a clone are given up to that clone."""
    probabilities, are_alike = match.probability.copy(), look_alikes(match.separation)
    if reference.has_added_normal and are_alike[-1, :-1].any():
        nearest = int(match.separation[-1, :-1].argmin())
        probabilities[:, nearest] += probabilities[:, -1]
        probabilities[:, -1] = 0
        are_alike[-1, :-1] = are_alike[:-1, -1] = False
        log.caution(
            f"The clone {reference.names[nearest]!r} is so nearly diploid that this RNA cannot tell it from normal "
            "cells, which get its label too. Remove stromal and immune cells by their marker genes."
        )
    return probabilities, are_alike


def doubt_of_concordance(concordance: float) -> str:
    """The warning for RNA whose groups differ along the genome mostly in other ways than the DNA's clones."""
    return (
        f"The DNA's copy numbers explain only {concordance:.0%} of how the matched RNA groups differ along the genome. "
        "The RNA may be of another tumour, or of clones that the DNA lacks, so do not rely on its labels."
    )


def _caution_of_no_match(*, is_paired: bool) -> None:
    who = "only the paired cells get" if is_paired else "no cell gets"
    log.caution(
        f"The RNA does not show the copy-number differences between these clones, so {who} a clone. It may be of "
        "another tumour, hold just one of the clones, or have too few counts in the genes where they differ."
    )


def _caution_of_look_alikes(reference: Reference, pairs: Array, n_at_ancestor: int, n_without: int) -> None:
    named = listing((f"{reference.names[a]} and {reference.names[b]}" for a, b in pairs), 5)
    sentences = [f"The RNA cannot tell some clones apart, as they differ in few expressed genes: {named}."]
    if n_at_ancestor:
        sentences.append(f"{n_at_ancestor:,} cells are placed at a common ancestor in the phylogeny.")
    if n_without:
        sentences.append(f"{n_without:,} cells are left without a clone.")
    if n_without and not reference.ancestors:
        sentences.append("After `tl.phylogeny` on the DNA they would be placed at the clones' common ancestor.")
    if not (n_at_ancestor or n_without):
        sentences.append("Cells of the rarer clone of each pair get the label of the commoner one.")
    log.caution(" ".join(sentences))
