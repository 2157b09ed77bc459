"""Learn the clones from a sample of the cells, and place any cells in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cnblocks._common.messages import Argument, Message
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.cells import Track, on_positions, tracks_of
from cnblocks._model.clones.events import flip_rate
from cnblocks._model.clones.lineages import join_subclones, without_repeats
from cnblocks._model.clones.mixture import SCALES, Mixture, Placement, first_guess, place, profiles_of, relearn
from cnblocks._model.clones.outliers import fits, medians
from cnblocks._model.clones.subclones import find_subclones, is_a_copy
from cnblocks._model.cnsbm.search.moves import smaller_half
from cnblocks._model.runs.encoding import GAP, Runs
from cnblocks._model.runs.shards import Shards

_SAMPLE_CELLS = 12_000
_CELLS_PER_BATCH = 20_000
_MIN_CELLS, _MIN_CLONE_SHARE, _MIN_SUBCLONE_SHARE = 4, 0.003, 0.002
_TRIES_TO_SPLIT = 30
_MOST_FLIPS = 0.05


class CloneModel(NamedTuple):
    mixture: Mixture
    parent: Annotated[Integers, "subclones"]  # the clone of each
    phased: bool = True  # whether it tells the two alleles apart


class Cells(NamedTuple):
    subclone: Annotated[Integers, "cells"]
    scale: Annotated[Floats, "cells"]
    probability: Annotated[Floats, "cells"]  # of the clone
    fits: Array  # whether the cell resembles its subclone


def find_clones(
    shards: Shards,
    alphabet: Alphabet | None,
    *,
    n_clones: int | None,
    min_difference: float,
    min_cells: int | None,
    rng: np.random.Generator,
) -> tuple[CloneModel, Cells]:
    """Clones come by falling size, and the subclones by clone and falling size."""
    sample = np.sort(rng.permutation(shards.n_cells)[:_SAMPLE_CELLS])
    runs = on_positions(shards.take_cells(sample))
    tracks = tracks_of(runs, alphabet)
    min_size = (
        max(_MIN_CELLS, _MIN_CLONE_SHARE * len(sample))
        if min_cells is None
        else min_cells * len(sample) / shards.n_cells
    )
    fewest = int(np.clip(min_size, 2, max(_MIN_CELLS, _MIN_SUBCLONE_SHARE * len(sample))))
    with threadpool_limits(1, "blas"):
        mixture, placed = find_subclones(tracks, fewest)
        phased = alphabet is None or flip_rate(tracks[1], mixture.profiles[1], placed.label) < _MOST_FLIPS
        if not phased:
            # Otherwise cells would be sorted by their errors of phase.
            tracks = tracks_of(runs, alphabet, phased=False)
            mixture, placed = find_subclones(tracks, fewest)
        occupied, labels = np.unique(placed.label, return_inverse=True)
        # The cells of a copy that the search dropped may outnumber the group they join, which becomes that copy.
        is_copy = is_a_copy(tracks[0], mixture, placed)[occupied]
        mixture, usable = mixture.take(occupied), fits(placed)
        sizes = np.bincount(labels[usable], minlength=len(occupied))
        noise = medians(placed.mismatch[0][usable], labels[usable], len(occupied))
        parent = join_subclones(mixture.profiles, sizes, noise, min_difference, min_size, n_clones)
        target = without_repeats(mixture.profiles, parent)
        kept = np.unique(target)
        kept = kept if is_copy[kept].all() else kept[~is_copy[kept]]
        mixture = mixture._replace(sizes=np.bincount(target, mixture.sizes, len(target)).astype(float)).take(kept)
        model = CloneModel(mixture, parent[kept], phased)
        if n_clones is not None:
            model = _with_count(tracks, model, n_clones)
        del tracks
        cells = assign(shards, alphabet, model)
    sizes = np.bincount(cells.subclone, minlength=len(model.parent))
    rank = np.argsort(np.argsort(-np.bincount(model.parent, sizes), kind="stable"))[model.parent]
    order = np.lexsort((-sizes, rank))
    cells = cells._replace(subclone=np.argsort(order)[cells.subclone])
    order = order[sizes[order] > 0]
    cells = cells._replace(subclone=np.unique(cells.subclone, return_inverse=True)[1])
    return CloneModel(model.mixture.take(order), rank[order], phased), cells


def assign(shards: Shards, alphabet: Alphabet | None, model: CloneModel) -> Cells:
    """The cells have the bins that the model was learnt on, or one for each of its positions."""
    return Cells(*map(np.concatenate, zip(*shards.each(_assign_part, shared=[alphabet, model]), strict=True)))


def _assign_part(runs: Runs, alphabet: Alphabet | None, model: CloneModel) -> Cells:
    runs, parts = on_positions(runs), []
    for first in range(0, runs.n_cells, _CELLS_PER_BATCH):
        batch = runs.take_cells(np.arange(first, min(first + _CELLS_PER_BATCH, runs.n_cells)))
        placed = place(tracks_of(batch, alphabet, phased=model.phased), model.mixture, parent=model.parent)
        probability = (placed.probability * (model.parent == model.parent[placed.label, None])).sum(axis=1)
        parts.append((placed.label, SCALES[placed.scale], np.minimum(probability, 1), fits(placed)))
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


def model_from_consensus(shards: Shards, consensus: Array, sizes: Array) -> CloneModel:
    """For clones that come without a model: (clones, positions), with the noise learnt from these cells."""
    sample = np.arange(shards.n_cells)[:: shards.n_cells // _SAMPLE_CELLS + 1]
    tracks = tracks_of(on_positions(shards.take_cells(sample)), None)
    cohort = profiles_of(tracks, np.zeros(tracks[0].runs.n_cells, dtype=np.intp), 1)
    mixture = first_guess(np.where(consensus == GAP, cohort, consensus), sizes.astype(np.float64))
    placed = place(tracks, mixture)
    mixture = relearn(tracks, mixture, placed, np.where(fits(placed) & (placed.scale == 0), placed.label, -1))
    return CloneModel(mixture, np.arange(len(sizes)))


def _with_count(tracks: Sequence[Track], model: CloneModel, n_clones: int) -> CloneModel:
    """Where the evidence gives too few clones, cells that depart alike found more."""
    rejected: set[int] = set()
    placed = place(tracks, model.mixture, parent=model.parent)
    while (n_found := len(np.unique(model.parent[placed.label]))) < n_clones:
        founders = _founders(tracks[0], model, placed, rejected) if len(rejected) < _TRIES_TO_SPLIT else []
        if not founders:
            raise ValueError(
                Message(
                    f"The cells have only {n_found} distinct profiles, so they cannot form {n_clones} clones. Lower ",
                    Argument("n_clones"),
                    ".",
                )
            )
        for cells in founders:
            labels = np.full(len(placed.label), -1)
            labels[cells] = 0
            mixture = model.mixture._replace(
                profiles=np.concatenate([model.mixture.profiles, profiles_of(tracks, labels, 1)], axis=1),
                sizes=np.append(model.mixture.sizes, len(cells)),
            )
            trial = CloneModel(mixture, np.append(model.parent, model.parent.max() + 1), model.phased)
            again = place(tracks, mixture, parent=trial.parent)
            is_new = (mixture.profiles[:, :-1] != mixture.profiles[:, -1:]).any(axis=(0, 2)).all()
            if is_new and len(np.unique(trial.parent[again.label])) > n_found:
                model, placed = trial, again
                break
        else:
            rejected.add(int(founders[-1][0]))
    return model


def _founders(track: Track, model: CloneModel, placed: Placement, rejected: set[int]) -> list[Array]:
    """Half of the loosest subclone, along the principal axis of its departures, or else its farthest cell."""
    mismatch = np.where(
        np.isin(np.arange(len(placed.label)), list(rejected)), 0, placed.mismatch[0] + (placed.scale > 0)
    )
    if not mismatch.any():
        return []
    loosest = np.bincount(placed.label, mismatch).argmax()
    members = np.flatnonzero(placed.label == loosest)
    farthest = members[[mismatch[members].argmax()]]
    if len(members) < 3:
        return [farthest]
    states, profile = track.states[members], model.mixture.profiles[0, loosest, track.runs.edges[:-1]]
    centred = (np.sign(states - profile) * (states != GAP) * np.sqrt(track.runs.width)).astype(np.float32)
    centred -= centred.mean(axis=0)
    position = centred @ centred[mismatch[members].argmax()]
    for _ in range(10):
        position = centred @ (position / (np.abs(position).max() + 1e-30) @ centred)
    return [cells for cells in (members[smaller_half(position)], farthest) if len(cells)]
