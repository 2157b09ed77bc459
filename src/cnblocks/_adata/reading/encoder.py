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
from cnblocks._model.runs.encoding import GAP, Runs, from_starts, run_starts
from cnblocks._model.runs.shards import joined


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
    """Random entries, the same however the rows are chunked."""

    share: float
    seed: int
    keep_withheld: bool = False  # read only those entries, in place of all the others

    def hidden(self, first_row: int, shape: tuple[int, ...]) -> Array:
        stream = np.random.PCG64(self.seed).advance(first_row * shape[1])
        return (np.random.Generator(stream).random(shape) < self.share) != self.keep_withheld


class Tally(NamedTuple):
    """Numbers of entries, by which read counts are told from copy numbers."""

    observed: int
    changes: int
    high: int
    huge: int

    def check(self) -> None:
        if self.huge > self.observed / 2 or (self.high > self.observed / 5 and self.changes > self.observed / 2):
            raise NotCopyNumbersError(
                f"looks like read counts, not copy numbers: {self.high / self.observed:.0%} of its values "
                "are above the highest state",
                Message("Use a caller's integer states, or raise ", Argument("max_state"), "."),
            )


class Piece(NamedTuple):
    runs: Runs
    tally: Tally


def join_pieces(*pieces: Piece) -> Piece:
    return Piece(joined(*(piece.runs for piece in pieces)), Tally(*np.sum([piece.tally for piece in pieces], axis=0)))


@dataclass(frozen=True)
class Encoder:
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
        if self.hold_out is not None:
            hidden = self.hold_out.hidden(first_row, layers.total.shape)
            layers = layers._replace(total=np.where(hidden, np.float32(np.nan), layers.total))
        values, weights, allele_a, allele_b = layers = layers.map(lambda rows: self._select(rows, wanted))
        starts = run_starts(values)
        for other in layers[1:]:
            if other is not None:
                starts |= run_starts(other)
        flat = np.flatnonzero(starts)
        raw, length = values.ravel()[flat], np.diff(flat, append=values.size)
        coding = replace(self.coding, max_state=self.ceiling or self.coding.max_state)
        state = coding.categories(raw)
        seen = state != GAP
        high, huge = (int(length[raw > max(self.coding.max_state, limit)].sum()) for limit in (11, 50))
        tally = Tally(values.size - int(length[~seen].sum()), int(seen.sum()), high, huge)
        n_states, weight = len(coding.states), None
        if allele_a is not None:
            known_b = coding.alleles(raw, allele_a.ravel()[flat], allele_b.ravel()[flat])[1]
            state = np.where(seen, alleles.encode(state, np.nan_to_num(known_b, nan=alleles.UNKNOWN)), GAP)
            n_states = len(alleles.Alphabet.complete(n_states))
        if weights is not None:
            weight = np.where(seen, weights.ravel()[flat], 0)
            if not (np.isfinite(weight) & (weight >= 0)).all():
                raise ValueError("The weight layer must be finite and not negative wherever a copy number is observed.")
            state[weight == 0] = GAP
        return Piece(from_starts(values.shape, flat, state, n_states, weight), tally)

    def _select(self, rows: Array, wanted: Array) -> Array:
        rows = rows if wanted.all() else rows[wanted]
        rows = rows if np.array_equal(self.bins, np.arange(rows.shape[1])) else rows.take(self.bins, axis=1)
        return rows if self.bins.min() >= 0 else np.where(self.bins < 0, np.float32(np.nan), rows)
