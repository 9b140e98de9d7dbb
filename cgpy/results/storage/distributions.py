"""NumPyro's distributions, transforms and constraints as public names and constructor arguments.

Their attributes change between releases of NumPyro, and their constructors far less. So a file
holds the name of an object's class, and the arguments that make the object again.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from typing import TypeAlias

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

NumPyroObject: TypeAlias = dist.Distribution | transforms.Transform | constraints.Constraint
BASE_CLASSES = (dist.Distribution, transforms.Transform, constraints.Constraint)

CatalogueEntry: TypeAlias = Callable[..., object] | NumPyroObject
"""A constructor, or a constant such as `constraints.positive`."""

CONSTRUCTOR_ERRORS = (AttributeError, TypeError, ValueError, AssertionError, NotImplementedError)
"""What a constructor raises on arguments that it does not take."""

# The constructor arguments that an object keeps under another name.
_ATTRIBUTE_OF_ARGUMENT = {"base_distribution": "base_dist", "mask": "_mask"}
_IMPLIED_BY_SCALE_TRIL = {"covariance_matrix", "precision_matrix", "scale_matrix", "rate_matrix"}
# With one of these arguments, a few bytes of a file could ask for any amount of memory.
_SIZE_ARGUMENTS = {"dimension", "num_steps"}
# The inverse of a transform has no public class, so it is saved under this name.
_INVERSE = "transforms.inverse"


@cache
def catalogue() -> dict[str, CatalogueEntry]:
    """Every class and constant of NumPyro's that a file may name, such as "distributions.Beta"."""
    entries: dict[str, CatalogueEntry] = {_INVERSE: _inverse}
    for prefix, module, base in [
        ("distributions", dist, dist.Distribution),
        ("transforms", transforms, transforms.Transform),
        ("constraints", constraints, constraints.Constraint),
    ]:
        for name, value in vars(module).items():
            if not name.startswith("_") and _is_allowed(value, base):
                entries[f"{prefix}.{name}"] = value
    return entries


def catalogue_name(value: NumPyroObject) -> str | None:
    """The name in the catalogue of a constant, or else of the object's class; None if neither."""
    name_by_id = {id(entry): name for name, entry in catalogue().items()}
    class_name = name_by_id.get(id(type(value)))
    if isinstance(value, transforms.Transform) and class_name is None:
        inverts_a_known_class = id(type(value.inv)) in name_by_id
        return _INVERSE if inverts_a_known_class else None
    return name_by_id.get(id(value), class_name)


def constructor_arguments(value: NumPyroObject) -> dict[str, object] | None:
    """The arguments that make the object again, or None if they cannot be read from it."""
    name = catalogue_name(value)
    entry = type(value) if name is None else catalogue()[name]
    if entry is _inverse:
        return {"transform": value.inv}
    if entry is value:
        return {}
    try:
        arguments = _read_arguments(value)
        # A constructor may have changed an argument before storing it, so try them out.
        original = jax.tree.leaves(value)
        rebuilt = jax.tree.leaves(construct(entry, arguments))
        pairs = zip(original, rebuilt, strict=True)
        is_same = all(np.allclose(a, b, rtol=1e-5, atol=0) for a, b in pairs)
    except CONSTRUCTOR_ERRORS:
        return None
    return arguments if is_same else None


def construct(entry: CatalogueEntry, arguments: Mapping[str, object]) -> object:
    """The object that a constructor makes of the arguments. A constant is returned as it is."""
    if isinstance(entry, BASE_CLASSES):
        return entry
    return entry(**arguments)


def _read_arguments(value: NumPyroObject) -> dict[str, object]:
    """Each argument of the object's constructor, from the attribute of that name."""
    names = _parameter_names(type(value))
    skipped = {"validate_args"}
    if "scale_tril" in names:
        skipped |= _IMPLIED_BY_SCALE_TRIL
    if isinstance(value, dist.MixtureGeneral) and getattr(value, "_support", None) is None:
        skipped.add("support")
    arguments = {
        name: getattr(value, _ATTRIBUTE_OF_ARGUMENT.get(name, name))
        for name in names
        if name not in skipped
    }
    # Only a choice made for this object is saved, and not NumPyro's global setting.
    validate_args = vars(value).get("_validate_args")
    if "validate_args" in names and validate_args is not None:
        arguments["validate_args"] = validate_args
    return arguments


def _is_allowed(value: object, base: type) -> bool:
    """Whether it is a constant of the class `base`, or a subclass that takes no size."""
    if isinstance(value, type) and issubclass(value, base):
        return _SIZE_ARGUMENTS.isdisjoint(_parameter_names(value))
    return isinstance(value, base)


def _inverse(transform: transforms.Transform) -> transforms.Transform:
    return transform.inv


def _parameter_names(cls: type[object]) -> list[str]:
    """The named parameters of a class's `__init__`, after `self`."""
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
