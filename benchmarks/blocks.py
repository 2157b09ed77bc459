"""Whether the block model can be taken at its word: its number of clusters, its intervals and its embedding.

python benchmarks/blocks.py [numbers] [coverage] [probabilities] [embedding] [speed] [unchanged] [bulk]
"""

from __future__ import annotations

import sys
import time
import warnings
from typing import Any

import anndata
import numpy as np
import pandas as pd
import small_cohorts
from common import CELL_CLUSTERS, available, cohort, report, run_code
from scipy.stats import beta
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import NearestNeighbors

import cnblocks as cnb

AUTO: dict[str, Any] = {"n_cell_clusters": "auto", "n_bin_clusters": "auto"}
FIFTEEN: dict[str, Any] = {"n_cell_clusters": 15, "n_bin_clusters": "auto"}
LABELLED = ("SA530", "SA501", "SA1035", "OV2295", "S0", "CNAsim")
LARGE = ("SA501", "SA1035", "OV2295", "S0")
SEEDS = range(3)
MOST_CELLS, FITTED_SHARE = 2500, 0.2  # the other cells are so many more that their share is nearly the truth
FEWEST_FITTED, FEWEST_NEW = 10, 30  # cells of a cluster whose intervals are judged
N_NEIGHBOURS = 15  # scanpy's default
LAST_RELEASE = "dcbb485"


def fitted(adata: anndata.AnnData, **options: Any) -> anndata.AnnData:
    return cnb.tl.cnsbm(adata, copy=True, **options)


def index_of(adata: anndata.AnnData, truth: str) -> float:
    labelled = adata.obs.dropna(subset=truth)
    return adjusted_rand_score(labelled[truth].astype(str), labelled["cnsbm"])


def numbers() -> None:
    """The clusters against published clones and simulated ones. The baseline is a fit with 15 clusters."""
    rows = {}
    for name in available(LABELLED):
        adata = cohort(name)
        for seed in SEEDS:
            auto, fifteen = (fitted(adata, rng=seed, **options) for options in (AUTO, FIFTEEN))
            rows[name, seed] = {
                "clusters": auto.obs["cnsbm"].nunique(),
                "index": index_of(auto, "reference"),
                "index with 15": index_of(fifteen, "reference"),
                "design effect": auto.uns["cnsbm"]["design_effect"],
            }
    report("Cohorts, mean of three seeds", pd.DataFrame(rows).T.groupby(level=0, sort=False).mean(), 2)

    found = {}
    for n_clones in (1, 3, 5, 10, 20):
        draws = (cnb.datasets.simulate(600, n_clones=n_clones, rng=500 + seed) for seed in range(10))
        found[n_clones] = [fitted(adata, **AUTO).obs["cnsbm"].nunique() for adata in draws]
    report("Clusters in ten simulations of 600 cells, by the number of clones", pd.DataFrame(found).T)

    clones, bins = small_cohorts.published_clones()
    rows = {}
    for number in range(100):
        adata, truth = small_cohorts.draw(clones, bins, np.random.default_rng([0, number]))
        for name, options in (("auto", AUTO), ("15", FIFTEEN)):
            rows[name, number] = small_cohorts.judge(truth, fitted(adata, **options).obs["cnsbm"].cat.codes.to_numpy())
    report("100 small cohorts, as shares", pd.DataFrame(rows).T.astype(float).groupby(level=0).mean(), 2)


def fitted_and_new(adata: anndata.AnnData, seed: int) -> tuple[anndata.AnnData, anndata.AnnData]:
    """A fit of some random cells, and other cells that were placed in it."""
    cells = np.random.default_rng(seed).permutation(adata.n_obs)[:MOST_CELLS]
    some, others = (adata[np.sort(part)].copy() for part in np.split(cells, [int(FITTED_SHARE * len(cells))]))
    cnb.tl.cnsbm(some, **AUTO)
    cnb.tl.ingest(others, some)
    return some, others


def coverage() -> None:
    """How often a block's 95% interval holds the share of its primary state in new cells."""
    tables = {}
    for name in available(LARGE):
        adata = cohort(name)
        for seed in range(6):
            tables[name, seed] = judged_intervals(*fitted_and_new(adata, seed))
    table = pd.concat(tables)
    by_draw = table.groupby(level=[0, 1], sort=False).mean().groupby(level=0, sort=False)
    report("Coverage over six draws", by_draw.mean().join(by_draw["held"].agg(["min", "max"])), 2)
    report(
        "By the bins of a bin cluster",
        table.groupby(pd.cut(table["bins"], [0, 10, 100, np.inf]), observed=True).mean(),
        2,
    )


def judged_intervals(some: anndata.AnnData, others: anndata.AnnData) -> pd.DataFrame:
    """A row for each block of a cluster that is large enough, with whether our interval and the paper's hold."""
    rows, concentration = [], some.uns["cnsbm"]["block_concentration"]
    for block in cnb.get.blocks(some).query("is_primary").itertuples():
        cells, bins = others.obs["cnsbm"] == block.cell_cluster, some.var["cnsbm_bins"] == block.bin_cluster
        entries = others.X[np.ix_(cells, bins)]
        if (some.obs["cnsbm"] == block.cell_cluster).sum() < FEWEST_FITTED or cells.sum() < FEWEST_NEW:
            continue
        if not (entries >= 0).any():
            continue
        share = min(np.mean(entries[entries >= 0] == block.state), 0.999)  # no interval reaches 1
        of_block = concentration[int(block.cell_cluster), int(block.bin_cluster)]
        lower, upper = beta(of_block.max(), of_block.sum() - of_block.max()).interval(0.95)
        rows.append(
            {
                "held": block.lower <= share <= block.upper,
                "width": block.upper - block.lower,
                "held by the paper's": lower <= share <= upper,
                "bins": bins.sum(),
            }
        )
    return pd.DataFrame(rows)


def probabilities() -> None:
    """New cells are placed by half of their chromosomes. Calibrated probabilities would foretell how many move."""
    rows = {}
    for name in available(LARGE):
        some, others = fitted_and_new(cohort(name), seed=0)
        is_odd = pd.factorize(others.var["chr"])[0] % 2 == 0
        by_half = cnb.tl.ingest(others[:, is_odd].copy(), some, min_overlap=0.3, copy=True)
        moves, probability = by_half.obs["cnsbm"] != others.obs["cnsbm"], by_half.obsm["cnsbm"].max(axis=1)
        rows[name] = {"expected to move, %": 100 * np.mean(1 - probability), "moved, %": 100 * moves.mean()}
    report("The cells' probabilities", pd.DataFrame(rows).T, 1)


def embedding() -> None:
    """The share of each cell's nearest neighbours that have its published label."""
    rows = {}
    for name in available(LABELLED):
        adata = cohort(name)
        states = np.ma.masked_less(adata.X, 0).astype(np.float32)
        filled = np.where(states.mask, states.mean(axis=0), states)
        spaces = {
            "50 components": PCA(50, random_state=0).fit_transform(filled),
            "of the logarithms": PCA(50, random_state=0).fit_transform(np.log2(filled + 1)),
            "auto": fitted(adata, **AUTO).obsm["X_cnsbm"],
            "15 x 30": fitted(adata).obsm["X_cnsbm"],
        }
        has_label = adata.obs["reference"].notna().to_numpy()
        labels = adata.obs["reference"].astype(str).to_numpy()[has_label]
        rows[name] = {}
        for space, points in spaces.items():
            _, neighbours = NearestNeighbors(n_neighbors=N_NEIGHBOURS).fit(points[has_label]).kneighbors()
            rows[name][space] = np.mean(labels[neighbours] == labels[:, None])
    table = pd.DataFrame(rows).T
    report("Neighbours with the same label", pd.concat([table, table.mean().to_frame("mean").T]))


def speed() -> None:
    """The time of both "auto" against that of automatic bin clusters alone, once they are compiled."""
    rows = {}
    for name in available(LABELLED):
        adata, seconds = cohort(name), {"both": 0.0, "bins alone": 0.0}
        for seed in SEEDS:
            for setting, options in (("both", AUTO), ("bins alone", FIFTEEN)):
                seconds[setting] += min(timed_fit(adata, rng=seed, **options) for _ in range(2)) / len(SEEDS)
        rows[name] = seconds
    table = pd.DataFrame(rows).T
    table.loc["all"] = table.sum()
    report("Seconds", table.assign(ratio=table["both"] / table["bins alone"]), 2)


def timed_fit(adata: anndata.AnnData, **options: Any) -> float:
    began = time.perf_counter()
    cnb.tl.cnsbm(adata, **options)
    return time.perf_counter() - began


def unchanged() -> None:
    """The ICL at fixed numbers of clusters, here and in the last release."""
    rows = {}
    for name, n_cell_clusters in CELL_CLUSTERS.items():
        code = (
            f"import sys; sys.path.append({sys.path[0]!r}); from common import *; adata = cohort({name!r});"
            f"cnb.tl.cnsbm(adata, n_cell_clusters={n_cell_clusters}); print(adata.uns['cnsbm']['icl'])"
        )
        rows[name] = {commit or "now": float(run_code(code, commit=commit).output) for commit in (LAST_RELEASE, None)}
    report("ICL", pd.DataFrame(rows).T, 1)


def bulk() -> None:
    """The cross-validated concordance on LGG, of the age groups with the clusters of one stage or of both."""
    adata, rows = cohort("LGG"), {}
    adata.obs["age"] = pd.cut(adata.obs["age_years"], [0, 40, 60, 200], right=False)
    for n_cell_clusters in (15, "auto"):
        for seed in range(5):
            cnb.tl.run(adata, bulk=True, n_cell_clusters=n_cell_clusters, rng=seed)
            row = rows[str(n_cell_clusters), seed] = {"clusters": adata.obs["cnsbm"].nunique()}
            for stages, groupby in (("first stage", ["cnsbm"]), ("both stages", ["cnsbm", "cnsbm_residual"])):
                cnb.tl.survival(adata, duration="survival_days", event="died", groupby=groupby, covariates="age")
                row[stages] = adata.uns["survival"]["concordance"]["cross_validated"].iloc[-1]
    report("Concordance, mean of five seeds", pd.DataFrame(rows).T.groupby(level=0).mean())


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "With .* bin clusters|The block model chose")
    parts = {part.__name__: part for part in (numbers, coverage, probabilities, embedding, speed, unchanged, bulk)}
    for part in sys.argv[1:] or parts:
        parts[part]()
