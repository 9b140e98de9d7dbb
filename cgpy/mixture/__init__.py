"""Mixtures with outliers: their kernels, their Gibbs samplers, and summaries of the posterior."""

from cgpy.mixture.diagonal import NormalInverseGamma
from cgpy.mixture.fit import fit_mixture
from cgpy.mixture.gaussian import NormalInverseWishart
from cgpy.mixture.poisson import PoissonGamma
from cgpy.mixture.result import MixtureFit

__all__ = [
    "MixtureFit",
    "NormalInverseGamma",
    "NormalInverseWishart",
    "PoissonGamma",
    "fit_mixture",
]
