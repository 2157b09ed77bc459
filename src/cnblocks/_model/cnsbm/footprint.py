"""Rough estimates of the memory that a fit takes beside its runs, by which one too large is refused in time."""

from __future__ import annotations

from cnblocks._model.cnsbm.search.sample import MOST_CELLS, MOST_COLUMNS
from cnblocks._model.runs.shards import Shards

_BYTES_PER_PARAMETER = 48  # a float64, with room for the temporary copies of an update
_BYTES_PER_COORDINATE = 8  # a float32, and its copy while the shards are stacked
_TABLES_PER_BLOCK = 9  # room for the blocks' counts, concentrations and expectations in several trials
_BYTES_PER_SEARCH_COUNT = 36  # a float32, with room for the clusters' halves and for several trial partitions
_TYPICAL_GROWN_CLUSTERS = 64  # `n_bin_clusters="auto"` seldom comes near its upper limit


def of_inference(shards: Shards, n_cell_clusters: int, n_bin_clusters: int) -> int:
    """The bytes that the variational parameters, their updates and the cells' embedding take."""
    runs = shards.head
    n_weight_factors = runs.cell_factor.shape[1]
    of_cells = shards.n_cells * n_cell_clusters
    of_columns = runs.n_columns * (runs.n_states * n_cell_clusters * n_weight_factors + n_bin_clusters)
    of_blocks = _TABLES_PER_BLOCK * n_cell_clusters * n_bin_clusters * runs.n_states
    of_embedding = _BYTES_PER_COORDINATE * shards.n_cells * min(n_bin_clusters, _TYPICAL_GROWN_CLUSTERS)
    return int(_BYTES_PER_PARAMETER * (of_cells + of_columns + of_blocks) + of_embedding)


def of_search(shards: Shards, n_cell_clusters: int, n_bin_clusters: int, n_states: int, *, grows: bool) -> int:
    """The bytes that the search's tables take: the counts of each sampled item in the clusters of the other axis."""
    if grows:
        n_bin_clusters = min(n_bin_clusters, _TYPICAL_GROWN_CLUSTERS)
    of_columns = min(shards.head.n_columns, MOST_COLUMNS) * n_cell_clusters
    of_cells = min(shards.n_cells, MOST_CELLS) * n_bin_clusters
    return int(_BYTES_PER_SEARCH_COUNT * n_states * (of_columns + of_cells))
