"""Fewer categories for the search, whose tables grow with them. Rare ones do not steer it."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Floats
from cnblocks._model.cnsbm.criteria import Prior
from cnblocks._model.runs.counts import column_counts, state_frequencies
from cnblocks._model.runs.shards import Shards

_RARE = 0.1  # of the cells, in every column
_CELLS_TO_JUDGE = 2048


class Data(NamedTuple):
    shards: Shards
    prior: Prior
    alphabet: Alphabet | None = None
    coordinates: Annotated[Floats, "categories dimensions"] | None = None  # where their numbers do not place them


def in_common_pairs(data: Data, of_totals: Prior, n_pairs: int, n_alone: int) -> Data:
    assert data.alphabet is not None
    alphabet = data.alphabet.commonest(np.rint(data.shards.sum(state_frequencies)), n_pairs, n_alone)
    shards = data.shards.recode(data.alphabet.places_in(alphabet), len(alphabet))
    return Data(shards, alphabet.prior(of_totals), alphabet, alphabet.coordinates)


def with_rare_states_as_one(data: Data) -> Data:
    """The sum of some of a Dirichlet's components is one component, so the model stays the same."""
    shards = data.shards
    some = shards.take_cells(np.arange(0, shards.n_cells, 1 + shards.n_cells // _CELLS_TO_JUDGE))
    counts = column_counts(some, np.zeros(some.n_cells, dtype=np.int8), 1)[0]
    states, is_rare = np.arange(len(counts)), (counts <= _RARE * counts.sum(axis=0)).all(axis=1)
    if is_rare.sum() < 2 or is_rare.all():
        return data
    category = np.unique(np.where(is_rare, len(states), states), return_inverse=True)[1]
    mass = counts @ shards.head.width + 1e-9
    return Data(
        shards.recode(category, category.max() + 1),
        data.prior._replace(block=np.bincount(category, data.prior.block).astype(np.float64)),
        coordinates=(np.bincount(category, mass * states) / np.bincount(category, mass))[:, None],
    )
