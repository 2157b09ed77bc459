"""The multiples of a profile at which a caller may report a cell whose ploidy it got wrong."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import CONVENTIONS

SCALES = np.array([1, 0.5, 0.75, 1.5, 2, 3])  # a stored model has a share for each, in this order


def scaled(profiles: Array, scale: Array | float, top: int) -> Array:
    """The profiles times `scale`, capped and rounded. A half stays, as callers round it either way."""
    values = np.minimum(profiles.astype(np.float32) * np.float32(scale), top)
    if np.ndim(scale) == 0 and scale == 1 and profiles.dtype.kind == "i":
        return values
    # The two ways to round a half lie to either side of it, and they agree on every other value.
    return (np.floor(values + 0.5) + np.ceil(values - 0.5)) / 2


def share_of_halves(multiples: Array) -> Array:
    """The share of each scaled profile that lies between two copy numbers."""
    return (multiples != np.rint(multiples)).mean(axis=-1)


def can_be_called(multiples: Array) -> Array:
    """Whether a caller could choose each scaled profile. It looks for a ploidy that gives whole numbers."""
    return share_of_halves(multiples) < CONVENTIONS.nearly_all


def differs(calls: Array, expected: Array) -> Array:
    """Where the calls are neither the expected copy number nor, for a half, one of its two neighbours."""
    return np.abs(calls - expected) > 0.5
