"""Cox models on a design matrix, by lifelines."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._model.arrays import Array

# Of a penalised coefficient. The first makes the difference of two standard normal; the second is a last resort.
_PRIOR_SDS = (0.5**0.5, 0.3)
_WILD_ERROR = 10  # in log hazard per standard deviation; so wide a standard error means that there is no maximum


class Outcome(NamedTuple):
    duration: Array
    event: Array

    def take(self, rows: Array) -> Outcome:
        return Outcome(self.duration[rows], self.event[rows])


class CoxFit(NamedTuple):
    """Estimates for each column of the design. A constant column has a coefficient of 0 and no variance."""

    coefficient: Array
    covariance: Array
    penalised: Array


def fit_cox(design: Array, outcome: Outcome, shrink: Array) -> CoxFit:
    """The Cox model of a design (samples, columns).

    Columns in `shrink` get a normal prior, and so do indicators without events on one side.
    If the likelihood still has no clear maximum, every column does.
    """
    from lifelines.exceptions import ConvergenceError, ConvergenceWarning

    varies = np.ptp(design, axis=0) > 0
    is_indicator = np.isin(design, (0, 1)).all(axis=0)
    at_events = design[outcome.event]
    one_sided = is_indicator & (at_events.all(axis=0) | ~at_events.any(axis=0))
    result = CoxFit(np.zeros(len(varies)), np.zeros((len(varies), len(varies))), shrink | one_sided)
    if not varies.any() or not outcome.event.any():
        return result
    # lifelines penalises standardised columns, and our prior is on an indicator's own scale.
    scale = np.where(is_indicator, design.var(axis=0, ddof=1), 1)[varies] * len(design)
    attempts = [(result.penalised, _PRIOR_SDS[0]), *((varies, sd) for sd in _PRIOR_SDS)]
    for attempt, (penalised, sd) in enumerate(attempts, start=1):
        is_last = attempt == len(attempts)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if not is_last:
                    warnings.filterwarnings("error", "Newton-Raphson", ConvergenceWarning)
                model = _lifelines_fit(design[:, varies], outcome, penalised[varies] / (sd**2 * scale))
        except (ConvergenceError, ConvergenceWarning):
            if is_last:
                raise
            continue
        standard_errors = model.standard_errors_.to_numpy() * design[:, varies].std(axis=0)
        if is_last or (standard_errors < _WILD_ERROR).all():
            break
    result.coefficient[varies], result.covariance[np.ix_(varies, varies)] = model.params_, model.variance_matrix_
    return result._replace(penalised=penalised)


def concordance(risk: Array, outcome: Outcome) -> float:
    """Harrell's C, or NaN when no pair can be ordered."""
    from lifelines.utils import concordance_index

    try:
        return float(concordance_index(outcome.duration, -risk, outcome.event))
    except ZeroDivisionError:
        return np.nan


def cross_validated_concordance(design: Array, outcome: Outcome, shrink: Array, folds: Array) -> float:
    """The mean over the test `folds` of the concordance of a model that was fitted to the other samples."""
    scores = []
    for test in folds:
        fit = fit_cox(design[~test], outcome.take(~test), shrink)
        scores.append(concordance(design[test] @ fit.coefficient, outcome.take(test)))
    return float(pd.Series(scores).mean())


def deal_folds(event: Array, n_folds: int, n_repeats: int, rng: np.random.Generator) -> Array:
    """The samples of each test fold (folds * repeats, samples), with the events spread evenly."""
    # The samples are shuffled within the censored and within the events, and then dealt out in turn.
    deals = [np.argsort(np.lexsort((rng.random(len(event)), event))) % n_folds for _ in range(n_repeats)]
    return np.array([deal == fold for deal in deals for fold in np.unique(deal)])


def _lifelines_fit(design: Array, outcome: Outcome, penalty: Array) -> Any:
    from lifelines import CoxPHFitter

    table = pd.DataFrame(design).add_prefix("x").assign(duration=outcome.duration, event=outcome.event)
    return CoxPHFitter(penalizer=penalty).fit(table, "duration", "event")
