"""Genes from the user's annotation, and their overlaps with regions. Positions are 1-based and closed."""

from cnblocks._genes.annotation import Genes, read_genes
from cnblocks._genes.overlaps import overlaps, with_genes

__all__ = ["Genes", "overlaps", "read_genes", "with_genes"]
