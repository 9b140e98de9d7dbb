"""A Gibbs-type prior mixed with a diffuse measure."""

from typing import Any, Self

from cgpy.errors import InputError
from cgpy.priors.families.gibbs import GibbsFamily
from cgpy.priors.families.pitman_yor import PitmanYor, unit_uniform
from cgpy.priors.parameters import Parameter, Range, parameter
from cgpy.priors.prior import Prior


class Contaminated(Prior):
    """beta q + (1 - beta) P0, with q from `family` and 0 < beta <= 1.

    Each draw from P0 is a species that is never seen again. Left out of a fit, beta is
    Uniform(0, 1).
    """

    family: GibbsFamily = PitmanYor()
    beta: Parameter = parameter(0, 1, includes="upper", hyperprior=unit_uniform)

    def __post_init__(self) -> None:
        if not isinstance(self.family, GibbsFamily):
            raise InputError(
                f"Contaminated needs a family such as PitmanYor(); got {self.family!r}"
            )
        super().__post_init__()

    def parameters(self) -> dict[str, Parameter]:
        return self.family.parameters() | {"beta": self.beta}

    def _declared(self, name: str) -> Any:
        return super()._declared(name) if name == "beta" else self.family._declared(name)

    def _range(self, name: str) -> Range:
        return super()._range(name) if name == "beta" else self.family._range(name)

    def _replace(self, **values: Any) -> Self:
        beta = values.pop("beta", self.beta)
        return super()._replace(family=self.family._replace(**values), beta=beta)

    def __repr__(self) -> str:
        return super().__repr__().replace("family=", "", 1)
