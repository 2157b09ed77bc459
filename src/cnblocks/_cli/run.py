"""`cnblocks run`."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import cnblocks as cnb
from cnblocks._cli.parser import RUN_FIT_FLAGS
from cnblocks._cli.reading import other_inputs, read, read_rna
from cnblocks._common import log
from cnblocks._common.files import local_path
from cnblocks._common.remembering import reading_once

if TYPE_CHECKING:
    from anndata import AnnData


def command(args: argparse.Namespace) -> tuple[AnnData, list[Path]]:
    """Read, analyse and write. Returns the AnnData and the main files that were written."""
    folder = local_path(args.output)
    if args.rna is not None and args.bulk:
        raise ValueError("--rna matches cells to clones, and --bulk finds none. Leave one of them out.")
    with log.listening() as notes:
        adata = read(args)
        has_genes = args.genes is not None or args.gene_names is not None
        genes = cnb.io.read_genes(adata, args.genes, gene_names=args.gene_names) if has_genes else None
        rna = read_rna(args, adata)
        write = partial(
            cnb.io.write_results,
            adata,
            folder,
            bulk=args.bulk,
            batch_key=args.batch_key,
            by=args.by,
            order=args.order,
            split=args.split,
            genes=genes,
            rna=rna,
            plain_names=args.plain_names,
            zarr=args.zarr,
            inputs=args.input,
            keep=other_inputs(args),
        )
        write(dry_run=True)  # a mistake in these must show before the work
        flags = (*RUN_FIT_FLAGS, "n_cell_clusters", "bulk", "alleles", "max_missing", "n_clones", "sex", "doublings")
        options = {name: getattr(args, name) for name in flags}
        options["layer"] = args.layer or "auto"
    with reading_once(adata):
        with log.listening() as doubts:
            cnb.tl.run(adata, batch_key=args.batch_key, rng=args.seed, **options)
            if rna is not None:
                log.step("matching the RNA cells")
                cnb.tl.match_rna(rna, adata, rng=args.seed)
        write(notes=[*notes, *doubts])
    pages = ["report.html", "explore.html"] if args.batch_key is None else ["index.html"]
    names = [*pages, "result.zarr" if args.zarr else "result.h5ad"]
    if rna is not None:
        names.append("result_rna.h5ad")
    return adata, [folder / name for name in names]
