"""First labels for the cells and columns of a sample."""

from __future__ import annotations

import warnings
from typing import Literal, TypeAlias

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.cnsbm.search.kmeans import kmeans
from cnblocks._model.cnsbm.search.sample import Sample

StartName: TypeAlias = Literal["kmeans", "random", "spectral", "bicluster_log", "bicluster_bistochastic"]

_N_COMPONENTS = 30  # principal components, as is usual for single cells
_POWER_ITERATIONS = 3  # rough components are enough for a start
_N_NEIGHBOURS = 30  # in the graph of the spectral start
_N_BICLUSTER_VECTORS = 6  # scikit-learn's default; a matrix must have more rows and columns than this


def start_labels(
    name: StartName,
    sample: Sample,
    n_clusters: tuple[int, int],
    rng: np.random.Generator,
    coordinates: Array | None = None,
) -> tuple[Array, Array]:
    """A label for each cell and each column. `coordinates` place the states in space, where their numbers do not."""
    n_cells, n_columns = sample.states.shape
    k, m = min(n_clusters[0], n_cells), min(n_clusters[1], n_columns)
    if name == "random":
        return rng.permutation(n_cells) % k, rng.permutation(n_columns) % m
    seed = int(rng.integers(2**31))
    values = sample.filled(coordinates)
    with warnings.catch_warnings():
        # Few distinct profiles or a graph in pieces leave clusters empty, which the model allows.
        warnings.filterwarnings("ignore", "Number of distinct clusters|Graph is not fully connected")
        if name.startswith("bicluster") and min(n_cells, n_columns) > max(k, m, _N_BICLUSTER_VECTORS + 1):
            return _bicluster(values[:, :n_columns], name.removeprefix("bicluster_"), (k, m), seed)
        cluster = _spectral if name == "spectral" else kmeans
        width = np.resize(sample.width, values.shape[1])  # once for each dimension of the states
        cells = cluster(_principal_components(values, width, seed), None, k, seed)
        return cells, cluster(_state_profiles(sample, cells), sample.width, m, seed)


def _principal_components(values: Array, width: Array, seed: int) -> Array:
    """The cells' coordinates (cells, components), with each column weighted by its `width`. `values` is overwritten."""
    values -= values.mean(axis=0)
    values *= np.sqrt(width).astype(np.float32)
    basis = np.random.default_rng(seed).standard_normal((len(width), _N_COMPONENTS), dtype=np.float32)
    for _ in range(_POWER_ITERATIONS):
        basis = np.linalg.qr(values.T @ (values @ basis)).Q
    # Rounding keeps identical profiles identical.
    return (values @ basis).round(2)


def _state_profiles(sample: Sample, cells: Array) -> Array:
    """Each column's square-root state counts (columns, cell clusters * states), with distances like the model's."""
    profiles = []
    for cluster in np.unique(cells):
        states = sample.states[cells == cluster]
        counts = np.array([np.count_nonzero(states == state, axis=0) for state in range(sample.n_states)])
        profiles.append(np.sqrt(counts * len(states) / np.maximum(counts.sum(axis=0), 1)))
    return np.concatenate(profiles).T


def _spectral(points: Array, weight: Array | None, n_clusters: int, seed: int) -> Array:
    """Labels by Ng, Jordan and Weiss's method, on the neighbour graph of the distinct points."""
    from sklearn.manifold import SpectralEmbedding
    from sklearn.preprocessing import normalize

    distinct, index = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) <= n_clusters + 2:
        return kmeans(points, weight, n_clusters, seed)
    embedding = SpectralEmbedding(n_clusters, n_neighbors=min(_N_NEIGHBOURS, len(distinct) - 1), random_state=seed)
    on_sphere = normalize(embedding.fit_transform(distinct.astype(np.float64)))
    return kmeans(on_sphere[index.ravel()], weight, n_clusters, seed)


def _bicluster(values: Array, method: str, n_clusters: tuple[int, int], seed: int) -> tuple[Array, Array]:
    """Labels of the rows and columns by spectral biclustering, as the paper starts."""
    from sklearn.cluster import SpectralBiclustering

    # Both normalisations need positive entries, and the SVD needs more than constant ones.
    values += 1 + 1e-3 * np.random.default_rng(seed).random(values.shape, dtype=np.float32)
    model = SpectralBiclustering(n_clusters, method=method, n_init=1, random_state=seed).fit(values)
    return model.row_labels_, model.column_labels_
