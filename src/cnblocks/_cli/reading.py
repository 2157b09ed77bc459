"""The input of a command."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import cnblocks as cnb
from cnblocks._common.files import local_path

if TYPE_CHECKING:
    from anndata import AnnData

_READING_FLAGS = ("bin_size", "genome", "format", "zero_based", "round", "encoding", "obs", "lazy")


def other_inputs(args: argparse.Namespace) -> list[Path]:
    """The files that the flags name beside the calls. `--genome` may be a file of chromosome sizes."""
    given = [getattr(args, name, None) for name in ("obs", "genome", "genes", "rna")]
    return [local_path(path) for path in given if path is not None]


def read(args: argparse.Namespace) -> AnnData:
    if not all("=" in pair for pair in args.columns):
        raise ValueError("--column takes ROLE=NAME, as in `--column state=total_cn`.")
    columns = dict(pair.split("=", 1) for pair in args.columns)
    return cnb.io.read(args.input, columns=columns, **{name: getattr(args, name) for name in _READING_FLAGS})
