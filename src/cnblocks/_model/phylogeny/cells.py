"""A tree of single cells, by balanced minimum evolution.

A character says that a track's level, or its change over a few bins, is above or below the median. Changes tell events
apart and forgive a breakpoint called a little off. Each character counts inversely to its variance, as one that few
cells have is all that joins them.
"""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.phylogeny.profiles import Genome
from cnblocks._model.phylogeny.tree import Tree, minimum_evolution
from cnblocks._model.runs.encoding import GAP

_REACHES = (0.0007, 0.0028)  # of a change, as shares of the genome: 2 and 8 Mb in a human
_LEVEL_STEP = 0.002  # of the genome
_LEAST_VARIANCE = 0.03
_RARE = 0.02  # of the cells. Below it, a sparse product is the faster.
_CELLS_PER_SEARCH = 1500
_ROWS_PER_BLOCK = _CELLS_FOR_MEDIAN = 1024


def cell_tree(genome: Genome, totals: Array, allele_b: Array | None, scale: Array, rng: np.random.Generator) -> Tree:
    """Profiles are (cells, bins), with GAP where they are unknown, and `scale` is each cell's multiple of ploidy."""
    tracks = _complete(genome, totals, allele_b, scale)
    # Equal cells would make the search cubic. Sorting also frees it from the order of the cells.
    _, first, kind = np.unique(tracks.reshape(len(tracks), -1).view(f"V{tracks[0].nbytes}").ravel(), True, True)
    shuffle = rng.permutation(len(first))
    profiles = np.concatenate([genome.root(tracks.shape[1])[None].astype(tracks.dtype), tracks[first[shuffle]]])
    del tracks
    tree = _in_parts(_distances(genome, profiles))
    tree = tree._replace(length=_lengths(tree, _changes(genome, profiles, 1)))
    copies = np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])
    tree = tree.grafted([_star(copies[each]) for each in shuffle])
    return tree.take(tree.ladder())


def _complete(genome: Genome, totals: Array, allele_b: Array | None, scale: Array) -> Array:
    """(cells, tracks, bins), at a scale of 1 and without gaps."""
    share = None
    if allele_b is not None:
        known = (allele_b != GAP) & (totals > 0)
        share = _filled(genome, np.where(known, allele_b / np.maximum(totals, 1).astype(np.float32), GAP), 0.5)
    totals = _filled(genome, totals, 2)
    totals[scale != 1] = np.rint(totals[scale != 1] / scale[scale != 1, None])
    tracks = genome.tracks(totals, None if share is None else np.rint(share * totals).astype(totals.dtype))
    return np.ascontiguousarray(np.minimum(tracks, 63), dtype=np.int8)


def _filled(genome: Genome, values: Array, normal: float) -> Array:
    """A gap takes the value before it, or else after it. A chromosome without a call takes the others' median."""
    values = values.copy()
    for part in (values[:, stretch] for stretch in genome.stretches()):
        rows = np.flatnonzero((part == GAP).any(axis=1))
        known = part[rows] != GAP
        before = np.maximum.accumulate(np.where(known, np.arange(part.shape[1]), known.argmax(axis=1)[:, None]), axis=1)
        part[rows] = np.take_along_axis(part[rows], before, axis=1)
        if (empty := part[:, 0] == GAP).any():
            part[empty] = normal if empty.all() else np.quantile(part[~empty], 0.5, axis=0, method="lower")
    return values


def _changes(genome: Genome, profiles: Array, reach: int) -> Array:
    """Over `reach` bins, of the departure from the first profile, which is 0 beyond a chromosome's ends."""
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
    """The weighted number of differing characters. Levels, short changes and long ones weigh alike in all."""
    from scipy.sparse import csr_array, vstack

    n, _, n_bins = profiles.shape
    step, reaches = max(1, int(_LEVEL_STEP * n_bins)), (max(1, round(share * n_bins)) for share in _REACHES)
    # Neighbouring changes over a long reach mostly repeat each other.
    families = [profiles[..., step // 2 :: step].reshape(n, -1)]
    families += [_changes(genome, profiles, reach)[:, :: -(-reach // 4)] for reach in reaches]
    common, rare = [], []
    for marks in map(_characters, families):
        share = np.count_nonzero(marks, axis=1) / n
        variance = share * (1 - share)
        weight = 1 / (variance + _LEAST_VARIANCE)
        root_weight = np.sqrt(weight / (weight @ variance)).astype(np.float32)[:, None]
        common.append(marks[share >= _RARE] * root_weight[share >= _RARE])
        rare.append(csr_array(csr_array(marks[share < _RARE]) * root_weight[share < _RARE]))
    dense, sparse = np.concatenate(common), vstack(rare, format="csr")
    del common
    products, by_profile = dense.T @ dense, sparse.T.tocsr()
    for first in range(0, n, _ROWS_PER_BLOCK):
        products[first : first + _ROWS_PER_BLOCK] += (by_profile[first : first + _ROWS_PER_BLOCK] @ sparse).toarray()
    own = products.diagonal().copy()
    for row, mine in zip(products, own, strict=True):
        np.maximum((own + mine) - 2 * row, 0, out=row)
    return products


def _in_parts(distances: Array) -> Tree:
    """Many cells are first parted into clades by linkage, as the search's time grows nearly with their cube."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(distances) - 1 <= _CELLS_PER_SEARCH:
        return minimum_evolution(distances)
    # Farris's transformation leaves only the path from the root that two cells share.
    to_root = distances[0].astype(np.float64)
    shared = np.concatenate([(to_root + to_root[i] - distances[i])[i + 1 :] for i in range(1, len(distances))])
    joins = linkage(np.subtract(shared.max(), shared, out=shared), "weighted")
    del shared
    clade = np.append(0, fcluster(joins, _CELLS_PER_SEARCH, "monocrit", monocrit=joins[:, 3].copy()))
    members = [np.flatnonzero(clade == each) for each in range(clade.max() + 1)]
    means = np.array([distances[cells].mean(axis=0, dtype=np.float64) for cells in members])
    means = np.array([means[:, cells].mean(axis=1) for cells in members])
    parts = []
    for cells in members[1:]:
        part = minimum_evolution(distances[np.ix_(*[np.append(0, cells)] * 2)])
        parts.append(part._replace(item=np.append(cells - 1, -1)[part.item]).take(np.arange(1, len(part.item))))
    return minimum_evolution((means + means.T) / 2 * (1 - np.eye(len(means)))).grafted(parts)


def _lengths(tree: Tree, jumps: Array) -> Array:
    """Half the changes of jumps that each branch needs at least, by Farris's intervals. The root's are first."""
    jumps = jumps[:, jumps.any(axis=0)]
    low, high = jumps[tree.item + 1], jumps[tree.item + 1]
    for node, children in list(enumerate(tree.children()))[:0:-1]:
        if children:
            ends = low[children].max(axis=0), high[children].min(axis=0)
            low[node], high[node] = np.minimum(*ends), np.maximum(*ends)
    for node in range(1, len(low)):
        low[node] = np.minimum(np.maximum(low[tree.parent[node]], low[node]), high[node])
    return np.append(0, np.abs(low[1:] - low[tree.parent[1:]]).sum(axis=1) / 2)


def _star(cells: Array) -> Tree:
    """Equal cells hang side by side from their profile's node."""
    items = cells if len(cells) == 1 else np.append(-1, cells)
    return Tree(np.minimum(np.arange(len(items)) - 1, 0), np.zeros(len(items)), items)
