"""Speed against an earlier release, pandas, scanpy and the authors' package. The two sides of a ratio take turns."""

from __future__ import annotations

import argparse
import json
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import scoring
from common import (
    BASE,
    BASE_NAME,
    BIN_CLUSTERS,
    CELL_CLUSTERS,
    Usage,
    available,
    cohort,
    data,
    report,
    run_code,
    run_python,
)
from folders import DATA
from quality import authors_labels, kmeans

WIDE_FILE = "dlp/SA1035_total_merged_filtered_states.csv.gz"
N_SEEDS = {"LGG": 30, "SA501": 12}  # where seeds differ most, the usual eight are too few
N_COMMANDS = 7  # runs of the command on each side; single runs differ by a fifth
CLUSTERS_AGAINST_AUTHORS = {"SA530": 10, "LGG": 10}
WARM = """
import json, time, warnings, cnblocks as cnb
warnings.simplefilter("ignore")
adata, rows = cnb.io.read({path!r}), []
for seed in range({n_seeds}):
    began = time.perf_counter()
    cnb.tl.cnsbm(adata, n_cell_clusters={k}, n_bin_clusters={n_bin_clusters!r}, rng=seed)
    rows.append((time.perf_counter() - began, adata.uns["cnsbm"]["icl"]))
print(json.dumps(rows))
"""
TWENTY_FITS = """
import time, warnings, numpy as np, cnblocks as cnb
warnings.simplefilter("ignore")
rng, real = np.random.default_rng(0), cnb.io.read({path!r}) if {is_real} else None
def cohort(i):
    if real is None:
        return cnb.datasets.simulate(100, 500 + 37 * i, n_clones=3, rng=i)
    return real[rng.choice(real.n_obs, 100, replace=False), : real.n_vars - 50 * i].copy()
cohorts = [cohort(i) for i in range(20)]
began = time.perf_counter()
for adata in cohorts:
    cnb.tl.cnsbm(adata)
print(time.perf_counter() - began)
"""
READ = "import time, anndata, {0}; began = time.perf_counter(); {1}({2!r}); print(time.perf_counter() - began)"
SCANPY = """
import scanpy as sc
adata = sc.read_h5ad({path!r})
adata.X = adata.X.astype("float32")
sc.pp.pca(adata)
sc.pp.neighbors(adata)
sc.tl.leiden(adata, flavor="igraph", n_iterations=2)
"""
FIT = """
import anndata, numpy as np, cnblocks as cnb
adata = anndata.AnnData(np.load({folder!r} + "/states.npy"))
cnb.tl.cnsbm(adata, n_cell_clusters={k}, refine={refine!r})
np.savez({folder!r} + "/labels.npz", adata.obs["cnsbm"].cat.codes, adata.var["cnsbm_bins"].cat.codes)
"""


def warm(folder: Path, n_bin_clusters: int | str = BIN_CLUSTERS) -> None:
    rows = {}
    for name, k in CELL_CLUSTERS.items():
        (adata := cohort(name)).write_h5ad(path := folder / f"{name}.h5ad")
        code = WARM.format(path=str(path), k=k, n_bin_clusters=n_bin_clusters, n_seeds=N_SEEDS.get(name, 8))
        now, then = (np.array(json.loads(run_code(code, commit=commit).output)) for commit in (None, BASE))
        peer = scoring.icl(adata.X, *kmeans(adata.X, k, 0))
        seconds, before = np.median(now[1:, 0]), np.median(then[1:, 0])
        rows[name] = {
            "seconds": seconds,
            f"times as fast as {BASE_NAME}": before / seconds,
            "change of the ICL gain, points": 100 * (now[:, 1].mean() - then[:, 1].mean()) / abs(peer),
        }
    report(f"tl.cnsbm, compiled, with n_bin_clusters={n_bin_clusters!r}", pd.DataFrame(rows), 2)


def in_turns(ours: Callable[[], Usage], theirs: Callable[[], Usage], n_turns: int = 3) -> dict[str, float]:
    seconds = np.median([(ours().seconds, theirs().seconds) for _ in range(n_turns)], axis=0)
    return {"cnblocks, s": seconds[0], "peer, s": seconds[1], "ratio": seconds[0] / seconds[1]}


def as_printed(code: str, commit: str | None = None) -> Usage:
    """The usage of code that prints its own time."""
    return (usage := run_code(code, commit=commit))._replace(seconds=float(usage.output))


def command(folder: Path) -> None:
    inputs = {"SA1035": data(WIDE_FILE)} | {name: DATA / f"cohorts/{name}.h5ad" for name in available(["P2"])}
    rows = {}
    for name, path in inputs.items():
        seconds: dict[tuple[str, str | None], list[float]] = defaultdict(list)
        for turn, cache_is, commit in product(range(N_COMMANDS), ("empty", "filled"), (None, BASE)):
            run = ["-m", "cnblocks", "run", path, "-o", folder / f"out{commit}"]
            usage = run_python(run, commit=commit, cache=folder / f"{name}{turn}{commit}")
            seconds[cache_is, commit].append(usage.seconds)
        for cache_is in ("empty", "filled"):
            now, before = np.median(seconds[cache_is, None]), np.median(seconds[cache_is, BASE])
            rows[f"{name}, {cache_is} cache"] = {"seconds": now, f"{BASE_NAME}, s": before, "ratio": now / before}
    report("cnblocks run", pd.DataFrame(rows).T, 2)


def small(folder: Path) -> None:
    cohort("SA1035").write_h5ad(path := folder / "SA1035.h5ad")
    rows = {}
    for name, is_real in (("simulated", False), ("drawn from SA1035", True)):
        code = TWENTY_FITS.format(path=str(path), is_real=is_real)
        rows[name] = in_turns(partial(as_printed, code), partial(as_printed, code, BASE), n_turns=1)
    report(f"Twenty fits of 100 cells, each of another shape, and {BASE_NAME}", pd.DataFrame(rows).T, 2)


def processes(folder: Path) -> None:
    cohort("SA1035").write_h5ad(path := str(folder / "SA1035.h5ad"))
    wide = str(data(WIDE_FILE))
    rows = {
        "io.read, and pandas.read_csv": in_turns(
            lambda: as_printed(READ.format("cnblocks.io", "cnblocks.io.read", wide)),
            lambda: as_printed(READ.format("pandas", "pandas.read_csv", wide)),
        )
    }
    for tool in ("cnsbm", "clones"):
        rows[f"tl.{tool} from an h5ad, and scanpy"] = in_turns(
            partial(run_code, f"import cnblocks as cnb; cnb.tl.{tool}(cnb.io.read({path!r}))"),
            partial(run_code, SCANPY.format(path=path)),
        )
    report("SA1035 in new processes", pd.DataFrame(rows).T, 2)


def authors(folder: Path, python: str) -> None:
    """Each fit is a new process that loads the same matrix. The independent scorer gives the ICL of its labels."""
    for name, k in CLUSTERS_AGAINST_AUTHORS.items():
        states, rows = cohort(name).X, {}
        np.save(folder / "states.npy", states.astype(np.int32))
        usage = run_python([Path(__file__).with_name("run_authors.py"), folder, k, BIN_CLUSTERS], python)
        rows["the authors' package"] = usage.seconds, usage.gigabytes, scoring.icl(states, *authors_labels(folder))
        for refine in ("off", "standard"):
            usage = run_code(FIT.format(folder=str(folder), k=k, refine=refine), repeats=3)
            icl = scoring.icl(states, *np.load(folder / "labels.npz").values())
            rows[f"cnblocks, refine={refine!r}"] = usage.seconds, usage.gigabytes, icl
        rows["k-means"] = np.nan, np.nan, scoring.icl(states, *kmeans(states, k, 0))
        report(f"{name} in new processes", pd.DataFrame(rows, index=["seconds", "GB", "ICL"]).T, 2)


if __name__ == "__main__":
    parts = {
        "warm": warm,
        "auto": partial(warm, n_bin_clusters="auto"),
        "command": command,
        "small": small,
        "processes": processes,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--authors", metavar="PYTHON", help="an interpreter with cnsbm==1.0.1; very slow")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.authors:
            authors(Path(scratch), args.authors)
        for part in args.parts or ([] if args.authors else parts):
            parts[part](Path(scratch))
