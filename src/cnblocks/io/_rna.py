"""Read RNA counts that are to be matched to clones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias

from cnblocks._adata.annotations import CHROMOSOME_COLUMNS, has_coordinates
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.rna.cells import samples_of
from cnblocks._adata.rna.counts import put_counts_in_x
from cnblocks._adata.rna.files import SampleFile, read_sample, sample_files
from cnblocks._adata.rna.genes import TooFewGenes, gene_places
from cnblocks._adata.rna.joining import check_patients, joined_samples, put_patient
from cnblocks._common.files import local_path
from cnblocks._common.messages import Message
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData

File: TypeAlias = str | PathLike[str]


def read_rna(
    path: File | Sequence[File] | Mapping[str, File | Sequence[File]],
    dna: AnnData,
    *,
    genes: Genes | None = None,
    layer: str | None = None,
    modality: str | None = None,
    sample_key: str | None = None,
    batch_key: str | None = None,
) -> AnnData:
    """Read RNA counts, and check at once that :func:`cnblocks.tl.match_rna` can match them to this DNA.

    Parameters
    ----------
    path
        An h5ad, an h5mu, a zarr store, Cell Ranger's `.h5` file, or a folder with `matrix.mtx`, plain or compressed,
        as Cell Ranger and STARsolo write it. Several samples come as a list, or as a dictionary by name.
    dna
        Cells x bins, with coordinates in `var`. It needs no clones yet.
    genes
        An annotation of the DNA's build, for RNA that has no positions in `var`, or has those of another build.
    layer
        The layer with the raw counts, or `"raw"`. By default they are looked for in `X`, the layers and `raw`.
    modality
        The name of the RNA in an h5mu, if it is not `rna`.
    sample_key
        A column of `obs` with each cell's library or plate, for a file that holds several.
    batch_key
        For a :doc:`study </study>`, the column of `dna.obs` with the patients. RNA that lacks this column comes as a
        dictionary by patient.

    Returns
    -------
    Cells x genes, with the positions from `genes` in `var` as `chromosome`, `start` and `end`, and raw counts in `X`.
    If the counts were in a layer, a normalised `X` becomes the layer `normalised`. Of several samples, the genes that
    all have are kept, and `obs["rna_sample"]` names each cell's sample, so that each gets its own baseline.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> dna = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.datasets.simulate_rna(dna, 200, 1000).write_h5ad("rna.h5ad")
    >>> cnb.io.read_rna("rna.h5ad", dna).shape
    (200, 1000)
    """
    check_anndata(dna)
    by_name = path if isinstance(path, Mapping) else {"": path}
    paths = [SampleFile(local_path(each), str(name)) for name, given in by_name.items() for each in _as_list(given)]
    if not paths:
        raise ValueError("The list of RNA files is empty. Check the pattern that made it.")

    samples = {}
    for sample, (file, name) in sample_files(paths).items():
        rna = read_sample(file, modality)
        try:
            samples[sample] = rna = put_counts_in_x(rna, layer)
            samples_of(rna, sample_key)
            if batch_key is not None:
                put_patient(rna, batch_key, name)
        except (KeyError, ValueError) as error:
            raise type(error)(Message(f"{file}: ", error)) from None
    rna = joined_samples(samples, sample_key)
    if batch_key is not None:
        check_patients(rna, dna, batch_key)
    if genes is None or not _put_positions(rna, dna, genes):
        gene_places(rna, dna, None)
    return rna


def _as_list(given: File | Sequence[File]) -> list[File]:
    return [given] if isinstance(given, str | PathLike) else list(given)


def _put_positions(rna: AnnData, dna: AnnData, genes: Genes) -> bool:
    """Write the annotation's positions to `var`. False if it names just a few genes, and `var` has positions."""
    try:
        places = gene_places(rna, dna, genes)
    except TooFewGenes:
        if has_coordinates(rna):
            return False
        raise
    # What the file said of its own build no longer describes these positions.
    others = rna.var.drop(columns=[*CHROMOSOME_COLUMNS, "genome"], errors="ignore")
    rna.uns.pop("genome", None)
    start, end = (places[name].to_numpy(dtype=float) for name in ("start", "end"))
    rna.var = others.assign(chromosome=places["chrom"].array, start=start, end=end)
    return True
