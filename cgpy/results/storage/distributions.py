"""NumPyro's distributions, transforms and constraints as public names and constructor arguments."""

import inspect
from functools import cache
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

KINDS = (dist.Distribution, transforms.Transform, constraints.Constraint)
REFUSALS = (AttributeError, TypeError, ValueError, AssertionError, NotImplementedError)
"""What a constructor raises on arguments that it does not take."""

_ATTRIBUTES = {"base_distribution": "base_dist", "mask": "_mask"}
_IMPLIED_BY_SCALE_TRIL = {"covariance_matrix", "precision_matrix", "scale_matrix", "rate_matrix"}
# With these, a few bytes of a file could ask for any amount of memory.
_SIZES = {"dimension", "num_steps"}


def _inverse(transform: transforms.Transform) -> transforms.Transform:
    return transform.inv


@cache
def catalogue() -> dict[str, Any]:
    """Every class and constant of NumPyro's that a file may name."""
    found: dict[str, Any] = {"transforms.inverse": _inverse}
    for module, kind in zip((dist, transforms, constraints), KINDS, strict=True):
        for name, value in vars(module).items():
            is_class = isinstance(value, type) and issubclass(value, kind)
            allowed = not _SIZES & {*_parameters(value)} if is_class else isinstance(value, kind)
            if allowed and not name.startswith("_"):
                found[f"{module.__name__.rpartition('.')[2]}.{name}"] = value
    return found


def name_of(value: Any) -> str | None:
    """The name in the catalogue of a constant, or else of the object's class."""
    names = {id(known): name for name, known in catalogue().items()}
    if isinstance(value, transforms.Transform) and id(type(value)) not in names:
        return "transforms.inverse" if id(type(value.inv)) in names else None
    return names.get(id(value), names.get(id(type(value))))


def arguments_of(value: Any) -> dict[str, Any] | None:
    """The arguments that make the object again, or None if they cannot be read from it."""
    maker = catalogue().get(name_of(value) or "", type(value))
    if maker is _inverse:
        return {"transform": value.inv}
    if maker is value:
        return {}
    names = _parameters(maker)
    implied = {"validate_args", *(_IMPLIED_BY_SCALE_TRIL if "scale_tril" in names else ())}
    if isinstance(value, dist.MixtureGeneral) and getattr(value, "_support", None) is None:
        implied.add("support")
    try:
        arguments = {x: getattr(value, _ATTRIBUTES.get(x, x)) for x in names if x not in implied}
        if "validate_args" in names and vars(value).get("_validate_args") is not None:
            arguments["validate_args"] = value._validate_args
        old, new = (jax.tree.leaves(x) for x in (value, maker(**arguments)))
        same = all(np.allclose(a, b, 1e-5, 0) for a, b in zip(old, new, strict=True))
    except REFUSALS:
        return None
    return arguments if same else None


def made(maker: Any, arguments: dict[str, Any]) -> Any:
    """The object; a constant is itself."""
    return maker if isinstance(maker, KINDS) else maker(**arguments)


def _parameters(cls: Any) -> list[str]:
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
