"""Mixtures with outliers: their kernels, their Gibbs samplers, and summaries of the posterior."""

from cgpy.mixture.components.diagonal import NormalInverseGamma
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.poisson import PoissonGamma
from cgpy.mixture.fit import fit_mixture
from cgpy.mixture.result import MixtureFit

__all__ = [
    "MixtureFit",
    "NormalInverseGamma",
    "NormalInverseWishart",
    "PoissonGamma",
    "fit_mixture",
]
