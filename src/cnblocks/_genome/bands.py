"""Names of regions as cytogeneticists write them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cnblocks._genome.assemblies import chromosome_lengths, cytobands
from cnblocks._genome.names import bare_name
from cnblocks._model.arrays import Array

_NEARLY_ALL = 0.9  # of an arm or a chromosome, for a region to be named after it
_WITHOUT_BINS = ("acen", "gvar", "stalk")  # stains of the repeats that callers leave out
_LEAST_ARM = 5_000_000  # bases outside those. The short arms of acrocentric chromosomes have fewer.


def region_names(regions: pd.DataFrame, build: str | None) -> list[str]:
    """`8`, `8q`, `17p13.1` or `8q22.1-q24.3` where the build has bands, and else `8:100.0-128.5Mb`.

    A build without bands still names whole chromosomes.
    """
    lengths, bands = ({}, {}) if build is None else (chromosome_lengths(build), cytobands(build))
    starts, ends = (regions[name].to_numpy(dtype=np.int64) for name in ("start", "end"))
    names = np.full(len(regions), "", dtype=object)
    codes, chromosomes = pd.factorize(regions["chrom"])
    for code, chrom in enumerate(map(bare_name, chromosomes)):
        rows = np.flatnonzero(codes == code)
        if chrom in lengths and chrom in bands:
            names[rows] = _by_bands(bands[chrom], chrom, starts[rows], ends[rows])
        elif chrom in lengths:
            names[rows[ends[rows] - starts[rows] >= _NEARLY_ALL * lengths[chrom]]] = chrom
        rows = rows[names[rows] == ""]
        places = zip(starts[rows].tolist(), ends[rows].tolist(), strict=True)
        names[rows] = [_by_position(chrom, *place) for place in places]
    return list(names)


def _by_position(chrom: str, start: int, end: int) -> str:
    if end - start < 99_999:
        return f"{chrom}:{start}-{end}"
    return f"{chrom}:{(start - 1) / 1e6:.1f}-{end / 1e6:.1f}Mb"


def _by_bands(bands: pd.DataFrame, chrom: str, starts: Array, ends: Array) -> Array:
    """The names of some regions of one chromosome. That of a region beyond its bands is empty."""
    band, first, stop = (bands[name].to_numpy() for name in ("band", "start", "end"))
    covered = np.maximum(np.minimum(stop, ends[:, None]) - np.maximum(first, starts[:, None] - 1), 0)
    touches = covered > 0
    left, right = band[touches.argmax(axis=1)], band[::-1][touches[:, ::-1].argmax(axis=1)]
    names = np.where(left == right, chrom + left, chrom + left + "-" + right)

    shares = {arm: covered[:, own].sum(axis=1) / (stop - first)[own].sum() for arm, own in _arms_in(bands).items()}
    for arm, share in shares.items():
        spares_the_other = np.all([other <= 1 - _NEARLY_ALL for name, other in shares.items() if name != arm], axis=0)
        names[(share >= _NEARLY_ALL) & spares_the_other] = chrom + arm
    if shares:
        names[np.min(list(shares.values()), axis=0) >= _NEARLY_ALL] = chrom
    return np.where(touches.any(axis=1), names, "")


def _arms_in(bands: pd.DataFrame) -> dict[str, Array]:
    """For `p` and `q`, marks of the arm's bands that callers have bins in. An arm with too few of those is left out."""
    counts, size = ~bands["stain"].isin(_WITHOUT_BINS).to_numpy(), (bands["end"] - bands["start"]).to_numpy()
    arms = {arm: counts & np.array([name[0] == arm for name in bands["band"]]) for arm in "pq"}
    return {arm: own for arm, own in arms.items() if size[own].sum() > _LEAST_ARM}
