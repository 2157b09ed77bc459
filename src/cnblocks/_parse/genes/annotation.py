"""From the user's annotation to a table of genes on the bins' chromosomes."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import as_names, listing
from cnblocks._common.files import local_path
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.names import bare_name, is_reference_extra
from cnblocks._genome.normal import extents_of, standard_names
from cnblocks._parse import text
from cnblocks._parse.genes import builds
from cnblocks._parse.genes.features import has_features, read_features
from cnblocks._parse.genes.prefixes import names_of_one_genome, of_the_bins_species
from cnblocks._parse.genes.tables import FORMATS, by_header, read_table

Genes: TypeAlias = str | PathLike[str] | pd.DataFrame

# Ensembl's and RefSeq's identifiers, with their version and what GENCODE adds after it.
_VERSIONED = r"^(?:gene:)?(ENS[A-Z]*\d+|[NX][MRP]_\d+)(?:\.\d+(?:_\d+)?(?:_PAR_Y)?)?$"
_THOUSANDS = r"\d{1,3}(?:[,.' \xa0\u202f]\d{3})+"


def read_genes(
    source: Genes,
    names: str | Sequence[str] | None,
    chromosomes: Collection[str],
    build: str | None,
    bins: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """`gene`, `chrom`, `start` and `end`, with the chromosomes spelled as in `chromosomes`.

    An annotation of another `build` is refused. Where that is not known, the places of the `bins` are checked.
    """
    table, label = read_annotation(source, chromosomes, build, bins)
    return _loci(table if names is None else _chosen(table, as_names(names), label))


def read_annotation(
    source: Genes, chromosomes: Collection[str], build: str | None, bins: pd.DataFrame | None
) -> tuple[pd.DataFrame, str]:
    """The annotation's rows as `on_genome` gives them, and its name for a message."""
    stated: list[str] = []
    if isinstance(source, pd.DataFrame):
        label, table = "`genes`", by_header(source, "`genes`")
    elif isinstance(source, str | PathLike):
        spellings = set(_spelling(chromosomes, _standard(chromosomes, build, bins)))
        label, (table, stated) = str(source), _from_file(local_path(source), spellings)
    else:
        raise TypeError(
            Message(
                Argument("genes"),
                " must be a file or a DataFrame, and names go in ",
                Argument("gene_names"),
                f". {FORMATS}",
            )
        )
    return on_genome(table, label, stated, chromosomes, build, bins), label


def on_genome(
    table: pd.DataFrame,
    label: str,
    stated: list[str],
    chromosomes: Collection[str],
    build: str | None,
    bins: pd.DataFrame | None,
) -> pd.DataFrame:
    """`gene`, `id`, `chrom`, `start` and `end`, if the rows fit the bins. Their source has `stated` these builds."""
    standard = _standard(chromosomes, build, bins)
    table, of_prefix = of_the_bins_species(table, list(standard.values()), build)
    stated = of_prefix or stated
    if not set(table["chrom"]) & set(chromosomes):
        table, of_accessions = builds.with_plain_chromosomes(table)
        stated = of_accessions or stated
    table = _checked(table, label)
    if build is not None:
        builds.check_genes(table, label, stated, build)
    elif stated and bins is not None:
        builds.check_bins(bins, standard, label, stated)
    return _on_chromosomes(table, label, _spelling(chromosomes, standard), build)


def places_by_name(annotation: pd.DataFrame, spellings: Sequence[Iterable[object]]) -> pd.DataFrame:
    """`chrom`, `start` and `end` of some genes, each by the first of its names that the annotation has, or NaN.

    `spellings` has lists of names, such as the genes' symbols and their identifiers. A name that the annotation has
    on several chromosomes gets no place, and nor does one of the other genome of a reference of two species.
    """
    rows = pd.concat(annotation.assign(name=_without_version(annotation[column])) for column in ("gene", "id"))
    how = {"chrom": ("chrom", "first"), "start": ("start", "min"), "end": ("end", "max"), "n": ("chrom", "nunique")}
    by_name = rows[rows["name"] != ""].groupby("name").agg(**how)
    by_name = by_name[by_name.pop("n") == 1]
    names = [_without_version(pd.Series(names_of_one_genome(each, by_name.index), dtype=object)) for each in spellings]
    first_known = names[0]
    for other in names[1:]:
        first_known = first_known.where(first_known.isin(by_name.index), other)
    return by_name.reindex(first_known).reset_index(drop=True)


def _standard(chromosomes: Collection[str], build: str | None, bins: pd.DataFrame | None) -> Mapping[str, str]:
    """The standard name of each of the bins' chromosomes."""
    return standard_names(dict.fromkeys(chromosomes, 0) if bins is None else extents_of(bins), build)


def _spelling(chromosomes: Collection[str], standard: Mapping[str, str]) -> dict[str, str]:
    """The bins' own name for each standard or bare name of their chromosomes."""
    return {alias: name for name in chromosomes for alias in (standard[name], bare_name(name))}


def _from_file(path: Path, chromosomes: set[str]) -> tuple[pd.DataFrame, list[str]]:
    """The file's rows, and the builds that it says it is of."""
    if not path.is_file():
        raise FileNotFoundError(
            Message(
                f"{path}: there is no such file. ",
                Argument("genes"),
                " takes an annotation, and ",
                Argument("gene_names"),
                " names.",
            )
        )
    head = b"" if text.is_zip(path) else next(text.text_chunks(path), b"")
    table = read_features(path) if has_features(head) else read_table(path, chromosomes)
    return table, builds.stated_builds(head)


def _checked(table: pd.DataFrame, label: str) -> pd.DataFrame:
    """`gene`, `id` and `chrom` as text, and `start` and `end` as 1-based numbers."""
    names = table.reindex(columns=["gene", "id", "chrom"]).astype("string").fillna("").apply(lambda s: s.str.strip())
    names["gene"] = names["gene"].where(names["gene"] != "", names["id"])
    start, end = _positions(table["start"], table["end"])
    if (wrong := ~((start >= 0) & (start <= end) & (start % 1 + end % 1 == 0))).any():
        row = table[wrong].iloc[0]
        raise ValueError(
            f"{label}: {row['gene']!r} goes from {row['start']!r} to {row['end']!r}, which is not a valid interval. "
            f"Correct it or leave it out. {FORMATS}"
        )
    # BED allows a feature of no length, between two bases.
    start = np.minimum(start + table.get("zero_based", 0), np.maximum(end, 1))
    end = np.maximum(end, start)
    is_unnamed = names["gene"].isin(["", "."]) | (names["chrom"] == "")
    if is_unnamed.all() and len(table):
        raise ValueError(f"{label}: no row has both a name and a chromosome. {FORMATS}")
    if is_unnamed.any():
        log.caution(f"{label}: {is_unnamed.sum():,} rows have no name or no chromosome, and are left out.")
    return names.astype(object).assign(start=start.astype(np.int64), end=end.astype(np.int64))[~is_unnamed]


def _positions(*columns: pd.Series) -> list[pd.Series]:
    """Columns of positions as floats, with NaN for what is no number. A spreadsheet may have grouped the digits."""
    if all(column.dtype.kind in "iuf" for column in columns):
        return [column.astype(float) for column in columns]
    texts = [column.astype(str).str.strip() for column in columns]
    # Beside `1500.000`, the mark in `500.000` is a decimal one.
    has_decimals = any(each.str.match(r"\d{4,}[.,]").any() for each in texts)
    if not has_decimals:
        texts = [each.mask(each.str.fullmatch(_THOUSANDS), each.str.replace(r"\D", "", regex=True)) for each in texts]
    return [pd.to_numeric(each.str.replace(",", "."), errors="coerce").astype(float) for each in texts]


def _on_chromosomes(table: pd.DataFrame, label: str, spelling: Mapping[str, str], build: str | None) -> pd.DataFrame:
    """The genes with the bins' spelling of each chromosome, and without their copies on alternative haplotypes."""
    standard = standard_names(extents_of(table), build)
    ours = {name: spelling.get(bare_name(name)) or spelling.get(standard[name]) for name in standard}
    if len(table) and not any(ours.values()):
        own = dict.fromkeys(spelling.values())
        raise ValueError(
            f"{label} has genes on {listing(ours, 4)}, and the bins lie on {listing(own, 4)}. "
            "Use an annotation of the same genome that names its chromosomes alike."
        )
    extras = [name for name in ours if ours[name] is None and is_reference_extra(bare_name(name))]
    is_extra = table["chrom"].isin(extras)
    table = table[~(is_extra & table["gene"].isin(table["gene"][~is_extra]))]
    return table.assign(chrom=table["chrom"].map({name: spelled or name for name, spelled in ours.items()}))


def _chosen(table: pd.DataFrame, names: list[str], label: str) -> pd.DataFrame:
    """The genes that have one of these names or identifiers, whichever version either side gives."""
    keys = [table["gene"], table["id"], table["id"].str.replace(r"\.\d+$", "", regex=True)]
    keys += [_without_version(table[name]) for name in ("gene", "id")]
    wanted = _without_version(pd.Series(names, dtype=object))
    known = set().union(*keys)
    if absent := [name for name, bare in zip(names, wanted, strict=True) if bare not in known]:
        raise ValueError(f"{label} has no gene {listing(absent)}. Use its names, such as {listing(keys[0][:3])}.")
    return table[np.any([key.isin(wanted) for key in keys], axis=0)]


def _without_version(identifiers: pd.Series) -> pd.Series:
    return identifiers.str.replace(_VERSIONED, r"\1", regex=True)


def _loci(table: pd.DataFrame) -> pd.DataFrame:
    """Overlapping rows of one name, such as its transcripts, are one gene."""
    table = table.sort_values(["chrom", "gene", "start"])
    same = [table["chrom"], table["gene"]]
    begins = ~(table["start"] <= table["end"].groupby(same).cummax().groupby(same).shift())
    loci = table.groupby(begins.cumsum()).agg({"gene": "first", "chrom": "first", "start": "min", "end": "max"})
    return loci.sort_values(["chrom", "start"], ignore_index=True, kind="stable")
