"""Genes from the user's annotation, and their overlaps with regions. Positions are 1-based and closed."""

from cnblocks._parse.genes.annotation import Genes, read_genes
from cnblocks._parse.genes.overlaps import overlaps, with_genes

__all__ = ["Genes", "overlaps", "read_genes", "with_genes"]
