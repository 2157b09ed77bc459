"""Speed against release 0.1.0, pandas, scanpy and the authors' package. The two sides of a ratio take turns."""

from __future__ import annotations

import argparse
import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import scoring
from common import BASE, BIN_CLUSTERS, CELL_CLUSTERS, Usage, cohort, data, report, run_code, run_python, segments_path
from quality import authors_labels, kmeans

WARM = """
import json, time, warnings, cnblocks as cnb
warnings.simplefilter("ignore")
adata, rows = cnb.io.read({path!r}), []
for seed in range({n_seeds}):
    began = time.perf_counter()
    cnb.tl.cnsbm(adata, n_cell_clusters={k}, rng=seed)
    rows.append((time.perf_counter() - began, adata.uns["cnsbm"]["icl"]))
print(json.dumps(rows))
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
LGG = """
import cnblocks as cnb
adata = cnb.io.read({path!r}, genome="hg19")
cnb.pp.filter_bins(adata)
cnb.tl.cnsbm(adata, n_cell_clusters=10)
print(adata.uns["cnsbm"]["icl"])
"""


def warm(folder: Path) -> None:
    rows = {}
    for name, k in CELL_CLUSTERS.items():
        (adata := cohort(name)).write_h5ad(path := folder / f"{name}.h5ad")
        code = WARM.format(path=str(path), k=k, n_seeds=15 if name == "LGG" else 6)
        now, then = (np.array(json.loads(run_code(code, commit=commit).output)) for commit in (None, BASE))
        peer = scoring.icl(adata.X, *kmeans(adata.X, k, 0))
        times = {"seconds": np.median(now[1:, 0]), "0.1.0, seconds": np.median(then[1:, 0])}
        rows[name] = times | {"times as fast": times["0.1.0, seconds"] / times["seconds"]}
        rows[name]["change of the ICL gain, points"] = 100 * (now[:, 1].mean() - then[:, 1].mean()) / abs(peer)
    report("tl.cnsbm, compiled", pd.DataFrame(rows), 2)


def in_turns(ours: Callable[[], Usage], theirs: Callable[[], Usage]) -> dict[str, float]:
    seconds = np.median([(ours().seconds, theirs().seconds) for _ in range(3)], axis=0)
    return {"cnblocks, s": seconds[0], "peer, s": seconds[1], "ratio": seconds[0] / seconds[1]}


def processes(folder: Path) -> None:
    def inner(code: str) -> Usage:
        return (usage := run_code(code))._replace(seconds=float(usage.output))

    cohort("SA1035").write_h5ad(path := str(folder / "SA1035.h5ad"))
    wide = str(data("dlp/SA1035_total_merged_filtered_states.csv.gz"))
    command = ["-m", "cnblocks", "fit", wide, "--plot", folder / "out.png", "-o"]
    rows = {
        "io.read, and pandas.read_csv": in_turns(
            lambda: inner(READ.format("cnblocks", "cnblocks.io.read", wide)),
            lambda: inner(READ.format("pandas", "pandas.read_csv", wide)),
        ),
        "cnblocks fit --plot, and 0.1.0": in_turns(
            lambda: run_python([*command, folder / "now.h5ad"]),
            lambda: run_python([*command, folder / "then.h5ad"], commit=BASE),
        ),
        "the fit from an h5ad, and scanpy": in_turns(
            lambda: run_code(f"import cnblocks as cnb; cnb.tl.cnsbm(cnb.io.read({path!r}))"),
            lambda: run_code(SCANPY.format(path=path)),
        ),
    }
    report("SA1035 in new processes", pd.DataFrame(rows).T, 2)
    print({name: f"{(folder / name).stat().st_size / 1e6:.1f} MB" for name in ("now.h5ad", "then.h5ad")})


def authors(folder: Path, python: str) -> None:
    states = cohort("LGG").X
    np.save(folder / "states.npy", states.astype(np.int32))
    theirs = run_python([Path(__file__).with_name("run_authors.py"), folder, 10, BIN_CLUSTERS], python)
    usage = {
        "cnblocks": run_code(LGG.format(path=str(segments_path("LGG"))), 3),
        "authors": theirs._replace(output=str(scoring.icl(states, *authors_labels(folder)))),
    }
    report("LGG in new processes", pd.DataFrame(usage, index=["seconds", "GB", "ICL"]).T.astype(float), 2)


if __name__ == "__main__":
    parts = {"warm": warm, "processes": processes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--authors", metavar="PYTHON", help="an interpreter with cnsbm==1.0.1; very slow")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.authors:
            authors(Path(scratch), args.authors)
        for part in args.parts or ([] if args.authors else parts):
            parts[part](Path(scratch))
