"""One sweep on runs, against a jitted sweep of one-hot matrix products."""

from __future__ import annotations

import timeit
from collections.abc import Callable
from typing import Any

import anndata
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import cohort, report
from jax.scipy.special import digamma

from cnblocks._adata.reading.coding import Coding
from cnblocks._adata.reading.source import Source, read_runs
from cnblocks._model.cnsbm.engine import cavi
from cnblocks._model.cnsbm.engine.updates import Gates, Globals
from cnblocks._model.prior import Prior

K, L, S = 15, 30, 12


@jax.jit
def one_hot_sweep(one_hot: jax.Array, gamma: Globals, bin_prob: jax.Array) -> tuple[Globals, jax.Array]:
    """`one_hot` is (cells, bins * states)."""
    block, cell, bin_ = (digamma(each) - digamma(each.sum(axis=-1, keepdims=True)) for each in gamma)
    cell_prob = jax.nn.softmax(one_hot @ jnp.einsum("jl,kls->jsk", bin_prob, block).reshape(-1, K) + cell)
    counts = (cell_prob.T @ one_hot).reshape(K, -1, S)
    bin_prob = jax.nn.softmax(jnp.einsum("kjs,kls->jl", counts, block) + bin_)
    blocks = jnp.einsum("kjs,jl->kls", counts, bin_prob)
    return Globals(1 + blocks, 1 + cell_prob.sum(axis=0), 1 + bin_prob.sum(axis=0)), bin_prob


def milliseconds(function: Callable[[], Any], repeats: int) -> float:
    """The fastest run, since other load on the machine only ever adds time."""
    return 1e3 * min(timeit.repeat(lambda: jax.block_until_ready(function()), number=1, repeat=repeats))


def compare(states: np.ndarray) -> dict[str, float]:
    rng = np.random.default_rng(0)
    runs = read_runs(anndata.AnnData(states), Source(None, Coding())).shards.gather()
    gamma = Globals(rng.uniform(1, 1.1, (K, L, S)), np.ones(K), np.ones(L))
    state = cavi.State(gamma, rng.dirichlet(np.ones(L), runs.n_columns))
    engine = cavi.Cavi(runs, Prior(np.ones(S), 1, 1), jax.devices(), max_iter=1, tol=0)
    with jax.enable_x64(True):
        inputs = engine.data.inputs(state, Gates(np.ones(K, bool), np.ones(L, bool)))
        one_hot = jax.nn.one_hot(states, S, dtype=jnp.float64).reshape(len(states), -1)
        bin_prob = jnp.asarray(np.repeat(state.column_prob, runs.width, axis=0))

        def on_runs() -> cavi.Sweep:
            return cavi.sweep(engine.data.layout, *inputs, engine.data.mesh)

        def dense() -> tuple[Globals, jax.Array]:
            return one_hot_sweep(one_hot, gamma, bin_prob)

        np.testing.assert_allclose(on_runs().state.globals.block[:K, :L], dense()[0].block, rtol=1e-6)
        ours, theirs = milliseconds(on_runs, 20), milliseconds(dense, 20)
    return {
        "runs a cell": len(runs.start) / len(states),
        "runs, ms": ours,
        "one-hot, ms": theirs,
        "ratio": theirs / ours,
    }


if __name__ == "__main__":
    real = cohort("SA1035").X
    noise = np.random.default_rng(0).integers(S, size=real.shape, dtype=np.int8)
    report("One sweep, K=15, L=30, float64", pd.DataFrame({"SA1035": compare(real), "noise": compare(noise)}).T, 1)
