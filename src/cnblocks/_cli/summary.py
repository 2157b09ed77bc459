"""What a command prints when it has finished."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from anndata import AnnData


def summary(adata: AnnData) -> str:
    """A few lines on the clusters and any clones."""
    fit = adata.uns["cnsbm"]
    lines = [
        f"{adata.n_obs:,} cells x {adata.n_vars:,} bins",
        f"{len(fit['cell_clusters'])} cell clusters, {len(fit['bin_clusters'])} bin clusters, "
        f"ICL {fit['icl']:,.0f}, {'converged' if fit['converged'] else 'not converged'}",
    ]
    if "clone" in adata.uns:
        obs = adata.obs
        sizes = obs["clone"].value_counts(sort=False)
        counts = obs["clone_status"].value_counts()
        replicating = counts["replicating"] if obs["clone_replication_score"].notna().any() else "not detectable"
        of_sizes = f"of {', '.join(map(str, sizes))} cells"
        if "parts" in (clones := adata.uns["clone"]):
            of_sizes = f"in {len(clones['parts'])} of {len(clones['patients'])} patients"
        lines += [
            f"clones: {len(sizes)}, {of_sizes}; outliers: {obs['clone_outlier'].sum()}",
            f"subclones: {obs['clone_sub'].nunique()}; normal cells: {obs['clone_normal'].sum()}; "
            f"rescaled cells: {(obs['clone_scale'].fillna(1) != 1).sum()}",
            f"replicating cells: {replicating}; doublets: {counts['doublet']}; noisy cells: {counts['noisy']}",
        ]
    return "\n".join(lines)
