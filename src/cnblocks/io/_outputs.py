"""The tables and pages of `cnblocks run`, for one tumour, a bulk cohort or a study."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import groups, has_coordinates, is_time_series
from cnblocks._adata.differences import leaves_out_normal, what_sets_apart
from cnblocks._adata.lookup import Grouping, find_fit, find_groups, find_results
from cnblocks._adata.private_events import can_find_private_events
from cnblocks._adata.rna.current import current_match
from cnblocks._adata.store import slots
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.exports import as_from_its_own_file
from cnblocks._adata.study.patients import Study
from cnblocks._adata.study.tables import PATIENT_COLUMN
from cnblocks._common import log
from cnblocks._common.checks import as_names
from cnblocks._common.remembering import reading_once
from cnblocks._drawing.genome_axis import MOST_GENES
from cnblocks._explorer.content import Request, content_of
from cnblocks._explorer.page import as_html
from cnblocks._parse.genes import with_genes
from cnblocks._report import images
from cnblocks.io._files import Files, folders_of, joined_files
from cnblocks.io._pages import (
    Summary,
    Wishes,
    finished_page,
    groups_of_patients,
    index_page,
    joined_summaries,
    rna_by_patient,
    start_report,
    summary_of,
)
from cnblocks.io._tables import table_of_cells, tables_of_clones, tables_of_regions, tables_of_study, tables_of_trees

if TYPE_CHECKING:
    from anndata import AnnData

REPORT, EXPLORER, INDEX = "report.html", "explore.html", "index.html"


def files_of_one(adata: AnnData, wishes: Wishes, rna: AnnData | None, doubts: list[str]) -> Iterator[Files]:
    """Yield the files of one tumour or of a bulk cohort, step by step. `doubts` grows by the warnings meanwhile."""
    log.step("writing the table of cells")
    if rna is not None:
        yield _tables_of_rna(rna, _key_of_match(adata, rna=rna, groupby=wishes.groupby))
    yield table_of_cells(adata, *find_results(adata, None))
    yield from _pages_and_tables(adata, wishes, wishes, rna, doubts)


def files_of_study(study: Study, wishes: Wishes, rna: AnnData | None, doubts: list[str]) -> Iterator[Files]:
    """As `files_of_one`. Each patient's pages and trees come as they are ready, and then what is of all patients."""
    from cnblocks._report.study import Pages

    if rna is not None:
        yield _tables_of_rna(rna, _key_of_patients_matches(study, rna))
    log.step("writing each patient's tables, report and explorer")
    folders, reasons = folders_of(study.rows), dict[str, str]()
    tables: dict[str, Files] = {}
    summaries: dict[str, Summary] = {}
    options = {"wishes": wishes._replace(notes=()), "rna": rna_by_patient(rna), "own_keys": study_keys(study.adata)}
    for name, (files, summaries[name]) in study.as_they_come(_of_patient, reasons, aside=True, **options):
        tables[name] = {path: table for path, table in files.items() if not isinstance(table, str)}
        yield {f"{folders[name]}/{path}": text for path, text in files.items() if isinstance(text, str)}
    names = [name for name in study.rows if name in tables]  # as they are stored, and not as they came
    summaries = {name: summaries[name] for name in names}

    log.step("writing the index page and the study's tables")
    yield joined_files({name: tables[name] for name in names})
    yield tables_of_study(study, *find_results(study.adata, None)) | tables_of_trees(study.adata, wishes.genes)
    patients, populations = joined_summaries(study, summaries)
    yield {"patients.csv": patients} | _tables_of_recurrence(populations, wishes, groups_of_patients(study, wishes.by))
    pages = {name: Pages(f"{folders[name]}/{REPORT}", f"{folders[name]}/{EXPLORER}") for name in names}
    yield {INDEX: index_page(study, summaries, reasons, wishes._replace(notes=[*wishes.notes, *doubts]), pages)}


def _of_patient(patient: AnnData, *, wishes: Wishes, rna: AnnData | None, own_keys: list[str]) -> tuple[Files, Summary]:
    """One patient's tables and pages, and its part of the index page."""
    shown, samples = as_from_its_own_file(patient, own_keys), [*as_names(wishes.by), *as_names(wishes.split)]
    has_samples = all(len(groups(shown, "obs", name).categories) for name in samples)
    with reading_once(shown), log.listening() as doubts, log.explaining_limitations():
        of_tables = wishes if has_samples else wishes._replace(by=None, split=None)
        of_pages, files = wishes.for_patient(shown)._replace(index_page=f"../../{INDEX}"), Files()
        for some in _pages_and_tables(shown, of_pages, of_tables, rna, doubts):
            files |= some
        return files, summary_of(patient, key="clone")


def _pages_and_tables(
    adata: AnnData, wishes: Wishes, of_tables: Wishes, rna: AnnData | None, doubts: list[str]
) -> Iterator[Files]:
    """Yield the tables and both pages. The report begins first, so that its pictures are made beside the rest."""
    log.step("drawing the report")
    images.prepare()
    draft = start_report(adata, wishes, rna)
    log.step("making the tables")
    yield _tables(adata, of_tables)
    notes = [*wishes.notes, *doubts]  # the explorer's own are not about the report
    log.step("writing the explorer")
    yield {EXPLORER: _explorer(adata, wishes)}
    yield {REPORT: finished_page(draft, wishes._replace(explorer=EXPLORER, notes=notes))}


def _explorer(adata: AnnData, wishes: Wishes) -> str:
    """The explorer's page. It has alleles only if the analysis used them."""
    request = Request(
        wishes.groupby,
        alleles=find_groups(adata, wishes.groupby).alleles(None) or False,
        obs_annotations=[*as_names(wishes.by), *as_names(wishes.split)],
        genes=wishes.genes,
        bulk=wishes.bulk,
        title=wishes.title,
    )
    return as_html(content_of(adata, request))


def _tables(adata: AnnData, wishes: Wishes) -> Files:
    """The tables of the groups, and their trees."""
    by, split, genes, bulk = wishes.by, wishes.split, wishes.genes, wishes.bulk
    groupby = "cnsbm" if bulk else "clone"
    fit, clones = find_results(adata, None)
    files = tables_of_clones(adata, clones)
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
            files |= _tables_of_recurrence(adata, wishes, by)
        elif can_find_private_events(find_groups(adata, groupby)):
            frames |= _tables_of_instability(adata, by, genes)
    return files | {f"{name}.csv": frame for name, frame in frames.items()}


def _tables_of_recurrence(profiles: AnnData, wishes: Wishes, by: str | None) -> Files:
    """The recurrence of arms and of any genes. `profiles` are bulk samples, or the pseudobulk of a study."""
    if not has_coordinates(profiles):
        return {}
    recurrence = partial(get.recurrence, profiles, bulk=wishes.bulk)
    files: Files = {"recurrence.csv": recurrence(), "recurrence_by_patient.csv": recurrence(per_patient=True)}
    if by is not None:
        files["recurrence_by_group.csv"] = recurrence(by=by)
    if wishes.genes is not None:
        files["recurrence_of_genes.csv"] = recurrence(genes=wishes.genes)
    return files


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


def _key_of_match(adata: AnnData, *, rna: AnnData, groupby: str | None) -> str:
    """The key of the RNA's match to these groups as they are now."""
    return current_match(rna, find_groups(adata, groupby)).slots.key


def _key_of_patients_matches(study: Study, rna: AnnData) -> str:
    """The key of the RNA's match to the study, after a check that it is of each patient's present clones."""
    of_rna = rna_by_patient(rna)
    names = [name for name in study.names if not isinstance(of_rna, Study) or name in of_rna.names]
    if not names:
        raise ValueError("The RNA is matched to none of these patients. Run `cnblocks.tl.match_rna` on them.")
    for name in names:
        own = of_rna.patient(name) if isinstance(of_rna, Study) else rna
        key = _key_of_match(study.patient(name), rna=own, groupby="clone")
    return key


def _tables_of_rna(rna: AnnData, key: str) -> Files:
    """The tables of the RNA cells' clones and of the genes' dosage."""
    genes = get.dosage(rna, key=key)
    owned = slots.owned_slots(rna, key, "match_rna")["obs"]
    columns = {name: rna.obs[name].array for name in owned if name in rna.obs.columns}
    cells = pd.DataFrame({"cell": rna.obs_names, **columns})
    if key in study_keys(rna):
        cells.insert(0, PATIENT_COLUMN, Study.stored(rna, key).patients)
    return {"rna_cells.csv": cells, "rna_dosage.csv": genes}
