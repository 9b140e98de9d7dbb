"""A whole simulation study as one compiled function: simulate, fit, predict and summarise.

It asks how much a Pitman-Yor fit that ignores contamination overstates sigma, and how often each
model's 90% interval holds the truth. Only the table of results leaves the device.
"""

import jax
import jax.numpy as jnp

import cgpy
from cgpy import functional as F

N, REPLICATES = 2000, 100
SIGMA, THETA = 0.3, 40.0
BETAS = 0.8, 0.9, 0.97
MODELS = {"contaminated": cgpy.Contaminated(cgpy.PitmanYor()), "plain": cgpy.PitmanYor()}


def replicate(key, beta):
    sample = F.simulate(key, cgpy.Contaminated(cgpy.PitmanYor(SIGMA, THETA), beta), N)
    results = {}
    for name, model in MODELS.items():
        posterior = F.species_posterior(sample, model)
        sigma = posterior.interval("sigma")
        results[name] = {
            "bias": sigma.mean - SIGMA,
            "coverage": (sigma.lower <= SIGMA) & (sigma.upper >= SIGMA),
            "new species": posterior.expected_new_species(N),
            "failed": posterior.status != F.Code.OK,
        }
    return results


def scenario(key, beta):
    results = jax.vmap(replicate, (0, None))(jax.random.split(key, REPLICATES), beta)
    return jax.tree.map(jnp.mean, results)


study = jax.jit(jax.vmap(scenario))
with jax.enable_x64(True):
    table = jax.device_get(study(jax.random.split(jax.random.key(0), len(BETAS)), jnp.array(BETAS)))

print(f"{REPLICATES} simulated samples of {N} for each beta, with sigma = {SIGMA}")
print("beta  model          bias  coverage  new species  failed")
for row, beta in enumerate(BETAS):
    for name, found in table.items():
        print(
            f"{beta:<5} {name:<12} {found['bias'][row]:6.2f} {found['coverage'][row]:9.0%}"
            f" {found['new species'][row]:12.0f} {found['failed'][row]:7.0%}"
        )
