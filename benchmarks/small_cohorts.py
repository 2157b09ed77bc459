"""Small cohorts of real cells whose groups anyone can see, against a plain baseline: Ward's tree, cut by consensus.

python benchmarks/small_cohorts.py [DRAWS [SEED]]
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import anndata
import numpy as np
import pandas as pd
from common import cohort, report
from scipy.cluster.hierarchy import ClusterNode, linkage, to_tree
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb

COHORTS = ("SA530", "SA501", "SA1035", "OV2295")
N_CELLS = (30, 50, 100, 200, 300)
BINS_POOLED = (1, 3, 10)  # of 500 kb
FEWEST = 6  # cells of a group
PLAIN_DIFFERENCE = 0.1  # share of the bins in which the consensus profiles of any two groups differ
MOST_MIXED, LEAST_INDEX = 0.05, 0.6  # beyond these a draw fails
BASELINE_DIFFERENCE, BASELINE_CONTRAST = 0.04, 0.6  # share of the bins, and of the cells that differ in each


class Clone(NamedTuple):
    tumour: str
    states: np.ndarray
    consensus: np.ndarray


def consensus_of(states: np.ndarray) -> np.ndarray:
    return np.argmax([(states == state).sum(axis=0) for state in range(12)], axis=0)


def published_clones() -> tuple[list[Clone], pd.DataFrame]:
    """The published clones of all tumours on the autosomal bins that they share, and those bins."""
    tumours = {name: cohort(name) for name in COHORTS}
    places = {
        name: pd.MultiIndex.from_arrays([adata.var["chr"].astype(str), adata.var["start"]])
        for name, adata in tumours.items()
    }
    shared = reduce(pd.MultiIndex.intersection, places.values())
    shared = shared[shared.get_level_values("chr").str.isdigit()]
    clones = []
    for name, adata in tumours.items():
        states = np.asarray(adata.X)[:, places[name].get_indexer(shared)].astype(np.int8)
        for cells in adata.obs.groupby("reference", observed=True).indices.values():
            clones.append(Clone(name, states[cells], consensus_of(states[cells])))
    return clones, shared.to_frame(index=False)


def choose(clones: list[Clone], rng: np.random.Generator) -> list[Clone]:
    """Two to four clones that differ plainly. In half of the draws they are of one tumour."""
    while True:
        tumour = rng.choice(COHORTS) if rng.random() < 0.5 else None
        chosen: list[Clone] = []
        for clone in (clones[i] for i in rng.permutation(len(clones))):
            is_plain = all(np.mean(clone.consensus != other.consensus) >= PLAIN_DIFFERENCE for other in chosen)
            if is_plain and tumour in (None, clone.tumour):
                chosen.append(clone)
        if len(chosen) > 1:
            return chosen[: rng.integers(2, 5)]


def draw(clones: list[Clone], bins: pd.DataFrame, rng: np.random.Generator) -> tuple[anndata.AnnData, np.ndarray]:
    """A small cohort and its groups. Only cells that are nearest to their own group's consensus are drawn."""
    chosen, pooled = choose(clones, rng), rng.choice(BINS_POOLED)
    kept = np.flatnonzero(bins["start"] // 500_000 % pooled == 0)
    sizes = np.maximum(rng.multinomial(rng.choice(N_CELLS), rng.dirichlet(np.ones(len(chosen)))), FEWEST)
    parts = []
    for own, (clone, size) in enumerate(zip(chosen, sizes, strict=True)):
        states = rng.permutation(clone.states)[: 4 * size, kept]
        nearest = np.argmin([np.mean(states != other.consensus[kept], axis=1) for other in chosen], axis=0)
        parts.append(states[nearest == own][:size])
    var = bins.iloc[kept].assign(end=lambda table: table["start"] + pooled * 500_000 - 1).rename(index=str)
    truth = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return anndata.AnnData(np.concatenate(parts), var=var), truth


def ward_baseline(adata: anndata.AnnData) -> np.ndarray:
    """Ward's tree of log copy numbers, split wherever two sides clearly differ. Cells go to the nearest consensus."""
    states = np.asarray(adata.X)
    points = PCA(min(40, *states.shape), random_state=0).fit_transform(np.log2(np.maximum(states, 0) + 1.0))

    def leaves_below(node: ClusterNode) -> Iterator[list[int]]:
        if node.is_leaf():
            return
        small, large = sorted((node.left, node.right), key=ClusterNode.get_count)
        if small.count < 4:  # stray cells, which must not end the descent
            below = list(leaves_below(large))
            yield from below if len(below) > 1 else [node.pre_order()]
            return
        first, second = states[small.pre_order()], states[large.pre_order()]
        own = consensus_of(first)
        contrast = np.mean(first == own, axis=0) - np.mean(second == own, axis=0)
        if np.mean(contrast > BASELINE_CONTRAST) < BASELINE_DIFFERENCE:
            yield node.pre_order()
        else:
            yield from (*leaves_below(small), *leaves_below(large))

    profiles = [consensus_of(states[cells]) for cells in leaves_below(to_tree(linkage(points, "ward")))]
    return np.argmin([np.mean(states != profile, axis=1) for profile in profiles], axis=0)


def with_cnblocks(adata: anndata.AnnData) -> np.ndarray:
    cnb.tl.clones(adata)
    return adata.obs["clone"].cat.codes.to_numpy()


def judge(truth: np.ndarray, found: np.ndarray) -> dict[str, float]:
    """Whether a draw mixes groups or fails in any way, and its adjusted Rand index."""
    is_mixed = 1 - pd.crosstab(found, truth).max(axis=1).sum() / len(truth) > MOST_MIXED
    index = adjusted_rand_score(truth, found)
    return {"mix groups": is_mixed, "fail in all": is_mixed or index < LEAST_INDEX, "mean index": index}


def main(n_draws: int = 150, seed: int = 0) -> None:
    clones, bins = published_clones()
    rows = {}
    for number in range(n_draws):
        adata, truth = draw(clones, bins, np.random.default_rng([seed, number]))
        for name, method in (("tl.clones", with_cnblocks), ("Ward baseline", ward_baseline)):
            rows[name, number] = judge(truth, method(adata))
    table = pd.DataFrame(rows).T.astype(float).groupby(level=0, sort=False)
    report(f"Of {n_draws} draws", table.agg({"mix groups": "sum", "fail in all": "sum", "mean index": "mean"}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
