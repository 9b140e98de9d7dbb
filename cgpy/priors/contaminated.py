"""A Gibbs-type prior mixed with a diffuse measure: the paper's Definition 1."""

from collections.abc import Mapping
from typing import Any, Self

from cgpy.errors import InputError
from cgpy.priors.families.gibbs import GibbsFamily
from cgpy.priors.families.hyperpriors import unit_uniform
from cgpy.priors.families.pitman_yor import PitmanYor
from cgpy.priors.parameters import ParameterField, Range, parameter
from cgpy.priors.prior import Prior


class Contaminated(Prior):
    """The contaminated Gibbs-type prior p = beta q + (1 - beta) P0 (Definition 1).

    An observation comes from the discrete part q with probability beta. Otherwise it is a
    contaminant, from the diffuse measure P0, and so is a species that is never seen again.

    Args:
        family: The Gibbs-type prior of q. By default it is Pitman-Yor, with both parameters left
            out for a fit to estimate.
        beta: The weight of q, with 0 < beta <= 1: a number, an array or, for a fit, a NumPyro
            distribution. Left out of a fit, it is Uniform(0, 1).

    Raises:
        InputError: If `family` is not a plain family, or beta is outside its range.

    Example:
        >>> import cgpy
        >>> prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.5, theta=1), beta=0.9)
        >>> print(prior.expected_species([1, 2]).round(4))
        [1.     1.7975]

        A fit estimates the parameters that are left out, here theta and beta:

        >>> cgpy.Contaminated(cgpy.PitmanYor(sigma=0.5)).parameters()
        {'sigma': 0.5, 'theta': None, 'beta': None}
    """

    family: GibbsFamily = PitmanYor()
    beta: ParameterField = parameter(0, 1, includes="upper", hyperprior=unit_uniform)

    def __post_init__(self) -> None:
        if not isinstance(self.family, GibbsFamily):
            raise InputError(
                f"Contaminated needs a family such as PitmanYor(); got {self.family!r}"
            )
        super().__post_init__()

    def parameters(self) -> dict[str, Any]:
        """List the family's parameters, and then beta.

        Returns:
            Each parameter by its name: a float or an array if it is fixed, a NumPyro distribution
            if it has a hyperprior, and None if it was left out.
        """
        return self.family.parameters() | {"beta": self.beta}

    # Every parameter but beta is the family's, so these three pass the others on to it.

    def _declared(self, name: str) -> Mapping[str, Any]:
        return super()._declared(name) if name == "beta" else self.family._declared(name)

    def _range(self, name: str) -> Range:
        return super()._range(name) if name == "beta" else self.family._range(name)

    def _replace(self, **values: object) -> Self:
        beta = values.pop("beta", self.beta)
        return super()._replace(family=self.family._replace(**values), beta=beta)

    def __repr__(self) -> str:
        return super().__repr__().replace("family=", "", 1)
