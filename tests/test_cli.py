import io
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import anndata as ad
import h5py
import pytest
from matplotlib.image import imread
from sklearn.metrics import adjusted_rand_score

import cnblocks as cnb
from cnblocks._cli import main

pytestmark = pytest.mark.usefixtures("remembered")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cnb.datasets.simulate(40, 230, n_clones=2).to_df().to_csv("calls.csv")
    (tmp_path / "ratios.csv").write_text(",a,b\n1_1_500,0.5,1.1\n")
    return tmp_path


@pytest.mark.slow
def test_demo_runs_as_a_command(tmp_path, monkeypatch):
    monkeypatch.delenv("XLA_FLAGS")
    result = subprocess.run([sys.executable, "-m", "cnblocks", "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0
    assert "clones: 5" in result.stdout
    adata = ad.read_h5ad(tmp_path / "demo.h5ad")
    assert adjusted_rand_score(adata.obs["true_clone"], adata.obs["clone"]) > 0.95
    assert imread(tmp_path / "demo.png").std() > 0.05


def test_the_command_stores_what_the_functions_do_and_compresses_it(folder):
    assert main(["fit", "calls.csv", "-o", "out.h5ad", "--refine", "off", "--seed", "3"]) == 0
    adata, expected = ad.read_h5ad("out.h5ad"), cnb.io.read("calls.csv")
    cnb.tl.cnsbm(expected, refine="off", rng=3)
    cnb.tl.clones(expected, rng=3)
    assert adata.obs.to_csv() == expected.obs.to_csv()
    assert adata.uns["clone"]["params"] == expected.uns["clone"]["params"]
    with h5py.File("out.h5ad") as file:
        assert file["layers/cnsbm_residual"].compression == "gzip"


@pytest.mark.slow
def test_flags_reach_the_fit_and_a_store_is_replaced(folder):
    (folder / "notes.csv").write_text("cell,site\ncell3,liver\n")
    for n in ("3", "2"):
        arguments = f"fit calls.csv -o out.zarr --obs notes.csv --n-cell-clusters {n} --refine off --seed 5 --two-stage"
        assert main(arguments.split()) == 0
    adata = cnb.io.read("out.zarr")
    params = adata.uns["cnsbm_residual"]["params"]
    assert (params["n_cell_clusters"], params["refine"], params["rng"]) == (2, "off", 5)
    assert adata.obs["site"].dropna().to_dict() == {"cell3": "liver"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.csv -o out.h5ad", "no such file"),
        ("fit s3://bucket/calls.csv -o out.h5ad", "s3://bucket/calls.csv: only local files"),
        ("run calls.csv -o gs://bucket/out", "gcloud storage cp"),
        ("fit ratios.csv -o out.h5ad", "line 2"),
        ("fit calls.csv -o out.h5ad --layer copy", "no layer 'copy'"),
        ("fit calls.csv -o out.h5ad --n-cell-clusters 0", "at least 1"),
        ("fit calls.csv -o out.h5ad --n-cell-clusters many", "or 'auto', not 'many'"),
        ("fit calls.csv -o out.h5ad --plot absent/out.png", "no such folder"),
        ("fit calls.csv -o out.h5ad --plot out.doc", "must end in"),
        ("fit calls.csv -o out.h5ad --column state", "ROLE=NAME"),
        ("fit calls.csv -o out.csv", "must end in"),
        ("fit calls.csv", "--output"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(folder, capsys, arguments, message):
    (folder / "out.h5ad").write_text("earlier")
    before = sorted(folder.iterdir())
    with pytest.raises(SystemExit) as stopped:
        sys.exit(main(arguments.split()))
    error = capsys.readouterr().err
    assert stopped.value.code != 0
    assert error.count("\n") == 1
    assert message in error
    assert sorted(folder.iterdir()) == before
    assert (folder / "out.h5ad").read_text() == "earlier"


def test_a_failed_write_leaves_neither_output(folder, monkeypatch):
    def fail(self, path, **_):
        path.write_text("half")
        raise OSError("No space left on device")

    before = sorted(folder.iterdir())
    monkeypatch.setattr(ad.AnnData, "write_h5ad", fail)
    assert main(["fit", "calls.csv", "-o", "out.h5ad", "--plot", "out.png", "--refine", "off"]) == 1
    assert sorted(folder.iterdir()) == before


def test_a_console_that_lacks_a_letter_does_not_fail_a_finished_run(folder, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["fit", "calls.csv", "-o", "\u0141ukasz.h5ad", "--refine", "off"]) == 0
    assert b"wrote \\u0141ukasz.h5ad" in console.buffer.getvalue()


def test_a_failed_solver_and_dead_workers_are_one_line(folder, capsys, monkeypatch):
    from distributed import KilledWorker

    worker = SimpleNamespace(address="tcp://127.0.0.1:1")
    for error in (RuntimeError("No ancestors\nwere found."), KilledWorker("read", worker, 3)):
        monkeypatch.setattr(cnb.io, "read", Mock(side_effect=error))
        assert main(["run", "calls.csv", "-o", "out"]) == 1
        assert capsys.readouterr().err.count("\n") == 1
