"""From columns of `obs` to the terms of a survival model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cnblocks._adata.annotations import groups
from cnblocks._common import log
from cnblocks._common.checks import listing
from cnblocks._model.arrays import Array

if TYPE_CHECKING:
    from anndata import AnnData

POOLED = "pooled"


class Term(NamedTuple):
    """A column of the design matrix."""

    variable: str
    level: str  # empty for a number
    reference: str
    values: Array

    @property
    def members(self) -> Array:
        """Which samples have this level. All have a number."""
        return (self.values != 0) | (self.level == "")


class Design(NamedTuple):
    """The terms of a model, and what was done to the clusters to get them."""

    terms: list[Term]
    references: list[Term]  # of the clusterings, if those are shrunk
    levels: dict[str, pd.Categorical]  # of each clustering, after pooling
    pooled: list[tuple[str, str, int]]  # the column, label and size of each cluster that was pooled

    @classmethod
    def build(
        cls,
        adata: AnnData,
        covariates: Mapping[str, Array | None],
        clusterings: Sequence[str],
        interactions: Sequence[tuple[str, str]],
        used: Array,
        min_size: int,
        *,
        with_references: bool,
    ) -> Design:
        """The design for the `used` samples. Each covariate comes with its numbers, or None if it has categories."""
        terms_of = {name: _covariate_terms(adata, name, numbers, used) for name, numbers in covariates.items()}
        levels, pooled, references = {}, [], []
        for name in clusterings:
            levels[name], small = _pool(groups(adata, "obs", name)[used], min_size)
            pooled += [(name, label, size) for label, size in small.items()]
            largest = levels[name].value_counts().idxmax()
            terms_of[name] = _indicators(name, levels[name], largest)
            if with_references:
                # With a term of its own, the reference is shrunk like the rest, and its choice does not change the fit.
                references.append(Term(name, largest, largest, levels[name] == largest))
        if pooled:
            named = listing(f"{name}={label}" for name, label, _ in pooled)
            log.warning(f"clusters under {min_size} samples were pooled: {named}")

        terms = [term for its_terms in terms_of.values() for term in its_terms]
        for first, second in interactions:
            terms += _products(terms_of[first], terms_of[second], min_size)
        if not terms:
            raise ValueError("No column varies between the samples once small clusters are pooled. Lower `min_size`.")
        return cls(terms, references, levels, pooled)

    @property
    def all_terms(self) -> list[Term]:
        return self.terms + self.references

    @property
    def matrix(self) -> Array:
        """The values (samples, all terms)."""
        return np.column_stack([term.values for term in self.all_terms]).astype(np.float64)


def _pool(labels: pd.Categorical, min_size: int) -> tuple[pd.Categorical, pd.Series]:
    """The labels with the small clusters as one level, and the sizes of those clusters."""
    sizes = labels.remove_unused_categories().value_counts()
    small = sizes[sizes < min_size]
    order = dict.fromkeys([*sizes.index[sizes >= min_size], POOLED])
    merged = pd.Categorical(np.where(labels.isin(small.index), POOLED, labels), categories=list(order))
    return merged.remove_unused_categories(), small


def _covariate_terms(adata: AnnData, name: str, numbers: Array | None, used: Array) -> list[Term]:
    if numbers is not None:
        if np.isinf(numbers[used]).any():
            raise ValueError(f"`obs[{name!r}]` holds infinite values. Set them to NaN to leave those samples out.")
        return [Term(name, "", "", numbers[used])]
    labels = groups(adata, "obs", name)[used].remove_unused_categories()
    return _indicators(name, labels, labels.categories[0])


def _indicators(name: str, labels: pd.Categorical, reference: str) -> list[Term]:
    """A term for each level but the reference."""
    return [Term(name, level, reference, labels == level) for level in labels.categories if level != reference]


def _products(first: list[Term], second: list[Term], min_size: int) -> list[Term]:
    """The interaction terms that have enough samples and say more than one of their factors."""
    terms = []
    for a, b in product(first, second):
        both = a.values * b.values
        repeats_a_factor = (both == a.values).all() or (both == b.values).all()
        if np.count_nonzero(both) >= min_size and not repeats_a_factor:
            terms.append(Term(f"{a.variable}:{b.variable}", f"{a.level}:{b.level}".strip(":"), "", both))
    return terms
