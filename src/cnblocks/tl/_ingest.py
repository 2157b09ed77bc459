"""Assign new cells to a stored fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cnblocks._adata.annotations import column, groups
from cnblocks._adata.lookup import find_results
from cnblocks._adata.matching import check_same_build
from cnblocks._adata.store import slots
from cnblocks._adata.store.clone_writing import write_clones
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, StoredClones
from cnblocks._adata.store.fit import StoredFit, write_assignments
from cnblocks._adata.store.origin import label_prefix
from cnblocks._adata.store.study import study_keys
from cnblocks._adata.study.alone import without_calls
from cnblocks._adata.study.patients import Study
from cnblocks._common import log
from cnblocks._common.checks import check_share, listing
from cnblocks._model.arrays import Array
from cnblocks.tl._new_cells import NewCells, PlacedClones, clusters_of_clones, place_in_clones, place_in_fit, share_of

if TYPE_CHECKING:
    from anndata import AnnData

# A new cell is unlike the reference if it fits clearly worse than nearly all of the reference's own cells.
_WORST_OF_REFERENCE = 0.05  # the quantile of their fits
_CLEARLY_WORSE = np.log(1.1)  # in log-likelihood per bin
_TOO_MANY = 0.5  # of the new cells; a few unlike cells are to be expected of any sample


def ingest(
    adata: AnnData,
    adata_ref: AnnData,
    *,
    key: str | None = None,
    layer: str | None = None,
    min_overlap: float = 0.5,
    key_added: str | Mapping[str, str] | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Assign new cells to the clusters and clones of a reference, which stays as it is.

    Every cell gets its nearest label. A warning says so if most of them fit the reference badly.
    If the reference had no replicating cells, the replication timing is learnt from the new ones.

    Parameters
    ----------
    adata
        The new cells. Each bin of the reference takes the new bin that overlaps it most, so the grids may differ.
        If either side has no coordinates, bins are matched by name. Cells of another genome build are refused.
    adata_ref
        Holds a fit, clones, or both. If it is a :doc:`study </study>`, each new cell is compared with the clones of
        its own patient, so `adata` needs the same column of patients.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.
    layer
        Where the new cells' copy numbers are; `X` if None. Alleles are taken from the same layers as in the reference.
    min_overlap
        The minimum fraction of the reference's fitted bins that `adata` must have.
    key_added
        Other names than the reference's. `"ref"` gives `ref` for the fit and `ref_clone` for its clones,
        and a mapping such as `{"clone": "nearest"}` names them one by one.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes all that :func:`cnsbm` and :func:`clones` write, with the reference's labels
    and colours. The records in `uns` are the reference's, its ELBO and ICL included. The embedding of the new
    cells is in the same space as the reference's.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> reference, new = adata[:80].copy(), adata[80:].copy()
    >>> cnb.tl.run(reference)
    >>> cnb.tl.ingest(new, reference)
    >>> int(new.obs["clone"].notna().sum())
    20
    """
    fit, keys_of_clones = find_results(adata_ref, key)
    fit_keys = [] if fit is None else [fit.slots.key]
    check_share("min_overlap", min_overlap)
    check_same_build(adata, adata_ref)
    names = _result_names(fit_keys, keys_of_clones, key_added)
    for number, (name, new_name) in enumerate(names.items()):
        adata = slots.target(adata, new_name, "cnsbm" if name in fit_keys else "clones", copy=copy and number == 0)
    if of_study := [name for name in keys_of_clones if name in study_keys(adata_ref)]:
        kinds: dict[str, slots.Kind] = {names[name]: "cnsbm" if name in fit_keys else "clones" for name in names}
        options = {"key": key, "layer": layer, "min_overlap": min_overlap, "key_added": names}
        _ingest_by_patient(adata, Study.stored(adata_ref, of_study[0]), kinds, options)
        return adata if copy else None

    # Read the reference whole before writing, as it may be `adata` itself.
    new = NewCells(adata, adata_ref, layer, min_overlap)
    in_clones = {name: place_in_clones(new, StoredClones(adata_ref, name), names) for name in keys_of_clones}
    in_fit = None if fit is None else place_in_fit(new, fit, _given_clusters(fit, in_clones, adata.n_obs))
    colours = {name: slots.colours_by_label(adata_ref, "obs", name) for name in names}
    shares_unlike = [placed.share_of_outliers for placed in in_clones.values()]
    if fit is not None and in_fit is not None:
        explained = [row for placed in in_clones.values() for row in placed.cells.rows[placed.is_explained]]
        is_unexplained = ~np.isin(in_fit.assignments.cells, explained)
        shares_unlike.append(_share_of_poor_fits(in_fit.assignments.cell_fit[is_unexplained], fit))

    with slots.transaction(adata):
        if in_fit is not None:
            write_assignments(adata, names[fit_keys[0]], *in_fit)
        for name, placed in in_clones.items():
            write_clones(adata, names[name], *placed)
            if label_prefix(adata):
                adata.uns[names[name]]["renamed"] = False
        for name, colour in colours.items():
            slots.put_colours(adata, "obs", names[name], colour)
        if (unlike := max(shares_unlike)) > _TOO_MANY:
            tool = "clones" if fit is None else "cnsbm"
            log.caution(
                f"{unlike:.0%} of the new cells are unlike those of the reference, so their labels are only the "
                f"nearest ones. If they are from another tumour, fit them on their own with `tl.{tool}`."
            )
    return adata if copy else None


def _given_clusters(fit: StoredFit, in_clones: Mapping[str, PlacedClones], n_cells: int) -> Array | None:
    """In a fit of clones, the probabilities (new cells, clusters) of each cell's clone. None in a fit of cells."""
    if not fit.is_of_clones or DEFAULT_CLONE_KEY not in in_clones:
        return None
    of_reference = groups(fit.adata, "obs", DEFAULT_CLONE_KEY)
    given = clusters_of_clones(fit, of_reference, in_clones[DEFAULT_CLONE_KEY].labels(n_cells))
    return None if np.isnan(given).all() else given


def _ingest_by_patient(
    adata: AnnData, reference: Study, kinds: Mapping[str, slots.Kind], options: dict[str, Any]
) -> None:
    """Assign each patient's new cells to its own clones. `kinds` has the kind of each result to write, by its key."""
    study = reference.of_other_cells(adata, "the new cells")
    if study is None:
        ingest(adata, reference.patient(reference.names[0]), **options)
        return

    def of_patient(new: AnnData, own_reference: AnnData) -> AnnData:
        for key, kind in kinds.items():
            slots.discard(new, key, kind)  # the study looks after what the user has put there
        ingest(new, own_reference, **options)
        return without_calls(new)

    done = study.each(of_patient, own_reference=reference)
    with slots.transaction(adata):
        for key, kind in kinds.items():
            study.store(key, kind, done)


def _share_of_poor_fits(cell_fit: Array, reference: StoredFit) -> float:
    worst_usual = np.nanquantile(column(reference.adata, "obs", reference.slots["fit"]), _WORST_OF_REFERENCE)
    return share_of(cell_fit < worst_usual - _CLEARLY_WORSE)


def _result_names(fits: list[str], clones: list[str], key_added: str | Mapping[str, str] | None) -> dict[str, str]:
    """The name in the new AnnData of the fit, if there is one, and of each result of `tl.clones`."""
    if isinstance(key_added, str):
        return dict.fromkeys(fits, key_added) | {name: f"{key_added}_{name}" for name in clones}
    keys = [*fits, *clones]
    names = {name: name for name in keys} | dict(key_added or {})
    names_others = len(names) > len(keys)
    has_repeats = len(set(names.values())) < len(names)
    if names_others or has_repeats:
        raise ValueError(f"`key_added` must map some of {listing(keys)} to names that differ from each other.")
    return names
