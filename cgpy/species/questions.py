"""What both kinds of species fit do with a question: ask it of every sample, at every argument.

A sample's posterior is a set of weighted points. A question is a JAX function of those points and
of some numbers, such as m, that gives a random quantity's `Outcomes` at each point. `estimate`
turns them into a mean and an interval, and `ask` maps that over a batch.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, Float, PyTree

from cgpy.errors import InputError
from cgpy.numerics.quantiles import weighted_quantiles
from cgpy.results.estimate import Estimate
from cgpy.runtime.batching import map_first, map_rows
from cgpy.runtime.checks import tail_probabilities, whole_numbers
from cgpy.runtime.placement import place_job
from cgpy.runtime.precision import in_float64
from cgpy.runtime.progress import ProgressCallback, no_progress
from cgpy.runtime.types import Numbers
from cgpy.spectrum import Spectrum

AnyArray = TypeVar("AnyArray", np.ndarray, Array)
"""For records that hold JAX arrays inside a kernel, and NumPy arrays outside it."""

# One compiled kernel serves any number of arguments, by taking up to this many at a time.
_ARGUMENTS_PER_CALL = 64


class Points(Protocol):
    """A pytree with one sample's posterior, or with each sample's along a first axis."""

    @property
    def weights(self) -> Float[Any, "*samples points"]:
        """They sum to 1, and are NaN for a sample that has no fit."""


class Outcomes(NamedTuple):
    """A random quantity, such as a future count, at each point of one sample's posterior.

    `means` are its expectations given the parameters, and average to its posterior mean. `values`
    has one outcome for each, so the quantiles of `values` make a predictive interval. Several
    quantities may be stacked along a first axis.
    """

    means: Float[Array, "*quantities points"]
    values: Float[Array, "*quantities points"]


Question = Callable[..., Outcomes]
"""A function of one sample's `Points` and of scalars. It must last, as it is compiled once."""


def estimate(
    outcomes: Outcomes, weights: Float[Array, " points"], tails: Float[Array, "2"]
) -> Float[Array, "*quantities 3"]:
    """The posterior mean, and the quantiles at the two tail probabilities."""
    if outcomes.means.ndim > 1:
        return lax.map(lambda one: estimate(one, weights, tails), outcomes)
    # A point without weight may lie where the formulas give NaN.
    heaviest = outcomes.means[jnp.argmax(weights)]
    deviations = jnp.where(
        (weights > 0) & (outcomes.means != heaviest), outcomes.means - heaviest, 0
    )
    # Measured from one of the points, so that a constant has exactly its value.
    mean = heaviest + jnp.sum(weights * deviations)
    mean = jnp.where(jnp.isinf(heaviest), heaviest, mean)
    figures = jnp.hstack([mean, weighted_quantiles(outcomes.values, weights, tails)])
    return jnp.where(jnp.isnan(weights[0]), jnp.nan, figures)


def estimate_at(
    question: Question, posterior: Points, tails: tuple[float, float], *arguments: Numbers
) -> Estimate:
    """`ask` for one sample inside a user's program, where the arguments may be traced."""
    columns = jnp.broadcast_arrays(*(jnp.asarray(argument, float) for argument in arguments))
    table = jnp.stack([column.ravel() for column in columns], axis=1)
    figures = answer((posterior, table), question, jnp.asarray(tails), len(table))
    return Estimate(*(figure.reshape(columns[0].shape) for figure in figures.T))


def for_each_sample(
    kernel: Callable[..., PyTree],
    rows: PyTree,
    *shared: PyTree,
    progress: ProgressCallback = no_progress,
    rows_per_call: int = 1,
) -> Any:
    """`map_rows` for a fit's samples, of which there may be none."""
    count = len(jax.tree.leaves(rows)[0])
    if count:
        with place_job(None, count):
            return map_rows(kernel, rows, *shared, progress=progress, rows_per_call=rows_per_call)
    with in_float64():
        shapes = jax.eval_shape(jax.vmap(lambda row: kernel(row, *shared)), rows)
    return jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)


def ask(
    question: Question,
    posteriors: Points,
    batch_shape: tuple[int, ...],
    *arguments: np.ndarray,
    level: float,
    per_sample: bool = False,
) -> Estimate:
    """Estimate `question(posterior, *values)` for each sample and each element of the arguments.

    The arguments broadcast. The result has the batch's shape, then the arguments', then that of
    the question's quantities. With `per_sample`, the arguments' first axis is the batch's own.
    """
    tails = np.array(tail_probabilities(level))
    rows = rows_of_arguments(arguments, batch_shape, per_sample)
    _, samples, *shape = rows.shape
    table = np.moveaxis(rows, 0, -1).reshape(samples, math.prod(shape), len(arguments))
    parts = []
    for start in range(0, max(table.shape[1], 1), _ARGUMENTS_PER_CALL):
        part = table[:, start : start + _ARGUMENTS_PER_CALL]
        used = part.shape[1]
        if arguments:
            part = np.pad(part, [(0, 0), (0, _ARGUMENTS_PER_CALL - used), (0, 0)])
        shared = Partial(question), tails, np.int32(used)
        parts.append(for_each_sample(answer, (posteriors, part), *shared)[:, :used])
    figures = np.concatenate(parts, axis=1)
    figures = figures.reshape(*batch_shape, *shape, *figures.shape[2:])
    return Estimate(*np.moveaxis(figures, -1, 0))


def answer(
    row: tuple[Points, Float[Array, "elements arguments"]],
    question: Question,
    tails: Float[Array, "2"],
    used: Array | int,
) -> Float[Array, "elements ... 3"]:
    """One sample's estimates at the first `used` rows of its table of arguments."""
    posterior, table = row

    def at_arguments(values: Float[Array, " arguments"]) -> Array:
        return estimate(question(posterior, *values), posterior.weights, tails)

    return map_first(at_arguments, table, used)


def by_name(names: Sequence[str], figures: Estimate) -> dict[str, Estimate]:
    """Take apart the answer to a question of several quantities."""
    return {name: Estimate(*(part[..., i] for part in figures)) for i, name in enumerate(names)}


def total_size(
    name: str, size: Numbers, samples: Spectrum, per_sample: bool
) -> Float[np.ndarray, "..."]:
    """The option called `name`: a number of observations that includes those of the sample."""
    sizes = whole_numbers(name, size)
    (rows,) = rows_of_arguments([sizes], samples.batch_shape, per_sample)
    smallest = rows.min(axis=tuple(range(1, rows.ndim)), initial=np.inf)
    n = np.ravel(samples.n)
    if np.any(smallest < n):
        worst = np.argmax(n - smallest)
        raise InputError(
            f"{name} includes the sample, so it must be at least {n[worst]:,}; "
            f"got {smallest[worst]:,.0f}"
        )
    return sizes


def rows_of_arguments(
    arguments: Sequence[np.ndarray], batch_shape: tuple[int, ...], per_sample: bool
) -> Float[np.ndarray, "arguments samples ..."]:
    """The arguments broadcast against each other, each with a row for each sample."""
    if not isinstance(per_sample, bool | np.bool_):
        raise InputError(f"per_sample must be True or False; got {per_sample!r}")
    try:
        shape = np.broadcast_shapes(*map(np.shape, arguments))
    except ValueError:
        shapes = " and ".join(str(argument.shape) for argument in arguments)
        raise InputError(f"the arguments' shapes {shapes} do not broadcast") from None
    if per_sample and batch_shape:
        if shape[:1] != batch_shape:
            raise InputError(
                f"with per_sample=True, the arguments need a row for each of the {batch_shape[0]} "
                f"samples; their shape is {shape}"
            )
        shape = shape[1:]
    rows = np.empty((len(arguments), math.prod(batch_shape), *shape))
    for position, argument in enumerate(arguments):
        rows[position] = argument
    return rows
