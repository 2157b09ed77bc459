"""A save that fails, is interrupted or is killed loses nothing."""

import errno
import gc
import os
import signal
import subprocess
import sys
import tempfile
import warnings
from contextlib import nullcontext
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import zarr
from helpers import snapshot
from scipy import sparse

import cnblocks as cnb
from cnblocks._cli import main
from cnblocks._common import files

KINDS = ["h5ad", "zarr"]
OLD = np.random.default_rng(0).integers(1, 5, (60, 20)).astype(np.int8)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# Saves a changed AnnData over its own lazy source, in a process that is killed at the given step, and then in
# another at the next step. Steps are the blocks that are read, and the calls that move or remove files.
KILLED_AT_EVERY_STEP = """
import gc, os, shutil, signal, sys
import anndata, dask.array, h5py, zarr
import cnblocks as cnb
from cnblocks._common import files

source, folder, can_exchange = sys.argv[1:]
if can_exchange == "False":
    files._exchange = lambda *_: False
dask.config.set(scheduler="synchronous")
assert cnb.io.write  # imported once, and not by each child
gc.freeze()

def save(path, steps_left):
    adata = cnb.io.read(path, lazy=True)
    def step():
        if next(steps_left, None) is None:
            os.kill(os.getpid(), signal.SIGKILL)
    def doubled(block):
        step()
        return 2 * block
    def counted(function):
        def call(*arguments, **options):
            if "cells" in os.path.basename(arguments[0]):
                step()
            return function(*arguments, **options)
        return call
    adata.X = adata.X.rechunk((30, -1)).map_blocks(doubled, meta=adata.X._meta)
    adata.obs["is_new"] = True
    os.rename, os.replace, os.link = map(counted, (os.rename, os.replace, os.link))
    files._exchange = counted(files._exchange)
    remove = files.remove_hidden_folder
    files.remove_hidden_folder = lambda folder: (step(), remove(folder))
    cnb.io.write(adata, path)

for n_steps in range(20):
    os.mkdir(f"{folder}/{n_steps}")
    path = f"{folder}/{n_steps}/{os.path.basename(source)}"
    (shutil.copytree if os.path.isdir(source) else shutil.copy)(source, path)
    if (child := os.fork()) == 0:
        save(path, iter(range(n_steps)))
        os._exit(0)
    if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
        sys.exit(status)
sys.exit("the save never ended")
"""


def stored(folder, kind):
    adata = ad.AnnData(OLD, layers={"state": OLD})
    adata.obs["site"] = "liver"
    getattr(adata, f"write_{kind}")(folder / f"cells.{kind}")
    return folder / f"cells.{kind}"


def hidden(folder):
    return list(folder.rglob(".cnblocks-*"))


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(("kind", "can_exchange"), [("h5ad", True), ("zarr", True), ("zarr", False)])
def test_a_killed_save_over_its_lazy_source_leaves_the_old_or_the_new_data(tmp_path, kind, can_exchange):
    (trials := tmp_path / "trials").mkdir()
    arguments = [stored(tmp_path, kind), trials, str(can_exchange)]
    subprocess.run([sys.executable, "-c", KILLED_AT_EVERY_STEP, *arguments], check=True)
    outcomes = []
    for step in range(len(list(trials.iterdir()))):
        path = trials / f"{step}/cells.{kind}"
        if not path.exists():
            # Between two renames, where the file system cannot swap them.
            with pytest.raises(FileNotFoundError, match="is kept in") as error:
                cnb.io.read(path)
            Path(str(error.value).split("kept in ")[1].split(". Move")[0]).rename(path)
            outcomes.append("moved aside")
        adata = cnb.io.read(path)
        outcomes.append("new" if "is_new" in adata.obs else "old")
        np.testing.assert_array_equal(adata.X, 2 * OLD if outcomes[-1] == "new" else OLD)
        np.testing.assert_array_equal(adata.layers["state"], OLD)
    assert outcomes.count("old") >= 3
    assert outcomes[-2:] == ["new", "new"]
    assert can_exchange or "moved aside" in outcomes


@pytest.mark.parametrize("after", [False, True], ids=["before the rename", "after the rename"])
@pytest.mark.parametrize("nth", range(3))
def test_an_interrupt_at_any_rename_puts_everything_back(tmp_path, monkeypatch, nth, after):
    store, note = stored(tmp_path, "zarr"), tmp_path / "note.txt"
    note.write_text("old")
    monkeypatch.setattr(files, "_exchange", lambda *_: False)
    calls = iter(range(99))

    def interrupted(rename):
        def call(source, target):
            is_due = next(calls) == nth
            if after or not is_due:
                rename(source, target)
            if is_due:
                raise KeyboardInterrupt

        return call

    def replace_both():
        with files.staged([store, note]) as paths:
            ad.AnnData(OLD[:2]).write_zarr(paths[0])
            paths[1].write_text("new")
            for name in ("rename", "replace"):
                monkeypatch.setattr(Path, name, interrupted(getattr(Path, name)))

    with pytest.raises(KeyboardInterrupt):
        replace_both()
    np.testing.assert_array_equal(cnb.io.read(store).X, OLD)
    assert (note.read_text(), hidden(tmp_path)) == ("old", [])


def test_a_store_that_was_swapped_in_is_taken_back_if_the_next_output_fails(tmp_path):
    store = stored(tmp_path, "zarr")
    with pytest.raises(FileNotFoundError), files.staged([store, tmp_path / "never written"]) as paths:
        ad.AnnData(OLD[:2]).write_zarr(paths[0])
    np.testing.assert_array_equal(cnb.io.read(store).X, OLD)


def test_an_original_that_cannot_be_put_back_is_kept_and_named(tmp_path, monkeypatch):
    store, rename = stored(tmp_path, "zarr"), Path.rename

    def never_to_the_store(source, target):
        if target == store:
            raise OSError("Stale file handle")
        return rename(source, target)

    monkeypatch.setattr(files, "_exchange", lambda *_: False)
    monkeypatch.setattr(Path, "rename", never_to_the_store)
    with pytest.raises(OSError, match="is kept in") as error:
        cnb.io.write(ad.AnnData(OLD[:2]), store)
    (folder,) = hidden(tmp_path)
    assert str(folder) in str(error.value)
    np.testing.assert_array_equal(ad.read_zarr(folder / "earlier").X, OLD)


@pytest.mark.parametrize("kind", KINDS)
def test_a_failed_write_changes_neither_the_file_nor_the_anndata(tmp_path, kind):
    path = stored(tmp_path, kind)
    adata = ad.AnnData(OLD[:3], obs=pd.DataFrame({"site": ["a", "a", "b"]}, list("xyz")), uns={"bad": object()})
    before = snapshot(adata), adata.obs["site"].dtype
    with pytest.raises(Exception, match="bad"):
        cnb.io.write(adata, path)
    assert (snapshot(adata), adata.obs["site"].dtype) == before
    assert (cnb.io.read(path).n_obs, hidden(tmp_path)) == (60, [])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", ["lazy", "view", "backed", "read_lazy"])
def test_write_saves_every_slot_of_any_anndata(tmp_path, kind, way):
    whole = ad.AnnData(OLD, layers={"sparse": sparse.csr_matrix(OLD)}, uns={"deep": {"n": 1}}, obsm={"xy": OLD[:, :2]})
    whole.obs["site"], whole.raw = ["a", "b"] * 30, whole.copy()
    source = tmp_path / ("cells.h5ad" if way == "backed" else f"cells.{kind}")
    cnb.io.write(whole, source)
    adata = {
        "lazy": lambda: cnb.io.read(source, lazy=True),
        "view": lambda: whole[:, :],
        "backed": lambda: ad.read_h5ad(source, backed="r"),
        "read_lazy": lambda: ad.experimental.read_lazy(source),
    }[way]()
    cnb.io.write(adata, tmp_path / f"cells.{kind}")
    again = cnb.io.read(tmp_path / f"cells.{kind}")
    for matrix in (again.X, again.raw.X, again.layers["sparse"].toarray(), np.asarray(adata.X)):
        np.testing.assert_array_equal(matrix, OLD)
    assert (again.uns["deep"]["n"], again.obsm["xy"].shape, list(again.obs["site"][:2])) == (1, (60, 2), ["a", "b"])
    assert adata.is_view == (way == "view")


@posix_only
def test_write_follows_a_link_and_keeps_the_permissions(tmp_path):
    path = stored(tmp_path, "h5ad")
    path.chmod(0o600)
    (tmp_path / "link.h5ad").symlink_to(path)
    cnb.io.write(ad.AnnData(OLD[:2]), tmp_path / "link.h5ad")
    assert (cnb.io.read(path).n_obs, path.stat().st_mode & 0o777) == (2, 0o600)


@pytest.mark.parametrize("name", ["cells.csv", "absent/cells.h5ad", "documents.zarr", "s3://bucket/cells.zarr"])
def test_write_refuses_what_is_no_place_for_an_anndata(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "documents.zarr").mkdir()
    (tmp_path / "documents.zarr/thesis.txt").write_text("mine")
    with pytest.raises((ValueError, OSError), match=r"must end in|no such folder|is a folder|only local files"):
        cnb.io.write(ad.AnnData(OLD), name)
    assert (tmp_path / "documents.zarr/thesis.txt").exists()


@pytest.mark.slow
@pytest.mark.parametrize("slot", ["uns", "layers"])
def test_the_spare_outlasts_a_process_whose_own_save_failed(tmp_path, slot):
    path = stored(tmp_path, "zarr")
    script = f"""
import sys, cnblocks as cnb
adata = cnb.io.read(sys.argv[1], lazy=True)
adata.{slot}["bad"] = object() if "{slot}" == "uns" else adata.X.map_blocks(lambda _: 1 / 0, meta=adata.X._meta)
adata.write_zarr(sys.argv[1])
"""
    ended = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    (folder,) = hidden(tmp_path)
    assert folder.parent == tmp_path
    assert f"is kept in {folder / 'earlier'}" in ended.stderr
    for lazy in (False, True):
        with pytest.raises(ValueError, match=f"`{slot}` was not completed.*{folder.name}"):
            cnb.io.read(path, lazy=lazy)
    np.testing.assert_array_equal(cnb.io.read(folder / "earlier").layers["state"], OLD)


def test_the_spare_goes_once_the_store_is_whole_again(tmp_path):
    path = stored(tmp_path, "zarr")
    adata = cnb.io.read(path, lazy=True)
    adata.uns["bad"] = object()
    with pytest.raises(Exception, match="bad"):
        adata.write_zarr(path)
    del adata.uns["bad"]
    cnb.io.write(adata, path)
    del adata
    gc.collect()
    assert hidden(tmp_path) == []
    np.testing.assert_array_equal(cnb.io.read(path).X, OLD)


def test_a_store_that_was_half_deleted_is_refused(tmp_path):
    ad.AnnData(OLD).write_zarr(path := tmp_path / "cells.zarr", chunks=(20, 20))
    lazy = cnb.io.read(path, lazy=True)
    next(file for file in (path / "X").rglob("[0-9]*") if file.is_file()).unlink()
    with pytest.raises(ValueError, match="`X` has lost chunks"):
        cnb.io.read(path)
    np.testing.assert_array_equal(lazy.X.compute(), OLD)


@pytest.mark.parametrize("kind", KINDS)
def test_a_half_written_file_is_refused_without_any_spare(tmp_path, kind):
    with pytest.raises(Exception, match="bad"):
        getattr(ad.AnnData(OLD, uns={"bad": object()}), f"write_{kind}")(tmp_path / f"cells.{kind}")
    with pytest.raises(ValueError, match="not a whole AnnData"):
        cnb.io.read(tmp_path / f"cells.{kind}")


def test_a_store_that_was_built_by_hand_is_read_with_a_warning(tmp_path):
    group = zarr.open_group(tmp_path / "cells.zarr", mode="w")
    for name in ("X", "obs", "var"):
        ad.io.write_elem(group, name, getattr(ad.AnnData(OLD), name))
    with pytest.warns(UserWarning, match="may be half written"):
        np.testing.assert_array_equal(cnb.io.read(tmp_path / "cells.zarr").X, OLD)


@pytest.mark.parametrize("version", [2, 3])
def test_one_element_can_be_written_over_its_lazy_source(tmp_path, version):
    can_choose = hasattr(ad.settings, "zarr_write_format")  # the newest anndata writes version 3 only
    with ad.settings.override(zarr_write_format=version) if can_choose else nullcontext():
        ad.AnnData(OLD, layers={"state": OLD, "sparse": sparse.csr_matrix(OLD)}).write_zarr(tmp_path / "cells.zarr")
        lazy = cnb.io.read(tmp_path / "cells.zarr", lazy=True)
        group = zarr.open_group(tmp_path / "cells.zarr", mode="r+", use_consolidated=False)
        ad.io.write_elem(group, "layers", {"sparse": lazy.layers["sparse"], "state": 2 * lazy.layers["state"]})
        ad.io.write_elem(group, "X", lazy.X + 0.5)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*half written")
        again = cnb.io.read(tmp_path / "cells.zarr")
    np.testing.assert_array_equal(again.X, OLD + 0.5)
    np.testing.assert_array_equal(again.layers["state"], 2 * OLD)
    np.testing.assert_array_equal(again.layers["sparse"].toarray(), OLD)


@posix_only
@pytest.mark.parametrize("command", ["run {0} --lazy -o {0}.out", "fit {0} --lazy -o {0}.out.zarr"])
def test_a_command_that_is_terminated_cleans_up(tmp_path, monkeypatch, capsys, command):
    path = stored(tmp_path, "zarr")
    monkeypatch.setattr(ad.AnnData, "write_zarr", lambda *_, **__: os.kill(os.getpid(), signal.SIGTERM))
    monkeypatch.setattr(ad.AnnData, "write_h5ad", ad.AnnData.write_zarr)
    assert main([*command.format(path).split(), "--refine", "off"]) == 128 + signal.SIGTERM
    assert "interrupted" in capsys.readouterr().err
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    assert sorted(each.name for each in tmp_path.iterdir()) == ["cells.zarr", "tmp"]
    np.testing.assert_array_equal(cnb.io.read(path).X, OLD)


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_limit_on_a_files_size_is_one_line_that_names_the_file(tmp_path, kind):
    source = tmp_path / "cells.h5ad"
    cnb.io.write(cnb.datasets.simulate(60, 460), source)
    script = """
import resource, sys
from cnblocks._cli import program
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
sys.exit(program())
"""
    command = [sys.executable, "-c", script, "fit", source, "--refine", "off", "-o", tmp_path / f"out.{kind}"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, "Traceback" in ended.stderr) == (1, False)
    assert f"out.{kind} cannot be written: it would be larger than the limit" in ended.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cells.h5ad", "tmp"]


def test_a_full_disk_is_told_with_the_name_of_the_table(analysed, tmp_path, monkeypatch):
    def fail_for_trees(path, *arguments, open_=Path.open, **options):
        if path.suffix == ".nwk":
            raise OSError(errno.ENOSPC, "No space left on device")
        return open_(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", fail_for_trees)
    with pytest.raises(OSError, match="cannot be written: the disk is full") as failure:
        cnb.io.write_tables(analysed, tmp_path)
    assert (failure.value.errno, failure.value.filename) == (errno.ENOSPC, str(tmp_path / "phylogeny.nwk"))
