"""Mixtures with outliers: the contaminated mixture of Section 4 of the paper.

`fit.py` leads from the points to a posterior: `inputs/` checks them and chooses the defaults,
`components/` has the kernels and their measures, and `sampler/` has the Gibbs sampler.
`result.py` holds the posterior, which `partitions/` and `prediction/` summarise. `estimator.py`
offers all this to scikit-learn.
"""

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
