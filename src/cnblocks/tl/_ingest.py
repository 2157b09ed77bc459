"""Assign new cells to a stored fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata import slots
from cnblocks._adata.annotations import coordinates, has_coordinates
from cnblocks._adata.reading import read_runs
from cnblocks._adata.stored_clones import clone_keys, stored_consensus, write_clones
from cnblocks._adata.stored_fit import StoredFit, write_assignments
from cnblocks._checks import check_share
from cnblocks._genome import bare_name
from cnblocks._model.clones.assign import assign
from cnblocks._model.predict import cell_probabilities, mean_log_likelihood
from cnblocks._model.runs import Array, column_means, split_columns

if TYPE_CHECKING:
    from anndata import AnnData


def ingest(
    adata: AnnData,
    adata_ref: AnnData,
    *,
    key: str = "cnsbm",
    layer: str | None = None,
    min_overlap: float = 0.5,
    copy: bool = False,
) -> AnnData | None:
    """Assign new cells to the clusters and clones of a reference, which stays as it is.

    Parameters
    ----------
    adata
        The new cells. Bins are matched by coordinates, or by name if either side has none.
    adata_ref
        Holds the fit, and perhaps clones found from it.
    key
        The name of the fit.
    layer
        Where the new cells' copy numbers are; `X` if None.
    min_overlap
        Least share of the reference's fitted bins that `adata` must have.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes all that :func:`cnsbm` and :func:`clones` write, under the reference's
    names and with its colours. The records in `uns` are the reference's, its ELBO and ICL included.
    """
    reference = StoredFit(adata_ref, key)
    check_share("min_overlap", min_overlap)
    adata = slots.target(adata, key, "cnsbm", copy=copy)
    match = _matching_bins(adata, adata_ref)
    matched = (match >= 0) & (reference.bin_codes[match] >= 0)
    n_matched, n_fitted = len(np.unique(match[matched])), int((reference.bin_codes >= 0).sum())
    if n_matched < max(min_overlap * n_fitted, 1):
        raise ValueError(
            f"Too few bins match: {n_matched:,} of the reference's {n_fitted:,}, and min_overlap={min_overlap}. "
            "Read both with the same `bin_size` and `genome`, or lower `min_overlap`."
        )
    encoded = read_runs(adata, reference.source._replace(layer=layer), bin_mask=matched)
    match = match[encoded.bins]

    bin_prob = reference.bin_prob[match]
    runs, column_labels = split_columns(encoded.runs, reference.bin_codes[match])
    cell_gamma = np.asarray(reference.record["cell_concentration"])
    cell_prob = cell_probabilities(runs, reference.concentration, cell_gamma, column_means(runs, bin_prob))
    cell_fit = mean_log_likelihood(runs, reference.concentration, cell_prob.argmax(axis=1), column_labels)
    params = {**reference.params, "layer": layer, "weight_layer": None}
    # Read the reference whole before writing, as it may be `adata` itself.
    found = {
        name: (slots.record(adata_ref, name, "clones"), stored_consensus(adata_ref, name)[match])
        for name in clone_keys(adata_ref, key)
    }
    colours = {name: slots.colours_by_label(adata_ref, "obs", name) for name in (key, *found)}

    with slots.transaction(adata):
        write_assignments(
            adata, key, encoded, cell_prob, bin_prob, cell_fit, params, slots.content_of(reference.record)
        )
        for name, (stored, consensus) in found.items():
            runs, by_column = split_columns(encoded.runs, consensus)
            labels, mismatch = assign(runs, by_column.T, np.asarray(stored["sizes"]))
            write_clones(
                adata, name, encoded, labels, mismatch, consensus, slots.params_of(stored), slots.content_of(stored)
            )
        for name, colour in colours.items():
            slots.put_colours(adata, "obs", name, colour)
    return adata if copy else None


def _matching_bins(adata: AnnData, adata_ref: AnnData) -> Array:
    """For each bin of `adata`, its place in the reference, or -1."""
    by_coordinates = has_coordinates(adata) and has_coordinates(adata_ref)
    if by_coordinates:
        new, old = (coordinates(each).sort_index() for each in (adata, adata_ref))
        wanted, known = (pd.MultiIndex.from_arrays([bins["chrom"].map(bare_name), bins["end"]]) for bins in (new, old))
    else:
        wanted, known = adata.var_names, adata_ref.var_names
    if not known.is_unique:
        raise ValueError("The reference has the same bin more than once, so bins cannot be matched. Drop the repeats.")
    match = known.get_indexer(wanted)
    if by_coordinates:
        # A start that differs by one is the same bin in BED's convention.
        match[np.abs(new["start"].to_numpy() - old["start"].to_numpy()[match]) > 1] = -1
    return np.asarray(match)
