"""A study in one command, against a command for each patient, and as its patients grow in number."""

from __future__ import annotations

import tempfile
from pathlib import Path

import pandas as pd
from common import Usage, report, run_python

import cnblocks as cnb

N_PATIENTS, N_CELLS = 20, 500
FEW_PATIENTS = 4  # and ten times as many
CELLS_OF_LARGE_PATIENT = 5000


def write_patients(folder: Path, n_patients: int, n_cells: int) -> list[Path]:
    """Simulate patients, each into a file of its own."""
    folder.mkdir()
    paths = [folder / f"P{number + 1}.h5ad" for number in range(n_patients)]
    for number, path in enumerate(paths):
        cnb.io.write(cnb.datasets.simulate(n_cells, replicating=0.1, doublets=0.02, rng=number), path)
    return paths


def command(paths: list[Path], *flags: str) -> Usage:
    """One run of the command. All runs share their compiled programs, as those of a user do."""
    with tempfile.TemporaryDirectory() as output:
        return run_python(
            ["-m", "cnblocks", "run", *paths, "-o", output, *flags], cache=paths[0].parents[1] / "compiled"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        paths = write_patients(Path(scratch, "small"), 10 * FEW_PATIENTS, N_CELLS)
        by_patient = ("--patient", "source")
        separate = sum(command([path]).seconds for path in paths[:N_PATIENTS])
        seconds = {n: command(paths[:n], *by_patient).seconds for n in (N_PATIENTS, FEW_PATIENTS, len(paths))}
        rows = {
            f"{N_PATIENTS} patients, against a command for each": (seconds[N_PATIENTS], separate),
            f"{len(paths)} patients, against {FEW_PATIENTS}": (seconds[len(paths)], seconds[FEW_PATIENTS]),
        }
        table = pd.DataFrame(rows, ["seconds", "seconds of the peer"]).T
        report(f"Patients of {N_CELLS} cells", table.assign(ratio=table["seconds"] / table["seconds of the peer"]), 2)

        paths = write_patients(Path(scratch, "large"), N_PATIENTS, CELLS_OF_LARGE_PATIENT)
        peaks = {
            "1 patient alone, --lazy": command(paths[:1], "--lazy"),
            "2 patients, --lazy": command(paths[:2], "--lazy", *by_patient),
            f"{N_PATIENTS} patients, --lazy": command(paths, "--lazy", *by_patient),
            f"{N_PATIENTS} patients, in memory": command(paths, *by_patient),
        }
        table = pd.DataFrame(peaks.values(), list(peaks)).drop(columns="output")
        table["ratio to 1 patient"] = table["gigabytes"] / table["gigabytes"].iloc[0]
        report(f"Peak memory of the largest process, with patients of {CELLS_OF_LARGE_PATIENT:,} cells", table, 2)


if __name__ == "__main__":
    main()
