"""Names of events that are short enough for a figure."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import coordinates
from cnblocks._adata.store.phylogeny import FIRM_SUPPORT

if TYPE_CHECKING:
    from anndata import AnnData

_NEARLY_ALL = 0.95  # of a chromosome's bins; a region so long is named as the chromosome
_SHORT_ARM = 0.4  # of a chromosome; callers leave out the short arms of some, so its bins may begin so late
_LONG_REGION = 5e6  # bases; from this length whole megabases place a region well enough
_BY_POSITION = re.compile(r"(?P<sign>[+-]?)(?P<chrom>.+):(?P<start>[\d.]+)-(?P<end>[\d.]+)Mb")


class Label(NamedTuple):
    text: str
    n_events: int  # of the very same extent


def is_doubtful_doubling(events: pd.DataFrame) -> pd.Series:
    """Mark the rows of `get.branches` that are doublings with little support."""
    return (events["event"] == "WGD") & (events["support"] < FIRM_SUPPORT)


def n_later_doublings(events: pd.DataFrame) -> pd.Series:
    """For each row of `get.branches`, the number of doublings that follow it on its own branch."""
    is_doubling = events["event"] == "WGD"
    by_branch = is_doubling.groupby(events["branch"], sort=False)
    return by_branch.transform("sum") - by_branch.cumsum()


def qualified(names: pd.Series, events: pd.DataFrame) -> pd.Series:
    """The events' names, with a doubtful doubling as `WGD?`, and `pre-WGD` after one that precedes its branch's."""
    is_early = (n_later_doublings(events) > 0) & (events["event"] != "WGD")
    return names.mask(is_early, names + " pre-WGD").mask(is_doubtful_doubling(events), "WGD?")


def branch_labels(adata: AnnData, events: pd.DataFrame) -> dict[str, list[Label]]:
    """For each branch, the labels of all its events, the most important first.

    Only events of the very same extent share a label, so a gene that it names lies in each of them.
    """
    extent = events["chrom"].astype(str) + ":" + events["start"].astype(str) + "-" + events["end"].astype(str)
    short = pd.Series(short_names(adata, events, events["event"]), events.index, dtype=object)
    is_ambiguous = extent.groupby([events["branch"], short]).transform("nunique") > 1
    text = short.mask(is_ambiguous, events["event"])
    text += events["allele"].astype(object).map(lambda allele: "" if pd.isna(allele) else f" {allele.upper()}")
    events = events.assign(text=qualified(text, events), extent=extent, genes=events.get("genes", ""))

    # Doublings and events at genes come first, and among those and the rest the longer ones.
    length = events["length"].astype(float).fillna(np.inf)
    events = events.assign(rank=length, first=(events["genes"] != "") | np.isinf(length))
    labels = {}
    for branch, own in events.sort_values(["first", "rank"], ascending=False).groupby("branch", sort=False):
        alike = own.groupby(["text", "extent"], sort=False)["genes"].agg(["size", "first"])
        labels[str(branch)] = [_label(name, n_times, genes) for (name, _), n_times, genes in alike.itertuples()]
    return labels


def _label(name: str, n_times: int, genes: str) -> Label:
    label = name if n_times == 1 else f"{name} \N{MULTIPLICATION SIGN}{n_times}"
    return Label(f"{label} ({genes})" if genes else label, n_times)


def short_names(adata: AnnData, regions: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """The names without the decimals that a long region can spare. A whole chromosome by position becomes `chr8`."""
    bins = coordinates(adata).groupby("chrom", observed=True).agg({"start": "min", "end": "max"})
    is_covered = bins["start"] < _SHORT_ARM * bins["end"]
    extent = (bins["end"] - bins["start"])[is_covered].to_dict()
    lengths = (regions["end"] - regions["start"]).astype(float)
    return [
        _shortened(name, length, extent.get(chrom, np.inf))
        for name, chrom, length in zip(names, regions["chrom"], lengths, strict=True)
    ]


def _shortened(name: str, length: float, chromosome_length: float) -> str:
    place = _BY_POSITION.fullmatch(name)
    if place is None:
        return _without_sub_bands(name)
    if length >= _NEARLY_ALL * chromosome_length:
        return f"{place['sign']}chr{place['chrom']}"
    if length >= _LONG_REGION:
        return f"{place['sign']}{place['chrom']}:{float(place['start']):.0f}-{float(place['end']):.0f}Mb"
    return name


def _without_sub_bands(name: str) -> str:
    """`+8q21.1-q24.3` as `+8q21-q24`, and `+8q24.1-q24.3` as `+8q24`. A single band stays as it is."""
    if "-" not in name[1:]:
        return name
    by_bands = re.sub(r"(?<=[pq]\d\d)\.\d+", "", name)
    return re.sub(r"([pq]\d+)-\1$", r"\1", by_bands)
