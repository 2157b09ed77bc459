"""Small inputs, and the data that is not part of the project."""

import html
import os
import re
import tarfile
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from folders import SHARED

import cnblocks as cnb
from cnblocks._model.runs.encoding import from_starts, merge_columns, run_starts
from cnblocks._model.runs.pool import Threads
from cnblocks._model.runs.shards import Shards, first_cell


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is absent; see Public data in docs/contributing.md")
    return SHARED / name


def unpacked(archive, folder):
    """The folder, with the files of an archive in `tests/data`."""
    with tarfile.open(Path(__file__).parent / "data" / archive) as opened:
        opened.extractall(folder, filter="data")
    return folder


def encode(states, n_states=12):
    flat = np.flatnonzero(run_starts(states))
    return merge_columns(from_starts(states.shape, flat, states.ravel()[flat], n_states))


def as_shards(runs):
    return Shards(Threads(), [runs], np.array([runs.n_cells]), first_cell(runs), len(runs.start))


def planted(n_cells=90, n_bins=120, k=3, m=4, noise=0.05, gaps=0.0, seed=0):
    """Blocks with distinct rows and columns of states. Returns the matrix and both sets of labels."""
    rng = np.random.default_rng(seed)
    cells, bins = rng.permutation(n_cells) % k, np.arange(n_bins) // 10 % m
    blocks = (np.arange(k)[:, None] * (np.arange(m) + 1) + np.arange(m)) % 7
    states = blocks[np.ix_(cells, bins)]
    states = np.where(rng.random(states.shape) < noise, rng.integers(0, 7, states.shape), states)
    return np.where(rng.random(states.shape) < gaps, -1, states), cells, bins


def as_anndata(matrix, chromosomes=("1", "2", "X")):
    """Bins of 1,000 bases, shared evenly among the chromosomes."""
    n_cells, n_bins = matrix.shape
    chromosome = np.arange(n_bins) * len(chromosomes) // max(n_bins, 1)
    start = (np.arange(n_bins) - np.searchsorted(chromosome, chromosome)) * 1000 + 1
    var = pd.DataFrame({"chr": np.array(chromosomes)[chromosome], "start": start, "end": start + 999})
    var.index = [f"bin{j}" for j in range(n_bins)]
    return ad.AnnData(matrix, obs=pd.DataFrame(index=[f"cell{i}" for i in range(n_cells)]), var=var)


def integers(matrix):
    """With -1 for missing, whichever way it was marked."""
    return np.nan_to_num(np.asarray(matrix, dtype=float), nan=-1).astype(int)


def snapshot(adata):
    """Enough of an AnnData to tell whether it changed."""
    slots = [{key: repr(value) for key, value in getattr(adata, name).items()} for name in ("obsm", "varm", "layers")]
    return adata.obs.to_csv(), adata.var.to_csv(), repr(dict(adata.uns)), slots


def round_trip(adata, folder, kind):
    path = folder / f"result.{kind}"
    getattr(adata, f"write_{kind}")(path)
    return getattr(ad, f"read_{kind}")(path)


def with_devices(n):
    """The environment of a process in which JAX sees so many CPU devices."""
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={n}"
    return os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}


AUTOSOMES = [str(number) for number in range(1, 23)]


def profiles_as_cells(groups, chromosomes=AUTOSOMES, var=None):
    """Exact cells of {name: (size, {chromosome: copies})}, with two copies elsewhere. A chromosome has 20 bins."""
    if var is None:
        starts = np.tile(np.arange(20) * 2_000_000, len(chromosomes))
        var = pd.DataFrame({"chr": np.repeat(chromosomes, 20), "start": starts + 1, "end": starts + 2_000_000})
    sizes = [size for size, _ in groups.values()]
    states = np.repeat([[changes.get(name, 2) for name in var["chr"]] for _, changes in groups.values()], sizes, axis=0)
    obs = pd.DataFrame({"group": np.repeat(list(groups), sizes)})
    return ad.AnnData(states, obs.rename(index=str), var.rename(index=str))


def page_text(adata, folder, **options):
    """The words of a report, with single spaces between them."""
    cnb.io.write_report(adata, folder / "report.html", **options)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", (folder / "report.html").read_text(encoding="utf-8"))).split())
