"""The `cnblocks` command."""

from __future__ import annotations

import argparse
import sys
import time
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, get_args

import cnblocks as cnb
from cnblocks import _log
from cnblocks._files import staged
from cnblocks._flags import with_flags
from cnblocks._model.search.starts import StartName
from cnblocks.tl._options import EFFORTS, MISSING_MODELS

if TYPE_CHECKING:
    from anndata import AnnData

_USER_ERRORS = (ValueError, KeyError, TypeError, OSError, MemoryError, ImportError)
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
_FIT_FLAGS: dict[str, dict[str, Any]] = {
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
    "init": {"choices": get_args(StartName), "help": "the start"},
    "refine": {"choices": EFFORTS, "help": "effort of the search"},
    "n_init": {"type": int, "metavar": "N", "help": "number of starts"},
    "missing": {"choices": MISSING_MODELS, "help": "treatment of gaps"},
    "max_iter": {"type": int, "metavar": "N", "help": "most sweeps"},
    "tol": {"type": float, "metavar": "SHARE", "help": "change of the ELBO at which to stop"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cnblocks: error: {message} (see `{self.prog} --help`)\n")


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    wording = _log.wording.set(partial(with_flags, arguments=vars(args)))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _log.warning(str(message))
            print(_run(args))
    except _USER_ERRORS as error:
        message = error.args[0] if isinstance(error, KeyError) else error
        print(f"cnblocks: error: {_log.wording.get()(' '.join(str(message).split()))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("cnblocks: interrupted, and nothing was written", file=sys.stderr)
        return 130
    finally:
        _log.wording.reset(wording)
    return 0


def _parser() -> _Parser:
    parser = _Parser(prog="cnblocks", description="Clones and copy-number blocks, by CN-SBM.")
    parser.add_argument("--version", action="version", version=cnb.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser("fit", help="fit a caller's output, and name the clones")
    fit.add_argument("input", nargs="+", type=Path, help="files, a folder of them, an h5ad or a zarr store")
    fit.add_argument("-o", "--output", type=Path, required=True, help="the result: .h5ad or .zarr")
    reading = fit.add_argument_group("reading")
    reading.add_argument("--format", help="overrides the guess")
    reading.add_argument(
        "--column", action="append", default=[], metavar="ROLE=NAME", help="name a column, as in state=total_cn"
    )
    reading.add_argument("--zero-based", action=argparse.BooleanOptionalAction, help="whether starts count from 0")
    reading.add_argument("--round", action="store_true", help="round fractional copy numbers")
    reading.add_argument("--encoding", help="of the text, if it is not recognised")
    reading.add_argument("--bin-size", type=int, metavar="BASES", help="for segments (default: 500000)")
    reading.add_argument("--genome", help="hg19, hg38 or a file of chromosome sizes")
    reading.add_argument("--obs", type=Path, metavar="TABLE", help="annotations to join onto the cells")
    reading.add_argument("--lazy", action="store_true", help="leave an h5ad or zarr matrix on disk")
    demo = commands.add_parser("demo", help="the same, on simulated cells")
    demo.add_argument("-o", "--output", type=Path, help="the result (default: demo.h5ad, with demo.png)")

    for command in (fit, demo):
        command.add_argument("--plot", type=Path, metavar="PICTURE", help="also draw the heatmap: .png, .pdf or .svg")
        fitting = command.add_argument_group("fitting")
        for name, flag in _FIT_FLAGS.items():
            default = (cnb.tl.cnsbm.__kwdefaults__ or {})[name]
            text = flag["help"] + (f" (default: {default})" if default else "")
            fitting.add_argument(f"--{name.replace('_', '-')}", **{**flag, "help": text}, default=default)
        fitting.add_argument("--seed", type=int, default=0, metavar="N", help="of the fit (default: 0)")
        fitting.add_argument("--max-missing", type=float, metavar="SHARE", help="first drop bins with more gaps")
        fitting.add_argument("--two-stage", action="store_true", help="also fit the residuals")
        fitting.add_argument("--n-clones", type=int, metavar="N", help="number of clones (default: from the data)")
    return parser


def _run(args: argparse.Namespace) -> str:
    if args.output is None:
        args.output, args.plot = Path("demo.h5ad"), args.plot or Path("demo.png")
    if args.output.suffix not in (".h5ad", ".zarr"):
        raise ValueError(f"The output {args.output} must end in .h5ad or .zarr.")
    if args.plot is not None and args.plot.suffix.lower() not in _PICTURES:
        raise ValueError(f"The picture {args.plot} must end in one of {', '.join(_PICTURES)}.")
    outputs = [path for path in (args.output, args.plot) if path is not None]
    began = time.perf_counter()
    # Staging comes first, so that an output that cannot be written is known before the work.
    with staged(outputs) as paths:
        adata = _read(args) if args.command == "fit" else cnb.datasets.simulate()
        _analyse(adata, args)
        if args.plot is not None:
            _draw(adata, paths[1])
        (adata.write_zarr if args.output.suffix == ".zarr" else adata.write_h5ad)(paths[0])
    fit, sizes = adata.uns["cnsbm"], adata.uns["clone"]["sizes"]
    return (
        f"{adata.n_obs:,} cells x {adata.n_vars:,} bins\n"
        f"{len(fit['cell_clusters'])} cell clusters, {len(fit['bin_clusters'])} bin clusters, "
        f"ICL {fit['icl']:,.0f}, {'converged' if fit['converged'] else 'not converged'}\n"
        f"clones: {len(sizes)}, of {', '.join(map(str, sizes))} cells; outliers: {adata.obs['clone_outlier'].sum()}\n"
        f"subclones: {adata.obs['clone_sub'].nunique()}; normal cells: {adata.obs['clone_normal'].sum()}; "
        f"rescaled cells: {(adata.obs['clone_scale'].fillna(1) != 1).sum()}\n"
        f"wrote {' and '.join(map(str, outputs))} in {time.perf_counter() - began:.1f} s"
    )


def _read(args: argparse.Namespace) -> AnnData:
    if not all("=" in pair for pair in args.column):
        raise ValueError("--column takes ROLE=NAME, as in `--column state=total_cn`.")
    names = ("bin_size", "genome", "format", "zero_based", "round", "encoding", "obs", "lazy")
    options = {name: getattr(args, name) for name in names}
    return cnb.io.read(args.input, columns=dict(pair.split("=", 1) for pair in args.column), **options)


def _analyse(adata: AnnData, args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in _FIT_FLAGS}
    if args.max_missing is not None:
        cnb.pp.filter_bins(adata, layer=args.layer, max_missing=args.max_missing)
    if args.two_stage:
        cnb.tl.two_stage(adata, rng=args.seed, **options)
    else:
        cnb.tl.cnsbm(adata, rng=args.seed, **options)
        cnb.tl.decompose(adata)
    cnb.tl.clones(adata, n_clones=args.n_clones, rng=args.seed)


def _draw(adata: AnnData, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6.5), layout="constrained")
    cnb.pl.heatmap(adata, groupby="clone", ax=figure.add_subplot())
    figure.savefig(path, dpi=150)
