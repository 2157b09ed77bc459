"""Cells whose library failed: most of their genome has no copies, or no call."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import STATUS
from cnblocks._model.clones.tracks import Track


def coverage_of(track: Track) -> Array:
    """The share of the genome in which each cell has a call of one copy or more."""
    positions_before, state = np.divmod(np.arange(track.levels.shape[1]), track.runs.n_states)
    return track.levels @ (positions_before * (state > 0)) / len(track.level_positions)


def have_failed(coverage: Array) -> Array:
    """Whether each cell covers nothing, or far less than the good cells. Regions that all lack count against none."""
    good = np.quantile(coverage, STATUS.good_cell)
    if good < STATUS.least_coverage * coverage.max():  # nearly the whole library has failed
        good = coverage.max()
    return (coverage == 0) | (coverage < STATUS.least_coverage * good)
