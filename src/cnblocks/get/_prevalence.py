"""The shares of groups of cells in samples."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column, groups, mask
from cnblocks._adata.lookup import default_groupby
from cnblocks._common import log
from cnblocks._common.checks import check_share, listing
from cnblocks._common.messages import Either, Message
from cnblocks._common.ordering import date_orders
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData


def prevalence(
    adata: AnnData,
    *,
    by: str,
    split: str | None = None,
    groupby: str | None = None,
    mask_obs: str | Array | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each clone's share of the cells of each sample, site or time.

    Parameters
    ----------
    adata
        Cells x bins.
    by
        The column of `obs` that names the samples. They come in the order of its categories if you chose one, and
        else in natural order: X4 before X10, and dates by the calendar.
    split
        A second column, such as the treatment, whose values are counted apart.
    groupby
        Any column of `obs`. By default the clones, or the clusters if there are none.
    mask_obs
        Count only these cells, as in `~adata.obs["clone_normal"]`. Cells that lack one of the labels never count.
    level
        Of the intervals. They are Clopper and Pearson's, and cover only the chance of drawing these cells.

    Returns
    -------
    A row for each group in each sample that has cells: the `split` if there is one, the `sample`, the `group`,
    its `n_cells` of the sample's `n_total`, and their `share` with its `lower` and `upper` limit.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> adata.obs["site"] = ["ovary", "omentum"] * 50
    >>> table = cnb.get.prevalence(adata, by="site", groupby="true_clone")
    >>> table.groupby("sample", observed=True)["n_cells"].sum().tolist()
    [50, 50]
    """
    from scipy.special import betaincinv

    check_share("level", level, strict=True)
    columns = {"split": split, "sample": by, "group": groupby or default_groupby(adata)}
    labels = pd.DataFrame({role: groups(adata, "obs", name) for role, name in columns.items() if name is not None})
    labels = labels[mask(adata, "obs", mask_obs)].dropna()
    if labels.empty:
        raise ValueError(f"No cell has both a {by!r} and a {columns['group']!r} label. Choose other columns.")
    _caution_if_ambiguous_dates(column(adata, "obs", by), list(labels["sample"].cat.categories))
    labels = labels.apply(lambda each: each.cat.remove_unused_categories())
    table = labels.groupby(list(labels.columns), observed=False).size().rename("n_cells").reset_index()
    table["n_total"] = table.groupby(list(labels.columns[:-1]), observed=True)["n_cells"].transform("sum")
    table = table[table["n_total"] > 0].reset_index(drop=True)

    own = table["n_cells"]
    others = table["n_total"] - own
    tail = (1 - level) / 2
    return table.assign(
        share=own / table["n_total"],
        lower=np.where(own > 0, betaincinv(np.maximum(own, 1), others + 1, tail), 0),
        upper=np.where(others > 0, betaincinv(own + 1, np.maximum(others, 1), 1 - tail), 1),
    )


def _caution_if_ambiguous_dates(samples: pd.Series, labels: list[str]) -> None:
    orders = date_orders(labels)
    if len(orders) > 1 and labels == orders[0] and not getattr(samples.dtype, "ordered", False):
        log.caution(
            Message(
                f"The dates in {samples.name!r}, such as {listing(labels, 2)}, are sorted with the day first, and may "
                "have the month first. Write them as 2024-01-31, or ",
                Either("give the column ordered categories.", "pass `--order`."),
            )
        )
