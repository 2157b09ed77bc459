"""Simulated single-cell copy numbers with known clones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.build import build_anndata
from cnblocks._checks import check_count, check_share
from cnblocks._genome import ASSEMBLIES
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from collections.abc import Sequence

    from anndata import AnnData

_CLONAL_EVENT = (0.01, 0.04)  # least and most length, as shares of the genome
_CELL_EVENT = (0.002, 0.03)
_GAP_LENGTH = 0.003
_MAX_COPY_NUMBER = 30


def simulate(
    n_cells: int = 600,
    n_bins: int = 3000,
    *,
    n_clones: int = 5,
    clone_shares: Sequence[float] | None = None,
    n_trunk_events: int = 15,
    n_clone_events: int = 3,
    cell_events: float = 2.0,
    boundary_noise: float = 1.0,
    missing: float = 0.01,
    genome_doubling: bool = False,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Simulate cells from clones on a random tree, over bins of chromosomes 1 to 22 and X.

    Parameters
    ----------
    n_cells, n_bins
        The shape of the result.
    n_clones
        Each clone but the first descends from an earlier one.
    clone_shares
        Relative clone sizes. Random by default.
    n_trunk_events
        Gains and losses that all cells share.
    n_clone_events
        Gains and losses that set a clone apart from its parent, each 1% to 4% of the genome.
    cell_events
        Mean number of gains and losses private to a cell.
    boundary_noise
        Standard deviation, in bins, of each cell's error in placing a breakpoint.
    missing
        Expected share of entries lost, in short stretches.
    genome_doubling
        Whether the second clone (or the only one) doubles its genome before its own events.
    rng
        Seed or generator.

    Returns
    -------
    Copy numbers in `X` and `layers["state"]`, coordinates in `var`, and the truth: `obs["true_clone"]`,
    `varm["true_profiles"]` (bins x clones) and `uns["true_parents"]` (-1 for the root).
    """
    for name, value in (("n_cells", n_cells), ("n_bins", n_bins), ("n_clones", n_clones)):
        check_count(name, value)
    check_share("missing", missing)
    if n_clones > n_cells:
        raise ValueError(f"{n_cells} cells cannot hold {n_clones} clones. Lower `n_clones` or raise `n_cells`.")
    random = np.random.default_rng(rng)
    shares = random.dirichlet(np.full(n_clones, 4.0)) if clone_shares is None else np.asarray(clone_shares, float)
    if shares.shape != (n_clones,) or not (shares > 0).all():
        raise ValueError(f"`clone_shares` must hold one positive number for each of the {n_clones} clones.")

    names, lengths = zip(*list(ASSEMBLIES["hg19"].items())[:23], strict=True)
    bin_size = sum(lengths) // n_bins
    chromosome = np.searchsorted(np.cumsum(lengths), np.arange(n_bins) * bin_size, side="right")
    first = np.searchsorted(chromosome, chromosome)
    last = np.searchsorted(chromosome, chromosome, side="right")

    def add_event(profile: Array, length_range: tuple[float, float], *, whole: bool) -> None:
        """An event stops at its chromosome's end, or with `whole` moves back to fit."""
        length = max(1, round(random.uniform(*length_range) * n_bins))
        anchor = random.integers(n_bins)
        start = max(first[anchor], min(anchor, last[anchor] - length)) if whole else anchor
        region = profile[start : min(start + length, last[anchor])]
        # A lost region cannot come back, and losing the last copy is rare.
        change = 1 if region.min() <= 1 else random.choice([-1, 1])
        region[:] = np.minimum(region + change, _MAX_COPY_NUMBER)

    parents = np.array([-1, *(random.integers(clone) for clone in range(1, n_clones))])
    profiles = np.full((n_clones, n_bins), 2, dtype=np.int8)
    for clone, parent in enumerate(parents):
        if parent >= 0:
            profiles[clone] = profiles[parent]
        if genome_doubling and clone == min(1, n_clones - 1):
            profiles[clone] *= 2
        for _ in range(n_clone_events if parent >= 0 else n_trunk_events):
            add_event(profiles[clone], _CLONAL_EVENT, whole=True)

    ends = np.round(np.cumsum(shares / shares.sum()) * (n_cells - n_clones)).astype(int)
    clones = random.permutation(np.repeat(np.arange(n_clones), 1 + np.diff(ends, prepend=0)))
    states = np.empty((n_cells, n_bins), dtype=np.int8)
    gap_length = max(1, round(_GAP_LENGTH * n_bins))
    breakpoints = [np.flatnonzero(np.diff(profile)) + 1 for profile in profiles]
    for row, clone in zip(states, clones, strict=True):
        true = breakpoints[clone]
        error = np.round(random.normal(0, boundary_noise, len(true))).astype(int) * (true != first[true])
        called = np.sort(np.clip(true + error, first[true], last[true]))
        row[:] = np.repeat(profiles[clone, np.append(0, true)], np.diff(called, prepend=0, append=n_bins))
        for _ in range(random.poisson(cell_events)):
            add_event(row, _CELL_EVENT, whole=False)
        for start in random.integers(n_bins, size=random.poisson(missing * n_bins / gap_length)):
            row[start : start + gap_length] = -1

    start = (np.arange(n_bins) - first) * bin_size + 1
    bins = pd.DataFrame({"chr": np.array(names)[chromosome], "start": start, "end": start + bin_size - 1})
    adata = build_anndata(states, pd.DataFrame(index=[f"cell{i}" for i in range(n_cells)]), bins)
    adata.obs["true_clone"] = pd.Categorical.from_codes(clones, [f"clone{i}" for i in range(n_clones)])
    adata.varm["true_profiles"] = profiles.T
    adata.uns["true_parents"] = parents
    return adata
