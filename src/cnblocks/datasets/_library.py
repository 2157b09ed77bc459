"""What an unfiltered library has beside plain cells: replicating cells, doublets and failed cells."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.status.kinds import Status
from cnblocks._model.runs.encoding import GAP

_DOMAIN = 0.0003  # of the genome, about 1 Mb: the standard deviation over which the timing is smooth
_VARIATION = 0.4  # of one cell's timing, in standard deviations of the shared timing
_PROGRESS = (0.15, 0.85)  # the least and the most of its genome that a replicating cell has copied
_UNEVEN_STRETCH = 0.005  # of the genome: the mean length over which a failed amplification errs alike
_MOST_COPIES = np.iinfo(np.int8).max


class Library:
    """Changes some cells of a cohort. `timing` has the replication timing of each bin, higher where it is earlier."""

    def __init__(self, n_bins: int, random: np.random.Generator):
        self.n_bins, self.random = n_bins, random
        self.timing = self._smooth_noise()

    def draw_status(self, n_cells: int, shares: dict[Status, float]) -> Array:
        """A `Status` for each cell, with the given shares as nearly as whole cells allow."""
        ends = np.round(np.cumsum(list(shares.values())) * n_cells).astype(int)
        counts = np.diff(ends, prepend=0, append=n_cells)
        return self.random.permutation(np.repeat([*shares, Status.OK], counts))

    def alter(self, totals: Array, alleles: list[Array], clones: Array, status: Array) -> None:
        """Change the cells' calls in place, as their status says. `alleles` has no layers or two."""
        plain = [layer.copy() for layer in (totals, *alleles)]
        for cell in np.flatnonzero(status == Status.DOUBLET):
            others = np.flatnonzero(clones != clones[cell])
            partner = self.random.choice(others if len(others) else len(clones))
            for layer, before in zip((totals, *alleles), plain, strict=True):
                both = before[np.array([cell, partner])]
                layer[cell] = np.where((both == GAP).any(axis=0), GAP, both.sum(axis=0))
        for cell in np.flatnonzero(status == Status.REPLICATING):
            _multiply(totals[cell], [layer[cell] for layer in alleles], self._replication())
        for cell in np.flatnonzero(status == Status.NOISY):
            _multiply(totals[cell], [layer[cell] for layer in alleles], self._uneven_amplification())

    def _replication(self) -> Array:
        """A factor for each bin: twice as much where it is copied, with a mean of 1 as a caller would scale it."""
        own_timing = self.timing + _VARIATION * self._smooth_noise()
        is_copied = own_timing > np.quantile(own_timing, 1 - self.random.uniform(*_PROGRESS))
        return (1 + is_copied) / (1 + is_copied.mean())

    def _uneven_amplification(self) -> Array:
        """A factor for each bin that varies widely from one stretch to the next."""
        begins_stretch = self.random.random(self.n_bins) < 1 / (_UNEVEN_STRETCH * self.n_bins)
        stretch = np.cumsum(begins_stretch)
        return self.random.gamma(2, 0.5, stretch[-1] + 1)[stretch]

    def _smooth_noise(self) -> Array:
        """A value for each bin with a standard deviation of 1, alike within a replication domain."""
        from scipy.ndimage import gaussian_filter1d

        values = gaussian_filter1d(self.random.normal(size=self.n_bins), _DOMAIN * self.n_bins)
        return values / (values.std() or 1)


def _multiply(totals: Array, alleles: list[Array], factor: Array) -> None:
    """Multiply one cell's calls in place and round them. Gaps stay, and the alleles still add up to the total."""
    new_totals = np.minimum(np.rint(totals * factor), _MOST_COPIES)
    if alleles:
        a, b = alleles
        is_known = a != GAP
        new_b = np.rint(new_totals * b / np.maximum(totals, 1))
        a[is_known], b[is_known] = (new_totals - new_b)[is_known], new_b[is_known]
    totals[totals != GAP] = new_totals[totals != GAP]
