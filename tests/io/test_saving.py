"""Nothing that was read is lost when it is saved."""

import contextlib
import gc
import pickle
import subprocess
import sys
import tempfile

import anndata as ad
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import round_trip
from scipy import sparse

import cnblocks as cnb
from cnblocks._cli import main

pytestmark = pytest.mark.usefixtures("remembered")
KINDS = ["h5ad", "zarr"]


def save(adata, path):
    getattr(adata, f"write_{path.suffix[1:]}")(path)
    return path


@pytest.fixture
def whole():
    adata = cnb.datasets.simulate(30, 100, n_clones=2, missing=0)
    adata.layers["sparse"] = sparse.csr_matrix(adata.X)
    adata.obsp["graph"] = sparse.random(30, 30, 0.2, format="csr", random_state=0)
    adata.varp["near"] = np.eye(100)
    adata.raw = adata.copy()
    return adata


def only_a_derived_layer(adata):
    cnb.tl.cnsbm(adata, refine="off")
    cnb.tl.impute(adata)
    return ad.AnnData(adata.layers["cnsbm_imputed"])


DERIVED = {
    "itself": lambda adata: adata,
    "view": lambda adata: adata[:, :],
    "copy of a subset": lambda adata: adata[np.arange(30)].copy(),
    "derived layer": only_a_derived_layer,
    "concatenated": lambda adata: ad.concat([adata[:10], adata[10:]]),
}


@pytest.mark.parametrize("way", DERIVED)
@pytest.mark.parametrize("kind", KINDS)
def test_saving_over_the_source_works_or_leaves_it_whole(whole, tmp_path, kind, way):
    path = save(whole, tmp_path / f"cells.{kind}")
    lazy = DERIVED[way](cnb.io.read(path, lazy=True))
    gc.collect()
    lazy.obs["mark"] = 1
    with pytest.raises(OSError, match="already open") if kind == "h5ad" else contextlib.nullcontext():
        save(lazy, path)
    again = cnb.io.read(path)
    assert ("mark" in again.obs) == (kind == "zarr")
    for matrix in (again.X, lazy.X, again.layers.get("state", again.X)):
        np.testing.assert_array_equal(np.asarray(matrix), whole.X)


@pytest.mark.skipif(not hasattr(ad.experimental, "read_lazy"), reason="came with anndata 0.12")
@pytest.mark.parametrize("kind", KINDS)
def test_what_anndata_reads_lazily_keeps_its_cells_when_it_is_saved_over_its_source(tmp_path, kind):
    pytest.importorskip("xarray")
    adata = cnb.datasets.simulate(30, 100, n_clones=3, missing=0)
    adata.obs["age"] = pd.array([None, *range(29)], dtype="Int64")
    cnb.io.write(adata, path := tmp_path / f"cells.{kind}")
    lazy = ad.experimental.read_lazy(path)
    backwards = lazy[np.arange(30)[::-1]].copy()
    for _ in range(2):
        cnb.io.write(backwards, path)
        again = cnb.io.read(path)
        assert again.obs.to_csv() == adata.obs[::-1].to_csv()
        np.testing.assert_array_equal(again.X, adata.X[::-1])
    np.testing.assert_array_equal(lazy.X.compute(), adata.X)
    twice = ad.concat([lazy, lazy], index_unique="-").to_memory()
    assert list(twice.obs["true_clone"]) == 2 * list(adata.obs["true_clone"])


def test_a_backed_anndata_keeps_its_cells_when_its_file_is_replaced(whole, tmp_path):
    backed = ad.read_h5ad(path := save(whole, tmp_path / "cells.h5ad"), backed="r")
    cnb.io.write(whole[::-1].copy(), path)
    np.testing.assert_array_equal(backed.to_memory().X, whole.X)


def test_a_lazy_array_that_cannot_be_protected_stops_the_save(whole, tmp_path):
    path = save(whole, tmp_path / "cells.h5ad")
    own = da.from_delayed(dask.delayed(first_matrix)(str(path)), whole.shape, whole.X.dtype)
    with pytest.raises(ValueError, match="A lazy array still reads from"):
        cnb.io.write(whole[::-1].copy(), path)
    np.testing.assert_array_equal(own.compute(), whole.X)


def first_matrix(path):
    return ad.read_h5ad(path).X


@pytest.mark.slow
@pytest.mark.parametrize("link", ["symbolic", "hard", "folder"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_link_to_the_source_is_the_source(whole, tmp_path, kind, link):
    path, other = save(whole, tmp_path / f"cells.{kind}"), tmp_path / f"other.{kind}"
    if link == "folder":
        (tmp_path / "there").symlink_to(tmp_path)
        other = tmp_path / "there" / path.name
    else:
        (other.hardlink_to if link == "hard" and kind == "h5ad" else other.symlink_to)(path)
    for read_from, saved_to in ((path, other), (other, path)):
        with contextlib.suppress(OSError):
            save(cnb.io.read(read_from, lazy=True), saved_to)
        np.testing.assert_array_equal(cnb.io.read(path).X, whole.X)


@pytest.mark.parametrize("kind", KINDS)
def test_the_guard_goes_with_the_last_lazy_object(whole, tmp_path, kind, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    path = save(whole, tmp_path / f"cells.{kind}")
    lazy = cnb.io.read(path, lazy=True)
    sent, loaded = pickle.dumps(lazy.X), lazy.to_memory()
    del lazy
    gc.collect()
    np.testing.assert_array_equal(pickle.loads(sent).compute(), whole.X)
    assert cnb.io.read(save(loaded[:5].copy(), path)).n_obs == 5
    assert not list(scratch.iterdir())
    with pytest.raises(OSError, match="has changed"):
        pickle.loads(sent).compute()


@pytest.mark.parametrize("kind", KINDS)
def test_a_worker_that_cannot_see_the_source_says_so(whole, tmp_path, kind):
    path = save(whole, tmp_path / f"cells.{kind}")
    sent = pickle.dumps(cnb.io.read(path, lazy=True).X)
    gc.collect()
    path.rename(tmp_path / "elsewhere")
    with pytest.raises(FileNotFoundError, match="workers must see it under that same path"):
        pickle.loads(sent).compute()


def test_another_process_may_rewrite_the_file(whole, tmp_path):
    path = save(whole, tmp_path / "cells.h5ad")
    lazy = cnb.io.read(path, lazy=True)
    script = "import sys, anndata; anndata.read_h5ad(sys.argv[1])[:5].copy().write_h5ad(sys.argv[1])"
    subprocess.run([sys.executable, "-c", script, path], check=True)
    with pytest.raises(OSError, match="has changed"):
        lazy.X.compute()
    np.testing.assert_array_equal(cnb.io.read(path).X, whole.X[:5])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_command_keeps_every_slot_of_a_lazy_input(whole, tmp_path, kind):
    path = save(whole, tmp_path / f"cells.{kind}")
    assert main(["fit", str(path), "--lazy", "-o", str(tmp_path / f"out.{kind}"), "--refine", "off"]) == 0
    again = cnb.io.read(tmp_path / f"out.{kind}")
    assert "clone" in again.obs
    assert list(again.raw.var_names) == list(whole.var_names)
    for found in (again.X, again.raw.X, again.layers["sparse"].toarray()):
        np.testing.assert_array_equal(found, whole.X)
    np.testing.assert_array_equal(again.obsp["graph"].toarray(), whole.obsp["graph"].toarray())
    np.testing.assert_array_equal(again.varp["near"], np.eye(100))


@pytest.mark.parametrize("lazy", [[], ["--lazy"]])
def test_nullable_strings_do_not_stop_the_command(whole, tmp_path, lazy):
    whole.obs["note"] = pd.array(["a", None, *map(str, range(28))], dtype="string")
    whole.obs["well"] = pd.array(list(map(str, range(30))), dtype="string")
    whole.uns["deep"] = {"table": pd.DataFrame({"x": pd.array(["p", "q"], dtype="string")}, index=["r", "s"])}
    with ad.settings.override(allow_write_nullable_strings=True):
        path = save(whole, tmp_path / "cells.h5ad")
    assert main(["fit", str(path), "-o", str(tmp_path / "out.h5ad"), "--refine", "off", *lazy]) == 0
    again = ad.read_h5ad(tmp_path / "out.h5ad")
    assert (list(again.obs["note"].isna()[:3]), again.obs["note"].iloc[2]) == ([False, True, False], "0")
    assert (list(again.obs["well"]), list(again.uns["deep"]["table"]["x"])) == (list(whole.obs["well"]), ["p", "q"])


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
@pytest.mark.parametrize("kind", KINDS)
def test_annotations_of_any_dtype_can_be_saved(tmp_path, kind, backend):
    matrix = pd.DataFrame({"a": [2], "b": [3], "c": [4]}, index=["1_1_1000"])
    notes = pd.DataFrame({"cell": ["a", "b"], "site": ["x", None], "age": [1.5, None], "n": [1, 2], "ok": [True, None]})
    notes = notes.assign(day=pd.to_datetime(["2020-01-02", None])).convert_dtypes(dtype_backend=backend)
    obs = round_trip(cnb.io.read(matrix, obs=notes.assign(kind=notes["site"].astype("category"))), tmp_path, kind).obs
    assert obs.loc["a"].tolist() == ["x", 1.5, 1, True, "2020-01-02 00:00:00", "x"]
    assert obs.loc["c"].isna().all()
