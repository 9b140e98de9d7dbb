"""What both kinds of species fit do with a question: ask it of every sample, at every argument."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from cgpy.errors import InputError
from cgpy.results.estimate import Estimate
from cgpy.runtime.batching import thread_map
from cgpy.runtime.checks import whole_numbers
from cgpy.spectrum import Spectrum


def answer_each(
    answer: Callable[..., tuple[Any, ...]], fitted: Bool[Any, "*batch"], *arguments: np.ndarray
) -> Estimate:
    """`answer(index, *values)`, with the batch's shape and then the arguments'; NaN if unfitted."""
    try:
        shape = np.broadcast_shapes(*map(np.shape, arguments))
    except ValueError:
        shapes = " and ".join(str(argument.shape) for argument in arguments)
        raise InputError(f"the arguments' shapes {shapes} do not broadcast") from None

    def one(job: tuple[tuple[int, ...], tuple[int, ...]]) -> tuple[float, ...]:
        sample, place = job
        if not fitted[sample]:
            return np.nan, np.nan, np.nan
        return answer(sample, *(np.broadcast_to(argument, shape)[place] for argument in arguments))

    jobs = [(i, place) for i in np.ndindex(fitted.shape) for place in np.ndindex(shape)]
    table = np.reshape(thread_map(one, jobs), (*fitted.shape, *shape, 3))
    return Estimate(*np.moveaxis(table, -1, 0))


def grown_size(name: str, size: Any, sample: Spectrum) -> Float[np.ndarray, "..."]:
    """A number of observations that includes the sample's own."""
    size = whole_numbers(name, size)
    if np.any(size < np.max(sample.n)):
        raise InputError(
            f"{name} includes the sample, so it must be at least {np.max(sample.n):,}; "
            f"got {size.min():,.0f}"
        )
    return size
