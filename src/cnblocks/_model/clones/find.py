"""Learn the clones from a sample of the cells, and place any cells in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.assignment import place
from cnblocks._model.clones.estimation import cohort_profile, flip_rate, profiles_of, with_noise_estimated
from cnblocks._model.clones.forced_count import with_count
from cnblocks._model.clones.mixture import CloneModel, Mixture
from cnblocks._model.clones.naming import join_subclones
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.search import SubcloneSearch
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT
from cnblocks._model.clones.support import support_of
from cnblocks._model.clones.tracks import Track, on_positions, place_bins, tracks_of
from cnblocks._model.runs.counts import one_hot
from cnblocks._model.runs.encoding import GAP, Runs
from cnblocks._model.runs.shards import Shards

_CELLS_PER_BATCH = 20_000  # keeps the scores of a batch at some tens of megabytes


class Cells(NamedTuple):
    """The cells in a model."""

    subclone: Annotated[Integers, "cells"]
    scale: Annotated[Floats, "cells"]
    probability: Annotated[Floats, "cells"]  # of the clone
    subclone_probability: Annotated[Floats, "cells"]
    fits: Array  # whether the cell resembles its subclone


class Found(NamedTuple):
    """The clones by falling size, and the subclones by clone and falling size."""

    model: CloneModel
    cells: Cells
    clone_support: Floats
    subclone_support: Floats


def find_clones(
    shards: Shards,
    alphabet: Alphabet | None,
    first_bins: Array,
    *,
    n_clones: int | None,
    min_difference: float,
    min_cells: int | None,
    rng: np.random.Generator,
) -> Found:
    """The clones of these cells. `first_bins` has the first bin of each chromosome, where they are known."""
    sample = np.sort(rng.permutation(shards.n_cells)[: EFFORT.n_cells])
    runs = on_positions(shards.take_cells(sample))
    order = _order_by_content(runs)
    sample, runs = sample[order], runs.take_cells(order)
    borders = tuple(place_bins(shards.head.n_bins)[first_bins].tolist())
    in_a_clone = _usual_fewest(len(sample)) if min_cells is None else min_cells * len(sample) / shards.n_cells
    in_a_subclone = int(np.clip(in_a_clone, 2, _usual_fewest(len(sample))))

    with threadpool_limits(1, "blas"):
        search, phased = _search(runs, alphabet, borders, in_a_subclone)
        parent = join_subclones(search.partition, min_difference, int(in_a_clone), n_clones)
        model = CloneModel(search.mixture, parent, phased)
        if n_clones is not None:
            model = with_count(search.tracks, model, n_clones)
        model, cells = _by_falling_size(model, assign(shards, alphabet, model))

        sampled = Cells._make(field[sample] for field in cells)
        in_a_half = min(in_a_subclone, _usual_fewest(len(sample) // 2))
        return Found(model, cells, *_supports(search.tracks, model, sampled, in_a_half, rng))


def _order_by_content(runs: Runs) -> Array:
    """The cells in an order that follows from their calls alone, so that no result depends on the order of `obs`."""
    any_number = np.random.default_rng(0).random((runs.n_columns, runs.n_states + 1))
    return np.argsort(np.add.reduceat(any_number[runs.start, runs.state], runs.offsets[:-1]), kind="stable")


def _usual_fewest(n_cells: int) -> int:
    """The size of the smallest group among so many cells."""
    return max(CONVENTIONS.fewest_cells, int(CONVENTIONS.smallest_share * n_cells))


def _search(
    runs: Runs, alphabet: Alphabet | None, borders: tuple[int, ...], fewest: int
) -> tuple[SubcloneSearch, bool]:
    """The finished search, and whether it tells the two alleles apart. It does not if cells disagree on them."""
    search = SubcloneSearch(tracks_of(runs, alphabet, borders=borders), fewest).fit()
    if alphabet is None:
        return search, True
    if flip_rate(search.tracks[1], search.mixture.profiles[1], search.partition.labels) < CONVENTIONS.most_flips:
        return search, True
    return SubcloneSearch(tracks_of(runs, alphabet, phased=False, borders=borders), fewest).fit(), False


def _by_falling_size(model: CloneModel, cells: Cells) -> tuple[CloneModel, Cells]:
    """Both with the clones and subclones numbered anew, and without those that got no cell."""
    sizes = np.bincount(cells.subclone, minlength=len(model.parent))
    by_size = np.argsort(-np.bincount(model.parent, sizes), kind="stable")
    parent = np.argsort(by_size)[model.parent]
    order = np.lexsort((-sizes, parent))
    order = order[sizes[order] > 0]
    number = np.zeros(len(sizes), dtype=np.intp)
    number[order] = np.arange(len(order))
    renumbered = CloneModel(model.mixture.take(order), parent[order], model.phased)
    return renumbered, cells._replace(subclone=number[cells.subclone])


def _supports(
    tracks: Sequence[Track], model: CloneModel, cells: Cells, fewest: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The support of each clone and of each subclone, from the typical ones of the `cells` in the `tracks`."""
    subclone = np.where(cells.fits & (cells.scale == 1), cells.subclone, -1)
    profiles = model.mixture.profiles
    clone = np.append(model.parent, -1)[subclone]
    largest_subclones = np.unique(model.parent, return_index=True)[1]
    clone_profiles = profiles_of(tracks, clone, len(largest_subclones), fallback=profiles[:, largest_subclones])
    return (
        support_of(Partition(tracks, clone_profiles, clone), cells.probability, fewest, rng),
        support_of(Partition(tracks, profiles, subclone), cells.subclone_probability, fewest, rng),
    )


def assign(shards: Shards, alphabet: Alphabet | None, model: CloneModel) -> Cells:
    """The cells in the model. They have the bins that it was learnt on, or one for each of its positions."""
    return _concatenated(shards.each(_assign_part, shared=[alphabet, model]))


def _assign_part(runs: Runs, alphabet: Alphabet | None, model: CloneModel) -> Cells:
    runs, parts = on_positions(runs), []
    is_of_clone = one_hot(model.parent, model.parent.max() + 1)
    for cells in np.array_split(np.arange(runs.n_cells), runs.n_cells // _CELLS_PER_BATCH + 1):
        tracks = tracks_of(runs.take_cells(cells), alphabet, phased=model.phased)
        placed = place(tracks, model.mixture, parent=model.parent)
        rows = np.arange(len(cells))
        of_clone = np.minimum((placed.probability @ is_of_clone)[rows, model.parent[placed.label]], 1)
        parts.append(Cells(placed.label, placed.scale, of_clone, placed.probability[rows, placed.label], placed.fits()))
    return _concatenated(parts)


def _concatenated(parts: Sequence[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


def model_from_consensus(shards: Shards, consensus: Array, sizes: Array) -> CloneModel:
    """A model for clones that have only a `consensus` (clones, positions). The noise is that of these cells."""
    sample = np.arange(shards.n_cells)[:: shards.n_cells // EFFORT.n_cells + 1]
    tracks = tracks_of(on_positions(shards.take_cells(sample)), None)
    mixture = Mixture.first_guess(np.where(consensus == GAP, cohort_profile(tracks), consensus), sizes)
    placed = place(tracks, mixture)
    return CloneModel(with_noise_estimated(tracks, mixture, placed, placed.typical_labels()), np.arange(len(sizes)))
