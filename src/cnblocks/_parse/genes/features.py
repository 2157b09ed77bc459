"""Genes from a GTF or GFF3 file."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from cnblocks._parse import text

# The sequence, start, end and attributes of a row of some kind.
_FEATURE = rb'(?m)^([^#\t\n]+)\t[^\t\n]*\t"?(?:%s)"?\t(\d+)\t(\d+)\t[^\t\n]*\t"?[-+.?]"?\t[^\t\n]*\t(.*)'


def has_features(head: bytes) -> bool:
    """Whether the beginning of a file is that of a GTF or GFF3."""
    return re.search(_FEATURE % rb"[^\t\n]+", head) is not None


def read_features(path: Path) -> pd.DataFrame:
    """`gene`, `id`, `chrom`, `start` and `end`. Without rows for genes, as from UCSC, their parts give their extent."""
    for kind in (rb"\w*gene", rb"transcript|mRNA", rb"exon"):
        if not (table := _rows_of(path, kind)).empty:
            break
    else:
        raise ValueError(f"{path} has no row of a gene, a transcript or an exon. Give an annotation of genes.")
    table["gene"] = _attribute(table, "gene_name", "gene", "Name", "gene_id", "ID")
    table["id"] = _attribute(table, "gene_id", "ID")
    if table["chrom"].str.startswith("NC_").any():
        table["chromosome"] = table["chrom"].map(_refseq_chromosomes(path))
    if kind != rb"exon":
        return table
    table = table.astype({"start": np.int64, "end": np.int64})
    same = [name for name in ("gene", "id", "chrom", "chromosome") if name in table]
    return table.groupby(same, sort=False, dropna=False).agg({"start": "min", "end": "max"}).reset_index()


def _refseq_chromosomes(path: Path) -> dict[str, str]:
    """The chromosome that NCBI's GFF gives for each `NC_` accession. Its scaffolds name theirs too, but are none."""
    regions = _rows_of(path, rb"region")
    regions = regions.assign(name=_attribute(regions, "chromosome")).dropna()
    return {chrom: name for chrom, name in regions[["chrom", "name"]].values if chrom.startswith("NC_")}


def _rows_of(path: Path, kind: bytes) -> pd.DataFrame:
    rows = [row for chunk in text.text_chunks(path) for row in re.findall(_FEATURE % kind, chunk)]
    fields = [[field.decode().strip('"') if i < 3 else field.decode() for i, field in enumerate(row)] for row in rows]
    return pd.DataFrame(fields, columns=["chrom", "start", "end", "attributes"], dtype=object)


def _attribute(table: pd.DataFrame, *keys: str) -> pd.Series:
    """Each row's value for the first of these keys that it has."""
    found = pd.Series(np.nan, table.index, dtype=object)
    for key in keys:
        values = table["attributes"].str.extract(rf'(?:^"?|; *){key}[ =]"*([^";]+)')[0]
        found = found.where(found.notna(), values)
    return found.map(unquote, na_action="ignore")
