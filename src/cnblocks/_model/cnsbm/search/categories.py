"""Fewer categories for the search, whose tables grow with them. Rare ones do not steer it."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Floats
from cnblocks._model.prior import Prior
from cnblocks._model.runs.counts import column_counts, state_frequencies
from cnblocks._model.runs.shards import Shards

_RARE = 0.1  # of the cells; a state with no more than this in any column is the mode of no large block
_CELLS_TO_JUDGE = 2048  # enough to tell such a share
_FINER_PAIRS = 40  # of alleles; these include the rare pairs of small clones


class Data(NamedTuple):
    """Runs, with what their categories mean."""

    shards: Shards
    prior: Prior
    alphabet: Alphabet | None = None
    coordinates: Annotated[Floats, "categories dimensions"] | None = None  # where their numbers do not place them


def in_common_pairs(data: Data, of_totals: Prior, n_pairs: int, n_alone: int) -> Data:
    """The data in its `n_pairs` commonest pairs of alleles, and `n_alone` totals for the other entries."""
    assert data.alphabet is not None
    alphabet = data.alphabet.commonest(np.rint(data.shards.sum(state_frequencies)), n_pairs, n_alone)
    shards = data.shards.recode(data.alphabet.places_in(alphabet), len(alphabet))
    return Data(shards, alphabet.prior(of_totals), alphabet, alphabet.coordinates)


def in_finer_pairs(data: Data, of_totals: Prior) -> Data:
    """The data with more pairs than the search sees, for the short steps after it."""
    return in_common_pairs(data, of_totals, _FINER_PAIRS, len(of_totals.block))


def with_rare_states_as_one(data: Data) -> Data:
    """The data with one last category for all rare states.

    The sum of some of a Dirichlet's components is one component, so the model stays the same.
    """
    shards = data.shards
    some = shards.take_cells(np.arange(0, shards.n_cells, 1 + shards.n_cells // _CELLS_TO_JUDGE))
    counts = column_counts(some, np.zeros(some.n_cells, dtype=np.int8), 1)[0]
    is_rare = (counts <= _RARE * counts.sum(axis=0)).all(axis=1)
    if is_rare.sum() < 2 or is_rare.all():
        return data
    states = np.arange(len(counts))
    category = np.unique(np.where(is_rare, len(states), states), return_inverse=True)[1]
    prior = data.prior._replace(block=np.bincount(category, data.prior.block).astype(np.float64))
    n_entries = counts @ shards.head.width + 1e-9  # never quite zero, for a state that does not occur
    mean_state = np.bincount(category, n_entries * states) / np.bincount(category, n_entries)
    return Data(shards.recode(category, category.max() + 1), prior, coordinates=mean_state[:, None])
