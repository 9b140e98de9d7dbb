"""A small sample's posterior by brute force: a dense grid, and the full sum over j."""

import numpy as np
from scipy import special, stats

from cgpy import Spectrum
from cgpy.inference.diagnostics import effective_sample_size

SAMPLE = Spectrum.from_frequencies([1, 2, 3, 5, 9, 30], [45, 5, 4, 3, 2, 1])
NAMES = "sigma", "theta", "beta", "structural_singletons"
THETA = stats.gamma(2, scale=50)


def brute_force(sample, sigma=stats.uniform, theta=THETA, beta=(1, 1), nodes=120):
    """Each quantity's mean and sd, and the log marginal likelihood.

    sigma and theta are SciPy distributions or numbers; beta is a number or a Beta's shapes.
    """
    n, k, m1 = sample.n, sample.k, sample.m1
    u, w = special.roots_sh_legendre(nodes)
    s, s_weight = (
        (u, w * sigma.pdf(u)) if hasattr(sigma, "pdf") else (np.array([sigma]), np.ones(1))
    )
    s, s_weight, j = s[:, None, None], s_weight[:, None, None], np.arange(m1 + 1)[None, None]
    if not hasattr(theta, "pdf"):
        t, t_weight = theta + 0 * s, 1.0
    else:
        x = u[None, :, None]
        t = np.maximum(theta.support()[0], -s) + 3000 * x**4
        t_weight = w[None, :, None] * 12000 * x**3 * theta.pdf(t)
    weight = s_weight * t_weight

    factors = np.log(t + s * np.arange(1, k))
    tops = np.concatenate([0 * t, 0 * t, np.cumsum(factors, -1)], -1)[..., (k - j).ravel()]
    log = tops - special.gammaln(t + np.maximum(n - j, 1)) + special.gammaln(t + 1)
    for r, count in zip(sample.frequency, sample.species, strict=True):
        log += count * (special.gammaln(r - s) - special.gammaln(1 - s))
    log += special.gammaln(m1 + 1) - special.gammaln(j + 1) - special.gammaln(m1 - j + 1)
    if np.ndim(beta):
        given = stats.beta(beta[0] + n - j, beta[1] + j)
        log += special.betaln(*given.args) - special.betaln(*beta)
        beta, beta_variance = given.stats()
    else:
        log, beta_variance = log + special.xlogy(n - j, beta) + special.xlog1py(j, -beta), 0
    mass = weight * np.exp(log - log.max())
    moments = {}
    for name, x, extra in zip(NAMES, (s, t, beta, j), (0, 0, beta_variance, 0), strict=True):
        mean = np.sum(mass * x) / mass.sum()
        moments[name] = mean, np.sqrt(np.sum(mass * ((x - mean) ** 2 + extra)) / mass.sum())
    return moments, np.log(mass.sum() / weight.sum()) + log.max()


def worst_z(draws, moments):
    """The largest error of a mean or a variance, in Monte Carlo standard errors."""
    scores = [0.0]
    for name, (mean, sd) in moments.items():
        for error in (draws[name] - mean, (draws[name] - mean) ** 2 - sd**2) if sd > 1e-12 else ():
            scores.append(abs(error.mean()) / error.std() * np.sqrt(effective_sample_size(error)))
    return np.max(scores)
