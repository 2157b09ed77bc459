"""Cells whose library failed: most of their genome has no copies, or no call."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import STATUS
from cnblocks._model.clones.tracks import Track

_GOOD_CELL = 0.95  # the quantile of the coverage that stands for a good cell, so most of a library may have failed


def coverage_of(track: Track) -> Array:
    """The share of the genome in which each cell has a call of one copy or more."""
    positions_before, state = np.divmod(np.arange(track.levels.shape[1]), track.runs.n_states)
    return track.levels @ (positions_before * (state > 0)) / len(track.level_positions)


def have_failed(coverage: Array) -> Array:
    """Whether each cell covers far less than the cohort's good cells. Regions that all lack count against none."""
    return coverage < STATUS.least_coverage * np.quantile(coverage, _GOOD_CELL)
