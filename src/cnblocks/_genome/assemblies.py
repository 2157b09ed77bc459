"""The reference assemblies that bioframe ships: their names, and their sequences' lengths and aliases."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cnblocks._genome.names import bare_name


class Assembly(NamedTuple):
    species: str
    aliases: str  # separated by spaces


# By UCSC's name. bioframe's own list lacks most of these aliases, and takes a second to import.
ASSEMBLIES = {
    "hg19": Assembly("human", "GRCh37 b37 hs37d5"),
    "hg38": Assembly("human", "GRCh38"),
    "hs1": Assembly("human", "T2T CHM13 CHM13v2 T2T-CHM13 T2T-CHM13v2"),
    "mm9": Assembly("mouse", "MGSCv37 NCBIM37"),
    "mm10": Assembly("mouse", "GRCm38"),
    "mm39": Assembly("mouse", "GRCm39"),
    "danRer10": Assembly("zebrafish", "GRCz10"),
    "danRer11": Assembly("zebrafish", "GRCz11"),
    "dm3": Assembly("fly", "BDGP5"),
    "dm6": Assembly("fly", "BDGP6"),
    "ce10": Assembly("worm", "WS220"),
    "ce11": Assembly("worm", "WBcel235"),
    "sacCer3": Assembly("yeast", "R64 R64-1-1"),
}
_BUILD_OF_ALIAS = {
    alias.lower(): build for build, assembly in ASSEMBLIES.items() for alias in (build, *assembly.aliases.split())
}
_ANY_ALIAS = re.compile(
    rf"(?<![a-z0-9])({'|'.join(sorted(_BUILD_OF_ALIAS, key=len, reverse=True))})(?![0-9])", re.IGNORECASE
)


def build_named(name: object) -> str | None:
    """UCSC's name for `GRCh38.p14`, `ucsc.mm10`, `T2T-CHM13v2.0` and the like, or None for any other."""
    if not isinstance(name, str):
        return None
    match = re.fullmatch(r"(?:ucsc\.|ncbi\.)?([\w-]+)(?:\.p?\d+)?", name.strip().lower())
    return None if match is None else _BUILD_OF_ALIAS.get(match[1])


def builds_mentioned(text: str) -> list[str]:
    """The builds that a text names, each once, in the order in which they first occur."""
    return list(dict.fromkeys(_BUILD_OF_ALIAS[alias.lower()] for alias in _ANY_ALIAS.findall(text)))


@cache
def chromosome_lengths(build: str) -> Mapping[str, int]:
    """The length in bases of each chromosome, by its bare name and in the assembly's order."""
    sequences = _sequences(build)
    is_chromosome = (sequences["role"] == "assembled") & (sequences["unit"] == "primary")
    return {bare_name(name): int(length) for name, length in sequences.loc[is_chromosome, ["name", "length"]].values}


@cache
def chromosome_of_alias(build: str) -> Mapping[str, str]:
    """The bare name of the sequence that each alias, such as `NC_000008.11`, stands for."""
    sequences = _sequences(build)
    return {
        alias: bare_name(name)
        for name, aliases in sequences[["name", "aliases"]].dropna().values
        for alias in aliases.split(",")
    }


def misfit(last_starts: Mapping[str, int], build: str) -> str | None:
    """Why intervals cannot be of this build, given the last start on each chromosome. None if they can."""
    lengths = chromosome_lengths(build)
    for name, start in last_starts.items():
        if name in lengths and start > lengths[name]:
            return f"one begins at {name}:{start:,}, and in {build} that chromosome ends at {lengths[name]:,}"
    for name in last_starts:
        if name not in lengths and name.isdecimal():
            return f"some lie on chromosome {name}, which {build} does not have"
    return None


@cache
def _sequences(build: str) -> pd.DataFrame:
    """bioframe's table of a build's sequences.

    It is read as a file: `assembly_info` gives danRer10's for danRer11, and fails on a scaffold without aliases.
    """
    return pd.read_table(_data_folder() / f"{build}.seqinfo.tsv")


@cache
def cytobands(build: str) -> Mapping[str, pd.DataFrame]:
    """bioframe's table of the bands of each chromosome, by its bare name. It is empty for a build without bands."""
    path = _data_folder() / f"{build}.cytoband.tsv"
    if not path.exists():
        return {}
    return {bare_name(chrom): bands for chrom, bands in pd.read_table(path).groupby("chrom")}


def _data_folder() -> Path:
    """Where bioframe keeps its tables."""
    package = find_spec("bioframe")
    if package is None or package.origin is None:
        raise ImportError("This needs bioframe. Install it with `pip install bioframe`.")
    return Path(package.origin).parent / "io" / "data"
