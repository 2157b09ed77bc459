"""Join subclones into clones: the lineages that a paper would name.

Every subclone has evidence, so this is a convention, and it asks how large a difference is beside the cells' noise.
The *distance* of two groups is the share of the genome in which a cell of one differs from a cell of the other, less
the mean of that share within each. It is the energy distance, which chance differences of a few cells do not inflate.
A group's *noise* is half of the share within it, and so about the mismatch of its cells.
"""

from __future__ import annotations

from copy import deepcopy
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.clones.estimation import consensus_of, state_counts
from cnblocks._model.clones.events import segments
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.settings import CONVENTIONS, DEFAULT_DIFFERENCE
from cnblocks._model.clones.tracks import Track
from cnblocks._model.runs.encoding import GAP

_TINY = 1e-9  # keeps an empty group, or one without noise, from dividing by zero


class Pairs(NamedTuple):
    """Pairs of groups. Distances, lengths and noise are shares of the genome."""

    sizes: Annotated[Floats, "2 pairs"]
    noise: Annotated[Floats, "2 tracks pairs"]
    distance: Annotated[Floats, "tracks pairs"]
    event_length: Annotated[Floats, "pairs"]  # the root of the sum of squares, which favours long events

    @property
    def effective_size(self) -> Array:
        """The weight of each pair in Ward's method: near the smaller size, or half of two equal ones."""
        return self.sizes.prod(axis=0) / self.sizes.sum(axis=0)


def are_distinct(pairs: Pairs, n_cells: float, joined_variation: Array, min_difference: float) -> Array:
    """Whether each pair is two clones, in the totals or in the alleles.

    Its difference must explain a good share of the cohort's variation, or stand out from all smaller ones.
    `joined_variation` (tracks, 1) is the sum of Ward's costs of all that was joined before.
    """
    strictness = min_difference / DEFAULT_DIFFERENCE
    distance, event_length = pairs.distance / strictness, pairs.event_length / strictness
    noise = (pairs.sizes[:, None] * pairs.noise).sum(axis=0) / pairs.sizes.sum(axis=0) + _TINY
    contrast = np.maximum(distance, 0) / noise
    share = pairs.effective_size / n_cells

    is_above_noise = distance >= CONVENTIONS.plain_contrast * pairs.noise.max(axis=0)
    is_plain = is_above_noise & (distance >= CONVENTIONS.plain_distance)

    # A difference that is not plain needs long events and many cells.
    shortest = np.maximum(CONVENTIONS.least_event_length * noise / np.sqrt(share), CONVENTIONS.shortest_event)
    has_long_events = event_length >= shortest
    has_enough_cells = pairs.effective_size * distance >= CONVENTIONS.least_signal
    explains_enough = share * contrast >= CONVENTIONS.least_variation
    is_major = explains_enough & (is_plain | (has_long_events & has_enough_cells))

    # In a tumour with little other structure, a few cells with an event as long as an arm are a clone too.
    has_no_rivals = pairs.effective_size * distance >= CONVENTIONS.standing_out * joined_variation
    stands_out = is_above_noise & has_no_rivals & (event_length >= CONVENTIONS.arm_length)
    return (is_major | stands_out).any(axis=0)


def name_clones(
    partition: Partition, min_difference: float, min_size: float, n_clones: int | None
) -> tuple[Array, Array]:
    """The clone of each subclone, and the numbers of clones that slightly lower and higher thresholds would give.

    Those numbers show whether the result hangs on a near tie. With `n_clones` there are none.
    """
    lineages = _Lineages(partition)
    factors = [1 / CONVENTIONS.near_tie, CONVENTIONS.near_tie] if n_clones is None else []
    nearby = [_joined(lineages.copy(), factor * min_difference, min_size, None).max() + 1 for factor in factors]
    return _joined(lineages, min_difference, min_size, n_clones), np.array(nearby, dtype=np.int64)


def _joined(lineages: _Lineages, min_difference: float, min_size: float, n_clones: int | None) -> Array:
    """The clone of each subclone. Of the pairs that are not distinct, the closest is joined, until none is left.

    With `n_clones` this stops early, or goes on in the order of Ward's method.
    """
    n_cells, joined_variation = lineages.sizes.sum(), np.zeros((len(lineages.tracks), 1))
    while len(alive := np.unique(lineages.of_subclone)) > (n_clones or 1):
        first, second = (alive[side] for side in np.triu_indices(len(alive), 1))
        pairs = lineages.pairs(first, second)
        is_large = pairs.sizes.min(axis=0) >= min_size
        are_one = ~(is_large & are_distinct(pairs, n_cells, joined_variation, min_difference))
        distance = pairs.distance.sum(axis=0)
        if are_one.any():
            chosen = np.where(are_one, distance, np.inf).argmin()
        elif n_clones is not None:
            chosen = (pairs.effective_size * distance).argmin()
        else:
            break
        joined_variation += pairs.effective_size[chosen] * np.maximum(pairs.distance[:, [chosen]], 0)
        lineages.join(first[chosen], second[chosen])
    return np.unique(lineages.of_subclone, return_inverse=True)[1]


class _Lineages:
    """Subclones on their way to clones. A lineage has the number of one of its subclones."""

    def __init__(self, partition: Partition):
        n_groups = len(partition.sizes)
        self.of_subclone = np.arange(n_groups)
        self.sizes = partition.sizes + _TINY
        self.tracks = partition.tracks
        self.profiles = partition.profiles[:, :, self.tracks[0].runs.edges[:-1]]  # by column
        self.counts = [state_counts(track, partition.labels, n_groups) for track in self.tracks]
        self.agreement = np.array(list(map(expected_agreement, self.tracks, self.counts, self.profiles)))
        self.noise = (1 - self.agreement.diagonal(axis1=1, axis2=2)) / 2
        self.event_length = np.zeros((n_groups, n_groups))
        for group in range(1, n_groups):
            self._measure_events(group, np.arange(group))

    def copy(self) -> _Lineages:
        """The same lineages, to be joined in another way. The tracks never change, so they are shared."""
        return deepcopy(self, {id(self.tracks): self.tracks})

    def pairs(self, first: Array, second: Array) -> Pairs:
        within = (self.agreement[:, first, first] + self.agreement[:, second, second]) / 2
        return Pairs(
            sizes=np.array([self.sizes[first], self.sizes[second]]),
            noise=np.array([self.noise[:, first], self.noise[:, second]]),
            distance=within - self.agreement[:, first, second],
            event_length=self.event_length[first, second],
        )

    def join(self, kept: int, absorbed: int) -> None:
        both = [kept, absorbed]
        weights = self.sizes[both] / self.sizes[both].sum()
        self.agreement[:, kept] = weights @ self.agreement[:, both]
        self.agreement[:, :, kept] = self.agreement[:, :, both] @ weights
        self.noise[:, kept] = self.noise[:, both] @ weights
        self.sizes[kept] += self.sizes[absorbed]
        self.of_subclone[self.of_subclone == absorbed] = kept

        for profiles, counts in zip(self.profiles, self.counts, strict=True):
            counts[kept] += counts[absorbed]
            consensus = consensus_of(counts[[kept]])[0]
            np.copyto(profiles[kept], consensus, where=consensus != GAP)
        self._measure_events(kept, np.unique(self.of_subclone))

    def _measure_events(self, group: int, others: Array) -> None:
        edges = self.tracks[0].runs.edges
        events = segments((self.profiles[:, [group]] != self.profiles[:, others]).any(axis=0))
        length = (edges[events.stop] - edges[events.start]) / edges[-1]
        root_sum_of_squares = np.sqrt(np.bincount(events.row, length**2, len(others)))
        self.event_length[group, others] = self.event_length[others, group] = root_sum_of_squares


def expected_agreement(track: Track, counts: Array, profiles: Array) -> Array:
    """The share of the genome in which two different cells agree, for each pair of groups (groups, groups).

    `counts` is (groups, states, columns). Where a group has no call, its profile (groups, columns) stands in.
    """
    counts = counts.astype(np.float64)
    group, column = np.nonzero(counts.sum(axis=1) == 0)
    counts[group, profiles[group, column], column] = 1
    n_calls = counts.sum(axis=1)
    share_of_genome = track.runs.width / track.n_positions

    points = (counts * (np.sqrt(share_of_genome) / n_calls)[:, None]).reshape(len(counts), -1)
    agreement = points @ points.T
    n_like_pairs = (counts * (counts - 1)).sum(axis=1)
    within = np.divide(n_like_pairs, n_calls * (n_calls - 1), out=np.ones_like(n_calls), where=n_calls > 1)
    np.fill_diagonal(agreement, within @ share_of_genome)
    return agreement.round(12)  # so that equal distances stay a tie
