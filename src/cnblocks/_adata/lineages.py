"""Clones that were found in one run, and yet are of unrelated tumours."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cnblocks._adata.annotations import coordinates, has_coordinates
from cnblocks._adata.genome import normal_genome_of
from cnblocks._adata.store.clones import WELL_SUPPORTED, StoredClones
from cnblocks._common.checks import in_words
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._model.clones.relatedness import lineages, shared_breakpoints

if TYPE_CHECKING:
    from anndata import AnnData

_LEAST_SHARE = 0.01  # of the cells; the consensus of a smaller clone may be that of failed cells
_WIDEST_STEP = 3  # times the usual one between bins; a longer gap is often a centromere, where all tumours break
_MOST_NAMED = 6  # sets of clones in a message


def breakpoints_in_common(adata: AnnData, states: Array) -> Array:
    """The `shared_breakpoints` on the autosomes of profiles (rows, bins of `var`)."""
    bins = coordinates(adata)
    bins = bins[normal_genome_of(adata).is_autosome[bins.index] & ~np.isnan(states[:, bins.index]).all(axis=0)]
    if len(bins) < 2:
        return np.full((len(states), len(states)), np.nan)
    step, is_same_chromosome = np.diff(bins["start"]), np.diff(bins["chrom"].cat.codes) == 0
    return shared_breakpoints(states[:, bins.index], is_same_chromosome & (step <= _WIDEST_STEP * np.median(step)))


def unrelated_sets(stored: StoredClones | None) -> list[list[str]]:
    """The names of the sound clones of each lineage, if there are several lineages, and else an empty list."""
    if stored is None or stored.is_of_study or not has_coordinates(stored.adata):
        return []
    if (clones := stored.under_current_names()) is None:
        return []
    sizes = stored.labels.value_counts().reindex(clones.names, fill_value=0).to_numpy()
    is_sound = (sizes > _LEAST_SHARE * sizes.sum()) & ~(clones.support < WELL_SUPPORTED)
    if is_sound.sum() < 2:
        return []
    states = np.where(clones.consensus < 0, np.nan, clones.consensus).T[is_sound]
    names, lineage = np.array(clones.names)[is_sound], lineages(breakpoints_in_common(stored.adata, states))
    return [names[lineage == each].tolist() for each in range(lineage.max() + 1)] if lineage.max() > 0 else []


def doubt_of_one_lineage(sets: list[list[str]]) -> Message:
    """The warning for these `unrelated_sets`."""
    named = [f"({', '.join(clones)})" for clones in sets[:_MOST_NAMED]]
    if len(sets) > _MOST_NAMED:
        named.append(f"{len(sets) - _MOST_NAMED} more")
    return Message(
        f"The cells seem to be of {len(sets)} unrelated tumours: the sets of clones {in_words(named)} share hardly "
        "any breakpoints. Analysed as one, they lose clones and doublets, and a tree of them is no lineage. "
        "Name the column of the patients or tumours as ",
        Argument("batch_key"),
        ".",
    )
