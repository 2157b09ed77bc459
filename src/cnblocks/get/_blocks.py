"""The blocks of a fit, and the segments of its bin clusters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.lookup import find_fit
from cnblocks._adata.summaries import group_counts, regions
from cnblocks._adata.which_fit import DEFAULT_KEY
from cnblocks._common.checks import check_share
from cnblocks.get import _allele_events as named

if TYPE_CHECKING:
    from anndata import AnnData


def blocks(adata: AnnData, *, key: str = DEFAULT_KEY, level: float = 0.95) -> pd.DataFrame:
    """The posterior of every block's state probabilities.

    The model counts each bin of a segment as an observation, so the intervals are too narrow for segmented data.

    Parameters
    ----------
    adata
        Holds a fit.
    key
        The name of the fit.
    level
        Mass of the equal-tailed credible interval.

    Returns
    -------
    A row for each `cell_cluster`, `bin_cluster` and `state`: the posterior mean `probability`, its
    interval from `lower` to `upper`, and whether the state `is_primary`.
    """
    check_share("level", level, strict=True)
    fit = find_fit(adata, key)
    states = fit.source.coding.states
    gamma, total = fit.concentration, fit.concentration.sum(axis=2, keepdims=True)
    index = pd.MultiIndex.from_product(
        [fit.cell_clusters, fit.bin_clusters, states], names=["cell_cluster", "bin_cluster", "state"]
    )
    return index.to_frame(index=False).assign(
        probability=(gamma / total).ravel(),
        lower=betaincinv(gamma, total - gamma, (1 - level) / 2).ravel(),
        upper=betaincinv(gamma, total - gamma, (1 + level) / 2).ravel(),
        is_primary=(fit.block_state[..., None] == states).ravel(),
    )


def segments(
    adata: AnnData, *, key: str = DEFAULT_KEY, neutral: int | None = None, capped: bool = True
) -> pd.DataFrame:
    """Neighbouring bins of one bin cluster, merged into segments that never cross a chromosome.

    Parameters
    ----------
    adata
        Holds a fit, and coordinates in `var`.
    key
        The name of the fit.
    neutral
        The state that is neither a gain nor a loss; by default 2, or 0 for a fit of residuals.
    capped
        Give block states as the fit has them, or in place of its highest the cluster's own level in the segment.

    Returns
    -------
    A row a segment, in genome order: `chrom`, `start`, `end`, `length`, `n_bins`, `bin_cluster`, the
    `gain_frequency` and `loss_frequency` among its observed entries, and each cell cluster's block
    state as `state_0`, `state_1` and so on. `capped` marks segments where the cap hides a higher level.
    After a fit with alleles there are also `allele_a_0`, `allele_b_0` and so on, and `allele_event`, which lists what
    any cluster shows in the words of :func:`profiles`.
    """
    fit = find_fit(adata, key)
    bins = coordinates(adata)
    signed = fit.source.coding.signed
    if neutral is None:
        neutral = 0 if signed else 2
    counts = group_counts(adata, fit.source, fit.cell_codes, len(fit.cell_clusters), capped=capped or signed)
    pooled = counts.counts.sum(axis=0)
    kinds = {"gain_frequency": counts.states > neutral, "loss_frequency": counts.states < neutral, "seen": slice(None)}
    summed = {name: counts.per_bin(pooled[states].sum(axis=0)) for name, states in kinds.items()}
    codes = fit.bin_codes[bins.index]
    table = regions(bins, codes >= 0, {"bin_cluster": codes}, summed)
    seen, bin_cluster = table.pop("seen"), table["bin_cluster"].to_numpy()
    # The median level of each cluster's entries in the highest state, by segment.
    firsts = np.cumsum(table["n_bins"]) - table["n_bins"]
    level = counts._replace(high=np.add.reduceat(counts.high[..., counts.column[codes >= 0]], firsts, axis=2)).level()
    state = fit.block_state[:, bin_cluster]
    hidden = (state == counts.states[-1]) & (level > state)
    present = np.unique(fit.cell_codes[fit.cell_codes >= 0])
    state = state if capped else np.where(hidden, level, state)
    table = table.assign(
        bin_cluster=fit.bin_clusters[bin_cluster],
        gain_frequency=table["gain_frequency"] / seen,
        loss_frequency=table["loss_frequency"] / seen,
        **{f"state_{fit.cell_clusters[code]}": state[code] for code in present},
        capped=hidden.any(axis=0) & capped,
    )
    if fit.block_alleles is None:
        return table
    split = np.where(hidden[..., None], -1, fit.block_alleles[:, bin_cluster])[present]
    columns: dict[str, Any] = {}
    for label, alleles in zip(fit.cell_clusters[present], split, strict=True):
        columns |= named.as_columns(alleles, f"{{}}_{label}")
    shown = (
        sorted({name for text in texts if text for name in text.split(", ")})
        for texts in named.among_groups(split, neutral).T
    )
    return pd.concat([table, pd.DataFrame({**columns, "allele_event": list(map(", ".join, shown))})], axis=1)
