"""Add a Gibbs-type family by giving sigma and log V, then simulate from it and fit it."""

import numpyro.distributions as dist
from jax.scipy.special import gammaln

import cgpy


def log_rising(x, n):
    return gammaln(x + n) - gammaln(x)


class SquaredUrn(cgpy.GibbsFamily):
    """After n draws of k species, the next is new with probability ((k - a) / (n + a))^2."""

    sigma = -1.0
    a: float = cgpy.parameter(0, 1, hyperprior=lambda: dist.Uniform(0, 1))

    def log_v(self, n, k):
        opened = log_rising(1 - self.a, k - 1) - log_rising(1 + self.a, n - 1)
        return log_rising(2 * self.a, n - k) + 2 * opened


truth = cgpy.Contaminated(SquaredUrn(a=0.1), beta=0.95)
sample = truth.simulate(1000, seed=0)
print("Simulated:", sample)

fit = cgpy.fit_species(sample, cgpy.Contaminated(SquaredUrn()), method="quadrature", seed=0)
print(fit.summary())

unseen = fit.new_species_probability()
print(f"The next observation is new with probability {unseen.lower:.3f} to {unseen.upper:.3f}")
