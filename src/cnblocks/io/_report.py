"""Results as one page to send to a colleague."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from cnblocks._adata.annotations import groups
from cnblocks._adata.genome import genes_of
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.reading.remembered import reading_once
from cnblocks._adata.store import slots
from cnblocks._adata.store.origin import input_name, origin_of
from cnblocks._common import log
from cnblocks._common.checks import as_names
from cnblocks._common.files import html_path, staged
from cnblocks._common.messages import Argument, Message
from cnblocks._common.words import counted
from cnblocks._parse.genes import Genes
from cnblocks._report import images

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
    from matplotlib import style

    from cnblocks._report import cells, clusters, instability, methods, results, status
    from cnblocks._report.answer import answer
    from cnblocks._report.page import Section, finish_pictures, render
    from cnblocks._report.rna import expression, match_of
    from cnblocks._report.subject import Subject

    check_anndata(adata)
    if rna is not None:
        check_anndata(rna)
    path = html_path(path, "report")
    check_samples(adata, by, split)
    # Colours are not stored in a view, and a transaction would copy it.
    undone_on_failure = nullcontext() if adata.is_view else slots.transaction(adata)
    with undone_on_failure, staged([path]) as (target,), style.context(images.STYLE):
        with log.listening() as doubts, log.explaining_limitations(), reading_once(adata):
            subject = Subject(adata, groupby, key, genes_of(adata, genes, gene_names), bulk=bulk)
            top = answer(subject)
            match = None if rna is None else match_of(rna, subject)
            parts = {
                "heatmap": ("Copy numbers", results.heatmaps(subject, [*as_names(by), *as_names(split)])),
                "phylogeny": ("Phylogeny", results.phylogenies(subject)),
                "prevalence": ("Prevalence", results.prevalence(subject, by, split)),
                "fitness": ("Fitness", instability.fitness(subject, by, split)),
                "instability": ("Instability", instability.instability(subject, by)),
                "proliferation": ("Proliferation", status.proliferation(subject, by)),
                "differences": (f"What sets the {subject.noun}s apart", results.differences(subject)),
                "subclones": ("Subclones", results.subclones(subject)),
                "genes": ("Genes", results.genes(subject)),
                "rna": ("RNA", expression(match)),
                "clusters": ("The block model's clusters", clusters.clusters(subject)),
                "variation": ("Primary and residual variation", results.variation(subject)),
                "survival": ("Survival", results.survival(subject)),
                "quality": ("Cell quality (QC)" if subject.noun == "clone" else "Members", cells.quality(subject)),
            }
            sections = {name: Section(heading, list(blocks)) for name, (heading, blocks) in parts.items()}
        finish_pictures(sections.values())
        warnings = list(dict.fromkeys([*origin_of(adata, "doubts"), *as_names(notes), *doubts]))
        sections["input"] = Section("The input, and what was assumed", list(methods.source(subject, warnings)))
        sections["methods"] = Section("Methods", list(methods.methods(subject, match)))
        page = render(
            title=title or input_name(adata) or "cnblocks report",
            answer=top,
            explorer=None if explorer is None else quote(Path(explorer).as_posix()),
            noun=subject.noun,
            unit=subject.unit,
            warnings=counted(len(warnings), "warning") if warnings else "",
            sections={name: section for name, section in sections.items() if section.blocks},
        )
        target.write_text(page, encoding="utf-8", errors="replace")


def check_samples(adata: AnnData, by: str | None, split: str | None) -> None:
    """Raise unless these columns of `obs` can stand for the samples of a plot of prevalence."""
    if split is not None and (by is None or by == split):
        raise ValueError(
            Message(Argument("split"), " needs another column as ", Argument("by"), ", which names the samples.")
        )
    for name in [*as_names(by), *as_names(split)]:
        if not 0 < (n := len(groups(adata, "obs", name).categories)) <= _MOST_SAMPLES:
            raise ValueError(
                f"The column {name!r} has {n:,} values, and prevalence takes 1 to {_MOST_SAMPLES}. "
                "Choose one that names samples, sites or times."
            )
