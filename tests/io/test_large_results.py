"""Large matrices saved a block at a time, results as zarr, and tables that share one reading."""

import threading
from pathlib import Path

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from states import state

import cnblocks as cnb
from cnblocks._adata import summaries
from cnblocks._adata.disk import large_matrices
from cnblocks._adata.reading import matrix
from cnblocks._adata.reading.remembered import values_of
from cnblocks._cli import main
from cnblocks._common.remembering import reading_once
from cnblocks.io import _outputs

pytestmark = [pytest.mark.usefixtures("remembered"), pytest.mark.filterwarnings("ignore:.*the sex is unclear")]
QUICK = ["--refine", "off", "--n-cell-clusters", "3"]


@pytest.fixture(autouse=True)
def _everything_is_large(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(large_matrices, "_LEAST_ENTRIES", 1)
    monkeypatch.setattr(large_matrices, "_BYTES_PER_HDF5_CHUNK", 400)
    monkeypatch.setattr(matrix, "ENTRIES_PER_CHUNK", 6000)


def counting_reads(values, n_rows, reads):
    return da.from_array(values, chunks=(n_rows, -1)).map_blocks(lambda rows: reads.append(1) or rows, meta=values[:0])


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
@pytest.mark.parametrize("chunks", [None, (12, -1), (7, 5), ((30, 1, 22), -1)])
def test_anndata_reads_back_every_matrix(kind, chunks):
    values = np.random.default_rng(0).integers(-1, 9, (53, 20))
    layers = {
        "gaps": np.where(values < 0, np.nan, values).astype(np.float32),
        "by column": np.asfortranarray(values),
        "big-endian": values.astype(">i2"),
        "sparse": sparse.csr_matrix(values),
        "marks": values > 3,
    }
    adata = ad.AnnData(values.astype(np.int8), layers=layers)
    if chunks is not None:
        adata.X, adata.layers["gaps"] = da.from_array(adata.X, chunks=chunks), da.from_array(layers["gaps"], chunks=9)
    cnb.io.write(adata, f"cells.{kind}")
    for found in (getattr(ad, f"read_{kind}")(f"cells.{kind}"), cnb.io.read(f"cells.{kind}", lazy=True).to_memory()):
        assert found.X.dtype == np.int8
        np.testing.assert_array_equal(found.X, values)
        for name, expected in layers.items():
            np.testing.assert_array_equal(matrix.dense(found.layers[name]), matrix.dense(expected))


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_lazy_layers_are_saved_with_one_reading_of_their_source(analysed, kind):
    reads, expected = [], analysed.layers["cnsbm_residual"]
    analysed.X = counting_reads(analysed.X, 40, reads)
    analysed.layers["twice"] = 2 * analysed.X
    cnb.tl.decompose(analysed)
    cnb.io.write(analysed, f"cells.{kind}")
    assert len(reads) == 5
    np.testing.assert_array_equal(cnb.io.read(f"cells.{kind}").layers["cnsbm_residual"], expected)


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_a_block_that_fails_leaves_the_earlier_file(kind):
    def fail_late(rows, block_id=None):
        return rows if block_id[0] < 3 else 1 / 0

    adata = ad.AnnData(np.ones((40, 5), dtype=np.int8))
    cnb.io.write(adata, f"cells.{kind}")
    adata.X = da.zeros((40, 5), chunks=(10, -1), dtype=np.int8).map_blocks(fail_late, meta=adata.X[:0])
    with pytest.raises(ZeroDivisionError):
        cnb.io.write(adata, f"cells.{kind}")
    assert cnb.io.read(f"cells.{kind}").X.all()
    assert [path.name for path in Path().iterdir()] == [f"cells.{kind}"]


def test_tables_that_share_a_reading_equal_those_that_do_not(analysed):
    reads = []
    analysed.X[:50, :30] = 20 + np.arange(50)[:, None]
    analysed.obs["some"] = pd.Categorical(["a", "b", None, None] * 50)
    choices = [{}, {"capped": False}, {"groupby": "some"}, {"groupby": "some", "capped": False}]
    expected = [cnb.get.profiles(analysed, **options) for options in choices]
    analysed.X = counting_reads(analysed.X, 200, reads)
    with reading_once(analysed):
        for options, table in zip(choices, expected, strict=True):
            pd.testing.assert_frame_equal(cnb.get.profiles(analysed, **options), table)
    assert len(reads) == 1
    with reading_once(analysed):  # the first reading now lacks cells that the others need
        for options, table in zip(choices[::-1], expected[::-1], strict=True):
            pd.testing.assert_frame_equal(cnb.get.profiles(analysed, **options), table)


@pytest.mark.slow
def test_a_lazy_run_tells_its_steps_and_replaces_an_earlier_result(capsys):
    cells = cnb.datasets.simulate(60, 230, n_clones=2)
    cnb.io.write(cells, "cells.h5ad")
    assert main(["run", "cells.h5ad", "-o", "out", *QUICK]) == 0
    assert "finding the clones" not in capsys.readouterr().err
    expected = ad.read_h5ad("out/result.h5ad")
    cnb.io.write(expected, "earlier.zarr")
    for source in ("cells.h5ad", "earlier.zarr"):
        assert main(["run", source, "-o", "out", "--lazy", "--zarr", *QUICK]) == 0
        said = capsys.readouterr()
        assert all(step in said.err for step in ("fitting the blocks", "finding the clones", "saved 60 of 60 cells"))
        assert "result.zarr" in said.out
        found = ad.read_zarr("out/result.zarr")
        assert sorted(path.name for path in Path("out").iterdir()) == sorted(found.uns["cnblocks"]["outputs"])
        assert list(found.obs["clone"]) == list(expected.obs["clone"])
        np.testing.assert_array_equal(found.layers["cnsbm_residual"], expected.layers["cnsbm_residual"])
    assert main(["run", "cells.h5ad", "-o", "out", *QUICK]) == 0
    assert not Path("out/result.zarr").exists()


def test_the_tables_the_report_and_the_explorer_share_one_sum_of_the_clones(monkeypatch):
    adata, sums, group_counts = state("clones"), [], summaries.group_counts

    def counted(adata, source, codes, *arguments, capped, **options):
        sums.append((codes.tobytes(), capped))
        return group_counts(adata, source, codes, *arguments, capped=capped, **options)

    monkeypatch.setattr(summaries, "group_counts", counted)
    cnb.io.write_results(adata, "out")
    assert len(sums) == len(set(sums)) > 0


@pytest.mark.parametrize("missing", [0, 0.05])
def test_a_whole_run_reads_the_matrix_once_and_once_more_to_save_it(missing):
    adata, reads = cnb.datasets.simulate(60, 230, n_clones=2, missing=missing), []
    adata.X[:20, :9] = 12 + np.arange(9)  # above the cap, so the fit's runs are not those of the tables
    lazy = ad.AnnData(counting_reads(adata.X, 20, reads), adata.obs.copy(), adata.var.copy(), uns=dict(adata.uns))
    for each, folder in ((adata, "in memory"), (lazy, "lazy")):
        with reading_once(each):
            cnb.tl.run(each, refine="off", n_cell_clusters=3)
            cnb.io.write_results(each, folder)
    assert len(reads) == 2 * 3
    for table in Path("in memory").glob("*.csv"):
        assert Path("lazy", table.name).read_text() == table.read_text(), table.name
    saved = ad.read_h5ad("lazy/result.h5ad")
    assert saved.layers["cnsbm_residual"].dtype == (np.float32 if missing else np.int8)
    for name in ("cnsbm_primary", "cnsbm_residual"):
        np.testing.assert_array_equal(saved.layers[name], adata.layers[name])
    np.testing.assert_array_equal(saved.obsm["X_cnsbm"], adata.obsm["X_cnsbm"])
    assert list(saved.uns["clone_colors"]) == list(lazy.uns["clone_colors"])  # the report chose them meanwhile


def test_remembered_values_are_those_in_the_file():
    adata = cnb.datasets.simulate(60, 230, n_clones=2, missing=0.05)
    adata = adata[:, np.random.default_rng(0).permutation(230)].copy()
    adata.X[3], adata.X[:, 5], adata.X[7, :40] = np.nan, np.nan, 30
    reads, cells, bins = [], np.array([59, 3, 7, 7, 0]), np.arange(230)[::-5] + 1 - 4
    adata.X = counting_reads(adata.X, 20, reads)
    with reading_once(adata):
        cnb.tl.cnsbm(adata, refine="off")
        cnb.tl.decompose(adata)
        reads.clear()
        found = {layer: values_of(adata, layer, cells, bins) for layer in (None, "cnsbm_primary", "cnsbm_residual")}
    assert not reads
    for layer, values in found.items():
        np.testing.assert_array_equal(values, values_of(adata, layer, cells, bins))


def test_dropped_bins_are_not_remembered():
    adata = cnb.datasets.simulate(60, 230, n_clones=2)
    adata.X[:40, :10] = np.nan
    with reading_once(adata):
        cnb.tl.cnsbm(adata, refine="off")
        cnb.pp.filter_bins(adata)
        found = cnb.get.profiles(adata, groupby="true_clone")
    pd.testing.assert_frame_equal(found, cnb.get.profiles(adata, groupby="true_clone"))


@pytest.mark.parametrize("zarr", [False, True])
def test_a_page_that_fails_while_the_matrices_are_saved_leaves_nothing(analysed, monkeypatch, zarr):
    has_begun, compute = threading.Event(), large_matrices._blocks

    def fail(*_):
        assert has_begun.wait(60)
        raise ZeroDivisionError

    monkeypatch.setattr(large_matrices, "_blocks", lambda *given: (has_begun.set() or each for each in compute(*given)))
    monkeypatch.setattr(_outputs, "start_report", fail)
    with pytest.raises(ZeroDivisionError):
        cnb.io.write_results(analysed, "out", zarr=zarr)
    assert list(Path().iterdir()) == []
