"""Fetch or simulate the public data that the benchmarks, some tests and the tutorials read.

Downloads are pinned to a commit. The DLP+ files are checked by their SHA-256, and the others by that of the table made
from them. What is already there is left alone.
"""

from __future__ import annotations

import argparse
import hashlib
import logging
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pooch
from folders import DATA

import cnblocks as cnb
from cnblocks._common.files import staged
from cnblocks._genome.assemblies import chromosome_lengths

GITHUB = "https://raw.githubusercontent.com/"
SEGMENTS = (
    "cwlgadd/TCGA/a7e7b39592a9d8d8c74290ee92506ebaf78d39b1/"
    "data_modules/data/ascat/ReleasedData/TCGA_SNP6_hg19/segments/{}.segments.txt"
)
OUTCOMES = (
    "cwlgadd/TCGA/008551b8248fa3486e93ec5b9544082ef69a405d/data_modules/ascat/data/survival/survival_data.feather"
)
OV2295_STATES = (
    "negar7918/CopyMix/4e550c0c1dc116bf888de9a67fe42e1b099499e2/"
    "CopyMix_Gaussian/dlp_copy_numbers_removied_outlier_cells.csv.zip"
)
OV2295_LABELS = (
    "negar7918/CopyMix/b076394f3dbd80e3aa70d7f7fbbbfb1998e3d18e/CopyMix_Gaussian/dlp_labels_removed_outlier_cells.csv"
)
SHA256 = {
    "LGG segments": "fed6fd0d3d9f04521722a1e3a8f4dd271afb3ad8e978335a903577e57dfb31ef",
    "LGG outcomes": "f71355fe4bafdde1a32360dc132aac7e4aac3f18bb84f27cf9e3c73bd350502e",
    "BRCA segments": "c687a70e73dd69652bba070401a12afbaf9ee2898a963ca802c8afd0a7d5ac7f",
    "BRCA outcomes": "6ff6546187463b6e7f66cb1be60bc8d9232f18cf60ae392d2d893bd01bb604cb",
    "OV2295": "fd65441eadadfa0e8d1fd6cac3fcab750509fe12836b316d7e8dca7932b9014a",
}
COHORT = "-n 2500 -c 7 -v -B 500000 -E1 0.04 -E2 0.1 -l1 100000"
TREES = {
    "clean": "-E1 0 -E2 0",
    "noisy": "-E1 0.02 -E2 0.05",
    "rough": "-E1 0.04 -E2 0.1",
    "doubled": "-E1 0.02 -E2 0.05 -w -v",
}
# CNAsim has no flag for a seed, and on some draws fails at its log of events, which is not needed.
_SEEDED = """
import random, numpy, CNAsim.main as m
random.seed({0}), numpy.random.seed({0})
m.record_events = lambda *_: None
m.main()
"""


def dlp() -> None:
    for load in (cnb.datasets.sa501, cnb.datasets.sa530):
        load(cache_dir=DATA / "dlp")
    cnb.datasets.sa1035(cache_dir=DATA / "dlp", passages=True)


def tcga() -> None:
    for cohort, samples in tcga_samples().items():
        if not (path := DATA / f"tcga/{cohort}_segments.tsv.gz").exists():
            with ThreadPoolExecutor(4) as threads:
                files = list(threads.map(download, map(SEGMENTS.format, samples)))
            table = pd.concat(pd.read_csv(file, sep="\t", dtype={"chr": str}) for file in files)
            table = table.astype(dict.fromkeys(table.columns[2:], np.int64))
            check(table, f"{cohort} segments")
            with _writing(path) as target:
                table.to_csv(target, sep="\t", index=False)
        if not (path := DATA / f"tcga/{cohort}_clinical.tsv").exists():
            patients = pd.read_feather(download(OUTCOMES)).drop_duplicates("bcr_patient_barcode")
            # A patient's second tumour has a suffix.
            rows = patients.set_index("bcr_patient_barcode").loc[[name[:12] for name in samples]].reset_index()
            table = pd.DataFrame(
                {
                    "sample": samples,
                    "sex": rows["patient.gender"],
                    "age_years": (rows["patient.days_since_birth"] / 365.25).round(1),
                    "survival_days": rows["times"].astype(np.int64),
                    "died": rows["patient.vital_status"].astype(np.int64),
                }
            )
            check(table[["sample", "survival_days", "died"]], f"{cohort} outcomes")
            with _writing(path) as target:
                table.to_csv(target, sep="\t", index=False)


def ov2295() -> None:
    if (path := DATA / "cohorts/OV2295.h5ad").exists():
        return
    with zipfile.ZipFile(download(OV2295_STATES)) as archive:
        # An archive from a Mac also holds a hidden file.
        states = np.loadtxt(archive.open(max(archive.infolist(), key=lambda file: file.file_size)), delimiter=",")
    labels = download(OV2295_LABELS).read_text().split()[1:]  # the first has no row
    bins = [(name, start) for name, length in chromosome_lengths("hg19").items() for start in range(1, length, 500_000)]
    var = pd.DataFrame(bins, columns=["chr", "start"]).eval("end = start + 499999")
    var.index = [f"{name}:{start}-{end}" for name, start, end in var.itertuples(index=False)]
    # The source has its chromosomes in the order of text: 1, 10, 11 and so on.
    bin_of_column = np.argsort(var["chr"].to_numpy(dtype=str), kind="stable")
    states = states[:, np.argsort(bin_of_column)]
    check(pd.DataFrame(states.astype(np.int64)).assign(label=labels), "OV2295")
    obs = pd.DataFrame({"true_clone": labels}, index=[f"row{i + 1}" for i in range(len(labels))])
    lines = {"SA1090": "ABCD", "SA922": "EF", "SA921": "GHI"}
    obs["sample"] = obs["true_clone"].map({clone: line for line, clones in lines.items() for clone in clones})
    _save(anndata.AnnData(states.astype(np.int8), obs, var), path)


def cnasim() -> None:
    """New draws with the options of the published figures, whose own seeds are not known."""
    for seed, (name, options) in enumerate(TREES.items()):
        if not (path := DATA / f"trees/{name}.h5ad").exists():
            _save(simulate(f"-n 100 -c 3 -B 1000000 -l1 1000000 {options}", seed), path)
    if not (path := DATA / "cnasim/cnasim_2500.h5ad").exists():
        adata = simulate(COHORT, 0)
        _save(anndata.AnnData(np.minimum(adata.X, 11).astype(np.int8), adata.obs, adata.var), path)


def simulate(options: str, seed: int) -> anndata.AnnData:
    if find_spec("CNAsim") is None:
        raise ImportError("This needs CNAsim. Install cnblocks with its `benchmarks` extra.")
    # It calls msprime's command.
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-c", _SEEDED.format(seed), *f"-m 0 -U -k 100000 {options} -o".split(), scratch]
        subprocess.run(command, check=True, env=environment | {"PYTHONHASHSEED": "0"}, stdout=subprocess.DEVNULL)
        adata = cnb.io.read(Path(scratch) / "profiles.tsv")
        kinds = pd.read_csv(Path(scratch) / "cell_types.tsv", sep="\t", header=None, index_col=0)[1]
        adata.obs["true_clone"] = kinds[adata.obs_names].to_numpy()
        adata.uns["true_newick"] = (Path(scratch) / "tree.nwk").read_text().strip()
    return adata


def tcga_samples() -> dict[str, list[str]]:
    lists = re.findall(r"\[(\w+)\]([^[]*)", Path(__file__).with_name("tcga_samples.txt").read_text())
    return {cohort: [f"TCGA-{name}" for name in names.split()] for cohort, names in lists}


def download(address: str) -> Path:
    (DATA / "downloads").mkdir(parents=True, exist_ok=True)
    return Path(pooch.retrieve(GITHUB + address, None, fname=Path(address).name, path=DATA / "downloads"))


def digest(table: pd.DataFrame) -> str:
    return hashlib.sha256(table.to_csv(index=False, header=False, lineterminator="\n").encode()).hexdigest()


def check(table: pd.DataFrame, name: str) -> None:
    if digest(table) != SHA256[name]:
        raise ValueError(
            f"The table of {name} is not the one that the figures were measured on. "
            f"Remove {DATA / 'downloads'} and try again."
        )


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with staged([path]) as (target,):
        yield target


def _save(adata: anndata.AnnData, path: Path) -> None:
    with _writing(path) as target:
        adata.write_h5ad(target, compression="gzip")


def main(arguments: list[str] | None = None) -> int:
    parts: dict[str, Callable[[], None]] = {part.__name__: part for part in (dlp, tcga, ov2295, cnasim)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args(arguments).parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    status = 0
    for name in chosen:
        try:
            parts[name]()
            print(f"{name}: in {DATA}", flush=True)
        except (OSError, ValueError, KeyError, ImportError, subprocess.CalledProcessError) as error:
            print(f"{name}: failed. {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    pooch.get_logger().setLevel(logging.WARNING)
    sys.exit(main())
