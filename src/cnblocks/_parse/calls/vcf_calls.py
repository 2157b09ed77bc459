"""What one record of a VCF says of each sample's copy number, by versions 4.2 to 4.4 of the specification."""

from __future__ import annotations

import re
from functools import cached_property
from typing import NamedTuple

_TOTAL_KEYS, _MINOR_KEYS, _MAJOR_KEY = ("CN", "TCN", "TCN_EM"), ("MCN", "LCN_EM"), "MCC"
_REFERENCE_BLOCKS = (".", "<*>", "<NON_REF>", "<REF>")
# Breakends, inversions, insertions and tandem repeats may have a CN too, which is not that of a segment.
_NO_SEGMENT = re.compile(r"[\[\]]|<(BND|TRA|CTX|INV|INS|CNV:TR)\b")
_IMPLIED_COPIES = {"<DEL": "0", "<DUP": "2"}  # of such an allele, where the record claims a change in read depth
# Some callers use FILTER to name the kind of call.
_NO_FAILURE = re.compile(
    r"\.|0|pass(ed)?|ok|(copy_?)?neutr(al)?|normal|ref|diploid|(cn_?)?loh|gain|loss", re.IGNORECASE
)


class Call(NamedTuple):
    """A sample's copy numbers as text, which is empty where they are not given."""

    total: str = ""
    minor: str = ""


class Record:
    """One line of a VCF. `samples` has the keys and values of each sample, and none where the file has no samples."""

    def __init__(self, fields: list[str], samples: dict[str, dict[str, str]], *, has_allelic_cn: bool):
        self.chrom, self._position, self._identifier, _, self._alternatives, _, self._filters, info = fields[:8]
        self._info = {key: value for key, _, value in (entry.partition("=") for entry in info.split(";"))}
        self._samples = samples
        self._has_allelic_cn = has_allelic_cn  # from 4.4 on, CN in INFO counts the copies of each ALT allele alone

    @property
    def is_segment(self) -> bool:
        """Whether the record is about the copy number of a region, whether or not it gives that."""
        if _NO_SEGMENT.search(self._alternatives):
            return False
        names_a_change = self._alternatives.startswith(("<DEL", "<DUP", "<CN", "<LOH"))
        has_a_region = self._alternatives.startswith("<") or "END" in self._info
        return names_a_change or (has_a_region and any(call.total for call in self.calls.values()))

    @property
    def start(self) -> str:
        """The first base. POS is the base before a symbolic allele, but for GATK, whose identifiers begin with CNV."""
        is_symbolic = self._alternatives.startswith("<") and self._alternatives not in _REFERENCE_BLOCKS
        is_padded = is_symbolic and not self._identifier.startswith("CNV_") and self._position != self._info.get("END")
        return str(int(self._position) + 1) if is_padded and self._position.isdecimal() else self._position

    @property
    def end(self) -> str:
        """The last base, from END or else from the one length in SVLEN. Empty if neither gives it."""
        if end := _first(self._info, ("END",)):
            return end
        length, *others = {each.removeprefix("-") for each in self._info.get("SVLEN", "").split(",")}
        is_known = not others and length.isdecimal() and self._position.isdecimal()
        return str(int(self._position) + int(length)) if is_known else ""

    @cached_property
    def calls(self) -> dict[str, Call]:
        """Each sample's call, by its name."""
        return {name: self._call_of(own) for name, own in self._samples.items()}

    @property
    def lacks_a_number(self) -> bool:
        """Whether the record gives no total at all, or none for a sample that has the change."""
        without = [own for name, own in self._samples.items() if not self.calls[name].total]
        return len(without) == len(self._samples) or any(map(_has_alternative, without))

    @property
    def is_unchanged(self) -> bool:
        """Whether the record is of a region without a change in any sample, which a list of changes never has."""
        if self._alternatives in _REFERENCE_BLOCKS:
            return True
        if "LOH" in f"{self._identifier} {self._alternatives} {self._info.get('SVTYPE')}":
            return False
        return all(
            self.calls[name].total == "2" and self.calls[name].minor != "0" and not _has_alternative(own)
            for name, own in self._samples.items()
        )

    def failures(self, sample: str) -> list[str]:
        """The filters that the record, or this sample's call in it, has failed."""
        names = f"{self._filters};{self._samples[sample].get('FT', '.')}".split(";")
        return [name for name in names if not _NO_FAILURE.fullmatch(name)]

    def _call_of(self, own: dict[str, str]) -> Call:
        """The total in the sample's own column, or else the sum of its alleles, or else a total in INFO."""
        of_alleles = self._sum_of_alleles(_genotype(own))
        if not own.keys().isdisjoint(_TOTAL_KEYS):
            call = _stated_call(self._info | own if len(self._samples) == 1 else own, own)
            return of_alleles if of_alleles.total and call in (Call(), Call(of_alleles.total)) else call
        shared = {key: value for key, value in self._info.items() if not (key == "CN" and self._has_allelic_cn)}
        in_info = _stated_call(shared | own, shared)
        if not in_info.total:
            return of_alleles
        if self._is_only_carrier(own):
            return in_info
        return Call() if _has_alternative(own) else of_alleles

    def _is_only_carrier(self, own: dict[str, str]) -> bool:
        """Whether a total in INFO, which stands once for all samples, is this sample's."""
        if len(self._samples) == 1:
            return self._alternatives in _REFERENCE_BLOCKS or set(_genotype(own)) != {"0"}
        return _has_alternative(own) and sum(map(_has_alternative, self._samples.values())) == 1

    def _sum_of_alleles(self, genotype: list[str]) -> Call:
        """The call that a genotype gives, if the copies of all its alleles are known."""
        copies_of = self._copies_of_alleles
        if not genotype or not all(allele in copies_of for allele in genotype):
            return Call()
        copies = [copies_of[allele] for allele in genotype]
        return Call(f"{sum(copies):g}", f"{min(copies):g}" if len(copies) == 2 else "")

    @cached_property
    def _copies_of_alleles(self) -> dict[str, float]:
        """The copies of the alleles that have a known number, by their number in a genotype. The reference has one."""
        alternatives = self._alternatives.split(",")
        stated = self._info.get("CN", "").split(",") if self._has_allelic_cn else []
        if len(stated) != len(alternatives):
            stated = [""] * len(alternatives)
        claims_depth = "D" in self._info.get("SVCLAIM", "")
        copies = {}
        for number, (allele, text) in enumerate(zip(alternatives, stated, strict=True), start=1):
            in_name = re.fullmatch(r"<CN(\d+)>", allele)  # as the 1000 Genomes Project and Canvas write it
            implied = _IMPLIED_COPIES.get(allele[:4], "") if claims_depth else ""
            known = next((each for each in (text, in_name and in_name[1], implied) if each and _is_number(each)), None)
            if known is not None:
                copies[str(number)] = float(known)
        # Where no allele is counted, as in a plain list of structural variants, a genotype of 0/0 is no copy number.
        counts_copies = copies or _first(self._info, _TOTAL_KEYS)
        return copies | {"0": 1.0} if counts_copies else {}


def _stated_call(values: dict[str, str], with_total: dict[str, str]) -> Call:
    """The total that `with_total` has, and the minor allele among the `values`. Canvas gives the major one."""
    total, major = _first(with_total, _TOTAL_KEYS), values.get(_MAJOR_KEY, "")
    if "," in total or not total:
        return Call()  # several numbers are not a total
    if total.isdecimal() and major.isdecimal():
        return Call(total, str(max(int(total) - int(major), 0)))
    return Call(total, _first(values, _MINOR_KEYS))


def _genotype(own: dict[str, str]) -> list[str]:
    """The numbers of a sample's alleles, with `.` for an unknown one."""
    return re.findall(r"[^/|]+", own.get("GT", ""))


def _has_alternative(own: dict[str, str]) -> bool:
    return bool(set(_genotype(own)) - {"0", "."})


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"\d+(\.\d*)?", text))


def _first(values: dict[str, str], keys: tuple[str, ...]) -> str:
    """The value of the first of these keys that has one, or an empty text."""
    return next((values[key] for key in keys if values.get(key, ".") != "."), "")
