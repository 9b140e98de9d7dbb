"""Pool sigma over sites in a NumPyro model of your own. The sites are simulated."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS

import cgpy

numpyro.enable_x64()

theta, beta = np.array([10, 30, 60, 100]), np.array([0.8, 0.9, 0.95, 0.9])
sites = cgpy.Contaminated(cgpy.PitmanYor(0.3, theta), beta).simulate(2000, seed=0)


def model():
    sigma = numpyro.sample("sigma", dist.Uniform(0, 1))
    with numpyro.plate("sites", len(sites)):
        theta = numpyro.sample("theta", dist.Gamma(2, 0.02))
        beta = numpyro.sample("beta", dist.Uniform(0, 1))
        prior = cgpy.Contaminated(cgpy.PitmanYor(sigma, theta), beta)
        law = cgpy.SpectrumDistribution(prior, sites.n)
        numpyro.sample("spectrum", law, obs=law.encode(sites))


mcmc = MCMC(NUTS(model), num_warmup=150, num_samples=250, progress_bar=False)
mcmc.run(jax.random.key(0))
mcmc.print_summary()

alone = cgpy.fit_species(sites, method="quadrature").summary()
print("Each site alone, where the simulation had sigma = 0.3:")
print(alone.xs("sigma", level="quantity").round(3))
