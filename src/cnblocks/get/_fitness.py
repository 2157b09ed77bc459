"""How fast each clone outgrows another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import times_of
from cnblocks._adata.lookup import find_groups
from cnblocks._common import log
from cnblocks._common.checks import check_choice, check_share, listing
from cnblocks._model.arrays import Array
from cnblocks._model.fitness import selection_coefficients
from cnblocks.get._groups import labelled
from cnblocks.get._prevalence import prevalence
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData

_FIGURES = ["selection", "lower", "upper"]
_TIMES_FOR_SLOPE, _TIMES_FOR_DRIFT = 2, 3  # a line goes through two, and only a third can show how far samples stray


@by_patient
def fitness(
    adata: AnnData,
    *,
    by: str,
    split: str | None = None,
    groupby: str | None = None,
    reference: str | None = None,
    times: Mapping[str, float] | None = None,
    population_size: float | None = None,
    mask_obs: str | Array | None = None,
    status: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each clone's selection coefficient against a reference clone, from samples in time; see :doc:`/instability`.

    Parameters
    ----------
    adata
        Cells x bins.
    by
        The column of `obs` with each cell's time, as a number or as a date, which counts in days.
    split
        A second column, such as the treatment. Each of its values is a series of its own.
    groupby, mask_obs, status
        As for :func:`prevalence`.
    reference
        The clone whose coefficient is 0. By default it is the one that is best seen in all the samples.
    times
        The time of each value of `by`, if those are names such as `X4`.
    population_size
        The effective number of cells, times the length of a generation in the unit of time. It sets the strength of
        drift. By default that is estimated, which takes three times.
    level
        The level of the intervals, which cover drift and the sampling of cells.

    Returns
    -------
    A row for each `clone` (or `subclone`, `cluster` or `group`) in each `split`, with its `n_cells`, the `n_times` at
    which it was seen, and the `reference`. `selection` is the growth of its log ratio to the reference per unit of
    time, with `lower` and `upper`. So `exp(selection)` is its relative fitness, 1 + s. A figure that the samples
    cannot give is missing, and a warning says why.

    Examples
    --------
    >>> import anndata as ad
    >>> import numpy as np
    >>> import pandas as pd
    >>> import cnblocks as cnb
    >>> cells = pd.MultiIndex.from_product([[0, 10, 20], ["A", "B"]], names=["day", "clone"])
    >>> obs = cells.repeat([900, 100, 750, 250, 500, 500]).to_frame(index=False).rename(index=str)
    >>> table = cnb.get.fitness(ad.AnnData(np.zeros((3000, 1)), obs), by="day", reference="A")
    >>> table["selection"].round(2).tolist()
    [0.0, 0.11]
    """
    check_share("level", level, strict=True)
    if population_size is not None and not (isinstance(population_size, Real) and population_size > 0):
        raise ValueError(f"`population_size` must be a positive number, such as 500, not {population_size!r}.")
    grouping = find_groups(adata, groupby)
    counts = prevalence(adata, by=by, split=split, groupby=grouping.name, mask_obs=mask_obs, status=status)
    counts["time"] = _times_of(adata, by, counts["sample"], times)
    if counts["time"].nunique() < _TIMES_FOR_SLOPE:
        raise ValueError(f"All cells have the same time in {by!r}, and fitness takes two or more. Choose another `by`.")
    parts = [("", counts)] if split is None else counts.groupby("split", observed=True)
    series = {
        str(name): part.groupby(["group", "time"], observed=True)["n_cells"].sum().unstack() for name, part in parts
    }
    reference = _best_seen(list(series.values())) if reference is None else str(reference)
    check_choice("reference", reference, list(counts["group"].cat.categories))

    tables = []
    for name, cells in series.items():
        where = "" if split is None else f" in {name!r}"
        figures = _figures(cells, reference, population_size, level, grouping.heading, where)
        seen = {"n_cells": cells.sum(axis=1), "n_times": (cells > 0).sum(axis=1), "reference": reference}
        table = pd.DataFrame(seen).join(figures).rename_axis(grouping.heading).reset_index()
        if split is not None:
            table.insert(0, "split", pd.Categorical([name] * len(table), list(series)))
        tables.append(table[table["n_cells"] > 0])
    return labelled(pd.concat(tables, ignore_index=True), grouping)


def _times_of(adata: AnnData, by: str, samples: pd.Series, times: Mapping[str, float] | None) -> Array:
    """The time of each of the samples, which are labels of the column `by`."""
    names = samples.astype(str)
    given = times_of(adata, by) if times is None else {str(name): time for name, time in times.items()}
    found = pd.to_numeric(names.map(given), errors="coerce")
    if len(unknown := names[~np.isfinite(found)].unique()):
        problem = "are not numbers" if times is None else "have no number in `times`"
        raise ValueError(
            f"Fitness is per unit of time, and these values of {by!r} {problem}: {listing(unknown)}. "
            f"Give each its time, as in `times={{{unknown[0]!r}: 4, ...}}`, or use a column of numbers."
        )
    return found.to_numpy(dtype=float)


def _best_seen(series: list[pd.DataFrame]) -> str:
    """The clone whose log share is known most precisely over all the samples, by the harmonic mean of its cells."""
    return str((1 / (pd.concat(series, axis=1) + 0.5)).sum(axis=1).idxmin())


def _figures(
    cells: pd.DataFrame, reference: str, population_size: float | None, level: float, noun: str, where: str
) -> pd.DataFrame:
    """The `_FIGURES` of the clones that one series of `cells` (clones, times) can judge. It warns of the others."""
    figures, n_times = pd.DataFrame(np.nan, cells.index, _FIGURES), (cells > 0).sum(axis=1)
    if cells.shape[1] < _TIMES_FOR_SLOPE:
        log.limitation(f"The cells{where} are all of one time, so their {noun}s get no fitness.")
        return figures
    if n_times[reference] < _TIMES_FOR_SLOPE:
        log.limitation(f"The reference {reference!r} is not seen at two times{where}. Pass another `reference`.")
        return figures
    if len(once := n_times.index[n_times == 1]):
        log.limitation(f"These {noun}s are seen at only one time{where}, and so get no fitness: {listing(once)}.")

    judged = cells[n_times >= _TIMES_FOR_SLOPE]
    judged = judged.loc[:, judged.any()]
    place, drift = list(judged.index).index(reference), None if population_size is None else 1 / population_size
    found = selection_coefficients(
        judged.to_numpy(dtype=float), judged.columns.to_numpy(dtype=float), place, level, drift
    )
    figures.loc[judged.index] = found.T
    if drift is None and judged.shape[1] < _TIMES_FOR_DRIFT:
        log.limitation(
            f"Two times{where} cannot tell selection from drift, so there are no intervals. Pass a `population_size`."
        )
        figures[["lower", "upper"]] = np.nan
    return figures
