"""From the caller's kernel, measures and one set of points to what the sampler reads."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from numpyro.distributions import Distribution

from cgpy.errors import InputError, warn
from cgpy.mixture.components import custom
from cgpy.mixture.components.atoms import as_law
from cgpy.mixture.components.diagonal import NormalInverseGamma
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.law import Conjugate
from cgpy.mixture.components.poisson import PoissonGamma
from cgpy.mixture.inputs import defaults
from cgpy.mixture.inputs.points import Table, check_counts
from cgpy.mixture.inputs.presets import Preset
from cgpy.mixture.sampler.allocation import Data, Solo
from cgpy.runtime.padding import pad_rows, padded_size

KERNELS: dict[str, tuple[type[Conjugate], Callable[[Table], Conjugate]]] = {
    "full": (NormalInverseWishart, defaults.full_base),
    "diagonal": (NormalInverseGamma, defaults.diagonal_base),
    "poisson": (PoissonGamma, defaults.poisson_base),
}
"""Each built-in kernel's type of measure, and its default base."""
MOST_FULL_COLUMNS = 100
LARGEST_POISSON_TOTAL = 1e11
"""Beyond this the rounding of log Gamma(total) would show in the weights."""


class Choices(NamedTuple):
    """The caller's model for the points; a measure of None is the preset's or the default."""

    kernel: Any
    base: Any
    contaminant: Any
    preset: Preset | None
    plain: bool


class Problem(NamedTuple):
    table: Table
    base: Any
    contaminant: Any
    data: Data


def resolved_kernel(kernel: Any, base: Any, contaminant: Any, preset: Preset | None) -> Any:
    """The kernel's name or the user's function, once the measures are known to suit it."""
    if kernel is None:
        kernel = next((name for name in KERNELS if isinstance(base, KERNELS[name][0])), "full")
    builtin = isinstance(kernel, str) and kernel in KERNELS
    if not builtin and (isinstance(kernel, Distribution) or not callable(kernel)):
        raise InputError(
            f"kernel must be {', '.join(map(repr, KERNELS))} or a function from parameters to a "
            f"NumPyro distribution; got {kernel!r}"
        )
    if preset and kernel != "full":
        raise InputError("the presets are for the full Gaussian kernel")
    if builtin and not isinstance(base, (kind := KERNELS[kernel][0]) | None):
        raise InputError(f"base must be a {kind.__name__} for the {kernel} kernel; got {base!r}")
    if builtin and not isinstance(contaminant, Conjugate | Distribution | None):
        raise InputError(
            f"contaminant must be a {kind.__name__}, or the NumPyro distribution of a point; "
            f"got {contaminant!r}"
        )
    return kernel


def posed(table: Table, choices: Choices) -> Problem:
    return (_collapsed if isinstance(choices.kernel, str) else _uncollapsed)(table, choices)


def _collapsed(table: Table, choices: Choices) -> Problem:
    points, (n, d) = table.values, table.values.shape
    if choices.kernel == "full" and d > MOST_FULL_COLUMNS:
        turned = ", or transpose the points if each is a column" if n < d else ""
        raise InputError(
            f"the full Gaussian kernel takes up to {MOST_FULL_COLUMNS} columns, and there are {d}: "
            f'use kernel="diagonal"{turned}'
        )
    if choices.kernel == "poisson":
        check_counts(table)
        if points.sum(axis=0).max() > LARGEST_POISSON_TOTAL:
            raise InputError('a column of counts sums to over 10^11: use kernel="diagonal"')
    base, contaminant = _measures(table, choices)
    _check_dimension("base", base, d)
    with np.errstate(over="ignore", invalid="ignore"):
        log_base = base.log_predictive(points)
        log_stray = _log_contaminant(table, contaminant, base._counts)
    if (lost := np.flatnonzero(~np.isfinite(log_base + log_stray))).size:
        raise InputError(f"row {table.rows[lost[0]]} is too far from the base measure for float64")
    # The sampler never visits the padding, so wide buckets cost only memory.
    rows = padded_size(n, 256, 4)
    encoded, log_base, log_stray = (
        pad_rows(x, rows) for x in (base._encoded(points), log_base, log_stray)
    )
    # A measure of no weight must not set the unit, beside which the base could underflow.
    log_stray = log_base if choices.plain else log_stray
    # A point outside P0's support is no contaminant after the first sweep, so it may count as 0.
    counted = np.where(log_stray > custom.IMPOSSIBLE, log_stray, 0)
    fields = np.int32(n), encoded, Solo.of(log_base, log_stray), counted, base._kernel(rows)
    return Problem(table, base, contaminant, Data._make(fields))


def _measures(table: Table, choices: Choices) -> tuple[Conjugate, Any]:
    base, contaminant, preset = choices.base, choices.contaminant, choices.preset
    if base is None or (preset and contaminant is None):
        # Under a preset, this only names a column that cannot be used.
        with np.errstate(over="ignore"):
            default = KERNELS[choices.kernel][1](table)
        base = base or (preset.base(table.values) if preset else default)
    if contaminant is None:
        contaminant = (
            preset.contaminant(table.values) if preset else defaults.default_contaminant(base)
        )
    return base, contaminant


def _uncollapsed(table: Table, choices: Choices) -> Problem:
    (n, d), function = table.values.shape, Partial(choices.kernel)
    base = custom.checked_measure("base", choices.base, function, d)
    contaminant = base if choices.contaminant is None else choices.contaminant
    shapes = {name: jax.ShapeDtypeStruct(law.shape(), float) for name, law in base.items()}
    counts = jax.eval_shape(custom.point_law, function, shapes).is_discrete
    drawn, log_stray = None, np.full(n, custom.IMPOSSIBLE)
    if isinstance(contaminant, Conjugate | Distribution):
        known = _log_contaminant(table, contaminant, counts)
        log_stray = log_stray if choices.plain else np.fmax(known, log_stray)
    else:
        contaminant = custom.checked_measure("contaminant", contaminant, function, d)
        drawn = None if choices.plain else contaminant
    rows, kernel = padded_size(n, 32), custom.Uncollapsed.of(function, base, drawn)
    fields = np.int32(n), pad_rows(table.values, rows), None, pad_rows(log_stray, rows), kernel
    return Problem(table, base, contaminant, Data._make(fields))


def _log_contaminant(table: Table, contaminant: Any, counts: bool) -> np.ndarray:
    """Each point's log density as a contaminant, where that needs no simulation."""
    d = table.values.shape[1]
    if isinstance(contaminant, Distribution):
        custom.check_point_law("contaminant", contaminant, d)
        discrete = contaminant.is_discrete
    else:
        discrete = contaminant._counts
        _check_dimension("contaminant", contaminant, d)
    if discrete != counts:
        raise InputError("the kernel and the contaminant must both be continuous, or both discrete")
    logs = as_law(contaminant, None, d).log_predictive(table.values)
    if isinstance(contaminant, Distribution) and (out := logs <= custom.IMPOSSIBLE).any():
        warn(
            f"{out.sum():,} of the points cannot be contaminants, as `contaminant` has no density "
            f"there; the first is row {table.rows[out][0]}"
        )
    return logs


def _check_dimension(name: str, measure: Conjugate, d: int) -> None:
    if measure._dimension != d:
        raise InputError(
            f"{name} has dimension {measure._dimension}, but the points have {d}: "
            "its first argument needs a value for each column"
        )
