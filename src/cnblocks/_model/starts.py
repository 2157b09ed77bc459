"""First labels for the cells and columns of a sample."""

from __future__ import annotations

import warnings
from typing import Literal, TypeAlias

import numpy as np

from cnblocks._model.runs import Array
from cnblocks._model.sample import Sample

StartName: TypeAlias = Literal["kmeans", "random", "spectral", "bicluster_log", "bicluster_bistochastic"]

_N_COMPONENTS = 30
_N_BICLUSTER_VECTORS = 6


def start_labels(
    name: StartName, sample: Sample, n_clusters: tuple[int, int], rng: np.random.Generator
) -> tuple[Array, Array]:
    n_cells, n_columns = sample.states.shape
    k, m = min(n_clusters[0], n_cells), min(n_clusters[1], n_columns)
    if name == "random":
        return rng.permutation(n_cells) % k, rng.permutation(n_columns) % m
    seed = int(rng.integers(2**31))
    values = sample.filled()
    with warnings.catch_warnings():
        # Few distinct profiles or a graph in pieces leave clusters empty, which the model allows.
        warnings.filterwarnings("ignore", "Number of distinct clusters|Graph is not fully connected")
        if name.startswith("bicluster") and min(values.shape) > max(k, m, _N_BICLUSTER_VECTORS + 1):
            return _bicluster(values, name.removeprefix("bicluster_"), (k, m), seed)
        cells, columns = _embed(values, sample.width, seed)
        if name == "spectral":
            cells, columns = _graph_embed(cells, k, seed), _graph_embed(columns, m, seed)
        return _kmeans(cells, k, None, seed), _kmeans(columns, m, sample.width, seed)


def _embed(values: Array, width: Array, seed: int) -> tuple[Array, Array]:
    """Low-rank coordinates that keep the distances between cells and between columns."""
    from sklearn.utils.extmath import randomized_svd

    scale = np.sqrt(width).astype(np.float32)
    mean = values.mean(axis=0)
    values -= mean
    values *= scale
    left, singular, right = randomized_svd(values, min(_N_COMPONENTS, *values.shape), n_iter=2, random_state=seed)
    columns = np.column_stack([right.T * singular / scale[:, None], mean * np.sqrt(len(values))])
    # Rounding keeps identical profiles identical.
    return (left * singular).round(2), columns.round(2)


def _graph_embed(points: Array, n_clusters: int, seed: int) -> Array:
    """Ng, Jordan and Weiss's coordinates, on the neighbour graph of the distinct points."""
    from sklearn.manifold import SpectralEmbedding
    from sklearn.preprocessing import normalize

    distinct, index = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) <= n_clusters + 2:
        return points
    embedding = SpectralEmbedding(n_clusters, n_neighbors=min(30, len(distinct) - 1), random_state=seed)
    return normalize(embedding.fit_transform(distinct.astype(np.float64)))[index.ravel()]


def _kmeans(points: Array, n_clusters: int, weight: Array | None, seed: int) -> Array:
    from sklearn.cluster import KMeans

    return KMeans(n_clusters, n_init=1, random_state=seed).fit_predict(points.astype(np.float64), sample_weight=weight)


def _bicluster(values: Array, method: str, n_clusters: tuple[int, int], seed: int) -> tuple[Array, Array]:
    from sklearn.cluster import SpectralBiclustering

    # Both normalisations need positive entries, and the SVD needs more than constant ones.
    values += 1 + 1e-3 * np.random.default_rng(seed).random(values.shape, dtype=np.float32)
    model = SpectralBiclustering(n_clusters, method=method, n_init=1, random_state=seed).fit(values)
    return model.row_labels_, model.column_labels_
