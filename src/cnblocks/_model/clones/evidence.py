"""The one criterion for every split, merge and rescaling: the evidence that a group differs from its neighbour.

The null hypothesis is that the cells of both are of one subclone, and gained the group's events on their own.
Two findings speak against it, and the evidence is their sum:

- **Linkage.** The same cells carry several events, or far more cells carry one than private events can explain.
- **Shared ends.** The carriers of an event share both its ends, more often than ends nearby and than other groups do.

Each is a log-likelihood ratio in nats, less the cost of naming the events and the cells, and zero at least.
All counts may have a leading axis of resamples.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from scipy.special import betaln, xlogy

from cnblocks._model.arrays import Array, Floats
from cnblocks._model.clones.settings import CONVENTIONS

_Width = TypeVar("_Width", Array, int)
N_SHIFTS = 3  # boxes to either side of an event's end, from which chance is estimated
_N_SIGNS = 2  # a gain or a loss
_PLACES_PER_LENGTH = 2  # an event that is moved by half its length has other carriers


class Carriers(NamedTuple):
    """How many of a group's cells show each event."""

    n_cells: Floats
    n_seen: Annotated[Floats, "events"]  # with calls there
    n_carriers: Annotated[Floats, "events"]


def linkage_evidence(
    group: Carriers, neighbour: Carriers, private_rate: Array, share_of_genome: Array, kind: Array
) -> Array:
    """The log Bayes factor of a rate of its own in each group against one private rate in both, over all events.

    `private_rate` is the usual share of cells that carry a segment as long as each event by chance.
    Events of one `kind` may be pieces of one, so only the best of them counts.
    """
    in_group = log_marginal(group.n_carriers, group.n_seen)
    in_neighbour = log_marginal(neighbour.n_carriers, neighbour.n_seen, private_rate)
    pooled = log_marginal(group.n_carriers + neighbour.n_carriers, group.n_seen + neighbour.n_seen, private_rate)
    # There are few long events to choose from, so they are cheap to name. One that does not pay is left unnamed.
    n_alternatives = _N_SIGNS * _PLACES_PER_LENGTH / share_of_genome
    of_event = np.maximum(in_group + in_neighbour - pooled - np.log(n_alternatives), 0)
    is_of_kind = kind == np.unique(kind)[:, None]
    of_kind = (of_event[..., None, :] * is_of_kind).max(axis=-1)
    of_labels = log_marginal(group.n_cells, group.n_cells + neighbour.n_cells)
    return np.maximum(of_kind.sum(axis=-1) + of_labels, 0)


def ends_evidence(n_with_ends: Array, n_with_moved_end: Array, n_boxes: Array, n_expected: Array) -> Array:
    """The evidence that the cells which have both ends of each event inherited it, summed over the events.

    `n_boxes` is the number of places that an end could have, and `n_expected` the number of these cells that would
    have the event at its rate in the rest of the cohort.
    """
    over_chance = surprise_of_ends(n_with_ends, n_with_moved_end, n_boxes)
    # An event's rate varies between groups as an exponential does, so the number of its carriers is geometric.
    over_recurrence = n_with_ends * np.log1p(1 / np.maximum(n_expected, np.finfo(np.float32).tiny))
    over_recurrence -= CONVENTIONS.least_evidence
    return np.maximum(np.minimum(over_chance, over_recurrence), 0).sum(axis=-1)


def surprise_of_ends(n_with_ends: Array, n_with_moved_end: Array, n_boxes: Array | float) -> Array:
    """The Poisson log-likelihood ratio of the number of cells with an event's ends, less the cost of naming both.

    Chance is taken from `n_with_moved_end` (..., directions, shifts): cells with one end right and the other moved.
    """
    # The nearest box tells most, but the highest of four small counts is about one too high.
    by_direction = np.maximum(n_with_moved_end[..., 0] - 1, n_with_moved_end.mean(axis=-1))
    chance = by_direction.max(axis=-1) + 1 / N_SHIFTS
    count = np.maximum(n_with_ends, chance)
    return xlogy(count, count / chance) - count + chance - 2 * np.log(n_boxes)


def log_marginal(n_successes: Array, n_trials: Array, mean: Array | float = 0.5) -> Array:
    """The log probability of one sequence of trials whose rate has a beta prior. The default is Jeffreys' prior."""
    a = 0.5
    b = a * (1 - mean) / mean
    return betaln(n_successes + a, n_trials - n_successes + b) - betaln(a, b)


def box_width(tolerance: _Width) -> _Width:
    """The number of positions that count as one end."""
    return 2 * tolerance + 1


def end_tolerance(length: Array, n_positions: int) -> Array:
    """The number of positions by which a cell may miss an end of events of these lengths."""
    return np.maximum(CONVENTIONS.tolerance_in(n_positions), (CONVENTIONS.vagueness * length).astype(int))
