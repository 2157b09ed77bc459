"""Which clones the RNA can tell apart, and the label that each clone's cells get."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.expression.settings import LEAST_SEPARATION, SURE


def look_alikes(separation: Array) -> Array:
    """Whether the RNA cannot tell each pair of clones apart. A clone is like itself."""
    return separation < LEAST_SEPARATION


def clades_for(are_alike: Array, shares: Array, clades: Sequence[Array]) -> list[Array | None]:
    """For each clone, the clones that its cells can be said to be of, as marks. None leaves its cells unassigned.

    That is the clone alone if its look-alikes are rare in the DNA, and else the smallest of the `clades` with them all.
    """
    answers: list[Array | None] = []
    for clone, is_alike in enumerate(are_alike):
        if shares[clone] >= SURE * shares[is_alike].sum():
            answers.append(np.arange(len(shares)) == clone)
        else:
            answers.append(min((clade for clade in clades if clade[is_alike].all()), key=np.sum, default=None))
    return answers
