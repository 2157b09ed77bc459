"""The paper's criteria for hard labels. It imports nothing of cnblocks, and so can check it.

`states` is cells x bins, of 0 to 11 and -1 for a gap.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

N_STATES, GAP = 12, -1
_MOST_GAPS, _HELD_OUT = 0.2, 0.01


def prepare(matrix: ArrayLike) -> np.ndarray:
    """Capped, and without the bins that over a fifth of the cells lack."""
    values = np.asarray(matrix)
    states = np.where(np.isnan(values), GAP, values).clip(GAP, N_STATES - 1).astype(np.int8)
    return states.compress(np.mean(states == GAP, axis=0) <= _MOST_GAPS, axis=1)


def hold_out(states: np.ndarray, seed: int) -> np.ndarray:
    """Marks for the observed entries that a fit must not see."""
    return np.where(states == GAP, False, np.random.default_rng(seed).random(states.shape) < _HELD_OUT)


def impute(states: np.ndarray, seed: int) -> np.ndarray:
    """For peers that take no gaps: each becomes a draw from all observed states."""
    values, counts = np.unique(states[states != GAP], return_counts=True)
    filled = states.copy()
    np.place(
        filled,
        states == GAP,
        np.random.default_rng(seed).choice(values, np.sum(states == GAP), p=counts / counts.sum()),
    )
    return filled


def icl(states: np.ndarray, cell_labels: ArrayLike, bin_labels: ArrayLike) -> float:
    """The completed log-likelihood at its maximum, less half the log of the data behind each free parameter."""
    blocks, total = _blocks(states, cell_labels, bin_labels), 0.0
    for counts in (
        blocks.reshape(-1, N_STATES),
        *(_members(each).sum(axis=0)[None] for each in (cell_labels, bin_labels)),
    ):
        total -= _nats(counts) + (counts.size - len(counts)) * np.log(counts.sum()) / 2
    return float(total)


def entropy(states: np.ndarray, cell_labels: ArrayLike, bin_labels: ArrayLike) -> float:
    """Of an entry given its block, where 1 is that of twelve equally likely states."""
    blocks = _blocks(states, cell_labels, bin_labels)
    return float(_nats(blocks) / (blocks.sum() * np.log(N_STATES)))


def held_out_scores(
    states: np.ndarray, held_out: np.ndarray, cell_labels: ArrayLike, bin_labels: ArrayLike
) -> tuple[float, float]:
    """The log-likelihood and the accuracy of the hidden entries, under a flat prior on each block's states."""
    hidden = _blocks(np.where(held_out, states, GAP), cell_labels, bin_labels)
    seen = _blocks(states, cell_labels, bin_labels) - hidden
    chance = (seen + 1) / (seen.sum(axis=-1, keepdims=True) + N_STATES)
    is_guess = np.arange(N_STATES) == chance.argmax(axis=-1, keepdims=True)
    return float(xlogy(hidden, chance).sum()), float(hidden[is_guess].sum() / hidden.sum())


def _members(labels: ArrayLike) -> np.ndarray:
    """Items x occupied clusters."""
    labels = np.asarray(labels)
    return (labels[:, None] == np.unique(labels)).astype(np.float64)


def _blocks(states: np.ndarray, cell_labels: ArrayLike, bin_labels: ArrayLike) -> np.ndarray:
    """Cell clusters x bin clusters x states."""
    clusters = [states[rows > 0] for rows in _members(cell_labels).T]
    by_bin = np.array([[np.sum(cluster == state, axis=0) for state in range(N_STATES)] for cluster in clusters])
    return (by_bin @ _members(bin_labels)).swapaxes(1, 2)


def _nats(counts: np.ndarray) -> float:
    """To write down the items, each in the best code for its row."""
    totals = counts.sum(axis=-1)
    return float(xlogy(totals, totals).sum() - xlogy(counts, counts).sum())
