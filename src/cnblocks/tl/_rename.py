"""Give clones names of one's own, and merge them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.regrouping import current_clones, regrouped
from cnblocks._adata.store import slots, survival
from cnblocks._adata.store.clones import StoredClones, put_clone_set, subclone_names
from cnblocks._adata.store.phylogeny import StoredPhylogeny, phylogeny_keys
from cnblocks._common import log
from cnblocks._common.checks import listing

if TYPE_CHECKING:
    from anndata import AnnData


def rename_clones(
    adata: AnnData, mapping: Mapping[Any, Any], *, key: str = "clone", copy: bool = False
) -> AnnData | None:
    """Rename clones wherever their names are stored. Clones that get one name are merged.

    Parameters
    ----------
    adata
        Holds a result of :func:`clones`.
    mapping
        From present names to new ones. Other clones keep theirs.
    key
        The name of the result.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Rewrites the labels of clones and subclones,
    the colours, trees, consensus and the terms of survival models.
    A merged clone takes the place and colour of its first part. Its consensus, the tree and the cells'
    mismatch are computed anew, and phylogenies and survival models of the clones are removed.
    """
    stored = StoredClones(adata, key)
    present = list(stored.labels.categories)
    new = _checked(mapping, stored.names or present)
    now = [new.get(name, name) for name in present]
    names = [new.get(name, name) for name in stored.names or ()]
    order = list(dict.fromkeys(now))
    labels = pd.Categorical.from_codes(np.append(pd.Index(order).get_indexer(now), -1)[stored.labels.codes], order)
    adata = slots.target(adata, key, "clones", copy=copy)

    dependents = [name for name in slots.dependents(adata, key, "clones") if name in slots.results(adata, "survival")]
    on_subclones = [name for name in dependents if stored.slots["sub"] in slots.columns_of(adata.uns[name])]
    if stored.names is not None and len(set(names)) == len(names):
        clones, mismatch = current_clones(stored)._replace(names=names), None
        renaming = dict(zip(stored.names, names, strict=True))
        models = {
            name: survival.renamed(survival.with_current_names(adata, name), key, renaming)
            for name in dependents
            if name not in on_subclones
        }
    else:
        (clones, mismatch), models = regrouped(stored, labels), {}
    # Subclones that were given names of their own keep them.
    own = set(clones.subclones) - set(
        subclone_names(stored.stored_names, np.asarray(stored.record.get("subclone_parents", [])))
    )
    derived = subclone_names(clones.names, clones.parent)
    clones = clones._replace(
        subclones=[old if old in own else name for old, name in zip(clones.subclones, derived, strict=True)]
    )
    old_colours = slots.colours_by_label(adata, "obs", key)
    colours = {new.get(name, name): old_colours[name] for name in reversed(present) if name in old_colours}

    with slots.transaction(adata):
        put_clone_set(
            adata,
            key,
            clones,
            np.append(pd.Index(clones.names).get_indexer(order), -1)[labels.codes],
            stored.subclone_codes if stored.has_model else None,
        )
        slots.put_labels(adata, "obs", key, labels.codes, np.array(order, dtype=object))
        for name in (stored.slots["colors"], stored.slots["sub_colors"], f"dendrogram_{key}", *dependents):
            adata.uns.pop(name, None)
        slots.put_colours(adata, "obs", key, colours)
        adata.uns.update(models)
        if mismatch is not None:
            adata.obs[stored.slots["mismatch"]] = mismatch
        if removed := [name for name in dependents if name not in models]:
            log.caution(f"Removed the survival models {listing(removed)}, as their groups have changed.")
        for name in (*phylogeny_keys(adata, key), *phylogeny_keys(adata, stored.slots["sub"])):
            if (tree := StoredPhylogeny(adata, name)).current_names is None:
                slots.discard(adata, name, "phylogeny")
                log.caution(f"Removed the phylogeny {name!r}, as its groups have changed.")
            else:
                adata.uns[name] = {**tree.record, **tree.named()}
    return adata if copy else None


def _checked(mapping: Mapping[Any, Any], known: list[str]) -> dict[str, str]:
    if not isinstance(mapping, Mapping | pd.Series):
        raise TypeError("`mapping` must go from present names to new ones, as in `{'0': 'A', '1': 'B'}`.")
    if blank := [old for old, new in mapping.items() if pd.isna(new) or not str(new).strip()]:
        raise ValueError(f"`mapping` gives {listing(blank)} no name. Give one, or leave the clone out.")
    names = {str(old): str(new) for old, new in mapping.items()}
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"There is no clone {listing(unknown)}. The clones: {listing(known, 40)}.")
    return names
