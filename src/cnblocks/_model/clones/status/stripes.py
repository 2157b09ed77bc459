"""Which cells replicate, judged by their stripes: the short stretches that are gained or lost.

In S phase, DNA that replicates early has more copies than its late neighbours. So a replicating cell steps up where
the timing gets earlier, and down where it gets later. In any other cell a step is as likely to go either way.
The *direction* of a position says which way replicating cells step there, between -1 (down) and 1 (up).
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.settings import STATUS
from cnblocks._model.clones.tracks import Track

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NEXT_POSITION = 0.5  # the weight of a vote to either side, since callers misplace steps
_N_ROUNDS = 3  # of choosing the cells and learning from them


def replication_score(stripes: csr_array, direction: Array) -> Array:
    """For each cell, the number of standard errors by which its steps follow the direction more than chance would."""
    return _standardised(stripes, direction[stripes.indices])


def find_replicating(track: Track, profiles: Array, labels: Array, guide: Array | None) -> tuple[Array | None, Array]:
    """The direction as `learn_direction` gives it, and whether each cell replicates. None does without a direction."""
    direction = learn_direction(track, profiles, labels, guide)
    if direction is None:
        return None, np.zeros(track.n_cells, dtype=bool)
    return direction, replication_score(track.stripes, direction) >= STATUS.least_replication_score


def learn_direction(track: Track, profiles: Array, labels: Array, guide: Array | None) -> Array | None:
    """The direction of each position, or None if no cell shares hundreds of steps with other cells or the guide.

    `profiles` (subclones, positions) and `labels` say which steps are inherited. `guide` rises with early timing.
    """
    steps = private_steps(track, _without_striped(profiles), labels)
    is_striped = np.diff(steps.indptr) >= STATUS.fewest_shared_steps
    if not is_striped.any():
        return None
    votes = _Votes(steps, track.stripes, guide)

    # The cells that prove a pattern. A few cells of an unseen clone also share steps, but at far fewer places.
    n_shared = _sum_by_cell(steps, steps.data * np.sign(votes.of_other_cells(is_striped)))
    is_proof = n_shared >= STATUS.fewest_shared_steps
    if len(np.unique(steps[np.flatnonzero(is_proof)].indices)) < STATUS.fewest_places:
        return None

    # Cells that have just begun, or nearly finished, then add the earliest and the latest places.
    is_replicating = is_proof
    for _ in range(_N_ROUNDS):
        score = _standardised(steps, votes.of_other_cells(is_replicating))
        is_replicating = is_proof | (score >= STATUS.least_replication_score)
    return votes.direction(is_replicating)


def private_steps(track: Track, profiles: Array, labels: Array) -> csr_array:
    """The cells' stripes (cells, positions) without the steps near a breakpoint of their subclones."""
    from scipy.ndimage import maximum_filter1d

    has_breakpoint = np.diff(profiles, axis=1, prepend=profiles[:, :1]) != 0
    is_near = maximum_filter1d(has_breakpoint, 2 * track.tolerance + 1, axis=1)
    steps = track.stripes.copy()
    steps.data[is_near[labels[_cell_of_entries(steps)], steps.indices]] = 0
    steps.eliminate_zeros()
    return steps


def _without_striped(profiles: Array) -> Array:
    """The profiles, in which one that is a smoother one plus hundreds of stripes is replaced by that smoother one.

    Cells at the same point of S phase can be alike enough to form a group, which would pass their stripes off as
    inherited. A clone with many focal events stays, since it differs from the others in long segments too.
    """
    from scipy.ndimage import uniform_filter1d

    n_steps = np.count_nonzero(np.diff(profiles, axis=1), axis=1)
    width = max(round(2 * STATUS.longest_stripe * profiles.shape[1]), 1)
    replaced = profiles.copy()
    for group in np.flatnonzero(n_steps >= n_steps.min() + STATUS.striped_profile):
        smoother = profiles[n_steps <= n_steps[group] - STATUS.striped_profile]
        log_ratio = np.log1p(profiles[group], dtype=np.float64) - np.log1p(smoother, dtype=np.float64)
        in_long_segments = uniform_filter1d(log_ratio, width, axis=1).var(axis=1)
        nearest = in_long_segments.argmin()
        if in_long_segments[nearest] < STATUS.most_in_long_segments * log_ratio[nearest].var():
            replaced[group] = smoother[nearest]
    return replaced


class _Votes:
    """The direction of a position is the outcome of a vote: (votes for up - votes for down) / (votes + abstentions).

    Each private step of a replicating cell votes for its own direction, at its position and the next ones.
    A step of any other cell votes against its direction, which cancels the artefacts that all cells have.
    """

    def __init__(self, steps: csr_array, stripes: csr_array, guide: Array | None):
        """`steps` (cells, positions) are the private ones among the `stripes`, with 1 for up and -1 for down."""
        self.steps = steps
        self.has_step = abs(steps)
        self.has_stripe = abs(stripes)
        self.of_guide = np.zeros(steps.shape[1]) if guide is None else _votes_of_guide(guide)

        # These have an entry for each step.
        self.cell, self.position = _cell_of_entries(steps), steps.indices
        self.own_lead = self._from_own_cell(steps.data)
        self.own_turnout = self._from_own_cell(self.has_step.data)

    def direction(self, is_replicating: Array) -> Array:
        """The direction of each position, as learnt from these cells."""
        lead, turnout = self._count(is_replicating)
        return np.clip(lead / turnout, -1, 1)

    def of_other_cells(self, is_replicating: Array) -> Array:
        """The direction at each step, without the votes of the step's own cell, so that no cell confirms itself."""
        lead, turnout = self._count(is_replicating)
        weight = is_replicating - _weights_against(is_replicating)
        lead = lead[self.position] - weight[self.cell] * self.own_lead
        turnout = turnout[self.position] - is_replicating[self.cell] * self.own_turnout
        return np.clip(lead / turnout, -1, 1).round(9)  # so that votes which cancel give exactly 0

    def _count(self, is_replicating: Array) -> tuple[Array, Array]:
        """For each position the *lead* of up over down, and the *turnout*: replicating cells' votes and abstentions."""
        against = _weights_against(is_replicating)
        lead = _spread((is_replicating - against) @ self.steps) + self.of_guide
        n_votes = _spread(is_replicating.astype(np.float64) @ self.has_step)
        # Abstentions draw the direction to 0 where votes are few, and where other cells often step too.
        everywhere = 1 + n_votes.mean() / 2
        for_other_cells = STATUS.distrust * _spread(against @ self.has_stripe)
        return lead, n_votes + (everywhere + for_other_cells)

    def _from_own_cell(self, values: Array) -> Array:
        """At each step, its own entry of `values` plus what `_spread` adds from adjacent steps of the same cell."""
        is_adjacent = (np.diff(self.cell) == 0) & (np.diff(self.position) == 1)
        votes = values.astype(np.float64)
        votes[:-1] += _NEXT_POSITION * is_adjacent * values[1:]
        votes[1:] += _NEXT_POSITION * is_adjacent * values[:-1]
        return votes


def _weights_against(is_replicating: Array) -> Array:
    """The weight of each cell that does not replicate. Together they count as much as those that do."""
    n_replicating = int(is_replicating.sum())
    n_others = len(is_replicating) - n_replicating
    # None counts for more than one cell, or the chance steps of a few would drown the pattern.
    return ~is_replicating * n_replicating / max(n_others, n_replicating, 1)


def _votes_of_guide(guide: Array) -> Array:
    """A vote at each position by the slope of the guide. It counts for one cell at most, so cells soon outweigh it."""
    slope = _spread(np.nan_to_num(np.diff(guide, prepend=guide[0])))
    steepest = 2 * slope.std()
    return np.clip(slope / steepest, -1, 1) if steepest > 0 else slope


def _spread(votes: Array) -> Array:
    """The votes at each position, with a part of those at the next ones."""
    return np.convolve(votes, [_NEXT_POSITION, 1, _NEXT_POSITION], mode="same")


def _standardised(steps: csr_array, direction: Array) -> Array:
    """Each cell's sum of step times `direction`, over its standard error if every step were a toss of a coin."""
    variance = _sum_by_cell(steps, direction**2)
    return _sum_by_cell(steps, steps.data * direction) / np.sqrt(variance + 1)  # the 1 keeps a few steps from counting


def _sum_by_cell(steps: csr_array, values: Array) -> Array:
    return np.bincount(_cell_of_entries(steps), values, minlength=steps.shape[0])


def _cell_of_entries(steps: csr_array) -> Array:
    return np.repeat(np.arange(steps.shape[0]), np.diff(steps.indptr))
