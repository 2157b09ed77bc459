"""Simulated and published example data."""

from cnblocks.datasets._dlp import sa501, sa530, sa1035
from cnblocks.datasets._rna import simulate_rna
from cnblocks.datasets._simulate import simulate

__all__ = ["sa501", "sa530", "sa1035", "simulate", "simulate_rna"]
