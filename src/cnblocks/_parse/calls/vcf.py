"""A VCF of copy-number segments, as a table with one call a row."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._parse import text
from cnblocks._parse.calls.folders import sample_name
from cnblocks._parse.calls.vcf_calls import Record
from cnblocks._parse.tables.table import FrameTable

_FIXED_COLUMNS = 9  # CHROM to FORMAT
_HAS_ALLELIC_CN = re.compile(r"##fileformat=VCFv4\.[4-9]|##INFO=<ID=CN,Number=A")
_PLACEHOLDERS = {"sample", "tumor", "tumour"}  # what callers write where they know no name
_FILE_SUFFIX = r"(\.(cnv|CNV|copynumber\.caveman))?\.vcf"


def is_vcf(path: Path, encoding: str | None) -> bool:
    with closing(text.text_chunks(path, encoding, 2**12)) as chunks:
        return next(chunks, b"").lstrip().startswith((b"##fileformat=VCF", b"#CHROM\tPOS\tID\tREF\tALT"))


def read_vcf(path: Path, encoding: str | None) -> FrameTable:
    """The calls that passed the caller's filters, as `sample`, `chr`, `start`, `end`, `vcf_cn` and any `vcf_minor`."""
    rows: list[tuple[object, ...]] = []
    failures: list[str] = []  # of each call that failed
    n_without_end = n_without_number = 0
    lists_unchanged_regions = False
    for number, record in _records(path, encoding):
        if not record.is_segment:
            continue
        if not record.end:
            n_without_end += 1
            continue
        n_without_number += record.lacks_a_number
        lists_unchanged_regions |= record.is_unchanged
        for name, call in record.calls.items():
            if call.total and (failed := record.failures(name)):
                failures.append(";".join(failed))
            elif call.total:
                rows.append((number, name, record.chrom, record.start, record.end, *call))

    left_out = {
        f"calls failed the caller's filters ({listing(dict.fromkeys(failures), 5)})": len(failures),
        "gains or losses have no copy number for a sample": n_without_number,
        "gains or losses have neither an END nor one length in SVLEN": n_without_end,
    }
    findings = [f"{n:,} {what}" for what, n in left_out.items() if n]
    if not rows:
        raise ValueError(
            f"{path}: no record of this VCF gives a region and a sample's total copy number (CN) that passed the "
            f"filters{''.join(f'; {each}' for each in findings)}. Give the VCF of a copy-number caller such as DRAGEN, "
            "Canvas or GATK, or convert it to a table of segments."
        )
    for finding in findings:
        log.caution(f"{path}: {finding}, so their regions are missing.")
    if not lists_unchanged_regions:
        log.caution(f"{path}: this VCF lists only changes and says nothing of any other regions, so those are missing.")
    table = pd.DataFrame(rows, columns=["line", "sample", "chr", "start", "end", "vcf_cn", "vcf_minor"], dtype=object)
    lines = table.pop("line").to_numpy()
    return FrameTable(table if table["vcf_minor"].any() else table.drop(columns="vcf_minor"), path, lines)


def _records(path: Path, encoding: str | None) -> Iterator[tuple[int, Record]]:
    """Yield each record with the number of its line."""
    header: list[str] = []
    columns: dict[str, int | None] = {}
    has_allelic_cn = False
    lines = (line for chunk in text.text_chunks(path, encoding) for line in chunk.decode().split("\n")[:-1])
    for number, line in enumerate(lines, start=1):
        fields = [field.strip().strip('"') for field in line.strip().split("\t")]
        if fields[0].startswith("#CHROM"):
            header, columns = fields, _sample_columns(fields, path)
        elif fields[0].startswith("#"):
            has_allelic_cn |= bool(_HAS_ALLELIC_CN.match(fields[0]))
        elif any(fields):
            if len(fields) != len(header) or len(fields) < _FIXED_COLUMNS - 1:
                raise ValueError(
                    f"{path}, line {number}: found {len(fields)} fields where the VCF's #CHROM line has {len(header)}. "
                    "Check whether the file was cut short, or its tabs were replaced."
                )
            samples = {name: _of_sample(fields, column) for name, column in columns.items()}
            yield number, Record(fields, samples, has_allelic_cn=has_allelic_cn)


def _sample_columns(header: list[str], path: Path) -> dict[str, int | None]:
    """The place of each sample's column, or None where INFO holds the calls. An unnamed one is named by its file."""
    columns: dict[str, int | None] = {name: i for i, name in enumerate(header) if i >= _FIXED_COLUMNS}
    if len(columns) < len(header[_FIXED_COLUMNS:]):
        raise ValueError(f"{path}: two samples of this VCF have the same name. Rename one in the #CHROM line.")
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
