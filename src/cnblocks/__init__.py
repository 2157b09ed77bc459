"""Clones and copy-number blocks for AnnData, by CN-SBM."""

from importlib.metadata import version

from cnblocks import datasets, get, io, pl, pp, tl

__all__ = ["__version__", "datasets", "get", "io", "pl", "pp", "tl"]
__version__ = version("cnblocks")
