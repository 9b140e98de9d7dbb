"""Gibbs-type families and their contamination: EPPF, prediction, expectations and simulation."""

from cgpy.priors.contaminated import Contaminated
from cgpy.priors.families.finite import FiniteDirichlet, Gnedin
from cgpy.priors.families.generalized_gamma import (
    NormalizedGeneralizedGamma,
    NormalizedInverseGaussian,
)
from cgpy.priors.families.gibbs import GibbsFamily
from cgpy.priors.families.pitman_yor import Dirichlet, NormalizedStable, PitmanYor
from cgpy.priors.parameters import parameter
from cgpy.priors.prior import Prior

__all__ = [
    "Contaminated",
    "Dirichlet",
    "FiniteDirichlet",
    "GibbsFamily",
    "Gnedin",
    "NormalizedGeneralizedGamma",
    "NormalizedInverseGaussian",
    "NormalizedStable",
    "PitmanYor",
    "Prior",
    "parameter",
]
