"""What a kernel sees of a `Spectrum`: its arrays, the sums over them, and its form as a pytree.

All of it works on NumPy's arrays and on JAX's, traced or not. `spectrum.py` adds what needs the
host: the constructors that check users' data, and the samples of a batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Real

from cgpy.errors import InputError
from cgpy.runtime.padding import padded_size
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.types import Numbers
from cgpy.runtime.xla.tracing import is_traced

# A log EPPF is a sum of terms near n log n, so at this size float32 is off by about 0.01.
LARGEST_FLOAT32_SAMPLE = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class SpectrumArrays:
    """The base of `Spectrum`, which describes the fields."""

    # These are NumPy's arrays on the host and JAX's in a kernel, and so is all that follows.
    frequency: Real[Any, "*batch rows"]
    species: Real[Any, "*batch rows"]
    names: tuple[str, ...] | None = None
    units: Real[Any, "*batch"] | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(x, np.ndarray | jax.Array) for x in (self.frequency, self.species)):
            raise InputError("Make a Spectrum with from_counts, from_frequencies or from_labels.")

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """() for one sample, and (samples,) for a batch."""
        return tuple(self.frequency.shape[:-1])

    @property
    def n(self) -> Real[Any, "*batch"]:
        """The number of observations. For incidence data, that of presences in all the units."""
        return (self.frequency * self.species).sum(-1)

    @property
    def k(self) -> Real[Any, "*batch"]:
        """The number of distinct species."""
        return self.species.sum(-1)

    @property
    def m1(self) -> Real[Any, "*batch"]:
        """The number of singletons: species seen exactly once."""
        return self.count(1)

    @standard_promotion
    def count(self, frequency: Numbers) -> Real[Any, "..."]:
        """Count the species that were seen exactly r times: the paper's m_r.

        Args:
            frequency: r, or an array of them, which broadcasts against the batch. A column such as
                `[[1], [2]]` gives a row for each r, with an entry for each sample.

        Returns:
            The numbers of species, in the broadcast shape.
        """
        r = jax.numpy.asarray(frequency) if is_traced(frequency) else np.asarray(frequency)
        last_axes = {*r.shape[-1:], *self.batch_shape[-1:]}
        if len(last_axes) == 2 and 1 not in last_axes:
            raise InputError(
                f"{r.shape[-1]} frequencies do not broadcast against {self.batch_shape[-1]} "
                "samples: give them as a column, such as [[1], [2]], for a row each."
            )
        # JAX may be set to refuse arrays of different ranks, so axes of length 1 go in front.
        arrays = (r[..., None], self.frequency, self.species)
        rank = max(array.ndim for array in arrays)
        wanted, seen, species = (array[(None,) * (rank - array.ndim)] for array in arrays)
        return ((wanted == seen) * species).sum(-1)

    def padded(self) -> Self:
        """Pad with zeros, so that spectra of similar lengths share compiled code.

        Returns:
            The same samples, with arrays whose last axis has a length of 64, 256, 1,024 or so on.
        """
        length = self.frequency.shape[-1]
        extra = padded_size(length, minimum=64, factor=4) - length
        widths = [(0, 0)] * len(self.batch_shape) + [(0, extra)]
        frequency, species = (
            jnp.pad(array, widths) if isinstance(array, jax.Array) else np.pad(array, widths)
            for array in (self.frequency, self.species)
        )
        return type(self)(frequency, species, self.names, self.units)

    @cached_property
    def _beyond_float32(self) -> bool:
        """Whether float32 is too coarse for a sample. It is static, and so known under `jit`."""
        on_host = isinstance(self.frequency, np.ndarray) and isinstance(self.species, np.ndarray)
        return on_host and bool(np.any(self.n > LARGEST_FLOAT32_SAMPLE))

    def tree_flatten(self) -> tuple[tuple[object, ...], bool]:
        # The names are left out, so that new names do not cause a new compilation.
        leaves = (_as_leaf(self.frequency), _as_leaf(self.species), _as_leaf(self.units))
        jax_uses_float32 = jax.dtypes.canonicalize_dtype(float) == np.float32
        return leaves, jax_uses_float32 and self._beyond_float32

    @classmethod
    def tree_unflatten(cls, beyond_float32: bool, leaves: Sequence[object]) -> Self:
        # JAX may put anything in the leaves' place, so the constructor's check is skipped.
        frequency, species, units = leaves
        spectrum = object.__new__(cls)
        vars(spectrum).update(frequency=frequency, species=species, names=None, units=units)
        if beyond_float32:
            vars(spectrum).update(_beyond_float32=True)
        return spectrum


def _as_leaf(value: object) -> object:
    """Integers go to JAX as floats, because a large sample overflows its default int32."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iu":
        return value.astype(np.float64)
    return value
