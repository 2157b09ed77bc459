"""The sections of a report on how its results came about."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates, has_coordinates
from cnblocks._adata.genome import build_of, misfit_of_bins
from cnblocks._adata.store import slots
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.origin import origin_of
from cnblocks._report.page import Block, Items, Table, counted, in_words
from cnblocks._report.subject import Subject

if TYPE_CHECKING:
    from anndata import AnnData

_CITATION = (
    "Lam, Daniels, Douglas, Lai, Aparicio, Bloem-Reddy and Park (2025). CN-SBM: Categorical Block Modelling For "
    "Primary and Residual Copy Number Variation. arXiv:2506.22963."
)
_LIBRARIES = ("anndata", "jax", "numpy", "scipy", "scikit-bio")


def source(subject: Subject, notes: Sequence[str]) -> Iterator[Block]:
    adata = subject.adata
    facts = [f"It holds {counted(adata.n_obs, subject.unit)} and {counted(adata.n_vars, 'bin')}."]
    if files := origin_of(adata, "files"):
        facts.insert(
            0, f"The input is {in_words(files if len(files) < 6 else [*files[:3], f'{len(files) - 3:,} more'])}."
        )
    facts += origin_of(adata, "assumed") or ["It came as an AnnData, and its values are taken as they stand."]
    if subject.fit is not None and (layer := subject.fit.source.layer) is not None:
        facts.append(f"The copy numbers are those of its layer {layer!r}.")
    if has_coordinates(adata):
        facts.append(_about_the_build(adata))
    yield Items(facts + [str(text) for text in [adata.uns.get("credit")] if isinstance(text, str)])
    if notes:
        yield Items(notes, are_warnings=True)


def _about_the_build(adata: AnnData) -> str:
    if (build := build_of(adata)) is None:
        return "Regions are named by position. For bands, name the build, as in `--genome hg38` or `genome='hg38'`."
    if (reason := misfit_of_bins(adata, build)) is not None:
        return f"The genome was given as {build}, but the bins do not fit it: {reason}."
    return f"The genome is {build}, as given."


def methods(subject: Subject) -> Iterator[Block]:
    records = _records(subject)
    if not records:
        return
    versions = dict.fromkeys(str(record["version"]) for record in records.values() if "version" in record)
    program = f"cnblocks {in_words(list(versions))}".strip()
    yield " ".join([f"Copy numbers {_of_data(subject)} were analysed with {program}.", *_steps(subject)])
    yield f"Please cite: {_CITATION} cnblocks is an independent implementation of that model."
    settings = {
        key: ", ".join(f"{name}={value!r}" for name, value in sorted(slots.params_of(record).items()))
        for key, record in records.items()
    }
    libraries = ", ".join(f"{name} {version(name)}" for name in ("cnblocks", *_LIBRARIES))
    caption = f"This report was written with Python {platform.python_version()}, {libraries}."
    yield Table(pd.DataFrame({"Result": list(settings), "Settings": list(settings.values())}), caption)


def _records(subject: Subject) -> dict[str, Mapping[str, Any]]:
    shown = [subject.fit, subject.second_stage, subject.grouping and subject.grouping.clones, *subject.trees]
    keys = [each.slots.key for each in shown if each] + subject.stored("survival")
    return {key: subject.adata.uns[key] for key in keys}


def _of_data(subject: Subject) -> str:
    adata, fit = subject.adata, subject.fit
    n_cells, n_bins = adata.shape if fit is None else ((codes >= 0).sum() for codes in (fit.cell_codes, fit.bin_codes))
    text = f"of {counted(n_cells, subject.unit)} in {counted(n_bins, 'bin')}"
    if has_coordinates(adata):
        bins = coordinates(adata)
        size = float(np.median(bins["end"] - bins["start"] + 1))
        text += f" (median {f'{size / 1e6:.3g} Mb' if size >= 999_500 else f'{size / 1e3:.3g} kb'}"
        build = build_of(adata)
        text += f", {build})" if build is not None and misfit_of_bins(adata, build) is None else ")"
    return text


def _steps(subject: Subject) -> Iterator[str]:
    if (fit := subject.fit) is not None:
        params = fit.params
        inference = "stochastic" if params["method"] == "svi" else "coordinate-ascent"
        yield (
            f"The categorical block model CN-SBM (Lam et al. 2025) was fitted to the "
            f"{'allele-specific' if fit.alleles else 'total'} copy numbers, capped at {params['max_state']}, by "
            f"{inference} variational inference with seed {params['rng']}, and gave {_clusters(subject, fit)}."
        )
        n_fitted = round(float(np.sum(np.asarray(fit.record["cell_concentration"]) - params["cell_prior"])))
        if abs(n_fitted - np.sum(fit.cell_codes >= 0)) > 0.01 * n_fitted + 1:
            yield f"That fit was of {counted(n_fitted, subject.unit)}; these are some of those, or were assigned later."
        if not fit.record["converged"]:
            yield f"The fit had not converged after {params['max_iter']} steps."
    if subject.second_stage is not None:
        yield f"A second fit, to the residuals of the first, gave {_clusters(subject, subject.second_stage)}."
    if subject.grouping is not None and (clones := subject.grouping.clones) is not None:
        model = "with a mixture model of shared breakpoints that allows for miscalled ploidy"
        count = (
            f"{n} clones were asked for"
            if (n := clones.params.get("n_clones"))
            else "their number was chosen from the data"
        )
        yield f"Clones were found {model if 'model' in clones.record else 'from shared events'}; {count}."
        if clones.names is None:
            yield "They were regrouped afterwards."
    for tree in subject.trees:
        root = f"rooted at a normal {tree.params['sex']} genome"
        if tree.groupby is None:
            yield f"A tree of single cells was built by balanced minimum evolution, {root}."
            continue
        n = tree.params["n_resamples"]
        yield (
            f"A phylogeny of the consensus profiles of {subject.leaves_of(tree)} "
            f"was sought that needs the fewest segmental gains, losses and genome doublings, {root}"
            + f", with support from {n:,} resamples of the chromosomes" * bool(n)
            + "."
        )
    if subject.stored("survival"):
        yield "Survival was related to the groups by Cox regression, and compared by the log-rank test."


def _clusters(subject: Subject, fit: StoredFit) -> str:
    limit = fit.params["n_bin_clusters"]
    chosen = "chosen by the integrated completed likelihood" if limit == "auto" else f"at most {limit}"
    return (
        f"{counted(len(fit.cell_clusters), f'{subject.unit} cluster')} (at most {fit.params['n_cell_clusters']}) and "
        f"{counted(len(fit.bin_clusters), 'bin cluster')} ({chosen})"
    )
