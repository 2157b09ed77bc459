"""Published DLP+ cells, downloaded once and cached."""

from __future__ import annotations

import os
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from cnblocks._common.ordering import natural_categories
from cnblocks.io import read

if TYPE_CHECKING:
    from anndata import AnnData

_BASE_URL = (
    "https://raw.githubusercontent.com/molonc/drug_resistant_material/"
    "76efbc5dd0814c50d1e5870c30520c216c5afcaa/materials/cell_clones/"
)
_SHA256 = {
    "SA1035_cell_clones.csv.gz": "8ed7cbf83dd5fb17d9f2cf58909372f08d5c29a7aa7d6ef8b442c33c358511ea",
    "SA1035_cell_clones_metadata.csv.gz": "f60ac694db89c2332767de35780dfdb36f8b93e9f29551e9df956bcdf4b96598",
    "SA1035_total_merged_filtered_states.csv.gz": "46910ca027d9b1e2226a570c16467b2704bbf4402b95305939b75b7363d0c590",
    "SA501_cell_clones.csv.gz": "a58efc02fd83c0180e61f71d53bbbc6616d556ed1c98411ab3519ea0fe51e6dd",
    "SA501_total_merged_filtered_states.csv.gz": "e63d30148d68d19fce4565d16d3b66b0c903b5f50fdb5d0f2dfd7af608de11c0",
    "SA530_cell_clones.csv.gz": "c0e50cff52b4a1b6a8477dc9d61b1ea83e29f79ed5c97ec9708f9c46c9708496",
    "SA530_total_merged_filtered_states.csv.gz": "8e44067869b7b21374d1914e03f963bb665158f7e5faba8a2b0476621caefa99",
}
_CREDIT = (
    "Copy numbers and clones by Kabeer et al., Genome Biology 2024; "
    "github.com/molonc/drug_resistant_material, Apache-2.0"
)


def sa501(*, cache_dir: str | PathLike[str] | None = None) -> AnnData:
    """DLP+ cells of the xenograft SA501: 2,225 cells x 3,962 bins, 8 published clones.

    Copy numbers and clones by Kabeer et al., Genome Biology 2024; github.com/molonc/drug_resistant_material,
    Apache-2.0. Their clones come from sitka phylogenies: a reference, and not the truth.

    Parameters
    ----------
    cache_dir
        Where the files are kept. By default the folder in the environment variable
        `CNBLOCKS_DATA_DIR`, or else the user's cache.

    Returns
    -------
    Copy numbers in 500 kb bins of hg19, the authors' clones in `obs["published_clone"]`, and `uns["credit"]`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> cnb.datasets.sa501().shape
    (2225, 3962)
    """
    return _load("SA501", cache_dir)


def sa530(*, cache_dir: str | PathLike[str] | None = None) -> AnnData:
    """DLP+ cells of the xenograft SA530: 296 cells x 3,962 bins, 4 published clones.

    Copy numbers and clones by Kabeer et al., Genome Biology 2024; github.com/molonc/drug_resistant_material,
    Apache-2.0. Their clones come from sitka phylogenies: a reference, and not the truth.

    Parameters
    ----------
    cache_dir
        Where the files are kept. By default the folder in the environment variable
        `CNBLOCKS_DATA_DIR`, or else the user's cache.

    Returns
    -------
    Copy numbers in 500 kb bins of hg19, the authors' clones in `obs["published_clone"]`, and `uns["credit"]`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.sa530()
    >>> adata.obs["published_clone"].nunique()
    4
    """
    return _load("SA530", cache_dir)


def sa1035(*, cache_dir: str | PathLike[str] | None = None, passages: bool = False) -> AnnData:
    """DLP+ cells of the xenograft SA1035: 4,453 cells x 4,375 bins, 11 published clones (9 cells have none).

    Copy numbers and clones by Kabeer et al., Genome Biology 2024; github.com/molonc/drug_resistant_material,
    Apache-2.0. Their clones come from sitka phylogenies: a reference, and not the truth.

    Parameters
    ----------
    cache_dir
        Where the files are kept. By default the folder in the environment variable
        `CNBLOCKS_DATA_DIR`, or else the user's cache.
    passages
        Also fetch each cell's `passage` and `treatment`, for `obs`.

    Returns
    -------
    Copy numbers in 500 kb bins of hg19, the authors' clones in `obs["published_clone"]`, and `uns["credit"]`.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> adata = cnb.datasets.sa1035(passages=True)
    >>> list(adata.obs["treatment"].cat.categories)
    ['untreated', 'treated', 'drug holiday']
    """
    return _load("SA1035", cache_dir, passages=passages)


def _load(name: str, cache_dir: str | PathLike[str] | None, *, passages: bool = False) -> AnnData:
    """The cohort `name` with its published clones, from the cache or else from a download."""
    import pandas as pd
    import pooch

    folder = Path(cache_dir or os.environ.get("CNBLOCKS_DATA_DIR") or pooch.os_cache("cnblocks")).expanduser()
    files = [f"{name}_total_merged_filtered_states.csv.gz", f"{name}_cell_clones.csv.gz"]
    if passages:
        files.append(f"{name}_cell_clones_metadata.csv.gz")
    for file in files:
        try:
            pooch.retrieve(_BASE_URL + file, f"sha256:{_SHA256[file]}", fname=file, path=folder)
        except OSError as error:
            wanted = " and ".join(_BASE_URL + each for each in files)
            raise OSError(
                f"Could not download {file} ({type(error).__name__}). Fetch {wanted} by other means, "
                f"and put them in {folder} under the same names."
            ) from error
    adata = read(folder / files[0], genome="hg19")
    clones = pd.read_csv(folder / files[1], index_col="cell_id", dtype=str)["clone_id"]
    adata.obs["published_clone"] = pd.Categorical(clones.reindex(adata.obs_names))
    if passages:
        cells = pd.read_csv(folder / files[2], index_col="cell_id", dtype=str).reindex(adata.obs_names)
        adata.obs["passage"] = natural_categories(cells["timepoint"]).cat.as_ordered()
        # A letter a passage: U for untreated, and T for treated.
        was_ever_treated = cells["treatmentSt"].str.contains("T").eq(True)
        last = cells["treatmentSt"].str[-1]
        arm = last.map({"T": "treated", "U": "untreated"}).mask(was_ever_treated & (last == "U"), "drug holiday")
        adata.obs["treatment"] = pd.Categorical(arm, ["untreated", "treated", "drug holiday"])
    adata.uns["credit"] = _CREDIT
    return adata
