"""Assign new cells to a stored fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cnblocks._adata.annotations import column, genome_order
from cnblocks._adata.lookup import clone_keys, find_fit
from cnblocks._adata.matching import match_bins
from cnblocks._adata.reading.matrix import layer_names
from cnblocks._adata.reading.source import Encoded, Source, read_runs
from cnblocks._adata.regrouping import current_clones
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import CellColumns, CloneSet, StoredClones, subclone_names, write_clones
from cnblocks._adata.store.fit import StoredFit, write_assignments
from cnblocks._adata.which_fit import DEFAULT_KEY
from cnblocks._common import log
from cnblocks._common.checks import check_share, listing
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.clones.cells import first_of_each, place_bins
from cnblocks._model.clones.find import CloneModel, assign, model_from_consensus
from cnblocks._model.cnsbm.predict import cell_probabilities, mean_log_likelihood
from cnblocks._model.runs.counts import observed_per_cell
from cnblocks._model.runs.encoding import column_means, split_columns
from cnblocks.tl._clones import cell_columns

if TYPE_CHECKING:
    from anndata import AnnData

# A new cell is unlike the reference if it fits clearly worse than nearly all of the reference's own cells.
_WORST_OF_REFERENCE = 0.05  # the quantile of their fits
_CLEARLY_WORSE = np.log(1.1)  # in log-likelihood per bin
_TOO_MANY = 0.5  # of the new cells; a few unlike cells are to be expected of any sample


class _PlacedClones(NamedTuple):
    """New cells in the clones of a reference. All that has bins is on the reference's."""

    clones: CloneSet
    cells: CellColumns
    model: CloneModel
    positions: Array

    @property
    def share_of_outliers(self) -> float:
        limits = self.clones.outlier_limits[self.model.parent[self.cells.subclone]]
        return float(np.mean(self.cells.mismatch > limits))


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
        The new cells. Each bin of the reference takes the new bin that overlaps it most, so the grids may differ.
        If either side has no coordinates, bins are matched by name.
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
    reference = find_fit(adata_ref, key)
    key = reference.slots.key
    check_share("min_overlap", min_overlap)
    found = {name: StoredClones(adata_ref, name) for name in clone_keys(adata_ref, key)}
    names = _result_names(key, list(found), key_added)
    adata = slots.target(adata, names[key], "cnsbm", copy=copy)
    for name in found:
        slots.target(adata, names[name], "clones", copy=False)

    # "Source" bins are those of `adata`, from which the reference's bins take their values.
    source_of_bin, bin_of_source = match_bins(adata, adata_ref)
    fitted = genome_order(adata_ref)
    fitted = fitted[reference.bin_codes[fitted] >= 0]
    _check_overlap(source_of_bin[fitted] >= 0, min_overlap)
    alleles = _usable_alleles(adata, reference)
    read = partial(read_runs, adata, Source(layer, reference.source.coding), alleles=alleles)

    # Read the reference whole before writing, as it may be `adata` itself.
    encoded = _observed_cells(read(exact_bins=source_of_bin[fitted]))._replace(bins=fitted)
    cell_prob, cell_fit = _place_cells(encoded, reference)
    bins = np.flatnonzero((bin_of_source >= 0) & (reference.bin_codes[bin_of_source] >= 0))
    bin_prob = reference.bin_prob[bin_of_source[bins]]
    params = {**reference.params, "layer": layer, "weight_layer": None, "alleles": alleles}
    placed = {name: _place_in_clones(stored, encoded, source_of_bin, read) for name, stored in found.items()}
    colours = {name: slots.colours_by_label(adata_ref, "obs", name) for name in names}
    unlike = max([_share_of_poor_fits(cell_fit, reference), *(each.share_of_outliers for each in placed.values())])

    def on_own_bins(values: Array) -> Array:
        return slots.spread(values[bin_of_source[bins]], bins, adata.n_vars, -1)

    with slots.transaction(adata):
        content = slots.content_of(reference.record)
        write_assignments(adata, names[key], encoded.cells, bins, cell_prob, bin_prob, cell_fit, params, content)
        for name, (clones, cells, model, positions) in placed.items():
            own_clones = clones._replace(consensus=on_own_bins(clones.consensus))
            own_params = found[name].params | {"key": names[key]}
            write_clones(adata, names[name], own_clones, cells, model, on_own_bins(positions), own_params)
        for name, colour in colours.items():
            slots.put_colours(adata, "obs", names[name], colour)
        if unlike > _TOO_MANY:
            log.caution(
                f"{unlike:.0%} of the new cells are unlike those of the reference, so their labels are only the "
                "nearest ones. If they are from another tumour, fit them on their own with `tl.cnsbm`."
            )
    return adata if copy else None


def _check_overlap(is_matched: Array, min_overlap: float) -> None:
    n_matched = int(is_matched.sum())
    if n_matched == 0 or n_matched < min_overlap * len(is_matched):
        raise ValueError(
            f"Too few bins match: {n_matched:,} of the reference's {len(is_matched):,}, and min_overlap={min_overlap}. "
            "Read both with the same `genome`, or lower `min_overlap`."
        )


def _usable_alleles(adata: AnnData, reference: StoredFit) -> tuple[str, str] | None:
    """The allele layers of the reference's fit, if the new cells have them too."""
    if reference.alleles is None or set(reference.alleles) <= set(layer_names(adata)):
        return reference.alleles
    log.caution(f"The new cells lack the layers {listing(reference.alleles)}, so they go by totals alone.")
    return None


def _share_of_poor_fits(cell_fit: Array, reference: StoredFit) -> float:
    worst_usual = np.nanquantile(column(reference.adata, "obs", reference.slots["fit"]), _WORST_OF_REFERENCE)
    return float(np.mean(cell_fit < worst_usual - _CLEARLY_WORSE))


def _observed_cells(encoded: Encoded) -> Encoded:
    seen = encoded.shards.stack(observed_per_cell) > 0
    if not seen.any():
        raise ValueError("The new cells have nothing observed in the reference's bins. Check the input.")
    return encoded._replace(shards=encoded.shards.where(seen), cells=encoded.cells[seen])


def _place_in_clones(
    stored: StoredClones, encoded: Encoded, source_of_bin: Array, read: Callable[..., Encoded]
) -> _PlacedClones:
    """The new cells in the stored clones. `read` gives their runs on any bins of their own AnnData."""
    clones, reference = current_clones(stored), stored.adata
    consensus = clones.consensus[encoded.bins].T
    if stored.has_model:
        model, positions = stored.model(clones.parent), stored.positions
        # The model has one bin for each of its positions, so the cells are read again on those.
        known = encoded.bins[positions[encoded.bins] >= 0]
        chosen = known[first_of_each(positions[known])]
        n_positions = model.mixture.profiles.shape[2]
        on_positions = read(exact_bins=slots.spread(source_of_bin[chosen], positions[chosen], n_positions, -1))
        shards = on_positions.shards.where(np.isin(on_positions.cells, encoded.cells))
        alphabet = on_positions.alphabet
    else:
        # Results of release 0.1 have only a consensus, from which a model is made.
        places = place_bins(len(encoded.bins))
        shards, alphabet = encoded.totals(), None
        positions = slots.spread(places, encoded.bins, reference.n_vars, -1)
        model = model_from_consensus(shards, consensus[:, first_of_each(places)], clones.sizes)
        clones = clones._replace(subclones=subclone_names(clones.names, model.parent), parent=model.parent)
    cells = cell_columns(reference, encoded, consensus, model, assign(shards, alphabet, model))
    return _PlacedClones(clones, cells, model, positions)


def _place_cells(encoded: Encoded, reference: StoredFit) -> tuple[Array, Array]:
    """The cells' probabilities (cells, clusters), and their mean log-likelihood per bin in totals."""
    runs, column_labels = split_columns(encoded.shards.gather(), reference.bin_codes[encoded.bins])
    totals = runs
    block_concentration, nesting = reference.concentration, None
    if encoded.alphabet is not None:
        known = Alphabet.of_pairs(np.asarray(reference.record["allele_states"]), encoded.alphabet.n_totals)
        totals = encoded.alphabet.totals(runs)
        runs = encoded.alphabet.translate(runs, known)
        nesting = known.nesting
        block_concentration = np.concatenate([block_concentration, reference.record["allele_concentration"]], axis=2)
    column_prob = column_means(runs, reference.bin_prob[encoded.bins])
    cell_concentration = np.asarray(reference.record["cell_concentration"])
    cell_prob = cell_probabilities(runs, block_concentration, cell_concentration, column_prob, nesting)
    return cell_prob, mean_log_likelihood(totals, cell_prob.argmax(axis=1), reference.concentration, column_labels)


def _result_names(key: str, clones: list[str], key_added: str | Mapping[str, str] | None) -> dict[str, str]:
    """The name in the new AnnData of the fit `key` and of each result of `tl.clones`."""
    if isinstance(key_added, str):
        return {key: key_added} | {name: f"{key_added}_{name}" for name in clones}
    keys = [key, *clones]
    names = {name: name for name in keys} | dict(key_added or {})
    names_others = len(names) > len(keys)
    has_repeats = len(set(names.values())) < len(names)
    if names_others or has_repeats:
        raise ValueError(f"`key_added` must map some of {listing(keys)} to names that differ from each other.")
    return names
