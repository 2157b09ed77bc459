"""Learn the clones from a sample of the cells, and place any cells in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._common.threads import one_blas_thread
from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats
from cnblocks._model.clones.cells import Cells, assign, visibility_among
from cnblocks._model.clones.estimation import flip_rate
from cnblocks._model.clones.forced_count import with_count
from cnblocks._model.clones.mixture import CloneModel
from cnblocks._model.clones.naming import name_clones
from cnblocks._model.clones.search import SubcloneSearch
from cnblocks._model.clones.settings import CONVENTIONS, EFFORT
from cnblocks._model.clones.status.visibility import Visibility
from cnblocks._model.clones.support import supports
from cnblocks._model.clones.tracks import on_positions, place_bins, tracks_of
from cnblocks._model.runs.encoding import Runs
from cnblocks._model.runs.shards import Shards


class Found(NamedTuple):
    """The clones by falling size, and the subclones by clone and falling size."""

    model: CloneModel
    cells: Cells
    clone_support: Floats
    subclone_support: Floats
    visibility: Visibility  # of replication
    nearby_counts: Array  # the numbers of clones at slightly lower and higher thresholds


def find_clones(
    shards: Shards,
    alphabet: Alphabet | None,
    first_bins: Array,
    *,
    n_clones: int | None,
    min_difference: float,
    min_cells: int | None,
    guide: Array | None = None,
    rng: np.random.Generator,
) -> Found:
    """The clones of these cells.

    `first_bins` has the first bin of each chromosome, where they are known.
    `guide` has a value for each bin that rises with early replication.
    """
    by_content = np.argsort(shards.stack(_fingerprints), kind="stable")
    sample = np.sort(by_content[rng.permutation(shards.n_cells)[: EFFORT.n_cells]])
    runs = on_positions(shards.take_cells(sample))
    order = np.argsort(_fingerprints(runs), kind="stable")
    sample, runs = sample[order], runs.take_cells(order)
    position = place_bins(shards.head.n_bins)
    borders = tuple(position[first_bins].tolist())
    if guide is not None:
        guide = _mean_by_position(guide, position)
    in_a_clone = _usual_fewest(len(sample)) if min_cells is None else min_cells * len(sample) / shards.n_cells
    in_a_subclone = int(np.clip(in_a_clone, 2, _usual_fewest(len(sample))))

    with one_blas_thread():
        search, phased = _search(runs, alphabet, borders, in_a_subclone, guide)
        parent, nearby_counts = name_clones(search.partition, min_difference, int(in_a_clone), n_clones)
        model = CloneModel(search.mixture, parent, phased)
        if n_clones is not None:
            model = with_count(search.tracks, model, n_clones, search.has_failed)
        model, cells = _by_falling_size(model, assign(shards, alphabet, model, borders))

        sampled = cells.take(sample)
        in_a_half = min(in_a_subclone, _usual_fewest(len(sample) // 2))
        of_clones, of_subclones = supports(search.tracks, model, sampled, in_a_half, rng)
        visibility = visibility_among(search.tracks[0], model, sampled, shards.head.n_bins)
        return Found(model, cells, of_clones, of_subclones, visibility, nearby_counts)


def _mean_by_position(values: Array, position: Array) -> Array:
    """The mean of the known values of each position's bins, or NaN."""
    is_known = np.isfinite(values)
    n_known = np.bincount(position, is_known)
    sums = np.bincount(position, np.where(is_known, values, 0))
    return np.where(n_known > 0, sums / np.maximum(n_known, 1), np.nan)


def _fingerprints(runs: Runs) -> Array:
    """A number for each cell that follows from its calls alone. In their order, no result depends on that of `obs`."""
    any_number = np.random.default_rng(0).random((runs.n_columns, runs.n_states + 1))
    return np.add.reduceat(any_number[runs.start, runs.state], runs.offsets[:-1])


def _usual_fewest(n_cells: int) -> int:
    """The size of the smallest group among so many cells."""
    return max(CONVENTIONS.fewest_cells, int(CONVENTIONS.smallest_share * n_cells))


def _search(
    runs: Runs, alphabet: Alphabet | None, borders: tuple[int, ...], fewest: int, guide: Array | None
) -> tuple[SubcloneSearch, bool]:
    """The finished search, and whether it tells the two alleles apart. It does not if cells disagree on them."""
    search = SubcloneSearch(tracks_of(runs, alphabet, borders=borders), fewest, guide).fit()
    if alphabet is None:
        return search, True
    if flip_rate(search.tracks[1], search.mixture.profiles[1], search.partition.labels) < CONVENTIONS.most_flips:
        return search, True
    return SubcloneSearch(tracks_of(runs, alphabet, phased=False, borders=borders), fewest, guide).fit(), False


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
