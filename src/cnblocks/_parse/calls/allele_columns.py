"""Matrices with two columns or rows for each cell, one for each allele."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._model.arrays import Array
from cnblocks._parse.calls.calls import Calls, named_rows
from cnblocks._parse.tables import fields

_WORD = "(?:cn|hap|haplotype|allele)[ _.-]?"
_FIRST = rf"{_WORD}[a1]|n?maj(?:or)?(?:[ _.]?cn)?|maternal|a"
_SECOND = rf"{_WORD}[b2]|n?min(?:or)?(?:[ _.]?cn)?|paternal|b"
_ALLELE = rf"(?:(?P<first>{_FIRST})|(?P<second>{_SECOND}))"
_NAME_PATTERNS = [
    re.compile(rf"(?P<cell>.+?)[ _.:|-]+{_ALLELE}", re.IGNORECASE),
    re.compile(rf"{_ALLELE}[ _.:|-]+(?P<cell>.+)", re.IGNORECASE),
]
_NO_CELL = re.compile("tumou?r|normal|germline|n|cn|allele|hap|haplotype|copies|count|reads", re.IGNORECASE)


def allele_names(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The names of both alleles for each cell that has them, as `clone0` has `clone0 A` and `clone0 B`."""
    names = list(names)
    best: dict[str, tuple[str, str]] = {}
    for pattern in _NAME_PATTERNS:
        matches = [match for name in names if (match := pattern.fullmatch(name))]
        firsts, seconds = (
            {match["cell"]: match[0] for match in matches if match[side]} for side in ("first", "second")
        )
        # `tumour_major` and `tumour_minor` describe one sample's segments, and name no cell.
        cells = [cell for cell in firsts if cell in seconds and not _NO_CELL.fullmatch(cell)]
        pairs = {cell: (firsts[cell], seconds[cell]) for cell in cells}
        best = pairs if len(pairs) > len(best) else best
    return best


def with_alleles_joined(calls: Calls, source: str, *, is_certain: bool) -> Calls:
    """The calls of a matrix with each cell's two alleles as one cell, if its names and values show such pairs."""
    names = calls.cells.index
    pairs = {} if "allele_a" in calls.values else allele_names(names)
    paired = [name for pair in pairs.values() for name in pair]
    # A column named like the cell itself holds the total, which the alleles give too.
    unpaired = names.difference([*paired, *pairs])
    if is_certain and (not pairs or len(unpaired)):
        raise ValueError(
            f"{source}: found no second allele for {listing(unpaired, 3)}. Name each cell's two columns alike, "
            "as 'cell1_A' and 'cell1_B', and remove any others."
        )
    if not pairs or len(unpaired) > len(paired):
        return calls
    example = listing(paired[:2])
    if len(unpaired) or not (is_certain or _are_alleles(calls, pairs)):
        log.caution(
            Message(
                f"{source}: {example} are read as two cells, and could be the alleles of one. Pass ",
                Argument("format", "wide_alleles"),
                " if every cell has such a pair, or ",
                Argument("format", "wide"),
                " if they are cells.",
            )
        )
        return calls
    if not is_certain:
        log.caution(
            Message(
                f"{source}: {example} are read as the alleles of one cell. Pass ",
                Argument("format", "wide"),
                " if they are two.",
            )
        )
    return _joined(calls, pairs)


def _are_alleles(calls: Calls, pairs: dict[str, tuple[str, str]]) -> bool:
    """Whether the pairs are alleles. A bare A and B may be biopsies, but most alleles have one copy or none."""
    first_name = next(iter(pairs.values()))[0]
    if re.search("hap|allele|maj|maternal|cn[ _.-]?a", first_name.replace(next(iter(pairs)), ""), re.IGNORECASE):
        return True
    states = calls.values["state"]
    return bool(np.mean(states[states >= 0] <= 1) >= 0.5)


def _joined(calls: Calls, pairs: dict[str, tuple[str, str]]) -> Calls:
    """The calls of the cells in `pairs`, each with the two alleles that were read as cells."""
    names_of_a, names_of_b = zip(*pairs.values(), strict=True)
    first, cell = _calls_of(calls, names_of_a)
    second, _ = _calls_of(calls, names_of_b)
    if not np.array_equal(calls.interval[first], calls.interval[second]):
        raise ValueError(f"{calls.place(0)}: the two alleles of a cell have different rows. Remove the repeated ones.")
    a, b = calls.values["state"][first], calls.values["state"][second]
    place = calls.place
    values = {"state": fields.total_of(a, b), "allele_a": a, "allele_b": b}
    cells = named_rows(pairs)
    return Calls(cells, calls.intervals, cell, calls.interval[first], values, lambda call: place(first[call]))


def _calls_of(calls: Calls, names: tuple[str, ...]) -> tuple[Array, Array]:
    """The calls of these cells, by cell and interval, and the place in `names` of the cell of each."""
    place_of_cell = np.full(len(calls.cells), -1)
    place_of_cell[calls.cells.index.get_indexer(names)] = np.arange(len(names))
    place = place_of_cell[calls.cell]
    own = np.flatnonzero(place >= 0)
    own = own[np.lexsort((calls.interval[own], place[own]))]
    return own, place[own]
