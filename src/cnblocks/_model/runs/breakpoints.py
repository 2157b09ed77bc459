"""The cells' half of a sweep on the host, for a part of a large cohort. Workers run this, so it needs no JAX.

Cells share their breakpoints, so each is one entry that names its kind, and a small matrix maps kinds to slots.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.prior import Values
from cnblocks._model.runs.encoding import GAP, Runs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LOWEST_LOGIT = -600  # far above where floats turn subnormal, and slow


class Breakpoints(NamedTuple):
    offsets: Annotated[Integers, "cells+1"]
    kind: Annotated[Integers, "runs"]
    slots: csr_array  # kinds x (column, state): the weight that begins there, less the one that ends
    cell_factor: Annotated[Floats, "cells r"]

    def entries(self) -> csr_array:
        """Which cell has which kind of breakpoint: (cells, kinds)."""
        from scipy.sparse import csr_array

        shape = (len(self.cell_factor), self.slots.shape[0])
        return csr_array((np.ones(len(self.kind)), self.kind, self.offsets), shape=shape)


class Visit(NamedTuple):
    """The sums over some cells that the rest of a sweep needs."""

    steps: Annotated[Floats, "slots r*k"]
    sizes: Annotated[Floats, "k"]
    entropy: float
    lead: Annotated[Floats, "cells"]  # of the likeliest cluster over the next, in nats


def as_breakpoints(runs: Runs) -> Breakpoints:
    """The start of each run as a breakpoint. Its kind is its column with the states before and after it."""
    import pandas as pd
    from scipy.sparse import csr_array

    before = np.roll(runs.state, 1)
    before[runs.offsets[:-1]] = GAP
    # `states` and `weights` are (kinds, 2): of the run that begins, and of the one that ends.
    if runs.run_weight is None:
        base = runs.n_states + 1  # with GAP
        kind, distinct = pd.factorize((runs.start * np.int64(base) + before + 1) * base + runs.state + 1)
        column = distinct // base**2
        states = np.column_stack([distinct % base, distinct // base % base]) - 1
        weights = np.ones(states.shape)
    else:
        # Weights make each breakpoint a kind of its own.
        kind, column = np.arange(len(before)), runs.start
        states = np.column_stack([runs.state, before])
        weights = np.column_stack([runs.run_weight, np.roll(runs.run_weight, 1)])
    places = column[:, None] * runs.n_states + np.maximum(states, 0)
    values = weights * (states != GAP) * [1, -1]
    shape = (len(column), (runs.n_columns + 1) * runs.n_states)
    slots = csr_array((values.ravel(), places.ravel(), 2 * np.arange(len(column) + 1)), shape=shape)
    return Breakpoints(runs.offsets.astype(np.int32), kind.astype(np.int32), slots, runs.cell_factor)


def slot_table(suffix: Values, log_block: Values) -> Values:
    """The log-likelihood of a run that starts at a slot and never ends: (slots, r * k). For NumPy and JAX alike.

    `suffix` (j + 1, r, l) has the bins of each cluster from a column on, and `log_block` is (k, l, s).
    """
    by_column = suffix.__array_namespace__().tensordot(suffix, log_block.transpose(1, 2, 0), axes=1)
    table = by_column.transpose(0, 2, 1, 3)
    return table.reshape(table.shape[0] * table.shape[1], -1)


def probabilities(part: Breakpoints, table: Array, log_share: Array) -> Array:
    """The probabilities (cells, k) of a part's cells, from the `slot_table`."""
    return _assign(part, part.entries(), table, log_share)[0]


def visit(part: Breakpoints, table: Array, log_share: Array) -> Visit:
    """The sums over a part's cells once they are assigned by the `slot_table`."""
    entries = part.entries()
    prob, logits, log_sum = _assign(part, entries, table, log_share)
    weighted = (part.cell_factor[:, :, None] * prob[:, None, :]).reshape(len(prob), -1)
    entropy = float(log_sum.sum() - np.einsum("ik,ik->", prob, logits))
    # Each cell's highest logit is 0, so its lead is minus the next one.
    cells = np.arange(len(logits))
    logits[cells, logits.argmax(axis=1)] = _LOWEST_LOGIT
    lead = -logits[cells, logits.argmax(axis=1)].astype(np.float32)
    return Visit(part.slots.T @ (entries.T @ weighted), np.einsum("ik->k", prob), entropy, lead)


def together(*visits: Visit) -> Visit:
    """The visits of several parts as one."""
    steps, sizes, entropy, lead = zip(*visits, strict=True)
    return Visit(sum(steps[1:], steps[0]), np.sum(sizes, axis=0), sum(entropy), np.concatenate(lead))


def _assign(part: Breakpoints, entries: csr_array, table: Array, log_share: Array) -> tuple[Array, Array, Array]:
    """The probabilities, the logits below each cell's highest, and the log of the sum that normalises them."""
    sums = (entries @ (part.slots @ table)).reshape(*part.cell_factor.shape, -1)
    logits = np.einsum("irk,ir->ik", sums, part.cell_factor)
    logits += log_share
    logits -= np.take_along_axis(logits, logits.argmax(axis=1)[:, None], axis=1)
    prob = np.exp(np.maximum(logits, _LOWEST_LOGIT, out=logits))
    total = np.einsum("ik->i", prob)
    prob /= total[:, None]
    return prob, logits, np.log(total)
