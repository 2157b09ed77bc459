"""Assign new cells to a stored fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks import _log
from cnblocks._adata.annotations import column, coordinates, has_coordinates
from cnblocks._adata.reading.matrix import ALLELE_LAYERS, layer_names
from cnblocks._adata.reading.source import Encoded, Source, read_runs
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import StoredClones, write_clones
from cnblocks._adata.store.fit import StoredFit, write_assignments
from cnblocks._adata.store.lookup import DEFAULT_KEY, clone_keys, find_fit
from cnblocks._checks import check_share, listing
from cnblocks._genome import bare_name
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.clones.assign import assign
from cnblocks._model.predict import cell_probabilities, mean_log_likelihood
from cnblocks._model.runs.encoding import GAP, column_means, split_columns

if TYPE_CHECKING:
    from anndata import AnnData

_WORST_OF_REFERENCE, _TOO_MANY = 0.05, 0.5


def ingest(
    adata: AnnData,
    adata_ref: AnnData,
    *,
    key: str = DEFAULT_KEY,
    layer: str | None = None,
    min_overlap: float = 0.5,
    key_added: str | Mapping[str, str] | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Assign new cells to the clusters and clones of a reference, which stays as it is.

    Every cell gets its nearest label. A warning says so if most of them fit the reference badly.

    Parameters
    ----------
    adata
        The new cells. Bins are matched by coordinates, or by name if either side has none.
    adata_ref
        Holds the fit, and perhaps clones found from it.
    key
        The name of the fit.
    layer
        Where the new cells' copy numbers are; `X` if None. Alleles are taken from the same layers as in the fit.
    min_overlap
        Least share of the reference's fitted bins that `adata` must have.
    key_added
        Other names than the reference's. `"ref"` gives `ref` for the fit and `ref_clone` for its clones,
        and a mapping such as `{"clone": "nearest"}` names them one by one.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes all that :func:`cnsbm` and :func:`clones` write, with the reference's labels
    and colours. The records in `uns` are the reference's, its ELBO and ICL included.
    """
    reference = find_fit(adata_ref, key)
    key = reference.slots.key
    check_share("min_overlap", min_overlap)
    found = {name: StoredClones(adata_ref, name) for name in clone_keys(adata_ref, key)}
    names = _result_names(key, list(found), key_added)
    adata = slots.target(adata, names[key], "cnsbm", copy=copy)
    for name in found:
        slots.target(adata, names[name], "clones", copy=False)
    match = _matching_bins(adata, adata_ref)
    matched = (match >= 0) & (reference.bin_codes[match] >= 0)
    n_matched, n_fitted = len(np.unique(match[matched])), int((reference.bin_codes >= 0).sum())
    if n_matched < max(min_overlap * n_fitted, 1):
        raise ValueError(
            f"Too few bins match: {n_matched:,} of the reference's {n_fitted:,}, and min_overlap={min_overlap}. "
            "Read both with the same `bin_size` and `genome`, or lower `min_overlap`."
        )
    has_alleles = set(reference.alleles or ALLELE_LAYERS) <= set(layer_names(adata))
    if reference.alleles and not has_alleles:
        _log.caution(f"The new cells lack the layers {listing(reference.alleles)}, so they go by their totals alone.")
    alleles = reference.alleles if has_alleles else None
    encoded = read_runs(adata, Source(layer, reference.source.coding), bin_mask=matched, alleles=alleles)
    match = match[encoded.bins]
    cell_prob, cell_fit = _place_cells(encoded, reference, match)
    bin_prob = reference.bin_prob[match]
    params = {**reference.params, "layer": layer, "weight_layer": None, "alleles": alleles}
    # Read the reference whole before writing, as it may be `adata` itself.
    clone_sets = {name: stored.current() for name, stored in found.items()}
    colours = {name: slots.colours_by_label(adata_ref, "obs", name) for name in names}
    usual = np.nanquantile(column(adata_ref, "obs", reference.slots["fit"]), _WORST_OF_REFERENCE)
    unlike = float(np.mean(cell_fit < usual - np.log(1.1)))

    with slots.transaction(adata):
        content = slots.content_of(reference.record)
        write_assignments(adata, names[key], encoded, cell_prob, bin_prob, cell_fit, params, content)
        for name, clones in clone_sets.items():
            consensus, stored = clones.consensus[match], found[name]
            runs, by_column = split_columns(encoded.totals(), consensus)
            codes, mismatch = assign(runs, by_column.T, clones.sizes)
            clones = clones._replace(consensus=slots.spread(consensus, encoded.bins, adata.n_vars, GAP))
            limit = stored.record["outlier_mismatch"]
            write_clones(
                adata, names[name], encoded, clones, codes, mismatch, limit, stored.params | {"key": names[key]}
            )
            unlike = max(unlike, float(np.mean(mismatch > limit)))
        for name, colour in colours.items():
            slots.put_colours(adata, "obs", names[name], colour)
        if unlike > _TOO_MANY:
            _log.caution(
                f"{unlike:.0%} of the new cells are unlike those of the reference, so their labels are only the "
                "nearest ones. If they are from another tumour, fit them on their own with `tl.cnsbm`."
            )
    return adata if copy else None


def _place_cells(encoded: Encoded, reference: StoredFit, match: Array) -> tuple[Array, Array]:
    """The cells' probabilities, and their fit in totals."""
    runs, column_labels = split_columns(encoded.runs, reference.bin_codes[match])
    totals, gamma, tree = encoded._replace(runs=runs).totals(), reference.concentration, None
    if encoded.alphabet is not None:
        known = Alphabet.of_pairs(np.asarray(reference.record["allele_states"]), encoded.alphabet.n_totals)
        runs, tree = encoded.alphabet.translate(runs, known), known.tree
        gamma = np.concatenate([gamma, reference.record["allele_concentration"]], axis=2)
    column_prob = column_means(runs, reference.bin_prob[match])
    cell_prob = cell_probabilities(runs, gamma, np.asarray(reference.record["cell_concentration"]), column_prob, tree)
    return cell_prob, mean_log_likelihood(totals, reference.concentration, cell_prob.argmax(axis=1), column_labels)


def _result_names(key: str, clones: list[str], key_added: str | Mapping[str, str] | None) -> dict[str, str]:
    if isinstance(key_added, str):
        return {key: key_added} | {name: f"{key_added}_{name}" for name in clones}
    names = {name: name for name in (key, *clones)}
    if not set(key_added or ()) <= set(names) or len(set((names | dict(key_added or {})).values())) < len(names):
        raise ValueError(f"`key_added` must map some of {listing(names)} to names that differ from each other.")
    return names | dict(key_added or {})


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
