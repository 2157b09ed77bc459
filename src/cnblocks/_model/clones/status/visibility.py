"""Whether a cohort's calls can show replication at all. Where they cannot, no share of replicating cells is given."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import STATUS
from cnblocks._model.clones.status.stripes import private_steps
from cnblocks._model.clones.tracks import Track

Visibility: TypeAlias = Literal["visible", "wide bins", "smooth calls"]


def visibility_of(track: Track, profiles: Array, labels: Array, n_bins: int) -> Visibility:
    """Whether replicating cells would have been seen among these cells, which were called in `n_bins` bins."""
    if n_bins < STATUS.fewest_bins:
        return "wide bins"
    # A caller that can report stripes reports a few by mistake in many cells, and anywhere in the genome.
    steps = private_steps(track, profiles, labels)
    reports_stripes = np.quantile(np.diff(steps.indptr), STATUS.rough_cell) > 0
    reports_them_anywhere = len(np.unique(steps.indices)) >= STATUS.fewest_places
    return "visible" if reports_stripes and reports_them_anywhere else "smooth calls"
