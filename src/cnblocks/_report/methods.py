"""The sections of a report on how its results came about."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, has_coordinates
from cnblocks._adata.genome import build_of, misfit_of_bins, normal_genome_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import StoredClones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.origin import origin_of
from cnblocks._adata.store.phylogeny import StoredPhylogeny
from cnblocks._adata.store.rna import StoredMatch
from cnblocks._adata.store.study import study_keys
from cnblocks._common.checks import in_words
from cnblocks._common.words import counted
from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import EFFORT
from cnblocks._report import instability, recurrence, rna
from cnblocks._report.page import Block, Items, Table
from cnblocks._report.subject import Subject

if TYPE_CHECKING:
    from anndata import AnnData

_CITATION = (
    "Lam, Daniels, Douglas, Lai, Aparicio, Bloem-Reddy and Park (2025). CN-SBM: Categorical Block Modelling For "
    "Primary and Residual Copy Number Variation. arXiv:2506.22963."
)
_LIBRARIES = ("anndata", "jax", "numpy", "scipy", "scikit-bio")
_MOST_FILES_NAMED = 5  # more would bury the sentence


def source(subject: Subject, notes: Sequence[str]) -> Iterator[Block]:
    """Yield what is known of the input, and then the warnings in `notes`."""
    adata = subject.adata
    facts = [f"It holds {counted(adata.n_obs, subject.unit)} and {counted(adata.n_vars, 'bin')}."]
    if files := origin_of(adata, "files"):
        named = files if len(files) <= _MOST_FILES_NAMED else [*files[:3], f"{len(files) - 3:,} more"]
        facts.insert(0, f"The input is {in_words(named)}.")
    facts += origin_of(adata, "assumed") or ["It came as an AnnData, and its values are used unchanged."]
    if subject.grouping is not None and (layer := subject.grouping.source.layer) is not None:
        facts.append(f"The copy numbers are those of its layer {layer!r}.")
    if has_coordinates(adata):
        facts.append(_about_the_build(adata))
    if isinstance(credit := adata.uns.get("credit"), str):
        facts.append(str(credit))
    yield Items(facts)
    if notes:
        yield Items(notes, are_warnings=True)


def _about_the_build(adata: AnnData) -> str:
    if (build := build_of(adata)) is None:
        return "Regions are named by position. For bands, name the build, as in `--genome hg38` or `genome='hg38'`."
    if (reason := misfit_of_bins(adata, build)) is not None:
        return f"The genome was given as {build}, but the bins do not fit it: {reason}."
    return f"The genome is {build}, as given."


def methods(subject: Subject, match: StoredMatch | None) -> Iterator[Block]:
    """Yield a paragraph for a paper, the citation, and a table of the settings."""
    records = _records(subject) | ({} if match is None else {f"{match.slots.key} (RNA)": match.record})
    if not records:
        return
    versions = dict.fromkeys(str(record["version"]) for record in records.values() if "version" in record)
    program = f"cnblocks {in_words(list(versions))}".strip()
    sentences = [f"Copy numbers {_of_data(subject)} were analysed with {program}.", *_steps(subject)]
    if match is not None:
        sentences.append(rna.method(match))
    yield " ".join(sentences)
    yield from _what_to_cite(subject, program)
    settings = {
        key: ", ".join(f"{name}={value!r}" for name, value in sorted(slots.params_of(record).items()))
        for key, record in records.items()
    }
    libraries = ", ".join(f"{name} {version(name)}" for name in ("cnblocks", *_LIBRARIES))
    caption = f"This report was written with Python {platform.python_version()}, {libraries}."
    yield Table(pd.DataFrame({"Result": list(settings), "Settings": list(settings.values())}), caption)


def _what_to_cite(subject: Subject, program: str) -> Iterator[str]:
    """Yield a paragraph for the block model and one for all else, so that each is credited to its authors."""
    if subject.fit is not None:
        yield (
            f"Please cite this paper for the block model and its primary and residual variation: {_CITATION} "
            "cnblocks is an independent implementation of that model."
        )
    if subject.stored_clones is not None:
        yield (
            f"Please cite {program} for the clones and subclones. "
            "The clone model is cnblocks' own: it is not CN-SBM, and the paper by Lam et al. does not describe it."
        )
    elif subject.fit is None:
        yield f"Please cite {program}."


def _records(subject: Subject) -> dict[str, Mapping[str, Any]]:
    """The records of the results that the report shows, by key."""
    shown = [subject.fit, subject.second_stage, subject.stored_clones, *subject.trees]
    keys = [each.slots.key for each in shown if each] + subject.stored("survival")
    return {key: subject.adata.uns[key] for key in keys}


def _used(subject: Subject) -> dict[str, tuple[Array, Array]]:
    """For the fit and for the clones, if there are any, whether they have each cell and each bin."""
    used = {}
    if (fit := subject.fit) is not None:
        used["fit"] = fit.cell_codes >= 0, fit.bin_codes >= 0
    if (clones := subject.stored_clones) is not None:
        used["clones"] = clones.labels.codes >= 0, clones.bin_mask
    return used or {"all": (np.ones(subject.adata.n_obs, dtype=bool), np.ones(subject.adata.n_vars, dtype=bool))}


def _used_by_any(subject: Subject) -> tuple[Array, Array]:
    cells, bins = zip(*_used(subject).values(), strict=True)
    return np.any(cells, axis=0), np.any(bins, axis=0)


def _of_data(subject: Subject) -> str:
    """Words such as `of 296 cells in 3,962 bins (median 500 kb, hg19)`."""
    adata = subject.adata
    has_cell, has_bin = _used_by_any(subject)
    text = f"of {counted(has_cell.sum(), subject.unit)} in {counted(has_bin.sum(), 'bin')}"
    if not has_coordinates(adata) or not has_bin.any():
        return text

    bins = coordinates(adata).loc[np.flatnonzero(has_bin)]
    kilobases = float(np.median(bins["end"] - bins["start"] + 1)) / 1e3
    details = [f"median {kilobases / 1e3:.3g} Mb" if round(kilobases) >= 1000 else f"median {kilobases:.3g} kb"]
    build = build_of(adata)
    if build is not None and misfit_of_bins(adata, build) is None:
        details.append(build)
    return f"{text} ({', '.join(details)})"


def _if_on_fewer(subject: Subject, step: str, name: str) -> Iterator[str]:
    """Yield a sentence if a step has only some of the cells or bins that the paragraph begins with."""
    n_cells, n_bins = (int(is_used.sum()) for is_used in _used(subject)[step])
    if (n_cells, n_bins) != tuple(is_used.sum() for is_used in _used_by_any(subject)):
        yield f"{name} used {counted(n_cells, subject.unit)} and {counted(n_bins, 'bin')} of these."


def _steps(subject: Subject) -> Iterator[str]:
    """Yield the sentences on each step of the analysis."""
    if subject.stored_clones is not None and subject.stored_clones.is_of_study:
        yield from _steps_of_study(subject, subject.stored_clones)
        return
    if subject.fit is not None:
        yield from _about_fit(subject, subject.fit)
    if subject.second_stage is not None:
        yield f"A second fit, to the residuals of the first, gave {_clusters(subject, subject.second_stage)}."
    if subject.stored_clones is not None:
        yield from _about_clones(subject.stored_clones)
        yield from _if_on_fewer(subject, "clones", "The clone model")
    for tree in subject.trees:
        yield from _about_tree(subject, tree)
    yield from instability.method(subject)
    if subject.bulk and has_coordinates(subject.adata):
        yield recurrence.method(has_clones=False)
    for key in subject.stored("survival"):
        yield from _about_survival(slots.record(subject.adata, key, "survival"))


def _steps_of_study(subject: Subject, clones: StoredClones) -> Iterator[str]:
    """As `_steps`. The report of each patient has its own sex and settings."""
    adata = subject.adata
    assert subject.grouping is not None
    yield f"Each of the {counted(len(set(subject.grouping.patient_codes)), 'patient')} was analysed separately."
    yield from _about_clones(clones)
    if any(clones.slots.key in slots.columns_of(adata.uns[key]) for key in study_keys(adata, "phylogeny")):
        yield (
            "A phylogeny of each patient's clones was inferred from their consensus profiles by a heuristic search "
            "for maximum parsimony, rooted at a normal genome."
        )
    yield from instability.method(subject)
    if has_coordinates(adata):
        yield recurrence.method(has_clones=True)
    if subject.fit is not None:
        yield from _about_fit(subject, subject.fit)


def _about_fit(subject: Subject, fit: StoredFit) -> Iterator[str]:
    params = fit.params
    inference = "stochastic" if params["method"] == "svi" else "coordinate-ascent"
    values = f"{'allele-specific' if fit.alleles else 'total'} copy numbers"
    if fit.is_of_clones:
        values = f"consensus {values} of the clones of all patients"
    yield (
        f"The categorical block model CN-SBM (Lam et al. 2025) was fitted to the "
        f"{values}, capped at {params['max_state']}, by "
        f"{inference} variational inference with seed {params['rng']}, and gave {_clusters(subject, fit)}."
    )
    yield from _if_on_fewer(subject, "fit", "That fit")
    for axis, noun, codes in (("cell", subject.unit, fit.cell_codes), ("bin", "bin", fit.bin_codes)):
        # The posterior of the clusters' sizes counts what was fitted, but for what dropped clusters held.
        n_fitted = round(float(np.sum(np.asarray(fit.record[f"{axis}_concentration"]) - params[f"{axis}_prior"])))
        if axis == "cell" and fit.is_of_clones:
            yield "Each cell was given the cluster of its clone."
        elif abs(n_fitted - np.sum(codes >= 0)) > 0.01 * n_fitted + 1:
            yield f"That fit used {counted(n_fitted, noun)}; those shown are a subset, or were assigned later."
    normal = normal_genome_of(subject.adata)
    if (is_sex := normal.is_x | normal.is_y).any() and (fit.bin_codes[is_sex] < 0).all():
        yield "The sex chromosomes were left out of it."
    if not fit.record["converged"]:
        yield f"The fit had not converged after {params['max_iter']} steps."


def _about_clones(clones: StoredClones) -> Iterator[str]:
    method = "from shared events"
    if clones.record["model"] is not None or clones.is_of_study:
        records = clones.record["parts"].values() if clones.is_of_study else [clones.record]
        kinds = {"allele-specific" if "alleles" in record["params"] else "total" for record in records}
        values = " or, where a patient had them, ".join(sorted(kinds, reverse=True))
        method = f"in the {values} copy numbers with cnblocks' own mixture model, which allows for miscalled ploidy"
    n_asked = clones.params.get("n_clones")
    count = f"{n_asked} clones were asked for" if n_asked else "their number was chosen from the data"
    yield f"Clones were found {method}; {count}."
    if clones.has_status:
        flagged = "Doublets" if clones.why_replication_is_unseen else "Cells in S phase, doublets"
        if clones.is_of_study and clones.why_replication_is_unseen:
            flagged = "Cells in S phase, where the calls could show them, doublets"
        yield f"{flagged} and noisy cells were identified within that model, and left out of the consensus profiles."
    if np.isfinite(clones.support).any():
        yield f"The support of each group was estimated from {EFFORT.n_resamples} random halves of the cells."
    if clones.was_regrouped:
        yield "The clones were regrouped by hand afterwards."


def _about_tree(subject: Subject, tree: StoredPhylogeny) -> Iterator[str]:
    params, normal = tree.params, normal_genome_of(subject.adata)
    has_bin = normal.is_x | normal.is_y
    if tree.slots["profiles"] in subject.adata.varm:
        has_bin &= np.asarray(subject.adata.varm[tree.slots["profiles"]])[:, 0] >= 0
    root = f"rooted at a normal {params['sex'] if has_bin.any() else 'diploid'} genome"
    values = "allele-specific" if "alleles" in params else "total"
    if tree.groupby is None:
        yield f"A tree of single cells was built from {values} copy numbers by balanced minimum evolution, {root}."
        return
    n_resamples, asked = params["n_resamples"], params.get("doublings", "auto")
    support = f", with support from {n_resamples:,} bootstrap replicates of the chromosomes" if n_resamples else ""
    kinds = "gains, losses and whole-genome doublings" if asked == "auto" else "gains and losses"
    yield (
        f"A phylogeny of the {values} consensus profiles of {subject.leaves_of(tree)} was inferred by a heuristic "
        f"search for maximum parsimony over segmental {kinds}, {root}{support}."
    )
    if asked == "none":
        yield "Whole-genome doublings were not allowed."
    elif asked == "truncal":
        yield "One whole-genome doubling was fixed on the trunk."
    elif (cost := int(tree.record["doubling_cost"])) > 1:
        yield f"A doubling counted as {cost} events."
    if asked == "auto" and not np.all(np.asarray(tree.record["is_sound"]) | tree.record["is_normal"]):
        yield "Small or weakly supported groups were not used to place doublings."


def _about_survival(record: Mapping[str, Any]) -> Iterator[str]:
    params = slots.params_of(record)
    text = (
        f"Survival of {counted(int(record['n_samples']), 'patient')} ({counted(int(record['n_events']), 'event')}) was "
        f"related to the groups in {in_words(list(map(repr, params['groupby'])))} by Cox regression"
    )
    if covariates := params.get("covariates"):
        text += f", adjusted for {in_words(list(covariates))}"
    if interactions := params.get("interactions"):
        text += f", with the interactions {in_words(list(interactions))}"
    if params.get("shrink"):
        text += ", and with a normal prior on the groups' effects"
    yield f"{text}. The groups were also compared by the log-rank test, without adjustment."


def _clusters(subject: Subject, fit: StoredFit) -> str:
    """Words for the numbers of a fit's clusters, and their limits."""
    limit = fit.params["n_bin_clusters"]
    of_bins = "chosen by the integrated completed likelihood, ICL" if limit == "auto" else f"at most {limit}"
    of_cells = f"at most {fit.params['n_cell_clusters']}"
    if (selection := fit.record["selection"]) is not None:
        of_cells = (
            f"chosen among 1 to {np.max(selection['n_cell_clusters'])} by cnblocks' adjusted evidence, a marginal "
            f"likelihood that allows for a design effect of {float(selection['design_effect']):,.1f}"
        )
    unit = "clone" if fit.is_of_clones else subject.unit
    return (
        f"{counted(len(fit.cell_clusters), f'{unit} cluster')} ({of_cells}) and "
        f"{counted(len(fit.bin_clusters), 'bin cluster')} ({of_bins})"
    )
