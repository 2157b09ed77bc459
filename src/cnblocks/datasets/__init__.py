"""Simulated and published example data."""

from cnblocks.datasets._dlp import sa501, sa530, sa1035
from cnblocks.datasets._simulate import simulate

__all__ = ["sa501", "sa530", "sa1035", "simulate"]
