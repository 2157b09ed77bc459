"""Simulated single-cell RNA counts for the clones of a cohort."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.lookup import find_groups
from cnblocks._adata.summaries import counts_of
from cnblocks._common.checks import check_count, check_share
from cnblocks._model.arrays import Array
from cnblocks._model.expression.counts import batches_of

if TYPE_CHECKING:
    from anndata import AnnData

# Standard deviations of logarithms, about as in droplet data.
_BETWEEN_GENES = 1.3
_BETWEEN_DEPTHS = 0.35
_OF_CELL_TYPE = 0.7  # between a gene's levels in normal and in tumour cells
_OF_PROGRAM = 0.5  # of the loadings of the genes that a program has
_N_PROGRAMS, _SHARE_IN_A_PROGRAM = 3, 0.1
_GAMMA_SHAPE = 5.0  # of the noise that makes the counts negative binomial
_REGULATED_FOLD = 3.0  # by which a clone raises the genes of its own
_LEAK = 0.05  # copies' worth of counts that a deleted gene still gets
_ENTRIES_PER_DRAW = 20_000_000  # another number would change the counts that a seed gives


def simulate_rna(
    dna: AnnData,
    n_cells: int = 1000,
    n_genes: int = 4000,
    *,
    groupby: str = "true_clone",
    depth: int = 5000,
    normal: float = 0.0,
    compensated: float = 0.2,
    regulated: float = 0.01,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Simulate RNA counts of other cells from the clones of `dna`, in the same shares.

    Beside dosage, the counts follow three programs that have nothing to do with the clones, as the cell cycle does.

    Parameters
    ----------
    dna
        Cells x bins with coordinates, such as those of :func:`simulate`.
    n_cells, n_genes
        The shape of the result. The genes lie in random bins.
    groupby
        The column of `dna.obs` that has the clones.
    depth
        The typical number of counts of a cell.
    normal
        The share of the cells that are diploid and of another cell type.
    compensated
        The share of the genes that ignore their copy number. The others are in proportion to it.
    regulated
        The share of the genes that one clone expresses three times as much, whatever its copies.
    rng
        Seed or generator.

    Returns
    -------
    Sparse counts in `X`, and `chromosome`, `start` and `end` in `var`. The truth is in `obs["true_clone"]`, which has
    `normal` for the diploid cells, `var["true_dosage"]` (0 or 1), and `var["true_regulated_in"]` (a clone, or NaN).

    Examples
    --------
    >>> import cnblocks as cnb
    >>> dna = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.datasets.simulate_rna(dna, 200, 1000, normal=0.2).shape
    (200, 1000)
    """
    from anndata import AnnData
    from scipy.sparse import csr_matrix, vstack

    for name, count in (("n_cells", n_cells), ("n_genes", n_genes), ("depth", depth)):
        check_count(name, count)
    for name, share in (("normal", normal), ("compensated", compensated), ("regulated", regulated)):
        check_share(name, share)
    random = np.random.default_rng(rng)
    grouping, bins = find_groups(dna, groupby, copy_numbers=True), coordinates(dna)
    names, sizes = list(grouping.labels.categories), grouping.labels.value_counts().to_numpy()
    consensus = counts_of(grouping).consensus()[0]

    bin_of_gene = np.sort(random.integers(len(bins), size=n_genes))
    dosage = (random.random(n_genes) >= compensated).astype(float)
    regulator = np.where(random.random(n_genes) < regulated, random.integers(len(names), size=n_genes), -1)
    usual = random.lognormal(0, _BETWEEN_GENES, n_genes)
    of_clones = usual * (np.maximum(np.nan_to_num(consensus[:, bin_of_gene], nan=2), _LEAK) / 2) ** dosage
    of_clones[regulator == np.arange(len(names))[:, None]] *= _REGULATED_FOLD
    rates = np.vstack([of_clones, usual * random.lognormal(0, _OF_CELL_TYPE, n_genes)])

    clone = random.choice(len(rates), n_cells, p=[*((1 - normal) * sizes / sizes.sum()), normal])
    is_in_program = random.random((_N_PROGRAMS, n_genes)) < _SHARE_IN_A_PROGRAM
    loadings = random.normal(0, _OF_PROGRAM, is_in_program.shape) * is_in_program
    batches = (
        _counts(rates[clone[rows]], loadings, depth, random)
        for rows in batches_of((n_cells, n_genes), _ENTRIES_PER_DRAW)
    )
    counts = vstack([csr_matrix(batch) for batch in batches], format="csr")

    own_bins = bins.iloc[bin_of_gene]
    is_last = ~bins["chrom"].duplicated(keep="last").to_numpy()[bin_of_gene]
    last_base = np.where(is_last, own_bins["start"], own_bins["end"])  # a last bin may overhang its chromosome
    start = random.integers(own_bins["start"], last_base, endpoint=True)
    genes = {
        "chromosome": own_bins["chrom"].array,
        "start": start,
        "end": start,
        "true_dosage": dosage,
        "true_regulated_in": pd.Categorical.from_codes(regulator, names),
    }
    cells = {"true_clone": pd.Categorical(np.array([*names, "normal"])[clone])}
    obs = pd.DataFrame(cells, index=[f"rna_cell{i}" for i in range(n_cells)])
    return AnnData(counts, obs=obs, var=pd.DataFrame(genes, index=[f"gene{j}" for j in range(n_genes)]))


def _counts(rates: Array, loadings: Array, depth: int, random: np.random.Generator) -> Array:
    """Dense counts (cells, genes) of cells whose clones have these `rates`."""
    activity = random.normal(size=(len(rates), len(loadings)))
    rates = rates * np.exp(activity @ loadings) * random.gamma(_GAMMA_SHAPE, 1 / _GAMMA_SHAPE, rates.shape)
    depths = depth * random.lognormal(0, _BETWEEN_DEPTHS, (len(rates), 1))
    return random.poisson(rates * depths / rates.sum(axis=1, keepdims=True)).astype(np.int32)
