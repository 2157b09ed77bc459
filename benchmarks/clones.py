"""Clones against reference labels and peers, their stability and probabilities, and survival on LGG."""

from __future__ import annotations

import sys
import time
import warnings
from itertools import product

import anndata
import numpy as np
import pandas as pd
from common import available, cohort, report
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb

SEEDS = range(3)
COHORTS = ("SA530", "SA501", "SA1035", "CNAsim", "OV2295", "S0")


def agreement(reference: pd.Series, labels: object) -> float:
    known = reference.notna().to_numpy()
    return float(adjusted_rand_score(reference[known], np.asarray(labels)[known]))


def find_clones(adata: anndata.AnnData, seed: int = 0, **options: object) -> dict[str, float]:
    """The numbers of clones and subclones, and the seconds that they took."""
    began = time.perf_counter()
    cnb.tl.clones(adata, rng=seed, **options)
    seconds = time.perf_counter() - began
    return {"clones": adata.obs["clone"].nunique(), "subclones": adata.obs["clone_sub"].nunique(), "seconds": seconds}


def by_cohort(title: str, rows: dict[tuple[str, int], dict[str, float]]) -> None:
    table = pd.DataFrame(rows).T.groupby(level=0, sort=False).mean().T
    report(title, table.assign(mean=table.mean(axis=1)), 3)


def real() -> None:
    """The fit's time is that of its second call, which compiles nothing."""
    rows = {}
    for name in available(COHORTS):
        adata = cohort(name)
        first = cnb.tl.clones(adata, rng=1, copy=True).obs["clone"]
        figures = find_clones(adata)
        cnb.tl.cnsbm(adata)
        began = time.perf_counter()
        cnb.tl.cnsbm(adata)
        rows[name, 0] = {
            "index": agreement(adata.obs["reference"], adata.obs["clone"]),
            **figures,
            "time over the fit's": figures["seconds"] / (time.perf_counter() - began),
            "with another seed": agreement(first, adata.obs["clone"]),
        }
    by_cohort("tl.clones", rows)


def peers() -> None:
    import scanpy as sc

    rows = {}
    for name in available(COHORTS):
        adata = cohort(name)
        reference, peer = adata.obs["reference"], anndata.AnnData(adata.X.astype(np.float32))
        sc.pp.pca(peer)
        sc.pp.neighbors(peer, transformer="sklearn")  # exact at every size
        for seed in SEEDS[:1]:  # UMAP takes minutes
            sc.tl.leiden(peer, flavor="igraph", n_iterations=2, random_state=seed)
            sc.tl.umap(peer, random_state=seed)
            labels = {
                "Leiden": peer.obs["leiden"],
                "UMAP and HDBSCAN": HDBSCAN(max(10, adata.n_obs // 100), copy=True).fit_predict(peer.obsm["X_umap"]),
                "k-means, told": KMeans(reference.nunique(), random_state=seed).fit_predict(peer.obsm["X_pca"]),
            }
            rows[name, seed] = {method: agreement(reference, each) for method, each in labels.items()}
    by_cohort("Adjusted Rand index of the peers, one seed", rows)


def best_f1(groups: pd.Series, others: pd.Series) -> pd.Series:
    table = pd.crosstab(groups, others)
    return (2 * table / np.add.outer(table.sum(axis=1).to_numpy(), table.sum().to_numpy())).max(axis=1)


def stability() -> None:
    """A subclone recurs if the other half's model, given its cells, has one that matches it at an F1 of 0.5."""
    rows, subclones = {}, []
    for name in available(COHORTS):
        adata = cohort(name)
        find_clones(whole := adata.copy())
        for seed in SEEDS:
            order = np.random.default_rng(100 + seed).permutation(adata.n_obs)
            most, *halves = (
                adata[np.sort(cells)].copy() for cells in (order[adata.n_obs // 5 :], order[::2], order[1::2])
            )
            for part in (most, *halves):
                find_clones(part)
            rows[name, seed] = {"four fifths": agreement(whole.obs["clone"][most.obs_names], most.obs["clone"])}
            for half, other in (halves, halves[::-1]):
                cnb.tl.ingest(half, other, key_added={"clone": "other"})
                recurs = best_f1(half.obs["clone_sub"], half.obs["other_sub"]) >= 0.5
                support = cnb.get.clones(half, subclones=True).set_index("subclone")["support"]
                subclones.append(pd.DataFrame({"cohort": name, "support over 0.9": support > 0.9, "recurs": recurs}))
                del half.uns["other"]  # or the other half would ingest it too
    by_cohort("Stability, mean of three draws", rows)
    table = pd.concat(subclones).pivot_table("recurs", "support over 0.9", "cohort", ["mean", "count"], margins=True)
    report("Subclones of six halves that recur in the other half", table.T)


def draws() -> None:
    """The stability of smaller cohorts: the index between the clones of some cells and of four fifths of them."""
    rows = {}
    for name, seed in product(available(COHORTS), range(5)):
        adata, row = cohort(name), {}
        for size in (300, 1000):
            drawn = adata[np.sort(np.random.default_rng([size, seed]).permutation(adata.n_obs)[:size])].copy()
            most = drawn[np.sort(np.random.default_rng(100 + seed).permutation(drawn.n_obs)[drawn.n_obs // 5 :])].copy()
            for part in (drawn, most):
                find_clones(part)
            row[f"{size:,} cells"] = agreement(drawn.obs["clone"][most.obs_names], most.obs["clone"])
        rows[name, seed] = row
    by_cohort("Stability of smaller cohorts, mean of five draws", rows)


def alleles() -> None:
    if not available(["S0"]):
        return
    adata = cohort("S0")
    figures = find_clones(adata, alleles=True)
    obs, reference = adata.obs, adata.obs["reference"]
    figures |= {
        "index": agreement(reference, obs["clone"]),
        "F1": np.maximum(*(best_f1(reference, obs[name]) for name in ("clone", "clone_sub"))).mean(),
        "labelled outliers": obs["clone_outlier"][reference.notna()].mean(),
        "unlabelled outliers or rescaled": (obs["clone_outlier"] | (obs["clone_scale"] != 1))[reference.isna()].mean(),
    }
    report("S0 with alleles", pd.Series(figures).to_frame("S0"))


def with_a_gain(source: anndata.AnnData, n_bins: int, share: float, rng: np.random.Generator) -> anndata.AnnData:
    """1,000 cells of one profile and real noise, of which a `share` have a gain whose ends are off by up to a bin.

    The noise is real cells' departures from their published clones, each shifted so that none is shared.
    """
    source = source[source.obs["reference"].notna(), ~source.var["chr"].isin(["X", "Y"])]
    states, labels, chromosome = np.asarray(source.X), source.obs["reference"], source.var["chr"].to_numpy()
    medians = {label: np.median(states[labels == label], axis=0).astype(np.int8) for label in labels.unique()}
    noise = states - np.array([medians[label] for label in labels])
    noise = rng.choice(noise[np.mean(noise != 0, axis=1) < 0.3], 1000)
    profile, place = medians[labels.mode()[0]], np.arange(source.n_vars)
    noise = np.take_along_axis(noise, (place + rng.choice(place, (1000, 1))) % len(place), axis=1)
    start = rng.choice(
        [j for j in place[: -n_bins - 2] if chromosome[j] == chromosome[j + n_bins + 2] and profile[j] < 7]
    )
    first, stop = rng.binomial(2, 0.5, (2, 1000, 1)) + np.array([start, start + n_bins])[:, None, None]
    truth = rng.random(1000) < share
    cells = np.clip(profile + noise + truth[:, None] * (first <= place) * (place < stop), 0, 11).astype(np.int8)
    return anndata.AnnData(cells, pd.DataFrame({"truth": truth}).rename(index=str), source.var.copy())


def probabilities() -> None:
    """One gain of 5 or 10 Mb, with the two groups asked for as clones."""
    rows = {}
    for name in ("SA501", "SA1035", "OV2295"):
        source, rng = cohort(name), np.random.default_rng(100)
        for (megabases, share), draw in product(((5, 0.3), (5, 0.5), (10, 0.2)), SEEDS):
            adata = with_a_gain(source, 2 * megabases, share, rng)
            cnb.tl.clones(adata, n_clones=2)
            has_gain = adata.obs.groupby("clone", observed=True)["truth"].transform("mean") > 0.5
            wrong = has_gain != adata.obs["truth"]
            rows[name, megabases, share, draw] = {
                "wrong": wrong.sum(),
                "expected": (1 - adata.obs["clone_probability"]).sum(),
            }
    report("Wrong labels in 9,000 cells", pd.DataFrame(rows).T.groupby(level=0, sort=False).sum(), 0)


def simulated() -> None:
    rows = {}
    for seed, (n_clones, n_cells, doubling) in enumerate(product((1, 3, 10, 20), (200, 2000, 10_000), (False, True))):
        adata = cnb.datasets.simulate(n_cells, 3000, n_clones=n_clones, genome_doubling=doubling, rng=2000 + seed)
        row = find_clones(adata) | {"ARI": agreement(adata.obs["true_clone"], adata.obs["clone"])}
        if n_cells <= 2000:
            row["clones, bins x 5"] = find_clones(anndata.AnnData(np.repeat(adata.X, 5, axis=1)))["clones"]
        rows[n_clones, n_cells, doubling] = row
    report(
        "Simulations",
        pd.DataFrame(rows).T.drop(columns="seconds").rename_axis(["true clones", "cells", "doubling"]),
        2,
    )


def survival() -> None:
    adata, rows = cohort("LGG"), {}
    adata.obs["age"] = pd.cut(adata.obs["age_years"], [0, 40, 60, 200], right=False)
    for seed in range(5):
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
    warnings.filterwarnings("ignore", "With .* bin clusters")
    parts = {
        part.__name__: part for part in (real, peers, stability, draws, alleles, probabilities, simulated, survival)
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
