"""Name the clones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cnblocks import _log
from cnblocks._adata.reading.source import read_runs
from cnblocks._adata.store import slots
from cnblocks._adata.store.clones import CloneSet, write_clones
from cnblocks._adata.store.lookup import DEFAULT_KEY, find_fit
from cnblocks._checks import check_count, check_share
from cnblocks._model.runs.encoding import GAP
from cnblocks.tl._options import seed_of

if TYPE_CHECKING:
    from anndata import AnnData


def clones(
    adata: AnnData,
    *,
    key: str = DEFAULT_KEY,
    n_clones: int | None = None,
    min_difference: float = 0.008,
    min_cells: int | None = None,
    rng: int | np.random.Generator | None = 0,
    key_added: str = "clone",
    copy: bool = False,
) -> AnnData | None:
    """Turn the cell clusters of a fit into clones, choosing their number from the data.

    Clusters are split where cells share an event, and merged where no event separates them.
    A few cells at twice a clone's copy numbers count as that clone.

    Parameters
    ----------
    adata
        Holds a fit of copy numbers.
    key
        The name of the fit.
    n_clones
        Cut the tree of clones, or split further, to get exactly this many.
    min_difference
        The length, as a share of the bins, of an event that is enough to set a clone apart.
        The default is about 24 Mb of a human genome. Raise it for fewer, broader clones.
    min_cells
        The smallest group that can found a clone; by default 0.3% of the cells, and at least 4.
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
    - `obs[f"{name}_mismatch"]`: the share of the cell's bins that differ from its clone.
    - `obs[f"{name}_outlier"]`: True for cells that fit no clone. They keep their nearest label.
    - `varm[f"{name}_consensus"]`: each clone's commonest copy number, -1 where it has none.
    - `uns[name]`: the parameters, and the tree of clones as a SciPy `linkage` and as `newick`.
      It is a similarity tree and not a phylogeny.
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

    from cnblocks._model.clones.find import find_clones

    encoded = read_runs(adata, fit.source, cell_mask=fit.cell_codes >= 0, bin_mask=fit.bin_codes >= 0)
    found = find_clones(
        encoded.runs,
        fit.cell_codes[encoded.cells],
        n_clones=n_clones,
        min_difference=min_difference,
        min_cells=min_cells,
        rng=np.random.default_rng(seed),
    )
    params = {"key": key, "n_clones": n_clones, "min_difference": min_difference, "min_cells": min_cells, "rng": seed}
    consensus = slots.spread(found.consensus.T, encoded.bins, adata.n_vars, GAP)
    named = CloneSet(slots.numbered(len(found.consensus)).tolist(), np.bincount(found.labels), consensus, found.linkage)
    with slots.transaction(adata):
        write_clones(adata, key_added, encoded, named, found.labels, found.mismatch, found.outlier_mismatch, params)
    _log.info(f"added {key_added!r}: {len(named.names)} clones")
    return adata if copy else None
