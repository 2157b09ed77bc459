"""The command's flags."""

from __future__ import annotations

import argparse
import csv
import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

import cnblocks as cnb

FIT_FLAGS: dict[str, dict[str, Any]] = {
    "layer": {"help": "the layer of an h5ad or zarr store to fit, in place of X"},
    "n_cell_clusters": {"type": int, "metavar": "K", "help": "most cell clusters"},
    "n_bin_clusters": {
        "type": lambda text: int(text) if text.isdecimal() else text,
        "metavar": "L",
        "help": "most bin clusters, or auto",
    },
    "alleles": {"action": "store_true", "help": "model allele-specific states"},
    "max_state": {"type": int, "metavar": "N", "help": "higher copy numbers count as this one"},
    "method": {"choices": ("cavi", "svi"), "help": "inference"},
    "init": {
        "choices": ("kmeans", "random", "spectral", "bicluster_log", "bicluster_bistochastic"),
        "help": "the start",
    },
    "refine": {"choices": ("off", "quick", "standard", "thorough"), "help": "effort of the search"},
    "n_init": {"type": int, "metavar": "N", "help": "number of starts"},
    "missing": {"choices": ("ignore", "frequency", "logistic"), "help": "treatment of gaps"},
    "max_iter": {"type": int, "metavar": "N", "help": "most sweeps"},
    "tol": {"type": float, "metavar": "SHARE", "help": "change of the ELBO at which to stop"},
}
RUN_FIT_FLAGS = ("layer", "n_cell_clusters", "max_state", "refine", "max_iter", "tol")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cnblocks: error: {message} (see `{self.prog} --help`)\n")


def parser() -> _Parser:
    whole = _Parser(prog="cnblocks", description="Clones and copy-number blocks, by CN-SBM.")
    whole.add_argument("--version", action="version", version=cnb.__version__)
    commands = whole.add_subparsers(dest="command", required=True)

    run = commands.add_parser("run", help="from a caller's output to clones, their tree, tables and a report")
    _add_input(run)
    run.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="made if need be")
    run.add_argument("--bulk", action="store_true", help="rows are tumours: give clusters and two stages, not clones")
    run.add_argument("--by", metavar="COLUMN", help="add the prevalence in the samples that this column names")
    run.add_argument("--order", type=_names, metavar="A,B", help="the samples of --by, from first to last in time")
    run.add_argument("--split", metavar="COLUMN", help="a second column for --by, such as the treatment")
    run.add_argument("--genes", type=Path, metavar="FILE", help="add genes: GTF, GFF3, BED or inferCNV's gene order")
    run.add_argument("--gene-names", type=_names, metavar="A,B", help="only these genes, also marked in the figures")
    run.add_argument("--rna", type=Path, metavar="FILE", help="match RNA cells to the clones: an h5ad, or 10x output")
    run.add_argument("--plain-names", action="store_true", help="write Newick without quotes, for ape, ggtree and ete3")
    run.add_argument("--zarr", action="store_true", help="save the result as result.zarr, in place of result.h5ad")
    fitting = _add_fitting(run, RUN_FIT_FLAGS)
    fitting.add_argument("--alleles", action=argparse.BooleanOptionalAction, help="(default: if there are any)")
    fitting.add_argument("--sex", choices=("female", "male"), help="of the tree's root (default: from the data)")

    fit = commands.add_parser("fit", help="only fit and name the clones, with every setting at hand")
    _add_input(fit)
    fit.add_argument("-o", "--output", type=Path, required=True, help="the result: .h5ad or .zarr")
    demo = commands.add_parser("demo", help="as fit, on simulated cells")
    demo.add_argument("-o", "--output", type=Path, help="the result (default: demo.h5ad, with demo.png)")
    for command in (fit, demo):
        command.add_argument("--plot", type=Path, metavar="PICTURE", help="also draw the heatmap: .png, .pdf or .svg")
        _add_fitting(command, FIT_FLAGS).add_argument("--two-stage", action="store_true", help="also fit the residuals")
    return whole


def _add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument("input", nargs="+", type=Path, help="files, a folder of them, an h5ad or a zarr store")
    reading = command.add_argument_group("reading")
    reading.add_argument("--format", help="overrides the guess")
    reading.add_argument(
        "--column",
        dest="columns",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="name a column, as in state=total_cn",
    )
    reading.add_argument("--zero-based", action=argparse.BooleanOptionalAction, help="whether starts count from 0")
    reading.add_argument("--round", action="store_true", help="round fractional copy numbers")
    reading.add_argument("--encoding", help="of the text, if it is not recognised")
    reading.add_argument("--bin-size", type=int, metavar="BASES", help="for segments (default: 500000)")
    reading.add_argument("--genome", help="the build, such as hg38, T2T or mm10, or a file of chromosome sizes")
    reading.add_argument("--obs", type=Path, metavar="TABLE", help="annotations to join onto the cells")
    reading.add_argument("--lazy", action="store_true", help="leave an h5ad or zarr matrix on disk")


def _add_fitting(command: argparse.ArgumentParser, names: Iterable[str]) -> argparse._ArgumentGroup:
    fitting = command.add_argument_group("fitting")
    for name in names:
        flag, default = FIT_FLAGS[name], inspect.signature(cnb.tl.cnsbm).parameters[name].default
        text = flag["help"] + (f" (default: {default})" if default else "")
        fitting.add_argument(f"--{name.replace('_', '-')}", **{**flag, "help": text}, default=default)
    fitting.add_argument("--seed", type=int, default=0, metavar="N", help="of the fit (default: 0)")
    fitting.add_argument("--max-missing", type=float, metavar="SHARE", help="first drop bins with more gaps")
    fitting.add_argument("--n-clones", type=int, metavar="N", help="number of clones (default: from the data)")
    return fitting


def _names(text: str) -> list[str]:
    """The names in a list with commas. One that holds a comma stands in double quotes."""
    names = next(csv.reader([text], skipinitialspace=True), [])
    return [name.strip() for name in names if name.strip()]
