"""How much each clone proliferates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups, mask
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._common import log
from cnblocks._common.checks import check_share, in_words, listing
from cnblocks._model.arrays import Array
from cnblocks._model.odds import common_odds_ratio
from cnblocks.get._groups import groups_and_clones, labelled, strata_of
from cnblocks.get._shares import share_columns
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData

_NOTABLE_CHANGE = 1.1  # of an odds ratio; the customary sign of confounding


@by_patient
def replication(
    adata: AnnData,
    *,
    by: str | None = None,
    within: str | None = None,
    groupby: str | None = None,
    key: str = DEFAULT_CLONE_KEY,
    subclones: bool = False,
    mask_obs: str | Array | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each clone's share of replicating cells, which is its S-phase fraction.

    Cells at the very start or end of S phase look like any other, so the shares are somewhat low.
    They have no meaning in a library that was filtered or sorted by phase; see :doc:`/quality`.

    Parameters
    ----------
    adata
        Holds a result of :func:`cnblocks.tl.clones`.
    by
        A column of `obs` that names samples, in each of which the clones are counted apart.
    within
        A column of `obs` that names libraries, within which the clones are compared. By default it is the first of
        `library_id`, `library`, `sample_id` and `sample` that `obs` has. The samples of `by` count too.
    groupby
        Any column of `obs`, whose groups then take the place of the clones.
    key
        The name of the clones, which give the cells' status.
    subclones
        Give a row for each subclone.
    mask_obs
        Count only these cells.
    level
        Confidence level of the Clopper-Pearson intervals, which cover only the sampling of cells.

    Returns
    -------
    A row for each clone, or with `by` for each clone that a `sample` has: the `clone`, `subclone`, `cluster` or
    `group`, its `n_replicating` of the `n_cells` that are `ok` or `replicating`, and their `share` with its `lower`
    and `upper` limit. Where the calls cannot show replication, a warning says why, and those figures are missing.
    `odds_ratio`, `odds_lower` and `odds_upper` compare a clone with the other cells of the same libraries, over all
    of them, by Mantel and Haenszel's method. A warning names the clones for which pooling would change the answer.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(200, n_clones=3, replicating=0.2, rng=5)
    >>> cnb.tl.clones(adata)
    >>> int(cnb.get.replication(adata)["n_replicating"].sum())
    40
    """
    check_share("level", level, strict=True)
    grouping, stored = groups_and_clones(adata, groupby, key, subclones=subclones)
    columns = {} if by is None else {"sample": groups(adata, "obs", by)}
    columns[grouping.noun] = grouping.labels
    cells = pd.DataFrame(columns)
    cells["n_replicating"] = stored.status == "replicating"
    cells["n_cells"] = stored.status.isin(["ok", "replicating"])

    is_wanted = mask(adata, "obs", mask_obs)
    table = cells[is_wanted].groupby(list(columns), observed=True).sum().reset_index()
    if table.empty:
        raise ValueError("None of these cells has both a group and a sample. Choose another `by` or `mask_obs`.")
    table = table.join(share_columns(table["n_replicating"], table["n_cells"], level))
    strata = {name: groups(adata, "obs", name)[is_wanted] for name in strata_of(adata, by, within, grouping.name)}
    odds = _odds(cells[is_wanted], grouping.noun, list(strata.values()), level)
    table = table.join(odds, on=grouping.noun)
    if (reason := stored.why_replication_is_unseen) is not None:
        log.caution(reason)
        table[["n_replicating", "share", "lower", "upper", *odds.columns]] = np.nan
    elif strata:
        _caution_if_confounded(_odds(cells[is_wanted], grouping.noun, [], level), odds, grouping.noun, list(strata))
    table.attrs["within"] = list(strata)
    return labelled(table, grouping)


def _odds(cells: pd.DataFrame, noun: str, strata: list[pd.Categorical], level: float) -> pd.DataFrame:
    """A row for each group: its odds of replicating against the others of the same `strata`, and both limits."""
    labels, group = cells[noun].cat.categories, cells[noun].cat.codes.to_numpy()
    codes = np.column_stack([group, *(each.codes for each in strata)])
    is_known = (codes >= 0).all(axis=1)
    distinct, stratum = np.unique(codes[is_known, 1:], axis=0, return_inverse=True)
    counts = np.zeros((len(distinct), len(labels), 2))
    np.add.at(counts, (stratum.ravel(), group[is_known]), cells.loc[is_known, ["n_replicating", "n_cells"]].to_numpy())
    figures = common_odds_ratio(counts[..., 0], counts[..., 1], level)
    return pd.DataFrame(np.transpose(figures), labels, ["odds_ratio", "odds_lower", "odds_upper"])


def _caution_if_confounded(pooled: pd.DataFrame, within: pd.DataFrame, noun: str, strata: list[str]) -> None:
    """Warn of the groups that differ from the others in just one of the two comparisons, or in opposite ways."""
    verdicts = [(odds["odds_lower"] > 1).astype(int) - (odds["odds_upper"] < 1) for odds in (pooled, within)]
    is_similar = (pooled["odds_ratio"] / within["odds_ratio"]).between(1 / _NOTABLE_CHANGE, _NOTABLE_CHANGE)
    changed = pooled.index[(verdicts[0] != verdicts[1]) & ~is_similar]
    if changed.empty:
        return
    of_pooled, of_within = (odds["odds_ratio"][changed[0]] for odds in (pooled, within))
    truth = "cannot be compared" if np.isnan(of_within) else f"has one of {of_within:.2g}"
    log.caution(
        f"Pooling the cells changes the answer on the S-phase fraction of the {noun}s {listing(changed)}, because "
        f"libraries differ in theirs. For example {noun} {changed[0]} has a pooled odds ratio of {of_pooled:.2g} "
        f"against the others, but {truth} within each {in_words(strata)}. Go by `odds_ratio`, not by pooled shares."
    )
