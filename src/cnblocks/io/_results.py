"""The folder that `cnblocks run` writes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import groups, has_coordinates, is_time_series
from cnblocks._adata.differences import leaves_out_normal, what_sets_apart
from cnblocks._adata.disk.other_readers import protect_readers
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lookup import Grouping, find_fit, find_groups, find_results
from cnblocks._adata.private_events import can_find_private_events
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.reading.remembered import reading_once
from cnblocks._adata.store import slots
from cnblocks._adata.store.origin import outputs_beside, put_origin
from cnblocks._common import log
from cnblocks._common.checks import as_names, listing
from cnblocks._common.files import check_folder, check_keeps_inputs, is_zarr_store, local_path, staged_folder
from cnblocks._common.messages import Argument, Message
from cnblocks._drawing.genome_axis import MOST_GENES
from cnblocks._parse.calls.folders import files_in
from cnblocks._parse.genes import Genes, with_genes
from cnblocks.io._explorer import write_explorer
from cnblocks.io._report import check_samples, write_report
from cnblocks.io._save import write
from cnblocks.io._tables import (
    as_text,
    table_of_cells,
    tables_of_clones,
    tables_of_regions,
    tables_of_trees,
    with_plain_newick,
    write_text,
)

if TYPE_CHECKING:
    from anndata import AnnData

_H5AD_RESULT, _ZARR_RESULT = "result.h5ad", "result.zarr"
_REPORT, _EXPLORER, _RNA_RESULT = "report.html", "explore.html", "result_rna.h5ad"
_TABLES_OF_EVERY_RUN = ("cnsbm_cells.csv", "cnsbm_bins.csv", "cnsbm.seg")  # the others depend on the results
_COLUMNS_OF_RESULTS = [
    *slots.Slots("cnsbm").of("cnsbm")["obs"],
    *slots.Slots("clone").of("clones")["obs"],
    "cnsbm_residual",
]


def write_results(
    adata: AnnData,
    folder: str | PathLike[str],
    *,
    bulk: bool = False,
    by: str | None = None,
    order: Sequence[str] | None = None,
    split: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    rna: AnnData | None = None,
    plain_names: bool = False,
    zarr: bool = False,
    inputs: Sequence[str | PathLike[str]] = (),
    keep: Sequence[str | PathLike[str]] = (),
    notes: str | Sequence[str] = (),
    dry_run: bool = False,
) -> None:
    """Write the files of `cnblocks run`: the report, the explorer, the tables and the AnnData; see :doc:`/command`.

    Either all of them are written, or none.

    Parameters
    ----------
    adata
        Holds the results of :func:`cnblocks.tl.run`, or only those of :func:`cnblocks.tl.clones`.
    folder
        Created if it is missing. The files of an earlier run there are replaced or removed, and others are left alone.
    bulk
        As it was given to :func:`cnblocks.tl.run`.
    by, split, genes, gene_names, rna, notes
        As for :func:`write_report`. They also add tables, and the RNA is saved too.
    order
        The values of `by`, from first to last in time.
    plain_names
        As for :func:`write_tables`.
    zarr
        Save the AnnData as `result.zarr`, in place of `result.h5ad`.
    inputs
        The files that the AnnData was read from. The report names them. They are never replaced or removed:
        if one has the name of an output, nothing is written.
    keep
        Other files that are protected in the same way.
    dry_run
        Only check the arguments and the folder. This needs no results, so mistakes can show before a long analysis.

    Returns
    -------
    None. The names of the inputs and outputs go to `uns["cnblocks"]`, and any `order` to `obs[by]`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.run(adata)
    >>> cnb.io.write_results(adata, "results")
    >>> Path("results/report.html").exists()
    True
    """
    check_anndata(adata)
    folder = local_path(folder)
    _check_samples(adata, by, order, split)
    files_read = [file for path in inputs for file in _files_of(local_path(path))]
    in_use = {local_path(path).resolve() for path in (*files_read, *keep)}
    earlier = [*outputs_beside(folder / _H5AD_RESULT), *outputs_beside(folder / _ZARR_RESULT)]
    outdated = [name for name in earlier if (folder / name).resolve() not in in_use]
    result = _ZARR_RESULT if zarr else _H5AD_RESULT
    anndatas = {result: adata} if rna is None else {result: adata, _RNA_RESULT: rna}
    check_keeps_inputs([folder / name for name in (*anndatas, _REPORT, _EXPLORER)], in_use)
    with log.listening() as doubts, log.explaining_limitations():
        annotation = genes_of(adata, genes, gene_names)
        if dry_run:
            check_keeps_inputs([folder / name for name in _TABLES_OF_EVERY_RUN], in_use)
            check_folder(folder)
            return
        with slots.transaction(adata), staged_folder(folder, outdated) as staging, reading_once(adata):
            if inputs:
                put_origin(adata, files=[local_path(path).resolve().name for path in inputs])
            if by is not None and order is not None:
                _order_samples(adata, by, order)
            log.step("making the tables")
            tables = _tables(adata, by, split, annotation, bulk=bulk)
            if rna is not None:
                tables |= _tables_of_rna(rna)
            check_keeps_inputs([folder / name for name in tables], in_use)
            for name, text in (with_plain_newick(tables) if plain_names else tables).items():
                write_text(staging / name, text)
            groupby, notes = "cnsbm" if bulk else "clone", [*as_names(notes), *doubts]
            log.step("drawing the report")
            write_report(
                adata,
                staging / _REPORT,
                groupby=groupby,
                by=by,
                split=split,
                genes=annotation,
                rna=rna,
                bulk=bulk,
                notes=notes,
                explorer=_EXPLORER,
            )
            log.step("writing the explorer")
            samples = [*as_names(by), *as_names(split)]
            _write_explorer(adata, staging / _EXPLORER, groupby, samples, annotation, bulk=bulk)
            outputs = [result, _REPORT, _EXPLORER, *tables]
            if rna is not None:
                write(rna, staging / _RNA_RESULT)
                outputs.append(_RNA_RESULT)
            put_origin(adata, outputs=outputs)
            log.step("saving the result")
            write(adata, staging / result)
            for name, saved in anndatas.items():
                protect_readers(folder / name, saved)


def _files_of(source: Path) -> list[Path]:
    """The input itself, or the files that are read of a folder."""
    if source.is_dir() and not is_zarr_store(source):
        with suppress(ValueError):  # it has no files of calls
            return files_in(source)
    return [source]


def _write_explorer(
    adata: AnnData, path: Path, groupby: str, samples: list[str], genes: pd.DataFrame | None, *, bulk: bool
) -> None:
    """Write the explorer, with alleles only if the analysis used them."""
    alleles = find_groups(adata, groupby).alleles(None) or False
    write_explorer(adata, path, groupby=groupby, alleles=alleles, obs_annotations=samples, genes=genes, bulk=bulk)


def _check_samples(adata: AnnData, by: str | None, order: Sequence[str] | None, split: str | None) -> None:
    check_samples(adata, by, split)
    if taken := [name for name in (by, split) if name in _COLUMNS_OF_RESULTS]:
        raise ValueError(f"The column {taken[0]!r} will hold a result. Give yours another name.")
    if order is None:
        return
    if by is None:
        raise ValueError(
            Message(Argument("order"), " needs ", Argument("by"), ", the column whose values it puts in order.")
        )
    samples = list(groups(adata, "obs", by).categories)
    if sorted(map(str, order)) != sorted(samples):
        raise ValueError(
            Message(
                Argument("order"),
                f" must name each value of {by!r} once: {listing(samples, len(samples))}. It names "
                f"{listing(order, len(order))}.",
            )
        )


def _order_samples(adata: AnnData, by: str, order: Sequence[str]) -> None:
    """Give the column of samples ordered categories, whose colours follow them."""
    colours = slots.colours_by_label(adata, "obs", by)
    adata.obs[by] = groups(adata, "obs", by).reorder_categories(list(map(str, order)), ordered=True)
    slots.put_colours(adata, "obs", by, colours)


def _tables(
    adata: AnnData, by: str | None, split: str | None, genes: pd.DataFrame | None, *, bulk: bool
) -> dict[str, str]:
    """The text of each table and tree, by the name of its file."""
    groupby = "cnsbm" if bulk else "clone"
    fit, clones = find_results(adata, None)
    files = table_of_cells(adata, fit, clones) | tables_of_clones(adata, clones)
    if bulk:
        files |= table_of_cells(adata, find_fit(adata, "cnsbm_residual"), [])
    frames = {}
    if by is not None:
        frames[f"{groupby}_prevalence"] = get.prevalence(adata, by=by, split=split, groupby=groupby)
        if not bulk and is_time_series(adata, by) and len(groups(adata, "obs", groupby).categories) > 1:
            frames["clone_fitness"] = get.fitness(adata, by=by, split=split, groupby=groupby)
    if has_coordinates(adata):
        files |= tables_of_regions(adata, fit, clones, capped=False) | tables_of_trees(adata, genes)
        if len(groups(adata, "obs", groupby).categories) > 1:
            frames[f"{groupby}_differences"] = _differences(find_groups(adata, groupby), genes, bulk=bulk)
        if genes is not None:
            frames[f"{groupby}_genes"] = get.genes(adata, genes=genes, groupby=groupby)
        if bulk:
            frames["cnsbm_residual_clusters"] = get.residual_clusters(adata).reset_index()
        elif can_find_private_events(find_groups(adata, groupby)):
            frames |= _tables_of_instability(adata, by, genes)
    return files | {f"{name}.csv": as_text(frame) for name, frame in frames.items()}


def _tables_of_instability(adata: AnnData, by: str | None, genes: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """The private events, their rates and the cells' metrics, by the stems of their files."""
    few_genes = genes if genes is not None and len(genes) <= MOST_GENES else None
    frames = {
        "clone_private_events": get.private_events(adata),
        "clone_instability": get.instability(adata),
        "clone_instability_by_chromosome": get.instability(adata, by_chromosome=True),
        "clone_cell_metrics": get.cell_metrics(adata, genes=few_genes).rename_axis("cell").reset_index(),
    }
    if by is not None:
        frames["clone_instability_by_sample"] = get.instability(adata, by=by)
    return frames


def _differences(grouping: Grouping, genes: pd.DataFrame | None, *, bulk: bool) -> pd.DataFrame:
    """The table of differences, with the `reference` by which `get.differences` gives each group's rows."""
    table = what_sets_apart(grouping, grouping.alleles(None), bulk=bulk)
    regions = table.pop("region")
    is_against_tumour = table["group"].isin(grouping.labels.categories[leaves_out_normal(grouping)])
    table = table if genes is None else with_genes(table, genes)
    return table.assign(region=regions, reference=is_against_tumour.map({True: "tumour", False: "rest"}))


def _tables_of_rna(rna: AnnData) -> dict[str, str]:
    """The texts, by file name, of the RNA cells' clones and of the genes' dosage."""
    matches = {key: slots.params_of(stored) for key, stored in slots.results(rna, "match_rna").items()}
    key = next((key for key, params in matches.items() if params["dna_groupby"] == "clone"), "clone")
    genes = get.dosage(rna, key=key)
    columns = {name: rna.obs[name].array for name in slots.Slots(key).of("match_rna")["obs"]}
    cells = pd.DataFrame({"cell": rna.obs_names, **columns})
    return {"rna_cells.csv": as_text(cells), "rna_dosage.csv": as_text(genes)}
