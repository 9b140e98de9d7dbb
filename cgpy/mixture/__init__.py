"""Mixtures with outliers: the contaminated mixture of Section 4 of the paper.

`fit.py` leads from the points to a posterior: `inputs/` checks them and chooses the defaults,
`components/` has the kernels and their measures, `sampler/` has one step of the Gibbs sampler, and
`run/` repeats it. `functional.py` starts a chain for a caller who would repeat it themselves.
`result.py` holds the posterior, which `groups/`, `partitions/` and `prediction/` summarise.
`estimator.py` offers all this to scikit-learn.
"""

from cgpy.mixture.components.background import Background
from cgpy.mixture.components.diagonal import NormalInverseGamma
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.learnt import LearntNormalInverseGamma, LearntNormalInverseWishart
from cgpy.mixture.components.poisson import PoissonGamma
from cgpy.mixture.fit import fit_mixture
from cgpy.mixture.result import MixtureFit

__all__ = [
    "Background",
    "LearntNormalInverseGamma",
    "LearntNormalInverseWishart",
    "MixtureFit",
    "NormalInverseGamma",
    "NormalInverseWishart",
    "PoissonGamma",
    "fit_mixture",
]
