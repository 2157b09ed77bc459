"""Each gene's copies and expression by clone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import column
from cnblocks._adata.store.clones import DEFAULT_CLONE_KEY
from cnblocks._adata.store.origin import label_prefix
from cnblocks._adata.store.rna import StoredMatch
from cnblocks.get._study import by_patient

if TYPE_CHECKING:
    from anndata import AnnData

_FALSE_DISCOVERY_RATE = 0.05
_MOST = 0.75  # of a difference. Dosage is said to explain one of which it leaves only a small part.


@by_patient
def dosage(rna: AnnData, *, key: str = DEFAULT_CLONE_KEY) -> pd.DataFrame:
    """Each gene's copies and expression by clone, and whether dosage explains the difference between the clones.

    Normal cells are of other cell types, so they are compared only if the RNA has just one tumour clone.
    The figures are those of all the cells and genes that were matched, also in a subset.

    Parameters
    ----------
    rna
        Holds a result of :func:`cnblocks.tl.match_rna`.
    key
        The name of that result.

    Returns
    -------
    A row for each gene, in the order of `var`:

    - `gene`, `chrom`, `start` and `end`.
    - `copies_{clone}` and `expression_{clone}`: the DNA's consensus, and the mean count at the median cell's depth.
      An ancestor that cells were placed at has the mean copies of its clones.
    - `dosage_effect` and its standard `dosage_error`: the log fold change of the expression over that of the copies,
      drawn towards the mean of all genes. They are missing where the clones have the same copies.
    - `p_adjusted`: for equal expression in all clones within each sample, adjusted as by Benjamini and Hochberg. It
      also holds for rarely detected genes. Cells count as independent, as in scanpy's tests.
    - `explained_share`: the part of the difference that a dosage effect between 0 and 1 explains.
    - `explained_by_dosage`: whether that is at least three quarters. It is missing if `p_adjusted` is over 0.05.

    Examples
    --------
    >>> import cnblocks as cnb
    >>> dna = cnb.datasets.simulate(100, 500, n_clones=3, rng=5)
    >>> rna = cnb.datasets.simulate_rna(dna, 300)
    >>> cnb.tl.match_rna(rna, dna, groupby="true_clone")
    >>> table = cnb.get.dosage(rna)
    >>> beyond_dosage = table[~table["explained_by_dosage"].fillna(True)]
    """
    stored = StoredMatch(rna, key)
    is_shown = (stored.n_dna_cells > 0) | (stored.n_rna_cells > 0)
    # Without their prefix, the clones of a study's patients share columns.
    labels = pd.Index(stored.groups).str.removeprefix(label_prefix(rna))
    by_group = [
        stored.by_group(name).set_axis(f"{name}_" + labels, axis=1).loc[:, is_shown]
        for name in ("copies", "expression")
    ]
    table = pd.concat([pd.DataFrame({"gene": np.asarray(rna.var_names)}), stored.places, *by_group], axis=1)

    statistics = stored.statistics
    is_explained = (statistics["explained"] >= _MOST).astype("boolean")
    return table.assign(
        dosage_effect=column(rna, "var", stored.slots["dosage"]).to_numpy(),
        dosage_error=statistics["error"],
        p_adjusted=statistics["p_adjusted"],
        explained_share=statistics["explained"],
        explained_by_dosage=is_explained.where(statistics["p_adjusted"] <= _FALSE_DISCOVERY_RATE),
    )
