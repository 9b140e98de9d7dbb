"""Priors as frozen pytrees whose fields are parameters, each with a range and a hyperprior."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    NamedTuple,
    Protocol,
    Self,
    TypeAlias,
    dataclass_transform,
)

import jax
import numpy as np
from jax.tree_util import GetAttrKey
from numpyro.distributions import Distribution

from cgpy.errors import InputError
from cgpy.runtime.types import Numbers, Numeric
from cgpy.runtime.xla.leaf_order import Ordered
from cgpy.runtime.xla.tracing import is_traced

Parameter: TypeAlias = Numbers | Distribution | None
"""What a user gives for a parameter.

A number or an array fixes it. A fit also takes a NumPyro distribution as its hyperprior, or None
for the default hyperprior.
"""


class ParameterField(Protocol):
    """The annotation of a field that holds a `Parameter`.

    It tells type checkers that the constructor takes a `Parameter`, and that what is read back
    depends on the use: the formulas only ever see numbers, while a fit also sees distributions.
    """

    def __get__(self, prior: object, owner: type | None = None) -> Any: ...

    def __set__(self, prior: object, value: Parameter) -> None: ...


class Range(NamedTuple):
    """The interval in which a parameter must lie.

    Attributes:
        lower, upper: The ends. One that depends on another parameter may be an array, or traced.
        includes: The ends that belong to the interval: "", "lower", "upper" or "lower upper".
        formula: How messages write an interval that depends on another parameter.
    """

    lower: Any = -math.inf
    upper: Any = math.inf
    includes: str = ""
    formula: str = ""

    def holds(self, value: Numeric) -> np.ndarray:
        """Whether each entry of a concrete value lies in the interval. NaN does not."""
        above = value >= self.lower if "lower" in self.includes else value > self.lower
        below = value <= self.upper if "upper" in self.includes else value < self.upper
        return np.asarray(above & below)

    def __str__(self) -> str:
        if self.formula:
            return self.formula
        left = "[" if "lower" in self.includes else "("
        right = "]" if "upper" in self.includes else ")"
        return f"{left}{self.lower:g}, {self.upper:g}{right}"


def parameter(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    includes: str = "",
    hyperprior: Callable[[], Distribution] | None = None,
) -> Any:
    """Declare a parameter of your own `GibbsFamily`, with its range and its default hyperprior.

    Args:
        lower, upper: The ends of the range. The family refuses a value outside it, and a fit
            restricts the hyperprior to it.
        includes: The ends that belong to the range: "lower", "upper" or "lower upper". By default
            the range is open.
        hyperprior: A function without arguments that makes the NumPyro distribution which a fit
            uses when the parameter is left out. Without it, a fit needs a value or a distribution.

    Returns:
        A dataclass field, to assign to an annotated name in the body of the class.

    Example:
        >>> import cgpy
        >>> import numpyro.distributions as dist
        >>> class Ewens(cgpy.GibbsFamily):
        ...     sigma = 0.0
        ...     mass: float = cgpy.parameter(0, hyperprior=lambda: dist.Exponential(0.1))
        ...
        ...     def log_v(self, n, k):
        ...         return cgpy.Dirichlet(self.mass).log_v(n, k)
        >>> Ewens(mass=-1)
        Traceback (most recent call last):
        cgpy.errors.InputError: Ewens: mass must lie in (0, inf); got -1
    """
    metadata = {"range": Range(lower, upper, includes), "hyperprior": hyperprior}
    return dataclasses.field(default=None, metadata=metadata)


def is_fixed(value: object) -> bool:
    """Whether a parameter is a value, rather than something to be fitted."""
    return value is not None and not isinstance(value, Distribution)


@dataclass_transform(frozen_default=True, eq_default=False)
class Parameterized:
    """Makes each subclass a frozen dataclass and a pytree, and checks its parameters' ranges."""

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def parameters(self) -> dict[str, Any]:
        """List the parameters that the constructor takes.

        Returns:
            Each parameter by its name: a float or an array if it is fixed, a NumPyro distribution
            if it has a hyperprior, and None if it was left out.
        """
        return self._fields()

    def _fields(self) -> dict[str, Any]:
        """Each field by its name. A field holds a parameter, or the family of a `Contaminated`."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _declared(self, name: str) -> Mapping[str, Any]:
        """The "range" and "hyperprior" that `parameter` declared; empty for a bare annotation."""
        return self.__dataclass_fields__[name].metadata

    def _range(self, name: str) -> Range:
        """The range of a parameter; an override may narrow it by the other, fixed parameters."""
        undeclared = Range(upper=1) if name == "sigma" else Range()
        return self._declared(name).get("range", undeclared)

    def _replace(self, **values: object) -> Self:
        """A copy with other parameters, unchecked."""
        fields = self._fields() | values
        return self._unflatten(tuple(fields), fields.values())

    def _flatten(self) -> tuple[list[tuple[GetAttrKey, object]], tuple[str, ...]]:
        fields = self._fields()
        children = []
        for name, value in fields.items():
            # The order of a NumPyro distribution's leaves can differ between processes.
            child = Ordered(value) if isinstance(value, Distribution) else value
            children.append((GetAttrKey(name), child))
        return children, tuple(fields)

    @classmethod
    def _unflatten(cls, names: tuple[str, ...], children: Iterable[object]) -> Self:
        # JAX rebuilds pytrees around placeholders, which no range check would pass. So this does
        # not call the constructor.
        rebuilt = object.__new__(cls)
        for name, child in zip(names, children, strict=True):
            rebuilt.__dict__[name] = child.tree if isinstance(child, Ordered) else child
        return rebuilt

    def __post_init__(self) -> None:
        # The family inside a `Contaminated` has already checked itself.
        names = [
            name for name, value in self._fields().items() if not isinstance(value, Parameterized)
        ]
        for name in names:
            self._convert_to_float(name)
        self._check_shapes()
        for name in names:
            self._check_range(name)

    def _convert_to_float(self, name: str) -> None:
        """Store a fixed, concrete parameter as a float or an array of floats."""
        value = getattr(self, name)
        if not is_fixed(value) or is_traced(value):
            return
        try:
            numbers = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"{type(self).__name__}: {name} must be a number, a NumPyro distribution or None; "
                f"got {value!r}"
            ) from None
        object.__setattr__(self, name, numbers if numbers.ndim else float(numbers))

    def _check_shapes(self) -> None:
        parameters = self.parameters()
        shapes = {name: np.shape(value) for name, value in parameters.items() if is_fixed(value)}
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise InputError(f"the parameters' shapes do not broadcast: {shapes}") from None

    def _check_range(self, name: str) -> None:
        value = getattr(self, name)
        if not is_fixed(value) or is_traced(value):
            return
        allowed = self._range(name)
        if is_traced(allowed):
            return
        outside = ~allowed.holds(value)
        if outside.any():
            got = np.broadcast_to(value, outside.shape)[outside].flat[0]
            raise InputError(f"{type(self).__name__}: {name} must lie in {allowed}; got {got:g}")

    def __eq__(self, other: object) -> bool:
        structure: object = jax.tree.structure(self)
        if structure != jax.tree.structure(other):
            return False
        return jax.tree.all(jax.tree.map(np.array_equal, self, other))

    def __hash__(self) -> int:
        # The parameters may be arrays, which have no hash.
        return hash(type(self))

    def __repr__(self) -> str:
        given = {name: value for name, value in self._fields().items() if value is not None}
        listed = ", ".join(f"{name}={_describe(value)}" for name, value in given.items())
        return f"{type(self).__name__}({listed})"


def _describe(value: object) -> str:
    """The repr of a field, with a distribution written as the call that makes it."""
    if not isinstance(value, Distribution):
        return repr(value)
    arguments = ", ".join(f"{name}={getattr(value, name, '?')}" for name in value.arg_constraints)
    return f"{type(value).__name__}({arguments})"
