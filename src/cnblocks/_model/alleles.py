"""Allele-specific states as categories.

An entry is a total, and then perhaps a split of that total between the alleles. Each block has a Dirichlet over the
totals and one over the splits of each total, so an entry without alleles still counts for its total, exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from cnblocks._model.arrays import Array, Flags, Floats, Integers
from cnblocks._model.prior import Nesting, Prior
from cnblocks._model.runs.encoding import GAP, Runs

UNKNOWN = -1  # in place of an allele's copies
SPLIT_PRIOR = 1.0  # the concentration of each split of a total: uniform


def encode(total: Array, allele_b: Array) -> Array:
    """Each state's number. They go by total, and within a total from UNKNOWN alleles to all copies being `b`."""
    # A total t has t + 2 states, so those below it have t (t + 3) / 2 in all.
    return total * (total + 3) // 2 + allele_b + 1


@dataclass(frozen=True)
class Alphabet:
    """The categories of some runs, in the order of `encode`."""

    total: Annotated[Integers, "categories"]
    allele_b: Annotated[Integers, "categories"]  # or UNKNOWN
    n_totals: int

    @classmethod
    def complete(cls, n_totals: int) -> Alphabet:
        """Every state with a total below `n_totals`."""
        total = np.repeat(np.arange(n_totals), np.arange(n_totals) + 2)
        return cls(total, np.arange(len(total)) - encode(total, np.zeros_like(total)), n_totals)

    @classmethod
    def of_pairs(cls, pairs: Array, n_totals: int) -> Alphabet:
        """These pairs of alleles, and every total on its own."""
        totals = np.arange(n_totals)
        codes = np.union1d(encode(pairs.sum(axis=1), pairs[:, 1]), encode(totals, np.full(n_totals, UNKNOWN)))
        return cls.complete(n_totals).take(codes)

    @classmethod
    def of_totals(cls, n_totals: int) -> Alphabet:
        """The categories of runs without alleles."""
        return cls(np.arange(n_totals), np.full(n_totals, UNKNOWN), n_totals)

    def __len__(self) -> int:
        return len(self.total)

    @property
    def pairs(self) -> Annotated[Integers, "pairs 2"]:
        """The copies of both alleles, for the categories that know them."""
        return np.column_stack([self.total - self.allele_b, self.allele_b])[self.allele_b != UNKNOWN]

    @property
    def coordinates(self) -> Annotated[Floats, "categories 2"]:
        """The total, and the difference between the alleles or NaN."""
        return np.column_stack([self.total, np.where(self.allele_b == UNKNOWN, np.nan, self.total - 2 * self.allele_b)])

    @property
    def nesting(self) -> Nesting:
        """The categories as a total and then its split. The nodes are the totals, followed by the pairs."""
        paired = self.allele_b != UNKNOWN
        paths = np.hstack([np.eye(self.n_totals)[self.total], np.eye(len(self))[:, paired]])
        # All totals are one family, and the pairs of each total another.
        _, family = np.unique(np.append(np.full(self.n_totals, -1), self.total[paired]), return_inverse=True)
        return Nesting(paths, np.eye(family.max() + 1)[family])

    @property
    def contradicts(self) -> Annotated[Flags, "categories categories"]:
        """Whether two categories differ in their totals, or in alleles that both know."""
        is_known = self.allele_b != UNKNOWN
        splits_differ = (self.allele_b[:, None] != self.allele_b) & is_known[:, None] & is_known
        return (self.total[:, None] != self.total) | splits_differ

    def primary(self, counts: Array) -> Array:
        """The category (...) of the commonest total in `counts` (..., categories), with its commonest split if any."""
        commonest_total = (counts @ np.eye(self.n_totals)[self.total]).argmax(axis=-1)
        # The total alone wins unless a pair has half an entry, as the counts may be weighted.
        support = np.where(self.allele_b == UNKNOWN, 0.5, counts)
        return np.where(self.total == commonest_total[..., None], support, -1).argmax(axis=-1)

    def take(self, categories: Array) -> Alphabet:
        return Alphabet(self.total[categories], self.allele_b[categories], self.n_totals)

    def prior(self, of_totals: Prior) -> Prior:
        """The prior of the totals, extended to their splits."""
        of_pairs = np.full(len(self.pairs), SPLIT_PRIOR)
        return of_totals._replace(block=np.append(of_totals.block, of_pairs), nesting=self.nesting)

    def totals(self, runs: Runs) -> Runs:
        """Runs of these categories as runs of total copy numbers."""
        return runs.recode(self.total, self.n_totals)

    def translate(self, runs: Runs, other: Alphabet) -> Runs:
        """Runs of these categories in those of `other`."""
        return runs.recode(self.places_in(other), len(other))

    def places_in(self, other: Alphabet) -> Array:
        """Each category's place in `other`. A pair that it lacks becomes its total, and a total that it lacks GAP."""
        place = np.full(len(Alphabet.complete(self.n_totals)), GAP)
        place[encode(other.total, other.allele_b)] = np.arange(len(other))
        exact = place[encode(self.total, self.allele_b)]
        of_total_alone = place[encode(self.total, np.full(len(self), UNKNOWN))]
        return np.where(exact == GAP, of_total_alone, exact)

    def commonest(self, frequency: Array, n_pairs: int, n_alone: int) -> Alphabet:
        """An alphabet of at most `n_pairs` pairs, and `n_alone` totals for the entries that those leave over."""
        pairs = _most_frequent(np.where(self.allele_b == UNKNOWN, 0, frequency), n_pairs)
        left_over = np.bincount(np.delete(self.total, pairs), np.delete(frequency, pairs), self.n_totals)
        alone = _most_frequent(left_over, n_alone)
        codes = np.union1d(encode(self.total, self.allele_b)[pairs], encode(alone, np.full(len(alone), UNKNOWN)))
        return Alphabet.complete(self.n_totals).take(codes)


def _most_frequent(frequency: Array, n: int) -> Array:
    """The places of up to `n` highest frequencies that are not zero."""
    return np.argsort(-frequency, kind="stable")[: min(n, np.count_nonzero(frequency))]


def likeliest_pair(total: Array, pairs: Array, counts: Array) -> Array:
    """The commonest split of each `total` (...) by `counts` (..., pairs): (..., 2), or UNKNOWN where none was seen."""
    counts = counts * (pairs.sum(axis=1) == total[..., None])
    # UNKNOWN wins unless a pair has half an entry, as the counts may be expected ones.
    count_of_unknown = np.full((*total.shape, 1), 0.5)
    choice = np.concatenate([counts, count_of_unknown], axis=-1).argmax(axis=-1)
    chosen = np.vstack([pairs, [UNKNOWN, UNKNOWN]])[choice]
    return np.where(total[..., None] == 0, 0, chosen)
