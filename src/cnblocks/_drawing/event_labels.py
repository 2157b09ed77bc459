"""Names of events that are short enough for a figure."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates

if TYPE_CHECKING:
    from anndata import AnnData

_NEARLY_ALL, _SHORT_ARM = 0.95, 0.4  # of a chromosome; callers leave out the short arms of some
FIRM_SUPPORT = 0.7  # of the bootstrap resamples; the customary threshold for a well supported branch


def is_doubtful_doubling(events: pd.DataFrame) -> pd.Series:
    """Mark the rows of `get.branches` that are doublings with little support."""
    return (events["event"] == "WGD") & (events["support"] < FIRM_SUPPORT)


def branch_labels(adata: AnnData, events: pd.DataFrame, n_events: int) -> dict[str, list[str]]:
    """For each branch, from the most to the least important."""
    events = events.assign(genes=events.get("genes", ""))
    text = pd.Series(short_names(adata, events, events["event"]), events.index, dtype=object)
    text += events["allele"].astype(object).map(lambda allele: "" if pd.isna(allele) else f" {allele.upper()}")
    text = text.mask(is_doubtful_doubling(events), "WGD?")
    rank = events["length"].astype(float).fillna(np.inf)
    events = events.assign(text=text, rank=rank, first=(events["genes"] != "") | np.isinf(rank))
    found = {}
    for branch, own in events.sort_values(["first", "rank"], ascending=False).groupby("branch", sort=False):
        alike = own.groupby("text", sort=False)["genes"].agg(["size", "first"])[:n_events]
        found[str(branch)] = [
            text + f" \N{MULTIPLICATION SIGN}{n}" * (n > 1) + f" ({genes})" * bool(genes)
            for text, n, genes in alike.itertuples()
        ]
    return found


def short_names(adata: AnnData, regions: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Without decimals that a long region can spare. One named by position that covers its chromosome is `chr8`."""
    bins = coordinates(adata).groupby("chrom", observed=True).agg({"start": "min", "end": "max"})
    extent = (bins["end"] - bins["start"])[bins["start"] < _SHORT_ARM * bins["end"]].to_dict()

    def shortened(name: str, chrom: str, length: float) -> str:
        if not (place := re.fullmatch(r"([+-]?)(.+):([\d.]+)-([\d.]+)Mb", name)):
            name = re.sub(r"(?<=[pq]\d\d)\.\d+", "", name) if "-" in name[1:] else name
            return re.sub(r"([pq]\d+)-\1$", r"\1", name)
        if length >= _NEARLY_ALL * extent.get(chrom, np.inf):
            return f"{place[1]}chr{place[2]}"
        return f"{place[1]}{place[2]}:{float(place[3]):.0f}-{float(place[4]):.0f}Mb" if length >= 5e6 else name

    return list(map(shortened, names, regions["chrom"], (regions["end"] - regions["start"]).astype(float)))
