"""Assembles the output of every chain of every data set into one `MixtureFit` of a batch."""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import numpy as np

from cgpy.inference.diagnostics import convergence_status
from cgpy.mixture.inputs.options import ModelOptions
from cgpy.mixture.inputs.problem import Problem
from cgpy.mixture.result import MixtureFit
from cgpy.mixture.sampler.chains import Chain, ChainOutput


def assemble_batch(
    problems: Mapping[int, Problem],
    chains: Mapping[int, Sequence[Chain]],
    failures: Mapping[int, str],
    *,
    model: ModelOptions,
    label_stride: int,
    seed: int | tuple[int, ...],
    names: tuple[str, ...] | None,
) -> MixtureFit:
    """The fit of all the data sets. The three mappings are by position in the batch.

    Arrays are padded to the largest data set, and one that failed is all padding.
    """
    count = len(problems) + len(failures)
    outputs = [_stack_chains(chains[position]) for position in problems]
    tables = [problem.table for problem in problems.values()]

    status = np.empty(count, object)
    for position, reason in failures.items():
        status[position] = reason
    for position, output in zip(problems, outputs, strict=True):
        status[position] = str(convergence_status(output.draws))

    def stack(*arrays: np.ndarray, fill: float = np.nan) -> np.ndarray:
        return _stack_padded(arrays, list(problems), count, fill)

    by_position = [problems.get(position) for position in range(count)]
    column_names = {table.columns for table in tables if table.columns is not None}
    return MixtureFit(
        draws=jax.tree.map(stack, *(output.draws for output in outputs)),
        sample_stats=jax.tree.map(
            partial(stack, fill=False), *(output.sample_stats for output in outputs)
        ),
        labels=stack(*(output.labels for output in outputs), fill=0),
        cluster_parameters=jax.tree.map(stack, *(output.cluster_parameters for output in outputs)),
        outlier_probability=stack(*(output.outlier_probability.mean(axis=0) for output in outputs)),
        points=stack(*(table.values for table in tables)),
        rows=stack(*(table.rows for table in tables), fill=-1),
        columns=column_names.pop() if len(column_names) == 1 else None,
        n=np.array([problem.n if problem else 0 for problem in by_position]),
        base=tuple(problem.base if problem else None for problem in by_position),
        contaminant=tuple(problem.contaminant if problem else None for problem in by_position),
        status=status,
        prior=model.prior,
        kernel=model.kernel,
        stride=label_stride,
        seed=seed,
        names=names,
    )


def _stack_chains(chains: Sequence[Chain]) -> ChainOutput:
    """The output of one data set's chains, with a leading axis for the chain."""

    def stack(*arrays: np.ndarray) -> np.ndarray:
        # Only the clusters' parameters differ in shape. Labels and flags must keep their types.
        is_label_or_flag = arrays[0].dtype.kind in "ub"
        fill = False if is_label_or_flag else np.nan
        return _stack_padded(arrays, range(len(arrays)), len(arrays), fill)

    return jax.tree.map(stack, *(chain.output() for chain in chains))


def _stack_padded(
    arrays: Sequence[np.ndarray], positions: Sequence[int], count: int, fill: float
) -> np.ndarray:
    """An array of `count` rows, with `arrays` at those positions and `fill` everywhere else."""
    shape = np.max([array.shape for array in arrays], axis=0)
    dtype = np.result_type(fill, *{array.dtype for array in arrays})
    stacked = np.full((count, *shape), fill, dtype)
    for position, array in zip(positions, arrays, strict=True):
        corner = tuple(slice(size) for size in array.shape)
        stacked[position][corner] = array
    return stacked
