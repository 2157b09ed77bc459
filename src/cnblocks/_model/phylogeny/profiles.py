"""The profiles of the leaves, chromosome by chromosome, and the normal genome that they descend from."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Flags, Integers
from cnblocks._model.runs.encoding import GAP


class Chromosome(NamedTuple):
    """Segments within which no leaf changes. A track is the total, or one allele. GAP is an unknown value."""

    edges: Annotated[Integers, "segments+1"]  # in bins of the genome
    root: Annotated[Integers, "tracks"]
    leaves: Annotated[Integers, "leaves tracks segments"]
    totals: Annotated[Integers, "leaves segments"]  # may be known where the alleles are not

    def middles(self, edges: Array) -> Array:
        """The segment in the middle of each of these coarser ones."""
        return np.searchsorted(self.edges, (edges[:-1] + edges[1:]) // 2, side="right") - 1

    def at_middles(self, edges: Array, states: Array) -> Array:
        """The `states` of coarser segments in the middle of each of them, and GAP in all other segments."""
        placed = np.full((*states.shape[:-1], len(self.edges) - 1), GAP)
        placed[..., self.middles(edges)] = states
        return placed

    def coarse(self, tolerance: int) -> Chromosome:
        """The chromosome without the breakpoints within `tolerance` bins of an end, or of one that more leaves have."""
        differs = (np.diff(self.leaves) != 0).any(axis=1) | (np.diff(self.totals) != 0)
        kept = [self.edges[0], self.edges[-1]]
        for edge in self.edges[1:-1][np.argsort(-differs.sum(axis=0), kind="stable")]:
            if np.abs(np.array(kept) - edge).min() > tolerance:
                kept.append(edge)
        edges = np.sort(kept)
        middle = self.middles(edges)
        return Chromosome(edges, self.root, self.leaves[..., middle], self.totals[:, middle])


class Genome(NamedTuple):
    """The bins that a tree is built on, in genome order."""

    chromosome: Annotated[Integers, "bins"]
    is_single: Annotated[Flags, "bins"]  # whether a normal cell has one copy, and not two

    def stretches(self) -> list[slice]:
        """The bins of each chromosome."""
        edges = [0, *(np.flatnonzero(np.diff(self.chromosome)) + 1).tolist(), len(self.chromosome)]
        return [slice(*ends) for ends in pairwise(edges)]

    def root(self, n_tracks: int) -> Annotated[Integers, "tracks bins"]:
        """The normal copies: in one track of totals, or in one for each allele."""
        alleles = np.stack([np.ones(len(self.is_single), dtype=np.int8), ~self.is_single])
        return alleles if n_tracks == 2 else alleles.sum(axis=0, keepdims=True)

    def tracks(self, totals: Array, allele_b: Array | None) -> Annotated[Integers, "leaves tracks bins"]:
        """The profiles as their totals or both alleles. Where the root has one copy, there is only one allele."""
        if allele_b is None:
            return totals[:, None]
        allele_b = np.where(totals == GAP, GAP, np.where(self.is_single | (totals == 0), 0, allele_b))
        return np.stack([np.where(allele_b == GAP, GAP, totals - allele_b), allele_b], axis=1)

    def chromosomes(self, totals: Array, allele_b: Array | None) -> list[Chromosome]:
        """The profiles (leaves, bins), cut into chromosomes and at every breakpoint of any leaf."""
        leaves, found = self.tracks(totals, allele_b), []
        root = self.root(leaves.shape[1])
        for part in self.stretches():
            changes = np.diff(leaves[..., part]).any(axis=(0, 1)) | np.diff(totals[:, part]).any(axis=0)
            first = part.start + np.append(0, np.flatnonzero(changes) + 1)
            found.append(
                Chromosome(np.append(first, part.stop), root[:, part.start], leaves[..., first], totals[:, first])
            )
        return found
