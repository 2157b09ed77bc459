"""Join subclones into the lineages that a paper would name."""

from __future__ import annotations

import numpy as np

from cnblocks._model.arrays import Array
from cnblocks._model.clones.departures import stretches, tolerance_of

DEFAULT_DIFFERENCE = 0.008
# The two bars, in units of the cells' usual mismatch. docs/clones.md says what each is for.
_EVENT_BAR, _VARIATION_BAR = 1 / 3, 1 / 55
_STANDARD_ERRORS, _FEW_CELLS = 3, 8


def join_subclones(
    profiles: Array, sizes: Array, noise: Array, min_difference: float, min_size: float, n_lineages: int | None
) -> Array:
    """The lineage of each subclone. `profiles` is (tracks, subclones, positions), and `noise` their usual mismatch.

    The closest pair that fails a bar is joined first. With `n_lineages` this stops early, or goes on by variation.
    """
    profiles, sizes, noise = profiles.copy(), sizes + 1e-9, noise.astype(np.float64)
    members, lineage = profiles.copy(), np.arange(len(sizes))
    weights, strictness = sizes.copy(), min_difference / DEFAULT_DIFFERENCE
    # The sum of the lengths in which two differ, and the root of the sum of their squares, which favours long ones.
    total, longer = np.zeros((2, len(sizes), len(sizes)))

    def compare(group: int, others: Array) -> None:
        found = stretches((profiles[:, [group]] != profiles[:, others]).any(axis=0))
        length = (found.stop - found.start) / profiles.shape[2]
        total[group, others] = total[others, group] = np.bincount(found.row, length, len(others))
        longer[group, others] = longer[others, group] = np.sqrt(np.bincount(found.row, length**2, len(others)))

    for group in range(1, len(sizes)):
        compare(group, np.arange(group))
    within = 0.0
    while len(alive := np.unique(lineage)) > (n_lineages or 1):
        a, b = (alive[side] for side in np.triu_indices(len(alive), 1))
        variation = sizes[a] * sizes[b] / (sizes[a] + sizes[b]) / weights.sum() * total[a, b]
        usual = (sizes[a] * noise[a] + sizes[b] * noise[b]) / (sizes[a] + sizes[b])
        focal = longer[a, b] < strictness * np.maximum(_EVENT_BAR * usual, DEFAULT_DIFFERENCE / 2)
        smaller = np.minimum(sizes[a], sizes[b])
        # A small group counts with the lower end of its size. It stands out all the same if it outweighs all
        # that was joined before it, and the private variation of a few cells.
        surely = variation * np.maximum(1 - _STANDARD_ERRORS / np.sqrt(smaller), 0)
        is_slight = surely < strictness * _VARIATION_BAR * usual
        is_slight &= variation < np.maximum(within, _FEW_CELLS * usual / weights.sum())
        fails = focal | is_slight | (smaller < min_size)
        if not fails.any() and n_lineages is None:
            break
        pair = np.where(fails, total[a, b], np.inf).argmin() if fails.any() else variation.argmin()
        kept, absorbed = a[pair], b[pair]
        within += (variation if focal[pair] else surely)[pair]
        lineage[lineage == absorbed] = kept
        sizes[kept], noise[kept] = sizes[kept] + sizes[absorbed], usual[pair]
        own = members[:, lineage == kept]
        varies = np.nonzero((own != own[:, :1]).any(axis=1))
        votes = own[varies[0], :, varies[1]]
        tally = [(votes == state) @ weights[lineage == kept] for state in range(int(own.max()) + 1)]
        profiles[varies[0], kept, varies[1]] = np.argmax(tally, axis=0)
        if len(others := np.setdiff1d(lineage, kept)):
            compare(kept, others)
    return np.unique(lineage, return_inverse=True)[1]


def without_repeats(profiles: Array, parent: Array) -> Array:
    """Where each subclone goes, of those by falling size, once events that recur no longer count.

    Neighbours on the shortest tree are joined if they are of one clone, and all that parts them parts larger ones too.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    tolerance = tolerance_of(profiles.shape[2])
    target, seen = np.arange(profiles.shape[1]), np.zeros((0, 2 + 2 * len(profiles)))
    distance = [1 + np.count_nonzero((profiles[:, [group]] != profiles).any(axis=0), axis=1) for group in target]
    edges = np.sort(np.transpose(minimum_spanning_tree(np.triu(distance, 1)).nonzero()), axis=1)
    for pair in edges[np.argsort(edges[:, 1], kind="stable")]:
        _, start, stop, _ = stretches((profiles[:, pair[0]] != profiles[:, pair[1]]).any(axis=0, keepdims=True))
        start, stop = start[stop - start > 2 * tolerance], stop[stop - start > 2 * tolerance]
        states = np.sort(profiles[:, pair][..., (start + stop) // 2], axis=1)
        events = np.column_stack([start, stop, *np.concatenate(states)])
        off = np.abs(events[:, None] - seen)
        is_repeat = ((off[..., :2] <= tolerance).all(axis=2) & (off[..., 2:] == 0).all(axis=2)).any(axis=1)
        if is_repeat.all() and parent[pair[0]] == parent[pair[1]]:
            target[np.isin(target, target[pair])] = target[pair].min()
        seen = np.concatenate([seen, events])
    return target
