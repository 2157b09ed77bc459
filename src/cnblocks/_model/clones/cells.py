"""Any cells in a finished model: their subclones, scales and status."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.assignment import inliers, place
from cnblocks._model.clones.mixture import CloneModel
from cnblocks._model.clones.outliers import highest_mismatch
from cnblocks._model.clones.scales import scaled
from cnblocks._model.clones.settings import STATUS
from cnblocks._model.clones.status.doublets import Sums, doublet_cells, sums_of
from cnblocks._model.clones.status.failed import coverage_of, have_failed
from cnblocks._model.clones.status.kinds import Status
from cnblocks._model.clones.status.unstable import are_unstable
from cnblocks._model.clones.status.visibility import Visibility, visibility_of
from cnblocks._model.clones.tracks import Track, on_positions, tracks_of
from cnblocks._model.runs.counts import one_hot
from cnblocks._model.runs.encoding import Runs
from cnblocks._model.runs.shards import Shards

_CELLS_PER_BATCH = 20_000  # keeps the scores of a batch at some tens of megabytes


class Cells(NamedTuple):
    """The cells in a model."""

    subclone: Annotated[Integers, "cells"]
    scale: Annotated[Floats, "cells"]
    probability: Annotated[Floats, "cells"]  # of the clone
    subclone_probability: Annotated[Floats, "cells"]
    is_inlier: Array  # whether the cell is `ok`, and no outlier of its subclone
    status: Annotated[Integers, "cells"]  # a `Status`
    replication_score: Annotated[Floats, "cells"]
    coverage: Annotated[Floats, "cells"]
    mismatch: Annotated[Floats, "cells"]  # with the nearest subclone

    def take(self, cells: Array) -> Cells:
        """These cells, in that order."""
        return Cells._make(field[cells] for field in self)


def assign(shards: Shards, alphabet: Alphabet | None, model: CloneModel, borders: tuple[int, ...]) -> Cells:
    """The cells in the model. They have the bins that it was learnt on, or one for each of its positions.

    `borders` are the positions at which chromosomes begin, if those are known.
    """
    cells = _concatenated(shards.each(_assign_part, shared=[alphabet, model, borders]))
    # Both verdicts take all the cells. Within a part they would depend on the order of the cells.
    is_inlier = inliers(cells.mismatch, cells.subclone, model.mixture.n_subclones, cells.status != Status.REPLICATING)
    cells.status[have_failed(cells.coverage)] = Status.NOISY
    return cells._replace(is_inlier=is_inlier & (cells.status == Status.OK))


def _assign_part(runs: Runs, alphabet: Alphabet | None, model: CloneModel, borders: tuple[int, ...]) -> Cells:
    runs = on_positions(runs)
    batches = np.array_split(np.arange(runs.n_cells), runs.n_cells // _CELLS_PER_BATCH + 1)
    tracks_of_batches = (
        tracks_of(runs.take_cells(cells), alphabet, phased=model.phased, borders=borders) for cells in batches
    )
    return _concatenated([judge(tracks, model) for tracks in tracks_of_batches])


def judge(tracks: Sequence[Track], model: CloneModel) -> Cells:
    """The cells of these tracks in the model. A failed cell is not yet known as such."""
    totals, mixture = tracks[0], model.mixture
    placed = place(tracks, mixture, parent=model.parent)
    rows = np.arange(totals.n_cells)
    by_clone = placed.probability @ one_hot(model.parent, model.parent.max() + 1)

    # A cell is noisy only if neither missegregations, a second cell nor replication explain its calls.
    mismatch, usual = placed.mismatch[0], mixture.noise[0].usual_mismatch
    limit = highest_mismatch(usual)
    far = np.flatnonzero(mismatch > limit)
    expected = scaled(
        mixture.profiles[0][:, totals.level_positions][placed.label[far]], placed.scale[far, None], totals.top
    )
    sums = sums_of(mixture.profiles[0], mixture.sizes, totals.top)
    best_sum = doublet_cells(totals, sums, mismatch, limit)
    status = np.full(totals.n_cells, Status.OK, dtype=np.int8)
    status[far[~are_unstable(totals, far, expected, mismatch[far], usual)]] = Status.NOISY
    status[best_sum >= 0] = Status.DOUBLET
    status[placed.replication_score >= STATUS.least_replication_score] = Status.REPLICATING

    cells = Cells(
        subclone=placed.label,
        scale=placed.scale,
        probability=np.minimum(by_clone[rows, model.parent[placed.label]], 1),
        subclone_probability=placed.probability[rows, placed.label],
        is_inlier=placed.is_inlier(),
        status=status,
        replication_score=placed.replication_score,
        coverage=coverage_of(totals),
        mismatch=mismatch,
    )
    _give_doublets_a_parent(cells, sums, best_sum, model.parent)
    return cells


def _give_doublets_a_parent(cells: Cells, sums: Sums, best_sum: Array, clone_of: Array) -> None:
    """Put each doublet in the more altered of its two subclones. The nearest single profile may be neither."""
    doublets = np.flatnonzero(cells.status == Status.DOUBLET)
    first, second = sums.parents[best_sum[doublets]].T
    cells.subclone[doublets] = first
    cells.scale[doublets] = sums.scale[best_sum[doublets]]
    cells.subclone_probability[doublets] = 0.5
    cells.probability[doublets] = np.where(clone_of[first] == clone_of[second], 1, 0.5)


def visibility_among(totals: Track, model: CloneModel, cells: Cells, n_bins: int) -> Visibility:
    """Whether the calls of these cells, made in `n_bins` bins, can show replication. They can if a cell does."""
    if (cells.status == Status.REPLICATING).any():
        return "visible"
    return visibility_of(totals, model.mixture.profiles[0], cells.subclone, n_bins)


def _concatenated(parts: Sequence[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))
