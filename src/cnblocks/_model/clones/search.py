"""Find the subclones: propose groups, keep those with evidence, estimate the mixture, place the cells, and repeat."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.assignment import Placement, place
from cnblocks._model.clones.estimation import cohort_profile, profiles_of, with_noise_estimated
from cnblocks._model.clones.mixture import Mixture, Replication
from cnblocks._model.clones.moves import Splitter, merged_labels
from cnblocks._model.clones.partition import Partition
from cnblocks._model.clones.proposals.breakpoints import groups_by_breakpoints
from cnblocks._model.clones.proposals.chromosomes import groups_by_chromosomes
from cnblocks._model.clones.proposals.levels import groups_by_levels
from cnblocks._model.clones.settings import EFFORT
from cnblocks._model.clones.status.doublets import doublet_groups
from cnblocks._model.clones.status.failed import coverage_of, have_failed
from cnblocks._model.clones.status.replicating import learn_timing
from cnblocks._model.clones.status.stripes import find_replicating
from cnblocks._model.clones.tracks import Track


class SubcloneSearch:
    """The search for subclones of at least `fewest` typical cells. Nothing in it is random.

    The search amplifies the smallest difference, and processors round differently. So products of matrices and
    logarithms are of whole numbers or in float64, sorting is stable, and a tie goes to the first.

    After `fit`, `mixture` has the subclones by falling size, and `partition` has their typical cells.
    """

    mixture: Mixture
    partition: Partition
    placed: Placement | None

    def __init__(self, tracks: Sequence[Track], fewest: int, guide: Array | None = None):
        """`guide` has a value for each position that rises with early replication."""
        self.tracks, self.fewest, self.guide = tracks, fewest, guide
        self.cohort = cohort_profile(tracks)
        self.has_failed = have_failed(coverage_of(tracks[0]))
        self.is_replicating = np.zeros(tracks[0].n_cells, dtype=bool)
        self.direction: Array | None = None

    @property
    def is_set_aside(self) -> Array:
        """Whether each cell is kept from seeding a subclone and from shaping one."""
        return self.has_failed | self.is_replicating

    def fit(self) -> SubcloneSearch:
        """This search, once no proposal has evidence and every group has, or the rounds are used up."""
        # The plain groups come first. Only once they stand can an event be seen to recur in several.
        by_levels = self._start_from_plain_groups()
        if self.is_replicating.any():
            # It took those groups to see the replicating cells, and some of the groups consist of them.
            by_levels = self._start_from_plain_groups()

        judged: set[bytes] = set()
        for _ in range(EFFORT.n_rounds):
            kept = merged_labels(self.partition, self.fewest)
            proposals = by_levels + groups_by_breakpoints(self.partition, self.fewest)
            proposals += groups_by_chromosomes(self.partition, self.fewest)
            labels = self._split(kept, proposals, judged)
            self._refit(labels)
            if np.array_equal(labels, kept):
                break

        for _ in range(EFFORT.n_rounds):
            kept = merged_labels(self.partition, self.fewest)
            if np.array_equal(kept, self.partition.labels):
                break
            self._refit(kept)

        if self.direction is not None and self.is_replicating.any():
            timing = learn_timing(self.tracks[0], self.mixture, np.flatnonzero(self.is_replicating))
            self.mixture = self.mixture._replace(replication=Replication(self.direction, timing))
        return self

    def _start_from_plain_groups(self) -> list[Array]:
        """Begin with one group, and split it by levels. Returns those proposals."""
        cells = np.flatnonzero(~self.is_set_aside)
        self.mixture = Mixture.first_guess(self.cohort, np.array([self.tracks[0].n_cells]))
        # No cell is an outlier yet, since the cohort's profile may be a blend that none resembles.
        self.partition = Partition(self.tracks, self.cohort, np.where(self.is_set_aside, -1, 0))
        self.placed = None
        by_levels = groups_by_levels(self.tracks, self.cohort, self.fewest, cells)
        self._refit(self._split(self.partition.labels, by_levels, judged=set()))
        return by_levels

    def _split(self, labels: Array, proposals: list[Array], judged: set[bytes]) -> Array:
        """The labels with a new group for each proposal that has evidence."""
        splitter = Splitter(self.partition, labels, self.fewest, judged)
        may_seed = ~self.is_set_aside
        for cells in proposals:
            if may_seed[cells].any():
                splitter.propose(cells[may_seed[cells]])
        return splitter.labels

    def _refit(self, labels: Array) -> None:
        """Take these groups for the subclones, and place all cells anew."""
        labels, profiles, sizes = self._real_groups(labels)
        mixture = self.mixture._replace(profiles=profiles, sizes=sizes.astype(np.float64))
        # The noise comes before the placement, or a new group's breakpoints would still count as common errors.
        self.mixture = self._with_noise(mixture, labels)
        placed = self._place(self.mixture)

        # Which steps are inherited is known only now, and the others show which cells replicate.
        self.direction, self.is_replicating = find_replicating(self.tracks[0], profiles[0], placed.label, self.guide)
        self.placed = placed._replace(is_set_aside=self.is_set_aside)
        self.partition = Partition(self.tracks, profiles, self.placed.typical_labels())

    def _real_groups(self, labels: Array) -> tuple[Array, Array, Array]:
        """The labels, profiles and sizes of the groups that are neither empty nor doublets, by falling size."""
        if (labels < 0).all():
            labels = np.zeros_like(labels)  # there are too few cells for any group
        sizes = np.bincount(labels[labels >= 0])
        by_size = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        profiles = profiles_of(self.tracks, _renumbered(labels, by_size), len(by_size), fallback=self.cohort)
        is_real = ~doublet_groups(profiles[0], sizes[by_size], self.tracks[0].top)
        kept = by_size[is_real]
        return _renumbered(labels, kept), profiles[:, is_real], sizes[kept]

    def _with_noise(self, mixture: Mixture, labels: Array) -> Mixture:
        """The mixture with the noise of those labelled cells that were typical when they were last placed."""
        earlier = self.placed or self._place(mixture)
        typical = np.where(earlier.typical_labels() < 0, -1, labels)
        return with_noise_estimated(self.tracks, mixture, earlier, typical)

    def _place(self, mixture: Mixture) -> Placement:
        return place(self.tracks, mixture, n_rescaled=EFFORT.n_rescaled)._replace(is_set_aside=self.is_set_aside)


def _renumbered(labels: Array, kept: Array) -> Array:
    """Each label's place among the `kept` ones, or -1."""
    place_of = np.full(labels.max() + 2, -1)
    place_of[kept] = np.arange(len(kept))
    return place_of[labels]
