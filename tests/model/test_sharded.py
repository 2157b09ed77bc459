"""The engine for large cohorts, against the one that is tested against the textbook."""

import numpy as np
import pytest

import cnblocks as cnb
from cnblocks._adata.reading import matrix, source
from cnblocks._model.cnsbm.engine import sharded

START = {"n_cell_clusters": 6, "n_bin_clusters": 8, "refine": "off", "init": "random", "copy": True}


@pytest.fixture
def adata(monkeypatch):
    monkeypatch.setattr(matrix, "ENTRIES_PER_CHUNK", 4000)
    monkeypatch.setattr(source, "RUNS_PER_PART", 600)
    adata = cnb.datasets.simulate(150, 300, n_clones=2, missing=0.1, alleles=True, missing_alleles=0.1)
    adata.X[3], adata.X[:, 5] = np.nan, np.nan
    adata.layers["weight"] = np.random.default_rng(0).random((150, 30)).repeat(10, axis=1) / 20
    return adata


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"missing": "logistic"}, {"weight_layer": "weight"}, {"alleles": True}, {"min_cells": 30}]
)
def test_full_sweeps_equal_those_in_jax(adata, monkeypatch, options):
    expected, calls = cnb.tl.cnsbm(adata, **START, **options), []
    monkeypatch.setattr(sharded, "LARGE", 0)
    monkeypatch.setattr(sharded.ShardedCavi, "_sweep_the_uncertain", lambda _, state, *__: calls.append(1) or state)
    found = cnb.tl.cnsbm(adata, **START, **options)
    assert calls
    for name in ("elbo", "block_concentration"):
        np.testing.assert_allclose(found.uns["cnsbm"][name], expected.uns["cnsbm"][name], rtol=1e-7)
    np.testing.assert_allclose(found.obsm["cnsbm"], expected.obsm["cnsbm"], atol=1e-7)


def test_sweeps_of_the_uncertain_cells_raise_the_bound_to_a_fixed_point(adata, monkeypatch):
    monkeypatch.setattr(sharded, "LARGE", 0)
    ticks, tables = [], sharded.ShardedCavi._tables
    monkeypatch.setattr(sharded.ShardedCavi, "_tables", lambda *given: ticks.append(1) or tables(*given))
    fitted = cnb.tl.cnsbm(adata, tol=1e-10, **START)
    trace = fitted.uns["cnsbm"]["elbo"]
    assert len(ticks) >= len(trace) > 2  # a step that overshoots is not recorded
    assert (np.diff(trace) > -1e-6).all()
    again = cnb.tl.ingest(adata, fitted, copy=True)
    np.testing.assert_allclose(again.obsm["cnsbm"], fitted.obsm["cnsbm"], atol=1e-3)


def test_a_step_that_overshoots_is_taken_back(adata, monkeypatch):
    monkeypatch.setattr(sharded, "LARGE", 0)
    monkeypatch.setattr(sharded, "_ahead", lambda _, now: now)
    plain = cnb.tl.cnsbm(adata, **START).uns["cnsbm"]["elbo"]
    overshot = []

    def far_off(_, now):
        overshot.append(1)
        return now._replace(globals=now.globals._replace(block=np.ones(now.globals.block.shape)))

    monkeypatch.setattr(sharded, "_ahead", far_off)
    np.testing.assert_array_equal(cnb.tl.cnsbm(adata, **START).uns["cnsbm"]["elbo"], plain)
    assert overshot
