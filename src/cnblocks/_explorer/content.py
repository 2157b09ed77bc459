"""All that a page shows, as plain values and arrays."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.derived import Primary, primary_of_fit, primary_of_groups
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lookup import Grouping, alleles_at_hand, decompositions, default_groupby, find_groups, find_values
from cnblocks._adata.reading.matrix import check_anndata, get_matrix
from cnblocks._adata.reading.remembered import reading_once
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.origin import input_name
from cnblocks._adata.store.phylogeny import StoredPhylogeny, phylogeny_keys
from cnblocks._adata.which_fit import is_chosen
from cnblocks._common import log
from cnblocks._common.checks import as_names, check_count
from cnblocks._drawing.arrangement import Arrangement, Arranger, without_cells
from cnblocks._drawing.genome_axis import Spans
from cnblocks._drawing.rows import Rows
from cnblocks._explorer.bars import annotation_bar, group_bar, subclone_bar
from cnblocks._explorer.branches import branches_of
from cnblocks._explorer.genome import genome_of
from cnblocks._explorer.layers import layers_of
from cnblocks._explorer.profiles import consensus_profiles
from cnblocks._explorer.sample import stratified_sample
from cnblocks._explorer.segments import segments_of
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData


class Request(NamedTuple):
    """The arguments that `pl.explore` and `io.write_explorer` share."""

    groupby: str | None
    key: str
    layer: str | None
    alleles: bool | Sequence[str] | None
    tree: bool | str | PathLike[str] | None
    obs_annotations: str | Sequence[str]
    genes: Genes | None
    gene_names: str | Sequence[str] | None
    max_cells: int
    bulk: bool
    title: str | None


def content_of(adata: AnnData, request: Request) -> dict[str, Any]:
    """The content of a page. Its rows are the cells in the order drawn, and after them the consensus profiles."""
    check_anndata(adata)
    check_count("max_cells", request.max_cells)
    grouping = _grouping(adata, request)
    subclones = _subclones(adata, grouping, request)
    tree = _default_tree(adata, grouping) if request.tree is None else request.tree
    arrangement = _arranged(adata, grouping, subclones, tree, request)
    arrangement = _sampled(arrangement, subclones, request.max_cells)
    cells = arrangement.rows.cells

    noun = _noun(grouping)
    bars = _bars(adata, arrangement, subclones, noun, as_names(request.obs_annotations))
    genome = genome_of(adata, genes_of(adata, request.genes, request.gene_names))
    return {
        "title": request.title or input_name(adata) or "cnblocks explorer",
        "unit": "sample" if request.bulk else "cell",
        "noun": noun,
        "nAllCells": adata.n_obs,
        "cells": list(map(str, adata.obs_names[cells])),
        "genome": genome,
        "bars": bars,
        "groups": _listed(grouping),
        "subclones": [] if subclones is None else _listed(subclones, parents=_parents(subclones, grouping)),
        "branches": branches_of(adata, arrangement, _stored_tree(adata, tree)),
        "layers": _layers(adata, grouping, subclones, cells, request.alleles),
    }


def _grouping(adata: AnnData, request: Request) -> Grouping:
    """The groups and their values. Before any analysis there are no groups, and the cells stay in their order."""
    groupby = request.groupby
    has_results = slots.results(adata, "cnsbm") or slots.results(adata, "clones") or is_chosen(request.key)
    if groupby is None and has_results:
        groupby = default_groupby(adata, request.key)
    if groupby is None:
        grouping = find_values(adata, DEFAULT_CLONE_KEY, request.key, request.layer)
    else:
        grouping = find_groups(adata, groupby, request.key, request.layer, copy_numbers=True)
    get_matrix(adata, grouping.source.layer)  # raises if the layer is absent
    if grouping.source.coding.signed:
        raise ValueError("The explorer takes copy numbers, and shows their residuals by itself. Leave `layer` out.")
    return grouping


def _subclones(adata: AnnData, grouping: Grouping, request: Request) -> Grouping | None:
    """The subclones, if the groups are clones and any of them is divided."""
    if grouping.clones is None or not grouping.clones.has_model:
        return None
    name = grouping.clones.slots["sub"]
    if name not in adata.obs.columns:
        return None
    subclones = find_groups(adata, name, request.key, request.layer)
    return subclones if len(subclones.labels.categories) > len(grouping.labels.categories) else None


def _default_tree(adata: AnnData, grouping: Grouping) -> str | bool:
    """The key of a phylogeny that still describes these groups, or False."""
    keys = phylogeny_keys(adata, grouping.name)
    trees = [StoredPhylogeny(adata, key) for key in keys if slots.Slots(key)["leaf"] in adata.obsm]
    usable = [tree.slots.key for tree in trees if tree.is_usable]
    return usable[0] if usable else False


def _stored_tree(adata: AnnData, tree: bool | str | PathLike[str]) -> StoredPhylogeny | None:
    """The result that the argument `tree` names. None for no tree, and for the user's Newick."""
    key = "phylogeny" if tree is True else tree
    return StoredPhylogeny(adata, key) if isinstance(key, str) and key in slots.results(adata, "phylogeny") else None


def _arranged(
    adata: AnnData, grouping: Grouping, subclones: Grouping | None, tree: bool | str | PathLike[str], request: Request
) -> Arrangement:
    """The rows as `pl.heatmap` orders them, with the flagged cells of each clone below its others."""
    if not grouping.name and tree is False:
        rows = Rows("", np.arange(adata.n_obs), Spans.of(grouping.labels.codes, []))
        return Arrangement(grouping, rows, subclones=None)
    has_status = grouping.origin is not None and grouping.origin.has_status
    arranger = Arranger(
        adata,
        grouping.name or None,
        request.key,
        request.layer,
        dendrogram=None,
        subclones=subclones is not None,
        flagged="apart" if has_status else "mixed",
        needs_fit=False,
    )
    return arranger.arrange(tree)


def _sampled(arrangement: Arrangement, subclones: Grouping | None, max_cells: int) -> Arrangement:
    """The arrangement of at most so many cells, among which every group, subclone and status is found."""
    grouping, cells = arrangement.grouping, arrangement.rows.cells
    if len(cells) <= max_cells:
        return arrangement
    kinds = {"group": grouping.labels.codes}
    if subclones is not None:
        kinds["subclone"] = subclones.labels.codes
    if grouping.origin is not None and grouping.origin.has_status:
        kinds["status"] = grouping.origin.status.codes
    strata = pd.DataFrame(kinds).groupby(list(kinds)).ngroup().to_numpy()

    is_left_out = np.ones(len(cells), dtype=bool)
    is_left_out[cells[stratified_sample(strata[cells], max_cells)]] = False
    log.info(f"the explorer holds a sample of {max_cells:,} of the {len(cells):,} cells")
    return without_cells(arrangement, is_left_out)


def _noun(grouping: Grouping) -> str:
    """What the page calls one of the groups."""
    if grouping.origin is not None:
        return "subclone" if grouping.clones is None else "clone"
    return "cluster" if grouping.fit is not None and grouping.name == grouping.fit.slots.key else "group"


def _bars(
    adata: AnnData, arrangement: Arrangement, subclones: Grouping | None, noun: str, annotations: list[str]
) -> list[dict[str, Any]]:
    """The bars from left to right: groups, subclones, status and the user's annotations."""
    grouping, cells = arrangement.grouping, arrangement.rows.cells
    bars = []
    if grouping.name:
        bars.append(group_bar(adata, grouping.name, noun.capitalize(), cells))
    if subclones is not None:
        colours = [bars[0]["values"][parent + 1]["colour"] for parent in _parents(subclones, grouping)]
        bars.append(subclone_bar(subclones.labels, colours, cells))
    if arrangement.status is not None:
        bars.append(annotation_bar(adata, arrangement.status, "Status", cells))
    others = [name for name in dict.fromkeys(annotations) if name not in (grouping.name, arrangement.status)]
    return bars + [annotation_bar(adata, name, name, cells) for name in others]


def _parents(subclones: Grouping, grouping: Grouping) -> list[int]:
    """The clone that has most cells of each subclone, or -1. The user may have moved cells between the clones."""
    codes = pd.DataFrame({"subclone": subclones.labels.codes, "clone": grouping.labels.codes})
    counts = codes[codes["subclone"] >= 0].value_counts().reset_index()
    return list(map(int, counts.drop_duplicates("subclone").sort_values("subclone")["clone"]))


def _listed(grouping: Grouping, parents: Sequence[int] | None = None) -> list[dict[str, Any]]:
    """Each group's name, its number of cells in the whole AnnData, and any parent."""
    sizes = grouping.labels.value_counts()
    return [
        {"name": str(name), "nCells": int(size), "parent": -1 if parents is None else parents[place]}
        for place, (name, size) in enumerate(sizes.items())
    ]


def _layers(
    adata: AnnData, grouping: Grouping, subclones: Grouping | None, cells: Array, alleles: bool | Sequence[str] | None
) -> list[dict[str, Any]]:
    """The page's pictures. Alleles that were not asked for are left out if they do not fit the totals."""
    primary, primary_is = _primary(adata, grouping)

    def with_alleles(layers: tuple[str, str] | None) -> list[dict[str, Any]]:
        profiles = consensus_profiles(adata, grouping, subclones, layers)
        # The consensus of all cells is the first profile, and so serves the cells without a group.
        profile_of_cell = grouping.labels.codes.astype(np.intp) + 1
        segments = segments_of(adata, grouping.source, layers, cells, profiles, profile_of_cell, primary)
        return layers_of(segments, has_alleles=layers is not None, primary_is=primary_is)

    layers = alleles_at_hand(adata, grouping, alleles)
    with reading_once(adata):
        try:
            return with_alleles(layers)
        except ValueError as error:
            if layers is None or alleles is not None:
                raise
            of_totals = with_alleles(None)  # the fault may be the totals'
            log.caution(f"The explorer leaves the alleles out. {error}")
            return of_totals


def _primary(adata: AnnData, grouping: Grouping) -> tuple[Primary | None, str | None]:
    """The primary variation as `tl.decompose` gives it, and a sentence on it.

    It is that of the fit, unless there is none or the user has decomposed by these groups.
    """
    fit = grouping.fit
    is_decomposed = grouping.name in decompositions(adata)
    if fit is not None and fit.source.layer == grouping.source.layer and not is_decomposed:
        return primary_of_fit(fit), "The likeliest copy number of each block of the CN-SBM fit."
    if len(grouping.labels.categories) == 0:
        return None, None
    return primary_of_groups(adata, grouping, None), f"The consensus copy number of each {_noun(grouping)}."
