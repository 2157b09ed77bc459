"""The names of a reference of two species, in which Cell Ranger puts the genome first: `GRCh38_TP53`, `mm10___chr1`."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

import pandas as pd

from cnblocks._genome.assemblies import ASSEMBLIES, build_named
from cnblocks._genome.names import bare_name, names_a_chromosome

_SPECIES = {name: assembly.species for build, assembly in ASSEMBLIES.items() for name in (build, assembly.species)}
_GENOMES = [*_SPECIES, *(alias for assembly in ASSEMBLIES.values() for alias in assembly.aliases.split())]
# Seurat turns the underscores into hyphens, and a reference's name may go on with its release.
_PREFIXED = re.compile(
    rf"^(?P<genome>{'|'.join(sorted(_GENOMES, key=len, reverse=True))})"
    r"(?:[-_.](?:p\d+|\d{4}-A|premrna))*[-_]+(?P<name>.+)$",
    re.IGNORECASE,
)


def split_genome(names: Iterable[object]) -> pd.DataFrame:
    """The `genome` that stands before each name, or an empty text, and the `name` without it."""
    texts = [str(name) for name in names]
    parts = [found.groups() if (found := _PREFIXED.match(text)) else ("", text) for text in texts]
    return pd.DataFrame(parts, columns=["genome", "name"], dtype=object)


def names_of_one_genome(names: Iterable[object], known: Collection[str]) -> list[str]:
    """The names, with the prefix taken off for the genome that has the most `known` names. The others keep theirs."""
    texts = [str(name) for name in names]
    parts = split_genome(texts)
    if (parts["genome"] == "").all():
        return texts
    own = parts["name"].str.replace(r"\.\d+$", "", regex=True).isin(known).groupby(parts["genome"]).sum().idxmax()
    return list(parts["name"].where(parts["genome"] == own, texts))


def of_the_bins_species(
    table: pd.DataFrame, chromosomes: Collection[str], build: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of an annotation that are of the bins' species, without prefixes, and the build that those state.

    If the bins have no build, the genome is taken whose chromosomes are most like theirs.
    """
    chrom, gene = (split_genome(table[column]).set_axis(table.index) for column in ("chrom", "gene"))
    genome = chrom["genome"].where(chrom["genome"] != "", gene["genome"])
    if (genome != "").mean() <= 1 / 2 or table.empty:
        return table, []

    def unlikeness(name: str) -> tuple[bool, int]:
        species = _SPECIES[build_named(name) or name.lower()]
        its_chromosomes = set(filter(names_a_chromosome, map(bare_name, chrom["name"][genome == name].unique())))
        is_other_species = build is not None and species != ASSEMBLIES[build].species
        return is_other_species, len(its_chromosomes ^ set(map(bare_name, chromosomes)))

    own = min(sorted(set(genome) - {""}), key=unlikeness)
    bare = {"chrom": chrom["name"], "gene": gene["name"].where(gene["genome"] != "", table["gene"])}
    if "id" in table:
        bare["id"] = split_genome(table["id"].fillna(""))["name"].to_numpy()
    # Only coordinates are of a build. The prefix of a name tells what the reads were aligned to.
    stated = build_named(own) if (chrom["genome"] == own).any() else None
    return table.assign(**bare)[genome == own], [] if stated is None else [stated]
