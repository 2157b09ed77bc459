"""The regions where two sets of groups differ, for `get.differences`, the report, the explorer and the CSV."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from cnblocks._adata import allele_events as named
from cnblocks._adata.annotations import bins_along_genome, has_coordinates
from cnblocks._adata.consensus import Consensus, consensus_of
from cnblocks._adata.genome import comparable_bins, named_regions
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.summaries import GroupCounts, PairCounts, ratio, regions
from cnblocks._common.remembering import once
from cnblocks._model.alleles import UNKNOWN
from cnblocks._model.arrays import Array

LEAST_CONTRAST = 0.25  # by default, between the shares of the two sides; noise alone gives regions with less
_OWN, _REFERENCE = 0, 1  # the two sides
_ALLELE_COLUMNS = ["allele_a", "allele_b", "reference_allele_a", "reference_allele_b"]


def differences_between(sides: Array, bins: pd.DataFrame, consensus: Consensus, min_contrast: float) -> pd.DataFrame:
    """A row for each region that sets one side apart, by falling `score`. `sides` (2, groups) marks their groups."""
    table = _compare(bins, consensus.combined(sides))
    contrast = table["frequency"] - table["reference_frequency"]
    table.insert(list(table).index("reference_frequency") + 1, "score", contrast * table["length"] / 1e6)
    return table[contrast >= min_contrast].sort_values("score", ascending=False, kind="stable")


def other_tumour_groups(grouping: Grouping, is_own: Array | None = None) -> Array:
    """Mark the groups that those in `is_own` are compared with, or by default (groups, groups) those of each group.

    Against normal cells, every clone would show the events that all share. So those count only if there are no others.
    """
    is_other = _other_groups_of_patient(grouping) if is_own is None else ~is_own
    is_tumour = is_other & ~grouping.is_normal
    return np.where(is_tumour.any(axis=-1, keepdims=True), is_tumour, is_other)


def leaves_out_normal(grouping: Grouping) -> Array:
    """Whether each group is compared with the other tumour cells, and so not with all other cells."""
    return other_tumour_groups(grouping).sum(axis=1) < _other_groups_of_patient(grouping).sum(axis=1)


def _other_groups_of_patient(grouping: Grouping) -> Array:
    """For each group, marks of all other groups, but for those of a study's other patients."""
    patient = grouping.patient_codes
    return (patient[:, None] == patient) & ~np.eye(len(patient), dtype=bool)


def what_sets_apart(
    grouping: Grouping, alleles: tuple[str, str] | None, *, bulk: bool, references: Array | None = None
) -> pd.DataFrame:
    """The uncapped differences of every group that the pages and the CSV show, with a name for each `region`.

    `references` marks (groups, groups) what each is compared with, and is `other_tumour_groups` by default.
    """
    references = other_tumour_groups(grouping) if references is None else references
    what = "differences", grouping.name, grouping.source, grouping.membership, alleles, bulk, references.tobytes()
    return once(grouping.adata, what, partial(_of_each_group, grouping, alleles, references, bulk=bulk)).copy()


def _of_each_group(
    grouping: Grouping, alleles: tuple[str, str] | None, references: Array, *, bulk: bool
) -> pd.DataFrame:
    """The table of `what_sets_apart`."""
    adata, names = grouping.adata, grouping.labels.categories
    consensus, bins = consensus_of(grouping, alleles, capped=False), bins_along_genome(adata)
    tables = []
    for name, is_reference in zip(names, references, strict=True):
        table = differences_between(np.array([names == name, is_reference]), bins, consensus, LEAST_CONTRAST)
        table.insert(list(table).index("state"), "group", name)
        tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    if not has_coordinates(adata):
        return table.assign(region="")
    if bulk:
        is_comparable = comparable_bins(adata, bulk=True)[bins.index]
        table = table[table["chrom"].isin(bins["chrom"][is_comparable])].reset_index(drop=True)
    return table.assign(region=np.array(named_regions(adata, table), dtype=object))


def copies_in_words(row: object, side: str = "") -> str:
    """The state in a row of differences, with its alleles if they are known. `side` is the prefix of the columns."""
    a, b = (getattr(row, f"{side}allele_{allele}", pd.NA) for allele in "ab")
    state = getattr(row, f"{side}state")
    return str(state) if pd.isna(a) else f"{state} ({a}|{b})"


def _compare(bins: pd.DataFrame, sides: Consensus) -> pd.DataFrame:
    """A row for each region in which the consensus differs, with both states and the frequencies of the first."""
    totals, pairs = sides.counts, sides.pairs
    state, _ = totals.consensus()
    frequency = _frequency_of_own_state(totals)
    is_known = ~np.isnan(state[_OWN]) & ~np.isnan(state[_REFERENCE])
    differs = state[_OWN] != state[_REFERENCE]
    whole_state = np.nan_to_num(state).astype(np.int64)
    same = {"state": whole_state[_OWN], "reference_state": whole_state[_REFERENCE]}

    if pairs is not None:
        # Where the totals agree, the alleles decide.
        split = pairs.consensus(totals)  # (2 groups, bins, 2 alleles)
        is_told = differs | ~sides.is_mixed.any(axis=0)
        frequency = np.where(differs, frequency, _frequency_of_pair(pairs, split[_OWN]))
        is_known &= differs | (split >= 0).all(axis=(0, 2))
        differs = is_told & (differs | (split[_OWN] != split[_REFERENCE]).any(axis=1))
        split = np.where(sides.is_mixed[..., None], UNKNOWN, split)
        same |= dict(zip(_ALLELE_COLUMNS, [*split[_OWN].T, *split[_REFERENCE].T], strict=True))
        same["had_one_allele"] = sides.had_one_allele().any(axis=0)
    differs &= ~sides.has_mixed_total.any(axis=0)

    averaged = {
        "frequency": frequency[_OWN],
        "reference_frequency": frequency[_REFERENCE],
        "capped": totals.is_capped().any(axis=0),
    }
    # A bin that one side lacks is passed over, so it does not cut a region in two.
    table = regions(bins[is_known], differs[is_known], _at(same, is_known), _at(averaged, is_known))
    table = table.assign(**{name: table[name] / table["n_bins"] for name in averaged}).astype({"capped": bool})
    return table if pairs is None else _with_allele_events(table)


def _frequency_of_own_state(totals: GroupCounts) -> Array:
    """The share (2 groups, bins) of cells that have the first group's consensus."""
    commonest = totals.commonest()
    columns = np.arange(commonest.shape[1])
    with_own_state = totals.counts[:, commonest[_OWN], columns]

    # Between two amplifications, a cell counts for the one whose level is nearer.
    distance = np.abs(totals.levels[:, None] - totals.level()[:, None])  # (2 groups, levels, columns)
    nearer_own_level = (totals.high * (distance[_OWN] < distance[_REFERENCE])).sum(axis=1)
    both_amplified = (commonest == len(totals.states) - 1).all(axis=0)
    like_own = np.where(both_amplified, nearer_own_level, with_own_state)
    return totals.per_bin(ratio(like_own, totals.counts.sum(axis=1)))


def _frequency_of_pair(pairs: PairCounts, alleles: Array) -> Array:
    """The share (2 groups, bins) of cells with these `alleles` (bins, 2), among those that have any."""
    is_that_pair = (pairs.pairs == alleles[:, None]).all(axis=2)
    return ratio((pairs.counts * is_that_pair).sum(axis=2), pairs.counts.sum(axis=2))


def _at(columns: dict[str, Array], rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in columns.items()}


def _with_allele_events(table: pd.DataFrame) -> pd.DataFrame:
    own, reference = np.split(table[_ALLELE_COLUMNS].to_numpy(), 2, axis=1)
    columns = named.as_columns(own) | named.as_columns(reference, "reference_{}")
    events = np.where(table["had_one_allele"], "", named.between(own, reference))
    return table.drop(columns=[*_ALLELE_COLUMNS, "had_one_allele"]).assign(**columns, allele_event=events)
