"""Mixtures with outliers: a collapsed Gibbs sampler, and summaries of its partitions."""

from cgpy.mixture.fit import fit_mixture
from cgpy.mixture.gaussian import NormalInverseWishart
from cgpy.mixture.result import MixtureFit

__all__ = ["MixtureFit", "NormalInverseWishart", "fit_mixture"]
