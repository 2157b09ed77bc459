"""What a normal genome is: which bins are autosomes, sex chromosomes, or no part of the karyotype at all."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from cnblocks._genome.assemblies import ASSEMBLIES, chromosome_of_alias
from cnblocks._genome.names import bare_name, is_reference_extra, names_a_chromosome, x_is_ten
from cnblocks._model.arrays import Array

# The number that X gets from callers that count it after the autosomes. Y gets the next one.
_NUMBER_OF_X = {"human": 23, "mouse": 20, "dog": 39}
_SHORTEST_X = 100_000_000  # bases; a mammal's X has 120 to 170 Mb, and its last autosome under half as much

# The pseudoautosomal regions, which X and Y share, as the Genome Reference and T2T consortia give them.
# Each is extended over the telomere beside it.
_PSEUDOAUTOSOMAL = {
    "hg19": {"X": [(1, 2_699_520), (154_931_044, 155_270_560)], "Y": [(1, 2_649_520), (59_034_050, 59_373_566)]},
    "hg38": {"X": [(1, 2_781_479), (155_701_383, 156_040_895)], "Y": [(1, 2_781_479), (56_887_903, 57_227_415)]},
    "hs1": {"X": [(1, 2_394_410), (153_925_835, 154_259_566)], "Y": [(1, 2_458_320), (62_122_810, 62_460_029)]},
    "mm9": {"X": [(166_407_691, 166_650_296)], "Y": []},
    "mm10": {"X": [(169_969_759, 171_031_299)], "Y": [(90_745_845, 91_744_698)]},
    "mm39": {"X": [(168_752_755, 169_476_592)], "Y": [(90_757_114, 91_455_967)]},
}
_LENGTH_TOLERANCE = 0.04  # of X; its length tells a human's from a mouse's, which differ by 7% or more
_LEAST_OVERLAP = 0.25  # of a bin; less than this in a pseudoautosomal region cannot change its call


class NormalGenome(NamedTuple):
    """Marks for each bin. Mitochondria, scaffolds and alternative haplotypes have none of them."""

    is_autosome: Array
    is_x: Array  # or a bird's Z
    is_y: Array  # or a bird's W
    is_pseudoautosomal: Array  # within X or Y
    sex_with_y: str = "male"
    possible_x: str | None = None  # a last-numbered chromosome, where no X was recognised

    @classmethod
    def of_autosomes(cls, n_bins: int) -> NormalGenome:
        """The genome of bins that have no chromosomes."""
        nowhere = np.zeros(n_bins, dtype=bool)
        return cls(~nowhere, nowhere, nowhere, nowhere)

    @property
    def sex_without_y(self) -> str:
        return "female" if self.sex_with_y == "male" else "male"

    @property
    def is_chromosomal(self) -> Array:
        return self.is_autosome | self.is_x | self.is_y

    def at(self, bins: Array) -> NormalGenome:
        """The marks of these bins only."""
        marks = self.is_autosome, self.is_x, self.is_y, self.is_pseudoautosomal
        is_autosome, is_x, is_y, is_pseudoautosomal = (each[bins] for each in marks)
        return NormalGenome(is_autosome, is_x, is_y, is_pseudoautosomal, self.sex_with_y, self.possible_x)

    def copies(self, sex: str) -> Array:
        """Each bin's copy number in a normal cell, or 0 where there is none that calls could be compared with.

        That includes a male's pseudoautosomal regions, to which callers give anything from 0 to 2 copies.
        """
        if sex != self.sex_with_y:
            return 2 * (self.is_autosome | self.is_x)
        return 2 * self.is_autosome + ((self.is_x | self.is_y) & ~self.is_pseudoautosomal)


def normal_genome(bins: pd.DataFrame, build: str | None) -> NormalGenome:
    """The marks for bins with a categorical `chrom`, and with `start` and `end` if those are known."""
    standard = standard_names(extents_of(bins), build)
    chromosome = np.array([standard[name] for name in bins["chrom"].cat.categories])[bins["chrom"].cat.codes]
    names = set(standard.values())

    # A draft assembly has no chromosomes, so its scaffolds stand for them.
    is_draft = not any(map(names_a_chromosome, names - {"X", "Y"}))
    nuclear = {name for name in names if names_a_chromosome(name) or (is_draft and not is_reference_extra(name))}
    nuclear = nuclear or names
    x_names = {name for name in names if re.fullmatch("[XZ][pq]?", name)} - ({"X"} if x_is_ten(names) else set())
    y_names = {name for name in names if re.fullmatch("[YW][pq]?", name)}

    numbers = [int(name) for name in names if name.isdecimal()]
    may_hide_x = build is None and not x_names and bool(numbers) and max(numbers) != _NUMBER_OF_X["human"] - 1
    return NormalGenome(
        is_autosome=np.isin(chromosome, list(nuclear - x_names - y_names)),
        is_x=np.isin(chromosome, list(x_names)),
        is_y=np.isin(chromosome, list(y_names)),
        is_pseudoautosomal=_in_pseudoautosomal_regions(bins, chromosome, build),
        sex_with_y="female" if names & {"Z", "W"} else "male",
        possible_x=str(max(numbers)) if may_hide_x else None,
    )


def extents_of(intervals: pd.DataFrame) -> dict[str, int]:
    """The last base that the intervals reach on each `chrom`, or 0 for all if they have no `end`."""
    ends = intervals["end"] if "end" in intervals else pd.Series(0, intervals.index)
    return {str(name): int(end) for name, end in ends.groupby(intervals["chrom"], observed=True).max().items()}


def standard_names(extents: Mapping[str, int], build: str | None, *, numbers_x: bool = False) -> dict[str, str]:
    """Each chromosome's bare name, with X and Y for their numbers and plain names for the build's accessions.

    `extents` has the last base on each chromosome. `numbers_x` says that the caller is known to count X last.
    """
    bare = {name: bare_name(name) for name in extents}
    if build is not None and not any(map(names_a_chromosome, bare.values())):
        bare = {name: chromosome_of_alias(build).get(short, short) for name, short in bare.items()}
    number = _number_of_x({bare[name]: extent for name, extent in extents.items()}, build, numbers_x)
    if number is None:
        return bare
    letters = {str(number): "X", str(number + 1): "Y", str(number + 2): "MT"}
    return {name: letters.get(short, short) for name, short in bare.items()}


def spelled_like(intervals: pd.DataFrame, model: pd.DataFrame, build: str | None) -> pd.Series:
    """Each interval's `chrom` as the intervals of `model` spell it, if they have it. So `chr23` may become `X`."""
    own, theirs = (standard_names(extents_of(each), build) for each in (intervals, model))
    by_bare_name = {bare_name(name): name for name in theirs}
    by_standard_name = {standard: name for name, standard in theirs.items()}
    spelled = {name: by_bare_name.get(bare_name(name)) or by_standard_name.get(own[name], name) for name in own}
    return intervals["chrom"].astype(str).map(spelled)


def _number_of_x(extents: Mapping[str, int], build: str | None, numbers_x: bool) -> int | None:
    """The number that stands for X, or None if the numbers are all autosomes."""
    lengths = {int(name): extent for name, extent in extents.items() if name.isdecimal()}
    if not lengths or not {"X", "Z"}.isdisjoint(extents):
        return None
    last, human = max(lengths), _NUMBER_OF_X["human"]
    if build is not None:
        number = _NUMBER_OF_X.get(ASSEMBLIES[build].species)
        # A mouse's X may be 23 as well, where the caller was written for humans.
        is_numbered_as_human = number is not None and human in lengths and number not in lengths
        if is_numbered_as_human:
            return human
        return number if _ends_by_y(lengths, number) else None
    if _is_whole_run(lengths):
        # Autosomes are numbered by falling length, so a long chromosome after the shortest is X. Y and MT may follow.
        for number in range(max(last - 2, 2), last + 1):
            if lengths[number] >= max(_SHORTEST_X, 2 * lengths[number - 1]):
                return number
        if numbers_x and last in _NUMBER_OF_X.values():
            return last
    return human if last in (human, human + 1) else None


def _ends_by_y(lengths: Mapping[int, int], number_of_x: int | None) -> bool:
    """Whether nothing is numbered after Y but the mitochondria, as it would be in another species."""
    if number_of_x is None:
        return False
    later = {number: length for number, length in lengths.items() if number > number_of_x + 1}
    return set(later) <= {number_of_x + 2} and all(length < _SHORTEST_X / 10 for length in later.values())


def _is_whole_run(numbers: Collection[int]) -> bool:
    return set(numbers) == set(range(1, len(numbers) + 1))


def _in_pseudoautosomal_regions(bins: pd.DataFrame, chromosome: Array, build: str | None) -> Array:
    """Mark the bins in the build's regions. Without a build, in those of every build whose X is as long."""
    marks = np.zeros(len(bins), dtype=bool)
    if "end" not in bins:
        return marks
    start, end = bins["start"].to_numpy(), bins["end"].to_numpy()
    extent_of_x = end[chromosome == "X"].max(initial=0)
    if build is None:
        lengths_of_x = {name: regions["X"][-1][1] for name, regions in _PSEUDOAUTOSOMAL.items()}
        builds = [name for name, length in lengths_of_x.items() if abs(extent_of_x / length - 1) < _LENGTH_TOLERANCE]
    else:
        builds = [build] if build in _PSEUDOAUTOSOMAL else []
    for each, name in product(builds, "XY"):
        for first, last in _PSEUDOAUTOSOMAL[each][name]:
            overlap = np.minimum(end, last) - np.maximum(start, first) + 1
            marks |= (chromosome == name) & (overlap >= _LEAST_OVERLAP * (end - start + 1))
    return marks
