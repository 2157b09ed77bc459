"""`cnblocks fit` and `cnblocks demo`."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import cnblocks as cnb
from cnblocks._cli.parser import FIT_FLAGS
from cnblocks._cli.reading import other_inputs, read
from cnblocks._common.files import check_keeps_inputs, local_path, staged
from cnblocks._common.no_room import naming_lack_of_room
from cnblocks._common.threads import in_background

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")


def command(args: argparse.Namespace) -> tuple[AnnData, list[Path]]:
    """Fit, find the clones and save. Returns the AnnData and the files that were written."""
    if args.output is None:
        args.output, args.plot = Path("demo.h5ad"), args.plot or Path("demo.png")
    if args.output.suffix not in (".h5ad", ".zarr"):
        raise ValueError(f"The output {args.output} must end in .h5ad or .zarr.")
    if args.plot is not None and args.plot.suffix.lower() not in _PICTURES:
        raise ValueError(f"The picture {args.plot} must end in one of {', '.join(_PICTURES)}.")
    outputs = [local_path(path) for path in (args.output, args.plot) if path is not None]
    if args.command == "fit":
        check_keeps_inputs(outputs, [*map(local_path, args.input), *other_inputs(args)])
    # Staging comes first, so that an output that cannot be written is known before the work.
    with staged(outputs) as paths:
        adata = read(args) if args.command == "fit" else cnb.datasets.simulate()
        options = {name: getattr(args, name) for name in (*FIT_FLAGS, "max_missing", "n_clones", "two_stage")}
        cnb.tl.run(adata, phylogeny=False, rng=args.seed, **options)
        if args.plot is None:
            cnb.io.write(adata, paths[0])
        else:
            # The long save stays on the main thread, which alone can be interrupted.
            with in_background(partial(_heatmap(adata).savefig, paths[1], dpi=150)) as picture:
                cnb.io.write(adata, paths[0])
                with naming_lack_of_room(paths[1]):
                    picture.result()
    return adata, outputs


def _heatmap(adata: AnnData) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6.5), layout="constrained")
    cnb.pl.heatmap(adata, groupby="clone", ax=figure.add_subplot())
    return figure
