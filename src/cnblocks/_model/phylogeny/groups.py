"""The tree of some groups' profiles with the fewest events, its ancestors, and its support."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.phylogeny.ancestors import Lineage, reconstruct, stretches_of
from cnblocks._model.phylogeny.bootstrap import Bootstrap
from cnblocks._model.phylogeny.counting import fewest_events, only_needed_ancestors, with_leaf_at_root
from cnblocks._model.phylogeny.doublings import Likenesses, Rules, explore_doublings, likenesses
from cnblocks._model.phylogeny.profiles import Chromosome, Genome
from cnblocks._model.phylogeny.search import Clade, Jumps, bits_of, explore
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_BREAKPOINT_TOLERANCE = 0.0005  # of the genome: 1.5 Mb in a human


class Event(NamedTuple):
    node: int
    first: int  # bin
    stop: int
    change: int  # 0 for a doubling
    track: int  # -1 where no leaf tells which
    support: float = np.nan  # of a doubling


class History(NamedTuple):
    tree: Tree  # with lengths in events
    states: Annotated[Integers, "nodes tracks bins"]
    events: list[Event]  # by node, and on a branch in an order in which they can have happened
    support: Annotated[Floats, "nodes"]
    possible_saving: int  # events that one of the visited trees might save; 0 if this one is proved the best of them
    miscalled_scale: Annotated[Floats, "leaves"]  # below 1 for one that is taken to be called at too low a ploidy


class _Searched(NamedTuple):
    """The trees of the leaves that are not normal, and what the sound leaves say of the doublings."""

    visited: dict[Clade, Array]  # with their events by chromosome
    inherited: list[int]  # the places of doublings that all those trees had to take from the sound leaves
    of_all: Bootstrap
    of_sound: Bootstrap | None  # if they decided
    alike: Likenesses


def infer_history(
    genome: Genome,
    totals: Array,
    allele_b: Array | None,
    n_resamples: int,
    rng: np.random.Generator,
    rules: Rules | None = None,
) -> History:
    """The history of the groups' profiles (groups, bins), which have GAP where they are unknown."""
    rules = rules or Rules.trusting_all(len(totals))
    searched = _search(genome, totals, allele_b, rules, n_resamples, rng)
    totals, allele_b = searched.alike.corrected(totals, allele_b)
    chromosomes, coarse = genome.chromosomes(totals, allele_b), _coarse(genome, totals, allele_b, ~rules.is_normal)
    best, lowest_cost = fewest_events(searched.visited, coarse)
    lineage, coarse_states = only_needed_ancestors(best.lineage, best.states, coarse)
    states = [
        reconstruct(lineage, fine, fine.at_middles(rough.edges, rough_states)).states
        for fine, rough, rough_states in zip(chromosomes, coarse, coarse_states, strict=True)
    ]
    for leaf in np.flatnonzero(rules.is_normal):
        lineage, states = with_leaf_at_root(int(leaf), lineage, states, chromosomes)

    # The last state before a doubling is no node of the result: its events go to the branch that it lies on.
    is_node = ~np.isin(np.arange(len(lineage.doubles)), lineage.tree.parent[lineage.doubles])
    branch: Array = np.cumsum(is_node) - is_node
    n_events = sum(map(lineage.n_events, states), lineage.doubles.astype(float))
    tree = lineage.tree.take(np.flatnonzero(is_node))._replace(length=np.bincount(branch, n_events).astype(float))
    order = tree.ladder()
    tree, branch = tree.take(order), np.argsort(order)[branch]

    members = [bits_of(has_leaf) for has_leaf in tree.clade_sums(np.eye(len(totals)))]
    events = [event._replace(node=int(branch[event.node])) for event in _events(lineage, chromosomes, states)]
    by_bin = [np.repeat(own, np.diff(each.edges), axis=2) for own, each in zip(states, chromosomes, strict=True)]
    return History(
        tree=tree,
        states=np.concatenate(by_bin, axis=2)[is_node][order],
        events=_with_support(sorted(events, key=lambda event: event.node), members, searched.of_sound, rules),
        support=np.array([_support_of_clade(each, searched, rules) for each in members]),
        possible_saving=round(best.cost - lowest_cost),
        miscalled_scale=np.minimum(searched.alike.scale, 1),
    )


def _search(
    genome: Genome, totals: Array, allele_b: Array | None, rules: Rules, n_resamples: int, rng: np.random.Generator
) -> _Searched:
    """The visited trees. The doublings are decided first, by the user or by the sound leaves."""
    tumour, sound = bits_of(~rules.is_normal), bits_of(rules.is_sound)
    as_called = Likenesses(np.arange(len(totals)), np.ones(len(totals)))
    if rules.doublings != "auto":
        places = [tumour] if rules.doublings == "truncal" else []
        jumps = Jumps(_coarse(genome, totals, allele_b, ~rules.is_normal))
        visited = explore(jumps, [jumps.start(tumour, places)], rng, fixed=places)
        return _Searched(visited, [], Bootstrap(visited, n_resamples, rng), None, as_called)

    chromosomes = _coarse(genome, totals, allele_b, rules.is_sound)
    visited = explore_doublings(Jumps(chromosomes), sound, rng)
    of_sound = Bootstrap(visited, n_resamples, rng)
    if sound == tumour:
        return _Searched(visited, [], of_sound, of_sound, as_called)

    best, _ = fewest_events(visited, chromosomes)
    among_sound = best.tree.places()
    alike = likenesses(totals, genome.root(1)[0], rules, among_sound)
    places = sorted(map(alike.extend, among_sound))
    # The other leaves may have doublings of their own, which then have no support.
    own_places = [1 << int(leaf) for leaf in np.flatnonzero(alike.scale > 1)]
    jumps = Jumps(_coarse(genome, *alike.corrected(totals, allele_b), ~rules.is_normal))
    starts = [jumps.start(tumour, places + more) for more in ([], own_places)]
    visited = explore(jumps, starts, rng, fixed=places, among=sound)
    return _Searched(visited, places, Bootstrap(visited, n_resamples, rng), of_sound, alike)


def _coarse(genome: Genome, totals: Array, allele_b: Array | None, is_used: Array) -> list[Chromosome]:
    """The chromosomes of the marked leaves. Two often place one breakpoint a bin apart, which then counts as shared."""
    chromosomes = genome.chromosomes(np.where(is_used[:, None], totals, GAP), allele_b)
    return [each.coarse(int(_BREAKPOINT_TOLERANCE * totals.shape[1])) for each in chromosomes]


def _events(lineage: Lineage, chromosomes: Sequence[Chromosome], states: Sequence[Array]) -> list[Event]:
    """The doublings, gains and losses by node of the lineage, and then along the genome with the longest first."""
    events = [Event(int(node), 0, 0, 0, -1) for node in np.flatnonzero(lineage.doubles)]
    for chromosome, its_states in zip(chromosomes, states, strict=True):
        changes, known = lineage.changes(its_states), (chromosome.leaves != GAP).any(axis=(0, 1))
        for node, track in np.argwhere(changes.any(axis=2)).tolist():
            for first, stop, sign in stretches_of(changes[node, track]):
                start, end = chromosome.edges[[first, stop]].tolist()
                events.append(Event(node + 1, start, end, sign, track if known[first:stop].any() else -1))
    return sorted(events, key=lambda event: (event.node, event.change != 0, event.first, -event.stop))


def _support_of_clade(members: int, searched: _Searched, rules: Rules) -> float:
    """The bootstrap support of a clade. It is NaN for a leaf, and for the trunk and the root, which every tree has."""
    tumour = bits_of(~rules.is_normal)
    if members.bit_count() == 1 or members & tumour == tumour:
        return np.nan
    support = searched.of_all.support(members)
    if searched.of_sound is not None and members in searched.inherited:
        # The search of all leaves had to keep this clade, so only that of the sound ones has tested it.
        return min(support, searched.of_sound.support(members & bits_of(rules.is_sound)))
    return support


def _with_support(events: list[Event], members: list[int], of_sound: Bootstrap | None, rules: Rules) -> list[Event]:
    """The events, in which each inferred doubling has the support of its place among the sound leaves."""
    if of_sound is None:
        return events
    n_doublings: Counter[int] = Counter()
    supported = list(events)
    for i, event in enumerate(events):
        if event.change == 0:
            n_doublings[event.node] += 1
            place = members[event.node] & bits_of(rules.is_sound)
            supported[i] = event._replace(support=of_sound.support(place, n_doublings[event.node]) if place else 0.0)
    return supported
