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
    given = [getattr(args, name, None) for name in ("obs", "genome", "genes")]
    given += [path for _, path in getattr(args, "rna", None) or ()]
    return [local_path(path) for path in given if path is not None]


def read(args: argparse.Namespace) -> AnnData:
    if not all("=" in pair for pair in args.columns):
        raise ValueError("--column takes ROLE=NAME, as in `--column state=total_cn`.")
    columns = dict(pair.split("=", 1) for pair in args.columns)
    return cnb.io.read(args.input, columns=columns, **{name: getattr(args, name) for name in _READING_FLAGS})


def read_rna(args: argparse.Namespace, dna: AnnData) -> AnnData | None:
    """The RNA that the flags name, if any."""
    options = {"layer": args.rna_layer, "sample_key": args.rna_sample, "modality": args.rna_modality}
    if args.rna is None:
        if any(value is not None for value in options.values()):
            raise ValueError("--rna-layer, --rna-sample and --rna-modality need the RNA. Name it with --rna.")
        return None
    by_name: dict[str, list[Path]] = {}
    for name, path in args.rna:
        by_name.setdefault(name, []).append(path)
    return cnb.io.read_rna(by_name, dna, genes=args.genes, batch_key=args.batch_key, **options)
