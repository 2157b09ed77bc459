"""Gains, losses and LOH of regions, each relative to the ploidy of its own profile."""

from __future__ import annotations

from typing import Any

import numpy as np

from cnblocks._model.arrays import Array

EVENTS = ("gain", "loss", "LOH")
UNJUDGED = -1  # in place of 1 or 0, where the calls cannot tell
LEAST_CALLED = 0.2  # of a region; fewer calls, as beside a centromere, do not speak for the rest of it


def baselines(totals: Array, weight: Array) -> Array:
    """The median copy number of each profile (rows, bins) by the bins' weights. It is NaN without any weighted call."""
    order = np.argsort(totals, axis=1)  # NaN comes last
    ascending = np.take_along_axis(totals, order, axis=1)
    cumulative = np.cumsum(weight[order] * ~np.isnan(ascending), axis=1)
    middle = (2 * cumulative >= cumulative[:, -1:]).argmax(axis=1)
    return np.where(cumulative[:, -1] > 0, ascending[np.arange(len(totals)), middle], np.nan)


def events_in_bins(totals: Array, alleles: tuple[Array, Array] | None, normal: Array, baseline: Array) -> Array:
    """For each of the `EVENTS` (rows, bins): 1 where a profile has it, 0 where it has not, and else `UNJUDGED`.

    `normal` (rows, bins) has the copies in the normal genome, or 0 for bins that are not compared.
    """
    change = np.where(normal > 0, totals - baseline[:, None] * normal / 2, np.nan)
    # A triploid male is expected to have 1.5 copies of X, so neither 1 nor 2 is a change.
    gain, loss = (np.where(np.isnan(change), UNJUDGED, sign * change >= 1) for sign in (1, -1))
    loh = np.full(totals.shape, UNJUDGED)
    if alleles is not None:
        minor = np.minimum(*alleles)
        loh = np.where((normal == 2) & ~np.isnan(minor), (minor == 0) & (totals > 0), UNJUDGED)
    return np.array([gain, loss, loh], dtype=np.int8)


def events_in_regions(in_bins: Array, bases: Any, length: Array, min_share: float) -> Array:
    """As `events_in_bins`, for regions. `bases` (bins, regions) is a sparse matrix of their overlaps."""
    found = []
    for has_event in in_bins:
        n_called, n_altered = (has_event != UNJUDGED) @ bases, (has_event == 1) @ bases
        is_judged = (n_called > 0) & (n_called >= LEAST_CALLED * length)
        found.append(np.where(is_judged, n_altered > min_share * n_called, UNJUDGED))
    return np.array(found, dtype=np.int8)


def shares_by_patient(has_event: Array, weight: Array, patient: Array, n_patients: int) -> Array:
    """The share (events, patients, regions) of each patient's weight that has the event, or NaN where none is judged.

    It is exactly 1 only where all of the patient's judged rows have it.
    """
    from scipy.sparse import csr_array

    members = csr_array((weight.astype(np.float64), (patient, np.arange(len(patient)))), (n_patients, len(patient)))
    shares = np.empty((len(has_event), n_patients, has_event.shape[2]))
    for event, marks in enumerate(has_event):
        n_judged = members @ (marks != UNJUDGED)
        shares[event] = members @ (marks == 1) / np.where(n_judged > 0, n_judged, np.nan)
    return shares
