"""`cnblocks run`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import cnblocks as cnb
from cnblocks._adata.annotations import groups, has_coordinates
from cnblocks._adata.genome import genes_of, named_regions, on_chromosomes
from cnblocks._adata.reading.matrix import ALLELE_LAYERS, layer_names
from cnblocks._adata.reading.source import Encoded
from cnblocks._adata.store.origin import outputs_beside, put_origin
from cnblocks._adata.store.slots import Slots, colours_by_label, put_colours
from cnblocks._cli import steps
from cnblocks._cli.parser import RUN_FIT_FLAGS
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.files import local_path, staged_folder
from cnblocks._model.runs.counts import state_frequencies
from cnblocks.io._report import check_samples
from cnblocks.io._tables import (
    as_text,
    table_of_cells,
    tables_of_regions,
    tables_of_trees,
    with_plain_newick,
    write_text,
)
from cnblocks.tl._cnsbm import resolve

if TYPE_CHECKING:
    from anndata import AnnData

_RESULT, _REPORT = "result.h5ad", "report.html"
_WRITTEN = [*Slots("cnsbm").of("cnsbm")["obs"], *Slots("clone").of("clones")["obs"], "cnsbm_residual"]


def command(args: argparse.Namespace) -> tuple[AnnData, list[Path]]:
    if args.bulk and (args.n_clones is not None or args.sex is not None):
        raise ValueError("`--n-clones` and `--sex` are for clones and their tree. Leave them or `--bulk` out.")
    if args.order is not None and args.by is None:
        raise ValueError("`--order` needs `--by`, the column whose values it puts in order.")
    args.output = local_path(args.output)
    used = {path.resolve() for path in (*args.input, args.obs, args.genes) if path is not None}
    outdated = [name for name in outputs_beside(args.output / _RESULT) if (args.output / name).resolve() not in used]
    with staged_folder(args.output, outdated) as folder, log.listening() as notes:
        adata = steps.read(args)
        put_origin(adata, files=[path.resolve().name for path in args.input])
        # A mistake in these must show before the work.
        check_samples(adata, args.by, args.split)
        if taken := [name for name in (args.by, args.split) if name in _WRITTEN]:
            raise ValueError(f"The column {taken[0]!r} will hold a result. Give yours another name.")
        if args.order is not None:
            _order_samples(adata, args.by, args.order)
        genes = genes_of(adata, args.genes, args.gene_names)
        _analyse(adata, args)
        tables = _tables(adata, args, genes)
        if args.plain_names:
            tables = with_plain_newick(tables)
        for name, text in tables.items():
            write_text(folder / name, text)
        cnb.io.write_report(
            adata,
            folder / _REPORT,
            by=args.by,
            split=args.split,
            genes=genes,
            bulk=args.bulk,
            notes=notes,
            groupby="cnsbm" if args.bulk else "clone",
        )
        put_origin(adata, outputs=[_RESULT, _REPORT, *tables])
        cnb.io.write(adata, folder / _RESULT)
    return adata, [args.output / _REPORT, args.output / _RESULT]


def _order_samples(adata: AnnData, by: str, order: list[str]) -> None:
    """Give the column of samples ordered categories, whose colours follow them."""
    samples = groups(adata, "obs", by)
    if sorted(order) != sorted(samples.categories):
        raise ValueError(
            f"`--order` must name each value of {by!r} once: {listing(samples.categories, len(samples.categories))}. "
            f"It names {listing(order, len(order))}."
        )
    colours = colours_by_label(adata, "obs", by)
    adata.obs[by] = samples.reorder_categories(order, ordered=True)
    put_colours(adata, "obs", by, colours)


def _analyse(adata: AnnData, args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in RUN_FIT_FLAGS} | {"n_bin_clusters": "auto", "rng": args.seed}
    options["layer"] = _best_layer(adata, options)
    if args.max_missing is not None:
        cnb.pp.filter_bins(adata, layer=options["layer"], max_missing=args.max_missing)
    options["alleles"] = args.alleles or (args.alleles is None and _has_usable_alleles(adata, options))
    if args.bulk:
        if on_chromosomes(adata, ["X", "Y"]).all():
            options["exclude_chromosomes"] = ()
        steps.fit_blocks(adata, options, two_stage=True)
        return
    steps.fit_with_clones(adata, options, args.n_clones, two_stage=False)
    if not has_coordinates(adata):
        log.caution("The bins have no coordinates, so there is no phylogeny, and no table of regions.")
        return
    cnb.tl.phylogeny(adata, alleles=options["alleles"], sex=args.sex, rng=args.seed)


def _best_layer(adata: AnnData, options: dict[str, Any]) -> str | None:
    """An AnnData from scgenome has read counts in `X`, and the copy numbers in a layer."""
    if options["layer"] is not None or "state" not in layer_names(adata):
        return options["layer"]
    try:
        _read(adata, options)
    except ValueError:
        _read(adata, options | {"layer": "state"})
        log.caution("`X` holds no copy numbers, so those of the layer 'state' are used.")
        return "state"
    return None


def _has_usable_alleles(adata: AnnData, options: dict[str, Any]) -> bool:
    if not set(ALLELE_LAYERS) <= set(layer_names(adata)):
        return False
    try:
        encoded = _read(adata, options | {"alleles": True})
    except ValueError as error:
        _read(adata, options)  # the fault may be the totals'
        log.caution(f"The alleles are left out. {error}")
        return False
    assert encoded.alphabet is not None
    has_alleles = (encoded.alphabet.allele_b >= 0) & (encoded.alphabet.total > 0)
    return bool(encoded.shards.sum(state_frequencies)[has_alleles].any())


def _read(adata: AnnData, options: dict[str, Any]) -> Encoded:
    settings, cells, bins = resolve(adata, options)
    return settings.read(adata, cells, bins)


def _tables(adata: AnnData, args: argparse.Namespace, genes: pd.DataFrame | None) -> dict[str, str]:
    groupby, fits = ("cnsbm", ["cnsbm", "cnsbm_residual"]) if args.bulk else ("clone", ["cnsbm"])
    files: dict[str, str] = {}
    frames = {}
    for key in fits:
        files |= table_of_cells(adata, key)
    if args.by is not None:
        frames[f"{groupby}_prevalence"] = cnb.get.prevalence(adata, by=args.by, split=args.split, groupby=groupby)
    if has_coordinates(adata):
        files |= tables_of_regions(adata, "cnsbm", capped=False) | tables_of_trees(adata, genes)
        if adata.obs[groupby].nunique() > 1:
            table = cnb.get.differences(adata, groupby=groupby, genes=genes, capped=False)
            frames[f"{groupby}_differences"] = table.assign(region=named_regions(adata, table))
        if genes is not None:
            frames[f"{groupby}_genes"] = cnb.get.genes(adata, genes=genes, groupby=groupby)
        if args.bulk:
            frames["cnsbm_residual_clusters"] = cnb.get.residual_clusters(adata).reset_index()
    return files | {f"{name}.csv": as_text(frame) for name, frame in frames.items()}
