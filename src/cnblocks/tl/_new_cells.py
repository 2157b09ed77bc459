"""Cells that a stored fit or stored clones have not seen, and their places in those."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import first_bins, genome_order
from cnblocks._adata.matching import match_bins
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.matrix import layer_names
from cnblocks._adata.reading.source import Encoded, Source, read_runs
from cnblocks._adata.regrouping import current_clones
from cnblocks._adata.store import slots
from cnblocks._adata.store.clone_writing import CellColumns
from cnblocks._adata.store.clones import CloneSet, StoredClones, reading_params, subclone_names
from cnblocks._adata.store.fit import Assignments, StoredFit, embedding_of
from cnblocks._adata.store.stamps import stamp_of
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array
from cnblocks._model.clones.cells import assign, visibility_among
from cnblocks._model.clones.describe import mismatch_of
from cnblocks._model.clones.mixture import CloneModel
from cnblocks._model.clones.new_cells import model_from_consensus, sample_of, with_replication
from cnblocks._model.clones.status.kinds import Status
from cnblocks._model.clones.tracks import first_of_each, place_bins
from cnblocks._model.cnsbm.predict import cell_probabilities, mean_log_likelihood
from cnblocks._model.runs.counts import observed_per_cell
from cnblocks._model.runs.encoding import column_means, split_columns
from cnblocks.tl._clones import cell_columns

if TYPE_CHECKING:
    from anndata import AnnData


class NewCells:
    """The cells of `adata`, read on the bins of a reference."""

    def __init__(self, adata: AnnData, reference: AnnData, layer: str | None, min_overlap: float):
        self.adata, self.layer, self.min_overlap = adata, layer, min_overlap
        self.order = genome_order(reference)
        # "Source" bins are those of `adata`, from which the reference's bins take their values.
        self.source_of_bin, self.bin_of_source = match_bins(adata, reference)
        self._read: dict[tuple[Any, ...], Encoded] = {}
        self._lacking: set[tuple[str, str]] = set()

    def on_bins(self, is_used: Array, coding: Coding, alleles: tuple[str, str] | None) -> Encoded:
        """The cells that have a call in the marked bins of the reference, with the reference's indices of those."""
        bins = self.order[is_used[self.order]]
        _check_overlap(self.source_of_bin[bins] >= 0, self.min_overlap)
        encoded = self.read(self.source_of_bin[bins], coding, alleles)
        is_seen = encoded.shards.stack(observed_per_cell) > 0
        if not is_seen.any():
            raise ValueError("The new cells have nothing observed in the reference's bins. Check the input.")
        return Encoded(encoded.shards.where(is_seen), encoded.cells[is_seen], bins, encoded.alphabet)

    def read(self, source_bins: Array, coding: Coding, alleles: tuple[str, str] | None) -> Encoded:
        """All cells on exactly these bins of their own. A fit and its clones ask for the same, which is read once."""
        request = (source_bins.tobytes(), coding, alleles)
        if request not in self._read:
            source = Source(self.layer, coding)
            self._read[request] = read_runs(self.adata, source, alleles=alleles, exact_bins=source_bins)
        return self._read[request]

    def usable_alleles(self, alleles: tuple[str, str] | None) -> tuple[str, str] | None:
        """These allele layers of the reference, if the new cells have them too."""
        if alleles is None or set(alleles) <= set(layer_names(self.adata)):
            return alleles
        if alleles not in self._lacking:
            self._lacking.add(alleles)
            log.caution(f"The new cells lack the layers {listing(alleles)}, so only their total copy numbers are used.")
        return None

    def own_bins(self, is_used: Array) -> Array:
        """The bins of `adata` that match one of the marked bins of the reference."""
        return np.flatnonzero((self.bin_of_source >= 0) & is_used[self.bin_of_source])

    def on_own_bins(self, values: Array, is_used: Array) -> Array:
        """The reference's whole numbers (bins, ...) for the bins of `adata`, with -1 where no marked bin matches."""
        bins = self.own_bins(is_used)
        return slots.spread(values[self.bin_of_source[bins]], bins, self.adata.n_vars, -1)


class PlacedFit(NamedTuple):
    """New cells in the clusters of a reference. The fields are the arguments of `write_assignments`."""

    assignments: Assignments
    params: dict[str, Any]
    content: dict[str, Any]


class PlacedClones(NamedTuple):
    """New cells in the clones of a reference. The fields are the arguments of `write_clones`."""

    clones: CloneSet
    cells: CellColumns
    model: CloneModel
    positions: Array
    params: dict[str, Any]
    stamp: int

    def labels(self, n_cells: int) -> Array:
        """The name of the clone of each of all the new cells, or None."""
        names = np.array(self.clones.names, dtype=object)[self.model.parent[self.cells.subclone]]
        return slots.spread(names, self.cells.rows, n_cells, None)

    @property
    def is_explained(self) -> Array:
        """Whether each cell is a replicating cell or a doublet of these clones, and so fits none as it stands."""
        return np.isin(self.cells.status, [Status.REPLICATING, Status.DOUBLET])

    @property
    def share_of_outliers(self) -> float:
        """The share of the other cells that fit no clone."""
        limits = self.clones.outlier_limits[self.model.parent[self.cells.subclone]]
        return share_of((self.cells.mismatch > limits)[~self.is_explained])


def _check_overlap(is_matched: Array, min_overlap: float) -> None:
    n_matched = int(is_matched.sum())
    if n_matched == 0 or n_matched < min_overlap * len(is_matched):
        raise ValueError(
            f"Too few bins match: {n_matched:,} of the reference's {len(is_matched):,}, and min_overlap={min_overlap}. "
            "Read both with the same `genome`, or lower `min_overlap`."
        )


def share_of(is_marked: Array) -> float:
    """The share of the cells that are marked, or 0 if there are none."""
    return float(is_marked.sum() / max(len(is_marked), 1))


def place_in_clones(new: NewCells, stored: StoredClones, names: Mapping[str, str]) -> PlacedClones:
    """The new cells in the stored clones. `names` has the new name of each of the reference's results."""
    clones, reference = current_clones(stored), stored.adata
    is_used, coding, alleles = stored.bin_mask, stored.source.coding, new.usable_alleles(stored.alleles)
    encoded = new.on_bins(is_used, coding, alleles)
    consensus = clones.consensus[encoded.bins].T
    if stored.has_model:
        model, positions = stored.model(clones.parent), stored.positions
        # The model has one bin for each of its positions, so the cells are read on those.
        chosen = encoded.bins[first_of_each(positions[encoded.bins])]
        source_bins = slots.spread(new.source_of_bin[chosen], positions[chosen], model.mixture.profiles.shape[2], -1)
        placed = new.read(source_bins, coding, alleles)
        placed = placed._replace(shards=placed.shards.where(np.isin(placed.cells, encoded.cells)))
        track, sample = sample_of(placed.totals())
    else:
        # Clones that have only a consensus get a model made from that.
        places = place_bins(len(encoded.bins))
        positions = slots.spread(places, encoded.bins, reference.n_vars, -1)
        placed = encoded._replace(shards=encoded.totals(), alphabet=None)
        track, sample = sample_of(placed.shards)
        model = model_from_consensus(track, consensus[:, first_of_each(places)], clones.sizes)
        subclones = subclone_names(clones.names, model.parent)
        clones = clones._replace(subclones=subclones, parent=model.parent, subclone_support=clones.support)

    model = with_replication(track, model)
    borders = positions[encoded.bins[first_bins(reference, encoded.bins)]]
    cells = assign(placed.shards, placed.alphabet, model, tuple(borders.tolist()))
    n_bins = min(len(encoded.bins), len(new.own_bins(is_used)))
    visibility = visibility_among(track, model, cells.take(sample), n_bins)
    empty = np.setdiff1d(np.arange(new.adata.n_obs), encoded.cells)
    labels = model.parent[cells.subclone]
    mismatch = encoded.totals().stack(mismatch_of, labels, cells.scale, shared=[consensus])
    fit_key = names.get(stored.params.get("key", ""))
    return PlacedClones(
        clones._replace(consensus=new.on_own_bins(clones.consensus, is_used)),
        cell_columns(reference, encoded, consensus, labels, cells, mismatch, visibility, empty),
        model,
        new.on_own_bins(positions, is_used),
        stored.params | reading_params(Source(new.layer, coding), alleles) | {"key": fit_key},
        stamp_of(reference.uns[stored.slots.key]),
    )


def clusters_of_clones(fit: StoredFit, clones: pd.Categorical, wanted: Array | pd.Categorical) -> Array:
    """The probabilities (wanted, clusters) of the wanted clones, or NaN. `clones` labels the rows of the fit."""
    of_rows = pd.DataFrame(np.asarray(fit.adata.obsm[fit.slots.key]))
    return of_rows.groupby(np.asarray(clones, dtype=object)).mean().reindex(np.asarray(wanted, dtype=object)).to_numpy()


def place_in_fit(new: NewCells, fit: StoredFit, given: Array | None = None) -> PlacedFit:
    """The new cells in the fit's clusters, and their bins in its bin clusters.

    `given` has the probabilities (cells, clusters) if the calls are not to decide them, or NaN to leave a cell out.
    """
    is_used, alleles = fit.bin_codes >= 0, new.usable_alleles(fit.alleles)
    encoded = new.on_bins(is_used, fit.source.coding, alleles)
    if given is not None:
        is_placed = ~np.isnan(given[encoded.cells, 0])
        encoded = encoded._replace(shards=encoded.shards.where(is_placed), cells=encoded.cells[is_placed])
    cell_prob, cell_fit = _place_cells(encoded, fit, None if given is None else given[encoded.cells])
    bins = new.own_bins(is_used)
    params = {**fit.params, "layer": new.layer, "weight_layer": None, "alleles": alleles}
    bin_prob = fit.bin_prob[new.bin_of_source[bins]]
    embedding = embedding_of(encoded, cell_prob.argmax(axis=1), fit.bin_codes[encoded.bins], fit.record)
    content = slots.content_of(fit.record)
    content["design_effect"], content["bin_design_effects"] = fit.design_effects()
    return PlacedFit(Assignments(encoded.cells, bins, cell_prob, bin_prob, cell_fit, embedding), params, content)


def _place_cells(encoded: Encoded, reference: StoredFit, cell_prob: Array | None) -> tuple[Array, Array]:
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
    if cell_prob is None:
        column_prob = column_means(runs, reference.bin_prob[encoded.bins])
        cell_concentration = np.asarray(reference.record["cell_concentration"])
        cell_prob = cell_probabilities(runs, block_concentration, cell_concentration, column_prob, nesting)
    return cell_prob, mean_log_likelihood(totals, cell_prob.argmax(axis=1), reference.concentration, column_labels)
