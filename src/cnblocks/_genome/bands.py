"""Names of regions as cytogeneticists write them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cnblocks._genome.assemblies import chromosome_lengths, cytobands
from cnblocks._genome.names import bare_name

_NEARLY_ALL = 0.9  # of an arm or a chromosome, for a region to be named after it
_WITHOUT_BINS = ("acen", "gvar", "stalk")  # stains of the repeats that callers leave out
_LEAST_ARM = 5_000_000  # bases outside those. The short arms of acrocentric chromosomes have fewer.


def region_names(regions: pd.DataFrame, build: str | None) -> list[str]:
    """`8`, `8q`, `17p13.1` or `8q22.1-q24.3` where the build has bands, and else `8:100.0-128.5Mb`.

    A build without bands still names whole chromosomes.
    """
    rows = [(bare_name(chrom), start, end) for chrom, start, end in regions[["chrom", "start", "end"]].to_numpy()]
    if build is None:
        return [_by_position(*row) for row in rows]
    lengths, bands = chromosome_lengths(build), cytobands(build)

    def name_of(chrom: str, start: int, end: int) -> str:
        if chrom in lengths and chrom in bands:
            return _by_bands(bands[chrom], chrom, start, end)
        is_whole = chrom in lengths and end - start >= _NEARLY_ALL * lengths[chrom]
        return chrom if is_whole else _by_position(chrom, start, end)

    return [name_of(*row) for row in rows]


def _by_position(chrom: str, start: int, end: int) -> str:
    if end - start < 99_999:
        return f"{chrom}:{start}-{end}"
    return f"{chrom}:{(start - 1) / 1e6:.1f}-{end / 1e6:.1f}Mb"


def _by_bands(bands: pd.DataFrame, chrom: str, start: int, end: int) -> str:
    names, first, stop = (bands[name].to_numpy() for name in ("band", "start", "end"))
    covered = np.maximum(np.minimum(stop, end) - np.maximum(first, start - 1), 0)
    if not covered.any():
        return _by_position(chrom, start, end)
    counts = ~bands["stain"].isin(_WITHOUT_BINS).to_numpy()
    arms = {arm: counts & np.array([name[0] == arm for name in names]) for arm in "pq"}
    share = {
        arm: covered[own].sum() / size for arm, own in arms.items() if (size := (stop - first)[own].sum()) > _LEAST_ARM
    }
    whole = [arm for arm in share if share[arm] >= _NEARLY_ALL]
    if whole and all(share[arm] <= 1 - _NEARLY_ALL for arm in share if arm not in whole):
        return chrom if len(whole) == len(share) else chrom + whole[0]
    touched = names[covered > 0]
    return chrom + "-".join(dict.fromkeys(touched[[0, -1]]))
