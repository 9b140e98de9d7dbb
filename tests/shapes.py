"""A checker for jaxtyping's import hook that holds annotated functions to their array shapes.

Types are left to mypy: a kernel takes NumPy arrays, JAX arrays and Python numbers alike.
"""

import functools
import inspect
import typing
from contextlib import suppress
from typing import Any

from jaxtyping import AbstractArray, AnnotationError, Shaped


def shape_of(annotation):
    """The annotation's shape with any array type and dtype, or None if it has no one shape."""
    options = typing.get_args(annotation) if is_union(annotation) else [annotation]
    arrays = [x for x in options if isinstance(x, type) and issubclass(x, AbstractArray)]
    shapes = {array.dim_str for array in arrays}
    return Shaped[Any, shapes.pop()] if len(shapes) == 1 else None


def is_union(annotation):
    return typing.get_origin(annotation) in (typing.Union, type(int | str))


def check(function):
    # JAX rebuilds pytrees around leaves of any shape, so constructors must accept them all.
    if function.__name__ == "__init__":
        return function
    signature = inspect.signature(function)
    shapes = {name: shape_of(hint) for name, hint in function.__annotations__.items()}
    if not any(shapes.values()):
        return function

    def hold(name, value):
        shape = shapes.get(name)
        # A size computed from an axis that no argument has cannot be checked.
        with suppress(AnnotationError):
            if shape and hasattr(value, "dtype") and not isinstance(value, shape):
                raise TypeError(f"{name} has shape {value.shape}, not '{shape.dim_str}'")

    @functools.wraps(function)
    def checked(*args, **kwargs):
        for name, value in signature.bind(*args, **kwargs).arguments.items():
            hold(name, value)
        result = function(*args, **kwargs)
        hold("return", result)
        return result

    return checked
