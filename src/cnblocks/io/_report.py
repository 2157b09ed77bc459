"""Results as one page to send to a colleague."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from os import PathLike
from typing import TYPE_CHECKING

from cnblocks._adata.annotations import groups
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lookup import find_study
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.store import slots
from cnblocks._adata.study.patients import Study
from cnblocks._common import log
from cnblocks._common.checks import as_names
from cnblocks._common.files import html_path, staged
from cnblocks._common.messages import Argument, Message
from cnblocks._parse.genes import Genes
from cnblocks._report import images
from cnblocks.io._pages import Wishes, index_page, only_patient, report_page, summary_of

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_SAMPLES = 100  # a column with more values names cells or holds measurements


def write_report(
    adata: AnnData,
    path: str | PathLike[str],
    *,
    groupby: str | None = None,
    key: str | None = None,
    by: str | None = None,
    split: str | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    rna: AnnData | None = None,
    bulk: bool = False,
    title: str | None = None,
    notes: str | Sequence[str] = (),
    explorer: str | PathLike[str] | None = None,
) -> None:
    """Write one HTML file of whatever results the AnnData has. It needs no network, and prints well.

    It opens with the clones, their sizes and what defines each. Then come the heatmap, phylogenies, prevalence,
    fitness, instability, proliferation, differences, subclones, genes, the block model's clusters, primary and residual
    variation, survival, the quality of the cells, what the reader assumed, and a paragraph of methods.
    It lists the names of the cells, so take care when you share it.

    A :doc:`study </study>` gets its index page, with a row for each patient, the recurrence and the blocks. The cells
    of one patient get that patient's report. :func:`write_results` writes them all, with links between them.

    Parameters
    ----------
    adata
        Cells x bins, with any results.
    path
        Ends in `.html`. A file of that name is replaced.
    groupby
        Any column of `obs`. By default the clones, or the clusters if there are none.
    key
        The name of the fit; by default the one that the groups came from.
    by, split
        Columns of `obs` that add the prevalence, as for :func:`cnblocks.get.prevalence`.
    genes, gene_names
        As for :func:`cnblocks.get.genes`. A few genes are also marked in the figures.
    rna
        RNA that :func:`cnblocks.tl.match_rna` has matched to these groups. It gets a section.
    bulk
        Whether the rows are separate tumours. Their clusters are then described against their own ploidy.
    title
        By default the name of the input, if it is known.
    notes
        Warnings of your own, which are listed with those about the input.
    explorer
        A file of :func:`write_explorer` to link to, as a path from the report's folder.

    Returns
    -------
    None. As with the plots, new category colours are stored in `uns`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.run(adata)
    >>> cnb.io.write_report(adata, "report.html", title="Simulated cells")
    """
    images.prepare()
    check_anndata(adata)
    if rna is not None:
        check_anndata(rna)
    path = html_path(path, "report")
    study = None if bulk else find_study(adata, groupby, key)
    check_samples(adata, by, split, study)
    # Colours are not stored in a view, and a transaction would copy it.
    undone_on_failure = nullcontext() if adata.is_view else slots.transaction(adata)
    with undone_on_failure, staged([path]) as (target,):
        with log.listening() as doubts:
            annotation = genes_of(adata, genes, gene_names)
        wishes = Wishes(groupby, key, by, split, annotation, bulk, title, [*as_names(notes), *doubts], explorer)
        if study is None:
            page = report_page(adata, wishes, rna)
        elif len(study.rows) == 1:
            page = report_page(*only_patient(study, wishes, rna))
        else:
            summaries, reasons = study.each(summary_of, key=study.key)
            page = index_page(study, summaries, reasons, wishes, pages={})
        target.write_text(page, encoding="utf-8", errors="replace")


def check_samples(adata: AnnData, by: str | None, split: str | None, study: Study | None = None) -> None:
    """Raise unless these columns of `obs` can stand for the samples of a plot of prevalence."""
    if split is not None and (by is None or by == split):
        raise ValueError(
            Message(Argument("split"), " needs another column as ", Argument("by"), ", which names the samples.")
        )
    for name in [*as_names(by), *as_names(split)]:
        labels = groups(adata, "obs", name)
        parts = [labels] if study is None else [labels[rows] for rows in study.rows.values()]
        if not 0 < (n := max(len(part.remove_unused_categories().categories) for part in parts)) <= _MOST_SAMPLES:
            raise ValueError(
                f"The column {name!r} has {n:,} values, and prevalence takes 1 to {_MOST_SAMPLES}. "
                "Choose one that names samples, sites or times."
            )
