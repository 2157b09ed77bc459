"""The HTML of a report, and of a study's index page."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd

from cnblocks import get
from cnblocks._adata.annotations import groups
from cnblocks._adata.pseudobulk import joined_pseudobulks
from cnblocks._adata.recurrence import one_for_each_patient, populations_of
from cnblocks._adata.rna.current import current_match
from cnblocks._adata.store.origin import input_name, origin_of, patient_name
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.exports import as_from_its_own_file
from cnblocks._adata.study.patients import Study
from cnblocks._adata.study.tables import joined_tables
from cnblocks._common import log
from cnblocks._common.checks import as_names
from cnblocks._common.remembering import reading_once
from cnblocks._common.words import counted
from cnblocks._report import images

if TYPE_CHECKING:
    from anndata import AnnData

    from cnblocks._adata.store.rna import StoredMatch
    from cnblocks._report.answer import Answer
    from cnblocks._report.page import Block, Section
    from cnblocks._report.study import Pages
    from cnblocks._report.subject import Subject

_DRAWING = threading.Lock()  # matplotlib's style is global, and a Dask worker has several threads


class Wishes(NamedTuple):
    """The arguments of `write_report`, with the genes as a table."""

    groupby: str | None
    key: str | None
    by: str | None
    split: str | None
    genes: pd.DataFrame | None
    bulk: bool
    title: str | None = None
    notes: Sequence[str] = ()
    explorer: str | PathLike[str] | None = None
    index_page: str | None = None  # the path of a study's index page, from a patient's report

    def for_patient(self, patient: AnnData) -> Wishes:
        """The wishes for one patient's report. It has no prevalence unless the patient has several samples."""
        has_samples = all(len(groups(patient, "obs", name).categories) for name in as_names(self.split))
        has_samples &= self.by is not None and len(groups(patient, "obs", self.by).categories) > 1
        own = self._replace(key=None, title=self.title or patient_name(patient))
        return own if has_samples else own._replace(by=None, split=None)


class Summary(NamedTuple):
    """What the index page takes from one patient."""

    row: pd.DataFrame  # of `get.patients`
    populations: AnnData  # their pseudobulk, for the recurrence


class Draft(NamedTuple):
    """A page whose sections are written, while their pictures may still be in the making."""

    subject: Subject
    top: Answer
    sections: dict[str, Section]
    doubts: Sequence[str]  # the warnings that were given while the sections were written
    match: StoredMatch | None = None


def report_page(adata: AnnData, wishes: Wishes, rna: AnnData | None) -> str:
    """The page that `write_report` describes for one tumour, or for bulk samples."""
    with reading_once(adata):
        return finished_page(start_report(adata, wishes, rna), wishes)


def start_report(adata: AnnData, wishes: Wishes, rna: AnnData | None) -> Draft:
    """The draft of `report_page`. Other work can be done before `finished_page` waits for its pictures."""
    from cnblocks._report import cells, clusters, instability, recurrence, results, status
    from cnblocks._report.answer import answer
    from cnblocks._report.rna import expression
    from cnblocks._report.subject import Subject

    by, split = wishes.by, wishes.split
    with _drawing(adata) as doubts:
        subject = Subject(adata, wishes.groupby, wishes.key, wishes.genes, bulk=wishes.bulk)
        top = answer(subject)
        match = None if rna is None else current_match(rna, subject.grouping)
        shared = recurrence.recurrence(adata, by, wishes.genes, bulk=True) if wishes.bulk else ()
        parts = {
            "heatmap": ("Copy numbers", results.heatmaps(subject, [*as_names(by), *as_names(split)])),
            "recurrence": ("Recurrence", shared),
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
        return Draft(subject, top, _sections(parts), doubts, match)


def only_patient(study: Study, wishes: Wishes, rna: AnnData | None) -> tuple[AnnData, Wishes, AnnData | None]:
    """The arguments of `report_page` for a study that has the cells of just one patient."""
    if not study.names:
        raise ValueError(" ".join(study.why_left_out()))
    patient = as_from_its_own_file(study.patient(study.names[0]), study_keys(study.adata))
    of_rna = rna_by_patient(rna)
    if isinstance(of_rna, Study):
        of_rna = of_rna.patient(study.names[0]) if study.names[0] in of_rna.names else None
    return patient, wishes.for_patient(patient), of_rna


def rna_by_patient(rna: AnnData | None) -> Study | AnnData | None:
    """The patients of RNA that was matched to a study, or else the RNA as it is."""
    keys = [] if rna is None else study_keys(rna, "match_rna")
    return Study.stored(rna, keys[0]) if rna is not None and keys else rna


def summary_of(patient: AnnData, *, key: str) -> Summary:
    with reading_once(patient), log.explaining_limitations():
        return Summary(get.patients(patient, key=key), populations_of(patient, key=key))


def joined_summaries(study: Study, summaries: Mapping[str, Summary]) -> Summary:
    """The summary of all the patients."""
    rows = joined_tables({name: own.row for name, own in summaries.items()})
    return Summary(
        rows, joined_pseudobulks({name: own.populations for name, own in summaries.items()}, study.batch_key)
    )


def groups_of_patients(study: Study, by: str | None) -> str | None:
    """The column `by` if it puts the patients in groups, and None if it names samples within them."""
    rows = np.flatnonzero(study.patients.codes >= 0)
    labels = None if by is None else one_for_each_patient(study.adata, by, study.patients[rows], rows)
    return by if labels is not None and 1 < len(labels.categories) < len(study.names) else None


def index_page(
    study: Study,
    summaries: Mapping[str, Summary],
    reasons: Mapping[str, str],
    wishes: Wishes,
    pages: Mapping[str, Pages],
) -> str:
    """The page of all patients. `reasons` are those of the patients that have clones, and yet no summary."""
    from cnblocks._report import clusters, recurrence
    from cnblocks._report.study import answer, table_of_patients
    from cnblocks._report.subject import Subject

    patients, populations = joined_summaries(study, summaries)
    left_out, by = {**study.left_out, **reasons}, groups_of_patients(study, wishes.by)
    with _drawing(study.adata) as doubts:
        subject = Subject(study.adata, study.key, None, wishes.genes, bulk=False)
        parts = {
            "patients": ("Patients", table_of_patients(patients, left_out, pages)),
            "recurrence": ("Recurrence", recurrence.recurrence(populations, by, wishes.genes, bulk=False)),
            "clusters": ("The block model's clusters", clusters.clusters(subject)),
        }
        draft = Draft(subject, answer(patients, left_out), _sections(parts), doubts)
    return finished_page(draft, wishes)


@contextmanager
def _drawing(adata: AnnData) -> Iterator[list[str]]:
    """A block in which a page is made. Yields the list of its warnings."""
    from matplotlib import style

    with (
        _DRAWING,
        style.context(images.STYLE),
        reading_once(adata),
        log.listening() as doubts,
        log.explaining_limitations(),
    ):
        yield doubts


def _sections(parts: Mapping[str, tuple[str, Iterable[Block]]]) -> dict[str, Section]:
    """The sections with their blocks, whose pictures may still be in the making."""
    from cnblocks._report.page import Section

    return {name: Section(heading, list(blocks)) for name, (heading, blocks) in parts.items()}


def finished_page(draft: Draft, wishes: Wishes) -> str:
    """The HTML of the draft's sections, followed by the input and the methods."""
    from cnblocks._report import methods
    from cnblocks._report.page import finish_pictures, render

    subject, top, sections, doubts, match = draft
    warnings = list(dict.fromkeys([*origin_of(subject.adata, "doubts"), *wishes.notes, *doubts]))
    closing = {
        "input": ("The input, and what was assumed", methods.source(subject, warnings)),
        "methods": ("Methods", methods.methods(subject, match)),
    }
    with _drawing(subject.adata):
        finish_pictures(sections.values())
        sections = sections | _sections(closing)
    return render(
        title=wishes.title or input_name(subject.adata) or "cnblocks report",
        answer=top,
        explorer=None if wishes.explorer is None else quote(Path(wishes.explorer).as_posix()),
        index=wishes.index_page,
        noun=subject.noun,
        unit=subject.unit,
        warnings=counted(len(warnings), "warning") if warnings else "",
        sections={name: section for name, section in sections.items() if section.blocks},
    )
