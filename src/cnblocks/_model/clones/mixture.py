"""The parameters of the mixture of subclones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.clones.scales import SCALES
from cnblocks._model.clones.tracks import REACH, STEPS

OFFSETS = np.arange(-REACH, REACH + 1)


class Noise(NamedTuple):
    """How the cells differ from their subclones in one track.

    An *error* is a breakpoint that a cell has and its subclone lacks, or the other way round.
    """

    extra: Annotated[Floats, "positions*steps"]  # the rate at which cells have a breakpoint of their own
    missed: Annotated[Floats, "positions"]  # the rate at which they lack their subclone's
    shift: Annotated[Floats, "offsets"]  # how far off they place it
    error_shape: float  # of the gamma distribution that makes some cells noisier than others
    usual_mismatch: float  # the mean share of the genome in which a cell differs from its subclone

    @classmethod
    def first_guess(cls, n_positions: int) -> Noise:
        """Noise that is typical of single-cell calls. It places the cells once, and is then estimated from them."""
        shift = 0.4 ** np.abs(OFFSETS)
        return cls(
            extra=np.full(n_positions * len(STEPS), min(5 / n_positions, 0.01)),
            missed=np.full(n_positions, 0.1),
            shift=shift / shift.sum(),
            error_shape=2.0,
            usual_mismatch=0.03,
        )


class Replication(NamedTuple):
    """The pattern that the replicating cells of a cohort share."""

    direction: Annotated[Floats, "positions"]  # in which their copy numbers step, from -1 (down) to 1 (up)
    timing: Annotated[Floats, "positions"]  # their mean log ratio to their subclones; higher is earlier


class Mixture(NamedTuple):
    profiles: Annotated[Integers, "tracks subclones positions"]
    sizes: Annotated[Floats, "subclones"]
    scale_share: Annotated[Floats, "scales"]
    noise: Sequence[Noise]  # of each track
    replication: Replication | None = None  # if the cohort has replicating cells

    @classmethod
    def first_guess(cls, profiles: Array, sizes: Array) -> Mixture:
        """These subclones with typical noise, and few cells at a wrong ploidy."""
        n_tracks, _, n_positions = profiles.shape
        scale_share = np.where(SCALES == 1, 0.95, 0.01)
        return cls(profiles, sizes.astype(np.float64), scale_share, [Noise.first_guess(n_positions)] * n_tracks)

    @property
    def n_subclones(self) -> int:
        return len(self.sizes)

    def take(self, subclones: Array) -> Mixture:
        """The mixture of these subclones, in that order."""
        return self._replace(profiles=self.profiles[:, subclones], sizes=self.sizes[subclones])


class CloneModel(NamedTuple):
    """All that is needed to place new cells."""

    mixture: Mixture
    parent: Annotated[Integers, "subclones"]  # the clone of each
    phased: bool = True  # whether it tells the two alleles apart
