"""The frequency spectrum: all that a Gibbs-type prior sees of a sample."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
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
    warn_of_a_misread_frame,
)
from cgpy.errors import InputError, warn
from cgpy.incidence import read_incidence
from cgpy.runtime.selection import Index, positions, selected_names
from cgpy.runtime.xla.tracing import is_traced
from cgpy.spectrum_arrays import SpectrumArrays

Names = Iterable[object] | None


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(SpectrumArrays):
    """How many species were seen once, twice and so on, in one sample or in a batch of samples.

    Make one with `from_counts`, `from_frequencies`, `from_labels` or `from_incidence`, which check
    their input and hold int64. The plain constructor trusts its arrays, which may be traced by JAX.

    Attributes:
        frequency: Numbers of times seen, ascending. A batch has a row for each sample, and zeros
            pad the shorter ones.
        species: `species[i]` species were seen `frequency[i]` times each.
        names: The name of each sample of a batch, or None.
        units: For incidence data, each sample's number of sampling units; a frequency is then the
            number of units in which a species was found. None for counts of individuals.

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
        warn_of_a_misread_frame(counts)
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
    def from_incidence(
        cls, frequencies: object, units: object = None, *, names: Names = None
    ) -> Self:
        """Make a spectrum from the presence of species in sampling units, such as plots or traps.

        Wherever such a sample is extrapolated or rarefied, sizes count sampling units. The paper's
        model is for counts of individuals, and refuses it.

        Args:
            frequencies: With `units`, the number of units in which each species was found, in any
                form that `from_counts` takes. Without, a table of 0 and 1 with a row for each
                species and a column for each unit; a list or dict of tables is a batch.
            units: The number of sampling units, the empty ones included: one number, or one for
                each sample of a batch.
            names: The names of a batch's samples, as for `from_counts`.

        Returns:
            One sample, or a batch.

        Raises:
            InputError: If a species is in more units than there are, or a table is not of 0 and 1.

        Example:
            >>> import cgpy
            >>> cgpy.Spectrum.from_incidence([9, 4, 1, 1], units=12)
            Spectrum(units=12, n=15, k=4, m1=2)
            >>> cgpy.Spectrum.from_incidence([[1, 1, 0], [0, 1, 0]])
            Spectrum(units=3, n=3, k=2, m1=1)
        """
        samples, unit_counts = read_incidence(frequencies, units)
        if not isinstance(samples.counts, list):
            return cls._single(tabulate(samples.counts), names, unit_counts)
        rows = [tabulate(sample) for sample in samples.counts]
        return cls._batch(rows, samples.names if names is None else names, unit_counts)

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
        rows = [sample._rows() for part in parts for sample in part._samples()]
        units = [part.units for part in parts if part.units is not None]
        if not units:
            return cls._batch(rows, names)
        if len(units) < len(parts):
            raise InputError("Incidence data and counts of individuals cannot share a batch.")
        return cls._batch(rows, names, np.hstack(units).astype(np.int64))

    @classmethod
    def _single(cls, rows: SpectrumRows, names: Names, units: Counts | None = None) -> Self:
        if names is not None:
            raise InputError("Names are for the samples of a batch, but this is one sample.")
        if not len(rows.frequency):
            raise InputError("The sample is empty: no species has a count above zero.")
        return cls._read_only(rows, None, units)

    @classmethod
    def _batch(
        cls, rows: Sequence[tuple[Counts, Counts]], names: Names, units: Counts | None = None
    ) -> Self:
        if not rows:
            raise InputError("A batch needs at least one sample.")
        labels = None if names is None else tuple(map(str, names))
        if labels is not None and len(labels) != len(rows):
            raise InputError(f"There are {len(labels)} names for {len(rows)} samples.")
        return cls._read_only(stack_rows(rows), labels, units)

    @classmethod
    def _read_only(
        cls, rows: SpectrumRows, names: tuple[str, ...] | None, units: Counts | None
    ) -> Self:
        for array in rows:
            array.flags.writeable = False
        if units is not None:
            # One sample has a number, as its n and k are.
            units = np.broadcast_to(units, rows.frequency.shape[:-1])[()]
        return cls(rows.frequency, rows.species, names, units)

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
        units = None if self.units is None else self.units[chosen]
        return self._read_only(rows, selected_names(self.names, chosen), units)

    def __eq__(self, other: object) -> bool:
        """Whether the samples, names and units are the same; padding does not count."""
        if not isinstance(other, Spectrum):
            return NotImplemented
        if self.batch_shape != other.batch_shape or self.names != other.names:
            return False
        if np.asarray(self.units).tolist() != np.asarray(other.units).tolist():
            return False
        pairs = zip(self._samples(), other._samples(), strict=True)
        return all(np.array_equal(a._rows(), b._rows()) for a, b in pairs)

    def __repr__(self) -> str:
        if not isinstance(self.frequency, np.ndarray) or not self.frequency.size:
            return f"Spectrum(frequency={self.frequency!r}, species={self.species!r})"
        sizes = f"n={_range_text(self.n)}, k={_range_text(self.k)}, m1={_range_text(self.m1)}"
        if self.units is not None:
            sizes = f"units={_range_text(self.units)}, {sizes}"
        if not self.batch_shape:
            return f"Spectrum({sizes})"
        noun = "sample" if len(self) == 1 else "samples"
        return f"Spectrum({len(self)} {noun}, {sizes})"


def require_spectrum(sample: object, *, allow_incidence: bool = False) -> None:
    """Refuse anything but a `Spectrum`, such as the raw counts; and by default incidence data."""
    if not isinstance(sample, Spectrum):
        is_fit = hasattr(sample, "predict")
        advice = (
            "ask the fit itself, as in fit.predict(m)" if is_fit else "see Spectrum.from_counts"
        )
        raise InputError(f"sample must be a Spectrum, not {type(sample).__name__}: {advice}")
    if sample.units is not None and not allow_incidence:
        raise InputError(
            "this needs counts of individuals, but the sample is incidence data, in which a "
            "species is counted at most once in each sampling unit: use cgpy.extrapolate, "
            "cgpy.diversity or cgpy.chao2"
        )


def _range_text(values: Real[np.ndarray, "*batch"]) -> str:
    low = int(np.min(values))
    high = int(np.max(values))
    return f"{low}" if low == high else f"{low} to {high}"
