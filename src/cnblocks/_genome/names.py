"""Chromosome names, however they are spelled, and their order."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from cnblocks._common.ordering import natural_key

MITOCHONDRIA = ("M", "MT")
_AFTER_NUMBERS = ("X", "Y", "W", "Z", *MITOCHONDRIA)
_ONES = ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
_ROMAN = ["X" * tens + ones for tens in range(4) for ones in _ONES]
# Numbers, arms (2L, 8q), a cat's A1, a fish's linkage groups, and sex chromosomes.
_WHOLE_CHROMOSOME = re.compile(r"\d{1,3}[A-Za-z]?|[A-F]\d|LG\d+[a-z]?|[XYZW][pq]?")
_REFERENCE_EXTRA = re.compile(
    r"Un(_.*)?|.*_(random|alt|fix|decoy|hap\d+|PATCH)|(GL|KI|JH|KN|KQ|KV|KZ|ML|MU)\d{6}(\.\d+)?|N[TW]_\d+(\.\d+)?"
    r"|HLA-.*|HSCHR.*|EBV|NC_007605(\.\d+)?|hs37d5",
    re.IGNORECASE,
)


def bare_name(chromosome: object) -> str:
    """The name without its prefix: `chr1`, `Chr_1`, `1` and 1.0 all give `1`."""
    name = re.sub(r"^chr(?:om(?:osome)?)?[_-]?(?=.)", "", str(chromosome).strip(), flags=re.IGNORECASE)
    name = re.sub(r"^(\d+)[.,]0+$", r"\1", name)
    return name.upper() if name.upper() in _AFTER_NUMBERS else name


def names_a_chromosome(bare: str) -> bool:
    """Whether a name is of the kind that whole nuclear chromosomes have, unlike scaffolds."""
    return bool(_WHOLE_CHROMOSOME.fullmatch(bare)) or bare in _ROMAN


def is_reference_extra(bare: str) -> bool:
    """Whether a name is that of mitochondria, or of a scaffold, haplotype, patch or decoy of a public reference."""
    return bare in MITOCHONDRIA or bool(_REFERENCE_EXTRA.fullmatch(bare))


def x_is_ten(bare_names: Collection[str]) -> bool:
    """Whether X is a Roman numeral here, as in yeast. A worm has I to V, and its X is a sex chromosome."""
    return not set(bare_names).isdisjoint(["IX", *_ROMAN[11:]])


def natural_order(chromosomes: Iterable[str]) -> list[str]:
    """Numbered chromosomes, sex chromosomes, mitochondria, then scaffolds with their numbers in order."""
    bare = {name: bare_name(name) for name in chromosomes}
    # X is ten only among Roman numerals.
    if set(bare.values()) & set(_ROMAN) - {"X"} and not any(name.isdecimal() for name in bare.values()):
        bare = {name: str(_ROMAN.index(short)) if short in _ROMAN else short for name, short in bare.items()}
    return sorted(bare, key=lambda name: (*_rank(bare[name]), name))


def _rank(name: str) -> tuple[int, list[str | int]]:
    parts = natural_key(name)
    if name in _AFTER_NUMBERS:
        return 1 + _AFTER_NUMBERS.index(name), parts
    return 0 if re.fullmatch(r"\d+[A-Za-z]?", name) else 1 + len(_AFTER_NUMBERS), parts
