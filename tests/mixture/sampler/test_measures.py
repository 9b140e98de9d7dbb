"""The learnt measures: against enumeration with their parameters integrated out by Monte Carlo,
and by simulation-based calibration. Both draw from the prior with SciPy alone."""

from functools import cache
from math import comb, prod

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import multigammaln

import cgpy
from tests.mixture import exact

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning", "ignore:most"),
]

SIGMA, THETA = 0.1, 1.0
PRIOR = cgpy.Contaminated(cgpy.PitmanYor(SIGMA, THETA), dist.Beta(4.0, 1.0))
MEAN, KAPPA = np.array([0.3, 0.0]), 0.3
W = np.array([[0.8, 0.2], [0.2, 0.5]])
BACKGROUND = cgpy.Background([-4, -5], [6, 4], exact.CONTAMINANT)
WIDE = stats.multivariate_t(exact.CONTAMINANT.mean, exact.CONTAMINANT.scale * 11 / 3, df=3)
BOX = stats.uniform([-4, -5], [10, 9])
BASES = {
    "full": cgpy.LearntNormalInverseWishart(MEAN, KAPPA, 6, 3 * W),
    "diagonal": cgpy.LearntNormalInverseGamma(MEAN, KAPPA, 3, 2 * np.diag(W)),
}
BLOCKS = {"full": [[0, 1]], "diagonal": [[0], [1]]}


def prior_draws(kernel, size, generator):
    """kappa, nu, and each block's scale."""
    p = len(BLOCKS[kernel][0])
    values = 6 - p - 1 + np.round((p + 1) * (2 ** (np.arange(48) / 8) - 1))
    a = generator.choice(values, size, p=(1 / values) / (1 / values).sum())
    scales = [
        a[:, None, None]
        * stats.wishart(p + 1, W[np.ix_(x, x)] / (p + 1)).rvs(size, generator).reshape(-1, p, p)
        for x in BLOCKS[kernel]
    ]
    return generator.gamma(0.5, 2 * KAPPA, size), p + 1 + a, scales


def log_marginal(points, mean, kappa, nu, scale):
    m, p = points.shape
    shift, residuals = points.mean(axis=0) - mean, points - points.mean(axis=0)
    weight = (kappa * m / (kappa + m))[:, None, None]
    updated = scale + residuals.T @ residuals + weight * np.outer(shift, shift)
    determinants = nu * np.linalg.slogdet(scale)[1] - (nu + m) * np.linalg.slogdet(updated)[1]
    gammas = multigammaln((nu + m) / 2, p) - multigammaln(nu / 2, p)
    return p / 2 * (np.log(kappa / (kappa + m)) - m * np.log(np.pi)) + gammas + determinants / 2


def enumerated(kernel, points, generator, size=20_000):
    """The posterior means and the evidence, from one set of draws from the prior."""
    kappa, nu, scales = prior_draws(kernel, size, generator)
    share = generator.random(size)
    p0 = share * BOX.pdf(points).prod(axis=1)[:, None] + (1 - share) * WIDE.pdf(points)[:, None]

    @cache
    def cluster(*members):
        blocks = zip(BLOCKS[kernel], scales, strict=True)
        return np.exp(
            sum(log_marginal(points[np.ix_(members, x)], MEAN[x], kappa, nu, s) for x, s in blocks)
        )

    labels = exact.allocations(len(points))
    joint = np.empty((len(labels), size))
    for row, allocation in zip(joint, labels, strict=True):
        sizes = np.bincount(allocation)[1:]
        m, c = sizes.sum(), np.sum(allocation == 0)
        eppf = prod(THETA + j * SIGMA for j in range(1, len(sizes)))
        eppf *= prod(i - SIGMA for n in sizes for i in range(1, n))
        eppf /= prod(THETA + i for i in range(1, m))
        of_beta = stats.betabinom.pmf(m, m + c, 4, 1) / comb(m + c, m)
        of_clusters = prod(cluster(*np.flatnonzero(allocation == j + 1)) for j in range(len(sizes)))
        row[:] = eppf * of_beta * of_clusters * p0[allocation == 0].prod(axis=0)
    weights = joint / joint.sum()
    of_labels, of_draws = weights.sum(axis=1), weights.sum(axis=0)
    return {
        "evidence": joint.sum() / size,
        "clusters": of_labels @ labels.max(axis=1),
        "outlier_probability": of_labels @ (labels == 0),
        "similarity": np.tensordot(of_labels, exact.together(labels), 1),
    } | {name: of_draws @ x for name, x in functions(kappa, nu, scales[-1], share).items()}


def functions(kappa, nu, last_scale, share):
    correlation = last_scale[..., 0, -1] / np.sqrt(last_scale[..., 0, 0] * last_scale[..., -1, -1])
    logs = {"kappa": np.log(kappa), "nu": np.log(nu), "scale": np.log(last_scale[..., -1, -1])}
    return logs | {"correlation": correlation, "share": share}


def functions_of(fit):
    kappa, nu, scale, share = (
        fit.measure_parameters[x] for x in ("kappa", "nu", "scale", "box_share")
    )
    return functions(kappa, nu, scale[..., -1, :, :], share)


@pytest.mark.parametrize("kernel", BASES)
def test_the_posterior_and_the_next_point_match_enumeration(kernel):
    points, generator = exact.POINTS[[0, 1, 3, 5, 2]], np.random.default_rng(0)
    runs = [enumerated(kernel, points[:4], generator) for _ in range(24)]
    for run in runs:
        run["density"] = enumerated(kernel, points, generator)["evidence"] / run.pop("evidence")
    options = {"chains": 1, "warmup": 100, "draws": 2000, "thin": 4, "seed": 0}
    fit = cgpy.fit_mixture(
        [points[:4]] * 24, PRIOR, base=BASES[kernel], contaminant=BACKGROUND, **options
    )
    found = exact.estimates(fit) | {"density": fit.density(points[4:]).mean[:, 0]}
    found |= {name: x.mean(axis=(1, 2)) for name, x in functions_of(fit).items()}
    # Both sides have Monte Carlo error, so their differences are tested.
    differences = {name: found[name] - np.array([run[name] for run in runs]) for name in runs[0]}
    assert exact.disagreements(differences, dict.fromkeys(differences, 0)) == []


def simulated(kernel, n, generator):
    """Points from the whole model, and the true values of what is ranked."""
    (kappa,), (nu,), scales = prior_draws(kernel, 1, generator)
    beta, share = generator.beta(4, 1), generator.random()
    sizes, laws, points = [], [], []
    for _ in range(n):
        if generator.random() > beta:
            is_boxed = generator.random() < share
            points.append(BOX.rvs(random_state=generator) if is_boxed else WIDE.rvs(1, generator))
            continue
        weights = np.append(np.array(sizes) - SIGMA, THETA + SIGMA * len(sizes))
        j = generator.choice(len(weights), p=weights / weights.sum())
        if j == len(sizes):
            covariance = np.zeros((2, 2))
            for x, (scale,) in zip(BLOCKS[kernel], scales, strict=True):
                covariance[np.ix_(x, x)] = stats.invwishart(nu, scale).rvs(random_state=generator)
            laws.append((generator.multivariate_normal(MEAN, covariance / kappa), covariance))
            sizes.append(0)
        sizes[j] += 1
        points.append(generator.multivariate_normal(*laws[j]))
    truth = {"clusters": len(sizes), "contaminants": n - sum(sizes), "beta": beta}
    return np.array(points), truth | functions(kappa, nu, scales[-1][0], share)


@pytest.mark.parametrize("kernel", BASES)
def test_the_true_values_have_uniform_ranks_among_the_draws(kernel):
    generator = np.random.default_rng(0)
    sets, truths = zip(*(simulated(kernel, 25, generator) for _ in range(400)), strict=True)
    options = {"chains": 1, "warmup": 300, "draws": 19, "thin": 60, "seed": 0}
    fit = cgpy.fit_mixture(list(sets), PRIOR, base=BASES[kernel], contaminant=BACKGROUND, **options)
    check_ranks(fit, truths, generator)


def check_ranks(fit, truths, generator):
    draws = dict(fit.draws) | functions_of(fit)
    for name in truths[0]:
        truth = np.array([one[name] for one in truths])[:, None]
        below, equal = (
            np.sum(x, axis=1) for x in (draws[name][:, 0] < truth, draws[name][:, 0] == truth)
        )
        ranks = below + generator.integers(equal + 1)
        assert stats.chisquare(np.bincount(ranks // 4, minlength=5)).pvalue > 1e-4, name
