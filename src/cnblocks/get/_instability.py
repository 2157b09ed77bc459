"""How often the cells of each clone gain and lose chromosomes, arms and segments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups, mask
from cnblocks._adata.lookup import Grouping, find_groups
from cnblocks._adata.private_events import PrivateEvents, finest_groups, private_events_of
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY, clones_of_column
from cnblocks._common import log
from cnblocks._common.checks import as_names, check_choice, check_count, check_share, in_words, listing
from cnblocks._model.arrays import Array
from cnblocks._model.instability.events import KIND_NAMES, SHORTEST_SEGMENT
from cnblocks._model.instability.rates import Total, rate_ratio
from cnblocks.get._events import with_caveats
from cnblocks.get._groups import labelled, strata_of
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData


class _Cohort(NamedTuple):
    """The cells that count, and their events."""

    cells: pd.DataFrame  # indexed by their places in `obs`, with any `sample`, and the group in the last column
    copies: pd.DataFrame  # (groups that they were compared with, chromosomes)
    compared_with: Array  # each cell's row of `copies`
    events: pd.DataFrame  # with each `cell` as a place in `cells`
    row: Array  # each cell's number among the combinations of sample and group

    def on(self, chromosome: str) -> _Cohort:
        """The same with the copies and events of one chromosome only."""
        return self._replace(copies=self.copies[[chromosome]], events=self.events[self.events["chrom"] == chromosome])

    def n_copies(self) -> Array:
        """Each cell's number of chromosomes before its own events."""
        return self.copies.sum(axis=1).to_numpy()[self.compared_with]

    def total(self, is_counted: pd.Series, part: Array, n_cells: Array) -> Total:
        """The marked events, summed over parts of so many cells. Each cell has a `part`, or -1."""
        cells, counts = np.unique(self.events["cell"][is_counted], return_counts=True)
        has_part = part[cells] >= 0
        return Total.of_cells(counts[has_part], part[cells][has_part], n_cells)


@by_patient
def instability(
    adata: AnnData,
    *,
    by: str | None = None,
    groupby: str | None = None,
    kinds: str | Sequence[str] = ("chromosome", "arm"),
    by_chromosome: bool = False,
    reference: str | None = None,
    within: str | None = None,
    against: str | None = None,
    min_length: int = SHORTEST_SEGMENT,
    mask_obs: str | Array | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each clone's rates of private gains and losses, per cell and per chromosome copy; see :doc:`/instability`.

    The events are those of :func:`private_events`. The intervals allow for cells with many events. They cover the
    sampling of cells, and not the variation between animals or biopsies.

    Parameters
    ----------
    adata
        Holds clones or other groups of cells, and coordinates in `var`.
    by
        A column of `obs` that names samples, in each of which the clones are counted apart.
    groupby
        Any column of `obs`, such as the treatment, whose groups then take the place of the clones.
    kinds
        The kinds of event in the main rate and the ratios. By default segments are left out, being nearest to noise.
    by_chromosome
        Give a row for each chromosome.
    reference
        The group that the others are compared with. By default each is compared with all other cells.
    within
        A column of `obs` within whose values the groups are compared, as for :func:`replication`. By default that is
        the library, if there is a column for it. The samples of `by` count too.
    against
        The column of `obs` whose groups say what a cell has inherited. By default the subclones, if there are any.
    min_length
        As for :func:`private_events`.
    mask_obs
        Count only these cells.
    level
        Confidence level of the intervals.

    Returns
    -------
    A row for each `clone` (or `subclone`, `cluster` or `group`), in each `sample` and for each `chrom` if asked for.
    It has the `n_cells` that were examined and their mean number of chromosome `copies`. The main rate has `n_events`,
    `rate` per cell with `lower` and `upper`, and `rate_per_copy` with `lower_per_copy` and `upper_per_copy`.
    The same columns follow for each kind, as in `arm_rate`, and with alleles for `copy_neutral` events, which the other
    rates leave out. `rate_ratio`, `ratio_lower` and `ratio_upper`, each also `_per_copy`, compare the main rate
    within samples by Mantel and Haenszel's method. They are the same in all rows of a clone.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(200, 1000, n_clones=2, missegregations=[0.1, 1.0], rng=5)
    >>> cnb.tl.clones(adata)
    >>> table = cnb.get.instability(adata, groupby="true_clone", reference="clone0")
    >>> bool(table["ratio_lower"][1] > 1)
    True
    """
    check_share("level", level, strict=True)
    check_count("min_length", min_length, 0)
    kinds = as_names(kinds)
    for kind in kinds or [""]:
        check_choice("kinds", kind, KIND_NAMES)
    grouping = find_groups(adata, groupby)
    if reference is not None:
        check_choice("reference", reference := str(reference), list(grouping.labels.categories))
    strata = strata_of(adata, by, within, grouping.name)
    found = private_events_of(_ancestry(grouping, against), min_length=min_length)
    cohort = _cohort_of(found, grouping, by, mask(adata, "obs", mask_obs))
    rows = cohort.cells.index
    stratum = _codes_of(pd.DataFrame({name: groups(adata, "obs", name)[rows] for name in strata}, rows))

    def table_of(part: _Cohort) -> pd.DataFrame:
        ratios = _ratios(part, kinds, stratum, reference, level)
        rates = _rates(part, kinds, level)
        return rates.join(ratios.iloc[rates[grouping.heading].cat.codes].set_axis(rates.index))

    if by_chromosome:
        tables = {name: table_of(cohort.on(name)) for name in cohort.copies}
        table = pd.concat(tables, names=["chrom"]).reset_index("chrom").sort_index(kind="stable").reset_index(drop=True)
        table.insert(cohort.cells.shape[1], "chrom", pd.Categorical(table.pop("chrom"), list(tables)))
    else:
        table = table_of(cohort)
    if not found.has_arms:
        table[[name for name in table if name.startswith("arm_")]] = np.nan
    _caution_if_apart(cohort, stratum, strata)
    table.attrs |= {"within": strata, "kinds": kinds, "reference": reference}
    return labelled(with_caveats(table, found), grouping)


def _ancestry(grouping: Grouping, against: str | None) -> Grouping:
    """The groups whose consensus the cells are compared with: the subclones of any clones, and else these groups."""
    adata = grouping.adata
    if against is not None:
        return find_groups(adata, against)
    if grouping.origin is None and clones_of_column(adata, DEFAULT_CLONE_KEY) is not None:
        grouping = find_groups(adata, DEFAULT_CLONE_KEY)
    return finest_groups(grouping)


def _cohort_of(found: PrivateEvents, grouping: Grouping, by: str | None, is_wanted: Array) -> _Cohort:
    columns = {} if by is None else {"sample": groups(grouping.adata, "obs", by)}
    cells = pd.DataFrame(columns | {grouping.heading: grouping.labels})[found.is_examined & is_wanted].dropna()
    if cells.empty:
        raise ValueError("None of these cells is `ok` and has a group and a sample. Choose another `by` or `mask_obs`.")
    events = found.private("cell", "chrom", "kind", "change", "allele")
    events = events.assign(cell=cells.index.get_indexer(events["cell"]))
    compared_with = found.against.labels.codes[cells.index]
    return _Cohort(cells, found.copies, compared_with, events[events["cell"] >= 0], _codes_of(cells))


def _codes_of(labels: pd.DataFrame) -> Array:
    """A number for each row's combination of labels, in their order, or -1 if it lacks one."""
    if labels.shape[1] == 0:
        return np.zeros(len(labels), dtype=np.intp)
    return labels.groupby(list(labels), observed=True).ngroup().fillna(-1).to_numpy(dtype=np.intp)


def _is_of(events: pd.DataFrame, kinds: list[str]) -> pd.Series:
    """Mark the gains and losses of these kinds."""
    return events["kind"].isin(kinds) & (events["change"] != 0)


def _rates(cohort: _Cohort, kinds: list[str], level: float) -> pd.DataFrame:
    """A row for each group in each sample, with the columns of all the rates."""
    table = cohort.cells.groupby(list(cohort.cells), observed=True).size().rename("n_cells").reset_index()
    row, n_cells = cohort.row, table["n_cells"].to_numpy()
    n_copies = np.bincount(row, cohort.n_copies())
    columns = {"copies": n_copies / n_cells}

    counted = {"": _is_of(cohort.events, kinds)} | {f"{kind}_": _is_of(cohort.events, [kind]) for kind in KIND_NAMES}
    if "allele" in cohort.events:
        counted["copy_neutral_"] = cohort.events["change"] == 0
    for prefix, is_counted in counted.items():
        total = cohort.total(is_counted, row, n_cells)
        columns[f"{prefix}n_events"] = total.value.astype(int)
        figures = dict(zip(("rate", "lower", "upper"), (total.value, *total.limits(level)), strict=True))
        for suffix, exposure in (("", n_cells), ("_per_copy", np.where(n_copies > 0, n_copies, np.nan))):
            columns |= {prefix + name + suffix: values / exposure for name, values in figures.items()}
    return table.join(pd.DataFrame(columns))


def _ratios(cohort: _Cohort, kinds: list[str], stratum: Array, reference: str | None, level: float) -> pd.DataFrame:
    """A row for each group: its main rate against that of the reference in the same strata, per cell and per copy."""
    labels = cohort.cells.iloc[:, -1].array
    shape = len(labels.categories), max(stratum.max() + 1, 1)
    part = np.where(stratum >= 0, labels.codes.astype(np.intp) * shape[1] + stratum, -1)
    has_part = part >= 0
    n_cells, n_copies = (
        np.bincount(part[has_part], each[has_part], np.prod(shape)) for each in (np.ones(len(part)), cohort.n_copies())
    )
    own = Total(*(each.reshape(shape) for each in cohort.total(_is_of(cohort.events, kinds), part, n_cells)))

    is_other = ~np.eye(shape[0], dtype=bool)
    if reference is not None:
        is_other &= labels.categories == reference
    columns: dict[str, Array] = {}
    for suffix, exposure in (("", n_cells.reshape(shape)), ("_per_copy", n_copies.reshape(shape))):
        figures = rate_ratio(own, exposure, own.pooled(is_other), is_other @ exposure, level)
        names = (name + suffix for name in ("rate_ratio", "ratio_lower", "ratio_upper"))
        columns |= dict(zip(names, figures, strict=True))
    return pd.DataFrame(columns, labels.categories)


def _caution_if_apart(cohort: _Cohort, stratum: Array, strata: list[str]) -> None:
    """Warn if there are several groups, and no two of them have cells in one stratum."""
    labels = cohort.cells.iloc[:, -1]
    if labels.nunique() > 1 and not (labels[stratum >= 0].groupby(stratum[stratum >= 0]).nunique() > 1).any():
        log.limitation(
            f"The groups {listing(labels.unique())} have no {in_words(strata)} in common, so they get no rate ratio. "
            "Name a column that they share as `within`, such as the clones, and leave `by` out."
        )
