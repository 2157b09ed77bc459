"""Simulated single-cell copy numbers with known clones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.build import build_anndata
from cnblocks._adata.reading.matrix import ALLELE_LAYERS
from cnblocks._common.checks import check_count, check_share
from cnblocks._model.arrays import Array
from cnblocks._model.clones.status.kinds import STATUS_NAMES, Status
from cnblocks.datasets._evolution import Event, Simulator
from cnblocks.datasets._library import Library

if TYPE_CHECKING:
    from collections.abc import Sequence

    from anndata import AnnData

_SHARE_CONCENTRATION = 4.0  # of the Dirichlet distribution of clone sizes: unequal, but seldom tiny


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
    alleles: bool = False,
    n_allelic_clones: int = 0,
    missing_alleles: float = 0.0,
    replicating: float = 0.0,
    doublets: float = 0.0,
    noisy: float = 0.0,
    missegregations: float | Sequence[float] = 0.0,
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
        Expected share of entries lost, in short stretches. They are NaN, which scanpy does not take: fill them with
        :func:`cnblocks.tl.impute`, or pass 0.
    genome_doubling
        Whether the second clone (or the only one) doubles its genome before its own events.
    alleles
        Also give both haplotypes. The totals are the same as without.
    n_allelic_clones
        So many of the clones, the last ones, have their parent's totals, and differ from it by copy-neutral loss of
        heterozygosity and by mirrored imbalance. Needs `alleles`.
    missing_alleles
        Expected share of entries that have a total and no alleles.
    replicating, doublets, noisy
        The shares of the cells that are in S phase, that are summed with a cell of another clone, and that were
        amplified very unevenly. The other cells are the same as without. Replication needs 1,000 bins to show.
    missegregations
        Mean number of whole chromosomes that a cell gains or loses on its own, for all clones or for each.
        `uns["true_missegregations"]` lists them: the `cell`, `chrom`, `change` and `allele`.
    rng
        Seed or generator.

    Returns
    -------
    Copy numbers in `X` and `layers["state"]`, coordinates in `var`, and the truth: `obs["true_clone"]`,
    `varm["true_profiles"]` (bins x clones) and `uns["true_parents"]` (-1 for the root), the same tree as
    `uns["true_newick"]`, and `uns["true_events"]`, in their order: the clone of each `branch`, `chrom`, `start`, `end`,
    `change` (0 for a doubling) and `allele`. `uns["genome"]` is hg19. With `alleles` also
    `layers["allele_a"]`, `layers["allele_b"]`, and the clones' second haplotype in `varm["true_allele_b"]`.
    With replicating, doublet or noisy cells also `obs["true_status"]` and `var["true_timing"]`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.simulate(100, 500, n_clones=2, clone_shares=[3, 1])
    >>> adata.obs["true_clone"].value_counts().tolist()
    [75, 25]
    """
    for name, value in (("n_cells", n_cells), ("n_bins", n_bins), ("n_clones", n_clones)):
        check_count(name, value)
    check_share("missing", missing)
    if n_clones > n_cells:
        raise ValueError(f"{n_cells} cells cannot hold {n_clones} clones. Lower `n_clones` or raise `n_cells`.")
    check_share("missing_alleles", missing_alleles)
    check_count("n_allelic_clones", n_allelic_clones, 0)
    if n_allelic_clones >= n_clones or (n_allelic_clones and not alleles):
        raise ValueError("`n_allelic_clones` needs `alleles=True`, and must be lower than `n_clones`.")
    flagged = _shares_of_flagged(replicating, doublets, noisy)
    rates = _rates_of_missegregation(missegregations, n_clones)
    random = np.random.default_rng(rng)
    simulator = Simulator(n_bins, random)
    shares = _shares(clone_shares, n_clones, random)

    parents = np.array([-1, *(random.integers(clone) for clone in range(1, n_clones))])
    first_allelic_clone = n_clones - n_allelic_clones
    doubled_clone = min(1, first_allelic_clone - 1) if genome_doubling else None
    profiles = np.ones((n_clones, 2, n_bins), dtype=np.int8)
    events = []
    for clone, parent in enumerate(parents):
        if parent >= 0:
            profiles[clone] = profiles[parent]
        if clone == doubled_clone:
            profiles[clone] *= 2
            events.append(Event(clone, first=0, stop=0, change=0, allele=""))
        n_events = n_clone_events if parent >= 0 else n_trunk_events
        is_allelic = clone >= first_allelic_clone
        events += simulator.evolve(profiles[clone], clone, n_events, allelic=is_allelic, by_allele=alleles)

    clones = _deal_cells(shares, n_cells, random)
    states = np.empty((n_cells, n_bins), dtype=np.int8)
    allele_layers = {name: np.empty_like(states) for name in ALLELE_LAYERS} if alleles else None
    missegregated = []
    for cell, clone in enumerate(clones):
        haplotypes = simulator.cell_of(profiles[clone], boundary_noise, cell_events)
        missegregated += [(f"cell{cell}", *each) for each in simulator.missegregate(haplotypes, rates[clone])]
        states[cell] = haplotypes.sum(axis=0)
        simulator.lose_totals(states[cell], haplotypes, missing)
        if allele_layers is not None:
            simulator.lose_alleles(haplotypes, missing_alleles)
            for layer, copies in zip(allele_layers.values(), haplotypes, strict=True):
                layer[cell] = copies

    cells, bins = pd.DataFrame(index=[f"cell{i}" for i in range(n_cells)]), simulator.bins
    if any(flagged.values()):
        library = Library(n_bins, random)
        status = library.draw_status(n_cells, flagged)
        library.alter(states, list((allele_layers or {}).values()), clones, status)
        cells["true_status"] = pd.Categorical.from_codes(status, list(STATUS_NAMES))
        bins = bins.assign(true_timing=library.timing)

    adata = build_anndata(states, cells, bins, allele_layers)
    adata.obs["true_clone"] = pd.Categorical.from_codes(clones, [f"clone{i}" for i in range(n_clones)])
    adata.varm["true_profiles"] = profiles.sum(axis=1, dtype=np.int8).T
    if alleles:
        adata.varm["true_allele_b"] = profiles[:, 1].T
    adata.uns.update(genome="hg19", true_parents=parents, true_events=_event_table(events, bins))
    events_per_clone = np.bincount([event.clone for event in events], minlength=n_clones)
    adata.uns["true_newick"] = _true_newick(parents, events_per_clone)
    if rates.any():
        table = pd.DataFrame(missegregated, columns=["cell", "chrom", "change", "allele"], dtype=object)
        adata.uns["true_missegregations"] = table.astype({"change": np.int64})
    return adata


def _rates_of_missegregation(given: float | Sequence[float], n_clones: int) -> Array:
    """The rate of each clone."""
    rates = np.asarray(given, float)
    if rates.shape not in ((), (n_clones,)) or not (np.isfinite(rates) & (rates >= 0)).all():
        raise ValueError(
            f"`missegregations` must be one number of 0 or more, or one for each of the {n_clones} clones."
        )
    return np.broadcast_to(rates, n_clones)


def _shares_of_flagged(replicating: float, doublets: float, noisy: float) -> dict[Status, float]:
    """The share of each status but `ok`, after a check that they fit in one cohort."""
    for name, share in (("replicating", replicating), ("doublets", doublets), ("noisy", noisy)):
        check_share(name, share)
    if round(replicating + doublets + noisy, 9) > 1:
        raise ValueError("`replicating`, `doublets` and `noisy` add up to more than all the cells. Lower one.")
    return {Status.REPLICATING: replicating, Status.DOUBLET: doublets, Status.NOISY: noisy}


def _shares(given: Sequence[float] | None, n_clones: int, random: np.random.Generator) -> Array:
    """The clones' relative sizes."""
    if given is None:
        return random.dirichlet(np.full(n_clones, _SHARE_CONCENTRATION))
    shares = np.asarray(given, float)
    if shares.shape != (n_clones,) or not (shares > 0).all():
        raise ValueError(f"`clone_shares` must hold one positive number for each of the {n_clones} clones.")
    return shares


def _deal_cells(shares: Array, n_cells: int, random: np.random.Generator) -> Array:
    """Each cell's clone, in random order. Every clone gets one cell, and its share of the rest."""
    n_clones = len(shares)
    ends = np.round(np.cumsum(shares / shares.sum()) * (n_cells - n_clones)).astype(int)
    sizes = 1 + np.diff(ends, prepend=0)
    return random.permutation(np.repeat(np.arange(n_clones), sizes))


def _event_table(events: list[Event], bins: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for clone, first, stop, change, allele in events:
        place = (bins["chr"][first], bins["start"][first], bins["end"][stop - 1]) if change else ("", 0, 0)
        rows.append((f"clone{clone}", *place, change, allele))
    table = pd.DataFrame(rows, columns=["branch", "chrom", "start", "end", "change", "allele"], dtype=object)
    return table.astype(dict.fromkeys(["start", "end", "change"], np.int64))


def _true_newick(parents: Array, n_events: Array) -> str:
    """The tree as Newick. A clone with descendants hangs from their ancestor by a branch without events."""
    below: dict[int, list[str]] = {parent: [] for parent in parents}
    for clone in reversed(range(len(parents))):
        own = f"(clone{clone}:0,{','.join(below[clone])})" if clone in below else f"clone{clone}"
        below[parents[clone]].insert(0, f"{own}:{n_events[clone]}")
    return f"({below[-1][0]})root;"
