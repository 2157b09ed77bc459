"""A VCF of copy-number segments, as a table with one call a row."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pandas as pd

from cnblocks._common import log
from cnblocks._parse import text
from cnblocks._parse.calls.folders import sample_name
from cnblocks._parse.tables.table import FrameTable

_FIXED_COLUMNS = 9  # CHROM to FORMAT
_TOTAL_KEYS, _MINOR_KEYS, _MAJOR_KEY = ("CN", "TCN", "TCN_EM"), ("MCN", "LCN_EM"), "MCC"
_COPY_NUMBER_ALLELES = ("<DEL", "<DUP", "<CN", "<LOH")
_PLACEHOLDERS = {"sample", "tumor", "tumour"}  # what callers write where they know no name
_FILE_SUFFIX = r"(\.(cnv|CNV|copynumber\.caveman))?\.vcf"


def is_vcf(path: Path, encoding: str | None) -> bool:
    with closing(text.text_chunks(path, encoding, 2**12)) as chunks:
        return next(chunks, b"").lstrip().startswith((b"##fileformat=VCF", b"#CHROM\tPOS\tID\tREF\tALT"))


def read_vcf(path: Path, encoding: str | None) -> FrameTable:
    """The calls that passed the caller's filters, as `sample`, `chr`, `start`, `end`, `vcf_cn` and any `vcf_minor`."""
    rows, n_filtered, n_without_number = [], 0, 0
    lists_neutral_regions = False
    for number, fields, samples in _records(path, encoding):
        chrom, position, identifier, _, alternative, _, filters, info = fields[:8]
        shared = _pairs(info)
        if "END" not in shared:
            continue
        calls = {name: shared | own for name, own in samples.items() if _first(shared | own, _TOTAL_KEYS)}
        if not calls and alternative.startswith(_COPY_NUMBER_ALLELES):
            n_without_number += 1
        lists_neutral_regions |= alternative in (".", "<DEL>,<DUP>", "<CNV>")
        # POS is the base before a symbolic allele, but for GATK, whose identifiers begin so.
        is_padded = alternative.startswith("<") and not identifier.startswith("CNV_") and position != shared["END"]
        start = str(int(position) + 1) if is_padded and position.isdecimal() else position
        for name, call in calls.items():
            if {filters, call.get("FT", ".")} <= {"PASS", "."}:
                rows.append((number, name, chrom, start, shared["END"], _first(call, _TOTAL_KEYS), _minor(call)))
            else:
                n_filtered += 1
    if not rows:
        raise ValueError(
            f"{path}: no record of this VCF has an END, a copy number (CN) and the filter PASS. Give the VCF of a "
            "copy-number caller such as DRAGEN, Canvas or GATK, or convert it to a table of segments."
        )
    if n_filtered:
        log.caution(f"{path}: {n_filtered:,} calls failed the caller's filters, so their regions are missing.")
    if n_without_number:
        log.caution(f"{path}: {n_without_number:,} gains or losses have no copy number, so their regions are missing.")
    if not lists_neutral_regions:
        log.caution(f"{path}: this VCF lists only changes and says nothing of the other regions, so those are missing.")
    table = pd.DataFrame(rows, columns=["line", "sample", "chr", "start", "end", "vcf_cn", "vcf_minor"], dtype=object)
    lines = table.pop("line").to_numpy()
    return FrameTable(table if table["vcf_minor"].any() else table.drop(columns="vcf_minor"), path, lines)


def _records(path: Path, encoding: str | None) -> Iterator[tuple[int, list[str], dict[str, dict[str, str]]]]:
    """Each record's line number, its fields, and the keys and values of each sample."""
    header: list[str] = []
    columns: dict[str, int | None] = {}
    lines = (line for chunk in text.text_chunks(path, encoding) for line in chunk.decode().split("\n")[:-1])
    for number, line in enumerate(lines, start=1):
        fields = line.strip().split("\t")
        if line.startswith("#CHROM"):
            header, columns = fields, _sample_columns(fields, path)
        elif line.strip() and not line.startswith("#"):
            if len(fields) != len(header) or len(fields) < _FIXED_COLUMNS - 1:
                raise ValueError(
                    f"{path}, line {number}: found {len(fields)} fields where the VCF's #CHROM line has {len(header)}. "
                    "Check whether the file was cut short, or its tabs were replaced."
                )
            yield number, fields, {name: _of_sample(fields, column) for name, column in columns.items()}


def _sample_columns(header: list[str], path: Path) -> dict[str, int | None]:
    """The place of each sample's column, or None where INFO holds the calls. An unnamed one is named by its file."""
    columns: dict[str, int | None] = {name: i for i, name in enumerate(header) if i >= _FIXED_COLUMNS}
    tumours = [name for name in columns if name.lower() != "normal"]
    if not columns:
        return {sample_name(path, _FILE_SUFFIX): None}
    if len(tumours) == 1 and tumours[0].lower() in _PLACEHOLDERS:
        return {sample_name(path, _FILE_SUFFIX): columns[tumours[0]]}
    return columns


def _of_sample(fields: list[str], column: int | None) -> dict[str, str]:
    if column is None:
        return {}
    # A sample may leave out its last values.
    keys, values = fields[_FIXED_COLUMNS - 1].split(":"), fields[column].split(":")
    return dict.fromkeys(keys, ".") | dict(zip(keys, values, strict=False))


def _pairs(info: str) -> dict[str, str]:
    return {key: value for key, _, value in (entry.partition("=") for entry in info.split(";"))}


def _first(call: dict[str, str], keys: tuple[str, ...]) -> str:
    """The value of the first of these keys that has one, or an empty text."""
    return next((call[key] for key in keys if call.get(key, ".") != "."), "")


def _minor(call: dict[str, str]) -> str:
    """The copies of the minor allele. Canvas gives those of the major one."""
    total, major = _first(call, _TOTAL_KEYS), call.get(_MAJOR_KEY, "")
    if total.isdecimal() and major.isdecimal():
        return str(max(int(total) - int(major), 0))
    return _first(call, _MINOR_KEYS)
