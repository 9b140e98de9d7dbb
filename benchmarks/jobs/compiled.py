"""Programs on `cgpy.functional`, as a user would compile them.

Jobs import this when they run, so that the process of a contender in C never loads JAX.
"""

from functools import partial

import jax
import numpy as np

from cgpy import functional as F


@partial(jax.jit, static_argnums=2)
def _study(truth, keys, n):
    def replicate(key):
        posterior = F.species_posterior(F.simulate(key, truth, n))
        return posterior.mean("sigma"), posterior.expected_new_species(n)

    return jax.vmap(replicate)(keys)


def study(truth, replicates, n, seed):
    """The posterior mean of sigma of each simulated sample, in float64."""
    with jax.enable_x64(True):
        sigma, _ = _study(truth, jax.random.split(jax.random.key(seed), replicates), n)
    return np.asarray(sigma)


@partial(jax.jit, static_argnums=(2, 3))
def _chains(keys, states, warmup, draws):
    def chain(key, state):
        def step(state, key):
            state, info = F.mixture_step(key, state)
            return state, (info.clusters, info.overflow)

        _, (clusters, overflow) = jax.lax.scan(step, state, jax.random.split(key, warmup + draws))
        return clusters[warmup:], overflow[-1]

    return jax.vmap(chain)(keys, states)


def scanned_chains(points, model, schedule, seed):
    """The number of clusters in each draw, with all the chains under `vmap`, in float64."""
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(seed), schedule["chains"])
        states = jax.vmap(lambda key: F.mixture_init(key, points, *model))(keys)
        clusters, overflow = _chains(keys, states, schedule["warmup"], schedule["draws"])
    assert not overflow.any()
    return clusters
