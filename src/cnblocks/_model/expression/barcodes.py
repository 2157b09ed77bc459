"""Which barcodes are cells, and how many molecules each one holds.

A barcode with M molecules detects a gene that has the share p of all RNA with the probability 1 - exp(-M p). So the
number of its genes tells M, however often each molecule was read. An empty droplet is a random draw from the ambient
RNA, whereas a cell has an expression of its own, which makes its counts overdispersed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from scipy.special import expit, logit

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.expression import settings
from cnblocks._model.expression.counts import Counts

if TYPE_CHECKING:
    from scipy.sparse import csr_array

STATUSES = ("ok", "empty", "foreign")
OK, EMPTY, FOREIGN = range(3)

_N_KNOTS = 80  # of the curve of detected genes, between which it is interpolated
_N_STEPS = 50  # of the estimate of the empty droplets' share


class Tally(NamedTuple):
    """The sums over the genes of some barcodes, and over those barcodes."""

    total: Annotated[Floats, "barcodes"]
    placed: Annotated[Floats, "barcodes"]  # the counts in genes that have a place in the DNA's bins
    n_detected: Annotated[Floats, "barcodes"]  # of those genes
    pool: Annotated[Floats, "genes"]  # 0 for a gene without a place

    @classmethod
    def of(cls, counts: Counts, is_placed: Array) -> Tally:
        total, placed, n_detected = np.zeros((3, len(counts.depth)))
        pool, marks = np.zeros(len(is_placed)), is_placed.astype(np.float64)
        for rows, batch in counts.batches():
            values = batch.with_values(batch.matrix.data.astype(np.float64))
            total[rows], placed[rows] = values @ np.ones(len(marks)), values @ marks
            n_detected[rows] = batch.with_values(np.sign(values.data)) @ marks
            pool += np.ones(len(rows)) @ values
        return cls(total, placed, n_detected, pool * marks)


def screened(matrix: csr_array, sample: Array, is_placed: Array) -> tuple[Counts, Annotated[Integers, "barcodes"]]:
    """The counts with each cell's depth and amplification, and each barcode's place in `STATUSES`."""
    has_entries = np.diff(matrix.indptr) > 0
    unscreened = Counts(matrix, has_entries.astype(np.float64), np.ones(len(sample)), sample)
    total, amplification = np.zeros(len(sample)), np.ones(len(sample))
    status = np.full(len(sample), EMPTY, dtype=np.int8)
    for code in np.unique(sample[has_entries]):
        of_sample = _only(unscreened, sample == code)
        tally, rows = Tally.of(of_sample, is_placed), of_sample.cells
        molecules = molecules_of(tally)
        total[rows] = tally.total[rows]
        amplification[rows] = np.maximum(tally.placed[rows] / np.maximum(molecules[rows], 1), 1)
        status[rows] = _status_in_sample(of_sample, tally, molecules)[rows]

    is_cell = status == OK
    usual = np.median(total[is_cell]) if is_cell.any() else 1
    return Counts(matrix, is_cell * total / usual, amplification, sample), status


def molecules_of(tally: Tally) -> Array:
    """For each barcode, the number of molecules that would detect as many genes as it does, up to its counts."""
    shares = tally.pool[tally.pool > 0] / tally.pool.sum()
    knots = np.geomspace(1, max(tally.placed.max(), 2), _N_KNOTS)
    expected_genes = [-np.expm1(-n_molecules * shares).sum() for n_molecules in knots]
    molecules = np.exp(np.interp(tally.n_detected, expected_genes, np.log(knots)))
    return np.minimum(molecules, tally.placed)


def _only(counts: Counts, is_kept: Array) -> Counts:
    """The counts with all other barcodes marked as no cells."""
    return counts._replace(depth=counts.depth * is_kept)


def _status_in_sample(counts: Counts, tally: Tally, molecules: Array) -> Array:
    """The status of each barcode among those of one sample, which share their ambient RNA."""
    if not tally.pool.any():
        return np.where(tally.total > 0, FOREIGN, EMPTY)
    is_foreign = _is_foreign(tally)
    typical = _of_typical_cell(molecules, counts=tally.placed * ~is_foreign)
    is_sparse = molecules < _least_for_a_cell(typical)
    is_open = ~is_sparse & ~is_foreign
    is_shallow = is_open & (molecules < settings.SHALLOW * typical)

    is_empty = is_sparse.copy()
    if is_shallow.any():
        ambient = _ambient_shares(_only(counts, is_sparse), tally.pool)
        deep = np.flatnonzero(is_open & (molecules >= typical))[: settings.N_DEEP_CELLS]
        of_cells = np.quantile(overdispersion(counts.take_cells(deep), ambient)[0], 0.25)
        is_empty[is_shallow] = _is_ambient(*overdispersion(_only(counts, is_shallow), ambient), of_cells)
    return np.select([is_foreign, is_empty], [FOREIGN, EMPTY], OK)


def _is_foreign(tally: Tally) -> Array:
    """Marks of the barcodes that hold a cell, but whose counts are mostly in genes without a place."""
    typical = _of_typical_cell(tally.total, counts=tally.total)
    is_deep = tally.total >= _least_for_a_cell(typical)
    share = tally.placed / np.maximum(tally.total, 1)
    # Weighted by their placed counts, the tumour's cells decide even where they are few.
    usual_share = _weighted_median(share, weights=tally.placed * share * is_deep)
    return is_deep & (share < settings.LEAST_PLACED * usual_share)


def _least_for_a_cell(typical: float) -> float:
    """The size under which a barcode is empty, where a cell has the `typical` one."""
    return min(settings.SURELY_ENOUGH_MOLECULES, settings.LEAST_SHARE_OF_MOLECULES * typical)


def _of_typical_cell(sizes: Array, counts: Array) -> float:
    """The size of a barcode that holds a cell, also where empty droplets have most of the `counts`."""
    # A few clumps of cells must not decide either.
    least_of_largest = np.sort(sizes[counts > 0])[-settings.FEWEST_CELLS :][0]
    return min(_weighted_median(sizes, weights=counts**2), least_of_largest)


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative, cumulative[-1] / 2)]])


def _ambient_shares(empty_droplets: Counts, pool: Array) -> Array:
    """Each gene's share of the ambient RNA. The fewer counts the empty droplets have, the more the `pool` decides."""
    is_seen = pool > 0
    prior = settings.AMBIENT_PRIOR_COUNTS * is_seen.sum() * pool / pool.sum()
    ambient = Tally.of(empty_droplets, is_seen).pool + prior
    return ambient / ambient.sum()


def overdispersion(counts: Counts, shares: Array) -> tuple[Array, Array]:
    """Each cell's squared coefficient of variation about the `shares` beyond counting noise, and its standard error.

    The estimate is unbiased, so it is 0 on average for a multinomial draw, whose error this is.
    """
    # Pearson's weights, but bounded for rare genes, whose stray counts would otherwise decide.
    weight = (shares > 0) / (shares + 1 / np.count_nonzero(shares))
    expected = weight @ shares**2
    estimates, errors = [], []
    for _, batch in counts.batches():
        values = batch.matrix.data.astype(np.float64)
        total = np.maximum(batch.with_values(values) @ np.sign(shares), 2)
        n_pairs = total * (total - 1)
        squares = batch.with_values(values * (values - 1)) @ weight / n_pairs
        products = batch.with_values(values) @ (weight * shares) / total
        estimates.append((squares - 2 * products + expected) / expected)
        errors.append(np.sqrt(2 * weight**2 @ shares**2 / n_pairs) / expected)
    return np.concatenate(estimates), np.concatenate(errors)


def _is_ambient(estimate: Array, error: Array, of_cells: float) -> Array:
    """Marks of the barcodes that are likelier to have no overdispersion than about that `of_cells`.

    The share of empty droplets is learnt for barcodes of like depth, so that those which say little follow their like.
    """
    if of_cells < settings.LEAST_CELL_OVERDISPERSION:
        return np.zeros(len(estimate), dtype=bool)

    def log_density(mean: float, spread: float) -> Array:
        variance = error**2 + spread**2
        return -((estimate - mean) ** 2 / variance + np.log(variance)) / 2

    log_odds = log_density(0, settings.AMBIENT_OVERDISPERSION) - log_density(of_cells, of_cells / 2)
    stratum = np.unique(np.floor(np.log2(error)), return_inverse=True)[1]
    probability = np.full(len(estimate), 0.5)
    for _ in range(_N_STEPS):
        share = np.bincount(stratum, probability) / (np.bincount(stratum) + 1)  # as if each had one more cell
        probability = expit(log_odds + logit(share)[stratum])
    return probability > 0.5
