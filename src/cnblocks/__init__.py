"""Clones and copy-number blocks for AnnData, by CN-SBM."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cnblocks import datasets, get, io, pl, pp, tl

__all__ = ["__version__", "datasets", "get", "io", "pl", "pp", "tl"]
__version__: str


def __getattr__(name: str) -> Any:
    """A public module or the version, found on first use. The command's helper and Dask's workers need none of them."""
    if name == "__version__":
        return import_module("importlib.metadata").version("cnblocks")
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
