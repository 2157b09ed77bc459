"""The states that an AnnData can be in. Each is built once, and handed out as a copy.

The copy numbers are in the layer `state`, and `X` is 7 everywhere, so any result shows which of them it has read.
There are three clones. The main fit has two clusters, and any other has one.
"""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import anndata as ad
import numpy as np
from helpers import unpacked

import cnblocks as cnb

IN_X = 7
MAIN_FIT = {"layer": "state", "max_state": 9, "n_cell_clusters": 2, "n_bin_clusters": 12, "refine": "off"}
OTHER_FIT = {"n_cell_clusters": 1, "n_bin_clusters": 2, "refine": "off"}


def _calls():
    adata = cnb.datasets.simulate(60, 230, n_clones=3, n_clone_events=6, missing=0, rng=2)
    adata.layers["state"], adata.X = adata.X.astype(np.int8), np.full(adata.shape, IN_X, dtype=np.int8)
    return adata


def _stored(archive, name):
    with tempfile.TemporaryDirectory() as folder:
        return ad.read_h5ad(unpacked(archive, Path(folder)) / name)


def _after(earlier, tool, *arguments, **options):
    return lambda: tool(state(earlier), *arguments, **options, copy=True)


BUILDERS = {
    "calls": _calls,
    "a fit": _after("calls", cnb.tl.cnsbm, **MAIN_FIT),
    "a fit of another name": _after("calls", cnb.tl.cnsbm, key_added="k2", **MAIN_FIT),
    "clones": _after("calls", cnb.tl.clones, layer="state"),
    "clones of another name": _after("calls", cnb.tl.clones, layer="state", key_added="c2"),
    "a fit, then clones": _after("a fit", cnb.tl.clones),
    "clones, then a fit": _after("clones", cnb.tl.cnsbm, **MAIN_FIT),
    "clones, then a fit of X": _after("clones", cnb.tl.cnsbm, **OTHER_FIT),
    "two fits": _after("a fit, then clones", cnb.tl.cnsbm, key_added="k2", **OTHER_FIT),
    "a run": _after("calls", cnb.tl.run, sex="female", **MAIN_FIT),
    "residuals": _after("calls", cnb.tl.run, sex="female", two_stage=True, **MAIN_FIT),
    "renamed": _after("a run", cnb.tl.rename_clones, {"0": "A", "1": "B", "2": "C"}),
    "a subset": lambda: state("a run")[1::2].copy(),
    "release 0.1": lambda: _stored("format1.tar.xz", "result.h5ad"),
    # Those releases wrote these with `tl.cnsbm`, `tl.clones` and `tl.phylogeny`, as in "a fit, then clones".
    "release 0.2": lambda: _stored("releases.tar.xz", "0.2.0.h5ad"),
    "release 0.3": lambda: _stored("releases.tar.xz", "0.3.0.h5ad"),
}


@cache
def _built(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"With \d+ bin clusters")
        adata = BUILDERS[name]()
    adata.obs["site"] = np.where(np.arange(adata.n_obs) % 3, "ovary", "bowel")
    return adata


def state(name):
    """An AnnData in this state, which also has the column `site`."""
    return _built(name).copy()
