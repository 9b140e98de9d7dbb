"""The models of Camerlenghi, Corradin and Ongaro's simulation study and star analysis."""

from typing import NamedTuple

import numpy as np

from cgpy.errors import InputError
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.inputs.points import Points
from cgpy.priors import Contaminated, PitmanYor, Prior


class Preset(NamedTuple):
    """Both measures have nu = d + 3, and Q0's scale is the diagonal of the sample covariance."""

    base_kappa: float
    contaminant_kappa: float
    contaminated: bool = True
    stars: bool = False
    """Whether the mean is the sample's rather than 0, and P0's scale the whole covariance."""

    def prior(self) -> Prior:
        return Contaminated(PitmanYor()) if self.contaminated else PitmanYor()

    def base(self, points: Points) -> NormalInverseWishart:
        return self._measure(points, self.base_kappa, full=False)

    def contaminant(self, points: Points) -> NormalInverseWishart:
        return self._measure(points, self.contaminant_kappa, full=self.stars)

    def _measure(self, points: Points, kappa: float, full: bool) -> NormalInverseWishart:
        d = points.shape[1]
        mean = points.mean(axis=0) if self.stars else np.zeros(d)
        scale = np.atleast_2d(np.cov(points.T)) if full else points.var(axis=0, ddof=1)
        return NormalInverseWishart(mean, kappa, d + 3, scale)


PRESETS = {
    "cpy1": Preset(1, 0.25),
    "cpy2": Preset(0.5, 0.5),
    "plain": Preset(1, 1, contaminated=False),
    "stars": Preset(1, 0.1, stars=True),
}


def named_preset(name: str) -> Preset:
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"preset must be one of {', '.join(map(repr, PRESETS))}; got {name!r}")
    return PRESETS[name]
