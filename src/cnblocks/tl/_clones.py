"""Name the clones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cnblocks._adata.annotations import chromosomes
from cnblocks._adata.genome import normal_genome_of
from cnblocks._adata.lookup import find_fit, source_of
from cnblocks._adata.reading.matrix import allele_layers, check_anndata
from cnblocks._adata.reading.source import Encoded, Source, read_runs
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import CellColumns, CloneSet, reading_params, subclone_names, write_clones
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.which_fit import DEFAULT_KEY, fit_key, is_chosen, sources_of_copy_numbers, sources_of_fits
from cnblocks._common import log
from cnblocks._common.checks import check_count, check_share
from cnblocks._model.arrays import Array
from cnblocks._model.clones.describe import describe
from cnblocks._model.clones.find import Cells, Found, find_clones
from cnblocks._model.clones.normal import are_normal
from cnblocks._model.clones.settings import DEFAULT_DIFFERENCE
from cnblocks._model.clones.tracks import place_bins
from cnblocks._model.runs.encoding import GAP
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData


def clones(
    adata: AnnData,
    *,
    key: str = DEFAULT_KEY,
    layer: str | None = None,
    alleles: bool | Sequence[str] | None = None,
    n_clones: int | None = None,
    min_difference: float = DEFAULT_DIFFERENCE,
    min_cells: int | None = None,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "clone",
    copy: bool = False,
) -> AnnData | None:
    """Find the clones and subclones among the cells, choosing their number from the data.

    A cell is modelled as a multiple of its subclone's profile plus private events and noise; see :doc:`/clones`.
    No fit is needed. If there is one, its cells, bins, layer and alleles are used, and a new fit removes the clones.

    Parameters
    ----------
    adata
        Cells x bins.
    key
        The name of the fit, if there is one.
    layer
        Where the copy numbers are; by default those that were fitted, or else `X`. With another layer than the
        fit's, the clones do not depend on the fit.
    alleles
        As for :func:`cnsbm`; by default they are used if the fit has them.
    n_clones
        Merge or split clones to get exactly this many.
    min_difference
        The scale, as a share of the bins, of the events that set a clone apart. The default is about 24 Mb of a
        human genome. The thresholds for a clone rise with it, so raise it for fewer, broader clones.
    min_cells
        The smallest clone; by default 0.3% of the cells, and at least 4.
    rng
        Seed or generator for the support, and for the sample of 12,000 cells in which larger cohorts are searched.
    key_added
        The name of the result, `name` below. A column of your own by that name is kept as `{name}_original`.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes:

    - `obs[name]`: clone labels by falling size; NaN for cells outside the fit, or without any call.
    - `obs[f"{name}_sub"]`: the subclones within them, as `0_0`, `0_1` and so on.
    - `obs[f"{name}_probability"]`: that the cell is of its clone, and not of another that was found.
    - `obs[f"{name}_scale"]`: the multiple of its clone's copy numbers at which the cell was called.
    - `obs[f"{name}_normal"]`: True for diploid cells of either sex.
    - `obs[f"{name}_mismatch"]`: the share of the cell's bins that differ from its clone at that scale.
    - `obs[f"{name}_outlier"]`: True for cells that fit no clone. They get the one that they resemble most.
    - `varm[f"{name}_consensus"]`: each clone's commonest copy number without outliers and rescaled cells, or -1.
    - `uns[name]`: the parameters, the `support` and `subclone_support` that :func:`cnblocks.get.clones` lists, and
      the tree of clones as a SciPy `linkage` and as `newick`. It is a similarity tree and not a phylogeny.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.tl.clones(adata)
    >>> list(adata.obs["clone"].cat.categories)
    ['0', '1', '2']
    """
    fit = _fit_to_follow(adata, key, layer)
    for name, value in (("n_clones", n_clones), ("min_cells", min_cells)):
        if value is not None:
            check_count(name, value)
    check_share("min_difference", min_difference, strict=True)
    source = source_of(adata, layer) if fit is None else fit.source
    if source.coding.signed:
        raise ValueError("Clones cannot be found in residuals. Pass the `layer` or the `key` of the copy numbers.")
    seed = seed_of(rng)
    adata = slots.target(adata, key_added, "clones", copy=copy)
    if source.layer in slots.stale_slots(adata, key_added, "clones").get("layers", ()):
        raise ValueError(f"The layer comes from {key_added!r}, which this would replace. Pass another `key_added`.")

    if fit is None:
        layers = allele_layers(adata, alleles)
        encoded = read_runs(adata, source, alleles=layers)
    else:
        layers = allele_layers(adata, fit.alleles if alleles is None else alleles)
        encoded = read_runs(adata, source, cell_mask=fit.cell_codes >= 0, bin_mask=fit.bin_codes >= 0, alleles=layers)
    search = CloneSearch(encoded, source, layers, first_bins(adata, encoded), seed, n_clones, min_difference, min_cells)
    search.store(adata, search.find(), None if fit is None else fit.slots.key, key_added)
    return adata if copy else None


def _fit_to_follow(adata: AnnData, key: str, layer: str | None) -> StoredFit | None:
    """The fit whose cells, bins and values the clones take. None if there is none, or if `layer` names other values."""
    check_anndata(adata)
    fits = sources_of_fits(adata)
    if layer is None:
        has_fit = is_chosen(key) or DEFAULT_KEY in fits or bool(sources_of_copy_numbers(adata))
        return find_fit(adata, key) if has_fit else None
    if not is_chosen(key):
        main = fits.get(fit_key(adata, key))
        return find_fit(adata, key) if main is not None and main.layer == layer else None
    fit = find_fit(adata, key)
    if fit.source.layer != layer:
        raise ValueError(f"The fit {key!r} is not of the layer {layer!r}. Pass `key` or `layer`, not both.")
    return fit


def first_bins(adata: AnnData, encoded: Encoded) -> Array:
    """The places among the encoded bins at which another chromosome begins."""
    known = chromosomes(adata)
    codes = np.zeros(len(encoded.bins)) if known is None else known.codes[encoded.bins]
    return np.flatnonzero(np.diff(codes)) + 1


class CloneSearch(NamedTuple):
    """The work of `clones` in two steps. The first touches no AnnData, so it can run beside a fit."""

    encoded: Encoded
    source: Source
    alleles: Sequence[str] | None
    first_bins: Array
    seed: int
    n_clones: int | None = None
    min_difference: float = DEFAULT_DIFFERENCE
    min_cells: int | None = None

    @property
    def params(self) -> dict[str, Any]:
        return {"n_clones": self.n_clones, "min_difference": self.min_difference, "min_cells": self.min_cells}

    def find(self) -> Found:
        rng = np.random.default_rng(self.seed)
        return find_clones(self.encoded.shards, self.encoded.alphabet, self.first_bins, rng=rng, **self.params)

    def store(self, adata: AnnData, found: Found, key: str | None, key_added: str) -> None:
        """Write what `find` returned as the result `key_added`, which belongs to the fit `key` if there is one."""
        encoded, model, cells = self.encoded, found.model, found.cells
        labels = model.parent[cells.subclone]
        described = describe(encoded.totals(), labels, cells.scale, cells.fits)
        names = slots.numbered(len(described.sizes)).tolist()
        clone_set = CloneSet(
            names=names,
            sizes=described.sizes,
            consensus=slots.spread(described.consensus.T, encoded.bins, adata.n_vars, GAP),
            linkage=described.linkage,
            outlier_limits=described.outlier_limits,
            support=found.clone_support,
            subclones=subclone_names(names, model.parent),
            parent=model.parent,
            subclone_support=found.subclone_support,
        )
        columns = cell_columns(adata, encoded, described.consensus, labels, cells, described.mismatch)
        positions = slots.spread(place_bins(len(encoded.bins)), encoded.bins, adata.n_vars, -1)
        params = {"key": key, **reading_params(self.source, self.alleles), **self.params, "rng": self.seed}
        with slots.transaction(adata):
            write_clones(adata, key_added, clone_set, columns, model, positions, params)
        log.info(f"added {key_added!r}: {len(names)} clones with {len(model.parent)} subclones")


def cell_columns(
    adata: AnnData, encoded: Encoded, consensus: Array, labels: Array, cells: Cells, mismatch: Array
) -> CellColumns:
    """What `obs` gets for the cells. `encoded.bins` are bins of `adata`, and `consensus` is (clones, those bins)."""
    genome = normal_genome_of(adata).at(encoded.bins)
    normal = are_normal(encoded.totals(), genome.is_autosome, genome.is_x, labels, consensus)
    return CellColumns(encoded.cells, cells.subclone, cells.probability, cells.scale, mismatch, normal)
