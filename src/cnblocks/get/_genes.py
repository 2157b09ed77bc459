"""Copy numbers by gene."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.consensus import Consensus, consensus_of
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lookup import find_groups
from cnblocks._adata.store.origin import hidden_segments
from cnblocks._adata.summaries import ratio
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._parse.genes import Genes, overlaps
from cnblocks.get._groups import labelled
from cnblocks.get._profiles import table_of
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData

_SPREAD = {"lower": 0.1, "upper": 0.9}  # quantiles of the cells; a tenth on each side may be noise
_NOTABLE_SHARE = 0.1  # of a group's cells; noise gives fewer a short segment at the same gene


@by_patient
def genes(
    adata: AnnData,
    *,
    genes: Genes,
    gene_names: str | Sequence[str] | None = None,
    groupby: str | None = None,
    layer: str | None = None,
    key: str | None = None,
    alleles: bool | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Each group's consensus copy number at each gene, without the fit's cap.

    Parameters
    ----------
    adata
        Cells x bins, with coordinates in `var`.
    genes
        An annotation of the same build: a GTF, GFF3 or BED file, a table from UCSC, inferCNV's gene order, or a table
        or DataFrame with `gene`, `chrom`, `start` and `end` (1-based and closed). Files may be compressed.
    gene_names
        Use only these of its genes, by name or identifier.
    groupby, layer, key, alleles
        As for :func:`profiles`.

    Returns
    -------
    A row for each group and gene: `gene`, `chrom`, `start`, `end` and `group`, then the `state` that covers most of the
    gene, its `probability` and any alleles as in :func:`profiles`, and the `lowest` and `highest` state along the gene.
    The spread among the cells is given by `lower` and `upper`, their 10th and 90th percentile, and by the commonest
    other copy number, `second_state`, with its `second_probability`. `mixed` marks a gene in a mixed region, where
    there may be no `state`. All are missing where no observed bin overlaps the gene.
    A warning names the genes for which the file had short segments of another copy number than their bins.

    Examples
    --------
    >>> import pandas as pd
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> myc = pd.DataFrame({"gene": ["MYC"], "chrom": ["8"], "start": [128747680], "end": [128753674]})
    >>> table = cnb.get.genes(adata, genes=myc, groupby="true_clone")
    >>> table["state"].tolist()
    [2, 2, 2]
    """
    bins, annotation = coordinates(adata), genes_of(adata, genes, gene_names)
    if annotation is None:
        raise TypeError(Message(Argument("genes"), " must be a file or a DataFrame of genes, not None."))
    pairs = overlaps(bins, annotation)
    grouping = find_groups(adata, groupby, key, layer)
    consensus = consensus_of(grouping, grouping.alleles(alleles), capped=False)
    by_bin = table_of(consensus).assign(**_spread(consensus))
    tables = []
    for label, profile in by_bin.groupby("group", observed=True):
        of_group = annotation.assign(group=np.full(len(annotation), label))
        tables.append(of_group.join(_by_gene(profile, pairs)))
    _caution_if_within_bins(adata, annotation, grouping.labels)
    return labelled(pd.concat(tables, ignore_index=True).astype({"group": by_bin["group"].dtype}), grouping)


def _spread(consensus: Consensus) -> dict[str, Any]:
    """The columns, with a row for each group and bin, that say how the cells vary around their consensus."""
    copies, counts = consensus.counts.distribution()
    columns = []
    for own, state in zip(counts, consensus.state(), strict=True):
        n_cells = np.rint(consensus.counts.per_bin(own))  # (copy numbers, bins)
        of_others = ratio(n_cells * (copies[:, None] != state), n_cells.sum(axis=0))
        cumulative = ratio(n_cells.cumsum(axis=0), n_cells.sum(axis=0))
        found = {name: copies[(cumulative >= quantile).argmax(axis=0)] for name, quantile in _SPREAD.items()}
        found["second_state"] = np.where(of_others.max(axis=0) > 0, copies[of_others.argmax(axis=0)], np.nan)
        found["second_probability"] = of_others.max(axis=0)
        columns.append(pd.DataFrame(found).where(pd.Series(n_cells.any(axis=0)), axis=0))
    table = pd.concat(columns, ignore_index=True)
    return dict(table.astype(dict.fromkeys([*_SPREAD, "second_state"], "Int64")).items())


def _by_gene(profile: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """A row for each gene with an observed bin: the bin's columns where the state covers most, and the extremes."""
    shown = [name for name in ("state", "probability", "allele_a", "allele_b", "allele_event") if name in profile]
    of_cells = [*_SPREAD, "second_state", "second_probability", "mixed"]
    found = profile[shown + of_cells].iloc[pairs["region"]].reset_index(drop=True).join(pairs)
    found = found[found["state"].notna() | found["mixed"]].astype({"mixed": "boolean"})
    found["covered"] = found.groupby(["gene", "state"], dropna=False)["bases"].transform("sum")
    main = found.sort_values(["covered", "bases"], ascending=False).drop_duplicates("gene").set_index("gene")
    extremes = found.groupby("gene")["state"].agg(lowest="min", highest="max")
    return main[shown].join(extremes).join(main[of_cells])


def _caution_if_within_bins(adata: AnnData, annotation: pd.DataFrame, labels: pd.Categorical) -> None:
    """Warn of genes that lie in segments which were too short to decide their bins."""
    if (segments := hidden_segments(adata)) is None:
        return
    group_of_cell = pd.Series(labels.rename_categories("group {}".format), adata.obs_names)
    group_of_cell = group_of_cell[~adata.obs_names.duplicated()]
    if not segments["cell"].cat.categories.isin(adata.obs_names).any():
        # The cells were renamed since they were read.
        group_of_cell = pd.Series("the file's cells", segments["cell"].cat.categories, dtype="category")
    pairs = overlaps(segments, annotation)
    found = segments.iloc[pairs["region"]].assign(gene=annotation["gene"].to_numpy()[pairs["gene"]])
    found = found.assign(group=group_of_cell.reindex(found["cell"].astype(object)).array).dropna(subset="group")
    n_cells = found.groupby(["gene", "group"], observed=True)["cell"].nunique()
    shares = n_cells / group_of_cell.value_counts()[n_cells.index.get_level_values("group")].to_numpy()
    notable = shares[shares >= _NOTABLE_SHARE].sort_values(ascending=False, kind="stable")
    if notable.empty:
        return
    (gene, group), share = notable.index[0], notable.iloc[0]
    copies = found.loc[(found["gene"] == gene) & (found["group"] == group), "state"].mode().iloc[0]
    log.caution(
        Message(
            f"The file had segments too short for the bins at {listing(notable.index.unique('gene'), 5)}, "
            f"and the table gives the bins' copy numbers there. For example {gene} had {copies} copies in "
            f"{share:.0%} of {group}. Read the calls with a smaller ",
            Argument("bin_size"),
            " to see such events.",
        )
    )
