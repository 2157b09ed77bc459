"""Random genomes of clones, and the noisy calls of their cells. Haplotypes are arrays (2 alleles, bins)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks._genome.assemblies import chromosome_lengths
from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.ancestors import stretches_of
from cnblocks._model.runs.encoding import GAP

# Lengths are shares of the genome, and pairs give the least and the most.
_CLONAL_EVENT = (0.01, 0.04)  # about a chromosome arm
_CELL_EVENT = (0.002, 0.03)
_GAP_LENGTH = 0.003
_MAX_COPY_NUMBER = 30  # twice as many still fit an int8
_MOST_MISSING = 0.999  # random stretches cannot cover all of a genome
_N_CHROMOSOMES = 23  # 1 to 22 and X


class Event(NamedTuple):
    clone: int
    first: int  # bin
    stop: int
    change: int  # 0 for a doubling
    allele: str  # empty for the total


class Simulator:
    """Draws events on equal bins of hg19."""

    def __init__(self, n_bins: int, random: np.random.Generator):
        self.n_bins = n_bins
        self.random = random
        # All that concerns only the alleles has a stream of its own, so the totals are the same without them.
        self.phase = random.spawn(1)[0]
        self.mitosis = self.phase.spawn(1)[0]  # and so have missegregations

        names, lengths = zip(*list(chromosome_lengths("hg19").items())[:_N_CHROMOSOMES], strict=True)
        bin_size = sum(lengths) // n_bins
        chromosome = np.searchsorted(np.cumsum(lengths), np.arange(n_bins) * bin_size, side="right")
        # For each bin, the first bin of its chromosome and that of the next one.
        self.first = np.searchsorted(chromosome, chromosome)
        self.stop = np.searchsorted(chromosome, chromosome, side="right")
        start = (np.arange(n_bins) - self.first) * bin_size + 1
        self.bins = pd.DataFrame({"chr": np.array(names)[chromosome], "start": start, "end": start + bin_size - 1})

    def evolve(self, haplotypes: Array, clone: int, n_events: int, *, allelic: bool, by_allele: bool) -> list[Event]:
        """Add a clone's events to its haplotypes, and list them. `allelic` events leave the totals as they are."""
        events = []
        for _ in range(n_events):
            before = haplotypes.copy()
            region = self._draw_region(_CLONAL_EVENT, whole=True)
            if allelic:
                self._change_alleles(haplotypes[:, region])
            else:
                self._gain_or_lose(haplotypes[:, region])
            change = haplotypes - before
            tracks = {"a": change[0], "b": change[1]} if by_allele else {"": change.sum(axis=0)}
            for allele, track in tracks.items():
                events += [Event(clone, *stretch, allele) for stretch in stretches_of(track)]
        return events

    def cell_of(self, clone: Array, boundary_noise: float, mean_events: float) -> Array:
        """The haplotypes of a cell: its clone's with misplaced breakpoints, and with events of its own."""
        haplotypes = self._with_misplaced_breakpoints(clone, boundary_noise)
        for _ in range(self.random.poisson(mean_events)):
            self._gain_or_lose(haplotypes[:, self._draw_region(_CELL_EVENT, whole=False)])
        return haplotypes

    def missegregate(self, haplotypes: Array, mean_events: float) -> list[tuple[str, int, str]]:
        """Add or take one homologue of some chromosomes in a cell. Returns the name, change and allele of each."""
        if (n_events := self.mitosis.poisson(mean_events)) == 0:
            return []
        events = []
        for first in self.mitosis.permutation(np.unique(self.first))[:n_events]:
            chromosome = haplotypes[:, first : self.stop[first]]
            allele, change = self.mitosis.integers(2), self.mitosis.choice([-1, 1])
            # Where that allele is gone the other stands in, so that the total changes all along.
            chosen = np.where(chromosome[allele] > 0, allele, 1 - allele)
            chromosome[chosen, np.arange(len(chosen))] += (change * chromosome.any(axis=0)).astype(np.int8)
            events.append((self.bins["chr"][first], int(change), "ab"[allele]))
        return events

    def lose_totals(self, totals: Array, haplotypes: Array, share: float) -> None:
        """Set about this share of a cell's bins to missing."""
        for gap in self._draw_gaps(self.random, share):
            totals[gap] = GAP
            haplotypes[:, gap] = GAP

    def lose_alleles(self, haplotypes: Array, share: float) -> None:
        """Set the alleles to missing in about this share of a cell's bins, allowing for gaps that overlap."""
        for gap in self._draw_gaps(self.phase, -np.log1p(-_MOST_MISSING * share)):
            haplotypes[:, gap] = GAP

    def _draw_gaps(self, random: np.random.Generator, coverage: float) -> list[slice]:
        length = max(1, round(_GAP_LENGTH * self.n_bins))
        n_gaps = random.poisson(coverage * self.n_bins / length)
        return [slice(start, start + length) for start in random.integers(self.n_bins, size=n_gaps)]

    def _draw_region(self, length_range: tuple[float, float], *, whole: bool) -> slice:
        """The bins of an event. It stops at its chromosome's end, or with `whole` moves back to fit."""
        length = max(1, round(self.random.uniform(*length_range) * self.n_bins))
        start = anchor = self.random.integers(self.n_bins)
        if whole:
            start = max(self.first[anchor], min(anchor, self.stop[anchor] - length))
        return slice(start, min(start + length, self.stop[anchor]))

    def _gain_or_lose(self, region: Array) -> None:
        """Change one allele of these haplotypes by one copy."""
        total = region.sum(axis=0)
        # A lost region cannot come back, and losing the last copy is rare.
        change = 1 if total.min() <= 1 else self.random.choice([-1, 1])
        chosen = self.phase.integers(2)
        allele = np.where(region[chosen] > 0, chosen, 1 - chosen)
        region[allele, np.arange(len(allele))] += np.minimum(change, _MAX_COPY_NUMBER - total).astype(np.int8)

    def _change_alleles(self, region: Array) -> None:
        """Where both alleles are present, unequal ones change places, and of equal ones the one replaces the other."""
        kept = self.phase.integers(2)
        with_loh = np.zeros_like(region)
        with_loh[kept] = 2 * region[kept]
        changed = np.where(region[0] == region[1], with_loh, region[::-1])
        region[:] = np.where(region.min(axis=0) == 0, region, changed)

    def _with_misplaced_breakpoints(self, haplotypes: Array, noise: float) -> Array:
        """A copy of the haplotypes with each breakpoint moved by a normal error of `noise` bins."""
        true = np.flatnonzero(np.diff(haplotypes).any(axis=0)) + 1
        in_totals = np.diff(haplotypes.sum(axis=0))[true - 1] != 0
        error = np.zeros(len(true))
        error[in_totals] = self.random.normal(0, noise, in_totals.sum())
        error[~in_totals] = self.phase.normal(0, noise, (~in_totals).sum())
        error[true == self.first[true]] = 0  # a chromosome begins where it does
        called = np.clip(true + np.round(error).astype(int), self.first[true], self.stop[true])

        # Breakpoints that only the alleles show stay between those of the totals, and so never move one.
        of_totals = np.sort(called[in_totals])
        n_before = np.cumsum(in_totals)
        called = np.clip(called, np.append(0, of_totals)[n_before], np.append(of_totals, self.n_bins)[n_before])
        called[in_totals] = of_totals
        lengths = np.diff(np.sort(called), prepend=0, append=self.n_bins)
        return np.repeat(haplotypes[:, np.append(0, true)], lengths, axis=1)
