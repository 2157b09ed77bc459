"""What a stored model may lack for new cells."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.assignment import place
from cnblocks._model.clones.estimation import cohort_profile, with_noise_estimated
from cnblocks._model.clones.mixture import CloneModel, Mixture, Replication
from cnblocks._model.clones.settings import EFFORT
from cnblocks._model.clones.status.replicating import learn_timing
from cnblocks._model.clones.status.stripes import find_replicating
from cnblocks._model.clones.tracks import Track, on_positions, tracks_of
from cnblocks._model.runs.encoding import GAP
from cnblocks._model.runs.shards import Shards


def sample_of(totals: Shards) -> tuple[Track, Array]:
    """The track of as many evenly spaced cells as a search would take, and their indices."""
    sample = np.arange(totals.n_cells)[:: totals.n_cells // EFFORT.n_cells + 1]
    return tracks_of(on_positions(totals.take_cells(sample)), None)[0], sample


def model_from_consensus(track: Track, consensus: Array, sizes: Array) -> CloneModel:
    """A model for clones that have only a `consensus` (clones, positions). The noise is that of these cells."""
    mixture = Mixture.first_guess(np.where(consensus == GAP, cohort_profile([track]), consensus), sizes)
    placed = place([track], mixture)
    return CloneModel(with_noise_estimated([track], mixture, placed, placed.typical_labels()), np.arange(len(sizes)))


def with_replication(track: Track, model: CloneModel) -> CloneModel:
    """The model with a pattern of replication: its own, or else one that these cells show, if they do."""
    mixture = model.mixture
    if mixture.replication is not None:
        return model
    direction, is_replicating = find_replicating(track, mixture.profiles[0], place([track], mixture).label, guide=None)
    if direction is None or not is_replicating.any():
        return model
    pattern = Replication(direction, learn_timing(track, mixture, np.flatnonzero(is_replicating)))
    return model._replace(mixture=mixture._replace(replication=pattern))
