"""Cells as points: their mean level of copy number in each bin cluster."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.alleles import UNKNOWN
from cnblocks._model.arrays import Array, Floats
from cnblocks._model.runs.counts import sums_by_bin_cluster
from cnblocks._model.runs.encoding import GAP, Runs, split_columns


class Space(NamedTuple):
    """What places a cell. Its features are the level of the total, and with alleles that of their imbalance."""

    of_categories: Annotated[Floats, "categories features"]  # NaN where a category does not tell
    of_blocks: Annotated[Floats, "k l features"]  # of their primary states, which stand in for missing entries
    shares: Annotated[Floats, "l"]  # of the genome


def features(total: Array, allele_b: Array | None) -> Array:
    """The features (..., features) of these states. The imbalance is NaN where `allele_b` is UNKNOWN."""
    if allele_b is None:
        return _level(total)[..., None]
    imbalance = np.where(allele_b == UNKNOWN, np.nan, _level(total - allele_b) - _level(allele_b))
    return np.stack([_level(total), imbalance], axis=-1)


def embed(runs: Runs, cell_labels: Array, bin_labels: Array, space: Space) -> Array:
    """The coordinates (cells, features * bin clusters). A squared distance is a mean over the genome."""
    runs, column_labels = split_columns(runs.unweighted(), bin_labels)
    # A gap becomes a last category, which tells nothing.
    runs = replace(runs, state=np.where(runs.state == GAP, runs.n_states, runs.state), n_states=runs.n_states + 1)
    values = np.pad(space.of_categories, [(0, 1), (0, 0)], constant_values=np.nan)
    sizes = np.bincount(bin_labels, minlength=len(space.shares))[:, None]

    sums = sums_by_bin_cluster(runs, column_labels, len(sizes), np.hstack([np.nan_to_num(values), np.isnan(values)]))
    of_known, n_unknown = np.split(sums, 2, axis=2)
    primary = np.nan_to_num(space.of_blocks)[cell_labels]
    means = primary + (of_known - (sizes - n_unknown) * primary) / np.maximum(sizes, 1)
    scaled = means * np.sqrt(space.shares)[:, None]
    return scaled.transpose(0, 2, 1).reshape(runs.n_cells, -1).astype(np.float32)


def _level(copies: Array) -> Array:
    """log2(copies + 1), so that an amplicon does not outweigh an arm. A residual loss is the mirror of a gain."""
    return np.sign(copies) * np.log2(np.abs(copies) + 1)
