"""The reader's `genome`: a build or a file of chromosome sizes."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import NamedTuple

import pandas as pd

from cnblocks._common.files import local_path
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.assemblies import ASSEMBLIES, build_named, chromosome_lengths
from cnblocks._genome.names import bare_name
from cnblocks._genome.normal import extents_of, standard_names
from cnblocks._parse import text


class Reference(NamedTuple):
    build: str | None = None
    lengths: Mapping[str, int] | None = None  # by bare name; None if no genome was given

    def standard_names(self, intervals: pd.DataFrame, *, numbers_x: bool = False) -> dict[str, str]:
        """The standard name of each `chr` of these intervals."""
        return standard_names(extents_of(intervals.rename(columns={"chr": "chrom"})), self.build, numbers_x=numbers_x)

    def lengths_of(self, intervals: pd.DataFrame) -> dict[str, int]:
        """The length of each `chr` of these intervals that the genome has."""
        known = self.lengths or {}
        return {
            name: known.get(bare_name(name)) or known[standard]
            for name, standard in self.standard_names(intervals).items()
            if bare_name(name) in known or standard in known
        }


def reference_of(genome: str | PathLike[str] | None) -> Reference:
    """The chromosome lengths that a build's name or a file of sizes gives. None gives none."""
    if genome is None:
        return Reference()
    if (build := build_named(genome)) is not None:
        return Reference(build, chromosome_lengths(build))
    path = local_path(genome)
    if not path.is_file():
        raise ValueError(
            Message(
                Argument("genome"),
                f" must be one of {', '.join(ASSEMBLIES)}, or a file of chromosome sizes, not {str(genome)!r}.",
            )
        )
    lengths = {}
    for number, line in enumerate(b"".join(text.text_chunks(path)).decode().split("\n"), start=1):
        fields = line.replace(",", " ").replace(";", " ").replace('"', " ").split()
        if len(fields) > 1 and fields[1].isdigit():
            lengths[bare_name(fields[0])] = int(fields[1])
        elif fields and not line.startswith("#") and (lengths or number > 1):
            raise ValueError(f"{path}, line {number}: expected a chromosome and its length in bases.")
    return Reference(None, lengths)
