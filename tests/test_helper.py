"""The command's second process, and the fit beside other work."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from functools import partial
from pathlib import Path

import anndata as ad
import pytest

import cnblocks as cnb
from cnblocks._cli import main
from cnblocks._common import log
from cnblocks._common.helper import current_helper, helper_process
from cnblocks._model.cnsbm import fit


@pytest.fixture
def helper(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("signal.py").write_text("raise SystemExit")  # a script of the user's is no module of the helper
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with helper_process("json"):
        yield current_helper()


def test_tasks_run_there_and_their_cautions_are_given_here(helper):
    process, caution = helper.start(os.getpid), helper.start(partial(log.caution, "a doubt"))
    assert process() != os.getpid()
    with pytest.warns(UserWarning, match="a doubt"):
        caution()


def test_what_fails_there_is_done_here(helper):
    assert helper.start(lambda: os.getpid())() == os.getpid()  # a lambda cannot be sent
    with pytest.raises(ValueError, match="invalid literal"):
        helper.start(partial(int, "x"))()
    assert helper.start(os.getpid)() == os.getpid()  # the failure has ended the helper


def test_a_task_that_waits_behind_another_can_be_taken_back(helper):
    helper.start(partial(time.sleep, 600))
    assert helper.start(os.getpid, may_take_back=True)() == os.getpid()


def test_a_job_with_one_core_has_no_helper(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with helper_process("json"):
        assert current_helper() is None


def test_the_command_writes_the_same_files_with_its_helper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cnb.datasets.simulate(60, 460, n_clones=3, alleles=True).write_h5ad("cells.h5ad")
    arguments = ["run", "cells.h5ad", "--sex", "female", "-o"]
    script = """
import sys
from concurrent.futures import Future
from cnblocks._cli import program
from cnblocks._report import raster
raster._pixels_of = None  # so the helper must draw every picture
Future.cancel = lambda self: False
assert program() == 0 and "jax" not in sys.modules
"""
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    ended = subprocess.run([sys.executable, "-c", script, *arguments, "two"], env=environment, capture_output=True)
    assert ended.returncode == 0, ended.stderr
    assert main([*arguments, "one"]) == 0
    one, two = ({path.name: path.read_bytes() for path in Path(name).iterdir()} for name in ("one", "two"))
    assert set(one) == set(two)
    assert [name for name in one if one[name] != two[name] and name != "result.h5ad"] == []
    assert ad.read_h5ad("one/result.h5ad").obs.equals(ad.read_h5ad("two/result.h5ad").obs)


def test_a_failure_beside_the_fit_ends_the_fit(monkeypatch):
    has_failed, was_stopped = threading.Event(), threading.Event()

    def slow_fit(_shards, _settings, _rng, tick, _devices):
        has_failed.wait(60)
        with pytest.raises(CancelledError):
            tick("refining")
        was_stopped.set()

    monkeypatch.setattr(fit, "fit", slow_fit)
    monkeypatch.setattr("cnblocks.tl._clones.find_clones", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cnb.tl.run(cnb.datasets.simulate(20, 100))
    has_failed.set()
    assert was_stopped.wait(60)
