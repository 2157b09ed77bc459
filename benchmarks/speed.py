"""Whole processes, with imports, reading and compilation: against scanpy, and the authors' package."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import BIN_CLUSTERS, SHARED, cohort, report, run_code, run_python, segments_path
from quality import SCORE, authors_labels

LGG = f"""
import cnblocks as cnb
adata = cnb.io.read({str(segments_path("LGG"))!r}, genome="hg19")
cnb.pp.filter_bins(adata)
cnb.tl.cnsbm(adata, n_cell_clusters=10)
print(adata.uns["cnsbm"]["icl"])
"""
SA1035 = f"""
import cnblocks as cnb
adata = cnb.io.read({str(SHARED / "data/dlp/SA1035_total_merged_filtered_states.csv.gz")!r})
"""
SCANPY = """
import scanpy as sc
adata.X = adata.X.astype("float32")
sc.pp.pca(adata)
sc.pp.neighbors(adata)
sc.tl.leiden(adata, flavor="igraph", n_iterations=2)
"""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--authors", metavar="PYTHON", help="an interpreter with cnsbm==1.0.1; very slow")
    python = parser.parse_args().authors
    usage = {
        ("SA1035", "cnblocks"): run_code(SA1035 + "cnb.tl.cnsbm(adata)", 3),
        ("SA1035", "scanpy"): run_code(SA1035 + SCANPY, 3),
        ("LGG", "cnblocks"): run_code(LGG, 3),
    }
    if python:
        states = cohort("LGG").X
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder) / "states.npy", states.astype(np.int32))
            theirs = run_python([Path(__file__).with_name("run_authors.py"), folder, 10, BIN_CLUSTERS], python)
            usage["LGG", "authors"] = theirs._replace(output=str(SCORE.icl(states, *authors_labels(Path(folder)))))
    table = pd.DataFrame(usage, index=["seconds", "GB", "ICL"]).T.apply(pd.to_numeric, errors="coerce")
    table["time over cnblocks"] = table["seconds"] / table["seconds"].groupby(level=0).transform("first")
    report("New processes", table, 2)
