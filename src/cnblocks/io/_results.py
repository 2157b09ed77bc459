"""The folder that `cnblocks run` writes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from cnblocks._adata.annotations import groups
from cnblocks._adata.disk.other_readers import protect_readers
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lookup import study_of
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.store import slots
from cnblocks._adata.store.origin import outputs_beside, put_origin
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.patients import Study
from cnblocks._common import log
from cnblocks._common.checks import as_names, listing
from cnblocks._common.files import check_folder, check_keeps_inputs, is_zarr_store, local_path, staged_folder
from cnblocks._common.memory import release_freed_memory
from cnblocks._common.messages import Argument, Message
from cnblocks._common.remembering import reading_once
from cnblocks._parse.calls.folders import files_in
from cnblocks._parse.genes import Genes
from cnblocks.io._files import Files, write_file
from cnblocks.io._outputs import EXPLORER, INDEX, REPORT, files_of_one, files_of_study
from cnblocks.io._pages import Wishes
from cnblocks.io._report import check_samples
from cnblocks.io._save import saving, write

if TYPE_CHECKING:
    from anndata import AnnData

_H5AD_RESULT, _ZARR_RESULT = "result.h5ad", "result.zarr"
_RNA_RESULT = "result_rna.h5ad"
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
    batch_key: str | None = None,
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
    batch_key
        Only a dry run needs it, to check the patients. The results of a :doc:`study </study>` are known as such, and
        get an index page, and a folder for each patient.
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
    study = None if bulk else _study_of(adata, batch_key, dry_run=dry_run)
    _check_samples(adata, by, order, split, study)
    files_read = [file for path in inputs for file in _files_of(local_path(path))]
    in_use = {local_path(path).resolve() for path in (*files_read, *keep)}
    earlier = [*outputs_beside(folder / _H5AD_RESULT), *outputs_beside(folder / _ZARR_RESULT)]
    outdated = [name for name in earlier if (folder / name).resolve() not in in_use]
    result = _ZARR_RESULT if zarr else _H5AD_RESULT
    anndatas = {result: adata} if rna is None else {result: adata, _RNA_RESULT: rna}
    pages = [REPORT, EXPLORER] if study is None else [INDEX]
    check_keeps_inputs([folder / name for name in (*anndatas, *pages)], in_use)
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
            wishes = Wishes("cnsbm" if bulk else "clone", None, by, split, annotation, bulk, notes=as_names(notes))
            of_results = (
                files_of_one(adata, wishes, rna, doubts)
                if study is None
                else files_of_study(study, wishes, rna, doubts)
            )
            with saving(adata, staging / result):
                written: list[str] = []
                for files in of_results:
                    check_keeps_inputs([folder / name for name in files], in_use)
                    written += files
                    _move_to_disk(files, staging, plain_names=plain_names)
                if rna is not None:
                    write(rna, staging / _RNA_RESULT)
                put_origin(adata, outputs=[*anndatas, *sorted(written)])  # patients come in the order they are ready
                log.step("saving the result")
            for name, saved in anndatas.items():
                protect_readers(folder / name, saved)


def _move_to_disk(files: Files, folder: Path, *, plain_names: bool) -> None:
    """Write the files, and take each out of `files`. The tables of many cells take much memory."""
    for name in list(files):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_file(folder / name, files.pop(name), plain_names=plain_names)
    release_freed_memory()


def _study_of(adata: AnnData, batch_key: str | None, *, dry_run: bool) -> Study | None:
    """The patients that have clones, or in a dry run those that are to get them."""
    if dry_run and batch_key is not None:
        return Study.by_column(adata, batch_key)
    study = study_of(adata) if "clone" in study_keys(adata) else None
    if batch_key is not None and (study is None or study.batch_key != batch_key):
        raise ValueError(f"The clones are not those of the patients in {batch_key!r}. Pass it to `tl.run` first.")
    return study


def _files_of(source: Path) -> list[Path]:
    """The input itself, or the files that are read of a folder."""
    if source.is_dir() and not is_zarr_store(source):
        with suppress(ValueError):  # it has no files of calls
            return files_in(source)
    return [source]


def _check_samples(
    adata: AnnData, by: str | None, order: Sequence[str] | None, split: str | None, study: Study | None
) -> None:
    check_samples(adata, by, split, study)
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
