"""One patient as its pages and files show it."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from cnblocks._adata.missing import missing_shares
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import StoredClones

if TYPE_CHECKING:
    from anndata import AnnData


def as_from_its_own_file(patient: AnnData, own_keys: Collection[str]) -> AnnData:
    """The patient without the results of all patients, such as the fit, and without the bins that only others have.

    Such bins would stripe its heatmaps and cut its regions into pieces.
    """
    for key in set(slots.results(patient)) - set(own_keys):
        del patient.uns[key]
    clones = [StoredClones(patient, key) for key in slots.results(patient, "clones")]
    if not clones or clones[0].bin_mask.all():
        return patient
    has_call = missing_shares(patient, "bins", clones[0].source.layer) < 1
    return patient if has_call.all() else patient[:, has_call].copy()
