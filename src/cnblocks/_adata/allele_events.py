"""Names for what the alleles show. Arrays of alleles end in an axis of two, with -1 where they are unknown."""

from __future__ import annotations

import numpy as np
import pandas as pd

from cnblocks._model.arrays import Array

NEUTRAL_LOH, MIRRORED = "copy-neutral LOH", "mirrored imbalance"


def among_groups(alleles: Array, neutral: int = 2) -> Array:
    """A name (groups, places) for alleles (groups, places, 2). An imbalance is mirrored if another has the opposite."""
    lean = _lean(alleles)
    mirrored = (lean != 0) & (lean > 0).any(axis=0) & (lean < 0).any(axis=0)
    lost = lacks_an_allele(alleles)
    is_neutral = lost & (alleles.sum(axis=-1) == neutral)
    names = {
        f"{NEUTRAL_LOH}, {MIRRORED}": is_neutral & mirrored,
        NEUTRAL_LOH: is_neutral,
        f"LOH, {MIRRORED}": lost & mirrored,
        MIRRORED: mirrored,
        "LOH": lost,
        "imbalance": lean != 0,
    }
    return np.select(list(names.values()), list(names), "").astype(object)


def between(own: Array, reference: Array) -> Array:
    """A name for what sets the alleles of one group apart from another's, at each place."""
    known = (own[..., 0] >= 0) & (reference[..., 0] >= 0)
    same_total = own.sum(axis=-1) == reference.sum(axis=-1)
    only_split_differs = known & same_total & (own != reference).any(axis=-1)
    lost, lost_there = lacks_an_allele(own), lacks_an_allele(reference)
    names = {
        MIRRORED: _lean(own) * _lean(reference) < 0,
        NEUTRAL_LOH: only_split_differs & lost,
        f"{NEUTRAL_LOH} in the reference": only_split_differs & lost_there,
        "imbalance": only_split_differs,
        "LOH": known & lost & (reference > 0).all(axis=-1),
    }
    return np.select(list(names.values()), list(names), "").astype(object)


def as_columns(alleles: Array, pattern: str = "{}") -> dict[str, pd.api.extensions.ExtensionArray]:
    """A table's two columns of alleles, with missing values for -1. `pattern` makes their names."""
    flat = alleles.reshape(-1, 2).T.astype(np.int64)
    return {
        pattern.format(name): pd.arrays.IntegerArray(np.ascontiguousarray(values), values < 0)
        for name, values in zip(("allele_a", "allele_b"), flat, strict=True)
    }


def _lean(alleles: Array) -> Array:
    """1 where A has more copies than B, -1 where it has fewer, and else 0."""
    return np.sign(alleles[..., 0] - alleles[..., 1])


def lacks_an_allele(alleles: Array) -> Array:
    """Mark LOH: one allele has no copies, and the other has some."""
    return (alleles.min(axis=-1) == 0) & (alleles.max(axis=-1) > 0)
