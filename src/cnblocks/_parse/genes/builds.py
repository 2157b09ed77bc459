"""Which build an annotation is of, and whether the bins are of the same."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._genome.assemblies import ASSEMBLIES, builds_mentioned, chromosome_lengths, chromosome_of_alias, misfit
from cnblocks._genome.names import bare_name

_HEADER_BYTES = 10_000  # the comments that name a build stand within these
_LIFTED_TO = re.compile(r"(?:mapped|lifted|lift-?over|lift-?off)(?: over)?(?: from \S+)? (?:on)?to (.*)", re.IGNORECASE)
_ACCESSION = re.compile(r"[A-Z]{2}_?\d{6}\.\d+")
_SPECIES_OF_IDENTIFIER = {"ENSG": "human", "ENSMUSG": "mouse", "ENSDARG": "zebrafish"}


def stated_builds(head: bytes) -> list[str]:
    """The builds that the comments at the top of a file name. Of a lifted annotation, only that it was lifted to."""
    comments = b"\n".join(re.findall(rb"(?m)^(?:#|track\b).*", head[:_HEADER_BYTES])).decode(errors="replace")
    for target in _LIFTED_TO.findall(comments):
        if builds := builds_mentioned(target):
            return builds[:1]
    if b"remap_status" in head:  # GENCODE's mark on the rows that it lifted
        return ["hg19"]
    return builds_mentioned(comments)


def with_plain_chromosomes(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The genes with `8` for `NC_000008.11`, and the builds that those accessions, with their versions, are of."""
    accessions = {name for name in table["chrom"].unique() if _ACCESSION.fullmatch(str(name))}
    if not accessions:
        return table, []
    # Builds of one species share some sequences, such as the mitochondria's.
    n_known = {build: len(accessions & set(chromosome_of_alias(build))) for build in ASSEMBLIES}
    builds = [build for build, n in n_known.items() if n == max(n_known.values()) > 0]
    plain = table["chrom"].map(chromosome_of_alias(builds[0]) if builds else {}).astype(object)
    if "chromosome" in table:
        plain = plain.where(plain.notna(), table["chromosome"])
    return table.assign(chrom=plain.where(plain.notna(), table["chrom"])), builds


def check_genes(genes: pd.DataFrame, label: str, stated: list[str], build: str) -> None:
    """Refuse genes that are not of the bins' build by their file's word, their identifiers or their places."""
    remedy = f"Use an annotation of {build}."
    if stated and build not in stated:
        raise ValueError(f"{label} is of {stated[0]}, and the bins are of {build}. {remedy}")
    prefixes = pd.concat([genes["id"], genes["gene"]]).str.extract(r"^(?:gene:)?(ENS[A-Z]*G)\d")[0].dropna()
    species = {_SPECIES_OF_IDENTIFIER.get(prefix, "another species") for prefix in prefixes.unique()}
    if species and ASSEMBLIES[build].species not in species:
        raise ValueError(f"{label} has the identifiers of {min(species)} genes, and the bins are of {build}. {remedy}")
    lengths = chromosome_lengths(build)
    length = genes["chrom"].map({name: lengths.get(bare_name(name)) for name in genes["chrom"].unique()})
    beyond = genes[genes["start"] > length.astype(float)]
    finding = f"{label}: {listing(beyond['gene'].unique(), 3)} would lie beyond the end of a chromosome of {build}"
    if beyond["chrom"].nunique() > 1:  # one could be a slip of the pen
        raise ValueError(f"{finding}, so the genes are of another build. {remedy}")
    if len(beyond):
        log.caution(f"{finding}. Check that the genes are of that build.")
    in_name = [] if stated else builds_mentioned(Path(label).name.replace("lift37", ".GRCh37"))
    if in_name and build not in in_name:
        log.caution(f"By its name {label} is of {in_name[0]}, and the bins are of {build}. If it is so: {remedy}")


def check_bins(bins: pd.DataFrame, standard: Mapping[str, str], label: str, stated: list[str]) -> None:
    """Refuse an annotation whose build cannot be that of the bins, which have none named."""
    starts = bins.groupby("chrom", observed=True)["start"].max()
    reasons = [misfit({standard[name]: start for name, start in starts.items()}, build) for build in stated]
    if all(reasons):
        raise ValueError(
            f"{label} is of {stated[0]}, and the bins are not: {reasons[0]}. "
            "Use an annotation of the build that the calls were made on."
        )
