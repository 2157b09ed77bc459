"""The command's flags."""

from __future__ import annotations

import argparse
import csv
import inspect
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

import cnblocks as cnb
from cnblocks._common.files import local_path


def _count_or_word(text: str) -> int | str:
    """The number in the text, or else the text, which the fit then checks."""
    try:
        return int(text)
    except ValueError:
        return text


FIT_FLAGS: dict[str, dict[str, Any]] = {
    "layer": {"help": "read the copy numbers from this layer of an h5ad or zarr store, instead of X"},
    "n_cell_clusters": {
        "type": _count_or_word,
        "metavar": "K",
        "help": "maximum number of cell clusters in the block model, or auto to choose it from the data",
    },
    "n_bin_clusters": {
        "type": _count_or_word,
        "metavar": "L",
        "help": "maximum number of bin clusters, or auto to choose it from the data",
    },
    "alleles": {"action": "store_true", "help": "model allele-specific copy numbers"},
    "max_state": {"type": int, "metavar": "N", "help": "cap copy numbers at this value"},
    "method": {"choices": ("cavi", "svi"), "help": "coordinate-ascent or stochastic variational inference"},
    "init": {
        "choices": ("kmeans", "random", "spectral", "bicluster_log", "bicluster_bistochastic"),
        "help": "how the clusters are initialised",
    },
    "refine": {"choices": ("off", "quick", "standard", "thorough"), "help": "effort of the split-and-merge search"},
    "n_init": {"type": int, "metavar": "N", "help": "number of initialisations, of which the best is kept"},
    "missing": {
        "choices": ("ignore", "frequency", "logistic"),
        "help": "ignore missing calls, or weight the observed ones by how often such calls are missing",
    },
    "max_iter": {"type": int, "metavar": "N", "help": "maximum number of iterations of the fit"},
    "tol": {
        "type": float,
        "metavar": "SHARE",
        "help": "stop when the evidence lower bound (ELBO) changes by less than this fraction",
    },
}
RUN_FIT_FLAGS = ("layer", "max_state", "refine", "max_iter", "tol")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cnblocks: error: {message} (see `{self.prog} --help`)\n")


def parser() -> _Parser:
    whole = _Parser(
        prog="cnblocks",
        description="Find clones, their phylogeny and their copy-number alterations in scDNA-seq or bulk copy numbers.",
        epilog="Start with: cnblocks run calls.tsv.gz -o out",
    )
    whole.add_argument("--version", action="version", version=cnb.__version__)
    commands = whole.add_subparsers(dest="command", required=True)

    run = commands.add_parser(
        "run",
        help="go from a caller's output to clones, a phylogeny, tables and a report",
        description="Read a copy-number caller's output, flag replicating cells, doublets and noisy cells, find the "
        "clones and their phylogeny, and write report.html, explore.html, tables and result.h5ad.",
        epilog="Example: cnblocks run calls.tsv.gz -o out --genome hg38 --obs cells.csv --by sample",
    )
    _add_input(run)
    _add_outputs_of_run(run)
    _add_rna(run)
    fitting = _add_fitting(run, RUN_FIT_FLAGS)
    of_cells = dict(FIT_FLAGS["n_cell_clusters"])
    of_cells["help"] += " (default: auto, or 15 with --bulk or --patient)"
    fitting.add_argument("--n-cell-clusters", **of_cells)
    fitting.add_argument(
        "--alleles",
        action=argparse.BooleanOptionalAction,
        help="use allele-specific copy numbers (default: if the input has them)",
    )
    fitting.add_argument(
        "--sex",
        help="sex of the normal genome at the tree's root: female, male, or a column that has each patient's "
        "(default: inferred)",
    )
    fitting.add_argument(
        "--doublings",
        choices=("auto", "none", "truncal"),
        default="auto",
        help="whole-genome doublings in the tree: infer them, forbid them, or fix one on the trunk (default: auto)",
    )

    fit = commands.add_parser(
        "fit",
        help="only fit the block model and find the clones, with more settings",
        description="Fit the block model CN-SBM, find the clones, and save the results as one AnnData file.",
    )
    _add_input(fit)
    fit.add_argument("-o", "--output", type=Path, required=True, help="where to save the result: .h5ad or .zarr")
    demo = commands.add_parser(
        "demo",
        help="try the fit on simulated cells",
        description="Simulate cells and analyse them as `cnblocks fit` does. `cnblocks run` can read the result.",
    )
    demo.add_argument("-o", "--output", type=Path, help="where to save the result (default: demo.h5ad, with demo.png)")
    for command in (fit, demo):
        command.add_argument("--plot", type=Path, metavar="PICTURE", help="also save a heatmap: .png, .pdf or .svg")
        fitting = _add_fitting(command, FIT_FLAGS)
        fitting.add_argument("--two-stage", action="store_true", help="also cluster the residuals of the first fit")
    return whole


def _add_outputs_of_run(run: argparse.ArgumentParser) -> None:
    add = run.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="output folder, created if it is missing")
    add("--patient", dest="batch_key", metavar="COLUMN", help="analyse each patient or tumour of this column by itself")
    add("--bulk", action="store_true", help="the rows are bulk tumours: cluster them, without clones or a phylogeny")
    add("--by", metavar="COLUMN", help="report clonal prevalence in each sample, site or time point of this column")
    add("--order", type=_names, metavar="A,B", help="the values of --by, from the earliest to the latest")
    add("--split", metavar="COLUMN", help="also split the prevalence by this column, such as the treatment")
    add("--genes", type=Path, metavar="FILE", help="gene annotation: GTF, GFF3, BED or inferCNV's gene order file")
    add("--gene-names", type=_names, metavar="A,B", help="report only these genes, and mark them in the figures")
    add("--plain-names", action="store_true", help="write Newick trees without quotes, for ape, ggtree and ete3")
    add("--zarr", action="store_true", help="save the result as result.zarr instead of result.h5ad")


def _add_rna(run: argparse.ArgumentParser) -> None:
    add = run.add_argument_group("RNA").add_argument
    add(
        "--rna",
        action="append",
        type=_named_path,
        metavar="[NAME=]FILE",
        help="assign scRNA-seq cells to the clones: an h5ad, an h5mu, or the output of Cell Ranger or STARsolo; "
        "repeat it for each sample, and in a study give the patient as NAME",
    )
    add("--rna-layer", metavar="LAYER", help="the layer with the raw counts, or raw (default: detected)")
    add("--rna-sample", metavar="COLUMN", help="give each library or plate of this column its own baseline")
    add("--rna-modality", metavar="NAME", help="the name of the RNA in an h5mu (default: rna)")


def _add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "input", nargs="+", type=Path, help="copy-number calls: tables, h5ad files or zarr stores, or folders of them"
    )
    add = command.add_argument_group("reading").add_argument
    add("--format", help="the caller's format, such as hmmcopy or wide (default: detected from the content)")
    add(
        "--column",
        dest="columns",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="name a column that is not recognised, as in state=total_cn; the roles are cell, chr, start, end, state, "
        "allele_a, allele_b and minor",
    )
    add(
        "--zero-based",
        action=argparse.BooleanOptionalAction,
        help="whether start positions count from 0, as in BED (default: detected)",
    )
    add("--round", action="store_true", help="round fractional copy numbers to integers")
    add("--encoding", help="text encoding of the input (default: detected)")
    add("--bin-size", type=int, metavar="BASES", help="put the calls on bins of this size (for segments: 500000)")
    add("--genome", help="genome build, such as hg38, T2T or mm10, or a file of chromosome sizes")
    add("--obs", type=Path, metavar="TABLE", help="table of cell or sample metadata: CSV, TSV or xlsx")
    add("--lazy", action="store_true", help="read an h5ad or zarr matrix in chunks, for data larger than memory")


def _add_fitting(command: argparse.ArgumentParser, names: Iterable[str]) -> argparse._ArgumentGroup:
    fitting = command.add_argument_group("fitting")
    add = fitting.add_argument
    for name in names:
        flag, default = FIT_FLAGS[name], inspect.signature(cnb.tl.cnsbm).parameters[name].default
        text = flag["help"] + (f" (default: {default})" if default else "")
        add(f"--{name.replace('_', '-')}", **{**flag, "help": text}, default=default)
    add("--seed", type=int, default=0, metavar="N", help="random seed (default: 0)")
    add("--max-missing", type=float, metavar="SHARE", help="drop bins that are missing in a larger fraction of cells")
    add("--n-clones", type=int, metavar="N", help="number of clones (default: chosen from the data)")
    return fitting


def _named_path(text: str) -> tuple[str, Path]:
    """The name before an equals sign, or an empty one, and the path. A file may have that sign in its own name."""
    name, sign, path = text.partition("=")
    is_whole_path = not (sign and path) or "://" in name or local_path(text).exists()
    return ("", Path(text)) if is_whole_path else (name, Path(path))


def _names(text: str) -> list[str]:
    """The names in a list with commas. One that holds a comma stands in double quotes."""
    names = next(csv.reader([text], skipinitialspace=True), [])
    return [name.strip() for name in names if name.strip()]
