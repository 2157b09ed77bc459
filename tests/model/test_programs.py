"""Padded shapes, and the compiled programs that are kept between processes."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cnblocks as cnb
from cnblocks._common import disk_cache
from cnblocks._model import programs
from cnblocks._model.arrays import padded_size
from cnblocks._model.cnsbm.engine import cavi

traced = []
loads_programs = pytest.mark.skipif(not programs.CAN_LOAD_QUIETLY, reason="this JAX keeps no programs")


def doubled(values):
    traced.append(1)
    return 2 * values


def was_compiled():
    """Whether a new process would compile the function. Either way it must get the right values."""
    traced.clear()
    values = jax.device_put(np.arange(3, dtype=np.float32), jax.devices("cpu")[0])
    assert programs.Program(lambda values: doubled(values))(values).tolist() == [0, 2, 4]
    return bool(traced)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CNBLOCKS_COMPILE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@given(st.integers(0, 10**7), st.sampled_from([16, 256, 8192]))
def test_a_padded_size_holds_its_items_and_wastes_little(n, least):
    size = padded_size(n, least)
    assert max(n, least) <= size <= max(4 * least, 1.25 * n)
    assert padded_size(size, least) == size


def test_small_cohorts_of_any_shape_share_one_program(monkeypatch):
    used, compile_ = set(), cavi.sweep.compile
    monkeypatch.setattr(cavi.sweep, "compile", lambda *given: used.add(program := compile_(*given)) or program)
    for n_cells, n_bins, n_clusters in [(5, 50, 2), (40, 300, 7), (100, 900, 15)]:
        adata = cnb.datasets.simulate(n_cells, n_bins, n_clones=2)
        cnb.tl.cnsbm(adata, n_cell_clusters=n_clusters, n_bin_clusters=2 * n_clusters, refine="off")
    assert len(used) == 1


@loads_programs
def test_a_fit_from_a_stored_program_is_the_same_to_the_bit(folder, monkeypatch):
    fits = []
    for _ in range(2):
        monkeypatch.setattr(cavi.sweep, "_compiled", {})
        fits.append(cnb.tl.cnsbm(cnb.datasets.simulate(40, 300), refine="off", copy=True))
        monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *_: pytest.fail("it was compiled again"))
    np.testing.assert_array_equal(*(fit.uns["cnsbm"]["elbo"] for fit in fits))
    np.testing.assert_array_equal(*(fit.obsm["cnsbm"] for fit in fits))


def test_a_program_that_calls_lapack_also_runs_in_a_second_process(folder):
    script = (
        "import jax, numpy; from cnblocks._model.programs import Program;"
        "matrix = jax.device_put(numpy.diag([2.0, 4.0]), jax.devices('cpu')[0]);"
        "print(Program(lambda matrix: jax.numpy.linalg.inv(matrix))(matrix).sum())"
    )
    answers = [subprocess.run([sys.executable, "-c", script], capture_output=True, text=True) for _ in range(2)]
    assert [answer.stdout.strip() for answer in answers] == ["0.75", "0.75"]


@loads_programs
@pytest.mark.parametrize("damage", ["empty", "cut short", "one bit", "no program", "writable by others"])
def test_a_damaged_program_is_compiled_again_and_replaced(folder, damage):
    assert (was_compiled(), was_compiled()) == (True, False)
    (path,) = folder.iterdir()
    content = path.read_bytes()
    if damage == "no program":
        disk_cache.store(path.stem, b"text")
    elif damage == "writable by others":
        if not hasattr(os, "geteuid"):
            pytest.skip("files have no such mode here")
        path.chmod(0o666)
    else:
        flipped = content[:500] + bytes([content[500] ^ 1]) + content[501:]
        path.write_bytes({"empty": b"", "cut short": content[:500], "one bit": flipped}[damage])
    assert (was_compiled(), was_compiled()) == (True, False)


@loads_programs
@pytest.mark.parametrize("changed", ["_processor", "_source_code", "n_cores", "jax", "flags"])
def test_a_stale_program_is_not_used(folder, monkeypatch, changed):
    assert was_compiled()
    if changed == "jax":
        monkeypatch.setattr(jax, "__version__", "99")
    elif changed == "flags":
        monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    else:
        monkeypatch.setattr(programs, changed, lambda: "another")
    assert was_compiled()


@pytest.mark.parametrize("value", ["off", "0", "", "file/cache"])
def test_a_cache_that_is_off_or_cannot_be_written_leaves_nothing(tmp_path, monkeypatch, value):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setenv("CNBLOCKS_COMPILE_CACHE", value)
    assert (was_compiled(), was_compiled()) == (True, True)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_on_means_the_usual_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "usual")
    monkeypatch.setenv("CNBLOCKS_COMPILE_CACHE", "1")
    disk_cache.store("name", b"program")
    assert [path.name for path in tmp_path.iterdir()] == ["usual"]


@pytest.mark.parametrize("doubt", ["another user's", "a link", "no owners, as on Windows"])
def test_only_what_is_surely_the_users_own_is_loaded(folder, monkeypatch, doubt):
    disk_cache.store("name", b"program")
    assert disk_cache.load("name") == b"program"
    (path,) = folder.iterdir()
    if doubt == "another user's":
        monkeypatch.setattr(os, "geteuid", lambda: path.stat().st_uid + 1)
    elif doubt == "a link":
        path.symlink_to(path.rename(folder / "elsewhere"))
    else:
        monkeypatch.delattr(os, "geteuid")
    assert disk_cache.load("name") is None


def test_parallel_jobs_read_a_whole_program_or_none(folder):
    contents = [bytes([job]) * 200_000 for job in range(4)]
    disk_cache.store("name", contents[0])

    def job(content):
        return [disk_cache.store("name", content) or disk_cache.load("name") for _ in range(20)]

    with ThreadPoolExecutor(4) as jobs:
        assert {found for each in jobs.map(job, contents) for found in each} <= set(contents)
    assert len(list(folder.iterdir())) == 1


def test_the_least_used_programs_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "_MOST_FILES", 2)
    folder.mkdir()
    (folder / "thesis.txt").touch()
    for name in "ab":
        disk_cache.store(name, b"program")
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    disk_cache.load("a")
    disk_cache.store("c", b"program")
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "thesis"]


def test_fits_of_alleles_share_a_program_whatever_their_pairs(monkeypatch):
    used, compile_, n_pairs = set(), cavi.sweep.compile, set()
    monkeypatch.setattr(cavi.sweep, "compile", lambda *given: used.add(program := compile_(*given)) or program)
    for n_events in (0, 2, 6):
        adata = cnb.datasets.simulate(30, 200, n_clones=1, n_trunk_events=n_events, cell_events=0.1, alleles=True)
        cnb.tl.cnsbm(adata, alleles=True, refine="off")
        n_pairs.add(len(adata.uns["cnsbm"]["allele_states"]))
    assert len(n_pairs) > len(used) == 1


def test_padded_categories_change_no_result(monkeypatch):
    adata = cnb.datasets.simulate(40, 200, n_clones=3, alleles=True, missing_alleles=0.2)
    padded = cnb.tl.cnsbm(adata, alleles=True, refine="off", copy=True).uns["cnsbm"]
    monkeypatch.setattr(cavi, "with_usual_categories", lambda runs, prior: (runs, prior))
    plain = cnb.tl.cnsbm(adata, alleles=True, refine="off", copy=True).uns["cnsbm"]
    for name in ("elbo", "block_concentration", "allele_concentration"):
        np.testing.assert_allclose(padded[name], plain[name], rtol=1e-7)
