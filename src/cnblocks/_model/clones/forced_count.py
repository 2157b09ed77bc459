"""More clones than the evidence gives, for a user who asks for a number."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._model.clones.assignment import Placement, place
from cnblocks._model.clones.cells import judge
from cnblocks._model.clones.estimation import profiles_of
from cnblocks._model.clones.mixture import CloneModel
from cnblocks._model.clones.proposals.levels import levels_of, principal_components
from cnblocks._model.clones.settings import EFFORT
from cnblocks._model.clones.status.kinds import Status
from cnblocks._model.clones.tracks import Track


def with_count(tracks: Sequence[Track], model: CloneModel, n_clones: int, has_failed: Array) -> CloneModel:
    """The model with at least `n_clones` clones that have cells. Each new one is a part of a loose subclone."""
    placed = place(tracks, model.mixture, parent=model.parent)
    may_seed = (judge(tracks, model).status == Status.OK) & ~has_failed
    while (n_found := _n_occupied(model, placed)) < n_clones:
        for cells in islice(_seeds(tracks, model, placed, may_seed), EFFORT.n_seeds):
            if (trial := _with_clone_of(tracks, model, cells)) is None:
                continue
            again = place(tracks, trial.mixture, parent=trial.parent)
            if _n_occupied(trial, again) > n_found:
                model, placed = trial, again
                break
        else:
            reason = f"The cells have only {n_found} distinct profiles, so they cannot form {n_clones} clones."
            raise ValueError(Message(reason, " Lower ", Argument("n_clones"), "."))
    return model


def _n_occupied(model: CloneModel, placed: Placement) -> int:
    return len(np.unique(model.parent[placed.label]))


def _seeds(tracks: Sequence[Track], model: CloneModel, placed: Placement, may_seed: Array) -> Iterator[Array]:
    """Yield cells that could seed a clone: a part of each subclone, the loosest first, and then single cells."""
    misfit = (placed.mismatch[0] + (placed.scale != 1)) * may_seed
    looseness = np.bincount(placed.label, misfit)
    for subclone in np.argsort(-looseness, kind="stable")[: min(np.count_nonzero(looseness), EFFORT.n_seeds // 2)]:
        members = np.flatnonzero((placed.label == subclone) & may_seed)
        points = principal_components(levels_of(tracks, members, model.mixture.profiles[:, [subclone]]))
        if (is_far_out := points[:, 0] > 0).any():
            yield members[is_far_out]
    for cell in np.argsort(-misfit, kind="stable")[: np.count_nonzero(misfit)]:
        yield np.array([cell])


def _with_clone_of(tracks: Sequence[Track], model: CloneModel, cells: Array) -> CloneModel | None:
    """The model with one more clone, the consensus of these cells. None if it has that profile already."""
    mixture = model.mixture
    labels = np.full(tracks[0].n_cells, -1)
    labels[cells] = 0
    profile = profiles_of(tracks, labels, 1, fallback=mixture.profiles[:, :1])
    if (mixture.profiles == profile).all(axis=(0, 2)).any():
        return None
    mixture = mixture._replace(
        profiles=np.concatenate([mixture.profiles, profile], axis=1), sizes=np.append(mixture.sizes, len(cells))
    )
    return CloneModel(mixture, np.append(model.parent, model.parent.max() + 1), model.phased)
