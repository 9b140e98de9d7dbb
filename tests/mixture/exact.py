"""The exact posterior of a small mixture by enumeration. It shares no code with the sampler."""

from functools import cache, partial
from math import prod

import numpy as np
from scipy import stats
from scipy.special import multigammaln

from cgpy import NormalInverseWishart

POINTS = np.array([[-2, -1.5], [-1.4, -2.2], [-2.6, -1.7], [1.9, 2.1], [2.6, 1.5], [5.0, -4.0]])
BASE = NormalInverseWishart([0.3, 0], 0.7, 4.5, [[2, 0.4], [0.4, 3]])
CONTAMINANT = NormalInverseWishart([0, -0.5], 0.1, 4, [[4, -1], [-1, 3]])


def allocations(n):
    """Every labelling in which 0 is a contaminant and clusters are numbered as they appear."""
    rows = [()]
    for _ in range(n):
        rows = [(*row, label) for row in rows for label in range(max(row, default=0) + 2)]
    return np.array(rows)


def log_marginal(points, measure):
    n, d = points.shape
    kappa, nu, centre = measure.kappa + n, measure.nu + n, points.mean(axis=0)
    shift, residuals = centre - measure.mean, points - centre
    scale = measure.scale + residuals.T @ residuals
    scale = scale + measure.kappa * n / kappa * np.outer(shift, shift)
    return (
        d / 2 * (np.log(measure.kappa / kappa) - n * np.log(np.pi))
        + (multigammaln(nu / 2, d) - multigammaln(measure.nu / 2, d))
        + (measure.nu * np.linalg.slogdet(measure.scale)[1] - nu * np.linalg.slogdet(scale)[1]) / 2
    )


def log_likelihood(points, labels, base, contaminant):
    clusters = sum(log_marginal(points[labels == j], base) for j in set(labels) - {0})
    return clusters + sum(log_marginal(y[None], contaminant) for y in points[labels == 0])


def together(labels):
    same = (labels[..., :, None] == labels[..., None, :]) & (labels[..., None] > 0)
    return same | np.eye(labels.shape[-1], dtype=bool)


def _nodes(parameter):
    """Quadrature nodes and weights for a SciPy distribution or a fixed value."""
    if np.isscalar(parameter):
        return np.array([parameter]), np.ones(1)
    x, weights = np.polynomial.legendre.leggauss(60)
    low, high = parameter.ppf([1e-10, 1 - 1e-10])
    # Squaring crowds the nodes at the low end, where the EPPF changes fastest.
    values = low + (high - low) * ((x + 1) / 2) ** 2
    return values, weights * (x + 1) * parameter.pdf(values)


def posterior(sigma, theta, beta, points=POINTS, marginals=None):
    """Posterior means under a contaminated Pitman-Yor prior."""
    return enumerated(sigma, theta, beta, points, marginals)[0]


def enumerated(sigma, theta, beta, points, marginals=None):
    """Those means, and the evidence: exact for fixed parameters, else up to a constant.

    `marginals` are the log densities of some points that share a draw from Q0, and from P0.
    """
    marginals = marginals or [partial(log_marginal, measure=x) for x in (BASE, CONTAMINANT)]
    block = cache(lambda measure, *members: marginals[measure](points[list(members)]))

    def log_density(row):
        clusters = sum(block(0, *np.flatnonzero(row == j)) for j in set(row) - {0})
        return clusters + sum(block(1, i) for i in np.flatnonzero(row == 0))

    (s, ws), (t, wt), (b, wb) = map(_nodes, (sigma, theta, beta))
    s, t, b = np.ix_(s, t, b)
    grid, labels = np.einsum("i,j,k->ijk", ws, wt, wb), allocations(len(points))

    @cache
    def moments(sizes):
        m = sum(sizes)
        eppf = prod(t + j * s for j in range(1, len(sizes))) / prod(t + i for i in range(1, m))
        eppf = eppf * prod(i - s for size in sizes for i in range(1, size))
        mass = grid * eppf * b**m * (1 - b) ** (len(points) - m)
        return [(mass * value).sum() for value in (1, s, t, b)]

    prior = np.array([moments(tuple(sorted(np.bincount(row)[1:]))) for row in labels])
    logs = np.array([log_density(row) for row in labels])
    evidence = prior[:, 0] @ np.exp(logs)
    joint = prior * np.exp(logs)[:, None] / evidence
    weights = joint[:, 0]
    means = dict(zip(("sigma", "theta", "beta"), joint.sum(axis=0)[1:], strict=True)) | {
        "clusters": weights @ labels.max(axis=1),
        "contaminants": weights @ (labels == 0).sum(axis=1),
        "log_likelihood": weights @ np.where(weights > 0, logs, 0),
        "outlier_probability": weights @ (labels == 0),
        "similarity": np.tensordot(weights, together(labels), 1),
    }
    return means, evidence


def estimates(fit):
    """The same means from each replicate of a fit."""
    means = {name: fit.mean(name) for name in fit.draws}
    return means | {"outlier_probability": fit.outlier_probability, "similarity": fit.similarity()}


def disagreements(replicates, expected, slack=1e-9):
    """The names whose mean over independent replicates is off, at a level of 1e-5 an entry."""
    wrong = []
    for name, value in expected.items():
        values = replicates[name]
        allowed = stats.t.isf(5e-6, len(values) - 1) * stats.sem(values) + slack
        if not np.all(np.abs(values.mean(axis=0) - value) <= allowed):
            wrong.append(name)
    return wrong
