"""Simulated single-cell copy numbers with known clones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.build import build_anndata
from cnblocks._adata.reading.matrix import ALLELE_LAYERS
from cnblocks._common.checks import check_count, check_share
from cnblocks._genome.assemblies import chromosome_lengths
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.ancestors import stretches_of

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
    alleles: bool = False,
    n_allelic_clones: int = 0,
    missing_alleles: float = 0.0,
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
    rng
        Seed or generator.

    Returns
    -------
    Copy numbers in `X` and `layers["state"]`, coordinates in `var`, and the truth: `obs["true_clone"]`,
    `varm["true_profiles"]` (bins x clones) and `uns["true_parents"]` (-1 for the root), the same tree as
    `uns["true_newick"]`, and `uns["true_events"]`, in their order: the clone of each `branch`, `chrom`, `start`, `end`,
    `change` (0 for a doubling) and `allele`. `uns["genome"]` is hg19. With `alleles` also
    `layers["allele_a"]`, `layers["allele_b"]`, and the clones' second haplotype in `varm["true_allele_b"]`.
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
    random = np.random.default_rng(rng)
    # A stream of its own leaves the totals as they are without alleles.
    phase = random.spawn(1)[0]
    shares = random.dirichlet(np.full(n_clones, 4.0)) if clone_shares is None else np.asarray(clone_shares, float)
    if shares.shape != (n_clones,) or not (shares > 0).all():
        raise ValueError(f"`clone_shares` must hold one positive number for each of the {n_clones} clones.")

    names, lengths = zip(*list(chromosome_lengths("hg19").items())[:23], strict=True)
    bin_size = sum(lengths) // n_bins
    chromosome = np.searchsorted(np.cumsum(lengths), np.arange(n_bins) * bin_size, side="right")
    first = np.searchsorted(chromosome, chromosome)
    last = np.searchsorted(chromosome, chromosome, side="right")

    def draw_region(length_range: tuple[float, float], *, whole: bool) -> slice:
        """An event stops at its chromosome's end, or with `whole` moves back to fit."""
        length = max(1, round(random.uniform(*length_range) * n_bins))
        anchor = random.integers(n_bins)
        start = max(first[anchor], min(anchor, last[anchor] - length)) if whole else anchor
        return slice(start, min(start + length, last[anchor]))

    def add_event(haplotypes: Array, region: slice) -> None:
        part = haplotypes[:, region]
        # A lost region cannot come back, and losing the last copy is rare.
        change = 1 if part.sum(axis=0).min() <= 1 else random.choice([-1, 1])
        chosen = phase.integers(2)
        allele = np.where(part[chosen] > 0, chosen, 1 - chosen)
        part[allele, np.arange(len(allele))] += np.minimum(change, _MAX_COPY_NUMBER - part.sum(axis=0)).astype(np.int8)

    def add_allelic_event(haplotypes: Array, region: slice) -> None:
        """Where both alleles are present, unequal ones change places, and of equal ones the one replaces the other."""
        part, kept = haplotypes[:, region], np.eye(2, dtype=np.int8)[phase.integers(2), :, None]
        part[:] = np.where(part.min(axis=0) == 0, part, np.where(part[0] == part[1], 2 * part * kept, part[::-1]))

    parents = np.array([-1, *(random.integers(clone) for clone in range(1, n_clones))])
    profiles = np.ones((n_clones, 2, n_bins), dtype=np.int8)
    events: list[tuple[int, int, int, int, str]] = []
    for clone, parent in enumerate(parents):
        if parent >= 0:
            profiles[clone] = profiles[parent]
        if genome_doubling and clone == min(1, n_clones - 1 - n_allelic_clones):
            profiles[clone] *= 2
            events.append((clone, 0, 0, 0, ""))
        add = add_event if clone < n_clones - n_allelic_clones else add_allelic_event
        for _ in range(n_clone_events if parent >= 0 else n_trunk_events):
            before = profiles[clone].copy()
            add(profiles[clone], draw_region(_CLONAL_EVENT, whole=True))
            change = profiles[clone] - before
            for allele, track in zip("ab", change, strict=True) if alleles else [("", change.sum(axis=0))]:
                events += [(clone, *stretch, allele) for stretch in stretches_of(track)]

    ends = np.round(np.cumsum(shares / shares.sum()) * (n_cells - n_clones)).astype(int)
    clones = random.permutation(np.repeat(np.arange(n_clones), 1 + np.diff(ends, prepend=0)))
    states = np.empty((n_cells, n_bins), dtype=np.int8)
    both = np.empty((2, n_cells * alleles, n_bins), dtype=np.int8)
    gap_length = max(1, round(_GAP_LENGTH * n_bins))
    breakpoints = [np.flatnonzero(np.diff(profile).any(axis=0)) + 1 for profile in profiles]
    in_totals = [
        np.diff(profile.sum(axis=0))[true - 1] != 0 for profile, true in zip(profiles, breakpoints, strict=True)
    ]
    for cell, clone in enumerate(clones):
        true, seen = breakpoints[clone], in_totals[clone]
        error = np.zeros(len(true))
        error[seen], error[~seen] = (
            random.normal(0, boundary_noise, seen.sum()),
            phase.normal(0, boundary_noise, (~seen).sum()),
        )
        called = np.clip(true + np.round(error).astype(int) * (true != first[true]), first[true], last[true])
        row = _with_breakpoints_at(profiles[clone], true, called, seen)
        for _ in range(random.poisson(cell_events)):
            add_event(row, draw_region(_CELL_EVENT, whole=False))
        states[cell] = row.sum(axis=0)
        for start in random.integers(n_bins, size=random.poisson(missing * n_bins / gap_length)):
            states[cell, start : start + gap_length] = row[:, start : start + gap_length] = -1
        if alleles:
            for start in phase.integers(
                n_bins, size=phase.poisson(-np.log1p(-0.999 * missing_alleles) * n_bins / gap_length)
            ):
                row[:, start : start + gap_length] = -1
            both[:, cell] = row

    start = (np.arange(n_bins) - first) * bin_size + 1
    bins = pd.DataFrame({"chr": np.array(names)[chromosome], "start": start, "end": start + bin_size - 1})
    adata = build_anndata(
        states,
        pd.DataFrame(index=[f"cell{i}" for i in range(n_cells)]),
        bins,
        dict(zip(ALLELE_LAYERS, both, strict=True)) if alleles else None,
    )
    adata.obs["true_clone"] = pd.Categorical.from_codes(clones, [f"clone{i}" for i in range(n_clones)])
    adata.varm["true_profiles"] = profiles.sum(axis=1, dtype=np.int8).T
    if alleles:
        adata.varm["true_allele_b"] = profiles[:, 1].T
    adata.uns.update(genome="hg19", true_parents=parents, true_events=_event_table(events, bins))
    adata.uns["true_newick"] = _true_newick(parents, np.bincount([event[0] for event in events], minlength=n_clones))
    return adata


def _event_table(events: list[tuple[int, int, int, int, str]], bins: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (f"clone{clone}", *((*bins.iloc[first, :2], bins["end"][stop - 1]) if change else ("", 0, 0)), change, allele)
        for clone, first, stop, change, allele in events
    ]
    table = pd.DataFrame(rows, columns=["branch", "chrom", "start", "end", "change", "allele"], dtype=object)
    return table.astype(dict.fromkeys(["start", "end", "change"], np.int64))


def _true_newick(parents: Array, n_events: Array) -> str:
    """A clone with descendants hangs from their ancestor by a branch without events."""
    below: dict[int, list[str]] = {parent: [] for parent in parents}
    for clone in reversed(range(len(parents))):
        own = f"(clone{clone}:0,{','.join(below[clone])})" if clone in below else f"clone{clone}"
        below[parents[clone]].insert(0, f"{own}:{n_events[clone]}")
    return f"({below[-1][0]})root;"


def _with_breakpoints_at(haplotypes: Array, true: Array, called: Array, in_totals: Array) -> Array:
    """Breakpoints that only the alleles show never move one of the totals."""
    fixed = np.sort(called[in_totals])
    before = np.cumsum(in_totals)
    moved = np.clip(called, np.append(0, fixed)[before], np.append(fixed, haplotypes.shape[1])[before])
    moved[in_totals] = fixed
    lengths = np.diff(np.sort(moved), prepend=0, append=haplotypes.shape[1])
    return np.repeat(haplotypes[:, np.append(0, true)], lengths, axis=1)
