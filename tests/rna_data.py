"""A small simulated tumour with RNA, for the tests of the match and of its reader."""

import numpy as np
import pytest

import cnblocks as cnb

N_CELLS, N_GENES = 300, 2000  # the same in most tests, which then share their compiled fits


def tumour(seed=0, **options):
    return cnb.datasets.simulate(
        120, 600, **{"n_clones": 3, "n_clone_events": 6, "clone_shares": [3, 2, 1]} | options, rng=seed
    )


def rna_of(dna, **options):
    return cnb.datasets.simulate_rna(dna, N_CELLS, N_GENES, **options)


def match(rna, dna, **options):
    return cnb.tl.match_rna(rna, dna, **{"groupby": "true_clone", "copy": True} | options)


def accuracy(rna):
    return np.mean(rna.obs["clone"].astype(object) == rna.obs["true_clone"].astype(object))


def annotation_of(rna):
    identifiers = [f"ENSG{number:011}.3" for number in range(rna.n_vars)]
    return (
        rna.var[["chromosome", "start", "end"]]
        .assign(gene_name=rna.var_names, gene_id=identifiers)
        .reset_index(drop=True)
    )


def import_mudata():
    try:
        import mudata
    except TypeError as error:  # mudata 0.4.1 raises this beside anndata 0.14
        pytest.skip(f"mudata cannot be imported with this anndata: {error}")
    return mudata
