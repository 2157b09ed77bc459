"""Names of regions as cytogeneticists write them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cnblocks import _log
from cnblocks._genome import ASSEMBLIES, NUMBERED_SEX, bare_name

_NEARLY_ALL = 0.9
_WITHOUT_BINS = ("acen", "gvar", "stalk")  # stains of the repeats that callers leave out
_LEAST_ARM = 5_000_000  # bases outside those. The short arms of acrocentric chromosomes have fewer.


def region_names(regions: pd.DataFrame, build: str | None) -> list[str]:
    """`8`, `8q`, `17p13.1` or `8q22.1-q24.3` where the build has bands, and else `8:100.0-128.5Mb`."""
    rows = [(bare_name(chrom), start, end) for chrom, start, end in regions[["chrom", "start", "end"]].to_numpy()]
    if build not in ASSEMBLIES:
        return [_by_position(*row) for row in rows]
    import bioframe

    rows = [(NUMBERED_SEX.get(chrom, chrom), start, end) for chrom, start, end in rows]
    table = bioframe.assembly_info(build).cytobands
    bands = {bare_name(chrom): each for chrom, each in table.groupby("chrom")}
    return [_by_bands(bands[row[0]], *row) if row[0] in ASSEMBLIES[build] else _by_position(*row) for row in rows]


def fits_build(bins: pd.DataFrame, build: str) -> bool:
    """Says so if a bin begins beyond its chromosome's end."""
    for chrom, start in bins.groupby("chrom", observed=True)["start"].max().items():
        if start > (length := ASSEMBLIES[build].get(bare_name(chrom), np.inf)):
            _log.caution(
                f"A bin begins at {chrom}:{start:,}, and in {build} that chromosome ends at {length:,}, so regions are "
                "named by position. Pass the `genome` that the calls were made on."
            )
            return False
    return True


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
