"""Several samples of RNA as one AnnData, in which each cell knows its sample and its patient."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._adata.rna.cells import SAMPLE_COLUMN
from cnblocks._adata.study.patients import Study
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._common.messages import Either, Message
from cnblocks._model.expression.settings import FEWEST_GENES

if TYPE_CHECKING:
    from anndata import AnnData


def joined_samples(samples: Mapping[str, AnnData], sample_key: str | None) -> AnnData:
    """The cells of all files, in the genes that all have. `sample_key` names any samples within the files."""
    import anndata

    for name, rna in samples.items():
        if sample_key is not None:
            within = groups(rna, "obs", sample_key)
            rna.obs[SAMPLE_COLUMN] = within if len(samples) == 1 else within.rename_categories(f"{name}_{{}}".format)
        elif len(samples) > 1:
            rna.obs[SAMPLE_COLUMN] = name
    if len(samples) == 1:
        return next(iter(samples.values()))

    parts = list(samples.values())
    for rna in parts:
        rna.var_names_make_unique()
        del rna.raw
    _check_shared_genes(samples)
    if not pd.Index(np.concatenate([rna.obs_names for rna in parts])).is_unique:
        for name, rna in samples.items():
            rna.obs_names = f"{name}_" + rna.obs_names
    obs = pd.concat([rna.obs for rna in parts])
    bare = [anndata.AnnData(_sparse(rna), obs=rna.obs[[]], var=rna.var, uns=_genome_of(rna)) for rna in parts]
    joined = anndata.concat(bare, merge="first", uns_merge="first")
    joined.obs = obs.assign(**{name: _categories(obs[name]) for name in obs if obs[name].dtype.kind == "O"})
    return joined


def _sparse(rna: AnnData) -> object:
    from scipy.sparse import csr_matrix

    return csr_matrix(rna.X)


def _genome_of(rna: AnnData) -> dict[str, object]:
    return {"genome": rna.uns["genome"]} if "genome" in rna.uns else {}


def _categories(values: pd.Series) -> pd.Categorical:
    """The values as text in the order in which they come. Only categories can be stored with gaps."""
    texts = values.astype(object).map(str, na_action="ignore")
    return pd.Categorical(texts, pd.Index(texts.dropna().unique(), dtype=object))


def _check_shared_genes(samples: Mapping[str, AnnData]) -> None:
    """Refuse samples with too few genes in common, and warn if some are lost. An absent gene may have had counts."""
    n_samples_with = pd.Series(np.concatenate([rna.var_names for rna in samples.values()])).value_counts()
    n_shared = int((n_samples_with == len(samples)).sum())
    if n_shared < FEWEST_GENES:
        examples = "; ".join(f"{name} has {listing(rna.var_names[:2])}" for name, rna in list(samples.items())[:4])
        raise ValueError(
            f"The RNA's samples share only {n_shared:,} genes: {examples}. Count them all against one reference."
        )
    if n_shared < len(n_samples_with):
        log.caution(f"Of the RNA's {len(n_samples_with):,} genes, the {n_shared:,} that all samples have are kept.")


def put_patient(rna: AnnData, batch_key: str, given_name: str) -> None:
    """Give the cells the name under which their file was listed as their patient, unless they have one."""
    if batch_key in rna.obs.columns:
        return
    if not given_name:
        remedy = Either("pass the files as a dictionary by patient.", "name each file's, as in `--rna PATIENT=FILE`.")
        finding = f"The RNA has no column {batch_key!r} in `obs`. Add its cells' patients there, or "
        raise ValueError(Message(finding, remedy))
    rna.obs[batch_key] = pd.Categorical([given_name] * rna.n_obs)


def check_patients(rna: AnnData, dna: AnnData, batch_key: str) -> None:
    """Refuse RNA whose cells lack a patient, or of whose patients the DNA has none."""
    of_dna, of_rna = (list(Study.by_column(adata, batch_key).rows) for adata in (dna, rna))
    if set(of_dna).isdisjoint(of_rna):
        raise ValueError(
            f"The RNA is of {listing(of_rna)}, and the DNA has no such patient. "
            f"Spell them as it does: {listing(of_dna)}."
        )
