"""What is stated as the consensus of some groups: the vote of their cells, but for the regions where it is stitched."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.allele_events import lacks_an_allele
from cnblocks._adata.annotations import chromosomes, genome_order
from cnblocks._adata.genome import normal_genome_of
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.store.phylogeny import tree_of
from cnblocks._adata.summaries import GroupCounts, PairCounts, counts_of, pairs_of, runs_of_cells
from cnblocks._common import log
from cnblocks._common.remembering import once, reading_once
from cnblocks._genome.sex import infer_sex
from cnblocks._model.alleles import UNKNOWN, encode
from cnblocks._model.arrays import Array
from cnblocks._model.clones.mixed import mixed_bins
from cnblocks._model.clones.settings import EFFORT
from cnblocks._model.runs.encoding import GAP


class Consensus(NamedTuple):
    """The consensus of each group. Arrays are (groups, bins in genome order)."""

    grouping: Grouping
    counts: GroupCounts
    pairs: PairCounts | None
    has_mixed_total: Array
    is_mixed: Array  # in the total, or only in the alleles

    def combined(self, members: Array) -> Consensus:
        """Other groups, each of which pools those that a row of `members` marks. A pool is never marked as mixed."""
        is_alone = members * (members.sum(axis=1, keepdims=True) == 1)
        pairs = None if self.pairs is None else self.pairs.combined(members)
        marks = (is_alone @ each > 0 for each in (self.has_mixed_total, self.is_mixed))
        return Consensus(self.grouping, self.counts.combined(members), pairs, *marks)

    def state(self) -> Array:
        """The copy numbers, with NaN where they are unknown or mixed."""
        return np.where(self.has_mixed_total, np.nan, self.counts.consensus()[0])

    def share(self) -> Array:
        """The share of the observed cells that have the `state`."""
        return np.where(self.has_mixed_total, np.nan, self.counts.consensus()[1])

    def alleles(self) -> Array | None:
        """The copies of both alleles (groups, bins, 2) if there are any, with -1 where they are unknown or mixed."""
        if self.pairs is None:
            return None
        return np.where(self.is_mixed[..., None], UNKNOWN, self.pairs.consensus(self.counts))

    def ploidy(self) -> Array:
        """Each group's mean copy number over the autosomes. A mixed bin counts with its commonest one."""
        return self.on_autosomes(self.counts.consensus()[0]).mean(axis=1).to_numpy()

    def loh_share(self) -> Array:
        """Each group's share of the autosomes that has only one allele. It is NaN without alleles."""
        if (alleles := self.alleles()) is None:
            return np.full(len(self.is_mixed), np.nan)
        has_loh = np.where(alleles.min(axis=2) == UNKNOWN, np.nan, lacks_an_allele(alleles))
        return self.on_autosomes(has_loh).mean(axis=1).to_numpy()

    def has_y(self) -> Array:
        """Whether the normal genome of each group is taken to have a Y: by the root of its tree, or else inferred."""
        adata, n_groups = self.grouping.adata, len(self.is_mixed)
        normal = normal_genome_of(adata).at(genome_order(adata))
        origin = self.grouping.origin
        if tree := tree_of(adata, self.grouping.name) or (origin and tree_of(adata, origin.slots.key)):
            return np.full(n_groups, tree.params["sex"] == normal.sex_with_y)
        # Clones have the sex of their patient. Other groups, and pools of a study's clones, may each have their own.
        patient = np.arange(n_groups)
        if origin is not None and not origin.is_of_study:
            patient = np.zeros(n_groups, dtype=np.intp)
        elif origin is not None and n_groups == len(self.grouping.patient_codes):
            patient = self.grouping.patient_codes
        totals = np.nan_to_num(self.counts.consensus()[0], nan=GAP)
        of_patient = {code: infer_sex(totals[patient == code], normal).has_y for code in set(patient)}
        return np.array([of_patient[code] for code in patient], dtype=bool)

    def had_one_allele(self) -> Array:
        """Mark where a group's normal genome may have had only one allele to begin with: on Y, and on a male's X."""
        adata = self.grouping.adata
        normal = normal_genome_of(adata).at(genome_order(adata))
        return normal.is_y | (normal.is_x & self.has_y()[:, None])

    def on_autosomes(self, values: Array) -> pd.DataFrame:
        """The columns of `values` (groups, bins) that lie on autosomes, or all if none does."""
        adata = self.grouping.adata
        is_autosome = normal_genome_of(adata).is_autosome[genome_order(adata)]
        return pd.DataFrame(values[:, is_autosome] if is_autosome.any() else values)


def consensus_of(grouping: Grouping, layers: tuple[str, str] | None = None, *, capped: bool = True) -> Consensus:
    """The consensus of the groups, with the alleles in any `layers`. Only clones and subclones can be mixed."""
    with reading_once(grouping.adata):
        pairs, counts = pairs_of(grouping, layers), counts_of(grouping, capped=capped)
        in_totals = _mixed(grouping, None)
        in_either = in_totals if layers is None else in_totals | _mixed(grouping, layers)
    return Consensus(grouping, counts, pairs, in_totals, in_either)


def consensus_if_readable(
    grouping: Grouping, otherwise: str, alleles: bool | Sequence[str] | None = None
) -> Consensus | None:
    """As `consensus_of`, or None if the matrix is gone or changed. The log then says `otherwise`, and why."""
    try:
        return consensus_of(grouping, grouping.alleles(alleles))
    except (KeyError, ValueError) as error:
        log.warning(f"{otherwise}. {error}")
        return None


def _mixed(grouping: Grouping, layers: tuple[str, str] | None) -> Array:
    """Mark where the consensus of the totals is stitched, or with `layers` that of the pairs of alleles."""
    adata = grouping.adata
    if grouping.origin is None or grouping.source.coding.signed or (known := chromosomes(adata)) is None:
        return np.zeros((len(grouping.labels.categories), adata.n_vars), dtype=bool)
    what = "mixed", grouping.source, layers, grouping.membership
    return once(adata, what, lambda: _find_mixed(grouping, layers, known.codes))


def _find_mixed(grouping: Grouping, layers: tuple[str, str] | None, chromosome: Array) -> Array:
    order, codes = genome_order(grouping.adata), grouping.typical_codes
    votes = _votes_as_categories(grouping, layers)
    sample = _evenly_spaced(codes, max(EFFORT.n_cells // len(votes), 1))
    runs, cells, bins = runs_of_cells(grouping, layers, sample)
    places = np.argsort(order)[bins]

    is_mixed = np.zeros(votes.shape, dtype=bool)
    for group in np.unique(codes[cells]):
        own = runs.take_cells(np.flatnonzero(codes[cells] == group))
        is_mixed[group, places] = mixed_bins(own, votes[group, places], chromosome[bins])
    return is_mixed


def _votes_as_categories(grouping: Grouping, layers: tuple[str, str] | None) -> Array:
    """The commonest call in each bin, as the runs encode it, or GAP."""
    counts, pairs = counts_of(grouping), pairs_of(grouping, layers)
    totals = np.nan_to_num(counts.consensus()[0], nan=GAP).astype(int)
    if pairs is None:
        return totals
    allele_b = pairs.consensus(counts)[..., 1]
    return np.where(allele_b == UNKNOWN, GAP, encode(totals, allele_b))


def _evenly_spaced(codes: Array, most: int) -> Array:
    """Mark up to `most` cells of each group."""
    is_chosen = np.zeros(len(codes), dtype=bool)
    for group in np.unique(codes[codes >= 0]):
        members = np.flatnonzero(codes == group)
        is_chosen[members[:: math.ceil(len(members) / most)]] = True
    return is_chosen
