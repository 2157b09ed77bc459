"""The tree of some groups' profiles with the fewest events, its ancestors, and its support."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.phylogeny.ancestors import Lineage, reconstruct, stretches_of
from cnblocks._model.phylogeny.bootstrap import Bootstrap
from cnblocks._model.phylogeny.doublings import Likenesses, Rules, explore_doublings, likenesses
from cnblocks._model.phylogeny.profiles import Chromosome, Genome
from cnblocks._model.phylogeny.search import Clade, Jumps, bits_of, cost_of, explore
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_BREAKPOINT_TOLERANCE = 0.0005  # of the genome: 1.5 Mb in a human
_EXACT_STATES = 5_000  # unknowns, summed over the trees whose events are counted exactly; this bounds the time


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


class _Counted(NamedTuple):
    """A tree with its states on each chromosome, and its score."""

    tree: Clade
    lineage: Lineage
    states: list[Array]
    cost: float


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
    best, lowest_cost = _fewest_events(searched.visited, coarse)
    lineage, coarse_states = _only_needed_ancestors(best.lineage, best.states, coarse)
    states = [
        reconstruct(lineage, fine, settled=(fine.middles(rough.edges), rough_states)).states
        for fine, rough, rough_states in zip(chromosomes, coarse, coarse_states, strict=True)
    ]
    for leaf in np.flatnonzero(rules.is_normal):
        lineage, states = _with_leaf_at_root(int(leaf), lineage, states, chromosomes)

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

    best, _ = _fewest_events(visited, chromosomes)
    alike = likenesses(totals, genome.root(1)[0], rules, best.tree.places())
    places = sorted(map(alike.extend, best.tree.places()))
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


def _with_leaf_at_root(
    leaf: int, lineage: Lineage, states: list[Array], chromosomes: Sequence[Chromosome]
) -> tuple[Lineage, list[Array]]:
    """The lineage and its states with one more child of the root."""
    alone = _as_lineage(Clade(1 << leaf, 0))
    own_states = [reconstruct(alone, each).states[1:] for each in chromosomes]
    tree = Tree(*(np.append(old, new[1]) for old, new in zip(lineage.tree, alone.tree, strict=True)))
    return Lineage(tree, np.append(lineage.doubles, False)), list(map(np.vstack, zip(states, own_states, strict=True)))


def _fewest_events(visited: Mapping[Clade, Array], chromosomes: Sequence[Chromosome]) -> tuple[_Counted, float]:
    """The best tree by a count of its events, and a cost that none of the visited trees can fall below.

    Trees are counted from the lowest bound up, for as long as one could win and the effort allows.
    """
    n_trees = max(1, _EXACT_STATES // sum(each.leaves.size for each in chromosomes))
    # A chromosome has a whole number of events, so its bound can be rounded up.
    bounds = {tree: cost_of(np.ceil(events), tree.n_doublings) for tree, events in visited.items()}
    best = None
    for tree in sorted(visited, key=lambda tree: cost_of(visited[tree], tree.n_doublings))[:n_trees]:
        if best is not None and bounds[tree] >= best.cost:
            continue
        lineage = _as_lineage(tree)
        found = [reconstruct(lineage, each) for each in chromosomes]
        states = [each.states for each in found]
        cost = cost_of(np.array([lineage.n_events(own) for own in states]), tree.n_doublings)
        bounds[tree] = max(bounds[tree], cost_of(np.array([each.least_events for each in found]), tree.n_doublings))
        if best is None or cost < best.cost:
            best = _Counted(tree, lineage, states, cost)
    assert best is not None
    return best, min(bounds.values())


def _as_lineage(top: Clade) -> Lineage:
    """The tree below a root, with a node for each clade and a further one for each of its doublings."""
    nodes = [(-1, -1, False)]  # parent, leaf's number, and whether its branch begins with a doubling
    stack = [(top, 0)]
    while stack:
        clade, parent = stack.pop()
        for step in range(clade.doublings + 1):
            is_leaf = step == clade.doublings and not clade.children
            nodes.append((parent, clade.members.bit_length() - 1 if is_leaf else -1, step > 0))
            parent = len(nodes) - 1
        stack += [(child, parent) for child in reversed(clade.children)]
    parents, items, doubles = map(np.array, zip(*nodes, strict=True))
    return Lineage(Tree(parents, np.zeros(len(nodes)), items), doubles)


def _only_needed_ancestors(
    lineage: Lineage, states: list[Array], chromosomes: Sequence[Chromosome]
) -> tuple[Lineage, list[Array]]:
    """The lineage and its states without the ancestors that save no event, as those are no evidence of a clade."""
    for node in range(len(lineage.doubles) - 1, 0, -1):
        borders_a_doubling = lineage.doubles[node] or node in lineage.tree.parent[lineage.doubles]
        if lineage.tree.item[node] >= 0 or borders_a_doubling:
            continue
        simpler, trial = lineage.without(node), []
        for chromosome, old in zip(chromosomes, states, strict=True):
            before = lineage.n_events(old)
            trial.append(reconstruct(simpler, chromosome).states if before[node] else np.delete(old, node, axis=0))
            if simpler.n_events(trial[-1]).sum() > before.sum():
                break
        else:
            lineage, states = simpler, trial
    return lineage, states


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
