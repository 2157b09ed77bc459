"""From dense rows to runs. Dask's workers run this, so it stays clear of JAX and AnnData."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cnblocks._adata.reading.coding import Coding, NotCopyNumbersError
from cnblocks._adata.reading.matrix import dense, row_slices
from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import GAP, Runs, from_starts, run_starts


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
                "Use a caller's integer states, or raise `max_state`.",
            )


class Piece(NamedTuple):
    runs: Runs
    tally: Tally


@dataclass(frozen=True)
class Encoder:
    coding: Coding
    bins: Array  # the columns to read, in order
    hold_out: HoldOut | None = None
    ceiling: int | None = None  # a higher cap than the coding's

    def __call__(self, values: Any, weights: Any, first_row: int, wanted: Array) -> list[Piece]:
        """Encode the `wanted` rows of a block that begins at `first_row` of the matrix."""
        values, weights = dense(values), None if weights is None else dense(weights)
        return [
            self._encode(values[rows], None if weights is None else weights[rows], first_row + rows.start, wanted[rows])
            for rows in row_slices(values)
            if wanted[rows].any()
        ]

    def _encode(self, values: Array, weights: Array | None, first_row: int, wanted: Array) -> Piece:
        if self.hold_out is not None:
            values = np.where(self.hold_out.hidden(first_row, values.shape), np.float32(np.nan), values)
        values = self._select(values, wanted)
        starts = run_starts(values)
        if weights is not None:
            weights = self._select(weights, wanted)
            starts |= run_starts(weights)
        flat = np.flatnonzero(starts)
        raw, length = values.ravel()[flat], np.diff(flat, append=values.size)
        coding = replace(self.coding, max_state=self.ceiling or self.coding.max_state)
        state = coding.categories(raw)
        seen = state != GAP
        high, huge = (int(length[raw > max(self.coding.max_state, limit)].sum()) for limit in (11, 50))
        tally = Tally(int(length[seen].sum()), int(seen.sum()), high, huge)
        weight = None
        if weights is not None:
            weight = np.where(seen, weights.ravel()[flat], 0)
            if not (np.isfinite(weight) & (weight >= 0)).all():
                raise ValueError("The weight layer must be finite and not negative wherever a copy number is observed.")
            state[weight == 0] = GAP
        return Piece(from_starts(values.shape, flat, state, len(coding.states), weight), tally)

    def _select(self, rows: Array, wanted: Array) -> Array:
        rows = rows if wanted.all() else rows[wanted]
        return rows if np.array_equal(self.bins, np.arange(rows.shape[1])) else rows.take(self.bins, axis=1)
