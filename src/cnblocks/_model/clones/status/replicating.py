"""The subclone of a replicating cell, whose copy numbers are its subclone's times a pattern that all such cells share.

    log copies = log profile + a + b * timing + c * timing² + noise

Each cell has its own a, b and c. The square lets a cell that has just begun gain only the earliest DNA,
and one that has nearly finished lack only the latest.
"""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.mixture import Mixture
from cnblocks._model.clones.scales import SCALES
from cnblocks._model.clones.tracks import Track
from cnblocks._model.runs.encoding import GAP

_FOR_NO_COPIES = 0.5  # copies, since 0 has no logarithm
_LEAST_RESIDUAL = 1.0  # a sum of squares of about one wrong call, which keeps a perfect fit finite
# The places in `SCALES` that a replicating cell can have. Replication alone moves its mean by up to a quarter.
_TOLD_APART = np.flatnonzero(np.isin(SCALES, (0.5, 1, 2, 3)))
_CELLS_AT_ONCE = 1000  # keeps a dense matrix at 33 MB. So many are also enough to learn the timing from.
_N_ROUNDS = 3  # of placing the cells and averaging their residuals


def score_replicating(track: Track, mixture: Mixture, timing: Array, cells: Array) -> tuple[Array, Array]:
    """The log-likelihood of these cells under each subclone, and their scale against it, both (cells, subclones)."""
    log_profiles = _log_copies(mixture.profiles[0])
    batches = np.array_split(cells, len(cells) // _CELLS_AT_ONCE + 1)
    fits = [_regress(*_log_calls(track, batch), log_profiles, timing) for batch in batches]
    residual, log_scale = (np.concatenate(parts) for parts in zip(*fits, strict=True))

    # The noise is Gaussian with the cell's own variance. Neighbouring bins err together, so a segment counts once.
    n_segments = np.diff(track.breakpoints.indptr)[cells, None] + 1
    log_likelihood = -n_segments / 2 * np.log(residual + _LEAST_RESIDUAL)
    nearest_scale = _TOLD_APART[np.abs(log_scale[:, :, None] - np.log(SCALES[_TOLD_APART])).argmin(axis=2)]
    log_likelihood += np.log(mixture.scale_share[nearest_scale])
    return log_likelihood, SCALES[nearest_scale]


def learn_timing(track: Track, mixture: Mixture, cells: Array) -> Array:
    """The mean log ratio of these replicating cells to their subclones at each position. Higher is earlier."""
    cells = cells[:: len(cells) // _CELLS_AT_ONCE + 1]
    log_calls, is_called = _log_calls(track, cells)
    log_profiles = _log_copies(mixture.profiles[0])
    timing = np.zeros(track.n_positions)
    for _ in range(_N_ROUNDS):
        log_likelihood, _ = score_replicating(track, mixture, timing, cells)
        subclone = (log_likelihood + np.log(mixture.sizes)).argmax(axis=1)
        log_ratio = (log_calls - log_profiles[subclone]) * is_called
        own_mean = log_ratio.sum(axis=1, keepdims=True) / is_called.sum(axis=1, keepdims=True)
        # Replication changes a copy number twofold at most. More is a private event, or an artefact.
        centred = np.clip(log_ratio - own_mean, -np.log(2), np.log(2)) * is_called
        timing = centred.sum(axis=0) / np.maximum(is_called.sum(axis=0), 1)
    return timing


def _regress(log_calls: Array, is_called: Array, log_profiles: Array, timing: Array) -> tuple[Array, Array]:
    """The residual sum of squares and the mean of each cell's log ratio to each profile, both (cells, profiles)."""
    spread = timing.std() or 1.0
    basis = np.stack([(timing / spread) ** power for power in range(3)])

    def over_calls(values: Array) -> Array:
        """The sums of `values` (..., positions) over each cell's calls, as (cells, ...)."""
        sums = is_called @ values.reshape(-1, values.shape[-1]).T
        return sums.reshape(len(sums), *values.shape[:-1])

    # The log ratios would be (cells, profiles, positions), so their sums are expanded into products of matrices.
    squares = (log_calls**2).sum(axis=1, keepdims=True) - 2 * log_calls @ log_profiles.T + over_calls(log_profiles**2)
    moments = (log_calls @ basis.T)[:, None] - over_calls(log_profiles[:, None] * basis)
    gram = over_calls(basis[:, None] * basis)
    coefficients = moments @ np.linalg.pinv(gram, 1e-5, hermitian=True)
    explained = (coefficients * moments).sum(axis=2)
    return np.maximum(squares - explained, 0), moments[:, :, 0] / gram[:, :1, 0]


def _log_calls(track: Track, cells: Array) -> tuple[Array, Array]:
    """The cells' log copy numbers with 0 in the gaps, and 1 where they have a call, both (cells, positions)."""
    runs = track.runs.take_cells(cells)
    states = np.repeat(runs.expand(runs.state), runs.width, axis=1)
    is_called = (states != GAP).astype(np.float64)
    return _log_copies(states) * is_called, is_called


def _log_copies(copies: Array) -> Array:
    return np.log(np.maximum(copies.astype(np.float64), _FOR_NO_COPIES))
