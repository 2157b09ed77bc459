"""The tree of some groups' profiles with the fewest events, its ancestors, and its support."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.phylogeny.ancestors import Lineage, reconstruct, stretches_of
from cnblocks._model.phylogeny.profiles import Chromosome, Genome
from cnblocks._model.phylogeny.search import DOUBLING_COST, Clade, Jumps, cost_of, explore
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_BREAKPOINT_TOLERANCE = 0.0005  # of the genome: 1.5 Mb in a human
_EXACT_STATES = 5_000  # unknowns, summed over the trees whose events are counted exactly; this bounds the time
_ROUNDING = 1e-6  # in events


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


class _Counted(NamedTuple):
    """A tree with its states on each chromosome, and its score."""

    lineage: Lineage
    states: list[Array]
    cost: float


def infer_history(
    genome: Genome, totals: Array, allele_b: Array | None, n_resamples: int, rng: np.random.Generator
) -> History:
    """The history of the groups' profiles (groups, bins), which have GAP where they are unknown."""
    chromosomes = genome.chromosomes(totals, allele_b)
    # Two groups often place one breakpoint a bin apart, which must not hide that they share it.
    coarse = [each.coarse(int(_BREAKPOINT_TOLERANCE * totals.shape[1])) for each in chromosomes]
    visited = explore(Jumps(coarse), rng)
    best, lowest_cost = _fewest_events(visited, coarse)
    lineage, coarse_states = _only_needed_ancestors(best.lineage, best.states, coarse)
    states = [
        reconstruct(lineage, fine, settled=(fine.middles(rough.edges), rough_states)).states
        for fine, rough, rough_states in zip(chromosomes, coarse, coarse_states, strict=True)
    ]

    # The last state before a doubling is no node of the result: its events go to the branch that it lies on.
    is_node = ~np.isin(np.arange(len(lineage.doubles)), lineage.tree.parent[lineage.doubles])
    branch: Array = np.cumsum(is_node) - is_node
    n_events = sum(map(lineage.n_events, states), lineage.doubles.astype(float))
    tree = lineage.tree.take(np.flatnonzero(is_node))._replace(length=np.bincount(branch, n_events).astype(float))
    order = tree.ladder()
    tree, branch = tree.take(order), np.argsort(order)[branch]

    of_clade, of_doubling = _support(tree, visited, n_resamples, rng)
    events = []
    for event in _events(lineage, chromosomes, states):
        node = int(branch[event.node])
        events.append(event._replace(node=node, support=np.nan if event.change else float(of_doubling[node])))
    by_bin = [np.repeat(own, np.diff(each.edges), axis=2) for own, each in zip(states, chromosomes, strict=True)]
    profiles = np.concatenate(by_bin, axis=2)[is_node][order]
    return History(
        tree, profiles, sorted(events, key=lambda event: event.node), of_clade, round(best.cost - lowest_cost)
    )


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
            best = _Counted(lineage, states, cost)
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


def _support(tree: Tree, visited: Mapping[Clade, Array], n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The bootstrap support of each node's clade, and of a doubling on its branch. NaN where there is none to give.

    It is the share of `n` resamples of the chromosomes in which all the best of the visited trees have it.
    """
    of_clade, of_doubling = np.full((2, len(tree.parent)), np.nan)
    if n == 0:
        return of_clade, of_doubling
    trees, events = list(visited), np.array(list(visited.values()))
    n_leaves, n_chromosomes = len(tree.leaves), events.shape[1]
    times_drawn = rng.multinomial(n_chromosomes, np.full(n_chromosomes, 1 / n_chromosomes), n)
    costs = events @ times_drawn.T + DOUBLING_COST * np.array([[each.n_doublings] for each in trees])
    is_best = costs < costs.min(axis=0) + _ROUNDING  # (trees, resamples)
    rivals = np.flatnonzero(is_best.any(axis=1))
    doublings_by_clade = [{clade.members: clade.doublings for clade in trees[rival].walk()} for rival in rivals]
    for node, has_leaf in enumerate(tree.clade_sums(np.eye(n_leaves))):
        members = sum(1 << int(leaf) for leaf in np.flatnonzero(has_leaf))
        doublings = np.array([each.get(members, -1) for each in doublings_by_clade])  # -1 without the clade
        if 1 < has_leaf.sum() < n_leaves:
            of_clade[node] = 1 - is_best[rivals[doublings < 0]].any(axis=0).mean()
        of_doubling[node] = 1 - is_best[rivals[doublings < 1]].any(axis=0).mean()
    return of_clade, of_doubling
