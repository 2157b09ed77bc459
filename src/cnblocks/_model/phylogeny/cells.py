"""A tree of single cells, by balanced minimum evolution.

A character says that a track's level, or its change over a few bins, is above or below the median. Changes tell events
apart and forgive a breakpoint called a little off. Each character counts inversely to its variance, as one that few
cells have is all that joins them.
"""

from __future__ import annotations

import math

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.distance_trees import minimum_evolution
from cnblocks._model.phylogeny.profiles import Genome
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_REACHES = (0.0007, 0.0028)  # of a change, as shares of the genome: 2 and 8 Mb in a human
_LEVEL_STEP = 0.002  # of the genome, between the bins whose levels are characters: 6 Mb in a human
_CHANGES_PER_REACH = 4  # more would mostly repeat each other
_LEAST_VARIANCE = 0.03  # added to a character's, so that the noise of one cell does not weigh without bound
_RARE = 0.02  # of the cells. Below it, a sparse product is the faster.
_CELLS_PER_SEARCH = 1500  # the search's time grows nearly with their cube
_CELLS_FOR_MEDIAN = 1024  # more add time and no accuracy
_ROWS_PER_BLOCK = 1024  # of the distances, which bounds the temporaries
_HIGHEST_COPIES = 63  # so that a change over a few bins still fits in a byte


def cell_tree(genome: Genome, totals: Array, allele_b: Array | None, scale: Array, rng: np.random.Generator) -> Tree:
    """The tree of profiles (cells, bins), which have GAP where they are unknown. `scale` is each cell's multiple."""
    tracks = _complete(genome, totals, allele_b, scale)
    # Equal cells would make the search cubic. Sorting also frees it from the order of the cells.
    as_bytes = tracks.reshape(len(tracks), -1).view(f"V{tracks[0].nbytes}").ravel()
    _, first_cell, profile_of_cell = np.unique(as_bytes, return_index=True, return_inverse=True)
    shuffle = rng.permutation(len(first_cell))
    root = genome.root(tracks.shape[1]).astype(tracks.dtype)
    profiles = np.concatenate([root[None], tracks[first_cell[shuffle]]])
    del tracks, as_bytes

    tree = _in_parts(_distances(genome, profiles))
    tree = tree._replace(length=_lengths(tree, _changes(genome, profiles, reach=1)))
    by_profile = np.argsort(profile_of_cell, kind="stable")
    cells_of_profile = np.split(by_profile, np.cumsum(np.bincount(profile_of_cell))[:-1])
    tree = tree.grafted([_star(cells_of_profile[profile]) for profile in shuffle])
    return tree.take(tree.ladder())


def _complete(genome: Genome, totals: Array, allele_b: Array | None, scale: Array) -> Array:
    """The profiles as (cells, tracks, bins), at a scale of 1 and without gaps."""
    share_of_b = None
    if allele_b is not None:
        is_known = (allele_b != GAP) & (totals > 0)
        share_of_b = np.where(is_known, allele_b / np.maximum(totals, 1).astype(np.float32), GAP)
        share_of_b = _filled(genome, share_of_b, normal=0.5)
    totals, is_scaled = _filled(genome, totals, normal=2), scale != 1
    totals[is_scaled] = np.rint(totals[is_scaled] / scale[is_scaled, None])
    allele_b = None if share_of_b is None else np.rint(share_of_b * totals).astype(totals.dtype)
    return np.ascontiguousarray(np.minimum(genome.tracks(totals, allele_b), _HIGHEST_COPIES), dtype=np.int8)


def _filled(genome: Genome, values: Array, normal: float) -> Array:
    """The values (cells, bins) without gaps. A gap takes the value before it, or else that after it.

    A chromosome without a call takes the other cells' median, or else `normal`.
    """
    values = values.copy()
    for part in (values[:, stretch] for stretch in genome.stretches()):
        rows = np.flatnonzero((part == GAP).any(axis=1))
        known = part[rows] != GAP
        first_known = known.argmax(axis=1)[:, None]
        last_known = np.maximum.accumulate(np.where(known, np.arange(part.shape[1]), first_known), axis=1)
        part[rows] = np.take_along_axis(part[rows], last_known, axis=1)
        if (empty := part[:, 0] == GAP).any():
            part[empty] = normal if empty.all() else np.quantile(part[~empty], 0.5, axis=0, method="lower")
    return values


def _changes(genome: Genome, profiles: Array, reach: int) -> Array:
    """How each profile's difference from the root changes over `reach` bins: (profiles, places).

    The root is the first profile, and the difference is 0 beyond a chromosome's ends.
    """
    parts = []
    for stretch in genome.stretches():
        padded = np.pad(profiles[..., stretch] - profiles[0, :, stretch], [(0, 0), (0, 0), (reach, reach)])
        parts.append((padded[..., reach:] - padded[..., :-reach]).reshape(len(profiles), -1))
    return np.hstack(parts)


def _characters(values: Array) -> Array:
    """Which profiles are above each column's median, and which below: (characters, profiles)."""
    values = np.ascontiguousarray(values.T)
    median = np.sort(values[:, :: 1 + values.shape[1] // _CELLS_FOR_MEDIAN], axis=1, kind="stable")
    median = median[:, [median.shape[1] // 2]]
    marks = np.concatenate([values > median, values < median])
    return marks[marks.any(axis=1)]


def _distances(genome: Genome, profiles: Array) -> Array:
    """The weighted number of differing characters (profiles, profiles). Each of their three families weighs alike."""
    from scipy.sparse import csr_array, vstack

    n, _, n_bins = profiles.shape
    step = max(1, int(_LEVEL_STEP * n_bins))
    families = [profiles[..., step // 2 :: step].reshape(n, -1)]
    for share in _REACHES:
        reach = max(1, round(share * n_bins))
        families.append(_changes(genome, profiles, reach)[:, :: math.ceil(reach / _CHANGES_PER_REACH)])

    # With each character scaled by the root of its weight, the distances are squared Euclidean ones.
    common, rare = [], []
    for marks in map(_characters, families):
        frequency = np.count_nonzero(marks, axis=1) / n
        variance, is_rare = frequency * (1 - frequency), frequency < _RARE
        weight = 1 / (variance + _LEAST_VARIANCE)
        root_weight = np.sqrt(weight / (weight @ variance)).astype(np.float32)[:, None]
        common.append(marks[~is_rare] * root_weight[~is_rare])
        rare.append(csr_array(csr_array(marks[is_rare]) * root_weight[is_rare]))
    dense, sparse = np.concatenate(common), vstack(rare, format="csr")
    del common
    products, by_profile = dense.T @ dense, sparse.T.tocsr()
    for first in range(0, n, _ROWS_PER_BLOCK):
        products[first : first + _ROWS_PER_BLOCK] += (by_profile[first : first + _ROWS_PER_BLOCK] @ sparse).toarray()
    # |a - b|^2 = |a|^2 + |b|^2 - 2 a.b, row by row so that no second matrix is needed.
    own = products.diagonal().copy()
    for row, mine in zip(products, own, strict=True):
        np.maximum((own + mine) - 2 * row, 0, out=row)
    return products


def _in_parts(distances: Array) -> Tree:
    """The tree of minimum evolution, whose root is the first profile. Many are first cut into clades by linkage."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(distances) - 1 <= _CELLS_PER_SEARCH:
        return minimum_evolution(distances)
    # Farris's transformation leaves only the path from the root that two cells share.
    to_root = distances[0].astype(np.float64)
    shared = np.concatenate([(to_root + to_root[i] - distances[i])[i + 1 :] for i in range(1, len(distances))])
    joins = linkage(np.subtract(shared.max(), shared, out=shared), "weighted")
    del shared
    # The root is clade 0, and the others are the largest clusters that one search can take.
    clade = np.append(0, fcluster(joins, _CELLS_PER_SEARCH, "monocrit", monocrit=joins[:, 3].copy()))
    members = [np.flatnonzero(clade == each) for each in range(clade.max() + 1)]
    means = np.array([distances[cells].mean(axis=0, dtype=np.float64) for cells in members])
    means = np.array([means[:, cells].mean(axis=1) for cells in members])
    parts = []
    for cells in members[1:]:
        with_root = np.append(0, cells)
        part = minimum_evolution(distances[np.ix_(with_root, with_root)])
        part = part._replace(item=np.append(cells - 1, -1)[part.item])
        parts.append(part.take(np.arange(1, len(part.item))))
    between_clades = (means + means.T) / 2 * (1 - np.eye(len(means)))
    return minimum_evolution(between_clades).grafted(parts)


def _lengths(tree: Tree, jumps: Array) -> Array:
    """Each branch's length: half the changes of `jumps` (profiles, places) that it needs, by Farris's intervals."""
    jumps = jumps[:, jumps.any(axis=0)]
    low, high = jumps[tree.item + 1], jumps[tree.item + 1]
    # Upwards, each ancestor gets the interval of its best values.
    for node, children in list(enumerate(tree.children()))[:0:-1]:
        if children:
            ends = low[children].max(axis=0), high[children].min(axis=0)
            low[node], high[node] = np.minimum(*ends), np.maximum(*ends)
    # Downwards, it takes the value of that interval which is nearest to its parent's.
    for node in range(1, len(low)):
        low[node] = np.minimum(np.maximum(low[tree.parent[node]], low[node]), high[node])
    return np.append(0, np.abs(low[1:] - low[tree.parent[1:]]).sum(axis=1) / 2)


def _star(cells: Array) -> Tree:
    """The tree of equal cells, which hang side by side from their profile's node."""
    items = cells if len(cells) == 1 else np.append(-1, cells)
    return Tree(np.minimum(np.arange(len(items)) - 1, 0), np.zeros(len(items)), items)
