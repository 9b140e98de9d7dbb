"""The frequency spectrum: all that a Gibbs-type prior sees of a sample."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Real

from cgpy.counts import (
    Counts,
    SpectrumRows,
    as_counts,
    count_labels,
    read_samples,
    stack_rows,
    tabulate,
    tidy_rows,
    warn_of_a_key_column,
)
from cgpy.errors import InputError, warn
from cgpy.runtime.padding import padded_size
from cgpy.runtime.precision import standard_promotion
from cgpy.runtime.selection import Index, positions, selected_names
from cgpy.runtime.types import Numbers
from cgpy.runtime.xla.tracing import is_traced

# A log EPPF is a sum of terms near n log n, so at this size float32 is off by about 0.01.
LARGEST_FLOAT32_SAMPLE = 10_000

Names = Iterable[object] | None


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """How many species were seen once, twice and so on, in one sample or in a batch of samples.

    Make one with `from_counts`, `from_frequencies` or `from_labels`, which check their input and
    hold int64. The plain constructor trusts its arrays, which may be traced by JAX.

    Attributes:
        frequency: Numbers of times seen, ascending. A batch has a row for each sample, and zeros
            pad the shorter ones.
        species: `species[i]` species were seen `frequency[i]` times each.
        names: The name of each sample of a batch, or None.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([12, 5, 1, 1])
        >>> sample
        Spectrum(n=19, k=4, m1=2)
        >>> print(sample.frequency, sample.species)
        [ 1  5 12] [2 1 1]
        >>> batch = cgpy.Spectrum.from_counts({"north": [12, 5, 1, 1], "south": [2, 2, 1]})
        >>> batch["south"]
        Spectrum(n=5, k=3, m1=1)
    """

    # These are NumPy's arrays on the host and JAX's in a kernel, and so is all that follows.
    frequency: Real[Any, "*batch rows"]
    species: Real[Any, "*batch rows"]
    names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(x, np.ndarray | jax.Array) for x in (self.frequency, self.species)):
            raise InputError("Make a Spectrum with from_counts, from_frequencies or from_labels.")

    @classmethod
    def from_counts(cls, counts: object, *, names: Names = None) -> Self:
        """Make a spectrum from the number of observations of each species.

        Args:
            counts: Whole numbers, of which zeros are ignored. A sequence, Series or dict is one
                sample. A 2-D array, sparse matrix or DataFrame is a batch with a sample in each
                row, and a list or dict of samples is a batch too.
            names: The names of a batch's samples. By default, a DataFrame's index or a dict's keys.

        Returns:
            One sample, or a batch.

        Raises:
            InputError: If a count is negative, fractional or missing, or a lone sample is empty.
        """
        samples = read_samples(counts)
        if not isinstance(samples.counts, list):
            return cls._single(tabulate(samples.counts), names)
        warn_of_a_key_column(counts)
        rows = [tabulate(sample) for sample in samples.counts]
        return cls._batch(rows, samples.names if names is None else names)

    @classmethod
    def from_frequencies(cls, frequency: object, species: object, *, names: Names = None) -> Self:
        """Make a spectrum from a table that says how many species were seen how many times.

        Args:
            frequency: Numbers of times seen, in any order. The species of a repeated frequency are
                summed, and those of frequency 0 are left out with a `DataWarning`.
            species: The number of species at each frequency. If it is 2-D, each row is a sample,
                and `frequency` is either one row for all or of the same shape.
            names: The names of a batch's samples.

        Returns:
            One sample, or a batch.
        """
        frequencies = as_counts(frequency, noun="frequency")
        numbers = as_counts(species, noun="number of species")
        if numbers.ndim > 2 or frequencies.shape not in (numbers.shape, numbers.shape[-1:]):
            raise InputError(
                "Frequencies and numbers of species must match, in one or two dimensions, "
                f"but their shapes are {frequencies.shape} and {numbers.shape}."
            )
        frequencies = np.broadcast_to(frequencies, numbers.shape)
        unseen = int(numbers[frequencies == 0].sum())
        if unseen:
            warn(f"Left out {unseen:,} species with frequency 0: only those seen are data.")
        if numbers.ndim == 1:
            return cls._single(tidy_rows(frequencies, numbers), names)
        return cls._batch(list(map(tidy_rows, frequencies, numbers)), names)

    @classmethod
    def from_labels(cls, labels: Iterable[Hashable]) -> Self:
        """Make a spectrum from the species of each observation.

        Args:
            labels: A label for each observation. None, NaN and blanks are left out with a
                `DataWarning`.

        Returns:
            One sample.
        """
        return cls._single(tabulate(count_labels(labels)), names=None)

    @classmethod
    def stack(
        cls, samples: Iterable["Spectrum"] | Mapping[Any, "Spectrum"], *, names: Names = None
    ) -> Self:
        """Join samples and batches into one batch.

        Args:
            samples: The spectra, or a dict of single samples by name.
            names: A name for each sample. By default, a dict's keys, or the names that the batches
                have if all have them.

        Returns:
            A batch of all the samples, in order.
        """
        if isinstance(samples, Mapping):
            names = samples.keys() if names is None else names
            samples = samples.values()
        parts = list(samples) if isinstance(samples, Iterable) else [samples]
        if not all(isinstance(part, Spectrum) for part in parts):
            raise InputError("Only Spectrum objects can be stacked: see Spectrum.from_counts.")
        if names is None and all(part.names is not None for part in parts):
            names = [name for part in parts for name in part.names or ()]
        return cls._batch([sample._rows() for part in parts for sample in part._samples()], names)

    @classmethod
    def _single(cls, rows: SpectrumRows, names: Names) -> Self:
        if names is not None:
            raise InputError("Names are for the samples of a batch, but this is one sample.")
        if not len(rows.frequency):
            raise InputError("The sample is empty: no species has a count above zero.")
        return cls._read_only(rows, names=None)

    @classmethod
    def _batch(cls, rows: Sequence[tuple[Counts, Counts]], names: Names) -> Self:
        if not rows:
            raise InputError("A batch needs at least one sample.")
        labels = None if names is None else tuple(map(str, names))
        if labels is not None and len(labels) != len(rows):
            raise InputError(f"There are {len(labels)} names for {len(rows)} samples.")
        return cls._read_only(stack_rows(rows), labels)

    @classmethod
    def _read_only(cls, rows: SpectrumRows, names: tuple[str, ...] | None) -> Self:
        for array in rows:
            array.flags.writeable = False
        return cls(rows.frequency, rows.species, names)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """() for one sample, and (samples,) for a batch."""
        return tuple(self.frequency.shape[:-1])

    @property
    def n(self) -> Real[Any, "*batch"]:
        """The number of observations."""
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
                f"{r.shape[-1]} frequencies do not broadcast against {len(self)} samples: "
                "give them as a column, such as [[1], [2]], for a row each."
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
        return type(self)(frequency, species, self.names)

    def _rows(self) -> SpectrumRows:
        """The rows of one sample, without padding."""
        frequency = np.asarray(self.frequency, np.int64)
        species = np.asarray(self.species, np.int64)
        return SpectrumRows(frequency[species > 0], species[species > 0])

    def _samples(self) -> list[Self]:
        return [self[i] for i in range(len(self))] if self.batch_shape else [self]

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError("One sample has no len(); its sizes are .n and .k.")
        return self.batch_shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Index) -> Self:
        """Take one sample of a batch, or some of them.

        Args:
            index: A position or a name; or a slice, a mask, or a list of positions or names.

        Returns:
            One sample for a position or a name, and otherwise a batch.
        """
        if not self.batch_shape:
            raise TypeError("One sample cannot be indexed; see .count(frequency).")
        if isinstance(index, tuple):
            raise IndexError("A batch has one axis; pass several samples as a list.")
        if not isinstance(self.frequency, np.ndarray) or is_traced(index):
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[index], self)
        chosen = positions(index, len(self), self.names)
        species = self.species[chosen]
        # Padding that none of the chosen samples needs is dropped.
        *_, used_columns = species.nonzero()
        length = 1 + int(used_columns.max(initial=0))
        rows = SpectrumRows(self.frequency[chosen][..., :length], species[..., :length])
        return self._read_only(rows, selected_names(self.names, chosen))

    def __eq__(self, other: object) -> bool:
        """Whether the samples and names are the same; padding does not count."""
        if not isinstance(other, Spectrum):
            return NotImplemented
        if self.batch_shape != other.batch_shape or self.names != other.names:
            return False
        pairs = zip(self._samples(), other._samples(), strict=True)
        return all(np.array_equal(a._rows(), b._rows()) for a, b in pairs)

    def __repr__(self) -> str:
        if not isinstance(self.frequency, np.ndarray) or not self.frequency.size:
            return f"Spectrum(frequency={self.frequency!r}, species={self.species!r})"
        sizes = f"n={_range_text(self.n)}, k={_range_text(self.k)}, m1={_range_text(self.m1)}"
        if not self.batch_shape:
            return f"Spectrum({sizes})"
        noun = "sample" if len(self) == 1 else "samples"
        return f"Spectrum({len(self)} {noun}, {sizes})"

    @cached_property
    def _beyond_float32(self) -> bool:
        """Whether float32 is too coarse for a sample. It is static, and so known under `jit`."""
        on_host = isinstance(self.frequency, np.ndarray) and isinstance(self.species, np.ndarray)
        return on_host and bool(np.any(self.n > LARGEST_FLOAT32_SAMPLE))

    def tree_flatten(self) -> tuple[tuple[object, object], bool]:
        # The names are left out, so that new names do not cause a new compilation.
        leaves = (_as_leaf(self.frequency), _as_leaf(self.species))
        jax_uses_float32 = jax.dtypes.canonicalize_dtype(float) == np.float32
        return leaves, jax_uses_float32 and self._beyond_float32

    @classmethod
    def tree_unflatten(cls, beyond_float32: bool, leaves: Sequence[object]) -> Self:
        # JAX may put anything in the leaves' place, so the constructor's check is skipped.
        frequency, species = leaves
        spectrum = object.__new__(cls)
        vars(spectrum).update(frequency=frequency, species=species, names=None)
        if beyond_float32:
            vars(spectrum).update(_beyond_float32=True)
        return spectrum


def require_spectrum(sample: object) -> None:
    """Refuse anything but a `Spectrum`, such as the raw counts."""
    if not isinstance(sample, Spectrum):
        raise InputError(
            f"sample must be a Spectrum, not {type(sample).__name__}: see Spectrum.from_counts"
        )


def _as_leaf(value: object) -> object:
    """Integers go to JAX as floats, because a large sample overflows its default int32."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
        return value.astype(np.float64)
    return value


def _range_text(values: Real[np.ndarray, "*batch"]) -> str:
    low = int(np.min(values))
    high = int(np.max(values))
    return f"{low}" if low == high else f"{low} to {high}"
