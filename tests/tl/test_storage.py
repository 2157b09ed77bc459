"""The same fit from every kind of storage, and on several devices."""

import subprocess
import sys
from functools import partial

import anndata as ad
import crash
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from helpers import integers, snapshot, with_devices
from scipy import sparse

import cnblocks as cnb
from cnblocks._adata.reading import matrix
from cnblocks._adata.reading.encoder import Encoder
from cnblocks._model.clones import find
from cnblocks._model.clones.settings import Effort
from cnblocks._model.cnsbm import fit
from cnblocks._model.cnsbm.engine import sharded
from cnblocks._model.cnsbm.search import categories
from cnblocks._model.runs import breakpoints, shards

OPTIONS = {"n_cell_clusters": 5, "n_bin_clusters": 8, "refine": "quick"}


@pytest.fixture(scope="module")
def plain():
    simulated = cnb.datasets.simulate(120, 400, n_clones=3, rng=2)
    simulated = simulated[:, np.random.default_rng(0).permutation(400)]
    states = integers(simulated.X).astype(np.int8)
    states[:, 10] = 0
    return ad.AnnData(states, var=simulated.var.copy())


@pytest.fixture(scope="module")
def expected(plain):
    return analyse(plain.copy())


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", scheduler_kwargs={"allowed_failures": 1}, **options) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


def analyse(adata):
    cnb.tl.cnsbm(adata, **OPTIONS)
    cnb.tl.clones(adata)
    cnb.tl.decompose(adata)
    return adata


def assert_same_results(adata, expected):
    for axis, name in (("obs", "cnsbm"), ("obs", "clone"), ("var", "cnsbm_bins")):
        assert list(np.asarray(getattr(adata, axis)[name])) == list(getattr(expected, axis)[name])
    np.testing.assert_array_equal(np.asarray(adata.layers["cnsbm_residual"]), expected.layers["cnsbm_residual"])


def holding(adata, values):
    return ad.AnnData(values, var=adata.var.copy())


def saved(adata, path):
    (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path)
    return path


STORAGE = {
    "floats": lambda adata, _: holding(adata, np.asfortranarray(np.where(adata.X < 0, np.nan, adata.X))),
    "csr": lambda adata, _: holding(adata, sparse.csr_matrix(adata.X)),
    "csc": lambda adata, _: holding(adata, sparse.csc_array(adata.X.astype(np.float32))),
    "backed": lambda adata, folder: ad.read_h5ad(saved(adata, folder / "a.h5ad"), backed="r"),
    "backed csr": lambda adata, folder: ad.read_h5ad(
        saved(holding(adata, sparse.csr_matrix(adata.X)), folder / "a.h5ad"), backed="r"
    ),
    "zarr": lambda adata, folder: holding(adata, zarr.open_group(saved(adata, folder / "a.zarr"), mode="r")["X"]),
    "read_lazy": lambda adata, folder: ad.experimental.read_lazy(saved(adata, folder / "a.zarr")),
    "lazy h5ad": lambda adata, folder: cnb.io.read(saved(adata, folder / "a.h5ad"), lazy=True),
    "lazy zarr": lambda adata, folder: cnb.io.read(saved(adata, folder / "a.zarr"), lazy=True),
    "dask": lambda adata, _: holding(adata, da.from_array(adata.X, chunks=(17, 150))),
    "dask csr": lambda adata, _: holding(adata, da.from_array(adata.X, chunks=(50, -1)).map_blocks(sparse.csr_matrix)),
}


@pytest.mark.parametrize("storage", STORAGE)
def test_every_storage_gives_the_same_labels(storage, plain, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(matrix, "ENTRIES_PER_CHUNK", 5000)
    adata = analyse(STORAGE[storage](plain, tmp_path))
    assert_same_results(adata, expected)
    assert isinstance(adata.layers["cnsbm_primary"], da.Array) == ("dask" in storage or "lazy" in storage)
    drawn, reference = (cnb.pl.heatmap(each, show=False).images[0].get_array() for each in (adata, expected))
    np.testing.assert_array_equal(drawn, reference)
    cnb.tl.ingest(adata, expected)
    assert list(np.asarray(adata.obs["clone"])) == list(expected.obs["clone"])


@pytest.mark.slow
@pytest.mark.parametrize("storage", ["dask", "zarr", "lazy h5ad"])
def test_workers_do_the_encoding(storage, client, plain, expected, tmp_path, monkeypatch):
    adata = STORAGE[storage](plain, tmp_path)
    monkeypatch.setattr(Encoder, "_encode", lambda *_: pytest.fail("encoded in the client"))
    assert_same_results(analyse(adata), expected)


def dying(plain, marker):
    blocks = da.from_array(plain.X, chunks=(30, -1))
    return holding(plain, blocks.map_blocks(partial(crash.kill_worker, marker=marker), meta=plain.X[:0]))


def test_a_killed_worker_changes_nothing(client, plain, expected, tmp_path):
    assert_same_results(analyse(dying(plain, tmp_path / "died")), expected)
    assert (tmp_path / "died").exists()


@pytest.fixture
def large(monkeypatch, plain):
    """Dask blocks that count as a large cohort: many parts, a warm-up, and sweeps of the uncertain cells."""
    monkeypatch.setattr(sharded, "LARGE", 0)
    monkeypatch.setattr(sharded, "_CELLS_TO_WARM_UP", 40)
    monkeypatch.setattr(shards, "RUNS_PER_PART", 500)
    return holding(plain, da.from_array(plain.X, chunks=(7, -1)))


def assert_same_fit(adata, expected):
    assert_same_results(adata, expected)
    np.testing.assert_array_equal(adata.uns["cnsbm"]["elbo"], expected.uns["cnsbm"]["elbo"])
    np.testing.assert_array_equal(adata.obs["clone_probability"], expected.obs["clone_probability"])


@pytest.mark.slow
def test_a_large_fit_is_the_same_on_any_threads_and_on_workers(large, cluster, monkeypatch):
    here = analyse(large.copy())
    for n_threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", n_threads)
        assert_same_fit(analyse(large.copy()), here)
    monkeypatch.setattr(fit, "_SAMPLE_CELLS", 50)
    monkeypatch.setattr(find, "EFFORT", Effort(n_cells=60))
    monkeypatch.setattr(categories, "_CELLS_TO_JUDGE", 60)
    here = analyse(large.copy())
    monkeypatch.setattr(shards.Shards, "gather", lambda _: pytest.fail("the runs came back"))
    with Client(cluster):
        assert_same_fit(analyse(large), here)


@pytest.mark.slow
def test_a_worker_killed_during_a_sweep_changes_nothing(large, cluster, monkeypatch, tmp_path):
    here, finish = analyse(large.copy()), sharded.ShardedCavi._finish

    def then_kill(*arguments):
        monkeypatch.setattr(sharded.ShardedCavi, "_finish", finish)
        monkeypatch.setattr(breakpoints, "visit", partial(crash.kill_in_a_visit, tmp_path / "died"))
        return finish(*arguments)

    monkeypatch.setattr(sharded.ShardedCavi, "_finish", then_kill)
    with Client(cluster):
        assert_same_fit(analyse(large), here)
    assert (tmp_path / "died").exists()


def test_workers_that_keep_dying_give_an_error_and_no_result(client, plain):
    adata = dying(plain, None)
    before = snapshot(adata)
    with pytest.raises(RuntimeError, match="workers died"):
        cnb.tl.cnsbm(adata, **OPTIONS)
    assert snapshot(adata) == before


def test_bad_values_on_dask_get_the_same_error(plain):
    with pytest.raises(ValueError, match="`X` holds fractional"):
        cnb.tl.cnsbm(holding(plain, da.from_array(plain.X + 0.5, chunks=(30, -1))))


@pytest.mark.slow
def test_several_devices_give_one_devices_result(plain, expected, tmp_path):
    script = f"""
import sys, jax, cnblocks as cnb
from cnblocks._model.cnsbm.engine import cavi
sweep, shards = cavi.sweep, set()
def watched(layout, *args):
    shards.add(len(layout.blocks.by_cell.source.addressable_shards))
    return sweep(layout, *args)
watched.compile, cavi.sweep = sweep.compile, watched
adata = cnb.io.read(sys.argv[1])
cnb.tl.cnsbm(adata, **{OPTIONS})
assert shards == {{7}}
adata.write_h5ad(sys.argv[1])
"""
    path = saved(plain.copy(), tmp_path / "a.h5ad")
    subprocess.run([sys.executable, "-c", script, path], env=with_devices(7), check=True)
    spread = ad.read_h5ad(path)
    assert list(spread.obs["cnsbm"]) == list(expected.obs["cnsbm"])
    for name in ("elbo", "block_concentration"):
        np.testing.assert_allclose(spread.uns["cnsbm"][name], expected.uns["cnsbm"][name], rtol=1e-9)


def test_decomposing_reads_the_matrix_once(plain, expected):
    read = []
    blocks = da.from_array(plain.X, chunks=(60, -1)).map_blocks(lambda rows: read.append(1) or rows, meta=plain.X[:0])
    adata = expected.copy()
    adata.X = blocks
    cnb.tl.decompose(adata)
    np.testing.assert_array_equal(adata.layers["cnsbm_primary"], expected.layers["cnsbm_primary"])
    assert not read
    np.testing.assert_array_equal(adata.layers["cnsbm_residual"], expected.layers["cnsbm_residual"])
    assert len(read) == 2


def test_tables_are_not_held_to_the_memory_of_a_fit(monkeypatch):
    adata = ad.AnnData(np.random.default_rng(0).integers(0, 6, (1000, 100)), obs={"all": ["a"] * 1000})
    monkeypatch.setenv("CNBLOCKS_MEMORY_GB", "0.003")
    with pytest.raises(MemoryError, match="mask_obs"):
        cnb.tl.cnsbm(adata)
    assert len(cnb.get.profiles(adata, groupby="all")) == 100
