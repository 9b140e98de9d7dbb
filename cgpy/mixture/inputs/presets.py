"""The models of the paper's simulation study and of its analysis of the stars of NGC 2419."""

from typing import NamedTuple

import numpy as np

from cgpy.errors import InputError
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.measure import Points
from cgpy.priors import Contaminated, PitmanYor, Prior


class Preset(NamedTuple):
    """A Pitman-Yor prior with the paper's hyperpriors, and two Normal-Inverse-Wishart measures.

    Both measures have nu = d + 3. Unless a field says otherwise, their mean is 0 and their scale
    is the diagonal of the points' covariance.
    """

    base_kappa: float
    contaminant_kappa: float
    contaminated: bool = True
    centred_on_points: bool = False
    """Whether both measures have the mean of the points."""
    correlated_contaminant: bool = False
    """Whether P0's scale is the whole covariance."""

    def prior(self) -> Prior:
        return Contaminated(PitmanYor()) if self.contaminated else PitmanYor()

    def base(self, points: Points) -> NormalInverseWishart:
        return self._measure(points, self.base_kappa, correlated=False)

    def contaminant(self, points: Points) -> NormalInverseWishart:
        return self._measure(points, self.contaminant_kappa, self.correlated_contaminant)

    def _measure(self, points: Points, kappa: float, correlated: bool) -> NormalInverseWishart:
        d = points.shape[1]
        mean = points.mean(axis=0) if self.centred_on_points else np.zeros(d)
        scale = np.atleast_2d(np.cov(points.T)) if correlated else points.var(axis=0, ddof=1)
        return NormalInverseWishart(mean, kappa, d + 3, scale)


PRESETS = {
    "cpy1": Preset(base_kappa=1, contaminant_kappa=0.25),
    "cpy2": Preset(base_kappa=0.5, contaminant_kappa=0.5),
    "plain": Preset(base_kappa=1, contaminant_kappa=1, contaminated=False),
    "stars": Preset(
        base_kappa=1, contaminant_kappa=0.1, centred_on_points=True, correlated_contaminant=True
    ),
}


FIXED = "fixed"
"""The preset that is not the paper's: the measures of `defaults.py`, with nothing learnt."""


def papers_preset(name: object) -> Preset | None:
    """The paper's model of that name, or None for no name and for `FIXED`."""
    names = [*PRESETS, FIXED]
    if name is not None and not (isinstance(name, str) and name in names):
        raise InputError(f"preset must be one of {', '.join(map(repr, names))}; got {name!r}")
    return PRESETS.get(str(name))
