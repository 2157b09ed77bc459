import gc
import io
import os
import shutil

import matplotlib
import numpy as np
import pytest
import scanpy as sc
from helpers import as_anndata, planted, unpacked
from hypothesis import settings
from matplotlib import pyplot
from remembering import STEPS
from threadpoolctl import threadpool_limits

import cnblocks as cnb

# On small matrices, optimising a program takes far longer than running it. `test_cli.py` runs the demo without this.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _process(tmp_path_factory):
    """Gives the run a cache of its own, which its workers and their subprocesses share, and keeps the workers quick."""
    is_worker = "PYTEST_XDIST_WORKER" in os.environ
    folder = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CNBLOCKS_COMPILE_CACHE", str((folder.parent if is_worker else folder) / "compiled"))
        if is_worker:
            # The other cores have workers of their own.
            patch.setenv("OPENBLAS_NUM_THREADS", "1")
            threadpool_limits(1, "blas")
        gc.set_threshold(50_000)
        yield


@pytest.fixture(scope="module", autouse=True)
def _frozen_libraries():
    """The libraries' objects never become garbage, and searching them again and again is slow."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="module")
def remembered():
    """Within a file of tests, a step of an analysis that was done before is not done again."""
    with pytest.MonkeyPatch.context() as patch:
        for step in STEPS:
            patch.setattr(*step)
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def scanpy_log():
    """What is logged at scanpy's info level. Its settings are put back afterwards."""
    before = sc.settings.verbosity, sc.settings.logfile, sc.settings.autoshow
    sc.settings.verbosity, sc.settings.logfile = 2, io.StringIO()
    yield sc.settings.logfile
    sc.settings.verbosity, sc.settings.logfile, sc.settings.autoshow = before


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. It is closed after each file of tests, as it keeps an event loop running."""
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not installed; on Debian, `apt-get install chromium`")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def blocks():
    """Planted blocks with gaps, not yet fitted."""
    states, cells, bins = planted(gaps=0.03)
    adata = as_anndata(np.where(states < 0, np.nan, states).astype(np.float32))
    adata.obs["truth"], adata.var["truth"] = cells, bins
    return adata


@pytest.fixture(scope="session")
def _analysed():
    adata = cnb.datasets.simulate(200, 920, n_clones=4, rng=1)
    cnb.tl.two_stage(adata, n_cell_clusters=6, n_bin_clusters=12, n_residual_cell_clusters=3)
    cnb.tl.clones(adata)
    cnb.tl.phylogeny(adata)
    rng = np.random.default_rng(0)
    adata.obs["age"] = rng.normal(50, 10, adata.n_obs)
    risk = 1.5 * (adata.obs["true_clone"] == "clone1") + 0.05 * (adata.obs["age"] - 50)
    adata.obs["days"] = rng.exponential(1000 * np.exp(-risk))
    adata.obs["died"] = rng.random(adata.n_obs) < 0.7
    cnb.tl.survival(adata, duration="days", event="died", groupby="clone", covariates="age", n_repeats=1)
    return adata


@pytest.fixture
def analysed(_analysed):
    """Simulated clones, with both stages, clones, their tree and survival."""
    return _analysed.copy()


@pytest.fixture(scope="session")
def format_1(tmp_path_factory):
    """A folder with `result.h5ad`, `result.zarr` and their `get` tables, as commit f1fb19b wrote them."""
    return unpacked("format1.tar.xz", tmp_path_factory.mktemp("format1"))
