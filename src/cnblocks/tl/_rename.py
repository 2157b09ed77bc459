"""Give clones names of one's own, and merge them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cnblocks._adata.regrouping import current_clones, regrouped
from cnblocks._adata.store import slots, survival
from cnblocks._adata.store.clone_writing import put_clone_set
from cnblocks._adata.store.clones import CloneSet, StoredClones, subclone_names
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
    mismatch are computed anew, and phylogenies, decompositions and survival models of the clones are removed.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> cnb.tl.rename_clones(adata, {"0": "A", "1": "B", "2": "B"})
    >>> list(adata.obs["clone"].cat.categories)
    ['A', 'B']
    """
    stored = StoredClones(adata, key)
    new = _checked(mapping, stored.names or list(stored.labels.categories))
    labels = _renamed_labels(stored.labels, new)
    adata = slots.target(adata, key, "clones", copy=copy)

    names = [new.get(name, name) for name in stored.names or ()]
    is_plain_renaming = stored.names is not None and len(set(names)) == len(names)
    old_models = [name for name in slots.dependents(adata, key, "clones") if name in slots.results(adata, "survival")]
    if is_plain_renaming:
        clones, mismatch = current_clones(stored)._replace(names=names), None
        models = _renamed_models(stored, old_models, names)
    else:
        clones, mismatch = regrouped(stored, labels)
        models = {}
    clones = clones._replace(subclones=_subclones_after(stored, clones))
    colours = _renamed_colours(stored, new)
    clone_of_label = np.append(pd.Index(clones.names).get_indexer(labels.categories), -1)

    with slots.transaction(adata):
        subclone_codes = stored.subclone_codes if stored.has_model else None
        put_clone_set(adata, key, clones, clone_of_label[labels.codes], subclone_codes)
        adata.uns[key]["renamed"] = True  # so that a later run keeps these labels
        # The column keeps the user's order of categories.
        slots.put_labels(adata, "obs", key, labels.codes, labels.categories.to_numpy(dtype=object))
        for name in (stored.slots["colors"], stored.slots["sub_colors"], f"dendrogram_{key}", *old_models):
            adata.uns.pop(name, None)
        slots.put_colours(adata, "obs", key, colours)
        adata.uns.update(models)
        if mismatch is not None:
            adata.obs[stored.slots["mismatch"]] = mismatch
            _remove_decomposition(adata, stored.slots[slots.DECOMPOSITION])
        if removed := [name for name in old_models if name not in models]:
            log.caution(f"Removed the survival models {listing(removed)}, as their groups have changed.")
        for name in (*phylogeny_keys(adata, key), *phylogeny_keys(adata, stored.slots["sub"])):
            _rename_or_remove_tree(adata, name)
    return adata if copy else None


def _renamed_labels(labels: pd.Categorical, new: Mapping[str, str]) -> pd.Categorical:
    """The labels under their new names. Merged ones take the place of their first part."""
    renamed = [new.get(name, name) for name in labels.categories]
    categories = list(dict.fromkeys(renamed))
    new_code = np.append(pd.Index(categories).get_indexer(renamed), -1)
    return pd.Categorical.from_codes(new_code[labels.codes], categories)


def _renamed_models(stored: StoredClones, keys: list[str], names: list[str]) -> dict[str, dict[str, Any]]:
    """The records of these survival models with new names for the stored clones. Models of subclones are left out."""
    adata = stored.adata
    renaming = dict(zip(stored.names or (), names, strict=True))
    return {
        key: survival.renamed(survival.with_current_names(adata, key), stored.slots.key, renaming)
        for key in keys
        if stored.slots["sub"] not in slots.columns_of(adata.uns[key])
    }


def _subclones_after(stored: StoredClones, clones: CloneSet) -> list[str]:
    """The subclones' names, which follow those of their clones unless the user gave them names of their own."""
    parents = np.asarray(stored.record["subclone_parents"])
    automatic_before = set(subclone_names(stored.stored_names, parents))
    automatic_now = subclone_names(clones.names, clones.parent)
    return [new if old in automatic_before else old for old, new in zip(clones.subclones, automatic_now, strict=True)]


def _renamed_colours(stored: StoredClones, new: Mapping[str, str]) -> dict[str, str]:
    """The colours by new name. A merged clone takes that of its first part."""
    old_colours = slots.colours_by_label(stored.adata, "obs", stored.slots.key)
    colours: dict[str, str] = {}
    for name in stored.labels.categories:
        if name in old_colours:
            colours.setdefault(new.get(name, name), old_colours[name])
    return colours


def _remove_decomposition(adata: AnnData, key: str) -> None:
    if key in slots.results(adata, "decompose"):
        slots.discard(adata, key, "decompose")
        log.caution(f"Removed the layers of {key!r}, as its groups have changed.")


def _rename_or_remove_tree(adata: AnnData, key: str) -> None:
    tree = StoredPhylogeny(adata, key)
    if tree.current_names is None:
        slots.discard(adata, key, "phylogeny")
        log.caution(f"Removed the phylogeny {key!r}, as its groups have changed.")
    else:
        adata.uns[key] = {**adata.uns[key], **tree.named()}


def _checked(mapping: Mapping[Any, Any], known: list[str]) -> dict[str, str]:
    """The mapping with text on both sides, after a check that it names known clones and leaves none blank."""
    if not isinstance(mapping, Mapping | pd.Series):
        raise TypeError("`mapping` must go from present names to new ones, as in `{'0': 'A', '1': 'B'}`.")
    if blank := [old for old, new in mapping.items() if pd.isna(new) or not str(new).strip()]:
        raise ValueError(f"`mapping` gives {listing(blank)} no name. Give one, or leave the clone out.")
    names = {str(old): str(new) for old, new in mapping.items()}
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"There is no clone {listing(unknown)}. The clones: {listing(known, 40)}.")
    return names
