"""Trees of cells against DICE and the truth, their cost, and trees of clones on simulations and real cohorts."""

from __future__ import annotations

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
from common import S0, available, cohort, data, report, run_code
from skbio import TreeNode

import cnblocks as cnb

COST = """
import json, time, cnblocks as cnb, skbio
adata = cnb.io.read({path!r})
began = time.perf_counter()
cnb.tl.cnsbm(adata)
fitted = time.perf_counter()
cnb.tl.phylogeny(adata, cells=True)
print(json.dumps({{"fit, s": fitted - began, "tree, s": time.perf_counter() - fitted}}))
"""


def clades(newick: str) -> set[frozenset[str]]:
    return {node.subset() for node in TreeNode.read([newick], convert_underscores=False).non_tips()}


def robinson_foulds(first: str, second: str, leaves: frozenset[str]) -> float:
    """Unrooted, as a share of both trees' splits."""
    sides = ({leaves - clade if min(leaves) in clade else clade for clade in clades(each)} for each in (first, second))
    one, other = ({side for side in each if 1 < len(side) < len(leaves) - 1} for each in sides)
    return len(one ^ other) / (len(one) + len(other))


def cells() -> None:
    rows = {}
    for name in ("clean", "noisy", "rough", "doubled"):
        adata = cnb.io.read(data(f"trees/{name}.h5ad"))
        cnb.tl.phylogeny(adata, cells=True)
        trees = {"cnblocks": adata.uns["phylogeny"]["newick"]}
        if "dice_newick" in adata.uns:
            trees["DICE"] = adata.uns["dice_newick"]
        leaves = frozenset(adata.obs_names)
        rows[name] = {key: robinson_foulds(tree, adata.uns["true_newick"], leaves) for key, tree in trees.items()}
    table = pd.DataFrame(rows)
    report("Robinson-Foulds error", table.assign(mean=table.mean(axis=1)))


def cost() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cohort("SA1035").write_h5ad(path := Path(folder) / "cells.h5ad")
        usage = run_code(COST.format(path=str(path)), 3)
    row = pd.Series(json.loads(usage.output) | {"GB": usage.gigabytes})
    report("SA1035", row.to_frame().T.assign(ratio=row["tree, s"] / row["fit, s"]), 2)


def growth() -> None:
    """Trees of more and more of CNAsim's subclones. Each has many events of its own, which makes them the slowest."""
    adata, rows = cohort("CNAsim"), {}
    cnb.tl.clones(adata)
    cnb.tl.phylogeny(adata)  # so that no tree pays for the imports
    subclones = adata.obs["clone_sub"]
    for n_groups in (19, 65, 100):
        is_large = subclones.isin(subclones.value_counts().index[:n_groups])
        adata.obs["largest"] = subclones.where(is_large).cat.remove_unused_categories()
        began = time.perf_counter()
        cnb.tl.phylogeny(adata, groupby="largest")
        seconds, n_events = time.perf_counter() - began, adata.uns["phylogeny"]["lengths"].sum()
        rows[adata.obs["largest"].nunique()] = {"seconds": seconds, "events": n_events}
    table = pd.DataFrame(rows).T
    report("Trees by their number of groups", table.assign(ratio=table["seconds"] / table["seconds"].iloc[0]), 2)


def simulated() -> None:
    warnings.simplefilter("ignore", UserWarning)
    rows = []
    for seed in range(100, 120):
        adata = cnb.datasets.simulate(1000, n_clones=5 + seed % 8, genome_doubling=True, rng=seed)
        cnb.tl.cnsbm(adata, n_cell_clusters=1, n_bin_clusters=1, refine="off")
        cnb.tl.clones(adata)
        cnb.tl.rename_clones(adata, pd.crosstab(adata.obs["clone"], adata.obs["true_clone"]).idxmax(axis=1))
        truth = clades(adata.uns["true_newick"])
        doubled = min(
            (each for each in truth if "clone1" in each and "clone0" not in each), key=len, default={"clone1"}
        )
        for groupby in ("true_clone", "clone"):
            cnb.tl.phylogeny(adata, groupby=groupby)
            found = [set(names.split(", ")) for names in cnb.get.branches(adata).query("event == 'WGD'")["groups"]]
            own = clades(adata.uns["phylogeny"]["newick"])
            rows.append((groupby, own >= truth, own == truth, found == [doubled]))
    table = pd.DataFrame(rows, columns=["groups", "every true clade", "and no other", "doubling once, on its branch"])
    report("Of 20 simulations", table.groupby("groups").sum())


def real() -> None:
    adata = cnb.io.read(data("cohorts/OV2295.h5ad"))
    cnb.tl.phylogeny(adata, groupby="true_clone", sex="female")
    lines = adata.obs.groupby("sample", observed=True)["true_clone"].apply(frozenset)
    report("OV2295", lines.isin(clades(adata.uns["phylogeny"]["newick"])).to_frame("is a clade"))
    if not available(["S0"]):
        return
    adata = cnb.io.read(S0)
    cnb.tl.cnsbm(adata, alleles=True, refine="off")
    cnb.tl.clones(adata)
    for groupby in ("true_clone", "clone"):
        cnb.tl.phylogeny(adata, groupby=groupby)
        doublings = cnb.get.branches(adata).query("event == 'WGD'")[["parent", "groups", "n_cells", "support"]]
        report(f"S0, {adata.uns['phylogeny']['newick']}", doublings)


if __name__ == "__main__":
    parts = {"cells": cells, "cost": cost, "growth": growth, "simulated": simulated, "real": real}
    for part in sys.argv[1:] or parts:
        parts[part]()
