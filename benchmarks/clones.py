"""Clones against reference labels, beside Leiden and k-means; simulated clones; and survival on LGG."""

from __future__ import annotations

import sys
import time
from itertools import product

import anndata
import numpy as np
import pandas as pd
from common import cohort, report
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb

SEEDS = range(5)


def agreement(reference: pd.Series, labels: object) -> float:
    known = reference.notna().to_numpy()
    return float(adjusted_rand_score(reference[known], np.asarray(labels)[known]))


def fit_and_name(adata: anndata.AnnData, seed: int) -> dict[str, float]:
    began = time.perf_counter()
    cnb.tl.cnsbm(adata, rng=seed)
    fitted = time.perf_counter()
    cnb.tl.clones(adata, rng=seed)
    return {"clones": adata.obs["clone"].nunique(), "fit, s": fitted - began, "clones, s": time.perf_counter() - fitted}


def real() -> None:
    import scanpy as sc

    rows = {}
    for name in ("SA530", "SA501", "SA1035", "CNAsim"):
        adata = cohort(name)
        reference, peer = adata.obs["reference"], anndata.AnnData(adata.X.astype(np.float32))
        sc.pp.pca(peer)
        sc.pp.neighbors(peer)
        for seed in SEEDS:
            figures = fit_and_name(adata, seed)
            sc.tl.leiden(peer, flavor="igraph", n_iterations=2, random_state=seed)
            told = KMeans(reference.nunique(), random_state=seed).fit_predict(peer.obsm["X_pca"])
            labels = {"cnblocks": adata.obs["clone"], "Leiden": peer.obs["leiden"], "k-means, told": told}
            rows[name, seed] = {method: agreement(reference, each) for method, each in labels.items()} | figures
    table = pd.DataFrame(rows).T.groupby(level=0, sort=False).mean().T
    report("Adjusted Rand index, mean of five seeds", table.assign(mean=table.mean(axis=1)), 2)


def simulated() -> None:
    rows = {}
    for seed, (n_clones, n_cells, doubling) in enumerate(product((1, 3, 10, 20), (200, 2000, 10_000), (False, True))):
        adata = cnb.datasets.simulate(n_cells, 3000, n_clones=n_clones, genome_doubling=doubling, rng=2000 + seed)
        row = fit_and_name(adata, 0) | {"ARI": agreement(adata.obs["true_clone"], adata.obs["clone"])}
        if n_cells <= 2000:
            row["clones, bins x 5"] = fit_and_name(anndata.AnnData(np.repeat(adata.X, 5, axis=1)), 0)["clones"]
        rows[n_clones, n_cells, doubling] = row
    report("Simulations", pd.DataFrame(rows).T.rename_axis(["true clones", "cells", "doubling"]), 2)


def survival() -> None:
    adata, rows = cohort("LGG"), {}
    adata.obs["age"] = pd.cut(adata.obs["age_years"], [0, 40, 60, 200], right=False)
    for seed in SEEDS:
        cnb.tl.two_stage(adata, n_cell_clusters=10, rng=seed)
        model = {
            "duration": "survival_days",
            "event": "died",
            "groupby": ["cnsbm", "cnsbm_residual"],
            "covariates": "age",
        }
        cnb.tl.survival(adata, **model, rng=seed)
        table = adata.uns["survival"]["concordance"]
        cnb.tl.survival(adata, **model, rng=seed, n_folds=5)
        rows[seed] = table.assign(in_five_folds=adata.uns["survival"]["concordance"]["cross_validated"]).stack()
    report("Concordance on LGG over five seeds", pd.DataFrame(rows).agg(["mean", "min", "max"], axis=1))


if __name__ == "__main__":
    parts = {"real": real, "simulated": simulated, "survival": survival}
    for part in sys.argv[1:] or parts:
        parts[part]()
