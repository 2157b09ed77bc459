"""Do the clusters matter to survival?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from cnblocks._adata.annotations import column, groups
from cnblocks._adata.outcomes import as_quantity, read_outcome
from cnblocks._adata.store import slots
from cnblocks._adata.store.survival import clone_names
from cnblocks._common import log
from cnblocks._common.checks import as_names, check_count, import_extra, listing
from cnblocks._model.arrays import Array
from cnblocks._model.survival import cox
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData

POOLED = "pooled"
_Z = ndtri(0.975)


class _Term(NamedTuple):
    variable: str
    level: str  # empty for a number
    reference: str
    values: Array


def survival(
    adata: AnnData,
    *,
    duration: str,
    event: str,
    event_value: str | float | None = None,
    groupby: str | Sequence[str],
    covariates: str | Sequence[str] = (),
    interactions: Sequence[tuple[str, str]] = (),
    min_size: int = 5,
    shrink: bool = True,
    n_folds: int = 10,
    n_repeats: int = 3,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "survival",
    copy: bool = False,
) -> AnnData | None:
    """Fit a Cox model on clusters and covariates. Needs the `survival` extra.

    Parameters
    ----------
    adata
        One sample a patient. Samples that lack any value used are left out.
    duration, event
        Columns of `obs`: the time of follow-up, and 1 where it ended in the event or 0 where it was censored.
    event_value
        What `event` holds for an event, such as `"Dead"` or `"yes"`, where it is not 1.
    groupby
        One or more columns of clusters. The largest cluster of each is its reference.
    covariates
        Columns of numbers or categories. The first category is the reference.
        Among numbers, marks such as `"[Not Available]"` are missing values.
    interactions
        Pairs of those columns. Each combination of levels with `min_size` samples gets a term.
    min_size
        Smaller clusters are pooled into one level.
    shrink
        Give the clusters' effects a normal prior, under which the log hazard ratio of any two is standard normal.
        Interactions get the same prior. Terms without events get it regardless,
        as do all terms if the fit has no maximum without it.
    n_folds, n_repeats, rng
        The cross-validation: its folds, how often they are dealt anew, and their seed or generator.
    key_added
        The name of the result.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes `uns[key_added]`, with the parameters, `n_samples`, `n_events` and these tables:

    - `hazard_ratios`: a row a term, with its 95% interval, p-value, samples, events, and whether it was penalised.
    - `log_rank`: the test of each `groupby` column.
    - `concordance`: `in_sample` and `cross_validated`, for the `full` model and the `covariates` alone.
    - `pooled`: the clusters that were pooled.
    """
    import_extra("lifelines", "survival")
    clusterings, covariates = as_names(groupby), as_names(covariates)
    check_count("min_size", min_size)
    check_count("n_folds", n_folds, 2)
    check_count("n_repeats", n_repeats)
    names = [*covariates, *clusterings]
    if not clusterings or len(set(names)) < len(names):
        raise ValueError("Give at least one `groupby` column, and name no column twice.")
    if any(isinstance(pair, str) or len(set(pair)) != 2 or not set(pair) <= set(names) for pair in interactions):
        raise ValueError(f"`interactions` must be a list of pairs from `groupby` and `covariates`: {listing(names)}.")
    seed = seed_of(rng)
    adata = slots.target(adata, key_added, "survival", copy=copy)
    outcome, used = read_outcome(adata, duration, event, event_value)
    quantities = {name: as_quantity(adata, name) for name in covariates}
    for name in names:
        numbers = quantities.get(name)
        used &= column(adata, "obs", name).notna().to_numpy() if numbers is None else ~np.isnan(numbers)
    outcome = outcome.take(used)
    if outcome.event.sum() < 2:
        raise ValueError(f"The {used.sum()} complete samples have fewer than two events. Check `obs[{event!r}]`.")
    if not used.all():
        log.warning(f"{(~used).sum()} samples lack a value and were left out of the survival model")

    terms = {name: _covariate_terms(adata, name, quantities[name], used) for name in covariates}
    levels, pooled, references = {}, [], []
    for name in clusterings:
        levels[name], small = _pool(groups(adata, "obs", name)[used], min_size)
        pooled += [(name, label, size) for label, size in small.items()]
        largest = levels[name].value_counts().idxmax()
        terms[name] = _indicators(name, levels[name], largest)
        if shrink:
            # With a term of its own, the reference is shrunk like the rest, and its choice does not change the fit.
            references.append(_Term(name, largest, largest, levels[name] == largest))
    if pooled:
        log.warning(f"clusters under {min_size} samples were pooled: {listing(f'{a}={b}' for a, b, _ in pooled)}")
    every = [term for name in names for term in terms[name]]
    every += [term for a, b in interactions for term in _products(terms[a], terms[b], min_size)]
    if not every:
        raise ValueError("No column varies between the samples once small clusters are pooled. Lower `min_size`.")

    design = np.column_stack([term.values for term in every + references]).astype(np.float64)
    is_covariate = np.array([term.variable in covariates for term in every + references])
    shrunk = ~is_covariate & shrink
    fit = cox.fit_cox(design, outcome, shrunk)
    folds = cox.deal_folds(outcome.event, n_folds, n_repeats, np.random.default_rng(seed))
    concordance = pd.DataFrame(
        [_concordances(design[:, kept], outcome, shrunk[kept], folds) for kept in (is_covariate, slice(None))],
        index=["covariates", "full"],
        columns=["in_sample", "cross_validated"],
    )
    params = {
        **{"duration": duration, "event": event, "event_value": event_value},
        **{"groupby": clusterings, "covariates": covariates or None},
        **{"interactions": [f"{a}:{b}" for a, b in interactions] or None},
        **{"min_size": min_size, "shrink": shrink, "n_folds": n_folds, "n_repeats": n_repeats, "rng": seed},
    }
    content = {
        "n_samples": int(used.sum()),
        "n_events": int(outcome.event.sum()),
        "hazard_ratios": _hazard_table(every, references, fit, outcome),
        "log_rank": pd.DataFrame({name: _log_rank(labels, outcome) for name, labels in levels.items()}).T,
        "concordance": concordance,
        "clone_names": clone_names(adata, names),
        "pooled": _storable(pd.DataFrame(pooled, columns=["variable", "level", "n_samples"]), ("variable", "level")),
    }
    with slots.transaction(adata):
        slots.make_room(adata, key_added, "survival")
        slots.put_record(adata, key_added, "survival", params, **content)
    return adata if copy else None


def _pool(labels: pd.Categorical, min_size: int) -> tuple[pd.Categorical, pd.Series]:
    sizes = labels.remove_unused_categories().value_counts()
    small = sizes[sizes < min_size]
    order = dict.fromkeys([*sizes.index[sizes >= min_size], POOLED])
    merged = pd.Categorical(np.where(labels.isin(small.index), POOLED, labels), categories=list(order))
    return merged.remove_unused_categories(), small


def _covariate_terms(adata: AnnData, name: str, numbers: Array | None, used: Array) -> list[_Term]:
    if numbers is not None:
        if np.isinf(numbers[used]).any():
            raise ValueError(f"`obs[{name!r}]` holds infinite values. Set them to NaN to leave those samples out.")
        return [_Term(name, "", "", numbers[used])]
    labels = groups(adata, "obs", name)[used].remove_unused_categories()
    return _indicators(name, labels, labels.categories[0])


def _indicators(name: str, labels: pd.Categorical, reference: str) -> list[_Term]:
    return [_Term(name, level, reference, labels == level) for level in labels.categories if level != reference]


def _products(first: list[_Term], second: list[_Term], min_size: int) -> list[_Term]:
    """The interaction terms that have enough samples and say more than one of their factors."""
    return [
        _Term(f"{a.variable}:{b.variable}", f"{a.level}:{b.level}".strip(":"), "", both)
        for a in first
        for b in second
        if np.count_nonzero(both := a.values * b.values) >= min_size
        and (both != a.values).any()
        and (both != b.values).any()
    ]


def _concordances(design: Array, outcome: cox.Outcome, shrink: Array, folds: Array) -> tuple[float, float]:
    risk = design @ cox.fit_cox(design, outcome, shrink).coefficient
    return cox.concordance(risk, outcome), cox.cross_validated_concordance(design, outcome, shrink, folds)


def _hazard_table(terms: list[_Term], references: list[_Term], fit: cox.CoxFit, outcome: cox.Outcome) -> pd.DataFrame:
    against = np.array(
        [[term.variable == reference.variable for reference in references] for term in terms], dtype=float
    )
    contrasts = np.hstack([np.eye(len(terms)), -against])
    log_ratio, variance = contrasts @ fit.coefficient, np.diag(contrasts @ fit.covariance @ contrasts.T)
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    members = [(term.values != 0) | (term.level == "") for term in terms]
    table = pd.DataFrame([term[:3] for term in terms], columns=["variable", "level", "reference"]).assign(
        hazard_ratio=np.exp(log_ratio),
        lower=np.exp(log_ratio - _Z * error),
        upper=np.exp(log_ratio + _Z * error),
        p_value=2 * ndtr(-np.abs(log_ratio / error)),
        n_samples=[rows.sum() for rows in members],
        n_events=[outcome.event[rows].sum() for rows in members],
        penalised=fit.penalised[: len(terms)],
    )
    return _storable(table, ("variable", "level", "reference"))


def _log_rank(labels: pd.Categorical, outcome: cox.Outcome) -> dict[str, float]:
    from lifelines.statistics import multivariate_logrank_test

    if len(labels.categories) < 2:
        return {"statistic": np.nan, "degrees_of_freedom": 0, "p_value": np.nan}
    test = multivariate_logrank_test(outcome.duration, labels.codes, outcome.event)
    return {"statistic": test.test_statistic, "degrees_of_freedom": test.degrees_of_freedom, "p_value": test.p_value}


def _storable(table: pd.DataFrame, text_columns: tuple[str, ...]) -> pd.DataFrame:
    """h5ad wants names for rows, and cannot tell the type of an empty column."""
    typed = table.astype({"n_samples": np.int64, **dict.fromkeys(text_columns, object)})
    return typed.set_axis(pd.Index(slots.numbered(len(table)), dtype=object))
