"""The sex of the normal genome behind some copy-number profiles. X and Y also stand for a bird's Z and W."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cnblocks._genome.normal import NormalGenome
from cnblocks._model.arrays import Array
from cnblocks._model.runs.encoding import GAP

_NORMAL_SHARE = 0.95  # of the autosomes at two copies, for a profile to be a normal cell's
_NORMAL_SPREAD = 0.01  # of the autosomes, about the shortest arm; by so much less diploid than the best is a tumour
_STRAY_SHARE = 0.05  # of the profiles; a few noisy cells have a false Y, or a false count of X


class Sex(NamedTuple):
    has_y: bool
    doubt: str | None = None  # why the profiles cannot tell for sure


def infer_sex(totals: Array, genome: NormalGenome) -> Sex:
    """The sex of (profiles, bins). Normal cells decide if there are any, as tumours gain X and lose X or Y."""
    is_sex_specific = ~genome.is_pseudoautosomal
    x = median_copies(totals[:, genome.is_x & is_sex_specific])
    y = median_copies(totals[:, genome.is_y & is_sex_specific])
    autosomes = totals[:, genome.is_autosome]
    diploid_share = (autosomes == 2).sum(axis=1) / np.maximum((autosomes != GAP).sum(axis=1), 1)
    diploid_share[x <= 0] = 0
    is_normal = (diploid_share > _NORMAL_SHARE) & (diploid_share >= diploid_share.max() - _NORMAL_SPREAD)
    if is_normal.any():
        return _of_normal_cells(x[is_normal], y[is_normal], share_with_y=float(np.mean(y > 0)))
    return _of_tumour_cells(x, y, median_copies(autosomes))


def _of_normal_cells(x: Array, y: Array, share_with_y: float) -> Sex:
    """`share_with_y` is of all profiles, the tumour's too."""
    share_with_one_x = np.mean(x == 1)
    if _STRAY_SHARE < share_with_one_x < 1 - _STRAY_SHARE:
        return Sex(bool(share_with_one_x > 0.5), "Some of the normal cells have one X and others have two")
    if share_with_one_x > 0.5:
        return Sex(has_y=True)
    if np.median(y) > 0:
        # A Y that equals X is the caller's default, and one with fewer copies is DNA.
        has_y = bool(np.median(y) < np.median(x) and share_with_y > 0.5)
        return Sex(has_y, "The diploid cells have two copies of X and also a Y")
    if share_with_y > 0.5:
        return Sex(has_y=False, doubt="The diploid cells have two copies of X and no Y, but most others have a Y")
    return Sex(has_y=False)


def _of_tumour_cells(x: Array, y: Array, ploidy: Array) -> Sex:
    has_x, has_y = x > 0, y > 0
    share_with_half_x = np.mean(2 * x[has_x] <= ploidy[has_x]) if has_x.any() else 0.0
    if np.mean(has_y) > 0.5:
        if np.mean((y >= ploidy) & (x >= ploidy) & (ploidy > 0)) > 0.5:
            return Sex(has_y=False, doubt="X and Y both have as many copies as the autosomes")
        return Sex(has_y=True)
    if np.mean(has_y) >= _STRAY_SHARE:
        return Sex(bool(share_with_half_x > 0.5), "Only some of the cells have a Y, and none is normal")
    if share_with_half_x > 1 - _STRAY_SHARE:
        # This may as well be a woman's tumour that has lost an X.
        return Sex(bool((y == GAP).all()), "X has half the autosomes' copies and there is no Y")
    return Sex(has_y=False)


def median_copies(values: Array) -> Array:
    """The median of each row's known values, or GAP for a row without any."""
    ordered, n_known = np.sort(values, axis=1), (values != GAP).sum(axis=1)
    if not ordered.size:
        return np.full(len(values), GAP)
    # Gaps sort first, so the middle of the known values is counted from the end.
    middle = np.maximum(values.shape[1] - 1 - n_known // 2, 0)
    return ordered[np.arange(len(values)), middle]
