"""Whether a match of RNA is still that of the DNA's groups, which may have been renamed or found again since."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.lookup import Grouping
from cnblocks._adata.rna.genes import bin_of_each
from cnblocks._adata.rna.reference import Reference, reference_of
from cnblocks._adata.store import slots
from cnblocks._adata.store.rna import StoredMatch
from cnblocks._common.checks import listing

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_CHANGED = 0.02  # of the genes. Leaving some DNA cells out moves a group's consensus in fewer.
_WEIGHT_OF_SHARE = 1e-6  # less than one gene, so that the groups' sizes only decide between equal profiles


def current_match(rna: AnnData, grouping: Grouping | None) -> StoredMatch:
    """The result in `rna` that was matched to these groups as they are now, with their present numbers of DNA cells."""
    groupby, finding = None if grouping is None else grouping.name, ""
    for key, record in slots.results(rna, "match_rna").items():
        if grouping is None or slots.params_of(record)["dna_groupby"] != groupby:
            continue
        match = StoredMatch(rna, key)
        now = reference_of(grouping, bin_of_each(match.places, coordinates(grouping.adata)))
        if not (changed := _changed_groups(match, now)):
            match.n_dna_cells = pd.Series(now.n_cells, now.names).reindex(match.groups, fill_value=0).to_numpy()
            return match
        finding = f" as they are now: {listing(changed)} meant other cells or nothing when it was matched"
    raise ValueError(
        f"The RNA is not matched to the groups in {groupby!r}{finding}. Run `cnblocks.tl.match_rna` on them."
    )


def _changed_groups(match: StoredMatch, now: Reference) -> list[str]:
    """The names that only one side has, or that stand for another group or ancestor than they did."""
    then_cells = pd.Series(match.n_dna_cells, match.groups).loc[lambda n: n > 0]
    now_cells = pd.Series(now.n_cells, now.names).loc[lambda n: n > 0]
    if len(unshared := then_cells.index.symmetric_difference(now_cells.index)):
        return list(unshared)

    names = then_cells.index
    then_copies = match.by_group("copies")[names].to_numpy().T
    now_copies = pd.DataFrame(now.copies, now.names).loc[names].to_numpy(dtype=np.float32)
    then_shares, now_shares = (n_cells[names].to_numpy() / n_cells.sum() for n_cells in (then_cells, now_cells))
    changed = []
    for place, name in enumerate(names):
        is_known = np.isfinite(then_copies) & np.isfinite(now_copies[place])
        differing = (is_known & (then_copies != now_copies[place])).sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
        distance = differing + _WEIGHT_OF_SHARE * np.abs(then_shares - now_shares[place])
        if differing[place] > _MOST_CHANGED or distance[place] > distance.min():
            changed.append(name)
    return changed + _changed_ancestors(match, now)


def _changed_ancestors(match: StoredMatch, now: Reference) -> list[str]:
    """The ancestors that cells were placed at, and that have other clones below them in the DNA's present tree."""
    names = np.array(now.names)
    return [
        name
        for name, clones in match.clones_of_ancestors.items()
        if name in now.ancestors and set(names[now.ancestors[name]]) != set(clones)
    ]
