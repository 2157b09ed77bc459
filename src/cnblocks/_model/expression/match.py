"""Fit the model to a subset of the cells, test it against shifted genomes, and give every cell its probabilities."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from scipy.special import softmax

from cnblocks._common.threads import one_blas_thread
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.expression import compiled, mixture, settings
from cnblocks._model.expression.counts import Counts
from cnblocks._model.expression.levels import GeneLevels, folds_of
from cnblocks._model.expression.space import Factors, Space
from cnblocks._model.runs.counts import one_hot

_LEADING_SHARE = 0.9  # of the clone that a start supposes most cells to be of
_LEAST_RESPONSE = 0.01  # of the usual one. It keeps a cell without a count in the genes of the model finite.


class Match(NamedTuple):
    probability: Annotated[Floats, "cells clones"]  # the DNA's shares if the RNA shows no clones; NaN for no cell
    dosage: float  # the genes' mean effect
    separation: Annotated[Floats, "clones clones"]  # in standard deviations of a typical cell's noise
    gain: float  # in log-likelihood, over a model without clones
    p_value: float  # the share of the genomes, shifted or not, that gain as much
    shows_clones: bool
    concordance: float = np.nan


def cells_to_fit(counts: Counts, known_clone: Array, rng: np.random.Generator) -> Array:
    """The cells that the model is fitted to, in random order. Those with a known clone are the last to be left out."""
    cells = rng.permutation(counts.cells)
    return rng.permutation(cells[np.argsort(known_clone[cells] < 0, kind="stable")][: settings.MOST_CELLS])


def informative_genes(levels: GeneLevels, candidates: Array) -> Array:
    """Those of the `candidates` that say most about dosage, in their given order."""
    is_detected = (levels.detected[candidates] >= settings.LEAST_DETECTED) & (levels.spread[candidates] > 1e-6)
    usable = candidates[is_detected]
    sensitivity = levels.take(usable).sensitivity
    return usable[np.sort(np.argsort(-sensitivity, kind="stable")[: settings.MOST_GENES])]


class _Observed(NamedTuple):
    """Some cells as the model sees them."""

    levels: Annotated[Floats, "cells genes"]  # standardised, and over the cell's own response
    factors: Annotated[Floats, "cells factors"]
    known_clone: Annotated[Integers, "cells"]

    def window_loadings(self, space: Space) -> Array:
        """The factors' loadings on the windows (factors, windows), by least squares."""
        return np.linalg.lstsq(self.factors, self.levels @ space.windows, rcond=None)[0]

    def in_space(self, space: Space, factor_weights: Array, window_loadings: Array) -> mixture.Cells:
        position = self.levels @ space.directions
        # A factor that was partly made of the position would explain away some of each cell's own dosage.
        factors = self.factors - position @ (space.directions.T @ factor_weights)
        scatter = ((self.levels @ space.windows - self.factors @ window_loadings) ** 2).sum(axis=1)
        return mixture.Cells(position, scatter, factors, self.known_clone.astype(np.int32))


def _typical_noise(cells: mixture.Cells, space: Space) -> float:
    """The standard deviation of the median cell along one axis."""
    n_windows = max(int(space.windows.any(axis=0).sum()), 1)
    return max(float(np.sqrt(np.median(cells.scatter) / n_windows)), 1e-9)


def _concordance(levels: Array, probability: Array, space: Space) -> float:
    """The squared correlation, along the genome, of the clones' mean levels with what their copy numbers predict.

    Another tumour can share an event or two, and so beat the shifted genomes. Its other events then stay unexplained.
    """
    n_cells = probability.sum(axis=0) + 1e-9
    means = probability.T @ levels / n_cells[:, None]
    means -= np.average(means, axis=0, weights=n_cells)
    along_directions, in_windows = means @ space.directions, means @ space.windows
    predicted = space.centres - np.average(space.centres, axis=0, weights=n_cells)

    covariance = n_cells @ (along_directions * predicted).sum(axis=1)
    observed_variance = n_cells @ ((along_directions**2).sum(axis=1) + (in_windows**2).sum(axis=1))
    predicted_variance = n_cells @ (predicted**2).sum(axis=1)
    return float(covariance**2 / max(observed_variance * predicted_variance, 1e-12))


class Matcher:
    """The model on a subset of the cells. `genes` are in genome order, and `copies` is (clones, those genes)."""

    def __init__(
        self,
        subset: Counts,
        known_clone: Array,
        genes: Array,
        levels: GeneLevels,
        copies: Array,
        shares: Array,
        n_samples: int,
        rng: np.random.Generator,
    ):
        self.genes, self.levels, self.copies, self.shares = genes, levels.take(genes), copies, shares
        standardised, response = self.levels.standardised(subset, genes)
        self.usual_response = response.mean()
        standardised /= self._relative(response)
        self.factors = Factors.of(standardised, subset.sample, n_samples, rng)
        self.fitted = _Observed(standardised, self.factors.of_cells(standardised, subset.sample), known_clone)

    def match(self, counts: Counts, known_clone: Array) -> Match:
        """The result for these cells, from which the subset was drawn."""
        space = self._space(shift=0)
        window_loadings = self.fitted.window_loadings(space)
        fitted, model = self.fitted.in_space(space, self.factors.weights, window_loadings), self._model(space)
        fits, objectives = compiled.fit_each_start(fitted, model, self._starts(space))
        # Starts that end in different but equally good answers leave the cells in doubt between those.
        weights = softmax(objectives)
        dosage = float(weights @ [float(fit.dosage) for fit in fits])
        separation = dosage * space.distances / _typical_noise(fitted, space)

        probability = np.where(known_clone[:, None] >= 0, one_hot(known_clone, len(self.shares)), np.nan)
        gain, p_value = self._test()
        beats_every_shift = p_value <= 1 / (settings.N_SHIFTS + 1)
        if not (beats_every_shift and gain > self._cost_of_clones()):
            probability[(counts.depth > 0) & (known_clone < 0)] = self.shares
            return Match(probability, dosage, separation, gain, p_value, shows_clones=False)

        parts = [
            self._observed(batch, known_clone[rows]).in_space(space, self.factors.weights, window_loadings)
            for rows, batch in counts.batches()
        ]
        cells = mixture.Cells._make(map(np.concatenate, zip(*parts, strict=True)))
        probability[counts.cells] = compiled.averaged_probability(cells, model, fits, weights)
        probability /= probability.sum(axis=1, keepdims=True)
        of_fitted = compiled.averaged_probability(fitted, model, fits, weights)
        concordance = _concordance(self.fitted.levels, of_fitted, space)
        return Match(probability, dosage, separation, gain, p_value, shows_clones=True, concordance=concordance)

    def _observed(self, counts: Counts, known_clone: Array) -> _Observed:
        levels, response = self.levels.standardised(counts, self.genes)
        levels /= self._relative(response)
        return _Observed(levels, self.factors.of_cells(levels, counts.sample), known_clone)

    def _relative(self, response: Array) -> Array:
        """A column of the cells' responses over the usual one. Dosage moves the levels of a complex cell further."""
        return np.maximum(response / self.usual_response, _LEAST_RESPONSE)[:, None]

    def _test(self) -> tuple[float, float]:
        """The gain of the real genome, and the share of all genomes that gain as much.

        A shift moves the clones' profiles along the genes. It keeps their events' sizes, and the RNA's own structure.
        """
        n_genomes = settings.N_SHIFTS + 1
        with one_blas_thread():  # these matrices are too narrow to share out
            gains = np.array([self._gain(shift * len(self.genes) // n_genomes) for shift in range(n_genomes)])
        return float(gains[0]), float(np.mean(gains >= gains[0]))

    def _gain(self, shift: int) -> float:
        """The rise of the objective when the clones, with their profiles shifted by so many genes, may differ."""
        tested = _Observed._make(field[: settings.MOST_CELLS_IN_TEST] for field in self.fitted)
        space = self._space(shift)
        cells = tested.in_space(space, self.factors.weights, tested.window_loadings(space))
        with_clones = compiled.fit_each_start(cells, self._model(space), self._starts(space))[1]
        alike = space._replace(centres=np.zeros_like(space.centres))
        without = compiled.fit_each_start(cells, self._model(alike), self._starts(alike)[:1])[1]
        return float(np.max(with_clones)) - float(np.max(without))

    def _cost_of_clones(self) -> float:
        """Schwarz's penalty for the dosage and a share, which is the least that two clones need."""
        return float(np.log(min(len(self.fitted.levels), settings.MOST_CELLS_IN_TEST)))

    def _space(self, shift: int) -> Space:
        """The space of the clones' effects, with their profiles shifted by so many genes."""
        folds = folds_of(np.roll(self.copies, shift, axis=1), self.shares, self.levels.normalised)
        return Space.of(self.levels.effects(folds), self.levels.sensitivity, self.levels.complexity_patterns)

    def _model(self, space: Space) -> mixture.Model:
        most_loading = settings.MOST_RESEMBLANCE * self.factors.typical_loading
        return mixture.Model(space.centres, space.n_axes, settings.PRIOR_CELLS * self.shares, most_loading)

    def _starts(self, space: Space) -> list[mixture.Parameters]:
        """The DNA's shares, and then each of the largest clones as most of the cells. The mean cell is at 0."""
        leading = np.eye(len(self.shares))[np.argsort(-self.shares, kind="stable")[: settings.N_STARTS_BY_CLONE]]
        shares = np.vstack([self.shares, _LEADING_SHARE * leading + (1 - _LEADING_SHARE) * self.shares])
        dosage, loadings = settings.FIRST_DOSAGE, np.zeros((self.factors.weights.shape[1], space.centres.shape[1]))
        return [mixture.Parameters(each, dosage, -dosage * each @ space.centres, loadings) for each in shares]
