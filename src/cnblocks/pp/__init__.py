"""Preprocessing: drop bins and cells with too many gaps."""

from cnblocks.pp._filter import filter_bins, filter_cells

__all__ = ["filter_bins", "filter_cells"]
