"""The command's second process, and the fit beside other work."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from pathlib import Path

import anndata as ad
import psutil
import pytest

import cnblocks as cnb
from cnblocks._cli import main
from cnblocks._common import log, threads
from cnblocks._common.helper import current_helper, helper_process
from cnblocks._model.cnsbm import fit


@pytest.fixture
def helper(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("signal.py").write_text("raise SystemExit")  # a script of the user's is no module of the helper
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


@pytest.mark.skipif(threads.n_cores() < 2, reason="one core needs no limit")
def test_a_job_with_one_thread_has_no_helper_and_limits_xla():
    script = """
import os, sys
from cnblocks import _cli
from cnblocks._common.helper import current_helper
_cli.main = lambda: print(current_helper(), os.environ["PJRT_NPROC"], {"jax", "numpy"} & set(sys.modules))
_cli.program()
"""
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    assert subprocess.check_output([sys.executable, "-c", script, "run"], env=environment) == b"None 1 set()\n"


def test_a_busy_helper_ends_when_the_command_is_killed():
    script = """
import functools, os, time
from cnblocks._common.helper import current_helper, helper_process
with helper_process("json"):
    print(current_helper().start(os.getpid)(), flush=True)
    current_helper().start(functools.partial(exec, "print('busy', flush=True); import time; time.sleep(600)"))()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as command:
        helper = psutil.Process(int(command.stdout.readline()))
        assert command.stdout.readline() == b"busy\n"
        command.kill()
        try:
            command.communicate(timeout=60)  # the helper holds this pipe open for as long as it lives
        finally:
            with suppress(psutil.NoSuchProcess):
                helper.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("module", ["argparse", "numpy", "anndata"])
def test_ctrl_c_during_an_import_is_one_line(module, tmp_path):
    script = f"""
import signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
from cnblocks._cli import program
sys.exit(program())
"""
    ended = subprocess.run([sys.executable, "-c", script, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "cnblocks: interrupted, and nothing was written\n")
    assert not list(tmp_path.iterdir())


def test_the_command_writes_the_same_files_with_its_helper(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cnb.datasets.simulate(60, 460, n_clones=3, alleles=True).write_h5ad("cells.h5ad")
    arguments = ["run", "cells.h5ad", "--sex", "female", "-o"]
    script = """
import sys
from concurrent.futures import Future
from cnblocks._cli import program
from cnblocks._report import images
images._pixels_of = None  # so the helper must draw every picture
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

    monkeypatch.setenv("OMP_NUM_THREADS", str(max(threads.n_cores(), 2)))  # under a limit the fit comes first
    monkeypatch.setattr(fit, "fit", slow_fit)
    monkeypatch.setattr("cnblocks.tl._clones.find_clones", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cnb.tl.run(cnb.datasets.simulate(20, 100))
    has_failed.set()
    assert was_stopped.wait(60)
