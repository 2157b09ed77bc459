"""The shares of groups of cells in samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from cnblocks._adata.annotations import column, groups, mask
from cnblocks._adata.lookup import Grouping, find_groups
from cnblocks._adata.status import clones_with_status, has_status
from cnblocks._common import log
from cnblocks._common.checks import as_names, check_share, listing
from cnblocks._common.messages import Either, Message
from cnblocks._common.ordering import date_orders
from cnblocks._model.arrays import Array
from cnblocks.get._groups import labelled
from cnblocks.get._shares import share_columns
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData


@by_patient
def prevalence(
    adata: AnnData,
    *,
    by: str,
    split: str | None = None,
    groupby: str | None = None,
    mask_obs: str | Array | None = None,
    status: str | Sequence[str] | None = None,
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
    status
        Count only cells of these statuses. By default every cell that has a group counts, doublets and noisy cells
        too. `["ok", "replicating"]` leaves those out, and keeps the replicating cells, which fast clones have more of.
    level
        Confidence level of the Clopper-Pearson intervals, which cover only the sampling of cells.

    Returns
    -------
    A row for each group in each sample that has cells: the `split` if there is one, the `sample`, the `group`,
    its `n_cells` of the sample's `n_total`, and their `share` with its `lower` and `upper` limit.
    The table's `attrs["counted"]` says which cells were counted.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> adata.obs["site"] = ["ovary", "omentum"] * 50
    >>> table = cnb.get.prevalence(adata, by="site", groupby="true_clone")
    >>> table.groupby("sample", observed=True)["n_cells"].sum().tolist()
    [50, 50]
    """
    check_share("level", level, strict=True)
    grouping, columns = find_groups(adata, groupby), {"split": split, "sample": by}
    labels = pd.DataFrame({role: groups(adata, "obs", name) for role, name in columns.items() if name is not None})
    labels["group"] = grouping.labels
    is_counted = mask(adata, "obs", mask_obs)
    if status is not None:
        is_counted = is_counted & has_status(grouping, status)
        if not is_counted.any():
            raise ValueError(f"No cell has the status {listing(as_names(status))}. Pass another `status`.")
    labels = labels[is_counted].dropna()
    if labels.empty:
        raise ValueError(f"No cell has both a {by!r} and a {grouping.name!r} label. Choose other columns.")
    _caution_if_ambiguous_dates(column(adata, "obs", by), list(labels["sample"].cat.categories))
    labels = labels.apply(lambda each: each.cat.remove_unused_categories())
    table = labels.groupby(list(labels.columns), observed=False).size().rename("n_cells").reset_index()
    table["n_total"] = table.groupby(list(labels.columns[:-1]), observed=True)["n_cells"].transform("sum")
    table = table[table["n_total"] > 0].reset_index(drop=True)

    table = table.join(share_columns(table["n_cells"], table["n_total"], level))
    table.attrs["counted"] = _which_cells(grouping, labels.index.to_numpy(), status)
    log.info(table.attrs["counted"])
    return labelled(table, grouping)


def _which_cells(grouping: Grouping, rows: Array, status: str | Sequence[str] | None) -> str:
    """A sentence that says which cells were counted. `rows` are their places in `obs`."""
    if status is not None:
        return f"The shares count the {len(rows):,} cells whose status is {' or '.join(as_names(status))}."
    if not grouping.is_flagged[rows].any():
        return f"The shares count {len(rows):,} cells."
    counts = clones_with_status(grouping).status[rows].value_counts()
    kinds = ", ".join(f"{n:,} {name}" for name, n in counts.items() if n)
    return f"The shares count {len(rows):,} cells of any status: {kinds}."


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
