"""Any cells in a finished model: their subclones, scales and status."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.alleles import Alphabet
from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.assignment import Placement, place
from cnblocks._model.clones.mixture import CloneModel, Mixture
from cnblocks._model.clones.outliers import highest_mismatch
from cnblocks._model.clones.settings import STATUS
from cnblocks._model.clones.status.doublets import doublet_cells, sums_of
from cnblocks._model.clones.status.failed import coverage_of, have_failed
from cnblocks._model.clones.status.kinds import Status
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
    fits: Array  # whether the cell is `ok`, and resembles its subclone
    status: Annotated[Integers, "cells"]  # a `Status`
    replication_score: Annotated[Floats, "cells"]
    coverage: Annotated[Floats, "cells"]

    def take(self, cells: Array) -> Cells:
        """These cells, in that order."""
        return Cells._make(field[cells] for field in self)


def assign(shards: Shards, alphabet: Alphabet | None, model: CloneModel) -> Cells:
    """The cells in the model. They have the bins that it was learnt on, or one for each of its positions."""
    cells = _concatenated(shards.each(_assign_part, shared=[alphabet, model]))
    has_failed = have_failed(cells.coverage)  # this takes all the cells, so no part can tell it
    cells.status[has_failed] = Status.NOISY
    return cells._replace(fits=cells.fits & (cells.status == Status.OK))


def _assign_part(runs: Runs, alphabet: Alphabet | None, model: CloneModel) -> Cells:
    runs, parts = on_positions(runs), []
    is_of_clone = one_hot(model.parent, model.parent.max() + 1)
    for cells in np.array_split(np.arange(runs.n_cells), runs.n_cells // _CELLS_PER_BATCH + 1):
        tracks = tracks_of(runs.take_cells(cells), alphabet, phased=model.phased)
        placed = place(tracks, model.mixture, parent=model.parent)
        rows = np.arange(len(cells))
        of_clone = np.minimum((placed.probability @ is_of_clone)[rows, model.parent[placed.label]], 1)
        part = Cells(
            subclone=placed.label,
            scale=placed.scale,
            probability=of_clone,
            subclone_probability=placed.probability[rows, placed.label],
            fits=placed.fits(),
            status=status_of(tracks[0], model.mixture, placed),
            replication_score=placed.replication_score,
            coverage=coverage_of(tracks[0]),
        )
        parts.append(part)
    return _concatenated(parts)


def status_of(totals: Track, mixture: Mixture, placed: Placement) -> Array:
    """Each cell's `Status`. A cell is noisy only if neither replication nor a second cell explains its calls."""
    mismatch = placed.mismatch[0]
    limit = highest_mismatch(mixture.noise[0].usual_mismatch)
    sums = sums_of(mixture.profiles[0], mixture.sizes, totals.top)
    status = np.full(totals.n_cells, Status.OK, dtype=np.int8)
    status[mismatch > limit] = Status.NOISY
    status[doublet_cells(totals, sums, mismatch, limit)] = Status.DOUBLET
    status[placed.replication_score >= STATUS.least_replication_score] = Status.REPLICATING
    return status


def visibility_among(totals: Track, model: CloneModel, cells: Cells, n_bins: int) -> Visibility:
    """Whether the calls of these cells, made in `n_bins` bins, can show replication. They can if a cell does."""
    if (cells.status == Status.REPLICATING).any():
        return "visible"
    return visibility_of(totals, model.mixture.profiles[0], cells.subclone, n_bins)


def _concatenated(parts: Sequence[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))
