"""Reading a long table, against `pandas.read_csv` alone."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from common import cohort, report, run_code
from pyarrow import csv

TIMED = "import time, {0}; began = time.perf_counter(); {1}({2!r}); print(time.perf_counter() - began)"


def write_long(path: Path, n_cells: int) -> None:
    adata = cohort("CNAsim")
    with path.open("wb") as file:
        file.write(b"cell_id,chr,start,end,state\n")
        for cell in range(n_cells):
            names = np.full(adata.n_vars, f"SA000-A00000-R{cell // 100:02d}-C{cell % 100:02d}")
            columns = [
                names,
                *(np.asarray(adata.var[name]) for name in ("chr", "start", "end")),
                adata.X[cell % adata.n_obs],
            ]
            options = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table(columns, names=list("abcde")), file, options)


if __name__ == "__main__":
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for n_cells in (625, 1250, 2500, 5000):
            write_long(path, n_cells)
            ours = run_code(TIMED.format("anndata, cnblocks", "cnblocks.io.read", str(path)), 3)
            theirs = run_code(TIMED.format("pandas", "pandas.read_csv", str(path)), 3)
            rows[n_cells] = {
                "cnblocks, s": float(ours.output),
                "pandas, s": float(theirs.output),
                "time ratio": float(ours.output) / float(theirs.output),
                "cnblocks, GB": ours.gigabytes,
                "pandas, GB": theirs.gigabytes,
            }
    report("Cells x 5,758 bins, one row a call", pd.DataFrame(rows).T, 2)
