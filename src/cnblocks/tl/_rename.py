"""Give clones names of one's own, merge them, and make subclones clones."""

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
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.patients import Done, Study
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def rename_clones(
    adata: AnnData, mapping: Mapping[Any, Any], *, key: str = "clone", copy: bool = False
) -> AnnData | None:
    """Rename clones wherever their names are stored. Clones that get one name are merged.

    A subclone that gets a name leaves its clone. It becomes a clone of that name, or joins the one that has it.

    Parameters
    ----------
    adata
        Holds a result of :func:`clones`.
    mapping
        From present names of clones or subclones to new names of clones. Other clones keep theirs.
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
    So it is when a subclone leaves its clone. The cells of both then have no `probability`, as it was of the whole.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> cnb.tl.rename_clones(adata, {"0": "A", "1": "B", "2": "B"})
    >>> list(adata.obs["clone"].cat.categories)
    ['A', 'B']
    >>> cnb.tl.rename_clones(adata, {"B_1": "C"})
    >>> list(adata.obs["clone"].cat.categories)
    ['A', 'B', 'C']
    """
    stored = StoredClones(adata, key)
    new, of_subclones = _checked(mapping, stored.names or list(stored.labels.categories), stored.subclones()[0])
    if stored.is_of_study:
        study = Study.stored(slots.target(adata, key, "clones", copy=copy), key)
        _rename_by_patient(study, key, new | of_subclones)
        return study.adata if copy else None
    labels = _with_subclones_moved(_renamed_labels(stored.labels, new), stored, of_subclones)
    is_split = _is_split(stored.labels, labels)
    adata = slots.target(adata, key, "clones", copy=copy)

    names = [new.get(name, name) for name in stored.names or ()]
    is_plain_renaming = stored.names is not None and len(set(names)) == len(names) and not of_subclones
    old_models = [name for name in slots.dependents(adata, key, "clones") if name in slots.results(adata, "survival")]
    if is_plain_renaming:
        clones, mismatch = current_clones(stored)._replace(names=names), None
        models = _renamed_models(stored, old_models, names)
    else:
        clones, mismatch = regrouped(stored, labels)
        models = {}
    clones = clones._replace(subclones=_subclones_after(stored, clones))
    colours = _with_new_colours(_renamed_colours(stored, new), clones.names)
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
            adata.uns[key]["regrouped"] = True
            _remove_decomposition(adata, stored.slots[slots.DECOMPOSITION])
        if is_split.any() and (probability := stored.column("probability")) is not None:
            adata.obs[stored.slots["probability"]] = probability.mask(is_split)
        if removed := [name for name in old_models if name not in models]:
            log.caution(f"Removed the survival models {listing(removed)}, as their groups have changed.")
        for name in (*phylogeny_keys(adata, key), *phylogeny_keys(adata, stored.slots["sub"])):
            _rename_or_remove_tree(adata, name)
    return adata if copy else None


def _rename_by_patient(study: Study, key: str, mapping: Mapping[str, str]) -> None:
    """Rename each patient's clones, and bring up to date or remove what depends on them."""
    adata, done = study.adata, Done({name: study.patient(name) for name in study.names}, {})
    for patient in done.results.values():
        stored = StoredClones(patient, key)
        own = {*(stored.names or stored.labels.categories), *stored.subclones()[0]}
        if of_patient := {old: new for old, new in mapping.items() if old in own}:
            for name in slots.results(patient, "survival"):
                del patient.uns[name]  # they are of all patients
            rename_clones(patient, of_patient, key=key)
    _check_distinct_names([StoredClones(patient, key) for patient in done.results.values()])

    dependents = {name: adata.uns[name]["kind"] for name in slots.dependents(adata, key, "clones")}
    with slots.transaction(adata):
        study.overwrite(key, done)
        for name, kind in dependents.items():
            is_kept = [name in patient.uns for patient in done.results.values()]
            if name in study_keys(adata) and any(is_kept):
                Study.stored(adata, name).overwrite(name, done)
            elif kind == "survival" or not all(is_kept):
                slots.discard(adata, name, kind)
                if kind == "survival":
                    log.caution(f"Removed the survival model {name!r}, as its groups have changed.")


def _check_distinct_names(of_patients: list[StoredClones]) -> None:
    names = pd.Index([name for stored in of_patients for name in stored.stored_names])
    if names.has_duplicates:
        repeated = names[names.duplicated()][0]
        raise ValueError(
            f"Clones of several patients would be named {repeated!r}, and a clone is of one patient. Keep the patient "
            f"in each name, as in {'P1:' + repeated!r}, or put shared names in a column of your own."
        )


def _renamed_labels(labels: pd.Categorical, new: Mapping[str, str]) -> pd.Categorical:
    """The labels under their new names. Merged ones take the place of their first part."""
    renamed = [new.get(name, name) for name in labels.categories]
    categories = list(dict.fromkeys(renamed))
    new_code = np.append(pd.Index(categories).get_indexer(renamed), -1)
    return pd.Categorical.from_codes(new_code[labels.codes], categories)


def _with_subclones_moved(labels: pd.Categorical, stored: StoredClones, new: Mapping[str, str]) -> pd.Categorical:
    """The labels, in which the cells of each of these subclones have its new name. A new clone comes last."""
    if not new:
        return labels
    moved = labels.add_categories([name for name in dict.fromkeys(new.values()) if name not in labels.categories])
    subclones = stored.subclones()[0]
    for subclone, name in new.items():
        moved[(stored.subclone_codes == subclones.index(subclone)) & (labels.codes >= 0)] = name
    return moved.remove_unused_categories()


def _is_split(before: pd.Categorical, after: pd.Categorical) -> Array:
    """Mark the cells of the clones that are now in several."""
    return pd.Series(after.codes).groupby(before.codes).transform("nunique").to_numpy() > 1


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


def _with_new_colours(colours: dict[str, str], names: list[str]) -> dict[str, str]:
    """The colours, if there are any, with an unused one for each of the clones that has none."""
    if not colours or set(names) <= set(colours):
        return colours
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    palette = [to_hex(colormaps[name](i)) for name in ("tab20", "tab20b") for i in range(20)]
    unused = [colour for colour in palette if colour not in colours.values()]
    return colours | dict(zip([name for name in names if name not in colours], unused, strict=False))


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


def _checked(
    mapping: Mapping[Any, Any], clones: list[str], subclones: list[str]
) -> tuple[dict[str, str], dict[str, str]]:
    """The mapping of the clones and that of the subclones, as text, after a check that none is unknown or blank."""
    if not isinstance(mapping, Mapping | pd.Series):
        raise TypeError("`mapping` must go from present names to new ones, as in `{'0': 'A', '1': 'B'}`.")
    if blank := [old for old, new in mapping.items() if pd.isna(new) or not str(new).strip()]:
        raise ValueError(f"`mapping` gives {listing(blank)} no name. Give one, or leave the clone out.")
    names = {str(old): str(new) for old, new in mapping.items()}
    if unknown := [name for name in names if name not in clones + subclones]:
        raise ValueError(
            f"There is no clone {listing(unknown)}, nor such a subclone. The clones: {listing(clones, 40)}."
        )
    of_clones = {old: new for old, new in names.items() if old in clones}
    return of_clones, {old: new for old, new in names.items() if old not in clones}
