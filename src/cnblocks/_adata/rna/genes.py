"""Where the genes of an AnnData of RNA lie among the bins of the DNA."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import CHROMOSOME_COLUMNS, column, coordinates, has_coordinates
from cnblocks._adata.genome import build_of
from cnblocks._common.checks import listing
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.assemblies import builds_mentioned
from cnblocks._model.arrays import Array
from cnblocks._model.expression.settings import FEWEST_GENES
from cnblocks._parse.genes import Genes
from cnblocks._parse.genes.annotation import on_genome, places_by_name, read_annotation

if TYPE_CHECKING:
    from anndata import AnnData

# Columns of `var` in which scanpy, CELLxGENE, Seurat's converters and others keep a gene's symbol or identifier.
SYMBOL_COLUMNS = ("gene_symbols", "gene_symbol", "gene_name", "feature_name", "features", "_index", "symbol", "gene")
_IDENTIFIER_COLUMNS = ("gene_ids", "gene_id", "ensembl_id")


class TooFewGenes(ValueError):
    """Too few of the RNA's genes have a place among the bins."""


def gene_places(rna: AnnData, dna: AnnData, genes: Genes | None) -> pd.DataFrame:
    """`chrom`, `start`, `end` and the `bin` of each gene of `rna.var`, from `genes` or else from `var` itself.

    `chrom` has the DNA's categories. A gene without a place has NaN there, and one outside the bins has the bin -1.
    """
    bins = coordinates(dna)
    known = bins["chrom"].cat.categories
    if genes is not None:
        annotation = read_annotation(genes, list(known), build_of(dna), bins)[0]
        places = _places_by_any_name(rna, annotation[annotation["chrom"].isin(known)])
        advice = f"The annotation has names such as {listing(annotation['gene'][:3])}. Use one that has the RNA's."
    else:
        places = _places_in_var(rna, dna, bins)
        advice = "Check the positions in the RNA's `var`, and keep all its genes and not only the variable ones."

    places["chrom"] = pd.Categorical(places["chrom"].where(places["chrom"].isin(known)), known)
    places["bin"] = bin_of_each(places, bins)
    if (n_placed := int((places["bin"] >= 0).sum())) < FEWEST_GENES:
        raise TooFewGenes(
            f"Only {n_placed:,} of the RNA's {rna.n_vars:,} genes, such as {listing(rna.var_names[:3])}, lie in the "
            f"DNA's bins, and the model needs {FEWEST_GENES}. {advice}"
        )
    return places


def _places_by_any_name(rna: AnnData, annotation: pd.DataFrame) -> pd.DataFrame:
    """The places by the genes' names and the usual columns of `var`, or else by the column that gives the most."""
    usual = [column(rna, "var", name) for name in (*_IDENTIFIER_COLUMNS, *SYMBOL_COLUMNS) if name in rna.var.columns]
    places = places_by_name(annotation, [rna.var_names, *usual])
    if places["chrom"].count() >= FEWEST_GENES:
        return places
    columns = [column(rna, "var", name) for name in rna.var.columns]
    others = [places_by_name(annotation, [each]) for each in columns if each.dtype.kind == "O"]
    return max([places, *others], key=lambda each: len(each.dropna().drop_duplicates()))


def _places_in_var(rna: AnnData, dna: AnnData, bins: pd.DataFrame) -> pd.DataFrame:
    """The positions as infercnvpy writes them, with the chromosomes spelled as in the `bins`."""
    if not has_coordinates(rna):
        raise ValueError(
            Message(
                "The RNA's `var` has no columns `chromosome`, `start` and `end`. Pass an annotation as ",
                Argument("genes"),
                ", such as the GTF of the DNA's build.",
            )
        )
    chromosome = next(name for name in CHROMOSOME_COLUMNS if name in rna.var.columns)
    columns = {"chrom": chromosome, "start": "start", "end": "end"}
    table = pd.DataFrame({role: column(rna, "var", name).to_numpy() for role, name in columns.items()})
    table = table.assign(gene=np.asarray(rna.var_names, dtype=object)).dropna().infer_objects()
    if table["chrom"].dtype.kind == "f":  # numbers with gaps
        table["chrom"] = table["chrom"].astype(int)

    said = [rna.uns.get("genome"), *(column(rna, "var", "genome").unique() if "genome" in rna.var.columns else ())]
    stated = builds_mentioned(" ".join(name for name in said if isinstance(name, str)))
    try:
        table = on_genome(table, "The RNA's `var`", stated, list(bins["chrom"].cat.categories), build_of(dna), bins)
    except ValueError as error:
        raise ValueError(Message(error, " Pass it as ", Argument("genes"), ".")) from None
    return table[["chrom", "start", "end"]].reindex(range(rna.n_vars))


def bin_of_each(places: pd.DataFrame, bins: pd.DataFrame) -> Array:
    """The index in the DNA's `var` of the bin that holds the middle of each gene, or -1."""
    found = np.full(len(places), -1)
    middle = ((places["start"] + places["end"]) // 2).to_numpy(dtype=float, na_value=np.nan)
    for chromosome, own in bins.groupby("chrom", observed=True):
        genes = np.flatnonzero(places["chrom"] == chromosome)
        place = np.searchsorted(own["start"], middle[genes], side="right") - 1
        is_inside = (place >= 0) & (middle[genes] <= own["end"].to_numpy()[place])
        found[genes[is_inside]] = own.index[place[is_inside]]
    return found
