"""Do the clusters matter to survival?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from cnblocks._adata.annotations import column
from cnblocks._adata.design import Design
from cnblocks._adata.outcomes import as_quantity, read_outcome
from cnblocks._adata.store import slots
from cnblocks._adata.store.survival import clone_names
from cnblocks._common import log
from cnblocks._common.checks import as_names, check_count, import_extra, listing
from cnblocks._model.arrays import Array
from cnblocks._model.survival import cox
from cnblocks._model.survival.log_rank import log_rank
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData

_Z = ndtri(0.975)  # standard errors on each side of a 95% interval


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
        The cross-validation: its folds, how often it is repeated, and their seed or generator.
    key_added
        The name of the result.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes `uns[key_added]`, with the parameters, `n_samples`, `n_events` and these tables:

    - `hazard_ratios`: one row per term, with its 95% interval, p-value, samples, events, and whether it was penalised.
    - `log_rank`: the test of each `groupby` column.
    - `concordance`: `in_sample` and `cross_validated`, for the `full` model and the `covariates` alone.
    - `pooled`: the clusters that were pooled.

    Examples
    --------
    >>> import numpy as np
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> adata.obs["days"] = np.random.default_rng(0).exponential(1000, adata.n_obs)
    >>> adata.obs["died"] = np.arange(adata.n_obs) % 3 > 0
    >>> cnb.tl.survival(adata, duration="days", event="died", groupby="true_clone")
    >>> len(adata.uns["survival"]["hazard_ratios"])
    2
    """
    import_extra("lifelines", "survival")
    clusterings, covariates = as_names(groupby), as_names(covariates)
    check_count("min_size", min_size)
    check_count("n_folds", n_folds, 2)
    check_count("n_repeats", n_repeats)
    names = [*covariates, *clusterings]
    _check_columns(clusterings, names, interactions)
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

    design = Design.build(adata, quantities, clusterings, interactions, used, min_size, with_references=shrink)
    matrix = design.matrix
    is_covariate = np.array([term.variable in covariates for term in design.all_terms])
    shrunk = ~is_covariate & shrink
    fit = cox.fit_cox(matrix, outcome, shrunk)
    folds = cox.deal_folds(outcome.event, n_folds, n_repeats, np.random.default_rng(seed))
    of_covariates = _concordances(matrix[:, is_covariate], outcome, shrunk[is_covariate], folds)
    of_full_model = _concordances(matrix, outcome, shrunk, folds)
    concordance = pd.DataFrame(
        [of_covariates, of_full_model], index=["covariates", "full"], columns=["in_sample", "cross_validated"]
    )

    params = {
        "duration": duration,
        "event": event,
        "event_value": event_value,
        "groupby": clusterings,
        "covariates": covariates or None,
        "interactions": [f"{a}:{b}" for a, b in interactions] or None,
        "min_size": min_size,
        "shrink": shrink,
        "n_folds": n_folds,
        "n_repeats": n_repeats,
        "rng": seed,
    }
    pooled = pd.DataFrame(design.pooled, columns=["variable", "level", "n_samples"])
    content = {
        "n_samples": int(used.sum()),
        "n_events": int(outcome.event.sum()),
        "hazard_ratios": _hazard_table(design, fit, outcome),
        "log_rank": pd.DataFrame({name: _log_rank(labels, outcome) for name, labels in design.levels.items()}).T,
        "concordance": concordance,
        "clone_names": clone_names(adata, names),
        "pooled": _storable(pooled, ("variable", "level")),
    }
    with slots.transaction(adata):
        slots.make_room(adata, key_added, "survival")
        slots.put_record(adata, key_added, "survival", params, **content)
    return adata if copy else None


def _check_columns(clusterings: list[str], names: list[str], interactions: Sequence[tuple[str, str]]) -> None:
    if not clusterings or len(set(names)) < len(names):
        raise ValueError("Give at least one `groupby` column, and name no column twice.")
    for pair in interactions:
        if isinstance(pair, str) or len(set(pair)) != 2 or not set(pair) <= set(names):
            raise ValueError(
                f"`interactions` must be a list of pairs from `groupby` and `covariates`: {listing(names)}."
            )


def _concordances(design: Array, outcome: cox.Outcome, shrink: Array, folds: Array) -> tuple[float, float]:
    """The concordance of a model with these columns: in the sample, and cross-validated."""
    risk = design @ cox.fit_cox(design, outcome, shrink).coefficient
    return cox.concordance(risk, outcome), cox.cross_validated_concordance(design, outcome, shrink, folds)


def _hazard_table(design: Design, fit: cox.CoxFit, outcome: cox.Outcome) -> pd.DataFrame:
    """A row for each term. Where the reference level has a coefficient too, the ratio is that between the two."""
    terms = design.terms
    is_its_reference = [[term.variable == reference.variable for reference in design.references] for term in terms]
    contrasts = np.hstack([np.eye(len(terms)), -np.array(is_its_reference, dtype=float)])
    log_ratio = contrasts @ fit.coefficient
    variance = np.diag(contrasts @ fit.covariance @ contrasts.T)
    error = np.sqrt(np.where(variance > 0, variance, np.nan))

    members = [term.members for term in terms]
    names = [(term.variable, term.level, term.reference) for term in terms]
    table = pd.DataFrame(names, columns=["variable", "level", "reference"]).assign(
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
    """The log-rank test between the levels, as a row of its table."""
    return log_rank([outcome.take(labels == level) for level in labels.categories])._asdict()


def _storable(table: pd.DataFrame, text_columns: tuple[str, ...]) -> pd.DataFrame:
    """The table with names for its rows and types for its columns, without which h5ad cannot store an empty one."""
    typed = table.astype({"n_samples": np.int64, **dict.fromkeys(text_columns, object)})
    return typed.set_axis(pd.Index(slots.numbered(len(table)), dtype=object))
