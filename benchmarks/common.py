"""What the benchmarks share: the cohorts, and the timing of new processes."""

from __future__ import annotations

import atexit
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import scoring
from folders import DATA, ROOT

import cnblocks as cnb

if TYPE_CHECKING:
    from anndata import AnnData

BASE, BASE_NAME = "dcbb485", "0.3.0"  # the release that times are compared with
S0 = DATA / "cohorts/S0.h5ad"
CELL_CLUSTERS = {"LGG": 10, "BRCA": 10, "CNAsim": 10, "SA501": 15, "SA1035": 15}
BIN_CLUSTERS = 30


class Usage(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def available(names: Iterable[str]) -> list[str]:
    """The names, without the absent ones among the cohorts that `fetch.py` cannot make."""
    names = list(names)
    for name in ("S0", "P2"):
        if name in names and not (path := DATA / f"cohorts/{name}.h5ad").exists():
            print(f"{name} is left out, as there is no {path}", flush=True)
            names.remove(name)
    return names


def data(name: str) -> Path:
    if not (DATA / name).exists():
        raise SystemExit(f"There is no {DATA / name}. Run `python benchmarks/fetch.py` first.")
    return DATA / name


def segments_path(name: str) -> Path:
    return data(f"tcga/{name}_segments.tsv.gz")


def cohort(name: str) -> AnnData:
    """Bins prepared as the scorer does, with any reference clones in `obs["reference"]`."""
    if name in ("LGG", "BRCA"):
        adata = cnb.io.read(segments_path(name), genome="hg19", obs=data(f"tcga/{name}_clinical.tsv"))
    elif name in ("CNAsim", "OV2295", "S0"):
        adata = cnb.io.read(data("cnasim/cnasim_2500.h5ad" if name == "CNAsim" else f"cohorts/{name}.h5ad"))
        adata.obs["reference"] = adata.obs["true_clone"]
    else:
        adata = getattr(cnb.datasets, name.lower())(cache_dir=data("dlp"))
        adata.obs["reference"] = adata.obs["published_clone"]
    cnb.pp.filter_bins(adata)
    adata.X = scoring.prepare(adata.X)
    return adata


@cache
def source_of(commit: str | None) -> str:
    """A folder with the package of that commit, or else of the working tree, with its bytecode compiled."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    if commit is None:
        shutil.copytree(ROOT / "src", folder / "src")
    else:
        archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    compileall.compile_dir(folder, quiet=1)
    return str(folder / "src")


def run_python(
    arguments: Sequence[object], python: str = sys.executable, commit: str | None = None, cache: Path | None = None
) -> Usage:
    """Wall time and peak memory of a new process. Without a `cache` of compiled programs, it compiles its own."""
    environment = os.environ | {"PYTHONPATH": source_of(commit), "CNBLOCKS_COMPILE_CACHE": str(cache or "off")}
    # A child starts with its parent's peak, so a small go-between does the measuring.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == 'darwin' else 1024))"
    )
    began = time.perf_counter()
    text = subprocess.check_output(
        [sys.executable, "-S", "-c", measure, python, *map(str, arguments)], text=True, env=environment
    )
    output, _, peak = text.rstrip().rpartition("\n")
    return Usage(time.perf_counter() - began, int(peak) / 1e9, output)


def run_code(code: str, repeats: int = 1, commit: str | None = None) -> Usage:
    """The run of median time."""
    return sorted(run_python(["-c", code], commit=commit) for _ in range(repeats))[repeats // 2]


def report(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)
