"""Assembles the chains of a data set into a `MixtureFit`, and such fits into that of a batch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np

from cgpy.inference.status import OK
from cgpy.mixture.inputs.options import ModelOptions
from cgpy.mixture.inputs.problem import Problem
from cgpy.mixture.result import MixtureFit
from cgpy.mixture.run.chains import ChainOutput
from cgpy.mixture.run.schedule import Schedule

# The fields that are arrays, or mappings of arrays, and what pads each in a batch.
_PADDING = {
    "draws": np.nan,
    "sample_stats": False,
    "labels": 0,
    "cluster_parameters": np.nan,
    "measure_parameters": np.nan,
    "outlier_probability": np.nan,
    "points": np.nan,
    "errors": np.nan,
    "transform_constants": np.nan,
    "rows": -1,
    "n": 0,
    "sweeps": 0,
}


def assemble_one(
    problem: Problem, outputs: Sequence[ChainOutput], model: ModelOptions, schedule: Schedule
) -> MixtureFit:
    """The fit of one data set, whose status and seed are still to be set."""

    def stack(*arrays: np.ndarray) -> np.ndarray:
        # Only the clusters' parameters differ in shape. Labels and flags must keep their types.
        is_label_or_flag = arrays[0].dtype.kind in "ub"
        fill = False if is_label_or_flag else np.nan
        return _stack_padded(arrays, range(len(arrays)), len(arrays), fill)

    stacked: ChainOutput = jax.tree.map(stack, *outputs)
    return MixtureFit(
        **stacked._asdict() | {"outlier_probability": stacked.outlier_probability.mean(axis=0)},
        points=problem.table.values,
        rows=problem.table.rows,
        columns=problem.table.columns,
        left_out=problem.table.left_out,
        errors=problem.table.errors,
        transform=problem.table.transform and problem.table.transform.kinds,
        transform_constants=problem.table.transform and problem.table.transform.constants,
        n=problem.n,
        base=problem.base,
        contaminant=problem.contaminant,
        prior=model.prior,
        kernel=model.kernel,
        stride=schedule.label_stride,
        sweeps=schedule.iterations,
        status=OK,
        seed=0,
    )


def assemble_batch(
    fits: Mapping[int, MixtureFit],
    failures: Mapping[int, str],
    seed: int | tuple[int, ...],
    names: tuple[str, ...] | None,
) -> MixtureFit:
    """The fit of all the data sets. The two mappings are by position in the batch.

    Arrays are padded to the largest data set, and one that failed is all padding.
    """
    count = len(fits) + len(failures)
    by_position = [fits.get(position) for position in range(count)]

    def stacked(field: str) -> object:
        def stack(*arrays: np.ndarray) -> np.ndarray:
            return _stack_padded(list(map(np.asarray, arrays)), list(fits), count, _PADDING[field])

        return jax.tree.map(stack, *(getattr(fit, field) for fit in fits.values()))

    statuses = [fit.status if fit else failures[i] for i, fit in enumerate(by_position)]
    column_names = {fit.columns for fit in fits.values() if fit.columns is not None}
    return replace(
        next(iter(fits.values())),
        **{field: stacked(field) for field in _PADDING},  # type: ignore[arg-type]
        columns=column_names.pop() if len(column_names) == 1 else None,
        base=tuple(fit.base if fit else None for fit in by_position),
        contaminant=tuple(fit.contaminant if fit else None for fit in by_position),
        status=np.array(statuses, object),
        seed=seed,
        names=names,
    )


def _stack_padded(
    arrays: Sequence[np.ndarray], positions: Sequence[int], count: int, fill: float
) -> np.ndarray:
    """An array of `count` rows, with `arrays` at those positions and `fill` everywhere else."""
    shape = map(max, zip(*(array.shape for array in arrays), strict=True))
    dtype = np.result_type(fill, *{array.dtype for array in arrays})
    stacked = np.full((count, *shape), fill, dtype)
    for position, array in zip(positions, arrays, strict=True):
        corner = (slice(position, position + 1), *map(slice, array.shape))
        stacked[corner] = array
    return stacked
