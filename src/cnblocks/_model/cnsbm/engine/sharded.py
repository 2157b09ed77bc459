"""Coordinate ascent on a cohort that stays in parts. A sweep sends the tables out, and sums what comes back.

Late sweeps move few cells. So between two full sweeps, the least certain cells are swept alone while the sums of the
others stand. These steps have momentum, as clusters of many cells drift the same way for hundreds of them.
Every step still raises the bound, and only a full sweep can end the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import jax
import numpy as np

from cnblocks._model.arrays import DeviceFloats
from cnblocks._model.cnsbm.engine import updates
from cnblocks._model.cnsbm.engine.cavi import Posterior, finish_sweep, has_converged
from cnblocks._model.cnsbm.engine.layout import Bins
from cnblocks._model.cnsbm.engine.updates import CellSums, Gates, Globals, State
from cnblocks._model.prior import Prior
from cnblocks._model.programs import Program
from cnblocks._model.runs import breakpoints
from cnblocks._model.runs.breakpoints import Visit
from cnblocks._model.runs.pool import Handle
from cnblocks._model.runs.shards import Shards

LARGE = 4_000_000  # runs; above this, one CPU sweeps them faster in parts, and in a quarter of the memory
_CELLS_TO_WARM_UP = 50_000  # enough for the first, large moves of the blocks
_UNCERTAIN_SHARE = 1 / 8  # of the cells, so that a partial sweep takes this share of a full one's time
_MOST_PARTIAL_SWEEPS = 24  # between two full ones
_MOMENTUM = 0.8  # the share of the last step by which the next one starts ahead
_FADED_GAIN = 1 / 8  # of the first partial sweep's gain; by then the other cells have more to gain


class ShardedCavi:
    """As `Cavi`, but the cells' half of a sweep runs where their parts are."""

    def __init__(self, shards: Shards, prior: Prior, device: jax.Device, *, max_iter: int, tol: float):
        self.shards, self.all, self.max_iter, self.tol = shards, _prepared(shards), max_iter, tol
        with jax.enable_x64(True):
            bins = Bins(shards.head.width.astype(np.float64), shards.head.column_factor)
            self.bins, self.prior = jax.device_put((bins, jax.tree.map(np.float64, prior)), device)

    def run(self, state: State, gates: Gates, tick: Callable[[], object]) -> Posterior:
        """The posterior that sweeps from `state` converge to. `tick` hears of each full sweep."""
        trace: list[float] = []
        with jax.enable_x64(True):
            for n_left in reversed(range(self.max_iter)):
                logs, tables = self._tables(state, gates)
                whole = _visit(self.all, tables)
                state, bound = self._finish(logs, whole)
                trace.append(bound)
                tick()
                if (converged := has_converged(trace, self.tol)) or n_left == 0:
                    break
                if self.shards.n_runs > LARGE:
                    state = self._sweep_the_uncertain(state, gates, whole, tables, trace)
            state = jax.device_get(state)
        cell_prob = self.all.stack(breakpoints.probabilities, shared=tables)
        return Posterior(state.globals, cell_prob, np.asarray(state.column_prob), np.array(trace), converged)

    def warm_up(self, state: State, gates: Gates, tick: Callable[[], object]) -> State:
        """The state after sweeps over some of the cells, each standing for several, which make large moves cheap."""
        if (step := self.shards.n_cells // _CELLS_TO_WARM_UP) < 2:
            return state
        few, trace = _prepared(self.shards.where(np.arange(self.shards.n_cells) % step == 0)), [0.0]

        def for_all_cells(tables: list[Handle]) -> Visit:
            sums = _visit(few, tables)
            return Visit(step * sums.steps, step * sums.sizes, step * sums.entropy, sums.lead)

        with jax.enable_x64(True):
            steps = self._steps(state, gates, for_all_cells, trace)
            for _ in range(self.max_iter):
                state = next(steps)
                tick()
                if has_converged(trace, self.tol):
                    break
        return state

    def _sweep_the_uncertain(
        self, state: State, gates: Gates, whole: Visit, tables: list[Handle], trace: list[float]
    ) -> State:
        """The state after sweeps of the cells whose lead was least in the `whole` last sweep, which used `tables`."""
        last_uncertain = int(_UNCERTAIN_SHARE * len(whole.lead))
        uncertain = np.zeros(len(whole.lead), dtype=bool)
        uncertain[np.argpartition(whole.lead, last_uncertain)[: last_uncertain + 1]] = True
        few = _prepared(self.shards.where(uncertain))
        old = _visit(few, tables)
        others = Visit(whole.steps - old.steps, whole.sizes - old.sizes, whole.entropy - old.entropy, old.lead[:0])
        opening = len(trace)
        steps = self._steps(state, gates, lambda tables: breakpoints.together(others, _visit(few, tables)), trace)
        for _ in range(_MOST_PARTIAL_SWEEPS):
            state = next(steps)
            first_gain, last_gain = trace[opening] - trace[opening - 1], trace[-1] - trace[-2]
            if has_converged(trace, self.tol / 2) or last_gain < _FADED_GAIN * first_gain:
                break
        return state

    def _steps(
        self, state: State, gates: Gates, sum_cells: Callable[[list[Handle]], Visit], trace: list[float]
    ) -> Iterator[State]:
        """Yield the state after each sweep, and add its bound to `trace`. A sweep that overshoots is done again."""
        before = None
        while True:
            logs, tables = self._tables(state if before is None else _ahead(before, state), gates)
            after, bound = self._finish(logs, sum_cells(tables))
            if before is not None and bound < trace[-1]:
                before = None
                continue
            trace.append(bound)
            before, state = state, after
            yield state

    def _tables(self, state: State, gates: Gates) -> tuple[Globals, list[Handle]]:
        """The log weights of a state, and what the parts need of them for a sweep."""
        logs, suffix = jax.device_get(_begin_sweep(self.bins, state, self.prior, gates))
        return logs, [self.shards.pool.submit(breakpoints.slot_table, suffix, logs.block), logs.cell]

    def _finish(self, logs: Globals, cells: Visit) -> tuple[State, float]:
        """The state that follows from the cells' sums, and its bound."""
        steps = cells.steps.reshape(len(self.bins.width) + 1, logs.block.shape[-1], -1, len(cells.sizes))
        state, bound = _finish_sweep(self.bins, self.prior, logs, CellSums(steps, cells.sizes, np.array(cells.entropy)))
        return state, float(bound)


def _ahead(before: State, now: State) -> State:
    """The state further along the last step. That is taken in logarithms, so concentrations stay positive."""
    pairs = zip(jax.device_get(before.globals), jax.device_get(now.globals), strict=True)
    return now._replace(globals=Globals(*(new * (new / old) ** _MOMENTUM for old, new in pairs)))


def _prepared(shards: Shards) -> Shards:
    """The parts as breakpoints, which a visit takes."""
    return replace(shards, parts=list(shards.submit(breakpoints.as_breakpoints)))


def _visit(shards: Shards, tables: list[Handle]) -> Visit:
    """The sums over all parts after their cells were assigned by `tables`."""
    return shards.reduce(breakpoints.visit, breakpoints.together, shared=tables)


@Program
def _begin_sweep(bins: Bins, state: State, prior: Prior, gates: Gates) -> tuple[Globals, DeviceFloats]:
    return updates.log_weights(prior, state.globals, gates), updates.bins_from(bins, state.column_prob)


_finish_sweep = Program(finish_sweep)
