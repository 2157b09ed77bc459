"""A matrix of RNA counts with its lists of genes and barcodes, as Cell Ranger, STARsolo and GEO hold them."""

from __future__ import annotations

import re
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._parse.text import text_chunks

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

MATRIX = "matrix.mtx"
_COMPRESSIONS = ("", ".gz", ".bz2")  # those that SciPy reads
_FEATURE_TYPES = {"geneexpression", "antibodycapture", "crisprguidecapture", "multiplexingcapture", "peaks"}


class NamedCounts(NamedTuple):
    matrix: csr_matrix  # (barcodes, genes)
    barcodes: pd.Index
    genes: pd.DataFrame  # by their names, with any `gene_ids`


def is_matrix(path: Path) -> bool:
    """Whether this is a file with the name of a matrix. Hidden copies, as macOS makes them, are not."""
    return path.name.endswith(tuple(MATRIX + each for each in _COMPRESSIONS)) and not path.name.startswith(".")


def prefix_of(matrix: Path) -> str:
    """What stands before `matrix.mtx` in the file's name, as GEO puts each sample's accession there."""
    return matrix.name.rpartition(MATRIX)[0]


def read_matrix(path: Path) -> NamedCounts:
    """The counts of gene expression in this matrix, with the names from the two lists beside it."""
    from scipy.io import mmread
    from scipy.sparse import csr_matrix

    features, barcodes = _list_beside(path, "features", "genes"), _list_beside(path, "barcodes")[0]
    try:
        matrix = mmread(path, spmatrix=False)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error) as error:
        raise ValueError(f"{path}: this is not a whole Matrix Market file ({error}). Copy it again.") from None
    if matrix.shape == (len(features), len(barcodes)):
        matrix = matrix.T
    elif matrix.shape != (len(barcodes), len(features)):
        raise ValueError(
            f"{path}: the matrix is {matrix.shape[0]:,} x {matrix.shape[1]:,}, but the lists beside it have "
            f"{len(features):,} genes and {len(barcodes):,} barcodes. Use the three files of one run, without headers."
        )
    matrix = csr_matrix(matrix, dtype="float32")
    types = [re.sub(r"[\W_]", "", str(each)).lower() for each in features.get(2, ())]
    if not _FEATURE_TYPES.isdisjoint(types):
        is_gene = np.array(types) == "geneexpression"
        matrix, features = matrix if is_gene.all() else matrix[:, is_gene], features[is_gene]
    if 1 in features:
        genes = pd.DataFrame({"gene_ids": list(features[0])}, index=list(features[1].fillna(features[0])))
    else:
        genes = pd.DataFrame(index=list(features[0]))
    return NamedCounts(matrix, pd.Index(list(barcodes)), genes)


def _list_beside(matrix: Path, *names: str) -> pd.DataFrame:
    """The fields of the first file that has one of these names, in numbered columns."""
    stems = [f"{prefix_of(matrix)}{name}.tsv" for name in names]
    paths = [matrix.with_name(stem + suffix) for stem in stems for suffix in _COMPRESSIONS]
    if (path := next(filter(Path.is_file, paths), None)) is None:
        raise FileNotFoundError(f"{matrix}: there is no `{stems[0]}` or `{stems[0]}.gz` beside it. Put it there.")
    lines = b"".join(text_chunks(path)).decode().splitlines()
    if not (rows := [[field.strip('" ') for field in line.split("\t")] for line in lines if line.strip()]):
        raise ValueError(f"{path}: the file is empty. Copy it again.")
    return pd.DataFrame(rows, dtype=object)
