"""Automatic bin clusters against a grid of fits, and a fit of alleles against one of totals."""

from __future__ import annotations

import json
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import S0, available, cohort, report, run_code

import cnblocks as cnb

SEEDS = range(3)
GRID = (30, 60, 120, 240)
ALIKE_IN_TOTALS = (("Clone948", "Clone953"), ("Clone1101", "Clone1107"))


def bins() -> None:
    warnings.filterwarnings("ignore", "With .* bin clusters")
    for name in ("OV2295", "SA501", "SA1035"):
        adata, rows = cohort(name), {}
        for limit in (*GRID, "auto"):
            cnb.tl.cnsbm(adata, n_bin_clusters=128 if limit == "auto" else limit, refine="off")  # compiles
            for seed in SEEDS if limit in (30, "auto") else SEEDS[:1]:
                began = time.perf_counter()
                cnb.tl.cnsbm(adata, n_bin_clusters=limit, rng=seed)
                seconds, fit = time.perf_counter() - began, adata.uns["cnsbm"]
                cnb.tl.decompose(adata)
                rows[str(limit), seed] = {
                    "bin clusters": len(fit["bin_clusters"]),
                    "ICL, millions": fit["icl"] / 1e6,
                    "non-zero residuals, %": 100 * np.mean(np.abs(adata.layers["cnsbm_residual"]) > 0),
                    "seconds": seconds,
                }
        report(name, pd.DataFrame(rows).T.rename_axis(["limit", "seed"]))


def alleles() -> None:
    if not available(["S0"]):
        return
    path, rows = S0, {}
    for n_clusters in (15, 30):
        for with_alleles in (False, True):
            usage = run_code(
                f"import cnblocks as cnb, json, time; adata = cnb.io.read({str(path)!r}); began = time.perf_counter();"
                f"cnb.tl.cnsbm(adata, alleles={with_alleles}, n_cell_clusters={n_clusters});"
                "print(json.dumps([time.perf_counter() - began, list(adata.obs['cnsbm'])]))"
            )
            seconds, labels = json.loads(usage.output)
            overlap = pd.crosstab(cnb.io.read(path, lazy=True).obs["true_clone"].to_numpy(), np.array(labels))
            # The share of two clones' cells that lie in clusters where their own clone is the commoner of the two.
            apart = {
                " / ".join(two): (pair := overlap.loc[list(two)]).max().sum() / pair.sum().sum()
                for two in ALIKE_IN_TOTALS
            }
            rows[n_clusters, with_alleles] = {"fit, s": seconds, "GB": usage.gigabytes, **apart}
    report("S0", pd.DataFrame(rows).T.rename_axis(["cell clusters", "alleles"]), 2)


if __name__ == "__main__":
    parts = {"bins": bins, "alleles": alleles}
    for part in sys.argv[1:] or parts:
        parts[part]()
