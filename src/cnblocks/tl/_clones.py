"""Name the clones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column, first_bins, mask
from cnblocks._adata.genome import normal_genome_of
from cnblocks._adata.lineages import doubt_of_one_lineage, unrelated_sets
from cnblocks._adata.lookup import find_fit, fit_key, goes_by_fit
from cnblocks._adata.reading.matrix import allele_layers, empty_rows, get_matrix
from cnblocks._adata.reading.source import Encoded, Source, read_runs
from cnblocks._adata.status import status_summary
from cnblocks._adata.store import slots
from cnblocks._adata.store.clone_writing import CellColumns, write_clones
from cnblocks._adata.store.clones import CloneSet, StoredClones, reading_params, subclone_names
from cnblocks._adata.store.fit import StoredFit
from cnblocks._adata.store.origin import label_prefix
from cnblocks._adata.store.sources import source_of, sources_of
from cnblocks._adata.study.patients import Study
from cnblocks._common import log
from cnblocks._common.checks import check_count, check_share
from cnblocks._common.messages import Argument, Message
from cnblocks._common.words import counted
from cnblocks._model.arrays import Array
from cnblocks._model.clones.cells import Cells
from cnblocks._model.clones.describe import describe
from cnblocks._model.clones.find import find_clones
from cnblocks._model.clones.normal import are_normal
from cnblocks._model.clones.settings import DEFAULT_DIFFERENCE
from cnblocks._model.clones.status.kinds import Status
from cnblocks._model.clones.status.visibility import Visibility
from cnblocks._model.clones.tracks import place_bins
from cnblocks._model.runs.encoding import GAP
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData

_FEWEST_CELLS_OF_PATIENT = 4  # as in the smallest clone; the events of fewer cannot be told from noise
_GC = "gc"  # the column of `var` in which the readers keep the GC content


def clones(
    adata: AnnData,
    *,
    key: str | None = None,
    layer: str | None = None,
    alleles: bool | Sequence[str] | None = None,
    mask_obs: str | Array | None = None,
    batch_key: str | None = None,
    n_clones: int | None = None,
    min_difference: float = DEFAULT_DIFFERENCE,
    min_cells: int | None = None,
    timing_guide: str | None = None,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "clone",
    copy: bool = False,
) -> AnnData | None:
    """Find the clones and subclones among the cells, choosing their number from the data.

    A cell is modelled as a multiple of its subclone's profile plus private events and noise; see :doc:`/clones`.
    The library need not be filtered: replicating cells, doublets and failed cells are flagged; see :doc:`/quality`.
    No fit is needed. If there is one, its cells, bins, layer and alleles are used. A later fit leaves the clones alone.

    Parameters
    ----------
    adata
        Cells x bins.
    key
        The name of the fit; by default the :doc:`main fit </defaults>`, if there is one.
    layer
        The layer with the copy numbers; by default those that were fitted, or else `X`. With another layer than the
        fit's, all cells and bins are used.
    alleles
        As for :func:`cnsbm`; by default they are used if the fit has them.
    mask_obs
        Use only these cells, as in `~adata.obs["is_noisy"]`: booleans, or the name of a boolean column of `obs`.
    batch_key
        A column of `obs`, each value of which is a patient or a tumour of its own; see :doc:`/study`. Each gets the
        clones that it would get alone, with labels such as `P1:0`. The other arguments then hold for each patient.
    n_clones
        Merge or split clones to get exactly this many.
    min_difference
        The scale, as a share of the bins, of the events that set a clone apart. The default is about 24 Mb of a
        human genome. The thresholds for a clone rise with it, so raise it for fewer, broader clones.
    min_cells
        The smallest clone; by default 0.3% of the cells, and at least 4.
    timing_guide
        A column of `var` that is higher where DNA replicates earlier, such as a Repli-seq track; by default `gc`,
        if there is one. It helps when only a few cells replicate. Otherwise the timing is learnt from the cells.
    rng
        Seed or generator for the support, and for the sample of 12,000 cells in which larger cohorts are searched.
    key_added
        The name of the result, `name` below. A column of your own by that name is kept as `{name}_original`.
    copy
        Return a copy and leave `adata` as it is.

    Returns
    -------
    None, or the copy. Writes:

    - `obs[name]`: clone labels by falling size; NaN for cells outside the fit or the mask, or without any call.
    - `obs[f"{name}_status"]`: `ok`, `replicating`, `doublet` or `noisy`. Only `ok` cells shape the clones.
    - `obs[f"{name}_replication_score"]`: how clearly the cell follows the replication timing. From 4 on it is
      `replicating`. The score is NaN where the calls cannot show replication.
    - `var[f"{name}_timing"]`: the replication timing, higher where it is earlier; NaN if no cell replicates.
    - `obs[f"{name}_sub"]`: the subclones within them, as `0_0`, `0_1` and so on.
    - `obs[f"{name}_probability"]`: the probability that the cell belongs to its clone and not to another.
    - `obs[f"{name}_scale"]`: the multiple of its clone's copy numbers at which the cell was called.
    - `obs[f"{name}_normal"]`: True for diploid cells of either sex.
    - `obs[f"{name}_mismatch"]`: the share of the cell's bins that differ from its clone at that scale.
    - `obs[f"{name}_outlier"]`: True for cells that fit no clone. They get the one that they resemble most.
    - `varm[f"{name}_consensus"]`: each clone's commonest copy number among its typical `ok` cells, or -1.
      This is a vote in each bin. :func:`cnblocks.get.profiles` also marks the regions in which a clone is mixed.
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
    if fit is not None and fit.is_of_clones:  # its cells are those of earlier clones, and it may lack X and Y
        layer = layer or fit.source.layer
        fit = None
    if min_cells is not None:
        check_count("min_cells", min_cells)
    check_share("min_difference", min_difference, strict=True)
    source = source_of(adata, layer) if fit is None else fit.source
    if source.coding.signed:
        raise ValueError("Clones cannot be found in residuals. Pass the `layer` or the `key` of the copy numbers.")
    wanted, guide = mask(adata, "obs", mask_obs), guide_of(adata, timing_guide)
    check_n_clones(n_clones, int(wanted.sum()))
    study = None if batch_key is None else Study.by_column(adata, batch_key, wanted)
    seed = seed_of(rng)
    adata = slots.target(adata, key_added, "clones", copy=copy)
    if source.layer in slots.stale_slots(adata, key_added, "clones").get("layers", ()):
        raise ValueError(f"The layer comes from {key_added!r}, which this would replace. Pass another `key_added`.")

    if study is not None:
        reading = {"key": key, "layer": layer, "alleles": alleles, "mask_obs": wanted, "timing_guide": timing_guide}
        choices = {"n_clones": n_clones, "min_difference": min_difference, "min_cells": min_cells, "rng": seed}
        replace(study, adata=adata).add(clones, key_added, "clones", **reading, **choices, key_added=key_added)
        return adata if copy else None
    if fit is None:
        layers = allele_layers(adata, alleles)
        encoded = read_runs(adata, source, cell_mask=wanted, alleles=layers)
    else:
        layers = allele_layers(adata, fit.alleles if alleles is None else alleles)
        fitted = wanted & (fit.cell_codes >= 0)
        if not fitted.any():
            raise ValueError("`mask_obs` leaves none of the fit's cells. Choose other cells, or fit these first.")
        encoded = read_runs(adata, source, cell_mask=fitted, bin_mask=fit.bin_codes >= 0, alleles=layers)
    request = CloneRequest(source, layers, wanted, guide, seed, n_clones, min_difference, min_cells)
    add_clones(adata, encoded, request, key_added, fit=None if fit is None else fit.slots.key)
    return adata if copy else None


def check_n_clones(n_clones: int | None, n_cells: int) -> None:
    """Raise unless so many cells can form so many clones. The search would take minutes to find out."""
    if n_clones is None:
        return
    check_count("n_clones", n_clones)
    if n_clones > n_cells:
        raise ValueError(
            Message(f"{n_cells:,} cells cannot form {n_clones:,} clones. Lower ", Argument("n_clones"), ".")
        )


def _fit_to_follow(adata: AnnData, key: str | None, layer: str | None) -> StoredFit | None:
    """The fit whose cells, bins and values the clones take. None if there is none, or if `layer` names other values."""
    if not goes_by_fit(adata, key):
        return None
    if key is None and layer is not None:
        of_default = sources_of(adata, ("cnsbm",)).get(fit_key(adata, None))
        return find_fit(adata, None) if of_default is not None and of_default.layer == layer else None
    fit = find_fit(adata, key)
    if layer not in (None, fit.source.layer):
        raise ValueError(f"The fit {key!r} is not of the layer {layer!r}. Pass `key` or `layer`, not both.")
    return fit


class Guide(NamedTuple):
    """A column of `var` that rises with early replication."""

    name: str
    values: Array  # NaN where it is not known


def guide_of(adata: AnnData, name: str | None) -> Guide | None:
    """The named column, or by default the GC content if `var` has it."""
    if name is None:
        if _GC not in adata.var.columns:
            return None
        gc = pd.to_numeric(column(adata, "var", _GC), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        return Guide(_GC, np.where(gc > 0, gc, np.nan))  # HMMcopy writes -1 where it is not known
    if not isinstance(name, str):
        raise TypeError("`timing_guide` must be the name of a column of `var`. Put the track there first.")
    values = column(adata, "var", name)
    if values.dtype.kind not in "biuf" or values.nunique() < 2:
        raise ValueError(
            f"`var[{name!r}]` cannot be the `timing_guide`. Give it numbers that are higher for early bins."
        )
    return Guide(name, values.to_numpy(dtype=float, na_value=np.nan))


class CloneRequest(NamedTuple):
    """The checked arguments of `clones`."""

    source: Source
    alleles: Sequence[str] | None
    wanted: Array  # whether the user's mask leaves each cell in
    guide: Guide | None
    seed: int
    n_clones: int | None = None
    min_difference: float = DEFAULT_DIFFERENCE
    min_cells: int | None = None

    @property
    def choices(self) -> dict[str, Any]:
        """The settings that decide which subclones form a clone."""
        return {"n_clones": self.n_clones, "min_difference": self.min_difference, "min_cells": self.min_cells}


def add_clones(adata: AnnData, encoded: Encoded, request: CloneRequest, key: str, *, fit: str | None) -> None:
    """Find the clones of the encoded cells, and write them as the result `key`. `fit` is any that chose those."""
    guide, prefix = request.guide, label_prefix(adata)
    if prefix and len(encoded.cells) < _FEWEST_CELLS_OF_PATIENT:
        raise ValueError(
            f"It has {counted(len(encoded.cells), 'cell')} with calls, and a clone needs {_FEWEST_CELLS_OF_PATIENT}."
        )
    found = find_clones(
        encoded.shards,
        encoded.alphabet,
        first_bins(adata, encoded.bins),
        guide=None if guide is None else guide.values[encoded.bins],
        rng=np.random.default_rng(request.seed),
        **request.choices,
    )
    model, cells = found.model, found.cells
    labels = model.parent[cells.subclone]
    described = describe(encoded.totals(), labels, cells.scale, cells.is_inlier, cells.status == Status.OK)
    names = (prefix + slots.numbered(len(described.sizes))).tolist()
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
    empty = empty_cells(adata, request.source.layer, encoded, request.wanted)
    columns = cell_columns(
        adata, encoded, described.consensus, labels, cells, described.mismatch, found.visibility, empty
    )
    positions = slots.spread(place_bins(len(encoded.bins)), encoded.bins, adata.n_vars, -1)
    params = {"key": fit, **reading_params(request.source, request.alleles), **request.choices, "rng": request.seed}
    params["timing_guide"] = None if guide is None else guide.name
    with slots.transaction(adata):
        write_clones(adata, key, clone_set, columns, model, positions, params)
        adata.uns[key] |= {"nearby_counts": found.nearby_counts, "renamed": False}
    if not (cells.status == Status.OK).any():
        log.caution("No cell has the status `ok`, so the clones are those of failed cells. Check the calls.")
    log.info(f"added {key!r}: {len(names)} clones with {len(model.parent)} subclones")
    stored = StoredClones(adata, key)
    log.info(f"    {status_summary(stored)}")
    if stored.close_call is not None:
        log.info(f"    {stored.close_call}")
    if unrelated := unrelated_sets(stored):
        log.caution(doubt_of_one_lineage(unrelated))


def empty_cells(adata: AnnData, layer: str | None, encoded: Encoded, wanted: Array) -> Array:
    """The rows of the wanted cells that were not encoded because they have no call at all."""
    is_left_out = wanted.copy()
    is_left_out[encoded.cells] = False
    return empty_rows(get_matrix(adata, layer), np.flatnonzero(is_left_out))


def cell_columns(
    adata: AnnData,
    encoded: Encoded,
    consensus: Array,
    labels: Array,
    cells: Cells,
    mismatch: Array,
    visibility: Visibility,
    empty: Array,
) -> CellColumns:
    """What `obs` gets for the cells. `encoded.bins` are bins of `adata`, and `consensus` is (clones, those bins)."""
    genome = normal_genome_of(adata).at(encoded.bins)
    is_ok = cells.status == Status.OK
    return CellColumns(
        rows=encoded.cells,
        subclone=cells.subclone,
        probability=cells.probability,
        scale=cells.scale,
        mismatch=mismatch,
        normal=are_normal(encoded.totals(), genome.is_autosome, genome.is_x, labels, consensus, is_ok),
        status=cells.status,
        replication_score=cells.replication_score,
        visibility=visibility,
        empty_rows=empty,
    )
