"""The tree of some groups' profiles with the fewest events, its ancestors, and its support."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import numpy as np

from cnblocks._model.arrays import Array, Floats, Integers
from cnblocks._model.phylogeny.ancestors import Lineage, reconstruct, stretches_of
from cnblocks._model.phylogeny.profiles import Chromosome, Genome
from cnblocks._model.phylogeny.search import DOUBLING_COST, Clade, Jumps, explore, total
from cnblocks._model.phylogeny.tree import Tree
from cnblocks._model.runs.encoding import GAP

_BREAKPOINT_TOLERANCE = 0.0005  # of the genome: 1.5 Mb in a human
_EXACT_STATES = 5_000  # of ancestors, summed over the trees whose events are counted exactly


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


def infer_history(
    genome: Genome, totals: Array, allele_b: Array | None, n_resamples: int, rng: np.random.Generator
) -> History:
    """Profiles are (groups, bins), with GAP where they are unknown."""
    chromosomes = genome.chromosomes(totals, allele_b)
    # Two groups often place one breakpoint a bin apart, which must not hide that they share it.
    coarse = [each.coarse(int(_BREAKPOINT_TOLERANCE * totals.shape[1])) for each in chromosomes]
    visited = explore(Jumps(coarse), rng)
    lineage, states = _only_needed_ancestors(*_fewest_events(visited, coarse), coarse)
    states = [
        reconstruct(lineage, fine, (fine.middles(each.edges), its_states))
        for fine, each, its_states in zip(chromosomes, coarse, states, strict=True)
    ]

    # The last state before a doubling is no node of the result: its events go to the branch that it lies on.
    is_node = ~np.isin(np.arange(len(lineage.doubles)), lineage.tree.parent[lineage.doubles])
    branch: Array = np.cumsum(is_node) - is_node
    tree = lineage.tree.take(np.flatnonzero(is_node))
    tree = tree._replace(
        length=np.bincount(branch, sum(map(lineage.n_events, states), 1.0 * lineage.doubles)).astype(float)
    )
    order = tree.ladder()
    tree, branch = tree.take(order), np.argsort(order)[branch]
    support, of_doubling = _support(tree, visited, n_resamples, rng)
    events = [
        event._replace(
            node=int(branch[event.node]), support=np.nan if event.change else float(of_doubling[branch[event.node]])
        )
        for event in _events(lineage, chromosomes, states)
    ]
    by_bin = [np.repeat(each, np.diff(part.edges), axis=2) for each, part in zip(states, chromosomes, strict=True)]
    return History(tree, np.concatenate(by_bin, axis=2)[is_node][order], sorted(events, key=lambda e: e.node), support)


def _fewest_events(visited: Mapping[Clade, Array], chromosomes: Sequence[Chromosome]) -> tuple[Lineage, list[Array]]:
    """Count exactly, from the lowest bound up, for as long as a tree could win and the effort allows."""
    bounds = {tree: total(np.ceil(events), tree.n_doublings) for tree, events in visited.items()}
    n_trees = max(1, _EXACT_STATES // sum(each.leaves.size for each in chromosomes))
    fewest = np.inf
    for tree in sorted(visited, key=lambda tree: total(visited[tree], tree.n_doublings))[:n_trees]:
        if bounds[tree] < fewest:
            lineage = _as_lineage(tree)
            states = [reconstruct(lineage, each) for each in chromosomes]
            if (cost := total(sum(map(lineage.n_events, states), np.zeros(1)), tree.n_doublings)) < fewest:
                fewest, best = cost, (lineage, states)
    return best


def _as_lineage(top: Clade) -> Lineage:
    nodes, stack = [(-1, -1, False)], [(top, 0)]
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
    """An ancestor that saves no event is no evidence of a clade."""
    for node in range(len(lineage.doubles) - 1, 0, -1):
        if lineage.tree.item[node] >= 0 or lineage.doubles[node] or node in lineage.tree.parent[lineage.doubles]:
            continue
        simpler, trial = lineage.without(node), []
        for chromosome, old in zip(chromosomes, states, strict=True):
            before = lineage.n_events(old)
            trial.append(reconstruct(simpler, chromosome) if before[node] else np.delete(old, node, axis=0))
            if simpler.n_events(trial[-1]).sum() > before.sum():
                break
        else:
            lineage, states = simpler, trial
    return lineage, states


def _events(lineage: Lineage, chromosomes: Sequence[Chromosome], states: Sequence[Array]) -> list[Event]:
    events = [Event(int(node), 0, 0, 0, -1) for node in np.flatnonzero(lineage.doubles)]
    for chromosome, its_states in zip(chromosomes, states, strict=True):
        changes, known = lineage.changes(its_states), (chromosome.leaves != GAP).any(axis=(0, 1))
        for node, track in np.argwhere(changes.any(axis=2)).tolist():
            for first, stop, sign in stretches_of(changes[node, track]):
                start, end = chromosome.edges[[first, stop]].tolist()
                events.append(Event(node + 1, start, end, sign, track if known[first:stop].any() else -1))
    return sorted(events, key=lambda event: (event.node, event.change != 0, event.first, -event.stop))


def _support(tree: Tree, visited: Mapping[Clade, Array], n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """For each node, the share of resamples of the chromosomes in which its clade, and a doubling on its branch,
    is in all the best of the visited trees."""
    support = np.full((2, len(tree.parent)), np.nan)
    if n == 0:
        return support[0], support[1]
    events, n_leaves = np.array(list(visited.values())), len(tree.leaves)
    n_chromosomes = events.shape[1]
    costs = events @ rng.multinomial(n_chromosomes, np.full(n_chromosomes, 1 / n_chromosomes), n).T
    costs += DOUBLING_COST * np.array([[each.n_doublings] for each in visited])
    is_best = costs < costs.min(axis=0) + 1e-6
    rivals = np.flatnonzero(is_best.any(axis=1))
    trees = list(visited)
    clades = [{clade.members: clade.doublings for clade in trees[rival].walk()} for rival in rivals]
    for node, has_leaf in enumerate(tree.clade_sums(np.eye(n_leaves))):
        members = sum(1 << int(leaf) for leaf in np.flatnonzero(has_leaf))
        doublings = np.array([each.get(members, -1) for each in clades])
        if 1 < has_leaf.sum() < n_leaves:
            support[0, node] = 1 - is_best[rivals[doublings < 0]].any(axis=0).mean()
        support[1, node] = 1 - is_best[rivals[doublings < 1]].any(axis=0).mean()
    return support[0], support[1]
