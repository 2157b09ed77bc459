"""Simulated studies, and what each patient gets alone."""

import anndata as ad
import numpy as np
import pandas as pd

import cnblocks as cnb

COLUMNS = ("clone", "clone_sub", "clone_status", "clone_probability", "clone_scale", "clone_normal", "clone_outlier")
QUICK_FIT = {"refine": "off", "n_cell_clusters": 4, "n_bin_clusters": 6}


def joined(tumours):
    study = ad.concat(tumours, label="patient", index_unique="-", merge="same", uns_merge="same", join="outer")
    study.obs["patient"] = study.obs["patient"].astype(str)
    return study


def simulated(n_patients, n_cells=60, n_bins=600, **options):
    names = [f"P{i + 1}" for i in range(n_patients)]
    return joined(
        {name: cnb.datasets.simulate(n_cells, n_bins, n_clones=3, rng=i, **options) for i, name in enumerate(names)}
    )


def cells_of(study, name, column="patient"):
    return study[study.obs[column] == name]


def alone(study, name, column="patient", **options):
    """The patient's cells in a new AnnData, with the clones and the tree that they get there."""
    cells = cells_of(study, name, column)
    patient = ad.AnnData(cells.X.copy(), cells.obs.filter(["sample", "day"]), cells.var[["chr", "start", "end"]].copy())
    patient.uns["genome"] = study.uns["genome"]
    cnb.tl.clones(patient)
    cnb.tl.phylogeny(patient, **options)
    return patient


def without_prefix(table, name):
    """A patient's part of a study's table as text, with the labels that it would have alone."""
    own = table[table["patient"] == name].drop(columns="patient")
    return own.to_csv(index=False, float_format="%.8g").replace(f"{name}:", "")


def newick_of(study, name):
    record = study.uns["phylogeny"]
    return dict(zip(record["patients"], record["newick"], strict=True))[name]


def assert_equals_its_own_run(study, name, patient):
    in_study = study.obs.loc[patient.obs_names]
    for column in COLUMNS:
        if isinstance(patient.obs[column].dtype, pd.CategoricalDtype):
            assert list(in_study[column].astype(str).str.removeprefix(f"{name}:")) == list(
                patient.obs[column].astype(str)
            )
        else:
            np.testing.assert_allclose(in_study[column], patient.obs[column], atol=1e-6)
    assert newick_of(study, name).replace(f"{name}:", "").replace("'", "") == patient.uns["phylogeny"]["newick"]
