"""Functions that JAX compiles once for each shape, and that later processes load from the user's cache.

JAX's own cache is a setting of the whole process, and still traces each function, which is half of the time.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import platform
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.sharding import Mesh

from cnblocks._common import disk_cache
from cnblocks._common.threads import n_cores

Result = TypeVar("Result")

# Earlier releases print an error about the processor's features whenever they load a program, although it then runs.
CAN_LOAD_QUIETLY = jax.__version_info__ >= (0, 10, 2)
_MODEL_FOLDER = Path(__file__).parent


class Program(Generic[Result]):
    """A JAX function whose arguments are arrays, in any containers, and at most one mesh."""

    def __init__(self, function: Callable[..., Result]):
        self.function = function
        self._compiled: dict[object, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Result:
        arrays = [each for each in arguments if not isinstance(each, Mesh)]
        return self.compile(*arguments)(*arrays)

    def compile(self, *arguments: Any) -> Callable[..., Result]:
        """The function for arguments of these shapes, types and devices. It does not take the mesh."""
        leaves, structure = jax.tree.flatten(arguments)
        signature = (structure, *map(_kind_of, leaves))
        with self._lock:
            if signature not in self._compiled:
                self._compiled[signature] = self._load_or_compile(arguments, signature)
            return self._compiled[signature]

    def _load_or_compile(self, arguments: tuple[Any, ...], signature: object) -> Any:
        static = [place for place, each in enumerate(arguments) if isinstance(each, Mesh)]
        jitted = jax.jit(self.function, static_argnums=static)
        devices = {device for each in jax.tree.leaves(arguments) for device in _devices_of(each)}
        if [device.platform for device in devices] != ["cpu"] or not CAN_LOAD_QUIETLY:
            # Code for an accelerator also depends on its driver, which the name below would not tell.
            return jitted.lower(*arguments).compile()

        (device,) = devices
        name = _digest(self.function.__qualname__, signature, device.id, _surroundings())
        if (stored := disk_cache.load(name)) is not None:
            # Whatever keeps a program from loading, compiling it again is the remedy.
            with suppress(Exception):
                code, inputs, outputs = pickle.loads(stored)
                return deserialize_and_load(code, inputs, outputs, backend="cpu", execution_devices=[device])
        compiled = jitted.lower(*arguments).compile()
        if not _may_call_lapack(compiled):
            with suppress(ValueError, NotImplementedError, RuntimeError):  # JAX cannot save every program
                disk_cache.store(name, pickle.dumps(serialize(compiled)))
        return compiled


def _may_call_lapack(compiled: jax.stages.Compiled) -> bool:
    """Whether the program calls a routine of LAPACK, or has no text that could rule it out.

    JAX connects that library while it traces the function, so a process that only loaded the program would crash.
    """
    text = compiled.as_text()
    return text is None or 'custom_call_target="lapack' in text


def _kind_of(leaf: Any) -> object:
    """All that a compiled program knows of one argument."""
    if isinstance(leaf, Mesh):
        return leaf
    array = leaf if isinstance(leaf, jax.Array) else np.asarray(leaf)
    return array.shape, array.dtype, frozenset(_devices_of(array))


def _devices_of(leaf: Any) -> set[jax.Device]:
    return leaf.devices() if isinstance(leaf, jax.Array) else set()


def _surroundings() -> tuple[object, ...]:
    """All that the machine code depends on beside its arguments. A change of any makes a stored program stale."""
    # The engine sets this one for itself, whatever the process has.
    settings = {name: value for name, value in jax.config.values.items() if name != "jax_enable_x64"}
    versions = sys.version, jax.__version__, jaxlib.__version__
    # XLA cuts its loops into as many parts as it has threads: one for each core, unless these variables say otherwise.
    threads = n_cores(), os.environ.get("PJRT_NPROC"), os.environ.get("NPROC")
    return versions, sorted(settings.items()), os.environ.get("XLA_FLAGS"), threads, _processor(), _source_code()


def _processor() -> tuple[object, ...]:
    """The kind of processor. The nodes of a cluster share a home folder, and may differ in their instructions."""
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        instructions = next((line for line in lines if line.startswith(("flags", "Features"))), None)
        if instructions is not None:
            return platform.machine(), instructions
    return platform.machine(), platform.processor(), platform.node()


@cache
def _source_code() -> str:
    """A digest of the mathematics, which changes between releases and while it is being developed."""
    return _digest(*(path.read_bytes() for path in sorted(_MODEL_FOLDER.rglob("*.py"))))


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()
