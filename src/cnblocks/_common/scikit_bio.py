"""scikit-bio, without what importing it does to JAX."""

from __future__ import annotations

import importlib
import sys
from typing import Any


def import_scikit_bio() -> Any:
    """The package. Some releases switch the whole process to float64 in JAX as they load, which is undone here."""
    if "skbio" in sys.modules:
        return importlib.import_module("skbio")
    import jax

    before = jax.config.values["jax_enable_x64"]
    try:
        return importlib.import_module("skbio")
    finally:
        if jax.config.values["jax_enable_x64"] != before:
            jax.config.update("jax_enable_x64", before)
