"""Score co-clusterings, and compare numbers of clusters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.lookup import find_fit
from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.encoder import HoldOut
from cnblocks._adata.reading.source import Encoded, read_runs
from cnblocks._adata.store.slots import spread
from cnblocks._common import log
from cnblocks._common.checks import check_share
from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm import criteria
from cnblocks._model.cnsbm.job import FitJob
from cnblocks._model.cnsbm.search.categories import Data
from cnblocks._model.cnsbm.search.merging import evidence_of
from cnblocks._model.cnsbm.search.partition import renumbered
from cnblocks._model.cnsbm.search.sample import MOST_CELLS, sampled_cells
from cnblocks._model.runs.counts import block_counts, one_hot
from cnblocks._model.runs.encoding import Runs, column_means
from cnblocks.tl._cnsbm import check_fit_arguments, resolve
from cnblocks.tl._options import FitOptions, seed_of

if TYPE_CHECKING:
    from anndata import AnnData


class _Labels(NamedTuple):
    """A code for every cell and bin of the AnnData, or -1."""

    cells: Array
    bins: Array

    def counts(self, encoded: Encoded) -> Array:
        """The unweighted counts of the totals in each block: (cell clusters, bin clusters, states)."""
        shards = encoded.totals().apply(Runs.unweighted)
        membership = column_means(shards.head, one_hot(self.bins[encoded.bins], self.bins.max() + 1))
        return shards.sum(block_counts, self.cells[encoded.cells], shared=[int(self.cells.max()) + 1, membership])


class _Split(NamedTuple):
    """The runs of all entries, of those that a fit may see, and of the others."""

    whole: Encoded
    training: Encoded
    withheld: Encoded


def evaluate(
    adata: AnnData,
    *,
    key: str | None = None,
    labels: tuple[str, str] | None = None,
    layer: str | None = None,
    max_state: int = 11,
    held_out: float = 0.01,
    rng: int | np.random.Generator | None = 0,
) -> pd.Series:
    """Score a stored fit, or any pair of label columns, by the paper's criteria.

    For the held-out scores a stored fit is run again, with its own settings, on the matrix without
    the withheld entries. Label columns cannot be: only their block probabilities are estimated
    without those entries, so their held-out scores are a little optimistic. All scores are of totals.

    Parameters
    ----------
    adata
        Cells x bins. It is not changed.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`.
    labels
        An `obs` and a `var` column, to score in place of a fit. Unlabelled cells and bins are left out.
    layer, max_state
        Where the copy numbers are, and their cap. For a stored fit, the defaults stand for its own.
    held_out
        Share of the observed entries to withhold.
    rng
        Seed or generator that chooses them.

    Returns
    -------
    `held_out_log_likelihood`, `held_out_accuracy` and `icl` (higher is better), `entropy`
    (0 for pure blocks, 1 for uniform ones), and the numbers of occupied clusters.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> scores = cnb.tl.evaluate(adata)
    >>> bool(scores["held_out_accuracy"] > 0.9)
    True
    """
    if labels is None:
        fit = find_fit(adata, key)
        options = FitOptions.pick(fit.params)
        given = _Labels(fit.cell_codes, fit.bin_codes)
        if layer is not None:
            options = replace(options, layer=layer)
        if max_state != Coding().max_state:
            options = replace(options, max_state=max_state)
        if fit.is_of_clones:
            log.warning("this fit is of the clones, but the withheld entries are predicted by a new fit of the cells")
        if not isinstance(options.init, str):
            log.warning("this fit starts from labels, which may have seen the withheld entries")
    else:
        if isinstance(labels, str) or len(labels) != 2:
            raise ValueError("`labels` must be the names of an `obs` column and a `var` column.")
        options = resolve(adata, {"layer": layer, "max_state": max_state})[0]
        codes = (groups(adata, "obs", labels[0]).codes, groups(adata, "var", labels[1]).codes)
        given = _Labels(*(axis.astype(np.intp) for axis in codes))
    split = _split(adata, options, given.cells >= 0, given.bins >= 0, held_out, seed_of(rng))
    trained = _fit_labels(adata, options.job(adata, split.training), split.training) if labels is None else given
    return pd.Series(_scores(split, given, trained))


def select(
    adata: AnnData,
    *,
    n_cell_clusters: int | str | Iterable[int | str] = (5, 10, 15, 20),
    n_bin_clusters: int | str | Iterable[int | str] = (15, 30),
    held_out: float = 0.01,
    **options: Any,
) -> pd.DataFrame:
    """Fit a grid of cluster counts, and score each fit as :func:`evaluate` does.

    On real data the paper's scores keep rising with the cell clusters. The :doc:`adjusted evidence </model>`, by which
    `n_cell_clusters="auto"` chooses, has a peak. For the number of clones use :func:`clones`.

    Parameters
    ----------
    adata
        Cells x bins. It is not changed.
    n_cell_clusters, n_bin_clusters
        The counts to try, in every combination. Either may include `"auto"`.
    held_out
        Share of the observed entries to withhold. They are the same for every fit.
    **options
        Arguments of :func:`cnsbm`.

    Returns
    -------
    One row per combination: the counts asked for, the scores of :func:`evaluate`, and the `adjusted_evidence` of the
    cell clusters. That is computed on the bin clusters and the `design_effect` of the fit with the most cell clusters,
    so it compares the rows of one table, and says nothing of the number of bin clusters.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> table = cnb.tl.select(adata, n_cell_clusters=[2, 3, 5], n_bin_clusters=15)
    >>> table["n_cell_clusters"].tolist()
    [2, 3, 5]
    """
    check_fit_arguments(options)
    base, cell_mask, bin_mask = resolve(adata, options)
    pairs = product(_as_list(n_cell_clusters), _as_list(n_bin_clusters))
    grid = [replace(base, n_cell_clusters=n_of_cells, n_bin_clusters=n_of_bins) for n_of_cells, n_of_bins in pairs]
    if not grid:
        raise ValueError("Give at least one value for each of `n_cell_clusters` and `n_bin_clusters`.")
    split = _split(adata, base, cell_mask, bin_mask, held_out, base.rng)
    jobs = [point.job(adata, split.whole) for point in grid]  # one that cannot run raises before any has run
    rows, labellings = [], []
    for point, job in zip(grid, log.progress("selecting", iterable=jobs, unit=" fits"), strict=True):
        labellings.append(_fit_labels(adata, job, split.whole))
        trained = _fit_labels(adata, point.job(adata, split.training), split.training)
        scores = _scores(split, labellings[-1], trained)
        rows.append({"n_cell_clusters": point.n_cell_clusters, "n_bin_clusters": point.n_bin_clusters, **scores})
    return pd.DataFrame(rows).assign(**_adjusted_evidence(jobs[0], split.whole, labellings))


def _adjusted_evidence(job: FitJob, encoded: Encoded, labellings: list[_Labels]) -> dict[str, Any]:
    """The columns of the labellings' adjusted evidence and its design effect, on the cells that a search would see."""
    cells = sampled_cells(job.shards, MOST_CELLS, np.random.default_rng(job.seed))
    finest = max(labellings, key=lambda labels: (labels.cells.max(), labels.bins.max()))
    cell_labels = spread(finest.cells[encoded.cells[cells]], cells, len(encoded.cells), -1)
    data = Data(job.shards, job.settings.prior, encoded.alphabet)
    evidence = evidence_of(data, job.settings.prior, cell_labels, renumbered(finest.bins[encoded.bins]))
    scores = []
    for labelling in labellings:
        labels = renumbered(labelling.cells[encoded.cells[cells]])
        scores.append(evidence.score(evidence.counts(labels), np.bincount(labels)))
    return {"adjusted_evidence": scores, "design_effect": evidence.design_effect}


def _as_list(counts: Any) -> list[Any]:
    return [counts] if isinstance(counts, int | np.integer | str) else list(counts)


def _split(adata: AnnData, options: FitOptions, cell_mask: Array, bin_mask: Array, share: float, seed: int) -> _Split:
    check_share("held_out", share, strict=True)
    whole = options.read(adata, cell_mask, bin_mask)
    training = options.read(adata, cell_mask, bin_mask, HoldOut(share, seed))
    try:
        withheld = read_runs(
            adata,
            options.source,
            cell_mask=cell_mask,
            bin_mask=bin_mask,
            hold_out=HoldOut(share, seed, keep_withheld=True),
        )
    except ValueError:
        raise ValueError(f"held_out={share} withholds no entry of so small a matrix. Raise it.") from None
    return _Split(whole, training, withheld)


def _fit_labels(adata: AnnData, job: FitJob, encoded: Encoded) -> _Labels:
    """The labels of the job's fit of these runs."""
    fit = job.run()
    return _Labels(
        spread(fit.cell_prob.argmax(axis=1), encoded.cells, adata.n_obs, -1),
        spread(fit.bin_prob.argmax(axis=1), encoded.bins, adata.n_vars, -1),
    )


def _scores(split: _Split, labels: _Labels, trained: _Labels) -> dict[str, float]:
    """The scores of `labels`. The held-out ones are those of `trained`, which did not see the withheld entries."""
    counts = labels.counts(split.whole)
    cell_sizes = np.bincount(labels.cells[split.whole.cells], minlength=counts.shape[0])
    bin_sizes = np.bincount(labels.bins[split.whole.bins], minlength=counts.shape[1])
    posterior = trained.counts(split.training) + 1  # under a uniform prior
    log_likelihood, accuracy = criteria.held_out_scores(posterior, trained.counts(split.withheld))
    return {
        "held_out_log_likelihood": log_likelihood,
        "held_out_accuracy": accuracy,
        "icl": criteria.icl(counts, cell_sizes, bin_sizes),
        "entropy": criteria.normalised_entropy(counts),
        "occupied_cell_clusters": int(np.count_nonzero(cell_sizes)),
        "occupied_bin_clusters": int(np.count_nonzero(bin_sizes)),
    }
