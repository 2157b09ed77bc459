"""How many patients have each gain, loss and LOH."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from cnblocks._adata.genome import genes_of
from cnblocks._adata.recurrence import Cohort, cohort_of, regions_and_shares
from cnblocks._common.checks import check_share
from cnblocks._model.arrays import Array
from cnblocks._model.multiple_testing import adjusted
from cnblocks._model.recurrence import EVENTS
from cnblocks._parse.genes import Genes
from cnblocks.get._shares import share_columns

if TYPE_CHECKING:
    from anndata import AnnData


def recurrence(
    adata: AnnData,
    *,
    unit: Literal["arm", "region", "gene"] | None = None,
    genes: Genes | None = None,
    gene_names: str | Sequence[str] | None = None,
    by: str | None = None,
    min_share: float = 0.5,
    per_patient: bool = False,
    bulk: bool | None = None,
    batch_key: str | None = None,
    layer: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """How many patients have a gain, a loss or LOH of each arm, region or gene; see :doc:`/study`.

    Gains and losses are relative to each clone's own ploidy, taken as its median copy number, so a doubled genome is
    no gain. An event is truncal if all of a patient's tumour clones and well supported subclones have it, and
    subclonal if only some do. LOH needs alleles. Bulk samples are compared on the autosomes only.

    Parameters
    ----------
    adata
        A study with its clones, or bulk samples x bins. In a :func:`pseudobulk`, only its own rows count.
    unit
        What is counted: `"arm"`, `"gene"`, or `"region"` for the longest stretches of bins within which no patient
        changes. By default it is genes if `genes` is given, and else arms. Without a known build, arms are chromosomes.
    genes, gene_names
        As for :func:`genes`. A table or a BED file of your own regions serves as well.
    by
        A column of `obs` with one value for each patient, such as the treatment, whose groups are compared.
    min_share
        A clone has an event in an arm or a gene if that covers more than this share of the called part.
    per_patient
        List the patients that have each event, in place of their number.
    bulk
        Whether the rows are bulk samples. By default they are, unless they have clones or look like cells.
    batch_key
        The column of the patients, if there are several bulk samples, or several tumours of a study, of one patient.
    layer
        The layer with the copy numbers; by default those that were analysed, or else `X`.
    level
        The confidence level of the intervals.

    Returns
    -------
    A row for each `region` and `event` (`gain`, `loss` or `LOH`), and with `by` for each `group`:

    - `n_patients` that have enough calls there, and `n_altered` of them that have the event.
    - `n_truncal` and `n_subclonal`, which add up to `n_altered`. Bulk samples have neither column.
    - `share` of the patients, with Clopper and Pearson's `lower` and `upper` limit.
    - With `by`: the `p_value` of Fisher's exact test of the group against the other patients, and `p_adjusted` by
      Benjamini and Hochberg's method over all rows.

    With `per_patient`, a row for each event of each `patient`. In a study it says whether that is `truncal`, and gives
    the `cell_share` of the tumour cells whose subclones have it.

    Examples
    --------
    >>> import anndata
    >>> import cnblocks as cnb
    >>> tumours = {f"P{i}": cnb.datasets.simulate(60, 500, n_clones=2, rng=i) for i in (1, 2)}
    >>> study = anndata.concat(tumours, label="patient", index_unique="-", merge="same")
    >>> cnb.tl.clones(study, batch_key="patient")
    >>> table = cnb.get.recurrence(study, unit="region")
    >>> int(table["n_patients"].max())
    2
    """
    check_share("level", level, strict=True)
    cohort = cohort_of(adata, batch_key, layer, bulk=bulk)
    labels = None if by is None else cohort.groups_of_patients(by)
    regions, shares = regions_and_shares(cohort, unit, genes_of(adata, genes, gene_names), min_share)
    rows = regions.loc[regions.index.repeat(len(EVENTS)), ["region", "chrom", "start", "end"]].reset_index(drop=True)
    rows["event"] = pd.Categorical.from_codes(np.tile(np.arange(len(EVENTS)), len(regions)), list(EVENTS))
    shares = shares.transpose(2, 0, 1).reshape(len(rows), -1)  # (rows, patients)
    is_judged = ~np.isnan(shares).all(axis=1)
    rows, shares = rows[is_judged].reset_index(drop=True), shares[is_judged]
    if per_patient:
        return _events_of_patients(rows, shares, cohort, labels)
    if labels is None:
        return rows.join(_counts(shares, level, has_clones=cohort.has_clones))
    return _compared(rows, shares, labels, level, has_clones=cohort.has_clones)


def _events_of_patients(
    rows: pd.DataFrame, shares: Array, cohort: Cohort, labels: pd.Categorical | None
) -> pd.DataFrame:
    """A row for each event that a patient has."""
    patient, row = np.nonzero(shares.T > 0)
    table = rows.iloc[row].reset_index(drop=True)
    if labels is not None:
        table.insert(0, "group", labels[patient])
    table.insert(0, "patient", pd.Categorical.from_codes(patient, cohort.patients.categories))
    if not cohort.has_clones:
        return table
    return table.assign(truncal=shares[row, patient] == 1, cell_share=shares[row, patient])


def _counts(shares: Array, level: float, *, has_clones: bool) -> pd.DataFrame:
    """The columns that count the patients in `shares` (rows, patients)."""
    counts = pd.DataFrame({"n_patients": (shares >= 0).sum(axis=1), "n_altered": (shares > 0).sum(axis=1)})
    if has_clones:
        counts["n_truncal"] = (shares == 1).sum(axis=1)
        counts["n_subclonal"] = counts["n_altered"] - counts["n_truncal"]
    return counts.join(share_columns(counts["n_altered"], counts["n_patients"], level))


def _compared(
    rows: pd.DataFrame, shares: Array, labels: pd.Categorical, level: float, *, has_clones: bool
) -> pd.DataFrame:
    """The rows once for each group of patients, with its counts and its test against the others that have a group."""
    from scipy.stats import fisher_exact

    @cache
    def p_value(n_altered: int, n_patients: int, n_others_altered: int, n_others: int) -> float:
        counts = [[n_altered, n_patients - n_altered], [n_others_altered, n_others - n_others_altered]]
        return float(fisher_exact(counts).pvalue) if n_patients and n_others else np.nan

    if labels.categories.empty:
        raise ValueError("No patient has a value in that column. Choose another `by`.")
    tables = []
    for code, name in enumerate(labels.categories):
        is_own, is_other = labels.codes == code, ~np.isin(labels.codes, [code, -1])
        own, others = (_counts(shares[:, marks], level, has_clones=has_clones) for marks in (is_own, is_other))
        own["p_value"] = list(
            map(p_value, own["n_altered"], own["n_patients"], others["n_altered"], others["n_patients"])
        )
        tables.append(rows.assign(group=pd.Categorical([name] * len(rows), labels.categories)).join(own))
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    return table.assign(p_adjusted=adjusted(table["p_value"].to_numpy(dtype=float)))
