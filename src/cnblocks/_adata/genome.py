"""The genome of an AnnData: its build, what is normal in it, and the names and genes of its regions."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import chromosomes, coordinates, has_coordinates
from cnblocks._common import log
from cnblocks._common.messages import Argument, Message
from cnblocks._genome.assemblies import ASSEMBLIES, build_named, cytobands, misfit
from cnblocks._genome.bands import region_names
from cnblocks._genome.names import bare_name
from cnblocks._genome.normal import NormalGenome, extents_of, normal_genome, standard_names
from cnblocks._model.arrays import Array
from cnblocks._parse.genes import Genes, read_genes

if TYPE_CHECKING:
    from anndata import AnnData


def build_of(adata: AnnData, genome: str | None = None) -> str | None:
    """UCSC's name of the build that `genome`, or else `uns["genome"]`, names. None if that is no known build."""
    build = build_named(adata.uns.get("genome") if genome is None else genome)
    if build is None and genome is not None:
        log.warning(f"{genome!r} is none of the builds {', '.join(ASSEMBLIES)}, so regions are named by position")
    return build


def misfit_of_bins(adata: AnnData, build: str) -> str | None:
    """Why the bins cannot be of this build, or None if they can."""
    bins = coordinates(adata)
    standard = standard_names(extents_of(bins), build)
    last_starts = bins.groupby("chrom", observed=True)["start"].max()
    return misfit({standard[name]: start for name, start in last_starts.items()}, build)


def check_build(adata: AnnData, build: str) -> bool:
    """Whether the bins fit the build. A warning says so if they do not."""
    if (reason := misfit_of_bins(adata, build)) is not None:
        log.caution(
            Message(
                f"The bins are not of {build}: {reason}. So regions are named by position. Pass the ",
                Argument("genome"),
                " that the calls were made on.",
            )
        )
    return reason is None


def normal_genome_of(adata: AnnData) -> NormalGenome:
    """Marks for the bins, in the order of `var`. Without chromosomes there, all count as autosomes."""
    bins = _bins(adata)
    return NormalGenome.of_autosomes(adata.n_vars) if bins is None else normal_genome(bins, build_of(adata))


def on_chromosomes(adata: AnnData, names: list[str]) -> Array:
    """Mark the bins on the named chromosomes, however either side spells them. X also finds a numbered X."""
    if (bins := _bins(adata)) is None:
        return np.zeros(adata.n_vars, dtype=bool)
    wanted = {bare_name(name) for name in names}
    standard = standard_names(extents_of(bins), build_of(adata))
    found = [name for name in standard if {bare_name(name), standard[name]} & wanted]
    return np.asarray(bins["chrom"].isin(found))


def named_regions(adata: AnnData, regions: pd.DataFrame, genome: str | None = None) -> list[str]:
    """A name for each region: by its bands if the build is known and fits the bins, and else by position."""
    build = build_of(adata, genome)
    if build is None or not check_build(adata, build):
        return region_names(regions, None)
    standard = standard_names(extents_of(coordinates(adata)), build)
    return region_names(regions.assign(chrom=[standard.get(name, name) for name in regions["chrom"]]), build)


def arms_of(adata: AnnData) -> pd.Categorical:
    """Each bin's arm in genome order: `p` or `q`, or empty unless the build is known, has bands and fits the bins."""
    bins, build = coordinates(adata), build_of(adata)
    bands = cytobands(build) if build is not None and check_build(adata, build) else {}
    centromeres = {
        name: bands[standard].loc[bands[standard]["band"].str.startswith("q"), "start"].min()
        for name, standard in standard_names(extents_of(bins), build).items()
        if standard in bands
    }
    centromere = bins["chrom"].astype(object).map(centromeres).astype(float)
    middle = (bins["start"] + bins["end"]) / 2
    return pd.Categorical(np.select([middle < centromere, middle >= centromere], ["p", "q"], ""))


def genes_of(
    adata: AnnData, genes: Genes | None, names: str | Sequence[str] | None, genome: str | None = None
) -> pd.DataFrame | None:
    """What the arguments `genes` and `gene_names` stand for, with the bins' chromosomes first and in their order."""
    if genes is None:
        if names is not None:
            raise ValueError(
                Message(
                    Argument("gene_names"), " needs ", Argument("genes"), ", the annotation that says where they are."
                )
            )
        return None
    bins = coordinates(adata)
    known = bins["chrom"].cat.categories
    table = read_genes(genes, names, list(known), build_of(adata, genome), bins)
    place = known.get_indexer(table["chrom"])
    place[place < 0] = len(known)
    return table.iloc[np.argsort(place, kind="stable")].reset_index(drop=True)


def _bins(adata: AnnData) -> pd.DataFrame | None:
    """`chrom` in the order of `var`, with `start` and `end` if there are any. None without chromosomes."""
    if has_coordinates(adata):
        with suppress(ValueError):  # the chromosomes alone still say much
            return coordinates(adata).sort_index()
    known = chromosomes(adata)
    return None if known is None else pd.DataFrame({"chrom": known})


def comparable_bins(adata: AnnData, *, bulk: bool) -> Array:
    """Mark the bins of `var` in which groups are described. Among patients, X and Y show only the sex."""
    normal = normal_genome_of(adata)
    return normal.is_autosome if bulk and normal.is_autosome.any() else normal.is_chromosomal
