"""Pure functions of one data set, for use inside your own `jax.jit`, `vmap` and `scan`.

They take JAX keys, return arrays of fixed shapes, and compute in your precision: put the outermost
call under `jax.enable_x64(True)` for more than 10,000 observations. They are the functions that
the rest of cgpy maps over a batch.
"""

from cgpy.inference.status import Code
from cgpy.mixture.functional import mixture_init
from cgpy.mixture.sampler.step import mixture_step
from cgpy.priors.simulate.spectra import simulate
from cgpy.species.diversity.functional import diversity
from cgpy.species.gibbs.functional.fits import species_nuts, species_posterior
from cgpy.species.rare.functional import extrapolate

__all__ = [
    "Code",
    "diversity",
    "extrapolate",
    "mixture_init",
    "mixture_step",
    "simulate",
    "species_nuts",
    "species_posterior",
]
