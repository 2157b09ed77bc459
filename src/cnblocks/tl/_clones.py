"""Name the clones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._adata.genome import normal_genome_of
from cnblocks._adata.lookup import find_fit
from cnblocks._adata.reading.matrix import allele_layers
from cnblocks._adata.reading.source import Encoded, read_runs
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import CellColumns, CloneSet, subclone_names, write_clones
from cnblocks._adata.which_fit import DEFAULT_KEY
from cnblocks._common import log
from cnblocks._common.checks import check_count, check_share
from cnblocks._model.arrays import Array
from cnblocks._model.clones.cells import place_bins
from cnblocks._model.clones.describe import describe, mismatch_of
from cnblocks._model.clones.find import Cells, CloneModel, find_clones
from cnblocks._model.clones.outliers import are_normal, outlier_limits
from cnblocks._model.runs.encoding import GAP
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData

_MIN_DIFFERENCE = 0.008  # of the bins: about 24 Mb of a human genome


def clones(
    adata: AnnData,
    *,
    key: str = DEFAULT_KEY,
    n_clones: int | None = None,
    min_difference: float = _MIN_DIFFERENCE,
    min_cells: int | None = None,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "clone",
    copy: bool = False,
) -> AnnData | None:
    """Find the clones and subclones among the cells of a fit, choosing their number from the data.

    A cell is modelled as a multiple of its subclone's profile plus departures of its own; see :doc:`/clones`.
    Alleles are used if the fit has them.

    Parameters
    ----------
    adata
        Holds a fit of copy numbers.
    key
        The name of the fit.
    n_clones
        Join clones, or part them, to get exactly this many.
    min_difference
        The scale, as a share of the bins, of the events that set a clone apart. The default is about 24 Mb of a
        human genome. Both bars for a clone rise with it, so raise it for fewer, broader clones.
    min_cells
        The smallest clone; by default 0.3% of the cells, and at least 4.
    rng
        Seed or generator for the sample that large cohorts are judged on.
    key_added
        The name of the result, `name` below. A column of your own by that name is kept as `{name}_original`.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes:

    - `obs[name]`: clone labels by falling size; NaN for cells outside the fit.
    - `obs[f"{name}_sub"]`: the subclones within them, as `0_0`, `0_1` and so on.
    - `obs[f"{name}_probability"]`: that the cell is of its clone, and not of another that was found.
    - `obs[f"{name}_scale"]`: the multiple of its clone's copy numbers at which the cell was called.
    - `obs[f"{name}_normal"]`: True for diploid cells of either sex.
    - `obs[f"{name}_mismatch"]`: the share of the cell's bins that differ from its clone at that scale.
    - `obs[f"{name}_outlier"]`: True for cells far noisier than their clone's others. They keep their nearest label.
    - `varm[f"{name}_consensus"]`: each clone's commonest copy number, -1 where it has none.
    - `uns[name]`: the parameters, and the tree of clones as a SciPy `linkage` and as `newick`.
      It is a similarity tree and not a phylogeny.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.cnsbm(adata)
    >>> cnb.tl.clones(adata)
    >>> list(adata.obs["clone"].cat.categories)
    ['0', '1', '2']
    """
    fit = find_fit(adata, key)
    key = fit.slots.key
    for name, value in (("n_clones", n_clones), ("min_cells", min_cells)):
        if value is not None:
            check_count(name, value)
    check_share("min_difference", min_difference, strict=True)
    if fit.source.coding.signed:
        raise ValueError(f"{key!r} is a fit of residuals. Pass the `key` of a fit of copy numbers.")
    seed = seed_of(rng)
    adata = slots.target(adata, key_added, "clones", copy=copy)

    alleles = allele_layers(adata, fit.alleles)
    encoded = read_runs(adata, fit.source, cell_mask=fit.cell_codes >= 0, bin_mask=fit.bin_codes >= 0, alleles=alleles)
    search = CloneSearch(encoded, seed, n_clones, min_difference, min_cells)
    search.store(adata, *search.find(), key, key_added)
    return adata if copy else None


class CloneSearch(NamedTuple):
    """The work of `clones` in two steps. The first touches no AnnData, so it can run beside a fit."""

    encoded: Encoded
    seed: int
    n_clones: int | None = None
    min_difference: float = _MIN_DIFFERENCE
    min_cells: int | None = None

    @property
    def params(self) -> dict[str, Any]:
        return {"n_clones": self.n_clones, "min_difference": self.min_difference, "min_cells": self.min_cells}

    def find(self) -> tuple[CloneModel, Cells]:
        return find_clones(
            self.encoded.shards, self.encoded.alphabet, rng=np.random.default_rng(self.seed), **self.params
        )

    def store(self, adata: AnnData, model: CloneModel, cells: Cells, key: str, key_added: str) -> None:
        """Write what `find` returned as the result `key_added`, which belongs to the fit `key`."""
        encoded, labels = self.encoded, model.parent[cells.subclone]
        sizes, consensus, linkage = describe(encoded.totals(), labels, cells.fits & (cells.scale == 1))
        columns = cell_columns(adata, encoded, consensus, model, cells)
        names = slots.numbered(len(sizes)).tolist()
        found = CloneSet(
            names,
            sizes,
            slots.spread(consensus.T, encoded.bins, adata.n_vars, GAP),
            linkage,
            outlier_limits(columns.mismatch, labels, len(sizes)),
            subclone_names(names, model.parent),
            model.parent,
        )
        positions = slots.spread(place_bins(len(encoded.bins)), encoded.bins, adata.n_vars, -1)
        with slots.transaction(adata):
            write_clones(
                adata, key_added, found, columns, model, positions, {"key": key, **self.params, "rng": self.seed}
            )
        log.info(f"added {key_added!r}: {len(names)} clones with {len(found.subclones)} subclones")


def cell_columns(adata: AnnData, encoded: Encoded, consensus: Array, model: CloneModel, cells: Cells) -> CellColumns:
    """What `obs` gets for the cells. `encoded.bins` are bins of `adata`, and `consensus` is (clones, those bins)."""
    totals, labels = encoded.totals(), model.parent[cells.subclone]
    genome = normal_genome_of(adata).at(encoded.bins)
    normal = are_normal(totals, genome.is_autosome, genome.is_x, labels, consensus)
    mismatch = totals.stack(mismatch_of, labels, cells.scale, shared=[consensus])
    return CellColumns(encoded.cells, cells.subclone, cells.probability, cells.scale, mismatch, normal)
