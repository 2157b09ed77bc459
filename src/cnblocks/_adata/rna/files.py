"""The files in which people have their RNA counts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from cnblocks._adata.disk.modalities import RNA, has_element
from cnblocks._adata.disk.stored import read_stored, stored_format
from cnblocks._common.checks import listing
from cnblocks._parse.calls.folders import source_names
from cnblocks._parse.matrix_market import MATRIX, is_matrix, prefix_of, read_matrix

if TYPE_CHECKING:
    from anndata import AnnData

# Where Cell Ranger and STARsolo put the matrix of the cells, below their output folders.
_FILTERED = (
    "*filtered*",
    "outs/filtered*",
    "filtered*/*",
    "outs/filtered*/*",
    "Gene*/filtered",
    "*.out/Gene*/filtered",
)
_FROM_R = (
    "In R, write its counts with `DropletUtils::write10xCounts`, or convert it to an h5ad with anndataR, and pass that."
)
_UNREAD_KINDS = {
    r"\.(rds|rda|rdata|robj|qs2?)": f"this is a file of R, such as a Seurat object. {_FROM_R}",
    r"\.h5seurat": f"this is an h5Seurat file. {_FROM_R}",
    r"\.loom": "this is a loom file. Convert it with `anndata.io.read_loom(path).write_h5ad(...)`, and pass the h5ad.",
    r"\.(zip|tar|tgz|(h5|h5ad|h5mu)\.gz)": "this is an archive. Unpack it, and pass what it holds.",
    r"(features|genes|barcodes)\.tsv": "this is one of the lists of a matrix. Pass its folder.",
    r"\.mtx": "a matrix is found with its lists by their names. Call the three files `matrix.mtx`, `features.tsv` and "
    "`barcodes.tsv`, and pass their folder.",
    r"\.(csv|tsv|txt|xlsx)": "this is a table, and not an h5ad or a folder with `matrix.mtx`. Read it with pandas, "
    "save it with the cells as rows by `anndata.AnnData(table).write_h5ad(...)`, and pass the h5ad.",
}
_WHAT_IS_READ = "Pass an h5ad, an h5mu, a zarr store, Cell Ranger's `.h5`, or a folder with `matrix.mtx`."


class SampleFile(NamedTuple):
    path: Path
    given_name: str  # under which the user listed it, or an empty text


def sample_files(given: Sequence[SampleFile]) -> dict[str, SampleFile]:
    """The file of each sample, by a name of its own. A folder stands for its matrices, and no file comes twice."""
    files: dict[Path, SampleFile] = {}
    for each in given:
        for path in _files_at(each.path):
            if files.setdefault(path.resolve(), each._replace(path=path)).given_name != each.given_name:
                raise ValueError(f"{path} is given under two names. Give each file once.")
    given_names = [each.given_name for each in files.values()]
    own_names = source_names([_named_by(each.path) for each in files.values()])
    names = [
        name if name and given_names.count(name) == 1 else f"{name}_{own}" if name else own
        for name, own in zip(given_names, own_names, strict=True)
    ]
    if len(set(names)) < len(names):
        raise ValueError(f"Two of the RNA's samples have one name: {listing(names)}. Give each a name of its own.")
    return dict(zip(names, files.values(), strict=True))


def _files_at(path: Path) -> list[Path]:
    """The file itself, or the matrices in a folder, or else that of the cells below an aligner's output folder."""
    if not path.exists():
        raise FileNotFoundError(f"{path}: there is no such file or folder. Check the path.")
    if path.is_file() or stored_format(path) is not None:
        return [path]
    if matrices := _matrices(path, "."):
        return matrices
    below = [matrix for pattern in _FILTERED for matrix in _matrices(path, pattern)]
    if len(below) == 1:
        return below
    if others := [matrix.parent.relative_to(path) for matrix in below or _matrices(path, "*")]:
        raise ValueError(f"{path}: the matrices are in its folders {listing(others)}. Pass those that you want.")
    if files := sorted(each.name for pattern in ("*.h5*", "*.mtx*", "*.zarr") for each in path.glob(pattern)):
        raise ValueError(f"{path}: this folder has no `{MATRIX}`, but {listing(files)}. Pass those that you want.")
    raise ValueError(f"{path}: this folder has no `{MATRIX}`. {_WHAT_IS_READ}")


def _matrices(folder: Path, subfolders: str) -> list[Path]:
    """The matrices in these subfolders. Of one that is there both plain and compressed, the plain one."""
    paths = sorted(filter(is_matrix, folder.glob(f"{subfolders}/*{MATRIX}*")))
    return sorted({(path.parent, prefix_of(path)): path for path in reversed(paths)}.values())


def _named_by(path: Path) -> Path:
    """The path whose last part names the file's sample."""
    if not is_matrix(path):
        return path.with_suffix("") if path.suffix in (".h5", ".h5mu") else path
    prefix = prefix_of(path).strip("_-. ")
    return path.with_name(prefix) if prefix else path.absolute().parent


def read_sample(path: Path, modality: str | None) -> AnnData:
    """The cells x genes in a file, as they are stored."""
    from anndata import AnnData
    from anndata.utils import make_index_unique
    from pandas import DataFrame

    if is_matrix(path):
        matrix, barcodes, genes = read_matrix(path)
        return AnnData(matrix, DataFrame(index=barcodes), genes.set_axis(make_index_unique(genes.index)))
    for suffix, refusal in _UNREAD_KINDS.items():
        if re.search(rf"{suffix}(\.gz|\.bz2|\.xz)?$", path.name, re.IGNORECASE):
            raise ValueError(f"{path}: {refusal}")
    stored_as = stored_format(path)
    if stored_as is None and path.suffix != ".h5":
        raise ValueError(f"{path}: this is no file of RNA counts that can be read. {_WHAT_IS_READ}")
    if stored_as == "zarr" or path.suffix in (".h5ad", ".h5mu") or has_element(path, "h5ad", "obs"):
        wanted = RNA if modality is None else RNA._replace(names=(modality,))
        return read_stored(path, stored_as or "h5ad", lazy=False, modality=wanted)
    return _read_cell_rangers_h5(path)


def _read_cell_rangers_h5(path: Path) -> AnnData:
    import warnings

    import scanpy

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Variable names are not unique")  # they are made so below
            rna = getattr(scanpy, "io", scanpy).read_10x_h5(path)  # scanpy 1.13 moved it
    except Exception as error:  # scanpy raises a bare Exception for a file that lacks a part
        raise ValueError(f"{path}: scanpy cannot read it as Cell Ranger's matrix ({error}). {_WHAT_IS_READ}") from error
    rna.var_names_make_unique()
    return rna
