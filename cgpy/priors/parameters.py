"""Priors as frozen pytrees whose fields are parameters, each with a range and a hyperprior."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self, dataclass_transform

import jax
import numpy as np
from numpyro.distributions import Distribution

from cgpy.errors import InputError
from cgpy.runtime.precision import is_traced
from cgpy.runtime.xla.leaf_order import Ordered

# A number or an array (fixed), a NumPyro distribution (fitted), or None (fitted, by default).
Parameter = Any


class Range(NamedTuple):
    """An interval, open at each end unless `includes` names that end."""

    lower: Any = -math.inf
    upper: Any = math.inf
    includes: str = ""
    formula: str = ""

    def holds(self, value: Any) -> Any:
        above = value >= self.lower if "lower" in self.includes else value > self.lower
        below = value <= self.upper if "upper" in self.includes else value < self.upper
        return above & below

    def __str__(self) -> str:
        left = "[" if "lower" in self.includes else "("
        right = "]" if "upper" in self.includes else ")"
        return self.formula or f"{left}{self.lower:g}, {self.upper:g}{right}"


def parameter(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    includes: str = "",
    hyperprior: Callable[[], Distribution] | None = None,
) -> Any:
    """Declare a family's parameter, as `gamma: float = parameter(0, 1)`.

    The range is open unless `includes` is "lower", "upper" or "lower upper". `hyperprior` makes
    the distribution that a fit uses when the parameter is left out.
    """
    metadata = {"range": Range(lower, upper, includes), "hyperprior": hyperprior}
    return dataclasses.field(default=None, metadata=metadata)


def real_numbers(name: str, value: Any, lower: float, upper: float = math.inf) -> Any:
    """An argument as finite floats from `lower` to `upper`; a traced one passes unchecked."""
    if is_traced(value):
        return value
    allowed = Range(lower, upper, "lower upper" if math.isfinite(upper) else "lower")
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number in {allowed}; got {value!r}") from None
    if (wrong := ~allowed.holds(values)).any():
        raise InputError(f"{name} must lie in {allowed}; got {values[wrong].flat[0]:g}")
    return values


def is_fixed(value: Parameter) -> bool:
    """Whether a parameter is a value, rather than something to be fitted."""
    return value is not None and not isinstance(value, Distribution)


@dataclass_transform(frozen_default=True, eq_default=False)
class Parameterized:
    """Makes each subclass a frozen dataclass and a pytree, and checks its parameters' ranges."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def _fields(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    def _flatten(self) -> tuple[list[tuple[Any, Any]], tuple[str, ...]]:
        fields = self._fields()
        fields |= {name: Ordered(v) for name, v in fields.items() if isinstance(v, Distribution)}
        return [(jax.tree_util.GetAttrKey(name), v) for name, v in fields.items()], tuple(fields)

    @classmethod
    def _unflatten(cls, names: tuple[str, ...], values: Any) -> Self:
        # JAX rebuilds pytrees around placeholders, which no range check would pass.
        new = object.__new__(cls)
        values = (value.tree if isinstance(value, Ordered) else value for value in values)
        new.__dict__.update(zip(names, values, strict=True))
        return new

    def __post_init__(self) -> None:
        own = {k: v for k, v in self._fields().items() if not isinstance(v, Parameterized)}
        for name, value in own.items():
            if is_fixed(value) and not is_traced(value):
                object.__setattr__(self, name, self._number(name, value))
        shapes = {name: np.shape(v) for name, v in self.parameters().items() if is_fixed(v)}
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise InputError(f"the parameters' shapes do not broadcast: {shapes}") from None
        for name in own:
            self._check(name)

    def _number(self, name: str, value: Any) -> Any:
        try:
            number = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                f"{type(self).__name__}: {name} must be a number, a NumPyro distribution or None; "
                f"got {value!r}"
            ) from None
        return number if number.ndim else float(number)

    def _check(self, name: str) -> None:
        value = getattr(self, name)
        if not is_fixed(value) or is_traced(value) or is_traced(allowed := self._range(name)):
            return
        wrong = ~np.asarray(allowed.holds(value))
        if wrong.any():
            got = np.broadcast_to(value, wrong.shape)[wrong].flat[0]
            raise InputError(f"{type(self).__name__}: {name} must lie in {allowed}; got {got:g}")

    def _declared(self, name: str) -> Any:
        return self.__dataclass_fields__[name].metadata  # type: ignore[attr-defined]

    def _range(self, name: str) -> Range:
        """The range of a parameter; an override may narrow it by the other, fixed parameters."""
        return self._declared(name).get("range", Range(upper=1 if name == "sigma" else math.inf))

    def parameters(self) -> dict[str, Parameter]:
        """Each parameter by its name."""
        return self._fields()

    def _replace(self, **values: Any) -> Self:
        """A copy with other parameters, unchecked."""
        fields = self._fields() | values
        return self._unflatten(tuple(fields), fields.values())

    def __eq__(self, other: object) -> bool:
        structures: set[Any] = {jax.tree.structure(self), jax.tree.structure(other)}
        return len(structures) == 1 and jax.tree.all(jax.tree.map(np.array_equal, self, other))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        given = {name: value for name, value in self._fields().items() if value is not None}
        listed = ", ".join(f"{name}={_describe(value)}" for name, value in given.items())
        return f"{type(self).__name__}({listed})"


def _describe(value: Any) -> str:
    if isinstance(value, Distribution):
        given = ", ".join(f"{k}={getattr(value, k, '?')}" for k in value.arg_constraints)
        return f"{type(value).__name__}({given})"
    return repr(value)
