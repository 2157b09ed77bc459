from itertools import product

import jax
import numpy as np
import pytest
import textbook
from helpers import as_anndata, as_shards, encode, integers
from sklearn.linear_model import LogisticRegression

import cnblocks as cnb
from cnblocks._model.arrays import with_zeros
from cnblocks._model.cnsbm.engine import cavi, layout, svi
from cnblocks._model.cnsbm.engine.updates import Gates, Globals
from cnblocks._model.cnsbm.predict import cell_probabilities
from cnblocks._model.prior import Prior
from cnblocks._model.runs.weights import with_propensity_weights

pytestmark = pytest.mark.filterwarnings("ignore:The fit did not converge")

K, L, S = 3, 4, 4
ALPHAS = (np.array([0.5, 1.0, 2.0, 0.7]), 0.8, 1.5)
OPEN = Gates(np.ones(K, bool), np.ones(L, bool))


def small_matrix(seed=0):
    """Few enough entries for the assignments to stay soft, with gaps and with repeated bins."""
    rng = np.random.default_rng(seed)
    states = np.where(rng.random((12, 9)) < 0.2, -1, rng.integers(0, S, (12, 9)))
    return np.repeat(states, rng.integers(1, 4, 9), axis=1)


def random_state(runs, seed=0):
    rng = np.random.default_rng(seed)
    gammas = Globals(rng.uniform(1, 9, (K, L, S)), rng.uniform(1, 9, K), rng.uniform(1, 9, L))
    return cavi.State(gammas, rng.dirichlet(np.ones(L), runs.n_columns))


def weights_of(runs):
    return np.repeat(runs.cell_factor @ runs.column_factor.T, runs.width, axis=1)


@pytest.mark.parametrize(("missing", "runs_per_block"), list(product(["ignore", "frequency", "logistic"], [10**6, 25])))
def test_sweeps_and_elbo_equal_the_dense_formulas(missing, runs_per_block, monkeypatch):
    monkeypatch.setattr(layout, "_RUNS_PER_BLOCK", runs_per_block)
    states = small_matrix()
    runs = encode(states, S) if missing == "ignore" else weighted(encode(states, S), missing, 0.01)[0]
    state = random_state(runs)
    found = cavi.Cavi(runs, Prior(*ALPHAS), jax.devices(), max_iter=3, tol=0).run(state, OPEN, lambda: None)

    data = textbook.indicator(states, S, weights_of(runs))
    phi_h, gammas, bounds = np.repeat(state.column_prob, runs.width, axis=0), state.globals, []
    for _ in range(3):
        phi_g, phi_h, gammas = textbook.sweep(data, phi_h, gammas, ALPHAS)
        bounds.append(textbook.elbo(data, phi_g, phi_h, gammas, ALPHAS))
    assert phi_g.max(axis=1).min() < 0.95
    np.testing.assert_allclose(found.cell_prob, phi_g, atol=1e-8, rtol=0)
    np.testing.assert_allclose(np.repeat(found.column_prob, runs.width, axis=0), phi_h, atol=1e-8, rtol=0)
    np.testing.assert_allclose(found.elbo, bounds, atol=1e-8, rtol=0)
    for ours, theirs in zip(found.globals, gammas, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8, rtol=0)


@pytest.mark.parametrize(("shuffled", "weighted"), list(product([False, True], repeat=2)))
def test_a_public_sweep_from_labels_equals_algorithm_1(shuffled, weighted):
    rng, states = np.random.default_rng(1), small_matrix(1)
    adata = as_anndata(states)
    adata.obs["start"], adata.var["first"] = np.arange(adata.n_obs) % K, np.arange(adata.n_vars) % L
    adata.layers["weight"] = rng.choice([0.5, 1.0, 2.5], states.shape)
    if shuffled:
        adata = adata[:, rng.permutation(adata.n_vars)].copy()
    cnb.tl.cnsbm(
        adata,
        **{"n_cell_clusters": K, "n_bin_clusters": L, "max_state": S - 1, "init": ("start", "first")},
        **dict(zip(("block_prior", "cell_prior", "bin_prior"), ALPHAS, strict=True)),
        **{"refine": "off", "max_iter": 1, "weight_layer": "weight" if weighted else None},
    )
    data = textbook.indicator(adata.X, S, adata.layers["weight"] if weighted else None)
    phi_h = np.eye(L)[adata.var["first"]]
    start = textbook.global_update(data, np.eye(K)[adata.obs["start"]], phi_h, ALPHAS)
    phi_g, phi_h, gammas = textbook.sweep(data, phi_h, start, ALPHAS)
    assert adata.uns["cnsbm"]["elbo"][0] == pytest.approx(textbook.elbo(data, phi_g, phi_h, gammas, ALPHAS), abs=1e-8)
    kept = []
    for phi, labels, stored in (
        (phi_g, adata.obs["cnsbm"], adata.obsm["cnsbm"]),
        (phi_h, adata.var["cnsbm_bins"], adata.varm["cnsbm_bins"]),
    ):
        kept.append([phi[(labels == label).to_numpy()][0].argmax() for label in labels.cat.categories])
        np.testing.assert_allclose(stored, phi[:, kept[-1]] / phi[:, kept[-1]].sum(axis=1, keepdims=True), atol=1e-8)
    np.testing.assert_allclose(adata.uns["cnsbm"]["block_concentration"], gammas[0][np.ix_(*kept)], atol=1e-8)


@pytest.mark.parametrize("missing", ["frequency", "logistic"])
def test_the_elbo_never_falls(missing):
    plain = encode(small_matrix(), S)
    for runs in (plain, weighted(plain, missing, 0.01)[0]):
        engine = cavi.Cavi(runs, Prior(*ALPHAS), jax.devices(), max_iter=40, tol=0)
        for seed in range(10):
            trace = engine.run(random_state(runs, seed), OPEN, lambda: None).elbo
            assert np.diff(trace).min() > -1e-9
            assert trace[-1] > trace[0]


def test_the_elbo_stays_below_the_enumerated_evidence():
    states = np.array([[0, 0, 2, 2], [0, 0, 2, -1], [1, 1, 1, 0], [1, 1, 2, 0]])
    evidence = textbook.log_evidence(textbook.indicator(states, 3), 2, 2, (1.0, 1.0, 1.0))
    for seed in range(3):
        fitted = cnb.tl.cnsbm(as_anndata(states), n_cell_clusters=2, n_bin_clusters=2, max_state=2, rng=seed, copy=True)
        assert evidence - 5 < fitted.uns["cnsbm"]["elbo"].max() < evidence


def test_with_one_block_the_elbo_is_the_evidence():
    states = small_matrix()
    fitted = cnb.tl.cnsbm(as_anndata(states), n_cell_clusters=1, n_bin_clusters=1, max_state=S - 1, copy=True)
    evidence = textbook.log_evidence(textbook.indicator(states, S), 1, 1, (1.0, 1.0, 1.0))
    assert fitted.uns["cnsbm"]["elbo"][-1] == pytest.approx(evidence, abs=1e-8)


def weighted(runs, *options):
    shards, bounded = with_propensity_weights(as_shards(runs), *options)
    return shards.gather(), bounded


def test_frequency_weights_are_the_appendix_formula():
    states = small_matrix()
    seen = states >= 0
    runs, bounded = weighted(encode(states, S), "frequency", 0.01)
    np.testing.assert_allclose(weights_of(runs), 1 / np.outer(seen.mean(axis=1), seen.mean(axis=0)))
    assert not bounded


def test_logistic_weights_equal_a_dense_regression():
    rng = np.random.default_rng(0)
    seen = rng.random((30, 40)) < rng.uniform(0.7, 0.9, (30, 1)) * rng.uniform(0.6, 0.95, 40)
    design = np.hstack([np.repeat(np.eye(30), 40, axis=0), np.tile(np.eye(40), (30, 1))])
    fitted = LogisticRegression(C=1e6, tol=1e-8, max_iter=5000).fit(design, seen.ravel()).predict_proba(design)[:, 1]
    runs, _ = weighted(encode(np.where(seen, 1, -1), S), "logistic", 0.01)
    np.testing.assert_allclose(1 / weights_of(runs), fitted.reshape(30, 40), atol=0.005)


@pytest.mark.parametrize("missing", ["frequency", "logistic"])
def test_small_propensities_are_bounded_with_a_warning(missing):
    states = np.random.default_rng(0).integers(0, S, (60, 50))
    states[0, 1:] = states[1:, 0] = -1
    runs, bounded = weighted(encode(states, S), missing, 0.05)
    assert bounded
    assert weights_of(runs).max() == pytest.approx(20)
    with pytest.warns(UserWarning, match="min_propensity"):
        cnb.tl.cnsbm(as_anndata(states), missing=missing, refine="off")


def test_a_stochastic_step_equals_algorithm_2():
    states = small_matrix()[:, ::3]
    runs = weighted(encode(states, S), "frequency", 0.01)[0]
    assert runs.n_columns == runs.n_bins
    rows, columns, rate = np.arange(4, 8), np.arange(runs.n_bins) % 2 == 0, 0.3
    with jax.enable_x64(True):
        placed = cavi.OnDevices(runs, Prior(*ALPHAS), layout.cell_mesh(jax.devices()[:1]), 4)
        state, prior, gates = placed.inputs(random_state(runs), OPEN)
        first = cavi.sweep(placed.layout, state, prior, gates, placed.mesh)
        sampled = with_zeros(columns * 1.0, placed.layout.width.shape)
        second = svi.step(placed.layout, first, prior, gates, np.int64(1), sampled, np.float64(rate))
        before, after = (placed.posterior(each, OPEN, [float(each.elbo)], converged=False) for each in (first, second))

    data = textbook.indicator(states, S, weights_of(runs))
    phi_g, phi_h, gammas = before.cell_prob.copy(), before.column_prob.copy(), before.globals
    phi_g[rows] = textbook.sweep(data, phi_h, gammas, ALPHAS)[0][rows]
    block, _, bin_ = map(textbook.expected_log, gammas)
    phi_h[columns] = textbook.softmax(np.einsum("ijc,ik,klc->jl", data, phi_g, block) + bin_, axis=1)[columns]
    scaled_g, scaled_h = phi_g[rows] * len(states) / len(rows), phi_h[columns] / columns.mean()
    estimates = textbook.global_update(data[np.ix_(rows, columns)], scaled_g, scaled_h, ALPHAS)
    np.testing.assert_allclose(after.cell_prob, phi_g, atol=1e-8)
    np.testing.assert_allclose(after.column_prob, phi_h, atol=1e-8)
    for ours, old, estimate in zip(after.globals, gammas, estimates, strict=True):
        np.testing.assert_allclose(ours, (1 - rate) * old + rate * estimate, atol=1e-8)
    best = textbook.global_update(data, phi_g, phi_h, ALPHAS)
    assert after.elbo[-1] == pytest.approx(textbook.elbo(data, phi_g, phi_h, best, ALPHAS), abs=1e-8)


def test_icl_equals_the_papers_formula(blocks):
    cnb.tl.cnsbm(blocks, refine="quick")
    cells, bins = (labels.cat.codes.to_numpy() for labels in (blocks.obs["cnsbm"], blocks.var["cnsbm_bins"]))
    assert blocks.uns["cnsbm"]["icl"] == pytest.approx(textbook.icl(integers(blocks.X), cells, bins, 12), rel=1e-12)


def test_new_cells_get_the_local_update_with_the_clusters_shares():
    states = small_matrix()
    runs = encode(states, S)
    (block, cell, _), column_prob = state = random_state(runs)
    phi_h = np.repeat(column_prob, runs.width, axis=0)
    expected = textbook.sweep(textbook.indicator(states, S), phi_h, state.globals, ALPHAS)[0]
    np.testing.assert_allclose(cell_probabilities(runs, block, cell, column_prob), expected, atol=1e-10)
