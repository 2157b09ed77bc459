"""Find the subclones: propose groups, keep those with evidence, estimate the mixture, place the cells, and repeat."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.assignment import Placement, place
from cnblocks._model.clones.estimation import cohort_profile, profiles_of, with_noise_estimated
from cnblocks._model.clones.mixture import Mixture
from cnblocks._model.clones.moves import Splitter, merged_labels
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.proposals.breakpoints import groups_by_breakpoints
from cnblocks._model.clones.proposals.levels import groups_by_levels
from cnblocks._model.clones.settings import EFFORT
from cnblocks._model.clones.tracks import Track


class SubcloneSearch:
    """The search for subclones of at least `fewest` typical cells. Nothing in it is random.

    After `fit`, `mixture` has the subclones by falling size, and `partition` has their typical cells.
    """

    def __init__(self, tracks: Sequence[Track], fewest: int):
        self.tracks, self.fewest = tracks, fewest
        self.cohort = cohort_profile(tracks)
        n_cells = tracks[0].n_cells
        self.mixture = Mixture.first_guess(self.cohort, np.array([n_cells]))
        # No cell is an outlier yet, since the cohort's profile may be a blend that none resembles.
        self.partition = Partition(tracks, self.cohort, np.zeros(n_cells, dtype=np.intp))
        self.placed: Placement | None = None

    def fit(self) -> SubcloneSearch:
        """This search, once no proposal has evidence and every group has, or the rounds are used up."""
        # The plain groups come first. Only once they stand can an event be seen to recur in several.
        by_levels = groups_by_levels(self.tracks, self.cohort, self.fewest)
        self._refit(self._split(self.partition.labels, by_levels, judged=set()))

        judged: set[bytes] = set()
        for _ in range(EFFORT.n_rounds):
            kept = merged_labels(self.partition, self.fewest)
            proposals = by_levels + groups_by_breakpoints(self.partition, self.fewest)
            labels = self._split(kept, proposals, judged)
            self._refit(labels)
            if np.array_equal(labels, kept):
                break

        for _ in range(EFFORT.n_rounds):
            kept = merged_labels(self.partition, self.fewest)
            if np.array_equal(kept, self.partition.labels):
                break
            self._refit(kept)
        return self

    def _split(self, labels: Array, proposals: list[Array], judged: set[bytes]) -> Array:
        """The labels with a new group for each proposal that has evidence."""
        splitter = Splitter(self.partition, labels, self.fewest, judged)
        for cells in proposals:
            splitter.propose(cells)
        return splitter.labels

    def _refit(self, labels: Array) -> None:
        """Estimate the groups' profiles and the noise, and place all cells anew."""
        if (labels < 0).all():
            labels = np.zeros_like(labels)  # there are too few cells for any group
        sizes = np.bincount(labels[labels >= 0])
        by_size = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        rank = np.full(len(sizes) + 1, -1)
        rank[by_size] = np.arange(len(by_size))
        labels = rank[labels]

        profiles = profiles_of(self.tracks, labels, len(by_size), fallback=self.cohort)
        mixture = self.mixture._replace(profiles=profiles, sizes=sizes[by_size].astype(np.float64))
        earlier = self.placed or place(self.tracks, mixture, n_rescaled=EFFORT.n_rescaled)
        # The noise comes before the placement, or a new group's breakpoints would still count as common errors.
        labels[earlier.typical_labels() < 0] = -1
        self.mixture = with_noise_estimated(self.tracks, mixture, earlier, labels)
        self.placed = place(self.tracks, self.mixture, n_rescaled=EFFORT.n_rescaled)
        self.partition = Partition(self.tracks, profiles, self.placed.typical_labels())
