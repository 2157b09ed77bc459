"""Clones and copy-number blocks for AnnData, by CN-SBM."""

from importlib import import_module
from importlib.metadata import version
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cnblocks import datasets, get, io, pl, pp, tl

__all__ = ["__version__", "datasets", "get", "io", "pl", "pp", "tl"]
__version__ = version("cnblocks")


def __getattr__(name: str) -> ModuleType:
    """A public module, imported on first use. The command's helper and Dask's workers need none of them."""
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
