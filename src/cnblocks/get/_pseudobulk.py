"""The groups' consensus profiles as an AnnData."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cnblocks._adata.lookup import find_groups, find_study
from cnblocks._adata.pseudobulk import joined_pseudobulks, pseudobulk_of

if TYPE_CHECKING:
    from anndata import AnnData


def pseudobulk(
    adata: AnnData,
    *,
    groupby: str | None = None,
    layer: str | None = None,
    key: str | None = None,
    alleles: bool | Sequence[str] | None = None,
) -> AnnData:
    """A new AnnData with a row for each clone or other group: its consensus copy numbers.

    Parameters
    ----------
    adata
        Cells x bins.
    groupby, layer, key, alleles
        As for :func:`profiles`.

    Returns
    -------
    Groups x bins, with the groups' labels as `obs_names`.

    - `X` and `layers["state"]`: the consensus without a cap. It is NaN where a group has no call, or is mixed.
    - `layers["allele_a"]` and `layers["allele_b"]`, if there are alleles.
    - `obs`: your columns in which each group has one value, such as the patient. Then `n_cells`, `ploidy`,
      `is_normal` for a clone of normal cells, and `has_y` where the normal genome is taken to have a Y.

    Examples
    --------
    >>> import anndata
    >>> import cnblocks as cnb
    >>> tumours = {f"P{i}": cnb.datasets.simulate(60, 500, n_clones=2, rng=i) for i in (1, 2)}
    >>> study = anndata.concat(tumours, label="patient", index_unique="-", merge="same")
    >>> cnb.tl.clones(study, batch_key="patient")
    >>> clones = cnb.get.pseudobulk(study)
    >>> list(clones.obs["patient"].unique())
    ['P1', 'P2']
    """

    def of_cells(cells: AnnData) -> AnnData:
        return pseudobulk_of(find_groups(cells, groupby, key, layer), alleles)

    if (study := find_study(adata, groupby, key)) is None:
        return of_cells(adata)
    return joined_pseudobulks(study.each(of_cells).results, study.batch_key)
