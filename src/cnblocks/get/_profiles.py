"""Consensus profiles of groups of cells, and where they differ."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata import allele_events as named
from cnblocks._adata.annotations import coordinates, genome_order, has_coordinates
from cnblocks._adata.consensus import Consensus, consensus_of
from cnblocks._adata.differences import LEAST_CONTRAST, differences_between, other_tumour_groups
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lookup import find_groups
from cnblocks._common import log
from cnblocks._common.checks import check_choice, check_share
from cnblocks._parse.genes import Genes, with_genes
from cnblocks.get._groups import labelled
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData

_REST, _TUMOUR = "rest", "tumour"


@by_patient
def profiles(
    adata: AnnData,
    *,
    groupby: str | None = None,
    layer: str | None = None,
    key: str | None = None,
    alleles: bool | Sequence[str] | None = None,
    capped: bool = True,
) -> pd.DataFrame:
    """Each group's consensus copy number, bin by bin.

    In a clone or subclone, only the cells whose status is `ok` count, here and in the other tables.
    Outliers and rescaled cells count in the shares, but do not shape the consensus.

    Parameters
    ----------
    adata
        Cells x bins.
    groupby
        Any column of `obs`. By default the clones, or the clusters if there are none.
    layer
        The values to summarise; by default those that the groups were found in; see :doc:`/defaults`.
    key
        The name of the fit; by default the one that the groups came from.
    alleles
        As for :func:`cnblocks.tl.cnsbm`; by default they are reported if the clones or the fit used them.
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
    A male's X and Y get no such name. `mixed` marks the bins in which a clone or subclone is a mixture of populations,
    and has no consensus. Its `state` is missing there, or only its alleles if the cells agree on the total.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> table = cnb.get.profiles(adata, groupby="true_clone")
    >>> table.pivot(index="group", columns="bin", values="state").shape
    (3, 500)
    """
    grouping = find_groups(adata, groupby, key, layer)
    return labelled(table_of(consensus_of(grouping, grouping.alleles(alleles), capped=capped)), grouping)


def table_of(consensus: Consensus) -> pd.DataFrame:
    """The table that `profiles` describes."""
    adata, labels = consensus.grouping.adata, list(consensus.grouping.labels.categories)
    order = genome_order(adata)
    bins = coordinates(adata).astype({"chrom": object}) if has_coordinates(adata) else pd.DataFrame(index=order)
    table = pd.concat([bins.assign(bin=adata.var_names[order])] * len(labels), ignore_index=True)
    table = table.assign(
        group=pd.Categorical(np.repeat(labels, len(bins)), categories=labels),
        state=pd.array(consensus.state().ravel(), dtype="Int64"),
        probability=consensus.share().ravel(),
        capped=consensus.counts.is_capped().ravel(),
    )
    if (split := consensus.alleles()) is not None:
        events = np.where(consensus.had_one_allele(), "", named.among_groups(split))
        table = table.assign(**named.as_columns(split), allele_event=events.ravel())
    return table.assign(mixed=consensus.is_mixed.ravel())


@by_patient
def differences(
    adata: AnnData,
    *,
    groupby: str | None = None,
    group: str | Sequence[str] | None = None,
    reference: str | Sequence[str] = _REST,
    min_contrast: float = LEAST_CONTRAST,
    min_length: int = 0,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    layer: str | None = None,
    key: str | None = None,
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
        Another group, a list of groups to pool, or `"rest"`. `"tumour"` is the rest without any clone of normal cells,
        unless there is no other. The report and the explorer compare with that.
    min_contrast
        Leave out regions where `frequency - reference_frequency` is lower.
    min_length
        Leave out regions of fewer bases.
    genes, gene_names
        As for :func:`genes`. They add `n_genes`, and the names of those in each region as `genes`.
    layer
        The values to compare; by default those that the groups were found in; see :doc:`/defaults`.
    key
        The name of the fit; by default the one that the groups came from.
    alleles
        As for :func:`cnblocks.tl.cnsbm`; by default they are reported if the clones or the fit used them.
    capped
        Whether higher copy numbers count as the fit's `max_state`. If not, an amplification gets the median
        of the cells that reach that state.

    Returns
    -------
    One row per region, by group and falling `score`: `chrom`, `start`, `end`, `length`, `n_bins`, `group`,
    its `state`, the `reference_state`, the `frequency` of `state` in the group, and the
    `reference_frequency` of that same state. The score is their difference times the length in Mb.
    `capped` marks regions where the cap has lowered either state. Between two amplifications, the frequencies
    are those of cells nearer to `state`. Regions in which one of the groups is `mixed` are left out.

    With alleles, regions may differ in those alone, and the frequencies are then of the group's pair among the cells
    that have alleles. Both sides get `allele_a` and `allele_b`, and `allele_event` names `LOH`, `mirrored imbalance`,
    and at equal totals `copy-neutral LOH` or another `imbalance`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> table = cnb.get.differences(adata, groupby="true_clone", group="clone1", reference="clone0")
    >>> best = table[["chrom", "start", "end", "state", "reference_state"]].head(3)
    """
    check_share("min_contrast", min_contrast)
    if not isinstance(min_length, Real) or not min_length >= 0:
        raise ValueError(f"`min_length` must be a number of bases, such as 5_000_000, not {min_length!r}.")
    bins, annotation = coordinates(adata), genes_of(adata, genes, gene_names)
    grouping = find_groups(adata, groupby, key, layer)
    labels = list(grouping.labels.categories)
    consensus = consensus_of(grouping, grouping.alleles(alleles), capped=capped)
    counts = consensus.counts
    others = _chosen("reference", reference, [*labels, _REST, _TUMOUR] if np.ndim(reference) == 0 else labels)
    if len(labels) < 2:
        raise ValueError("There is only one group, so there is nothing to compare. Pass another `groupby`.")
    free = [label for label in labels if label not in others]
    described = [[label] for label in free] if group is None else [_chosen("group", group, free)]
    if not free or len(described[0]) == len(labels):
        raise ValueError("One side has all the groups, so there is nothing to compare. Leave some out of it.")
    tables = []
    hidden = np.zeros(len(bins), dtype=bool)
    for members in described:
        is_own = np.isin(labels, members)
        if others[0] in labels:
            is_reference = np.isin(labels, others)
        else:
            is_reference = other_tumour_groups(grouping, is_own) if others == [_TUMOUR] else ~is_own
        sides = np.array([is_own, is_reference])
        table = differences_between(sides, bins, consensus, min_contrast)
        table.insert(list(table).index("state"), "group", " + ".join(members))
        tables.append(table[table["length"] >= min_length])
        totals = counts.combined(sides)
        both_at_cap = (totals.consensus()[0] == totals.states[-1]).all(axis=0)
        hidden |= both_at_cap & totals.is_capped().any(axis=0)
    if hidden.any():
        first = bins[hidden].iloc[0]
        log.caution(
            f"In {hidden.sum():,} bins, from {first['chrom']}:{first['start']} on, both sides reach the cap of "
            f"{counts.states[-1]} copies, which hides any difference. Pass `capped=False` to compare their levels."
        )
    table = pd.concat(tables, ignore_index=True)
    return labelled(table if annotation is None else with_genes(table, annotation), grouping)


def _chosen(name: str, given: object, choices: list[str]) -> list[str]:
    """The one or several groups that the argument `name` gives, after a check that they exist."""
    chosen = list(dict.fromkeys(str(each) for each in np.ravel(np.array(given, dtype=object))))
    for label in chosen or [str(given)]:
        check_choice(name, label, choices)
    return chosen
