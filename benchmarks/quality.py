"""The paper's tables: fit quality on five cohorts, by the independent scorer."""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
import scoring
from common import BIN_CLUSTERS, CELL_CLUSTERS, cohort, report, run_python
from sklearn.cluster import KMeans, SpectralBiclustering

import cnblocks as cnb

Labels = tuple[Any, Any]
# Lam et al. 2025, Table 1: ICL in millions, and held-out log-likelihood in thousands.
QUOTED = pd.DataFrame(
    {
        "k-means (quoted)": [-1.13, -6.02, -4.04, -11.0, -60.1, -41.0],
        "PoissonSBM (quoted)": [-15.97, -12.77, -5.31, -125.5, -115.8, -41.6],
        "Blockcluster (quoted)": [-1.21, -5.72, -3.78, -11.5, -57.0, -38.1],
        "CN-SBM refined (quoted)": [-1.12, -5.62, -3.58, -11.3, -57.1, -37.6],
    },
    index=pd.MultiIndex.from_product([["ICL", "held-out"], ["LGG", "BRCA", "CNAsim"]]),
).T


def kmeans(states: np.ndarray, k: int, seed: int) -> Labels:
    filled = scoring.impute(states, seed).astype(np.float32)
    return tuple(KMeans(n, random_state=seed).fit_predict(x) for n, x in ((k, filled), (BIN_CLUSTERS, filled.T)))


def bicluster(method: str, states: np.ndarray, k: int, seed: int) -> Labels:
    model = SpectralBiclustering((k, BIN_CLUSTERS), method=method, n_init=3, random_state=seed)
    model.fit(scoring.impute(states, seed).astype(np.float32) + 1)
    return model.row_labels_, model.column_labels_


def ours(states: np.ndarray, k: int, seed: int, **options: Any) -> Labels:
    adata = anndata.AnnData(states)
    cnb.tl.cnsbm(adata, n_cell_clusters=k, rng=seed, **options)
    return adata.obs["cnsbm"].cat.codes, adata.var["cnsbm_bins"].cat.codes


def authors(python: str, states: np.ndarray, k: int, seed: int) -> Labels:
    """Their package chooses its own seed."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "states.npy", states.astype(np.int32))
        run_python([Path(__file__).with_name("run_authors.py"), folder, k, BIN_CLUSTERS], python)
        return authors_labels(Path(folder))


def authors_labels(folder: Path) -> Labels:
    return tuple(pd.read_csv(folder / f"fit/sbm_MAP_{axis}_labels.csv").iloc[:, 0] for axis in "gh")


METHODS: dict[str, Callable[[np.ndarray, int, int], Labels]] = {
    "k-means": kmeans,
    "bicluster-log": partial(bicluster, "log"),
    "bicluster-bistochastic": partial(bicluster, "bistochastic"),
    **{f"cnblocks-{effort}": partial(ours, refine=effort) for effort in ("off", "quick", "standard", "thorough")},
    **{
        f"start-{init}": partial(ours, refine="off", init=init)
        for init in ("kmeans", "random", "spectral", "bicluster_log", "bicluster_bistochastic")
    },
}
DEFAULT_METHODS = ["k-means", "bicluster-log", "bicluster-bistochastic", "cnblocks-off", "cnblocks-standard"]


def measure(method: str, states: np.ndarray, k: int, seed: int, *, held_out: bool) -> dict[str, float]:
    began = time.perf_counter()
    labels = METHODS[method](states, k, seed)
    scores = {"seconds": time.perf_counter() - began}
    scores |= {"ICL": scoring.icl(states, *labels) / 1e6, "entropy": scoring.entropy(states, *labels)}
    if held_out:
        mask = scoring.hold_out(states, seed)
        labels = METHODS[method](np.where(mask, np.int8(-1), states), k, seed)
        log_likelihood, accuracy = scoring.held_out_scores(states, mask, *labels)
        scores |= {"held-out": log_likelihood / 1e3, "accuracy": accuracy}
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", nargs="+", choices=CELL_CLUSTERS, default=list(CELL_CLUSTERS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=DEFAULT_METHODS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--held-out", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--authors", metavar="PYTHON", help="an interpreter with cnsbm==1.0.1; very slow")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "With .* bin clusters")
    if args.authors:
        METHODS["authors"] = partial(authors, args.authors)
    methods = list(dict.fromkeys(["k-means", *args.methods, *["authors"] * bool(args.authors)]))
    rows = {}
    for name in args.cohorts:
        states = cohort(name).X
        ours(states, CELL_CLUSTERS[name], 0, refine="off")  # so that no one method pays for the compilation
        for method in methods:
            for seed in range(args.seeds):
                rows[method, name, seed] = measure(method, states, CELL_CLUSTERS[name], seed, held_out=args.held_out)
    by_seed = pd.DataFrame(rows).T.groupby(level=[0, 1], sort=False)
    means = by_seed.mean()
    for score in means:
        table = means[score].unstack().loc[methods, args.cohorts]
        report(f"{score}, mean of {args.seeds} seeds", table)
        if score in ("ICL", "held-out"):
            report(f"{score}, gain over k-means in percent", 100 * (1 - table / table.loc["k-means"]), 2)
    report("ICL, standard deviation", by_seed["ICL"].std().unstack().loc[methods, args.cohorts])
    report("From the paper, whose CNAsim is another draw", QUOTED)


if __name__ == "__main__":
    main()
