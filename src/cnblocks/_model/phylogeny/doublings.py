"""Where the genome has doubled.

A caller may put cells at a wrong ploidy, and such a group looks just like one side of a doubling. So only the *sound*
groups decide the doublings and their support. Any other group gets those of the sound one that it is most like.
A doubling's *place* is the set of the leaves below it, with a bit for each.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from cnblocks._model.arrays import Array, Flags, Floats
from cnblocks._model.clones.scales import SCALES, can_be_called, differs, scaled
from cnblocks._model.clones.settings import CONVENTIONS
from cnblocks._model.phylogeny.search import Clade, Jumps, bits_of, cost_of, explore, leaves_in
from cnblocks._model.runs.encoding import GAP

Doublings: TypeAlias = Literal["auto", "none", "truncal"]
DOUBLINGS = get_args(Doublings)
SOUND_SHARE = 0.03  # of the cells; callers put up to a few percent of a library at a wrong ploidy
_HOPELESS = 3  # standard errors; no resample of the chromosomes will prefer a history that is so much worse


class Rules(NamedTuple):
    """What is known of the leaves before the search, and what the user asks of the doublings."""

    is_normal: Annotated[Flags, "leaves"]  # these hang from the root. At least one leaf is not normal.
    is_sound: Annotated[Flags, "leaves"]  # at least one is, and no normal one
    doublings: Doublings = "auto"

    @classmethod
    def trusting_all(cls, n_leaves: int) -> Rules:
        return cls(np.zeros(n_leaves, dtype=bool), np.ones(n_leaves, dtype=bool))


class Likenesses(NamedTuple):
    """For each leaf, the sound leaf that it is most like, or -1 for the normal genome, and at which multiple."""

    model: Array
    scale: Annotated[Floats, "leaves"]

    def extend(self, place: int) -> int:
        """A place among the sound leaves, with the other leaves that are most like one of those."""
        return bits_of(np.isin(self.model, leaves_in(place)))

    def corrected(self, totals: Array, allele_b: Array | None) -> tuple[Array, Array | None]:
        """The profiles, in which those that were called at too low a ploidy are multiplied back.

        Rounding has lost the exact copy numbers, so those of the sound leaf stand wherever they could give the call.
        """
        totals, allele_b = totals.copy(), None if allele_b is None else allele_b.copy()
        for leaf in np.flatnonzero(self.scale < 1):
            model, scale, calls = self.model[leaf], self.scale[leaf], totals[leaf]
            agrees = (
                (totals[model] != GAP) & (calls != GAP) & ~differs(calls, scaled(totals[model], scale, totals.max()))
            )
            totals[leaf] = np.select([agrees, calls == GAP], [totals[model], GAP], np.rint(calls / scale))
            if allele_b is not None:
                allele_b[leaf] = np.where(agrees, allele_b[model], GAP)
        return totals, allele_b


def explore_doublings(jumps: Jumps, leaves: int, rng: np.random.Generator) -> dict[Clade, Array]:
    """The events of the trees that a search of these leaves visits. They include the best of each rival history."""
    alone = {leaf: jumps.doublings_alone(leaf) for leaf in leaves_in(leaves)}
    one_by_one = [1 << leaf for leaf, n in alone.items() for _ in range(n)]
    shared = [sum(1 << leaf for leaf, n in alone.items() if n > level) for level in range(max(alone.values()))]
    starts = {jumps.start(leaves, places) for places in ([], [leaves], shared)}
    starts.add(jumps.start(leaves, one_by_one).with_doublings_merged())

    visited = {start: jumps.events(start) for start in sorted(starts)}
    leader = _best_of(visited)
    for start in [each for each in visited if not _is_hopeless(each, leader, visited)]:
        visited |= explore(jumps, [start], rng, fixed=start.places(), only_to_peak=True)
    return visited | explore(jumps, [_best_of(visited)], rng)


def _best_of(visited: dict[Clade, Array]) -> Clade:
    """The tree with the lowest cost."""
    return min(visited, key=lambda tree: cost_of(visited[tree], tree.n_doublings))


def _is_hopeless(tree: Clade, leader: Clade, events: dict[Clade, Array]) -> bool:
    lag = cost_of(events[tree] - events[leader], tree.n_doublings - leader.n_doublings)
    standard_error = np.std(events[tree] - events[leader]) * np.sqrt(len(events[tree]))
    return bool(lag > _HOPELESS * standard_error)


def likenesses(totals: Array, root: Array, rules: Rules, places: Sequence[int]) -> Likenesses:
    """What each leaf is most like, given the `places` of the doublings among the sound ones and the `root`'s totals."""
    sound = np.flatnonzero(rules.is_sound)
    # Where a sound leaf has not doubled, a low ploidy needs no miscall to explain it.
    have_all_doubled = all(any(place >> int(leaf) & 1 for place in places) for leaf in sound)
    candidates = [(-1, 1.0), (-1, 2.0)]
    candidates += [(int(leaf), scale) for scale in SCALES for leaf in sound if scale >= 1 or have_all_doubled]
    models, scales = map(np.array, zip(*candidates, strict=True))
    profiles = np.vstack([totals, root])[models]
    multiples = scaled(profiles, scales[:, None], max(totals.max(), root.max()))
    is_possible, ploidies = can_be_called(multiples), _ploidies(profiles)

    found = Likenesses(np.where(rules.is_sound, np.arange(len(totals)), -1), np.ones(len(totals)))
    for leaf in np.flatnonzero(~rules.is_sound & ~rules.is_normal):
        is_known = (profiles != GAP) & (totals[leaf] != GAP)
        n_unlike = (differs(totals[leaf], multiples) & is_known).sum(axis=1)
        distance = np.where(is_possible, (n_unlike + 1) / (is_known.sum(axis=1) + 1), np.inf)
        if distance.min() > CONVENTIONS.most_mismatch:
            # It resembles none, so nothing suggests a miscall, and only its ploidy tells where it belongs.
            distance = np.where(scales == 1, np.abs(ploidies - _ploidies(totals[[leaf]])), np.inf)
        found.model[leaf], found.scale[leaf] = candidates[distance.argmin()]
    return found


def _ploidies(profiles: Array) -> Array:
    return np.maximum(profiles, 0).sum(axis=1) / np.maximum((profiles != GAP).sum(axis=1), 1)
