"""Allele-specific states as categories.

An entry is a total, and then perhaps a split of that total between the alleles. Each block has a Dirichlet over the
totals and one over the splits of each total, so an entry without alleles still counts for its total, exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.cnsbm.criteria import Prior, Tree
from cnblocks._model.runs.encoding import GAP, Runs

UNKNOWN = -1
SPLIT_PRIOR = 1.0


def encode(total: Array, allele_b: Array) -> Array:
    """Number the states by total, and within a total from UNKNOWN alleles to all copies being `b`."""
    return total * (total + 3) // 2 + allele_b + 1


@dataclass(frozen=True)
class Alphabet:
    """The categories of some runs, in the order of `encode`."""

    total: Annotated[Integers, "categories"]
    allele_b: Annotated[Integers, "categories"]  # or UNKNOWN
    n_totals: int

    @classmethod
    def complete(cls, n_totals: int) -> Alphabet:
        total = np.repeat(np.arange(n_totals), np.arange(n_totals) + 2)
        return cls(total, np.arange(len(total)) - encode(total, np.zeros_like(total)), n_totals)

    @classmethod
    def of_pairs(cls, pairs: Array, n_totals: int) -> Alphabet:
        """These pairs of alleles, and every total on its own."""
        totals = np.arange(n_totals)
        codes = np.union1d(encode(pairs.sum(axis=1), pairs[:, 1]), encode(totals, np.full(n_totals, UNKNOWN)))
        return cls.complete(n_totals).take(codes)

    def __len__(self) -> int:
        return len(self.total)

    @property
    def pairs(self) -> Annotated[Integers, "pairs 2"]:
        return np.column_stack([self.total - self.allele_b, self.allele_b])[self.allele_b != UNKNOWN]

    @property
    def coordinates(self) -> Annotated[Floats, "categories 2"]:
        """The total, and the difference between the alleles or NaN."""
        return np.column_stack([self.total, np.where(self.allele_b == UNKNOWN, np.nan, self.total - 2 * self.allele_b)])

    @property
    def tree(self) -> Tree:
        """Its nodes are the totals, followed by the pairs."""
        paired = self.allele_b != UNKNOWN
        paths = np.hstack([np.eye(self.n_totals)[self.total], np.eye(len(self))[:, paired]])
        _, family = np.unique(np.append(np.full(self.n_totals, -1), self.total[paired]), return_inverse=True)
        return Tree(paths, np.eye(family.max() + 1)[family])

    def take(self, categories: Array) -> Alphabet:
        return Alphabet(self.total[categories], self.allele_b[categories], self.n_totals)

    def prior(self, of_totals: Prior) -> Prior:
        return of_totals._replace(
            block=np.append(of_totals.block, np.full(len(self.pairs), SPLIT_PRIOR)), tree=self.tree
        )

    def totals(self, runs: Runs) -> Runs:
        return runs.recode(self.total, self.n_totals)

    def translate(self, runs: Runs, other: Alphabet) -> Runs:
        return runs.recode(self.places_in(other), len(other))

    def places_in(self, other: Alphabet) -> Array:
        """Among other categories. A pair that they lack becomes its total, and a total that they lack a gap."""
        place = np.full(len(Alphabet.complete(self.n_totals)), GAP)
        place[encode(other.total, other.allele_b)] = np.arange(len(other))
        exact, alone = place[encode(self.total, self.allele_b)], place[encode(self.total, np.full(len(self), UNKNOWN))]
        return np.where(exact == GAP, alone, exact)

    def commonest(self, frequency: Array, n_pairs: int, n_alone: int) -> Alphabet:
        """At most so many pairs, and so many totals for the entries that those leave over."""
        paired = np.where(self.allele_b == UNKNOWN, 0, frequency)
        pairs = np.argsort(-paired, kind="stable")[: min(n_pairs, np.count_nonzero(paired))]
        rest = np.bincount(np.delete(self.total, pairs), np.delete(frequency, pairs), self.n_totals)
        alone = np.argsort(-rest, kind="stable")[: min(n_alone, np.count_nonzero(rest))]
        codes = np.union1d(encode(self.total, self.allele_b)[pairs], encode(alone, np.full(len(alone), UNKNOWN)))
        return Alphabet.complete(self.n_totals).take(codes)


def likeliest_pair(total: Array, pairs: Array, counts: Array) -> Array:
    """The commonest split of each `total` (...) by `counts` (..., pairs): (..., 2), or UNKNOWN where none was seen."""
    counts = counts * (pairs.sum(axis=1) == total[..., None])
    # Half an entry, as counts may be expected ones.
    choice = np.concatenate([counts, np.full((*total.shape, 1), 0.5)], axis=-1).argmax(axis=-1)
    return np.where(total[..., None] == 0, 0, np.vstack([pairs, [UNKNOWN, UNKNOWN]])[choice])
