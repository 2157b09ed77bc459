"""Read RNA counts that are to be matched to clones."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from cnblocks._adata.annotations import CHROMOSOME_COLUMNS, has_coordinates
from cnblocks._adata.disk.stored import read_stored, stored_format
from cnblocks._adata.reading.matrix import check_anndata
from cnblocks._adata.rna.counts import counts_of, layers_of_counts, value_that_is_no_count
from cnblocks._adata.rna.genes import TooFewGenes, gene_places
from cnblocks._common import log
from cnblocks._common.files import local_path
from cnblocks._parse.genes import Genes

if TYPE_CHECKING:
    from anndata import AnnData

_COUNTS = "counts"  # the layer in which scanpy's users keep the raw counts


def read_rna(path: str | PathLike[str], dna: AnnData, *, genes: Genes | None = None) -> AnnData:
    """Read RNA counts, and check at once that :func:`cnblocks.tl.match_rna` can match them to this DNA.

    Parameters
    ----------
    path
        An h5ad, a zarr store, or Cell Ranger's `.h5` file or folder with `matrix.mtx`, which scanpy reads.
    dna
        Cells x bins, with coordinates in `var`. It needs no clones yet.
    genes
        An annotation of the DNA's build, for RNA that has no positions in `var`, or has those of another build.

    Returns
    -------
    Cells x genes, with the positions from `genes` in `var` as `chromosome`, `start` and `end`, and raw counts in `X`.
    If the file's `X` is normalised and it has a layer `counts`, that `X` becomes the layer `normalised`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> dna = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> cnb.datasets.simulate_rna(dna, 200, 1000).write_h5ad("rna.h5ad")
    >>> cnb.io.read_rna("rna.h5ad", dna).shape
    (200, 1000)
    """
    check_anndata(dna)
    rna = _read(local_path(path))
    has_other_values = rna.X is None or value_that_is_no_count(rna.X) is not None
    if has_other_values and _COUNTS in layers_of_counts(rna):
        log.caution(f"`X` of the RNA holds no raw counts, so those of its layer {_COUNTS!r} are used.")
        if rna.X is not None:
            rna.layers.setdefault("normalised", rna.X)
        rna.X = rna.layers[_COUNTS].copy()
        rna.uns.pop("log1p", None)
    counts_of(rna, None)
    if genes is None or not _put_positions(rna, dna, genes):
        gene_places(rna, dna, None)
    return rna


def _read(path: Path) -> AnnData:
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file or folder. Check the path.")
    stored_as = None if path.suffix == ".h5" else stored_format(path)
    if stored_as is not None:
        return read_stored(path, stored_as, lazy=False)

    import scanpy

    readers = getattr(scanpy, "io", scanpy)  # scanpy 1.13 moved them
    folder = path if path.is_dir() else path.parent
    matrices = [each for each in (folder.iterdir() if path.is_dir() else [path]) if "matrix.mtx" in each.name]
    if path.suffix != ".h5" and len(matrices) != 1:
        raise ValueError(
            f"{path}: this is not an h5ad, a zarr store, a Cell Ranger `.h5` or a folder with one `matrix.mtx`. "
            "Pass one of those, such as `filtered_feature_bc_matrix`."
        )
    try:
        if matrices:
            rna = readers.read_10x_mtx(folder, prefix=matrices[0].name.partition("matrix.mtx")[0])
        else:
            rna = readers.read_10x_h5(path)
    except Exception as error:  # scanpy raises a bare Exception for a file that lacks a part
        raise ValueError(
            f"{path}: scanpy cannot read it as Cell Ranger's output ({error}). Use the files as that wrote them."
        ) from error
    rna.var_names_make_unique()
    return rna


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
