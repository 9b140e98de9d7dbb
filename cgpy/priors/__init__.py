"""Gibbs-type families and their contamination: EPPF, prediction, expectations and simulation."""

from cgpy.priors.contaminated import Contaminated
from cgpy.priors.family import GibbsFamily
from cgpy.priors.pitman_yor import Dirichlet, PitmanYor
from cgpy.priors.prior import Prior

__all__ = ["Contaminated", "Dirichlet", "GibbsFamily", "PitmanYor", "Prior"]
