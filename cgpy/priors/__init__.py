"""Gibbs-type families and their contamination: EPPF, prediction, expectations and simulation.

`prior.py` has the public methods, and `families/` and `contaminated.py` the priors that have them.
A method checks its arguments (`checks.py`), then evaluates a kernel of `formulas/` on arrays
(`broadcasting.py`) or runs a simulation of `simulate/`. `protocols.py` says what those two need of
a prior, and `parameters.py` how a prior holds its parameters.
"""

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
