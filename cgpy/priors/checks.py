"""Checks of the arguments of a prior's methods. A traced value cannot be checked, and passes."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from cgpy.errors import InputError, PrecisionWarning, warn
from cgpy.priors.formulas.singletons import Sizes
from cgpy.priors.parameters import Range, is_fixed
from cgpy.priors.protocols import PriorLike
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.types import Numbers, Numeric
from cgpy.runtime.xla.tracing import is_traced
from cgpy.spectrum import Spectrum, require_spectrum
from cgpy.spectrum_arrays import LARGEST_FLOAT32_SAMPLE

# By how much rounding may push the probability of an intersection beyond its bounds.
_INTERSECTION_TOLERANCE = 1e-6


def counts(name: str, value: Numbers, minimum: int = 0) -> Numeric:
    """An argument as whole numbers from `minimum` up."""
    if is_traced(value):
        return jnp.asarray(value)
    return whole_numbers(name, value, minimum)


def optional_frequency(frequency: Numbers | None) -> Numeric | None:
    """The frequency r, or None if species of every frequency count."""
    return None if frequency is None else counts("frequency", frequency, minimum=1)


def real_numbers(name: str, value: Numbers, lower: float, upper: float = math.inf) -> Numeric:
    """An argument as finite floats from `lower` to `upper`."""
    if is_traced(value):
        return jnp.asarray(value)
    allowed = Range(lower, upper, includes="lower upper" if math.isfinite(upper) else "lower")
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number in {allowed}; got {value!r}") from None
    outside = ~allowed.holds(values)
    if outside.any():
        raise InputError(f"{name} must lie in {allowed}; got {values[outside].flat[0]:g}")
    return values


def probabilities(name: str, value: Numbers) -> Numeric:
    """An argument as floats from 0 to 1."""
    return real_numbers(name, value, 0, 1)


def two_sets(a: Numbers, b: Numbers, both: Numbers) -> tuple[Numeric, Numeric, Numeric]:
    """The probabilities of two sets and of their intersection."""
    a = probabilities("a", a)
    b = probabilities("b", b)
    both = probabilities("both", both)
    if not is_traced(a, b, both):
        excess = np.maximum(both - np.minimum(a, b), a + b - 1 - both)
        if np.any(excess > _INTERSECTION_TOLERANCE):
            raise InputError("both must lie in [a + b - 1, min(a, b)], as an intersection does")
    return a, b, both


def require_values(prior: PriorLike, *arguments: object) -> None:
    """Check that every parameter is a value, and that they broadcast against the `arguments`."""
    missing = [name for name, value in prior.parameters().items() if not is_fixed(value)]
    if missing:
        raise InputError(
            f"{prior!r} needs a value for {' and '.join(missing)}; "
            "only a fit takes a distribution or leaves a parameter out"
        )
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves((prior, arguments))]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        distinct = dict.fromkeys(str(shape) for shape in shapes if shape != ())
        listed = ", ".join(distinct)
        raise InputError(f"the shapes {listed} do not broadcast against each other") from None


def sample_sizes(prior: PriorLike, sample: Spectrum, *arguments: object) -> Sizes:
    """The n, k and m1 of a sample, which must broadcast against the prior and the `arguments`."""
    require_spectrum(sample)
    sizes = Sizes(sample.n, sample.k, sample.m1)
    require_values(prior, sizes, arguments)
    in_float32 = is_traced(prior, sizes, arguments) and jnp.result_type(float) != jnp.float64
    if in_float32 and sample._beyond_float32:
        warn(
            f"float32 is too coarse for more than {LARGEST_FLOAT32_SAMPLE:,} observations: "
            "put the outermost call under `with jax.enable_x64(True)`",
            PrecisionWarning,
        )
    return sizes


def observed_sizes(prior: PriorLike, sample: Spectrum, *arguments: object) -> Sizes:
    """`sample_sizes` of a sample that is conditioned on, and so must be possible."""
    sizes = sample_sizes(prior, sample, *arguments)
    if not is_traced(prior, sizes):
        most_structural = np.where(np.asarray(prior.beta) < 1, sizes.m1, 0)
        _require_possible_species(prior, sizes.k - most_structural)
    return sizes


def observed_sizes_given(prior: PriorLike, sample: Spectrum, j: Numeric) -> Sizes:
    """`sample_sizes` of a sample that is conditioned on together with j structural singletons."""
    sizes = sample_sizes(prior, sample, j)
    if not is_traced(j, sizes) and np.any(j > sizes.m1):
        raise InputError("structural_singletons cannot exceed the sample's singletons")
    _require_possible_species(prior, sizes.k - j)
    return sizes


def _require_possible_species(prior: PriorLike, species: Numeric) -> None:
    """Refuse more species in the discrete part than a finite family has."""
    if not is_traced(prior, species) and np.any(species > prior.family._most_species):
        raise InputError(f"the sample has more species than {prior!r} allows")
