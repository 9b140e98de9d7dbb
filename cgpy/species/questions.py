"""What both kinds of species fit do with a question: ask it of every sample, at every argument."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Bool, Float

from cgpy.errors import InputError
from cgpy.results.estimate import Estimate
from cgpy.runtime.batching import thread_map
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.types import Numbers
from cgpy.spectrum import Spectrum

SampleIndex = tuple[int, ...]
"""Where a sample is in a fit's arrays: (position,) in a batch, and () for a sample alone."""

AnyArray = TypeVar("AnyArray", np.ndarray, Array)
"""For records that hold JAX arrays inside a kernel, and NumPy arrays outside it."""


class Outcomes(NamedTuple):
    """A random quantity, such as a future count, at each draw or point of one sample's posterior.

    `means` are its expectations given the parameters, and average to its posterior mean. `values`
    has one outcome for each, so the quantiles of `values` make a predictive interval.
    """

    means: Float[np.ndarray, " draws ..."]
    values: Float[np.ndarray, " draws ..."]


def answer_each(
    answer: Callable[..., Estimate], fitted: Bool[np.ndarray, "*batch"], *arguments: np.ndarray
) -> Estimate:
    """Call `answer(index, *values)` for each sample and each element of the broadcast arguments.

    The result has the batch's shape followed by the arguments'. A sample without a fit has NaN.
    """
    try:
        shape = np.broadcast_shapes(*map(np.shape, arguments))
    except ValueError:
        shapes = " and ".join(str(argument.shape) for argument in arguments)
        raise InputError(f"the arguments' shapes {shapes} do not broadcast") from None
    broadcast = [np.broadcast_to(argument, shape) for argument in arguments]

    def answer_one(job: tuple[SampleIndex, tuple[int, ...]]) -> tuple[object, ...]:
        index, element = job
        if not fitted[index]:
            return np.nan, np.nan, np.nan
        return answer(index, *(argument[element] for argument in broadcast))

    jobs = product(np.ndindex(fitted.shape), np.ndindex(shape))
    answers = np.array(thread_map(answer_one, jobs), float)
    table = answers.reshape(*fitted.shape, *shape, len(Estimate._fields))
    return Estimate(*np.moveaxis(table, -1, 0))


def sample_at(samples: Spectrum, index: SampleIndex) -> Spectrum:
    """One sample of a batch, or the only sample."""
    if not index:
        return samples
    (position,) = index
    return samples[position]


def total_size(name: str, size: Numbers, samples: Spectrum) -> Float[np.ndarray, "..."]:
    """Check the argument `name`, a number of observations that includes those of the sample."""
    sizes = whole_numbers(name, size)
    largest_n = np.max(samples.n, initial=0)
    if np.any(sizes < largest_n):
        raise InputError(
            f"{name} includes the sample, so it must be at least {largest_n:,}; "
            f"got {sizes.min():,.0f}"
        )
    return sizes
