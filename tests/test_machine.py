"""Devices, and the limits on memory and threads."""

import os
import subprocess
import sys

import jax
import pytest
from helpers import with_devices

from cnblocks._common import control_groups, memory, threads
from cnblocks._model.cnsbm.engine import devices


@pytest.mark.slow
def test_the_default_device_is_the_one_used():
    script = """
import jax, cnblocks as cnb
from cnblocks._model.cnsbm.engine import cavi
used = []
def watched(*args, lay_out=cavi.lay_out):
    used.append([device.id for device in args[1].devices])
    return lay_out(*args)
cavi.lay_out = watched
adata = cnb.datasets.simulate(20, 100)
with jax.default_device(jax.devices()[2]):
    cnb.tl.cnsbm(adata, refine="off")
jax.config.update("jax_default_device", jax.devices()[1])
cnb.tl.cnsbm(adata, refine="off", method="svi")
print(used)
"""
    assert subprocess.check_output([sys.executable, "-c", script], env=with_devices(3), text=True) == "[[2], [1]]\n"


def test_a_device_without_float64_gives_way_to_the_cpu(monkeypatch):
    class Metal:
        platform = "METAL"

    def refuse(*_):
        raise RuntimeError("float64 is not supported")

    cpus = jax.local_devices(backend="cpu")
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpus if backend == "cpu" else [Metal()])
    monkeypatch.setattr(jax, "device_put", refuse)
    with pytest.warns(UserWarning, match="cannot compute in float64.*runs on the CPU"):
        assert devices.choose_devices() == cpus


@pytest.mark.parametrize(
    ("own", "folder", "name", "unlimited"),
    [
        ("0::/slurm/job_7/step_0\n", "", "memory.max", "max"),
        ("5:cpu:/other\n4:memory:/slurm/job_7/step_0\n", "memory", "memory.limit_in_bytes", str(2**63 - 1)),
    ],
)
def test_the_limit_of_an_enclosing_control_group_holds(own, folder, name, unlimited, tmp_path, monkeypatch):
    job = tmp_path / folder / "slurm/job_7"
    (job / "step_0").mkdir(parents=True)
    (job / name).write_text("1000000000\n")
    (job / "step_0" / name).write_text(unlimited)
    (tmp_path / "own").write_text(own)
    monkeypatch.delenv("CNBLOCKS_MEMORY_GB", raising=False)
    monkeypatch.setattr(control_groups, "_CGROUPS", tmp_path)
    monkeypatch.setattr(control_groups, "_OWN_CGROUPS", tmp_path / "own")
    with pytest.raises(MemoryError, match=r"limit is 0\.80 GB"):
        memory.require_memory(0.9e9, "This", "")


@pytest.fixture
def sixteen_cores(tmp_path, monkeypatch):
    """A machine whose control groups are in the returned folder, and an environment that may be changed."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(threads, "n_cores", lambda: 16)
    monkeypatch.setattr(threads, "_cores_within_quota", threads._cores_within_quota.__wrapped__)
    monkeypatch.setattr(control_groups, "_CGROUPS", tmp_path)
    monkeypatch.setattr(control_groups, "_OWN_CGROUPS", tmp_path / "absent")
    (tmp_path / "cpu").mkdir()
    return tmp_path


@pytest.mark.parametrize(
    ("files", "asked", "n_threads", "of_jax", "of_blas"),
    [
        ({"cpu.max": "max 100000"}, None, 8, None, "4"),
        ({"cpu.max": "350000 100000"}, None, 4, "2", "2"),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, None, 2, "1", "1"),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None, 8, None, "4"),
        ({}, "6", 6, "3", "3"),
    ],
)
def test_a_limit_on_the_threads_is_shared_by_the_processes(sixteen_cores, files, asked, n_threads, of_jax, of_blas):
    for name, text in files.items():
        (sixteen_cores / name).write_text(text)
    if asked:
        os.environ["OMP_NUM_THREADS"] = asked
    assert threads.n_threads() == n_threads
    threads.limit_libraries(n_processes=2)
    assert (os.environ.get("PJRT_NPROC"), os.environ.get("OPENBLAS_NUM_THREADS")) == (of_jax, of_blas)
