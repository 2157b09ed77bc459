"""Genes from the user's annotation, and their overlaps with regions. Positions are 1-based and closed."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias
from urllib.parse import unquote

import numpy as np
import pandas as pd

from cnblocks import _log, _text
from cnblocks._checks import as_names, listing
from cnblocks._genome import ASSEMBLY_NAMES, NUMBERED_SEX, bare_name

Genes: TypeAlias = str | PathLike[str] | pd.DataFrame

_HEADERS = {
    "gene": ("gene", "genename", "symbol", "genesymbol", "hgncsymbol", "name", "geneid", "id", "genestableid"),
    "chrom": ("chrom", "chr", "chromosome", "seqname", "seqnames", "seqid", "chromosomename", "chromosomescaffoldname"),
    "start": ("start", "chromstart", "startposition", "genestart", "genestartbp"),
    "end": ("end", "stop", "chromend", "endposition", "geneend", "geneendbp"),
}
_FEATURE = rb'(?m)^([^#\t\n]+)\t[^\t\n]*\t"?(?:%s)"?\t(\d+)\t(\d+)\t[^\t\n]*\t"?[-+.?]"?\t[^\t\n]*\t(.*)'
_FORMATS = "Give a GTF, GFF3 or BED file, inferCNV's gene order, or a table of `gene`, `chrom`, `start` and `end`."


def read_genes(
    source: Genes, names: str | Sequence[str] | None, chromosomes: Collection[str], build: str | None
) -> pd.DataFrame:
    """`gene`, `chrom`, `start` and `end`, with the chromosomes spelled as in `chromosomes`."""
    spelling = {bare_name(name): name for name in chromosomes}
    for number, letter in NUMBERED_SEX.items():
        if "25" not in spelling and (number in spelling) != (letter in spelling):
            spelling[number] = spelling[letter] = spelling.get(number) or spelling[letter]
    if isinstance(source, pd.DataFrame):
        label, table = "`genes`", _by_header(source, "`genes`")
    elif isinstance(source, str | PathLike):
        label, table = str(source), _from_file(Path(source).expanduser(), set(spelling), build)
    else:
        raise TypeError(f"`genes` must be a file or a DataFrame, and names go in `gene_names`. {_FORMATS}")
    table = _checked(table, label)
    theirs = {name: spelling.get(bare_name(name)) for name in table["chrom"].unique()}
    if not any(theirs.values()) and len(table):
        raise ValueError(
            f"{label} has genes on {listing(theirs, 4)}, and the bins lie on {listing(chromosomes, 4)}. "
            "Use an annotation of the same genome that names its chromosomes alike."
        )
    table["chrom"] = table["chrom"].map({name: ours or name for name, ours in theirs.items()})
    if names is not None:
        keys = [table["gene"], table["id"], table["id"].str.replace(r"\.\d+$", "", regex=True)]
        if absent := [name for name in as_names(names) if not any((key == name).any() for key in keys)]:
            raise ValueError(f"{label} has no gene {listing(absent)}. Use its names, such as {listing(keys[0][:3])}.")
        table = table[np.any([key.isin(as_names(names)) for key in keys], axis=0)]
    return _loci(table)


def overlaps(regions: pd.DataFrame, genes: pd.DataFrame) -> pd.DataFrame:
    """The places of each `region` and `gene` that overlap, and by how many `bases`, in the order of the genes."""
    import bioframe

    # bioframe counts from 0, and leaves an interval's end out.
    first, second = (
        pd.DataFrame({"chrom": np.array(each["chrom"], dtype=object), "start": np.array(each["start"]) - 1}).assign(
            end=np.array(each["end"])
        )
        for each in (regions, genes)
    )
    if first.empty or second.empty:
        return pd.DataFrame(np.zeros((0, 3), dtype=np.int64), columns=["region", "gene", "bases"])
    pairs = bioframe.overlap(first, second, how="inner", return_input=False, return_index=True, return_overlap=True)
    found = {"region": pairs["index"], "gene": pairs["index_"], "bases": pairs["overlap_end"] - pairs["overlap_start"]}
    return pd.DataFrame(found).astype(np.int64).sort_values(["gene", "region"], ignore_index=True)


def with_genes(regions: pd.DataFrame, genes: pd.DataFrame) -> pd.DataFrame:
    """Add `n_genes`, and their names as `genes`. A row without a `chrom` has none."""
    placed = np.flatnonzero(regions["chrom"].notna())
    pairs = overlaps(regions.iloc[placed].astype({"start": np.int64, "end": np.int64}), genes)
    pairs = pairs.assign(region=placed[pairs["region"]], gene=genes["gene"].to_numpy()[pairs["gene"]])
    names = pairs.drop_duplicates(["region", "gene"]).groupby("region")["gene"]
    rows = range(len(regions))
    return regions.assign(
        n_genes=names.size().reindex(rows, fill_value=0).to_numpy(),
        genes=names.agg(", ".join).astype(object).reindex(rows, fill_value="").to_numpy(),
    )


def _from_file(path: Path, chromosomes: set[str], build: str | None) -> pd.DataFrame:
    if not path.is_file():
        raise FileNotFoundError(f"{path}: there is no such file. `genes` takes an annotation, and `gene_names` names.")
    head = next(_text.chunks(path), b"")
    comments = b" ".join(re.findall(rb"(?m)^#.*", head[:10_000])).decode(errors="replace").lower()
    named = {ours for name, ours in ASSEMBLY_NAMES.items() if name in comments}
    if build is not None and named and build not in named:
        raise ValueError(f"{path} is of {named.pop()}, and the bins are of {build}. Use an annotation of {build}.")
    if re.search(_FEATURE % rb"[^\t\n]+", head):
        return _from_features(path)
    text = re.sub(rb"(?m)^(?:##|#[^\t,\n]*$|track\b|browser\b).*\n", b"", b"".join(_text.chunks(path))).lstrip()
    line = text.partition(b"\n")[0].decode()
    delimiter = next((each for each in "\t,;" if each in line), r"\s+")
    try:
        rows = pd.read_csv(io.BytesIO(text), sep=delimiter, header=None, dtype=object, keep_default_na=False)
    except ValueError as error:
        raise ValueError(f"{path} is not a table ({str(error).strip()}). {_FORMATS}") from None
    rows = rows[(rows != "").any(axis=1)] if (rows != "").any(axis=None) else rows  # spreadsheets save empty rows
    if not rows.iloc[0].str.strip().str.isdigit().any():
        table = _by_header(rows[1:].set_axis(rows.iloc[0], axis=1), str(path))
        return table.assign(zero_based=".bed" in map(str.lower, path.suffixes) or table["zero_based"])
    if rows.shape[1] < 4:
        raise ValueError(f"{path} has {rows.shape[1]} columns, and genes need a name and a place. {_FORMATS}")
    # BED begins with the chromosome, and inferCNV's gene order has it second.
    known = [sum(n for name, n in rows[i].value_counts().items() if bare_name(name) in chromosomes) for i in (0, 1)]
    is_bed = known[0] > known[1] or (known[0] == known[1] and not rows[3].str.isdigit().all())
    order = ["chrom", "start", "end", "gene"] if is_bed else ["gene", "chrom", "start", "end"]
    return rows.iloc[:, :4].set_axis(order, axis=1).assign(zero_based=is_bed)


def _from_features(path: Path) -> pd.DataFrame:
    """GTF or GFF3. Without rows for the genes themselves, as from UCSC, their parts give their extent."""
    for kinds in (rb"\w*gene", rb"transcript|mRNA", rb"exon"):
        rows = [row for chunk in _text.chunks(path) for row in re.findall(_FEATURE % kinds, chunk)]
        if rows:
            break
    else:
        raise ValueError(f"{path} has no row of a gene, a transcript or an exon. {_FORMATS}")
    table = pd.DataFrame([map(bytes.decode, row) for row in rows], columns=["chrom", "start", "end", "text"])

    def attribute(*keys: str) -> pd.Series:
        found = pd.Series(np.nan, table.index, dtype=object)
        for key in keys:
            found = found.where(found.notna(), table["text"].str.extract(rf'(?:^"?|; *){key}[ =]"*([^";]+)')[0])
        return found.map(unquote, na_action="ignore")

    table = table.assign(gene=attribute("gene_name", "gene", "Name", "gene_id", "ID"), id=attribute("gene_id", "ID"))
    if kinds != rb"exon":
        return table
    table = table.astype({"start": np.int64, "end": np.int64})
    whole = table.groupby(["gene", "id", "chrom"], sort=False, dropna=False).agg({"start": "min", "end": "max"})
    return whole.reset_index()


def _by_header(frame: pd.DataFrame, label: str) -> pd.DataFrame:
    place = {re.sub(r"[^a-z]", "", str(name).lower()): i for i, name in enumerate(frame.columns)}
    used = {role: next((name for name in names if name in place), None) for role, names in _HEADERS.items()}
    table = pd.DataFrame({role: frame.iloc[:, place[name]].to_numpy() for role, name in used.items() if name})
    if used["gene"] is None and frame.index.dtype.kind == "O":
        table["gene"] = frame.index
    if absent := [role for role in _HEADERS if role not in table]:
        raise ValueError(f"{label} has no column for {listing(absent)}, only {listing(frame.columns)}. {_FORMATS}")
    if identifier := next((name for name in _HEADERS["gene"][-3:] if name in place), None):
        table["id"] = frame.iloc[:, place[identifier]].to_numpy()
    return table.assign(zero_based=used["start"] == "chromstart")


def _checked(table: pd.DataFrame, label: str) -> pd.DataFrame:
    names = table.reindex(columns=["gene", "id", "chrom"]).astype("string").fillna("").apply(lambda s: s.str.strip())
    names["gene"] = names["gene"].where(names["gene"] != "", names["id"])
    start, end = (pd.to_numeric(table[name], errors="coerce").astype(float) for name in ("start", "end"))
    start = start + table.get("zero_based", 0)
    if (wrong := ~((start >= 0) & (start <= end) & (start % 1 + end % 1 == 0))).any():
        row = table[wrong].iloc[0]
        raise ValueError(
            f"{label}: {row['gene']!r} goes from {row['start']!r} to {row['end']!r}, which is no stretch of bases. "
            f"Correct it or leave it out. {_FORMATS}"
        )
    if (unnamed := names["gene"].isin(["", "."])).any():
        _log.caution(f"{label}: {unnamed.sum():,} rows have no name, and are left out.")
    return names.astype(object).assign(start=start.astype(np.int64), end=end.astype(np.int64))[~unnamed]


def _loci(table: pd.DataFrame) -> pd.DataFrame:
    """Overlapping rows of one name, such as its transcripts, are one gene."""
    table = table.sort_values(["chrom", "gene", "start"])
    same = [table["chrom"], table["gene"]]
    begins = ~(table["start"] <= table["end"].groupby(same).cummax().groupby(same).shift())
    loci = table.groupby(begins.cumsum()).agg({"gene": "first", "chrom": "first", "start": "min", "end": "max"})
    return loci.sort_values(["chrom", "start"], ignore_index=True, kind="stable")
