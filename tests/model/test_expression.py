"""The model of expression: its likelihood and updates against a cell-by-cell transcription, and its parts."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.sparse import csr_array

from cnblocks._model.expression import compiled, mixture
from cnblocks._model.expression.barcodes import EMPTY, FOREIGN, OK, overdispersion, screened
from cnblocks._model.expression.counts import Counts
from cnblocks._model.expression.differences import GroupSums, p_values
from cnblocks._model.expression.effects import estimate_effects, residual_levels
from cnblocks._model.expression.labels import clades_for
from cnblocks._model.expression.levels import GeneLevels, folds_of, in_molecules
from cnblocks._model.expression.shrinkage import shrunk
from cnblocks._model.expression.space import Space
from cnblocks._model.multiple_testing import adjusted

N_CELLS, N_CLONES, N_DIRECTIONS, N_FACTORS, N_WINDOWS = 40, 3, 2, 2, 6


def problem(seed, most_loading=10.0):
    rng = np.random.default_rng(seed)
    centres, factors = 3 * rng.normal(size=(N_CLONES, N_DIRECTIONS)), rng.normal(size=(N_CELLS, N_FACTORS))
    clone = rng.integers(N_CLONES, size=N_CELLS)
    position = 0.8 * centres[clone] + factors @ rng.normal(0, 0.5, (N_FACTORS, N_DIRECTIONS))
    position += rng.normal(size=position.shape)
    cells = mixture.Cells(
        position, rng.chisquare(N_WINDOWS, N_CELLS), factors, np.where(np.arange(N_CELLS) < 4, clone, -1)
    )
    model = mixture.Model(centres, N_DIRECTIONS + N_WINDOWS, np.array([5.0, 3, 2]), np.full(N_FACTORS, most_loading))
    loadings = rng.normal(0, 0.1, (N_FACTORS, N_DIRECTIONS))
    return cells, model, mixture.Parameters(np.array([0.5, 0.3, 0.2]), 0.7, rng.normal(0, 0.3, N_DIRECTIONS), loadings)


def residual(cells, model, parameters, cell, clone):
    expected = (
        parameters.baseline + parameters.dosage * model.centres[clone] + cells.factors[cell] @ parameters.loadings
    )
    return cells.position[cell] - expected


def density(cells, model, parameters, cell, clone):
    """The Gaussian density of all of a cell's coordinates, integrated numerically over the log of its variance."""
    in_windows = np.full(N_WINDOWS, np.sqrt(cells.scatter[cell] / N_WINDOWS))
    noise = np.concatenate([residual(cells, model, parameters, cell, clone), in_windows])
    log_variance = np.linspace(-8, 10, 400)
    return integrate.simpson(stats.norm.pdf(noise, 0, np.exp(log_variance / 2)[:, None]).prod(axis=1), x=log_variance)


def joint(cells, model, parameters):
    table = np.zeros((N_CELLS, N_CLONES))
    for cell, clone in np.ndindex(table.shape):
        known = cells.known_clone[cell]
        prior = parameters.shares[clone] if known < 0 else clone == known
        table[cell, clone] = prior * density(cells, model, parameters, cell, clone)
    return table


@pytest.mark.parametrize("seed", range(2))
def test_the_likelihood_equals_the_integral_over_each_cells_variance(seed):
    cells, model, parameters = problem(seed)
    expected = joint(cells, model, parameters)
    probability, log_likelihood = mixture.e_step(cells, model, parameters)
    np.testing.assert_allclose(probability, expected / expected.sum(axis=1, keepdims=True), atol=1e-4)
    constant = log_likelihood - np.log(expected.sum(axis=1))
    np.testing.assert_allclose(constant, constant[0], atol=1e-3)


@pytest.mark.parametrize(("seed", "most_loading"), [(0, 10), (1, 10), (2, 0.05)])
def test_the_updates_equal_weighted_regressions_on_every_pair_of_cell_and_clone(seed, most_loading):
    cells, model, old = problem(seed, most_loading)
    probability = np.asarray(mixture.e_step(cells, model, old)[0], dtype=float)
    cell, clone = np.array(list(np.ndindex(N_CELLS, N_CLONES))).T
    squares = [
        cells.scatter[i] + (residual(cells, model, old, i, k) ** 2).sum() for i, k in zip(cell, clone, strict=True)
    ]
    root_weight = np.sqrt(probability[cell, clone] / squares)[:, None]

    def regression(design, target, weight=root_weight):
        return np.linalg.lstsq(weight * design, weight * target, rcond=None)[0]

    with_intercept = np.column_stack([np.ones(len(cell)), cells.factors[cell]])
    loadings = regression(with_intercept, cells.position[cell] - old.dosage * model.centres[clone])[1:]
    loadings = np.clip(loadings, -most_loading, most_loading)
    # One row for each direction of each pair, with a baseline for each direction and one dosage for all.
    design = np.column_stack([np.tile(np.eye(N_DIRECTIONS), (len(cell), 1)), model.centres[clone].ravel()])
    target = (cells.position[cell] - cells.factors[cell] @ loadings).reshape(-1, 1)
    *baseline, dosage = regression(design, target, root_weight.repeat(N_DIRECTIONS, axis=0))[:, 0]
    n_cells = probability[4:].sum(axis=0) + model.prior_cells

    new = mixture.m_step(cells, model, old, probability)
    for found, expected in zip(new, (n_cells / n_cells.sum(), dosage, baseline, loadings), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_fit_rises_to_the_optimum_that_a_general_optimiser_finds():
    cells, model, start = problem(3)
    steps = [start]
    for _ in range(100):
        steps.append(mixture.m_step(cells, model, steps[-1], mixture.e_step(cells, model, steps[-1])[0]))
    objectives = [float(mixture.objective(cells, model, each)) for each in steps]
    assert np.diff(objectives).min() > -1e-3

    def loss(values):
        shares = np.exp(values[:3]) / np.exp(values[:3]).sum()
        own = cells.position - values[4:6] - cells.factors @ values[6:].reshape(2, 2)
        squares = ((own[:, None] - values[3] * model.centres) ** 2).sum(axis=2) + cells.scatter[:, None]
        prior = np.where(cells.known_clone[:, None] < 0, shares, cells.known_clone[:, None] == np.arange(3))
        return -np.log((prior * squares ** (-model.n_axes / 2)).sum(axis=1)).sum() - model.prior_cells @ np.log(shares)

    best = optimize.minimize(loss, [*np.log(start.shares), start.dosage, *start.baseline, *start.loadings.ravel()])
    assert objectives[-1] == pytest.approx(-best.fun, abs=0.01)
    assert float(steps[-1].dosage) == pytest.approx(best.x[3], abs=0.01)


def test_the_axes_are_orthonormal_and_keep_the_distances_between_the_clones():
    rng = np.random.default_rng(0)
    sensitivity = rng.uniform(0.2, 1, 600)
    effects = np.repeat(rng.normal(size=(4, 12)), 50, axis=1) * sensitivity
    effects[3] = effects[2] + 0.3 * sensitivity  # only a depth apart
    space = Space.of(effects, sensitivity, sensitivity[:, None])
    axes = np.hstack([space.directions, space.windows])
    axes = axes[:, axes.any(axis=0)]
    np.testing.assert_allclose(axes.T @ axes, np.eye(space.n_axes), atol=1e-4)
    np.testing.assert_allclose(sensitivity @ axes, 0, atol=1e-3)
    assert space.directions.any(axis=0).sum() == 2

    difference = effects[0] - effects[1]
    difference -= sensitivity * (difference @ sensitivity) / (sensitivity @ sensitivity)
    assert space.distances[0, 1] == pytest.approx(np.linalg.norm(difference), rel=1e-5)
    assert space.distances[2, 3] == pytest.approx(0, abs=1e-5)


def plain_counts(matrix, sample=None):
    ones = np.ones(len(matrix))
    return Counts(csr_array(matrix), ones, ones, np.zeros(len(matrix), dtype=int) if sample is None else sample)


def screen(matrix, is_placed=None, sample=None):
    is_placed = np.ones(matrix.shape[1], dtype=bool) if is_placed is None else is_placed
    return screened(csr_array(matrix), np.zeros(len(matrix), dtype=int) if sample is None else sample, is_placed)


def gene_shares(rng, n_genes=3000):
    shares = rng.lognormal(0, 1.5, n_genes)
    return shares / shares.sum()


def cells_of(shares, molecules, rng):
    """Counts of cells whose expression has a squared coefficient of variation of 0.2."""
    return rng.poisson(np.outer(molecules, shares) * rng.gamma(5, 0.2, (len(molecules), len(shares))))


def test_the_amplification_is_the_number_of_reads_of_a_molecule():
    rng = np.random.default_rng(0)
    molecules = rng.poisson(np.outer(rng.uniform(1000, 6000, 200), gene_shares(rng)))
    reads_each = rng.integers(1, 100, 200)
    counts, status = screen(molecules * reads_each[:, None])
    assert (status == OK).all()
    np.testing.assert_allclose(counts.amplification, reads_each, rtol=0.15)


def test_levels_and_responses_do_not_depend_on_how_often_the_molecules_were_read():
    rng = np.random.default_rng(0)
    molecules = rng.poisson(np.outer(rng.uniform(2000, 4000, 300), gene_shares(rng)))
    once, often = (GeneLevels.of(in_molecules(screen(times * molecules)[0])) for times in (1, 50))
    np.testing.assert_allclose(often.mean, once.mean, rtol=0.03)
    np.testing.assert_allclose(often.response, once.response, rtol=0.05, atol=0.005)


def test_overdispersion_is_unbiased_and_has_its_standard_error():
    rng = np.random.default_rng(0)
    shares = gene_shares(rng)
    estimate, error = overdispersion(plain_counts(rng.multinomial(800, shares, 2000)), shares)
    assert (np.mean(estimate / error), np.std(estimate / error)) == pytest.approx((0, 1), abs=0.1)
    of_cells = overdispersion(plain_counts(cells_of(shares, np.full(2000, 800), rng)), shares)[0]
    assert of_cells.mean() == pytest.approx(0.2, abs=0.02)


def test_ambient_rna_is_told_from_cells_that_are_as_shallow():
    rng = np.random.default_rng(0)
    shares = gene_shares(rng)
    cells = cells_of(shares, np.repeat([8000, 1500], 200), rng)
    status = screen(np.vstack([cells, rng.multinomial(1500, shares, 200), rng.multinomial(20, shares, 500)]))[1]
    assert np.mean(status[:400] == OK) > 0.99
    assert np.mean(status[400:] == EMPTY) > 0.99


def test_deep_droplets_do_not_hide_the_shallower_ones():
    rng = np.random.default_rng(0)
    shares, depth = gene_shares(rng), np.linspace(2000, 5500, 300).astype(int)
    status = screen(np.vstack([cells_of(shares, np.full(200, 9000), rng), rng.multinomial(depth, shares)]))[1]
    assert (status[:200] == OK).all()
    assert (status[200:][depth < 3500] == EMPTY).all()


def test_cells_are_found_where_droplets_and_a_clump_have_most_of_the_counts():
    rng = np.random.default_rng(0)
    shares = gene_shares(rng, 1000)
    cells = cells_of(shares, [100_000, *np.full(49, 450)], rng)
    status = screen(np.vstack([cells, rng.multinomial(10, shares, 15_000)]))[1]
    assert list(status) == [OK] * 50 + [EMPTY] * 15_000


def test_a_shallow_sample_is_judged_by_itself():
    rng = np.random.default_rng(0)
    cells = cells_of(gene_shares(rng), np.repeat([20_000, 400], 100), rng)
    assert (screen(cells, sample=np.repeat([0, 1], 100))[1] == OK).all()


@pytest.mark.parametrize("n_of_host", [20, 900])
def test_a_hosts_cells_are_foreign_whether_they_are_few_or_most(n_of_host):
    rng = np.random.default_rng(0)
    shares, is_placed = gene_shares(rng), np.arange(3000) < 1500
    graft, host = (shares * np.where(is_own, 1, 0.01) for is_own in (is_placed, ~is_placed))
    matrix = np.vstack([cells_of(graft, np.full(100, 6000), rng), cells_of(host, np.full(n_of_host, 9000), rng)])
    assert list(screen(matrix, is_placed)[1]) == [OK] * 100 + [FOREIGN] * n_of_host


def test_with_nothing_planted_few_draws_have_any_discovery():
    rng = np.random.default_rng(0)
    rates = np.exp(rng.uniform(np.log(0.001), np.log(5), 2000))
    depth = rng.lognormal(0, 0.5, 600)
    counts = screen(rng.poisson(np.outer(depth, rates) * rng.gamma(1, 1, (600, 2000))))[0]
    n_with_discovery, n_small = 0, 0
    for _ in range(100):
        p_value = p_values(GroupSums.of(counts, rng.choice(3, 600, p=[0.7, 0.27, 0.03]), np.ones(3, dtype=bool)))
        n_with_discovery += (adjusted(p_value) <= 0.05).any()
        n_small += np.sum(p_value[rates > 1] <= 0.05)
    assert n_with_discovery <= 5
    assert 0.015 < n_small / 100 / np.sum(rates > 1) < 0.06  # and not by giving up all power


def test_clones_are_compared_within_each_sample():
    rng = np.random.default_rng(0)
    sample = np.repeat([0, 1], 400)
    group = (rng.random(800) < np.where(sample == 0, 0.2, 0.8)).astype(int)
    rates = 5 * rng.lognormal(0, 0.4, (2, 300))[sample]
    rates[group == 1, :20] *= 1.5
    matrix, both = rng.poisson(rates), np.ones(2, dtype=bool)
    within, pooled = (adjusted(p_values(GroupSums.of(plain_counts(matrix, s), group, both))) for s in (sample, None))
    assert (within[:20] <= 0.05).all()
    assert np.sum(within[20:] <= 0.05) <= 3 < 100 < np.sum(pooled[20:] <= 0.05)


@pytest.mark.parametrize("fold", [0.5, 1.5])
def test_the_effect_of_a_fold_change_on_the_level_is_what_simulated_counts_show(fold):
    rng, rates = np.random.default_rng(0), np.array([0.1, 0.5, 2, 10, 100])
    levels = GeneLevels.of(plain_counts(rng.poisson(rates, (100_000, 5))))
    shift = np.log1p(rng.poisson(fold * rates, (100_000, 5))).mean(axis=0) - levels.mean
    np.testing.assert_allclose(levels.effects(np.full(5, fold)) * levels.spread, shift, rtol=0.12)


def test_a_gene_at_a_cap_does_not_respond():
    counts = np.minimum(np.random.default_rng(0).poisson([1, 20], (1000, 2)), 6)
    assert GeneLevels.of(plain_counts(counts)).response == pytest.approx([0.48, 0], abs=0.05)


def test_folds_are_shares_of_the_rna_so_a_doubling_changes_none():
    copies = np.array([[2, 2, 2, np.nan], [4, 4, 4, 4], [4, 2, 2, 2]])
    folds = folds_of(copies, np.array([1, 1, 1e-9]), expression=np.array([2.0, 1, 1, 5]))
    np.testing.assert_allclose(folds, [[1, 1, 1, 1], [1, 1, 1, 1], [4 / 3, 2 / 3, 2 / 3, 1]], rtol=1e-6)


def test_shrinkage_recovers_the_prior_and_its_errors_are_right():
    rng = np.random.default_rng(0)
    truth, information = rng.normal(0.7, 0.4, 20_000), rng.gamma(1, 10, 20_000)
    found = shrunk(rng.normal(truth, information**-0.5), information)
    assert found.mean == pytest.approx(0.7, abs=0.02)
    assert np.std((found.estimate - truth) / found.error) == pytest.approx(1, abs=0.03)


def test_effects_of_deep_counts_are_the_slopes_and_the_test_holds_its_level():
    rng = np.random.default_rng(0)
    group, log_folds = np.arange(900) % 3, np.log([[0.5], [1], [1.5]]).repeat(600, axis=1)
    truth = np.repeat([0, 0.5, 1], 200)
    counts = rng.poisson(30 * np.exp(truth * log_folds)[group] * rng.gamma(10, 0.1, (900, 600)))
    sums = GroupSums.of(plain_counts(counts), group, np.ones(3, dtype=bool))
    np.testing.assert_allclose(sums.means[1], counts[group == 1].mean(axis=0))
    effects = estimate_effects(sums, log_folds, np.ones(600, dtype=bool), first_guess=0.8)
    np.testing.assert_allclose(effects.effect, truth, atol=0.12)
    assert 0.01 < np.mean(effects.p_value[:200] < 0.05) < 0.1
    assert effects.explained[200:].min() > 0.95


def test_thinning_gives_every_clone_the_same_distribution():
    rng = np.random.default_rng(0)
    clone, factors = np.arange(40_000) % 2, np.array([[0.5, 1], [1.5, 1]])
    counts = plain_counts(rng.poisson(factors[clone]))
    levels = residual_levels(counts, np.eye(2)[clone], factors, factors.min(axis=0), rng).toarray()
    assert stats.ks_2samp(levels[clone == 0, 0], levels[clone == 1, 0]).pvalue > 0.01
    assert np.expm1(levels[:, 0]).mean() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(levels[:, 1], np.log1p(counts.matrix.toarray()[:, 1]), rtol=1e-6)


def test_look_alikes_go_to_the_smallest_clade_that_has_them():
    are_alike = np.eye(6, dtype=bool)
    for pair in ([0, 1], [2, 3], [4, 5]):
        are_alike[np.ix_(pair, pair)] = True
    clades = [np.arange(6) < 4, np.arange(6) < 2]
    found = clades_for(are_alike, np.array([20, 20, 38, 2, 10, 10]), clades)
    assert [None if each is None else list(np.flatnonzero(each)) for each in found] == [
        [0, 1],
        [0, 1],
        [2],
        [0, 1, 2, 3],
        None,
        None,
    ]


def test_padding_changes_neither_a_fit_nor_its_probabilities(monkeypatch):
    cells, model, start = problem(0)
    expected, objective = mixture.fit(cells, model, start)
    fits, objectives = compiled.fit_each_start(cells, model, [start])
    assert objectives[0] == pytest.approx(float(objective), rel=1e-5)
    assert float(fits[0].dosage) == pytest.approx(float(expected.dosage), rel=1e-4)
    monkeypatch.setattr(compiled, "_CELL_SIZES", (7,))  # the cells then come in batches
    probability = compiled.averaged_probability(cells, model, fits, np.ones(1))
    np.testing.assert_allclose(probability, mixture.e_step(cells, model, expected)[0], atol=1e-4)


def test_tumours_with_other_numbers_of_cells_and_factors_share_a_program(monkeypatch):
    monkeypatch.setattr(compiled._fit, "_compiled", {})
    cells, model, start = problem(0)
    compiled.fit_each_start(cells, model, [start])
    fewer = mixture.Cells._make(field[:-3] for field in cells._replace(factors=cells.factors[:, :1]))
    one_factor = model._replace(most_loading=model.most_loading[:1])
    compiled.fit_each_start(fewer, one_factor, [start._replace(loadings=start.loadings[:1])])
    assert len(compiled._fit._compiled) == 1
