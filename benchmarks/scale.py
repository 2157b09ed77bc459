"""Many cells from zarr, fine bins, and stochastic inference."""

from __future__ import annotations

import json
import sys
import tempfile
import time
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import zarr
from common import BASE, BASE_NAME, cohort, report, run_code, run_python, segments_path

import cnblocks as cnb

N_BINS, CELLS_PER_CHUNK = 6000, 2000
SHARES = [30, 20, 15, 12, 10, 7, 5.5, 0.5]
FROM_ZARR = """
import json, resource, sys, time, cnblocks as cnb
adata = cnb.io.read({path!r}, lazy=True)
began = time.perf_counter()
cnb.tl.cnsbm(adata)
fitted = time.perf_counter()
cnb.tl.clones(adata)
named = time.perf_counter()
cnb.pl.heatmap(adata, groupby="clone", show=False).figure.savefig({path!r} + ".png")
drawn, peak = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
from sklearn.metrics import adjusted_rand_score
truth, found = adata.obs["true_clone"], adata.obs["clone"]
rare = truth == truth.cat.categories[-1]
match = found == found[rare].mode()[0]
print(json.dumps({{
    "fit, s": fitted - began, "clones, s": named - fitted, "plot, s": drawn - named,
    "GB": peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), **globals().get("on_workers", {{}}),
    "ELBO, millions": adata.uns["cnsbm"]["elbo"][-1] / 1e6, "clones": found.nunique(),
    "ARI": adjusted_rand_score(truth, found), "rare clone, Jaccard": (rare & match).sum() / (rare | match).sum(),
}}))
"""
CLUSTER = """
import distributed, psutil, time
from cnblocks._model.cnsbm.engine import sharded
client, on_workers = distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None), {}
visit = sharded._visit
def measured(shards, tables):
    before, began = psutil.net_io_counters().bytes_sent, time.perf_counter()
    found = visit(shards, tables)
    if shards.n_cells == adata.n_obs:
        on_workers["a full sweep, s"] = time.perf_counter() - began
        on_workers["a full sweep, MB among all"] = (psutil.net_io_counters().bytes_sent - before) / 1e6
        on_workers["a full sweep, MB to the client"] = (found.steps.nbytes + found.lead.nbytes) / 1e6
        on_workers["full sweeps"] = on_workers.get("full sweeps", 0) + 1
        on_workers["GB on both workers"] = sum(client.run(lambda: psutil.Process().memory_info().rss).values()) / 1e9
    return found
sharded._visit = measured
"""
BRCA = """
import time, cnblocks as cnb
adata = cnb.io.read({path!r}, bin_size={bin_size}, genome="hg19")
began = time.perf_counter()
cnb.tl.cnsbm(adata, n_cell_clusters=10)
print(time.perf_counter() - began)
"""


def write_cohort(path: Path, n_cells: int) -> float:
    """Every cell is drawn anew, a chunk at a time. Returns the mean number of runs a cell."""
    truth = cnb.datasets.simulate(len(SHARES), N_BINS, n_clones=len(SHARES), n_trunk_events=45, rng=7)
    profiles, rng = truth.varm["true_profiles"].T, np.random.default_rng(n_cells)
    clones = rng.choice(len(SHARES), n_cells, p=np.array(SHARES) / sum(SHARES))
    obs = pd.DataFrame({"true_clone": pd.Categorical(clones)}, index=np.arange(n_cells).astype(str))
    anndata.AnnData(obs=obs, var=truth.var).write_zarr(path)
    group = zarr.open_group(path, mode="r+", use_consolidated=False)
    matrix = group.create_array("X", shape=(n_cells, N_BINS), chunks=(CELLS_PER_CHUNK, N_BINS), dtype="int8")
    matrix.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
    for first in range(0, n_cells, CELLS_PER_CHUNK):
        chunk = noisy(profiles[clones[first : first + CELLS_PER_CHUNK]], rng)
        matrix[first : first + CELLS_PER_CHUNK] = chunk
    zarr.consolidate_metadata(path)
    return 1 + np.count_nonzero(np.diff(chunk)) / len(chunk)


def noisy(states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Move each breakpoint by about a bin, and give each cell three events of its own, of 10 to 150 bins."""
    steps = np.diff(states, prepend=np.int8(0))
    cell, position = np.nonzero(steps)
    moved = np.where(position > 0, position + rng.normal(size=len(cell)).round().astype(int), 0).clip(0, N_BINS)
    changes = np.zeros((len(states), N_BINS + 1), dtype=np.int8)
    np.add.at(changes, (cell, moved), steps[cell, position])
    cell = np.repeat(np.arange(len(states)), 3)
    start, sign = rng.integers(N_BINS, size=len(cell)), rng.choice(np.int8([-1, 1]), len(cell))
    np.add.at(changes, (cell, start), sign)
    np.add.at(changes, (cell, np.minimum(start + rng.integers(10, 150, len(cell)), N_BINS)), -sign)
    return np.maximum(np.cumsum(changes[:, :-1], axis=1, dtype=np.int8), 0)


def cells(n_cells: int = 1_000_000) -> None:
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells.zarr"
        print(f"{write_cohort(path, n_cells):.0f} runs a cell", file=sys.stderr)
        for name, setup in (("one process", ""), ("two workers", CLUSTER)):
            rows[name] = json.loads(run_code(setup + FROM_ZARR.format(path=str(path))).output)
    report(f"{n_cells:,} cells x 6,000 bins from zarr", pd.DataFrame(rows))


def command(n_cells: int = 1_000_000) -> None:
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path, output = Path(folder) / "cells.zarr", Path(folder) / "out"
        write_cohort(path, n_cells)
        for turn in range(2):
            for name, commit in (("now", None), (BASE_NAME, BASE)):
                usage = run_python(["-m", "cnblocks", "run", path, "--lazy", "-o", output], commit=commit)
                size = (output / "result.h5ad").stat().st_size / 1e9
                rows[name, turn] = {"seconds": usage.seconds, "GB": usage.gigabytes, "result.h5ad, GB": size}
    table = pd.DataFrame(rows).T
    table[f"time over that of {BASE_NAME}"] = table["seconds"].div(table.loc[BASE_NAME, "seconds"], level=1)
    report(f"cnblocks run --lazy on {n_cells:,} cells, in two turns", table, 2)


def bins() -> None:
    rows = {}
    for bin_size in (500_000, 50_000, 10_000):
        usage = run_code(BRCA.format(path=str(segments_path("BRCA")), bin_size=bin_size))
        rows[bin_size] = {"process, s": usage.seconds, "fit, s": float(usage.output), "GB": usage.gigabytes}
    table = pd.DataFrame(rows).T
    report("BRCA by bin size", table.join((table / table.iloc[0]).iloc[:, :2], rsuffix=" over 500 kb"), 2)


def stochastic() -> None:
    adata, rows = cohort("SA1035"), {}
    for seed in range(6):
        for method in ("cavi", "svi"):
            began = time.perf_counter()
            cnb.tl.cnsbm(adata, method=method, refine="off", rng=seed)
            trace = adata.uns["cnsbm"]["elbo"]
            if seed:  # the first round compiles
                rows[method, seed] = {"ELBO": trace[-1], "steps": len(trace), "seconds": time.perf_counter() - began}
    table = pd.DataFrame(rows).T
    table["percent above CAVI"] = 100 * (1 - table["ELBO"].div(table.loc["cavi", "ELBO"], level=1))
    report("SA1035 from the same starts", table.groupby(level=0).agg(["mean", "min"]))


if __name__ == "__main__":
    parts = {"cells": cells, "command": command, "bins": bins, "stochastic": stochastic}
    for part in sys.argv[1:] or parts:
        parts[part]()
