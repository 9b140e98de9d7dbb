"""From the checked options and each data set to its two measures, and what the sampler reads."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import jax
import numpy as np
from jax.tree_util import Partial
from numpyro.distributions import Distribution

from cgpy.errors import InputError, warn
from cgpy.mixture.components import custom
from cgpy.mixture.components.background import Background, Box
from cgpy.mixture.components.custom import LOG_ZERO, KernelFunction, UncollapsedKernel
from cgpy.mixture.components.empirical import as_measure
from cgpy.mixture.components.kernel import host_array
from cgpy.mixture.components.learnt import Learnt
from cgpy.mixture.components.measure import Conjugate, LogDensities, Points
from cgpy.mixture.components.observed import Observed
from cgpy.mixture.inputs import defaults
from cgpy.mixture.inputs.columns import without_redundant_columns
from cgpy.mixture.inputs.options import KERNELS, BaseMeasure, ContaminantMeasure, ModelOptions
from cgpy.mixture.inputs.points import Reading, Table, align_columns, check_counts, checked_table
from cgpy.mixture.inputs.ties import with_ties_spread
from cgpy.mixture.inputs.uncertain import Errors, with_gaps_filled
from cgpy.mixture.run.data import conjugate_data, with_noise
from cgpy.mixture.sampler.allocation import Data
from cgpy.mixture.sampler.loops import Loops
from cgpy.runtime.batching import vectorized
from cgpy.runtime.padding import pad_rows, padded_size

Result = TypeVar("Result")

Measure: TypeAlias = Conjugate | Box | Distribution

MOST_FULL_COLUMNS = 100
LARGEST_POISSON_TOTAL = 1e11
"""Beyond this the rounding of log Gamma(total) would show in the weights."""


class Problem(NamedTuple):
    """One data set that is ready to be fitted."""

    table: Table
    base: BaseMeasure
    contaminant: ContaminantMeasure
    data: Data

    @property
    def n(self) -> int:
        return len(self.table.rows)


def prepare_problems(
    data_sets: Sequence[object],
    is_batch: bool,
    model: ModelOptions,
    reading: Reading,
    errors: Sequence[Errors],
) -> tuple[dict[int, Problem], dict[int, str]]:
    """The data sets that can be fitted, and why each of the others cannot, both by position."""
    failures = {}

    def of_each(
        function: Callable[[Any], Result], items: Mapping[int, object]
    ) -> dict[int, Result]:
        results = {}
        for position, item in items.items():
            try:
                results[position] = function(item)
            except InputError as error:
                if not is_batch:
                    raise
                failures[position] = str(error)
        return results

    given = dict(enumerate(zip(align_columns(list(data_sets)), errors, strict=True)))
    tables = of_each(lambda pair: checked_table(pair[0], reading, pair[1]), given)
    tables = _with_one_form_of_errors(tables)
    if tables and model.learns_scale:
        tables = dict(zip(tables, _with_useful_columns(list(tables.values()), model), strict=True))
    problems = of_each(lambda table: prepare_problem(table, model), tables)
    if not problems:
        raise InputError(f"no set can be fitted; in the first, {failures[0]}")
    widths = {problem.table.values.shape[1] for problem in problems.values()}
    if len(widths) > 1:
        raise InputError(f"the sets of a batch need one number of columns, not {sorted(widths)}")
    return problems, failures


def _with_one_form_of_errors(tables: dict[int, Table]) -> dict[int, Table]:
    """If any set of a batch has errors or gaps all have, and if any has covariances all have."""
    axes = max((x.errors.ndim for x in tables.values() if x.errors is not None), default=0)

    def errors_of(table: Table) -> np.ndarray:
        errors = np.zeros_like(table.values) if table.errors is None else table.errors
        if errors.ndim == axes:
            return errors
        return np.square(errors)[:, :, None] * np.eye(errors.shape[1])

    return {i: x._replace(errors=errors_of(x)) if axes else x for i, x in tables.items()}


def _with_useful_columns(tables: list[Table], model: ModelOptions) -> list[Table]:
    """Leave out the columns in which a cluster would learn a width of 0, and say so."""
    reduced, phrases = without_redundant_columns(tables, correlated=model.kernel == "full")
    d = reduced[0].values.shape[1]
    # A measure of the caller's is for certain columns, which must all be there.
    given = [getattr(x, "wide", x) for x in (model.base, model.contaminant) if x is not None]
    if not phrases or any(getattr(measure, "_dimension", None) != d for measure in given):
        return tables
    warn(f"left out {'; and '.join(phrases)}")
    return reduced


def prepare_problem(table: Table, model: ModelOptions) -> Problem:
    is_gaussian = model.kernel in ("full", "diagonal")
    if table.errors is not None and not is_gaussian:
        raise InputError('errors and gaps need the kernel "full" or "diagonal"')
    if table.transform is not None and not is_gaussian:
        raise InputError('transform needs the kernel "full" or "diagonal"')
    if isinstance(model.kernel, str):
        return _with_built_in_kernel(table, model.kernel, model)
    return _with_custom_kernel(table, model.kernel, model)


def _with_built_in_kernel(table: Table, kernel: str, model: ModelOptions) -> Problem:
    """The two integrals of step (a) have closed forms, and are computed here once."""
    n, d = table.values.shape
    _check_points_suit_kernel(table, kernel)
    observed = table.modelled()
    if model.learns_scale:
        observed = with_ties_spread(observed)
    points = with_gaps_filled(observed.values) if isinstance(observed, Observed) else observed
    base, contaminant = _conjugate_measures(table.completed(), points, kernel, model)
    check_contaminant(contaminant, d, base._is_discrete)
    loops = Loops(fixed=vectorized())
    rows = padded_size(n, 32) if loops.fixed else _rows_on_a_cpu(n)

    def log_predictive(measure: Measure, padded: Points) -> LogDensities:
        if isinstance(observed, Observed) and measure is not base:
            log_densities = as_measure(measure, None, d)._log_observed(observed)
        else:
            log_densities = _log_densities(table._replace(values=padded[:n]), measure)
        overflowed = ~np.isfinite(log_densities) & (not isinstance(measure, Box))
        if overflowed.any():
            row = table.rows[overflowed.argmax()]
            raise InputError(f"row {row} is too far from the base measure for float64")
        return pad_rows(log_densities, rows)

    # A copy, so that `log_predictive` can tell P0 from Q0 where they are the same.
    used = None if model.hyperparameter_model.has_no_contaminants else copy(contaminant)
    with np.errstate(over="ignore", invalid="ignore"):
        data = conjugate_data(
            host_array(np.int32(n)), pad_rows(points, rows), base, used, log_predictive, loops
        )
    if isinstance(observed, Observed):
        data = with_noise(data, observed, base)
    return Problem(table, base, contaminant, data)


def _with_custom_kernel(table: Table, kernel: KernelFunction, model: ModelOptions) -> Problem:
    """The sampler estimates the integral over Q0, and that over P0 unless it is known."""
    n, d = table.values.shape
    has_no_contaminants = model.hyperparameter_model.has_no_contaminants
    function = Partial(kernel)
    base = custom.checked_measure("base", model.base, function, d)
    contaminant = base if model.contaminant is None else model.contaminant

    log_contaminant = np.full(n, LOG_ZERO)
    contaminant_to_draw_from = None
    if isinstance(contaminant, Conjugate | Distribution):
        example = jax.eval_shape(custom.point_distribution, function, custom.parameter_shapes(base))
        check_contaminant(contaminant, d, example.is_discrete)
        known = _log_densities(table, contaminant)
        if not has_no_contaminants:
            log_contaminant = np.fmax(known, LOG_ZERO)
    else:
        contaminant = custom.checked_measure("contaminant", contaminant, function, d)
        if not has_no_contaminants:
            contaminant_to_draw_from = contaminant

    # Algorithm 8 works on the padding too, so its sizes are closer together.
    rows = padded_size(n, 32)
    data = Data(
        n=host_array(np.int32(n)),
        points=host_array(pad_rows(table.values, rows)),
        densities=None,
        log_contaminant=host_array(pad_rows(log_contaminant, rows)),
        kernel=UncollapsedKernel.from_measures(function, base, contaminant_to_draw_from),
        units=host_array(np.ones(d)),
        loops=Loops(fixed=vectorized()),
    )
    return Problem(table, base, contaminant, data)


def _check_points_suit_kernel(table: Table, kernel: str) -> None:
    n, d = table.values.shape
    if kernel == "full" and d > MOST_FULL_COLUMNS:
        advice = 'use kernel="diagonal"'
        if n < d:
            advice += ", or transpose the points if each is a column"
        raise InputError(
            f"the full Gaussian kernel takes up to {MOST_FULL_COLUMNS} columns, and there are {d}: "
            f"{advice}"
        )
    if kernel == "poisson":
        check_counts(table)
        if table.values.sum(axis=0).max() > LARGEST_POISSON_TOTAL:
            raise InputError('a column of counts sums to over 10^11: use kernel="diagonal"')


def _conjugate_measures(
    table: Table, points: Points, kernel: str, model: ModelOptions
) -> tuple[Conjugate, Conjugate | Background | Distribution]:
    """Q0 and P0. Each is the caller's, or else the preset's, or else the default.

    `points` are the table's as the sampler will have them.
    """
    base = model.base
    contaminant = model.contaminant
    if model.preset is None:
        if base is None:
            base = _default_base(table, kernel)
            if model.learns_scale:
                if not np.array_equal(points, table.values):
                    base = _default_base(table._replace(values=points), kernel)
                base = defaults.learnt(base)
    elif base is None or contaminant is None:
        # The default needs what the preset needs of the data, and its errors name the column.
        _default_base(table, kernel)
        if base is None:
            base = model.preset.base(table.values)
        if contaminant is None:
            contaminant = model.preset.contaminant(table.values)
    # `ModelOptions.checked` has refused the other types.
    assert isinstance(base, Conjugate)
    check_dimension("base", base, points.shape[1])
    if contaminant is None and isinstance(base, Learnt):
        contaminant = defaults.background(table._replace(values=points), base)
    elif contaminant is None:
        contaminant = defaults.default_contaminant(base)
    assert isinstance(contaminant, Conjugate | Background | Distribution)
    return base, contaminant


def _default_base(table: Table, kernel: str) -> Conjugate:
    with np.errstate(over="ignore"):
        return KERNELS[kernel].default_base(table)


def check_contaminant(contaminant: object, d: int, kernel_is_discrete: bool) -> None:
    """Require a form of P0 whose density needs no simulation, and which suits the points."""
    if isinstance(contaminant, Background):
        contaminant = contaminant.wide
    if isinstance(contaminant, Conjugate):
        check_dimension("contaminant", contaminant, d)
        is_discrete = contaminant._is_discrete
    else:
        custom.check_point_distribution("contaminant", contaminant, d)
        is_discrete = cast(Distribution, contaminant).is_discrete
    if is_discrete != kernel_is_discrete:
        raise InputError("the kernel and the contaminant must both be continuous, or both discrete")


def _log_densities(table: Table, measure: Measure) -> LogDensities:
    """log p(y | the measure) of each point."""
    log_densities = as_measure(measure, None, table.values.shape[1]).log_predictive(table.values)
    unsupported = log_densities <= LOG_ZERO
    if isinstance(measure, Distribution) and unsupported.any():
        warn(
            f"{unsupported.sum():,} of the points cannot be contaminants, as `contaminant` has no "
            f"density there; the first is row {table.rows[unsupported.argmax()]}"
        )
    return log_densities


def check_dimension(name: str, measure: Conjugate, d: int) -> None:
    if measure._dimension != d:
        raise InputError(
            f"{name} has dimension {measure._dimension}, but the points have {d}: "
            "its first argument needs a value for each column"
        )


def _rows_on_a_cpu(n: int) -> int:
    """Small sets share compiled code widely. For a large one, padding costs more than compiling."""
    return min(padded_size(n, 256, 4), math.ceil(n / 16_384) * 16_384)
