"""Consensus profiles of groups of cells, and where they differ."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, genome_order, has_coordinates
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lookup import find_alleles, find_groups
from cnblocks._adata.summaries import GroupCounts, PairCounts, group_counts, pair_counts, ratio, regions
from cnblocks._adata.which_fit import DEFAULT_KEY
from cnblocks._common import log
from cnblocks._common.checks import check_choice, check_share
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes, with_genes
from cnblocks.get import _allele_events as named

if TYPE_CHECKING:
    from anndata import AnnData

_REST = "rest"
_ALLELE_COLUMNS = ["allele_a", "allele_b", "reference_allele_a", "reference_allele_b"]


def profiles(
    adata: AnnData,
    *,
    groupby: str | None = None,
    layer: str | None = None,
    key: str = DEFAULT_KEY,
    alleles: bool | Sequence[str] | None = None,
    capped: bool = True,
) -> pd.DataFrame:
    """Each group's consensus copy number, bin by bin.

    Parameters
    ----------
    adata
        Cells x bins.
    groupby
        Any column of `obs`. By default the clones, or the clusters if there are none.
    layer
        The values to summarise; by default those that were fitted.
    key
        The name of the fit; by default the one that the groups came from.
    alleles
        As for :func:`cnblocks.tl.cnsbm`; by default they are reported if the fit has them.
    capped
        Whether higher copy numbers count as the fit's `max_state`. If not, an amplification gets the median
        of the cells that reach that state.

    Returns
    -------
    A row for each group and bin: `chrom`, `start` and `end` if `var` has them, the `bin`'s name, the `group`,
    its commonest `state`, and that state's `probability`, the share of the group's observed cells that have it.
    The last two are missing where no cell is observed. `capped` marks states that the cap has lowered.
    With alleles, `allele_a` and `allele_b` are the commonest split of that state, and `allele_event` names an
    `imbalance`, `LOH`, `copy-neutral LOH` (at two copies), and `mirrored imbalance` with another group.
    """
    labels, counts, pairs = _count(adata, groupby, key, layer, alleles, capped=capped)
    order = genome_order(adata)
    bins = coordinates(adata).astype({"chrom": object}) if has_coordinates(adata) else pd.DataFrame(index=order)
    state, probability = counts.consensus()
    table = pd.concat([bins.assign(bin=adata.var_names[order])] * len(labels), ignore_index=True)
    table = table.assign(
        group=pd.Categorical(np.repeat(labels, len(bins)), categories=labels),
        state=pd.array(state.ravel(), dtype="Int64"),
        probability=probability.ravel(),
        capped=counts.is_capped().ravel(),
    )
    if pairs is None:
        return table
    split = pairs.consensus(counts)
    return table.assign(**named.as_columns(split), allele_event=named.among_groups(split).ravel())


def differences(
    adata: AnnData,
    *,
    groupby: str | None = None,
    group: str | Sequence[str] | None = None,
    reference: str | Sequence[str] = _REST,
    min_contrast: float = 0.25,
    min_length: int = 0,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    layer: str | None = None,
    key: str = DEFAULT_KEY,
    alleles: bool | Sequence[str] | None = None,
    capped: bool = True,
) -> pd.DataFrame:
    """The regions where a group's consensus differs from another group's, or from that of the rest.

    Parameters
    ----------
    adata
        Cells x bins, with coordinates in `var`.
    groupby
        Any column of `obs`. By default the clones, or the clusters if there are none.
    group
        The group to describe, or a list of groups whose cells are pooled; by default each group in turn.
    reference
        Another group, a list of groups to pool, or `"rest"`.
    min_contrast
        Leave out regions where `frequency - reference_frequency` is lower.
    min_length
        Leave out regions of fewer bases.
    genes, gene_names
        As for :func:`genes`. They add `n_genes`, and the names of those in each region as `genes`.
    layer
        The values to compare; by default those that were fitted.
    key
        The name of the fit; by default the one that the groups came from.
    alleles
        As for :func:`cnblocks.tl.cnsbm`; by default they are reported if the fit has them.
    capped
        Whether higher copy numbers count as the fit's `max_state`. If not, an amplification gets the median
        of the cells that reach that state.

    Returns
    -------
    A row a region, by group and falling `score`: `chrom`, `start`, `end`, `length`, `n_bins`, `group`,
    its `state`, the `reference_state`, the `frequency` of `state` in the group, and the
    `reference_frequency` of that same state. The score is their difference times the length in Mb.
    `capped` marks regions where the cap has lowered either state. Between two amplifications, the frequencies
    are those of cells nearer to `state`.

    With alleles, regions may differ in those alone, and the frequencies are then of the group's pair among the cells
    that have alleles. Both sides get `allele_a` and `allele_b`, and `allele_event` names `LOH`, `mirrored imbalance`,
    and at equal totals `copy-neutral LOH` or another `imbalance`.
    """
    check_share("min_contrast", min_contrast)
    if not isinstance(min_length, Real) or not min_length >= 0:
        raise ValueError(f"`min_length` must be a number of bases, such as 5_000_000, not {min_length!r}.")
    bins, annotation = coordinates(adata), genes_of(adata, genes, gene_names)
    labels, counts, pairs = _count(adata, groupby, key, layer, alleles, capped=capped)
    others = _chosen("reference", reference, [*labels, _REST] if np.ndim(reference) == 0 else labels)
    if len(labels) < 2:
        raise ValueError("There is only one group, so there is nothing to compare. Pass another `groupby`.")
    free = [label for label in labels if label not in others]
    described = [[label] for label in free] if group is None else [_chosen("group", group, free)]
    if not free or len(described[0]) == len(labels):
        raise ValueError("One side has all the groups, so there is nothing to compare. Leave some out of it.")
    tables, hidden = [], np.zeros(len(bins), dtype=bool)
    for members in described:
        own = np.isin(labels, members)
        sides = np.array([own, np.isin(labels, others) if others[0] in labels else ~own])
        pair = counts.combined(sides)
        table = _compare(bins, pair, pairs and pairs._replace(counts=np.tensordot(sides, pairs.counts, 1)))
        hidden |= pair.is_capped().max(axis=0) & (pair.consensus()[0] == pair.states[-1]).all(axis=0)
        contrast = table["frequency"] - table["reference_frequency"]
        table = table.assign(score=contrast * table["length"] / 1e6)
        table = table[(contrast >= min_contrast) & (table["length"] >= min_length)]
        table.insert(9, "score", table.pop("score"))
        table.insert(5, "group", " + ".join(members))
        tables.append(table.sort_values("score", ascending=False, kind="stable"))
    if hidden.any():
        log.caution(
            f"In {hidden.sum():,} bins, from {'{}:{}'.format(*bins[hidden].iloc[0])} on, both sides reach the cap of "
            f"{counts.states[-1]} copies, which hides any difference. Pass `capped=False` to compare their levels."
        )
    table = pd.concat(tables, ignore_index=True)
    return table if annotation is None else with_genes(table, annotation)


def _chosen(name: str, given: object, choices: list[str]) -> list[str]:
    """One group or several."""
    chosen = list(dict.fromkeys(str(each) for each in np.ravel(np.array(given, dtype=object))))
    for label in chosen or [str(given)]:
        check_choice(name, label, choices)
    return chosen


def _count(
    adata: AnnData,
    groupby: str | None,
    key: str,
    layer: str | None,
    alleles: bool | Sequence[str] | None,
    *,
    capped: bool,
) -> tuple[list[str], GroupCounts, PairCounts | None]:
    grouping = find_groups(adata, groupby, key, layer)
    source, codes, labels = grouping.source, grouping.labels.codes, list(grouping.labels.categories)
    layers = find_alleles(adata, grouping, alleles)
    pairs = layers and pair_counts(adata, source, layers, codes, len(labels))
    return labels, group_counts(adata, source, codes, len(labels), capped=capped), pairs


def _compare(bins: pd.DataFrame, pair: GroupCounts, alleles: PairCounts | None) -> pd.DataFrame:
    state, _ = pair.consensus()
    commonest, level = pair.counts.argmax(axis=1), pair.level()
    like_own = np.take_along_axis(pair.counts, commonest[:1, None], axis=1)[:, 0]
    distance = np.abs(pair.levels[:, None] - level[:, None])
    both_high = (commonest == len(pair.states) - 1).all(axis=0)
    like_own = np.where(both_high, (pair.high * (distance[0] < distance[1])).sum(axis=1), like_own)
    frequency: Array = pair.per_bin(ratio(like_own, pair.counts.sum(axis=1)))
    # A bin that one side lacks is passed over, so it does not cut a region in two.
    seen, differs = ~np.isnan(state).any(axis=0), state[0] != state[1]
    same = dict(zip(("state", "reference_state"), np.nan_to_num(state).astype(np.int64), strict=True))
    if alleles is not None:
        split = alleles.consensus(pair)
        with_own = (alleles.counts * (alleles.pairs == split[0, :, None]).all(axis=2)).sum(axis=2)
        frequency = np.where(differs, frequency, ratio(with_own, alleles.counts.sum(axis=2)))
        seen &= differs | (split >= 0).all(axis=(0, 2))
        differs = differs | (split[0] != split[1]).any(axis=1)
        same |= dict(zip(_ALLELE_COLUMNS, split.transpose(0, 2, 1).reshape(4, -1), strict=True))
    summed = {"frequency": frequency[0], "reference_frequency": frequency[1], "capped": pair.is_capped().max(axis=0)}
    same, summed = ({name: values[seen] for name, values in each.items()} for each in (same, summed))
    table = regions(bins[seen], differs[seen], same, summed)
    table = table.assign(**{name: table[name] / table["n_bins"] for name in summed}).astype({"capped": bool})
    if alleles is None:
        return table
    own, other = np.split(table[_ALLELE_COLUMNS].to_numpy(), 2, axis=1)
    columns = named.as_columns(own) | named.as_columns(other, "reference_{}")
    return table.drop(columns=_ALLELE_COLUMNS).assign(**columns, allele_event=named.between(own, other))
