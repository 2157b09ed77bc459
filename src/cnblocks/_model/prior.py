"""The Dirichlet priors of the block model, for plain copy numbers and for allele-specific states."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import digamma, gammaln

from cnblocks._model.arrays import Floats

Values: TypeAlias = Any  # an array of NumPy or of JAX, in and out


class Nesting(NamedTuple):
    """Categories that are drawn in steps, such as a total and then its split between the alleles.

    Each step is a Dirichlet, called a family, and its components are nodes. A category is a path of nodes.
    """

    paths: Annotated[Floats, "categories nodes"]  # 1 where the category passes through the node
    families: Annotated[Floats, "nodes families"]  # 1 where the node is a component of the family


class Prior(NamedTuple):
    """Dirichlet concentrations. Without a nesting, a block has one family, and its nodes are the categories.

    The methods take NumPy's and JAX's arrays alike.
    """

    block: Annotated[Floats, "nodes"]
    cell: Values  # of each cell cluster's share: one number for all, or in the engine one for each
    bin: Values  # likewise for the bin clusters
    nesting: Nesting | None = None

    def to_nodes(self, counts: Values) -> Values:
        """Counts of categories (..., categories) as counts of nodes (..., nodes)."""
        return counts if self.nesting is None else _times(counts, self.nesting.paths)

    def to_families(self, nodes: Values) -> Values:
        """The sum of (..., nodes) within each family: (..., families)."""
        # NumPy's sum over a short last axis is several times slower than this product.
        families = np.ones((nodes.shape[-1], 1)) if self.nesting is None else self.nesting.families
        return _times(nodes, families)

    def expected_log(self, gamma: Values, digamma: Callable[[Values], Values] = digamma) -> Values:
        """The expected log probability (..., categories) under the concentrations `gamma` (..., nodes)."""
        of_node, of_family = digamma(gamma), digamma(self.to_families(gamma))
        if self.nesting is None:
            return of_node - of_family
        of_step = of_node - _times(of_family, self.nesting.families.T)
        return _times(of_step, self.nesting.paths.T)

    def log_beta(self, gamma: Values, gammaln: Callable[[Values], Values] = gammaln) -> Values:
        """The log normalisers of the Dirichlets, summed over the blocks: from (..., blocks, nodes) to (...)."""
        return gammaln(gamma).sum(axis=(-2, -1)) - gammaln(self.to_families(gamma)).sum(axis=(-2, -1))


def _times(values: Values, matrix: Floats) -> Values:
    """`values @ matrix` as one product of matrices, and not one for each leading index."""
    return (values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], matrix.shape[1])
