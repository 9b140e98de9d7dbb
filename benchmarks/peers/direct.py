"""The species model as one would first write it in NumPyro: every term of the sum, every time."""

from functools import cache

import numpy as np


def model(frequency, species):
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from jax.scipy.special import gammaln, logsumexp

    n, k, m1 = (frequency * species).sum(), species.sum(), species[frequency == 1].sum()
    sigma = numpyro.sample("sigma", dist.Uniform(0, 1))
    theta = numpyro.sample("theta", dist.Gamma(2, 0.02))
    beta = numpyro.sample("beta", dist.Uniform(0, 1))
    j = np.arange(m1 + 1)
    log_v = (k - j - 1) * jnp.log(sigma) + gammaln(theta / sigma + k - j) - gammaln(theta + n - j)
    terms = dist.Binomial(m1, 1 - beta).log_prob(j) + log_v
    blocks = species @ (gammaln(frequency - sigma) - gammaln(1 - sigma))
    rest = (n - m1) * jnp.log(beta) + gammaln(theta + 1) - gammaln(theta / sigma + 1)
    numpyro.factor("eppf", logsumexp(terms) + blocks + rest)


@cache
def _sampler(frequency, species, warmup, draws):
    import jax
    from numpyro.infer import MCMC, NUTS

    def run(key):
        mcmc = MCMC(
            NUTS(model, dense_mass=True), num_warmup=warmup, num_samples=draws, progress_bar=False
        )
        mcmc.run(key, np.array(frequency), np.array(species))
        return mcmc.get_samples(group_by_chain=True)

    # One jit around the whole run, so that later runs compile nothing.
    return jax.jit(run)


def sample(frequency, species, *, warmup, draws, seed):
    import jax

    with jax.enable_x64(True):
        run = _sampler(tuple(frequency), tuple(species), warmup, draws)
        return jax.tree.map(np.asarray, run(jax.random.key(seed)))
