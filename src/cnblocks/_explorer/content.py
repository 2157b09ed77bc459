"""All that a page shows, as plain values and arrays."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.derived import Primary, alleles_at_hand, primary_of_fit, primary_of_groups
from cnblocks._adata.genome import genes_of
from cnblocks._adata.lineages import unrelated_sets
from cnblocks._adata.lookup import Grouping, default_groupby, find_cells, find_groups
from cnblocks._adata.private_events import can_find_private_events, finest_groups, private_events_of
from cnblocks._adata.reading.matrix import check_anndata, get_matrix
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, clones_of_column
from cnblocks._adata.store.origin import input_name
from cnblocks._adata.store.phylogeny import StoredPhylogeny, tree_of
from cnblocks._common import log
from cnblocks._common.checks import as_names, check_count
from cnblocks._common.remembering import reading_once
from cnblocks._drawing.arrangement import Arrangement, Flagged, arrange, without_cells
from cnblocks._drawing.genome_axis import Spans
from cnblocks._drawing.rows import Rows, RowTree, row_tree
from cnblocks._explorer.bars import annotation_bar, group_bar, subclone_bar
from cnblocks._explorer.branches import branches_of
from cnblocks._explorer.genome import genome_of
from cnblocks._explorer.groups import Level, consensus_profiles, level_of_groups, level_of_subclones, listed
from cnblocks._explorer.layers import layers_of
from cnblocks._explorer.private import private_layer
from cnblocks._explorer.sample import MOST_CELLS, stratified_sample
from cnblocks._explorer.segments import segments_of
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData


class Request(NamedTuple):
    """The arguments that `pl.explore` and `io.write_explorer` share."""

    groupby: str | None
    key: str | None = None
    layer: str | None = None
    alleles: bool | Sequence[str] | None = None
    tree: bool | str | PathLike[str] | None = None
    obs_annotations: str | Sequence[str] = ()
    genes: Genes | None = None
    gene_names: str | Sequence[str] | None = None
    max_cells: int = MOST_CELLS
    bulk: bool = False
    title: str | None = None


def content_of(adata: AnnData, request: Request) -> dict[str, Any]:
    """The content of a page. Its rows are the cells in the order drawn, and after them the consensus profiles."""
    check_anndata(adata)
    check_count("max_cells", request.max_cells)
    grouping, tree, along = _groups_and_tree(adata, request)
    subclones = _subclones(grouping)
    has_status = grouping.origin is not None and grouping.origin.has_status
    flagged: Flagged = "apart" if has_status else "mixed"
    if grouping.name or along is not None:
        arrangement = arrange(grouping, along, dendrogram=None, subclones=subclones is not None, flagged=flagged)
    else:
        rows = Rows("", np.arange(adata.n_obs), Spans.of(grouping.labels.codes, []))
        arrangement = Arrangement(grouping, rows, subclones=None)
    arrangement = _sampled(arrangement, subclones, request.max_cells)
    cells = arrangement.rows.cells

    unit = "sample" if request.bulk else "cell"
    levels = [level_of_groups(grouping, unit)]
    if subclones is not None:
        levels.append(level_of_subclones(subclones, grouping))
    bars = _bars(arrangement, levels, as_names(request.obs_annotations))
    genome = genome_of(adata, genes_of(adata, request.genes, request.gene_names))
    with reading_once(adata):
        layers, alleles = _layers(levels, cells, request.alleles)
        # As in the report, alleles that are only at hand and were not analysed make no difference between groups.
        compared_alleles = alleles and grouping.alleles(request.alleles)
        lists = [listed(level, compared_alleles, bulk=request.bulk) for level in levels]
        if not request.bulk and can_find_private_events(grouping):
            private = private_events_of(finest_groups(grouping), alleles=compared_alleles or False)
            layers.append(private_layer(private, cells))
    return {
        "title": request.title or input_name(adata) or "cnblocks explorer",
        "unit": unit,
        "noun": grouping.noun,
        "nAllCells": adata.n_obs,
        "cells": list(map(str, adata.obs_names[cells])),
        "isFlagged": grouping.is_flagged[cells],
        "cap": grouping.source.coding.max_state,
        "genome": genome,
        "bars": bars,
        "groups": lists[0],
        "subclones": [] if subclones is None else lists[1],
        "branches": branches_of(adata, arrangement, tree),
        "layers": layers,
    }


def _groups_and_tree(adata: AnnData, request: Request) -> tuple[Grouping, StoredPhylogeny | None, RowTree | None]:
    """The groups, any stored tree that is shown, and the tree of the rows. Before an analysis there may be none."""
    groupby, key, tree = request.groupby, request.key, request.tree
    has_results = slots.results(adata, "cnsbm") or slots.results(adata, "clones")
    if groupby is None and (has_results or key is not None or DEFAULT_CLONE_KEY in adata.obs.columns):
        groupby = default_groupby(adata, key)
    if tree is None:
        default_tree = tree_of(adata, groupby)
        is_lineage = not unrelated_sets(clones_of_column(adata, groupby or ""))
        tree = default_tree.slots.key if default_tree is not None and is_lineage else False
    tree = "phylogeny" if tree is True else tree
    along = None if tree is False else row_tree(adata, tree, groupby)
    stored = StoredPhylogeny(adata, tree) if isinstance(tree, str) and tree in slots.results(adata) else None

    groupby = groupby if along is None else groupby or along.groupby
    if groupby is None:
        grouping = find_cells(adata, key, request.layer)
    else:
        grouping = find_groups(adata, groupby, key, request.layer, copy_numbers=True)
    get_matrix(adata, grouping.source.layer)  # raises if the layer is absent
    if grouping.source.coding.signed:
        raise ValueError("The explorer takes copy numbers, and shows their residuals by itself. Leave `layer` out.")
    return grouping, stored, along


def _subclones(grouping: Grouping) -> Grouping | None:
    """The subclones, if the groups are clones and any of them is divided."""
    subclones = finest_groups(grouping)
    return subclones if len(subclones.labels.categories) > len(grouping.labels.categories) else None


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


def _bars(arrangement: Arrangement, levels: list[Level], annotations: list[str]) -> list[dict[str, Any]]:
    """The bars from left to right: groups, subclones, status and the user's annotations."""
    grouping, cells, adata = arrangement.grouping, arrangement.rows.cells, arrangement.grouping.adata
    bars = []
    if grouping.name:
        bars.append(group_bar(adata, grouping.name, grouping.noun.capitalize(), cells))
    for subclones in levels[1:]:
        colours = [bars[0]["values"][parent + 1]["colour"] for parent in subclones.parents]
        bars.append(subclone_bar(subclones.grouping.labels, colours, cells))
    if arrangement.status is not None:
        bars.append(annotation_bar(adata, arrangement.status, "Status", cells))
    others = [name for name in dict.fromkeys(annotations) if name not in (grouping.name, arrangement.status)]
    return bars + [annotation_bar(adata, name, name, cells) for name in others]


def _layers(
    levels: list[Level], cells: Array, wanted: bool | Sequence[str] | None
) -> tuple[list[dict[str, Any]], tuple[str, str] | None]:
    """The page's pictures, and the allele layers in them. Those that were not asked for must fit the totals."""
    grouping = levels[0].grouping
    primary, primary_is = _primary(grouping)

    def pictures(alleles: tuple[str, str] | None) -> list[dict[str, Any]]:
        profiles = consensus_profiles(levels, alleles)
        # The consensus of all cells is the first profile, and so serves the cells without a group.
        profile_of_cell = grouping.labels.codes.astype(np.intp) + 1
        segments = segments_of(grouping.adata, grouping.source, alleles, cells, profiles, profile_of_cell, primary)
        return layers_of(segments, grouping.source.coding, has_alleles=alleles is not None, primary_is=primary_is)

    alleles = alleles_at_hand(grouping, wanted)
    try:
        return pictures(alleles), alleles
    except ValueError as error:
        if alleles is None or wanted is not None:
            raise
        of_totals = pictures(None)  # the fault may be the totals'
        log.caution(f"The explorer leaves the alleles out. {error}")
        return of_totals, None


def _primary(grouping: Grouping) -> tuple[Primary | None, str | None]:
    """The primary variation as `tl.decompose` gives it, and a sentence on it.

    It is that of the fit, unless there is none or the user has decomposed by these groups.
    """
    fit = grouping.fit
    is_decomposed = f"{grouping.name}_{slots.DECOMPOSITION}" in slots.results(grouping.adata, "decompose")
    if fit is not None and fit.source.layer == grouping.source.layer and not is_decomposed:
        return primary_of_fit(fit), "The likeliest copy number of each block of the CN-SBM fit."
    if len(grouping.labels.categories) == 0:
        return None, None
    return primary_of_groups(grouping, None), f"The consensus copy number of each {grouping.noun}."
