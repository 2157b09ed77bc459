"""Where the engine runs."""

from __future__ import annotations

from functools import cache

import jax
import numpy as np

from cnblocks._common import log


def choose_devices() -> list[jax.Device]:
    """JAX's default device if one is set, or else all local ones. The setting is local to the user's thread."""
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    devices = jax.local_devices(backend=default) if default is None or isinstance(default, str) else [default]
    if _has_float64(devices[0]):
        return list(devices)
    log.caution(f"The device {devices[0]} cannot compute in float64, which the fit needs, so it runs on the CPU.")
    return list(jax.local_devices(backend="cpu"))


@cache
def _has_float64(device: jax.Device) -> bool:
    if device.platform == "cpu":
        return True
    try:
        with jax.enable_x64(True):
            return float((jax.device_put(np.float64(1), device) + 1e-12) - 1) > 0
    except (RuntimeError, TypeError, ValueError):
        return False
