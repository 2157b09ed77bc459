"""Chromosome names, their order and their lengths."""

from __future__ import annotations

import re
from collections.abc import Iterable

_HUMAN = [*map(str, range(1, 23)), "X", "Y"]
# fmt: off
_HG19 = [
    249250621, 243199373, 198022430, 191154276, 180915260, 171115067, 159138663, 146364022, 141213431, 135534747,
    135006516, 133851895, 115169878, 107349540, 102531392, 90354753, 81195210, 78077248, 59128983, 63025520,
    48129895, 51304566, 155270560, 59373566,
]
_HG38 = [
    248956422, 242193529, 198295559, 190214555, 181538259, 170805979, 159345973, 145138636, 138394717, 133797422,
    135086622, 133275309, 114364328, 107043718, 101991189, 90338345, 83257441, 80373285, 58617616, 64444167,
    46709983, 50818468, 156040895, 57227415,
]
# fmt: on
ASSEMBLIES = {"hg19": dict(zip(_HUMAN, _HG19, strict=True)), "hg38": dict(zip(_HUMAN, _HG38, strict=True))}

ASSEMBLY_NAMES = {"hg19": "hg19", "grch37": "hg19", "hg38": "hg38", "grch38": "hg38"}
NUMBERED_SEX = {"23": "X", "24": "Y"}

_ONES = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
_ROMAN = ["X" * tens + ones for tens in range(4) for ones in _ONES]
_AFTER_NUMBERS = ("X", "Y", "W", "Z", "M", "MT")


def bare_name(chromosome: object) -> str:
    """`chr1`, `Chr_1`, `1` and 1.0 all give `1`."""
    name = re.sub(r"^chr(?:om(?:osome)?)?[_-]?(?=.)", "", str(chromosome).strip(), flags=re.IGNORECASE)
    name = re.sub(r"^(\d+)[.,]0+$", r"\1", name)
    return name.upper() if name.upper() in _AFTER_NUMBERS else name


def natural_order(chromosomes: Iterable[str]) -> list[str]:
    """Numbered chromosomes, sex chromosomes, mitochondria, then scaffolds with their numbers in order."""
    bare = {name: bare_name(name) for name in chromosomes}
    # X is ten only among Roman numerals.
    if set(bare.values()) & set(_ROMAN) - {"X"} and not any(name.isdecimal() for name in bare.values()):
        bare = {name: str(_ROMAN.index(short)) if short in _ROMAN else short for name, short in bare.items()}
    return sorted(bare, key=lambda name: (*_rank(bare[name]), name))


def natural_key(name: str) -> list[str | int]:
    """Sorts `cell2` before `cell10`."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))]


def _rank(name: str) -> tuple[int, list[str | int]]:
    parts = natural_key(name)
    if name in _AFTER_NUMBERS:
        return 1 + _AFTER_NUMBERS.index(name), parts
    return 0 if re.fullmatch(r"\d+[A-Za-z]?", name) else 1 + len(_AFTER_NUMBERS), parts
