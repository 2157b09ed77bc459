"""The formulas of the paper and of docs/model.md, transcribed densely and slowly.

Nothing here uses the package.
"""

from itertools import product

import numpy as np
from scipy.special import digamma, gammaln, logsumexp, softmax, xlogy
from scipy.stats import beta, dirichlet_multinomial


def expected_log(gamma):
    return digamma(gamma) - digamma(gamma.sum(axis=-1, keepdims=True))


def indicator(states, n_states, weights=None):
    """(cells, bins, states), zero for a gap."""
    ones = states[:, :, None] == np.arange(n_states)
    return ones * (1.0 if weights is None else weights[:, :, None])


def global_update(data, phi_g, phi_h, alphas):
    counts = np.einsum("ijc,ik,jl->klc", data, phi_g, phi_h)
    return alphas[0] + counts, alphas[1] + phi_g.sum(axis=0), alphas[2] + phi_h.sum(axis=0)


def sweep(data, phi_h, gammas, alphas):
    """Algorithm 1, or with weights in `data` the appendix's weighted updates."""
    block, cell, bin_ = map(expected_log, gammas)
    phi_g = softmax(np.einsum("ijc,jl,klc->ik", data, phi_h, block) + cell, axis=1)
    phi_h = softmax(np.einsum("ijc,ik,klc->jl", data, phi_g, block) + bin_, axis=1)
    return phi_g, phi_h, global_update(data, phi_g, phi_h, alphas)


def dirichlet_divergence(q, p):
    p = np.broadcast_to(p, q.shape)
    normalisers = gammaln(q.sum(axis=-1)) - gammaln(p.sum(axis=-1)) + (gammaln(p) - gammaln(q)).sum(axis=-1)
    return (normalisers + ((q - p) * expected_log(q)).sum(axis=-1)).sum()


def elbo(data, phi_g, phi_h, gammas, alphas):
    """The appendix's formula, term by term."""
    bound = np.einsum("ijc,ik,jl,klc->", data, phi_g, phi_h, expected_log(gammas[0]))
    for phi, gamma in ((phi_g, gammas[1]), (phi_h, gammas[2])):
        bound -= xlogy(phi, phi).sum() - (phi @ expected_log(gamma)).sum()
    return bound - sum(dirichlet_divergence(gamma, alpha) for gamma, alpha in zip(gammas, alphas, strict=True))


def log_joint(data, cells, bins, k, m, alphas):
    """log p(data, labels), with all probabilities integrated out."""

    def log_beta(concentration):
        return (gammaln(concentration).sum(axis=-1) - gammaln(concentration.sum(axis=-1))).sum()

    gammas = global_update(data, np.eye(k)[list(cells)], np.eye(m)[list(bins)], alphas)
    return sum(log_beta(g) - log_beta(np.broadcast_to(a, g.shape)) for g, a in zip(gammas, alphas, strict=True))


def icl(states, cells, bins, n_states):
    """For labels that count from 0 without a hole."""
    k, m = int(cells.max()) + 1, int(bins.max()) + 1
    counts = np.einsum("ijc,ik,jl->klc", indicator(states, n_states), np.eye(k)[cells], np.eye(m)[bins])
    fit = xlogy(counts, counts / counts.sum(axis=2, keepdims=True)).sum()
    fit += sum(np.log(np.bincount(labels)[labels] / len(labels)).sum() for labels in (cells, bins))
    free = (k - 1) * np.log(len(cells)) + (m - 1) * np.log(len(bins)) + (n_states - 1) * k * m * np.log(counts.sum())
    return fit - free / 2


def log_evidence(data, k, m, alphas):
    labellings = product(product(range(k), repeat=data.shape[0]), product(range(m), repeat=data.shape[1]))
    return logsumexp([log_joint(data, cells, bins, k, m, alphas) for cells, bins in labellings])


def allele_sweep(total, allele_b, phi_h, gammas, alphas, pairs):
    """A sweep and its bound, where each block draws a total and then a split of it. -1 is missing in both matrices.

    `gammas` and `alphas` are those of the totals, the pairs, the cell clusters and the bin clusters.
    """
    of_totals = indicator(total, gammas[0].shape[2])
    of_pairs = np.stack([(total == a + b) & (allele_b == b) for a, b in pairs], axis=2) * 1.0
    families = [np.flatnonzero(pairs.sum(axis=1) == t) for t in np.unique(pairs.sum(axis=1))]

    def log_likelihood(totals, splits):
        """(cells, bins, cell clusters, bin clusters)"""
        terms = np.einsum("ijc,klc->ijkl", of_totals, expected_log(totals))
        return terms + sum(np.einsum("ijc,klc->ijkl", of_pairs[..., f], expected_log(splits[..., f])) for f in families)

    terms = log_likelihood(*gammas[:2])
    phi_g = softmax(np.einsum("ijkl,jl->ik", terms, phi_h) + expected_log(gammas[2]), axis=1)
    phi_h = softmax(np.einsum("ijkl,ik->jl", terms, phi_g) + expected_log(gammas[3]), axis=1)
    totals, cell, bin_ = global_update(of_totals, phi_g, phi_h, (alphas[0], *alphas[2:]))
    splits = alphas[1] + np.einsum("ijc,ik,jl->klc", of_pairs, phi_g, phi_h)
    bound = np.einsum("ijkl,ik,jl->", log_likelihood(totals, splits), phi_g, phi_h)
    bound -= dirichlet_divergence(totals, alphas[0]) + sum(
        dirichlet_divergence(splits[..., f], alphas[1]) for f in families
    )
    for phi, gamma, alpha in ((phi_g, cell, alphas[2]), (phi_h, bin_, alphas[3])):
        bound -= xlogy(phi, phi).sum() - (phi @ expected_log(gamma)).sum() + dirichlet_divergence(gamma, alpha)
    return phi_g, phi_h, (totals, splits, cell, bin_), bound


def _primary_states(states, cells, bins, weights):
    """(cell clusters, bin clusters)"""
    counts = np.einsum("ijc,ik,jl->klc", indicator(states, states.max() + 1, weights), *map(_one_hot, (cells, bins)))
    return counts.argmax(axis=2)


def _one_hot(labels):
    return np.eye(labels.max() + 1)[labels]


def design_effects(states, cells, bins, weights=None, pooled=False):
    """The design effect of the twelfths of the genome, and that of each bin cluster."""
    weights = np.where(states < 0, 0, 1.0 if weights is None else weights)
    primary = _primary_states(states, cells, bins, weights)
    deviation, variance = np.zeros(states.shape), np.zeros(states.shape)
    for k, m in np.ndindex(primary.shape):
        block = np.ix_(cells == k, bins == m)
        in_pool = primary[cells, m] == primary[k, m] if pooled else cells == k
        pool = np.ix_(in_pool, bins == m)
        rate = np.average(states[pool] != primary[k, m], weights=weights[pool])
        if in_pool.sum() > 1:
            deviation[block] = weights[block] * ((states[block] != primary[k, m]) - rate)
            variance[block] = weights[block] * rate * (1 - rate) * (1 - 1 / in_pool.sum())

    def squares(is_counted):
        return (deviation[:, is_counted].sum(axis=1) ** 2).sum()

    twelfth = np.arange(len(bins)) * 12 // len(bins)
    overall = sum(squares(twelfth == each) for each in range(12)) / variance.sum()
    columns = [bins == m for m in range(bins.max() + 1)]
    by_bin_cluster = [squares(own) / variance[:, own].sum() if variance[:, own].any() else own.sum() for own in columns]
    return max(overall, 1), np.maximum(by_bin_cluster, 1)


def block_intervals(states, cells, bins, n_states, level):
    """The lower and upper ends, (2, cell clusters, bin clusters, states)."""
    counts = np.einsum("ijc,ik,jl->klc", indicator(states, n_states), _one_hot(cells), _one_hot(bins))
    effective = counts / design_effects(states, cells, bins)[1][:, None] + 1 / n_states
    lower, upper = beta(effective, effective.sum(axis=2, keepdims=True) - effective).interval(level)
    mean = (counts + 1) / (counts + 1).sum(axis=2, keepdims=True)
    return np.array([np.minimum(lower, mean), np.maximum(upper, mean)])


def adjusted_evidence(states, cells, bins, n_states, effect):
    """With the default priors."""

    def of_sequence(counts):
        """The probability of the counts under a flat Dirichlet, less that of their orderings."""
        orderings = gammaln(counts.sum() + 1) - gammaln(counts + 1).sum()
        return dirichlet_multinomial.logpmf(counts, np.ones(len(counts)), counts.sum()) - orderings

    primary, prior = _primary_states(states, cells, bins, None), 1 / n_states
    total = of_sequence(np.bincount(cells)) + gammaln(cells.max() + 2)
    for m in range(bins.max() + 1):
        total += min((bins == m).sum() / effect, 1) * of_sequence(np.bincount(primary[:, m], minlength=n_states))
        for state in set(primary[:, m]):
            entries = states[np.ix_(primary[cells, m] == state, bins == m)]
            counts = np.bincount(entries[entries >= 0], minlength=n_states) / effect
            total += (gammaln(counts + prior) - gammaln(prior)).sum() - gammaln(counts.sum() + 1)
    return total
