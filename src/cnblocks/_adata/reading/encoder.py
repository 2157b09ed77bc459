"""From dense rows to runs. Dask's workers run this, so it stays clear of JAX and AnnData."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cnblocks._adata.reading.coding import Coding, NotCopyNumbersError
from cnblocks._adata.reading.matrix import dense, row_slices
from cnblocks._common.messages import Argument, Message
from cnblocks._model import alleles
from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import GAP, Runs, concatenate, from_starts, run_starts

_HIGH_COPIES = 11  # callers such as HMMcopy give no higher state, so many values above it are suspect
_HUGE_COPIES = 50  # only focal amplifications pass this
# Read counts are mostly huge, or else often high and different from one bin to the next. These are shares of entries.
_MOST_HUGE, _MOST_HIGH, _MOST_CHANGES = 0.5, 0.2, 0.5


class Layers(NamedTuple):
    """Matrices of one shape and of any storage, which are read together. Only the first must be there."""

    total: Any
    weight: Any = None
    allele_a: Any = None
    allele_b: Any = None

    def map(self, function: Callable[[Any], Any]) -> Layers:
        return Layers(*(None if matrix is None else function(matrix) for matrix in self))

    def rows(self, rows: slice) -> Layers:
        return self.map(lambda matrix: matrix[rows])


class HoldOut(NamedTuple):
    """A random share of the entries to hide, which is the same however the rows are chunked."""

    share: float
    seed: int
    keep_withheld: bool = False  # read only those entries, in place of all the others

    def hidden(self, first_row: int, shape: tuple[int, ...]) -> Array:
        """Which entries of a block of rows are not read."""
        stream = np.random.PCG64(self.seed).advance(first_row * shape[1])
        return (np.random.Generator(stream).random(shape) < self.share) != self.keep_withheld


class Tally(NamedTuple):
    """Numbers of entries, by which read counts are told from copy numbers."""

    observed: int
    changes: int  # those that differ from the entry before
    high: int  # those above `_HIGH_COPIES`
    huge: int  # those above `_HUGE_COPIES`

    def check(self) -> None:
        """Raise if the entries look like read counts."""
        is_huge = self.huge > _MOST_HUGE * self.observed
        is_high = self.high > _MOST_HIGH * self.observed
        is_jagged = self.changes > _MOST_CHANGES * self.observed
        if is_huge or (is_high and is_jagged):
            raise NotCopyNumbersError(
                f"looks like read counts, not copy numbers: {self.high / self.observed:.0%} of its values "
                "are above the highest state",
                Message("Use a caller's integer states, or raise ", Argument("max_state"), "."),
            )


class Piece(NamedTuple):
    """Some rows of a matrix, encoded."""

    runs: Runs
    tally: Tally


def join_pieces(*pieces: Piece) -> Piece:
    runs = concatenate(*(piece.runs for piece in pieces))
    return Piece(runs, total_tally([piece.tally for piece in pieces]))


def total_tally(tallies: list[Tally]) -> Tally:
    return Tally(*np.sum(tallies, axis=0))


@dataclass(frozen=True)
class Encoder:
    """All that is needed to turn any block of rows into runs."""

    coding: Coding
    bins: Array  # the columns to read, in order; -1 reads as gaps
    hold_out: HoldOut | None = None
    ceiling: int | None = None  # a higher cap than the coding's

    def __call__(self, layers: Layers, first_row: int, wanted: Array) -> Piece:
        """Encode the `wanted` rows of a block that begins at `first_row` of the matrix."""
        layers = layers.map(dense)
        slices = (rows for rows in row_slices(layers.total) if wanted[rows].any())
        return join_pieces(*(self._encode(layers.rows(rows), first_row + rows.start, wanted[rows]) for rows in slices))

    def _encode(self, layers: Layers, first_row: int, wanted: Array) -> Piece:
        """The runs of the wanted rows of one slice, which begins at `first_row` of the matrix."""
        if self.hold_out is not None:
            hidden = self.hold_out.hidden(first_row, layers.total.shape)
            layers = layers._replace(total=np.where(hidden, np.float32(np.nan), layers.total))
        layers = layers.map(lambda rows: self._select(rows, wanted))

        # A run ends where any of the layers changes.
        starts = run_starts(layers.total)
        for other in layers[1:]:
            if other is not None:
                starts |= run_starts(other)
        flat_starts = np.flatnonzero(starts)
        of_runs = layers.map(lambda rows: rows.ravel()[flat_starts])

        coding = replace(self.coding, max_state=self.ceiling or self.coding.max_state)
        state = coding.categories(of_runs.total)
        n_states = len(coding.states)
        is_observed = state != GAP
        tally = self._tally(of_runs.total, np.diff(flat_starts, append=layers.total.size), is_observed)

        if of_runs.allele_a is not None:
            _, known_b = coding.alleles(of_runs.total, of_runs.allele_a, of_runs.allele_b)
            with_alleles = alleles.encode(state, np.nan_to_num(known_b, nan=alleles.UNKNOWN))
            state = np.where(is_observed, with_alleles, GAP)
            n_states = len(alleles.Alphabet.complete(n_states))
        weight = None
        if of_runs.weight is not None:
            weight = np.where(is_observed, of_runs.weight, 0)
            if not (np.isfinite(weight) & (weight >= 0)).all():
                raise ValueError("The weight layer must be finite and not negative wherever a copy number is observed.")
            state[weight == 0] = GAP
        return Piece(from_starts(layers.total.shape, flat_starts, state, n_states, weight), tally)

    def _tally(self, values: Array, lengths: Array, is_observed: Array) -> Tally:
        """The tally of runs with these values and lengths. No value within the user's cap counts as high."""
        is_high = values > max(self.coding.max_state, _HIGH_COPIES)
        is_huge = values > max(self.coding.max_state, _HUGE_COPIES)
        return Tally(
            observed=int(lengths[is_observed].sum()),
            changes=int(is_observed.sum()),
            high=int(lengths[is_high].sum()),
            huge=int(lengths[is_huge].sum()),
        )

    def _select(self, rows: Array, wanted: Array) -> Array:
        """The wanted rows at the encoder's bins. Each step copies, so it is skipped where it would change nothing."""
        if not wanted.all():
            rows = rows[wanted]
        if not np.array_equal(self.bins, np.arange(rows.shape[1])):
            rows = rows.take(self.bins, axis=1)
        if self.bins.min() < 0:
            rows = np.where(self.bins < 0, np.float32(np.nan), rows)
        return rows
