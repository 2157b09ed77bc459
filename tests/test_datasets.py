import gzip
import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from helpers import shared

import cnblocks as cnb
from cnblocks.datasets import _dlp

FILES = {
    "SA530_total_merged_filtered_states.csv.gz": gzip.compress(b",a,b\n1_1_500000,2,3\n1_500001_1000000,2,1\n"),
    "SA530_cell_clones.csv.gz": gzip.compress(b"cell_id,clone_id\nb,B\n"),
}


@pytest.fixture
def server(tmp_path, monkeypatch):
    folder = tmp_path / "served"
    folder.mkdir()
    for name, content in FILES.items():
        (folder / name).write_bytes(content)
        monkeypatch.setitem(_dlp._SHA256, name, hashlib.sha256(content).hexdigest())
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        monkeypatch.setattr(_dlp, "_BASE_URL", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield running, folder
        running.shutdown()


def stop(running):
    running.shutdown()
    running.server_close()


def test_a_download_is_cached(server, tmp_path, monkeypatch):
    monkeypatch.setenv("CNBLOCKS_DATA_DIR", str(tmp_path / "cache"))
    cnb.datasets.sa530()
    stop(server[0])
    adata = cnb.datasets.sa530()
    assert adata.X.tolist() == [[2, 2], [3, 1]]
    assert adata.obs["published_clone"].cat.codes.tolist() == [-1, 0]
    assert "Kabeer" in adata.uns["credit"]


def test_a_changed_file_is_not_kept(server, tmp_path):
    (server[1] / next(iter(FILES))).write_bytes(b"other")
    with pytest.raises(ValueError, match="SHA256"):
        cnb.datasets.sa530(cache_dir=tmp_path / "cache")
    assert not list((tmp_path / "cache").iterdir())


def test_offline_the_error_says_which_file_to_put_where(server, tmp_path):
    stop(server[0])
    with pytest.raises(OSError, match=r"SA530_cell_clones\.csv\.gz.*put them in .*cache"):
        cnb.datasets.sa530(cache_dir=tmp_path / "cache")


@pytest.mark.parametrize(
    ("name", "shape", "n_clones"), [("sa530", (296, 3962), 4), ("sa501", (2225, 3962), 8), ("sa1035", (4453, 4375), 11)]
)
def test_a_filled_cache_gives_the_published_data(name, shape, n_clones, monkeypatch):
    monkeypatch.setattr(_dlp, "_BASE_URL", "nowhere://")
    adata = getattr(cnb.datasets, name)(cache_dir=shared("data/dlp"))
    assert (adata.shape, adata.obs["published_clone"].nunique()) == (shape, n_clones)


def test_a_simulation_is_seeded_and_carries_its_truth():
    first, again, other = (cnb.datasets.simulate(100, 1000, missing=0.05, rng=seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.X, again.X)
    assert not np.array_equal(first.X, other.X, equal_nan=True)
    assert np.isnan(first.X).mean() == pytest.approx(0.05, abs=0.01)
    clean = cnb.datasets.simulate(50, 1000, cell_events=0, boundary_noise=0, missing=0, clone_shares=[6, 1, 1, 1, 1])
    np.testing.assert_array_equal(clean.X, clean.varm["true_profiles"].T[clean.obs["true_clone"].cat.codes])
    assert clean.obs["true_clone"].value_counts()["clone0"] == 28
