"""Match RNA cells to the clones of the DNA."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.lookup import find_groups, find_study
from cnblocks._adata.palette import default_colours
from cnblocks._adata.reading.matrix import check_anndata, get_matrix
from cnblocks._adata.rna.answers import Answers, answers_of
from cnblocks._adata.rna.cells import SAMPLE_COLUMN, cells_among_barcodes, samples_of
from cnblocks._adata.rna.counts import counts_of
from cnblocks._adata.rna.dosage import gene_effects, mean_by_group, residual_of
from cnblocks._adata.rna.genes import gene_places
from cnblocks._adata.rna.reference import Reference, known_clones, reference_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.rna import MatchedCells, MatchedGenes, write_match
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array
from cnblocks._model.expression.barcodes import STATUSES
from cnblocks._model.expression.counts import Counts
from cnblocks._model.expression.differences import GroupSums
from cnblocks._model.expression.levels import GeneLevels, folds_of, in_molecules
from cnblocks._model.expression.settings import FEWEST_GENES
from cnblocks._model.multiple_testing import adjusted
from cnblocks._parse.genes import Genes
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData
    from mudata import MuData

    from cnblocks._model.expression.match import Match

_GREYS = ("#c8c8c8", "#555555", "#a0a0a0", "#303030")  # for normal cells and ancestors, which the DNA has no colour for


def match_rna(
    rna: AnnData | MuData,
    dna: AnnData | None = None,
    *,
    groupby: str = DEFAULT_CLONE_KEY,
    layer: str | None = None,
    genes: Genes | None = None,
    paired: bool | str = False,
    sample_key: str | None = None,
    modalities: tuple[str, str] = ("rna", "dna"),
    rng: int | np.random.Generator | None = 0,
    key_added: str = DEFAULT_CLONE_KEY,
    copy: bool = False,
) -> AnnData | MuData | None:
    """Find the DNA clone of each RNA cell, and split its expression into dosage and the rest.

    Expression follows the clone's copy numbers to a degree that is learnt; see :doc:`/rna`. The RNA must hold at least
    two of the clones, or one and normal cells. If it does not show their differences, a warning says so, and no cell
    gets a clone. Nor do empty droplets, or a xenograft's mouse cells.

    Parameters
    ----------
    rna
        Cells x genes, with raw counts of all genes, with or without UMIs. Or a MuData that holds both modalities.
    dna
        Cells x bins of the same tumour, with coordinates in `var`.
    groupby
        Any column of `dna.obs`; by default the clones.
    layer
        The layer with the raw counts; `X` if None.
    genes
        An annotation of the DNA's build, as for :func:`cnblocks.get.genes`, matched by symbol or identifier. By
        default `rna.var` has the positions, in the columns `chromosome` (or `chr`), `start` and `end`.
    paired
        For cells that were measured both ways: True if they have the same names in both, or the name of a column of
        `rna.obs` with the names of their DNA. They get their DNA's label. By default names are not compared.
    sample_key
        A column of `rna.obs` with each cell's library, plate or batch, each of which gets its own baseline. By default
        `rna_sample` is used if it is there, which :func:`cnblocks.io.read_rna` writes for several files.
    modalities
        The names of the RNA and of the DNA in a MuData.
    rng
        Seed or generator for the 4,000 cells that the model is fitted to, and for the residual.
    key_added
        The name of the result, `name` below.
    copy
        Return a copy and leave `rna` as it is.

    Returns
    -------
    None, or the copy. Writes to the RNA:

    - `obs[name]`: the clone, with the DNA's name and colour. Cells of clones that the RNA cannot tell apart get their
      common ancestor in the DNA's phylogeny, or else NaN. Diploid cells get `normal` if the DNA has no such clone.
    - `obs[f"{name}_probability"]`: the probability of that label.
    - `obs[f"{name}_status"]`: `ok` for a cell, `empty` for an empty droplet or well, and `foreign` for a barcode whose
      counts are mostly in genes outside the DNA's bins, as are those of a host's cell. Only cells are matched.
    - `obsm[f"{name}_probabilities"]`: the probability of each clone, in the order of `uns[name]["clones"]`.
    - `var[f"{name}_dosage"]`: 1 if the gene's expression is in proportion to its copies, and 0 if it ignores them.
      It is NaN where the clones have the same copies. :func:`cnblocks.get.dosage` gives more.
    - `layers[f"{name}_residual"]`: log-normalised expression without the dosage, for `scanpy.tl.rank_genes_groups`.
      It is sparse if the counts are.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> dna = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> rna = cnb.datasets.simulate_rna(dna, 300)
    >>> cnb.tl.clones(dna)
    >>> cnb.tl.match_rna(rna, dna)
    >>> list(rna.obs["clone"].cat.categories)
    ['0', '1', '2']
    """
    given = rna
    rna, dna = _modalities(given, dna, modalities)
    if layer == slots.Slots(key_added)["residual"]:
        raise ValueError("The layer has the name of the residual, which this would replace. Pass another `key_added`.")
    if sample_key is None and SAMPLE_COLUMN in rna.obs.columns:
        sample_key = SAMPLE_COLUMN
    if (of_dna := find_study(dna, groupby)) is not None:
        options: dict[str, Any] = {
            "groupby": groupby,
            "layer": layer,
            "paired": paired,
            "sample_key": sample_key,
            "rng": seed_of(rng),
            "key_added": key_added,
        }
        if (study := of_dna.of_other_cells(rna, "the RNA cells")) is None:
            alone = of_dna.patient(of_dna.names[0])
            return match_rna(given, alone, genes=genes, modalities=modalities, copy=copy, **options)
        slots.target(rna, key_added, "match_rna", copy=False)
        given, rna = _copied(given, modalities[0]) if copy else (given, rna)
        replace(study, adata=rna).add(match_rna, key_added, "match_rna", dna=of_dna, genes=genes, **options)
        return given if copy else None
    matrix, sample = counts_of(rna, layer), samples_of(rna, sample_key)
    places = gene_places(rna, dna, genes)
    grouping = find_groups(dna, groupby, copy_numbers=True)
    reference = reference_of(grouping, places["bin"].to_numpy())
    known_clone = known_clones(rna, grouping, paired)
    seed = seed_of(rng)
    slots.target(rna, key_added, "match_rna", copy=False)

    counts, status = cells_among_barcodes(rna, matrix, sample, reference.is_autosomal)
    random = np.random.default_rng(seed)
    match, levels, n_genes = _match(counts, known_clone, places, reference, random)
    answers = answers_of(match, reference, known_clone, counts.depth > 0)
    folds = folds_of(reference.copies, reference.shares, levels.normalised)
    sums, effects = gene_effects(counts, match, answers, reference, folds)
    residual = residual_of(counts, answers, folds**effects.removable, random)
    if not hasattr(get_matrix(rna, layer), "nnz"):
        residual = residual.toarray()

    labels = pd.Categorical.from_codes(answers.group, pd.Index(answers.groups, dtype=object))
    statuses = pd.Categorical.from_codes(status, pd.Index(STATUSES, dtype=object))
    cells = MatchedCells(labels, statuses, answers.probability, answers.probabilities)
    statistics = np.array(
        [effects.effect, effects.error, effects.p_value, effects.explained, adjusted(effects.p_value)]
    )
    by_gene = MatchedGenes(places, mean_by_group(reference.copies, answers, reference), sums.means, statistics)
    params = {"dna_groupby": groupby, "layer": layer, "paired": paired, "sample_key": sample_key, "rng": seed}
    content = _content(match, answers, sums, reference) | {"n_cells": len(counts.cells), "n_genes": n_genes}

    given, rna = _copied(given, modalities[0]) if copy else (given, rna)
    with slots.transaction(rna):
        write_match(rna, key_added, cells, by_gene, residual, params, content)
        _share_colours(rna, key_added, dna, groupby)
    log.info(f"added {key_added!r}: {np.count_nonzero(answers.group >= 0):,} of {rna.n_obs:,} cells have a clone")
    return given if copy else None


def _copied(given: Any, modality: str) -> tuple[Any, AnnData]:
    """A copy of the AnnData or MuData, and its RNA."""
    given = given.copy()
    return given, given.mod[modality] if _is_mudata(given) else given


def _is_mudata(data: object) -> bool:
    return hasattr(data, "mod")


def _modalities(given: Any, dna: AnnData | None, names: tuple[str, str]) -> tuple[AnnData, AnnData]:
    """The AnnData of the RNA and that of the DNA."""
    rna = given
    if _is_mudata(given):
        if absent := [name for name in names[: 2 if dna is None else 1] if name not in given.mod]:
            raise KeyError(f"The MuData has no {listing(absent)}. Name two of {listing(given.mod)} as `modalities`.")
        if given.is_view:
            raise ValueError("A view of a MuData cannot be changed. Pass its `copy()`.")
        rna, dna = given.mod[names[0]], given.mod[names[1]] if dna is None else dna
    if dna is None:
        raise TypeError("The DNA is missing. Pass it after the RNA, or pass a MuData that has both.")
    check_anndata(rna)
    check_anndata(dna)
    return rna, dna


def _match(
    counts: Counts, known_clone: Array, places: pd.DataFrame, reference: Reference, rng: np.random.Generator
) -> tuple[Match, GeneLevels, int]:
    """The fitted model's result, the levels of all genes, and the number of genes that it used."""
    from cnblocks._model.expression.match import Matcher, cells_to_fit, informative_genes

    counts, fitted = in_molecules(counts), cells_to_fit(counts, known_clone, rng)
    subset = counts.take_cells(fitted)
    levels = GeneLevels.of(subset)
    # X is left out, since one of its copies is silent, and the sex of normal cells is not known.
    is_candidate = reference.is_autosomal & np.isfinite(reference.copies).all(axis=0)
    in_genome_order = np.lexsort((places["start"], places["chrom"].cat.codes))
    genes = informative_genes(levels, in_genome_order[is_candidate[in_genome_order]])
    if len(genes) < FEWEST_GENES:
        raise ValueError(
            f"Only {len(genes):,} autosomal genes are detected in 1% of the cells and have a copy number in every "
            f"clone, and the model needs {FEWEST_GENES}. Keep all the RNA's genes, and remove any group of "
            "failed DNA cells."
        )
    copies, n_samples = reference.copies[:, genes], counts.sample.max() + 1
    matcher = Matcher(subset, known_clone[fitted], genes, levels, copies, reference.shares, n_samples, rng)
    return matcher.match(counts, known_clone), levels, len(genes)


def _content(match: Match, answers: Answers, sums: GroupSums, reference: Reference) -> dict[str, Any]:
    """The entries of the record in `uns`."""
    n_ancestors = len(answers.groups) - len(reference.names)
    return {
        "clones": np.array(reference.names, dtype=object),
        "groups": np.array(answers.groups, dtype=object),
        "members": answers.members,
        "dna_sizes": np.pad(reference.n_cells, (0, n_ancestors)),
        "rna_sizes": sums.sizes,
        "shows_clones": match.shows_clones,
        "dosage": match.dosage,
        "gain": match.gain,
        "p_value": match.p_value,
        "concordance": match.concordance,
        "separation": match.separation,
        "look_alikes": answers.look_alikes,
    }


def _share_colours(rna: AnnData, key: str, dna: AnnData, groupby: str) -> None:
    """Give the RNA's labels the colours that the DNA's groups have, or will have once they are drawn."""
    in_dna = groups(dna, "obs", groupby, as_stored=True).categories
    colours = slots.colours_by_label(dna, "obs", groupby) or dict(
        zip(in_dna, default_colours(len(in_dna)), strict=True)
    )
    others = [name for name in rna.obs[key].cat.categories if name not in colours]
    slots.put_colours(rna, "obs", key, colours | dict(zip(others, cycle(_GREYS), strict=False)))
