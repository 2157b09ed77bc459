"""Unfiltered libraries: which cells are flagged, against a plain baseline that needs a human genome's bands.

python benchmarks/libraries.py [real] [simulated] [time]
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import anndata
import bioframe
import numpy as np
import pandas as pd
from common import available, cohort, report, run_code
from folders import DATA
from scipy.ndimage import uniform_filter1d
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import cnblocks as cnb

UNFILTERED = {"HeLa": DATA / "cohorts/HeLa.h5ad", "NCIN87": DATA / "rna/NCIN87_dna.h5ad"}
WITHOUT_STATUS = "e7e55a8"  # a commit whose clone model flags no cell
EARLINESS = {"gneg": 1, "gpos25": 0.75, "gpos50": 0.5, "gpos75": 0.25}  # of Giemsa stains; all others are late
BASELINE_WINDOW = 15e6  # bases, whose running mean is taken out
BASELINE_CORRELATION = 0.06  # beyond which the baseline calls a cell replicating
SMOOTH_SHARE = 0.3  # of the cells, whose median is the baseline's profile


def load(name: str) -> anndata.AnnData:
    return cnb.io.read(UNFILTERED[name]) if name in UNFILTERED else cohort(name)


def present(names: list[str]) -> list[str]:
    """The cohorts whose files are here. `fetch.py` makes neither of the unfiltered ones."""
    absent = [name for name in names if name in UNFILTERED and not UNFILTERED[name].exists()]
    if absent:
        print(f"Left out, as their files are not in {DATA}: {', '.join(absent)}", flush=True)
    return available(name for name in names if name not in absent)


def stains(adata: anndata.AnnData) -> pd.Series:
    """The Giemsa stain in the middle of each bin."""
    middle = (adata.var["start"] + adata.var["end"]) // 2
    chrom = "chr" + adata.var["chr"].astype(str).str.removeprefix("chr")
    bins = pd.DataFrame({"chrom": chrom, "start": middle, "end": middle + 1}).reset_index(drop=True)
    bands = bioframe.assembly_info(adata.uns.get("genome", "hg19")).cytobands
    return bioframe.overlap(bins, bands, keep_order=True)["stain_"].set_axis(adata.var_names)


def band_baseline(adata: anndata.AnnData) -> np.ndarray:
    """Each cell's correlation with the bands, in its ratio to the smooth cells and without long segments."""
    states = np.clip(np.nan_to_num(np.asarray(adata.X, dtype=np.float32), nan=-1), -1, 11)
    roughness = (np.diff(states) != 0).mean(axis=1)
    profile = np.median(states[roughness <= np.quantile(roughness, SMOOTH_SHARE)], axis=0)
    ratio = np.where((profile > 0) & (states >= 0), states / np.maximum(profile, 1), 1)
    guide = stains(adata).map(EARLINESS).fillna(0).to_numpy(dtype=float)
    window = round(BASELINE_WINDOW / np.median(adata.var["end"] - adata.var["start"])) | 1
    ratio, guide = (values - uniform_filter1d(values, window) for values in (ratio, guide))
    return ratio @ guide / (np.linalg.norm(ratio, axis=1) * np.linalg.norm(guide) + 1e-9)


def real() -> None:
    rows = {}
    for name in present(["HeLa", "NCIN87", "OV2295", "SA530", "SA501", "SA1035", "CNAsim", "S0"]):
        adata = load(name)
        baseline, stain = band_baseline(adata), stains(adata)
        adata.uns.pop("genome", None)
        cnb.tl.clones(adata)
        score, timing = adata.obs["clone_replication_score"], adata.var["clone_timing"]
        rows[name] = adata.obs["clone_status"].value_counts(normalize=True, sort=False).to_dict()
        rows[name]["replicating"] = rows[name]["replicating"] if score.notna().any() else np.nan
        rows[name]["replicating by the baseline"] = np.mean(baseline > BASELINE_CORRELATION)
        rows[name]["timing in light bands"] = timing[stain.isin(["gneg"])].mean()
        rows[name]["timing in dark bands"] = timing[stain.isin(["gpos75", "gpos100"])].mean()
        if (dropped := adata.obs.get("dropped_as_replicating")) is not None:
            rows[name] |= {
                "AUC": roc_auc_score(dropped, score),
                "AUC of the baseline": roc_auc_score(dropped, baseline),
            }
    report("Shares of the cells, with no genome named", pd.DataFrame(rows))


def simulated(n_draws: int = 10) -> None:
    rows = {}
    for n_cells in (40, 200, 1000):
        for seed in range(n_draws):
            shares = {"replicating": 0.2, "doublets": 0.05, "noisy": 0.05}
            adata = cnb.datasets.simulate(n_cells, n_clones=3, clone_shares=[3, 2, 2], rng=100 + seed, **shares)
            cnb.tl.clones(adata)
            row = rows[n_cells, seed] = {"three clones": adata.obs["clone"].nunique() == 3}
            for status, cells in adata.obs.groupby("true_status", observed=True):
                row[f"{status} called so"] = (cells["clone_status"] == status).mean()
                if status in ("ok", "replicating"):
                    row[f"index of {status}"] = adjusted_rand_score(cells["true_clone"], cells["clone"])
    report(f"Means of {n_draws} draws, by cells", pd.DataFrame(rows).T.astype(float).groupby(level=0).mean().T, 2)


def time(repeats: int = 5) -> None:
    """Report the fastest of a few calls of `tl.clones`, with and without the status."""
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in present(["HeLa", "NCIN87", "OV2295", "SA501", "SA1035", "CNAsim", "S0"]):
            load(name).write_h5ad(path := Path(folder) / "cells.h5ad")
            code = (
                f"import timeit, anndata, cnblocks; adata = anndata.read_h5ad({str(path)!r});"
                f"print(min(timeit.repeat(lambda: cnblocks.tl.clones(adata), number=1, repeat={repeats})))"
            )
            now, without = (float(run_code(code, commit=commit).output) for commit in (None, WITHOUT_STATUS))
            rows[name] = {"seconds": now, "without the status": without, "ratio": now / without}
    report("tl.clones", pd.DataFrame(rows), 2)


if __name__ == "__main__":
    parts = {"real": real, "simulated": simulated, "time": time}
    for part in sys.argv[1:] or parts:
        parts[part]()
