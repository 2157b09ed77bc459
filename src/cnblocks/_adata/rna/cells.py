"""The barcodes of an AnnData of RNA: their samples, and which of them are cells that can be matched."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cnblocks._adata.annotations import groups
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Either, Message
from cnblocks._model.arrays import Array
from cnblocks._model.expression.barcodes import EMPTY, FOREIGN, OK, screened
from cnblocks._model.expression.counts import Counts
from cnblocks._model.expression.settings import FEWEST_CELLS, MOST_SAMPLES

if TYPE_CHECKING:
    from anndata import AnnData
    from scipy.sparse import csr_array

SAMPLE_COLUMN = "rna_sample"  # of `obs`, in which `io.read_rna` names the file of each cell
SAMPLE_ARGUMENT = Either("`sample_key`", "`--rna-sample`")


def samples_of(rna: AnnData, sample_key: str | None) -> Array:
    """The code of each barcode's sample. Without a column they are all of one."""
    if sample_key is None:
        return np.zeros(rna.n_obs, dtype=np.intp)
    if sample_key not in rna.obs.columns:
        finding = f"The RNA has no column {sample_key!r} in `obs`. Its columns: {listing(rna.obs.columns)}."
        raise KeyError(Message(f"{finding} Name one as ", SAMPLE_ARGUMENT, "."))
    samples = groups(rna, "obs", sample_key)
    if (n_without := np.count_nonzero(samples.codes < 0)) > 0:
        raise ValueError(f"{n_without:,} RNA cells have no sample in {sample_key!r}. Give each one, or remove them.")
    if len(samples.categories) > MOST_SAMPLES:
        finding = f"A tumour's RNA can have {MOST_SAMPLES} samples, and {sample_key!r} has {len(samples.categories):,}."
        raise ValueError(Message(f"{finding} Name the column of the libraries or plates as ", SAMPLE_ARGUMENT, "."))
    return samples.codes.astype(np.intp)


def cells_among_barcodes(rna: AnnData, matrix: csr_array, sample: Array, is_placed: Array) -> tuple[Counts, Array]:
    """The counts of the cells, and each barcode's status. `is_placed` marks the genes in the DNA's autosomal bins.

    A warning tells of the barcodes that are left out.
    """
    counts, status = screened(matrix, sample, is_placed)
    if (n_cells := np.count_nonzero(status == OK)) < FEWEST_CELLS:
        raise ValueError(
            f"The RNA has {n_cells} cells with counts in the DNA's bins, and the model needs {FEWEST_CELLS}. "
            "Add more cells."
        )
    if (n_empty := np.count_nonzero(status == EMPTY)) > 0:
        log.caution(
            f"{n_empty:,} of the RNA's {rna.n_obs:,} barcodes get no clone, as they look like empty droplets or wells: "
            "they hold far fewer molecules than the cells, or only ambient RNA."
        )
    if len(foreign := np.flatnonzero(status == FOREIGN)) > 0:
        log.caution(_doubt_of_foreign_barcodes(rna, matrix[foreign].sum(axis=0) * ~is_placed, len(foreign)))
    return counts, status


def _doubt_of_foreign_barcodes(rna: AnnData, unplaced_counts: Array, n_foreign: int) -> str:
    """The warning for barcodes with these counts in the genes that have no place."""
    is_mitochondrial = rna.var_names.str.contains(r"(?:^|[_-])mt-", case=False)
    is_mostly_mitochondrial = unplaced_counts[is_mitochondrial].sum() > unplaced_counts.sum() / 2
    cause = "dying cells" if is_mostly_mitochondrial else "cells of another species, such as a xenograft's mouse cells"
    examples = rna.var_names[np.argsort(-unplaced_counts, kind="stable")[:3]]
    return (
        f"{n_foreign:,} of the RNA's {rna.n_obs:,} barcodes get no clone, as most of their counts are in genes outside "
        f"the DNA's bins, such as {listing(examples)}. They are probably {cause}."
    )
