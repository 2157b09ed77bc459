"""The blocks of a fit, and the segments of its bin clusters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata import allele_events as named
from cnblocks._adata.annotations import coordinates
from cnblocks._adata.legible_blocks import LegibleBlocks
from cnblocks._adata.lookup import find_fit
from cnblocks._adata.reading.matrix import describe
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.summaries import GroupCounts, group_counts, regions
from cnblocks._common import log
from cnblocks._common.checks import check_share
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.criteria import dirichlet_mean
from cnblocks._model.cnsbm.design_effect import intervals

if TYPE_CHECKING:
    from anndata import AnnData


def blocks(adata: AnnData, *, key: str | None = None, level: float = 0.95) -> pd.DataFrame:
    """The posterior of every block's state probabilities.

    The intervals allow for the design effect: a cell's neighbouring bins are not independent observations.
    :doc:`/benchmarks` gives their coverage. If the fit is of release 0.3 or earlier, the effect is estimated now.

    Parameters
    ----------
    adata
        Holds a fit.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.
    level
        Mass of the equal-tailed credible interval.

    Returns
    -------
    A row for each `cell_cluster`, `bin_cluster` and `state`: the posterior mean `probability`, its
    interval from `lower` to `upper`, and whether the state `is_primary`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> table = cnb.get.blocks(adata)
    >>> list(table.columns)
    ['cell_cluster', 'bin_cluster', 'state', 'probability', 'lower', 'upper', 'is_primary']
    """
    check_share("level", level, strict=True)
    fit = find_fit(adata, key)
    states = fit.source.coding.states
    probability = dirichlet_mean(fit.concentration)
    lower, upper = _intervals(fit, level)
    index = pd.MultiIndex.from_product(
        [fit.cell_clusters, fit.bin_clusters, states], names=["cell_cluster", "bin_cluster", "state"]
    )
    return index.to_frame(index=False).assign(
        probability=probability.ravel(),
        # The paper's heavier prior can pull the mean of a small block, or of a state never seen, out of its interval.
        lower=np.minimum(lower, probability).ravel(),
        upper=np.maximum(upper, probability).ravel(),
        is_primary=(fit.block_state[..., None] == states).ravel(),
    )


def _intervals(fit: StoredFit, level: float) -> tuple[Array, Array]:
    """The lower and upper ends (cell clusters, bin clusters, states), after a warning if they cannot be trusted."""
    _, effects = fit.design_effects()
    if np.isnan(effects).any():
        log.caution(
            f"The fit {fit.slots.key!r} is from before the design effect was stored, and {describe(fit.source.layer)} "
            "lacks values to estimate it from. Intervals without it are far too narrow. Put the fitted values back."
        )
    prior = np.asarray(fit.params["block_prior"])
    counts = np.maximum(fit.concentration - prior, 0)
    return intervals(counts, np.nan_to_num(effects, nan=1), prior / counts.shape[2], level)


def bin_clusters(adata: AnnData, *, key: str | None = None) -> pd.DataFrame:
    """Which regions each bin cluster is, and which cell clusters it separates.

    Parameters
    ----------
    adata
        Holds a fit.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.

    Returns
    -------
    A row for each `bin_cluster`, with its `n_bins` and its `regions`, the longest first. `usual_state` is the block
    state with the most cells, and any alleles in brackets. `separates` lists the other states with their cell clusters,
    as in `3 in clusters 1, 4`, and is empty if all agree. :func:`segments` has the positions.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata, n_cell_clusters="auto")
    >>> table = cnb.get.bin_clusters(adata)
    >>> list(table.columns)
    ['bin_cluster', 'n_bins', 'regions', 'usual_state', 'separates']
    """
    shown = LegibleBlocks(find_fit(adata, key))
    columns = range(len(shown.bins))
    return pd.DataFrame(
        {
            "bin_cluster": shown.bin_clusters,
            "n_bins": shown.n_bins,
            "regions": [", ".join(names) for names in shown.region_names],
            "usual_state": [shown.state_name(shown.usual[column], column) for column in columns],
            "separates": [_other_states(shown, column) for column in columns],
        }
    )


def _other_states(shown: LegibleBlocks, column: int) -> str:
    """Words for the cell clusters that stand out in a bin cluster, by their state."""
    clusters_by_state: dict[str, list[str]] = {}
    for row in np.flatnonzero(shown.stands_out[:, column]).tolist():
        clusters_by_state.setdefault(shown.state_name(row, column), []).append(shown.cell_clusters[row])
    return "; ".join(
        f"{state} in cluster{'s' * (len(clusters) > 1)} {', '.join(clusters)}"
        for state, clusters in clusters_by_state.items()
    )


def segments(
    adata: AnnData, *, key: str | None = None, neutral: int | None = None, capped: bool = True
) -> pd.DataFrame:
    """Neighbouring bins of one bin cluster, merged into segments that never cross a chromosome.

    Parameters
    ----------
    adata
        Holds a fit, and coordinates in `var`.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.
    neutral
        The state that is neither a gain nor a loss; by default 2, or 0 for a fit of residuals.
    capped
        Give block states as the fit has them, or in place of its highest the cluster's own level in the segment.

    Returns
    -------
    One row per segment, in genome order: `chrom`, `start`, `end`, `length`, `n_bins`, `bin_cluster`, the
    `gain_frequency` and `loss_frequency` among its observed entries, and each cell cluster's block
    state as `state_0`, `state_1` and so on. `capped` marks segments where the cap hides a higher level.
    After a fit with alleles there are also `allele_a_0`, `allele_b_0` and so on, and `allele_event`, which lists what
    any cluster shows in the words of :func:`profiles`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> table = cnb.get.segments(adata)
    >>> int(table["n_bins"].sum())
    500
    """
    fit = find_fit(adata, key)
    bins = coordinates(adata)
    signed = fit.source.coding.signed
    if neutral is None:
        neutral = 0 if signed else 2
    counts = group_counts(adata, fit.source, fit.cell_codes, len(fit.cell_clusters), capped=capped or signed)
    pooled = counts.counts.sum(axis=0)  # (states, columns)
    n_entries = {
        "gain_frequency": counts.per_bin(pooled[counts.states > neutral].sum(axis=0)),
        "loss_frequency": counts.per_bin(pooled[counts.states < neutral].sum(axis=0)),
        "observed": counts.per_bin(pooled.sum(axis=0)),
    }
    codes = fit.bin_codes[bins.index]
    table = regions(bins, codes >= 0, {"bin_cluster": codes}, n_entries)
    observed = table.pop("observed")
    bin_cluster = table["bin_cluster"].to_numpy()

    # These are (cell clusters, segments).
    state = fit.block_state[:, bin_cluster]
    level = _level_by_segment(counts, codes >= 0, table["n_bins"].to_numpy())
    is_lowered = (state == counts.states[-1]) & (level > state)
    if not capped:
        state = np.where(is_lowered, level, state)

    present = np.unique(fit.cell_codes[fit.cell_codes >= 0])
    table = table.assign(
        bin_cluster=fit.bin_clusters[bin_cluster],
        gain_frequency=table["gain_frequency"] / observed,
        loss_frequency=table["loss_frequency"] / observed,
        **{f"state_{fit.cell_clusters[code]}": state[code] for code in present},
        capped=is_lowered.any(axis=0) & capped,
    )
    if fit.block_alleles is None:
        return table
    alleles = np.where(is_lowered[..., None], -1, fit.block_alleles[:, bin_cluster])
    return pd.concat([table, _allele_columns(fit.cell_clusters[present], alleles[present], neutral)], axis=1)


def _level_by_segment(counts: GroupCounts, is_fitted: Array, n_bins: Array) -> Array:
    """The median copy number (clusters, segments) of the entries that are in the highest state."""
    by_bin = counts.high[..., counts.column[is_fitted]]
    by_segment = np.add.reduceat(by_bin, np.cumsum(n_bins) - n_bins, axis=2)
    return counts._replace(typical_high=by_segment).level()


def _allele_columns(clusters: Array, alleles: Array, neutral: int) -> pd.DataFrame:
    """Both alleles of each cluster, and all that any of them shows, from `alleles` (clusters, segments, 2)."""
    columns: dict[str, Any] = {}
    for label, of_cluster in zip(clusters, alleles, strict=True):
        columns |= named.as_columns(of_cluster, f"{{}}_{label}")
    events = []
    for texts in named.among_groups(alleles, neutral).T:
        names = {name for text in texts if text for name in text.split(", ")}
        events.append(", ".join(sorted(names)))
    return pd.DataFrame({**columns, "allele_event": events})
