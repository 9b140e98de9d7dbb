"""The frequency spectrum: all that a Gibbs-type prior sees of a sample."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Real

from cgpy.counts import Counts, as_counts, check_total, samples_of, tally
from cgpy.errors import InputError, warn
from cgpy.runtime.padding import padded_size
from cgpy.runtime.selection import positions, selected_names

# A log EPPF is a sum of terms near n log n, so at this size float32 is off by about 0.01.
LARGEST_FLOAT32_SAMPLE = 10_000
_NOT_SPECIES = {"site", "sample", "plot", "station", "id", "year", "frequency", "unnamed: 0"}


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """`species[i]` species were seen `frequency[i]` times each, in one sample or a batch.

    Frequencies ascend, and zeros pad the shorter samples of a batch. The `from_*` constructors
    check their input and hold int64; the plain one trusts its arrays, which may be traced.

    As a pytree its leaves are floats, because a large sample overflows JAX's default int32, and
    it has no names, so that new names do not cause a new compilation.
    """

    frequency: Real[Any, "*batch rows"]
    species: Real[Any, "*batch rows"]
    names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(x, np.ndarray | jax.Array) for x in (self.frequency, self.species)):
            raise InputError("Make a Spectrum with from_counts, from_frequencies or from_labels.")

    @classmethod
    def from_counts(cls, counts: Any, *, names: Iterable[Any] | None = None) -> Self:
        """From the number of observations of each species; zeros are ignored.

        A sequence, Series or dict is one sample. A 2-D array, sparse matrix or DataFrame is a
        batch with one sample a row, as is a list or dict of samples.
        """
        samples, own_names = samples_of(counts)
        if isinstance(samples, list):
            _warn_of_a_key_column(counts)
            return cls._batch(
                [_tabulate(s) for s in samples], own_names if names is None else names
            )
        return cls._single(*_tabulate(samples), names)

    @classmethod
    def from_frequencies(
        cls, frequency: Any, species: Any, *, names: Iterable[Any] | None = None
    ) -> Self:
        """From rows "`species` species were seen `frequency` times", in any order.

        Repeated frequencies are summed. With 2-D `species`, each row is a sample.
        """
        frequency = as_counts(frequency, noun="frequency")
        species = as_counts(species, noun="number of species")
        if species.ndim > 2 or frequency.shape not in (species.shape, species.shape[-1:]):
            raise InputError(
                "Frequencies and numbers of species must match, in one or two dimensions, "
                f"but their shapes are {frequency.shape} and {species.shape}."
            )
        frequency = np.broadcast_to(frequency, species.shape)
        if unseen := int(species[frequency == 0].sum()):
            warn(f"Left out {unseen:,} species with frequency 0: only those seen are data.")
        if species.ndim == 1:
            return cls._single(*_tidy(frequency, species), names)
        return cls._batch([_tidy(*row) for row in zip(frequency, species, strict=True)], names)

    @classmethod
    def from_labels(cls, labels: Iterable[Hashable]) -> Self:
        """From the species of each observation. None, NaN and blanks are left out, with a note."""
        return cls._single(*_tabulate(tally(labels)))

    @classmethod
    def stack(
        cls,
        samples: Iterable["Spectrum"] | Mapping[Any, "Spectrum"],
        *,
        names: Iterable[Any] | None = None,
    ) -> Self:
        """One batch from samples and batches. Their names are kept if all have them.

        A dict of samples gives its keys as the names.
        """
        if isinstance(samples, Mapping):
            samples, names = samples.values(), samples if names is None else names
        parts = list(samples) if isinstance(samples, Iterable) else [samples]
        if not all(isinstance(part, Spectrum) for part in parts):
            raise InputError("Only Spectrum objects stack: see Spectrum.from_counts.")
        if names is None and all(part.names is not None for part in parts):
            names = [name for part in parts for name in part.names or ()]
        singles = [one for part in parts for one in (part if part.batch_shape else [part])]
        return cls._batch([one._rows() for one in singles], names)

    @classmethod
    def _single(cls, frequency: Counts, species: Counts, names: Any = None) -> Self:
        if names is not None:
            raise InputError("Names are for the samples of a batch, but this is one sample.")
        if not len(frequency):
            raise InputError("The sample is empty: no species has a count above zero.")
        return cls(_read_only(frequency), _read_only(species))

    @classmethod
    def _batch(cls, rows: Sequence[tuple[Counts, Counts]], names: Iterable[Any] | None) -> Self:
        if not rows:
            raise InputError("A batch needs at least one sample.")
        labels = None if names is None else tuple(map(str, names))
        if labels is not None and len(labels) != len(rows):
            raise InputError(f"There are {len(labels)} names for {len(rows)} samples.")
        table = np.zeros((2, len(rows), max(1, *(len(f) for f, _ in rows))), np.int64)
        for i, (frequency, species) in enumerate(rows):
            table[:, i, : len(frequency)] = frequency, species
        return cls(_read_only(table[0]), _read_only(table[1]), labels)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """() for one sample, (samples,) for a batch."""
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

    def count(self, frequency: Any) -> Real[Any, "..."]:
        """The number of species seen `frequency` times, which broadcasts against the batch."""
        traced = isinstance(frequency, jax.core.Tracer)
        wanted = (frequency if traced else np.asarray(frequency))[..., None]
        if len({*wanted.shape[-2:-1], *self.batch_shape[-1:]} - {1}) > 1:
            raise InputError(
                f"{wanted.shape[-2]} frequencies do not broadcast against {len(self)} samples: "
                "give them as a column, such as [[1], [2]], for a row each."
            )
        rank = max(wanted.ndim, self.frequency.ndim)
        wanted, held, species = (
            x[(None,) * (rank - x.ndim)] for x in (wanted, self.frequency, self.species)
        )
        return ((wanted == held) * species).sum(-1)

    def padded(self) -> Self:
        """The same samples with one of a few numbers of rows, so that compiled code is reused."""
        rows = self.frequency.shape[-1]
        widths = [(0, 0)] * len(self.batch_shape) + [(0, padded_size(rows, 64, 4) - rows)]
        frequency, species = (
            (jax.numpy if isinstance(x, jax.Array) else np).pad(x, widths)
            for x in (self.frequency, self.species)
        )
        return type(self)(frequency, species, self.names)

    def _rows(self) -> tuple[Counts, Counts]:
        frequency, species = (np.asarray(x, np.int64) for x in (self.frequency, self.species))
        return frequency[species > 0], species[species > 0]

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError("One sample has no len(); its sizes are .n and .k.")
        return self.batch_shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        """A sample by position or name; a batch by a slice, a mask, positions or names."""
        if not self.batch_shape:
            raise TypeError("One sample cannot be indexed; see .count(frequency).")
        if isinstance(index, tuple):
            raise IndexError("A batch has one axis; pass several samples as a list.")
        if not isinstance(self.frequency, np.ndarray) or isinstance(index, jax.core.Tracer):
            return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[index], self)
        chosen = positions(index, len(self), self.names)
        names = selected_names(self.names, chosen)
        frequency, species = self.frequency[chosen], self.species[chosen]
        rows = 1 + int(species.nonzero()[-1].max(initial=0))
        return type(self)(_read_only(frequency[..., :rows]), _read_only(species[..., :rows]), names)

    def __eq__(self, other: object) -> bool:
        """Whether the samples and names are the same; padding does not count."""
        if not isinstance(other, Spectrum):
            return NotImplemented
        if (self.batch_shape, self.names) != (other.batch_shape, other.names):
            return False
        pairs = zip(self, other, strict=True) if self.batch_shape else [(self, other)]
        return all(np.array_equal(a._rows(), b._rows()) for a, b in pairs)

    def __repr__(self) -> str:
        if not isinstance(self.frequency, np.ndarray) or not self.frequency.size:
            return f"Spectrum(frequency={self.frequency!r}, species={self.species!r})"
        sizes = f"n={_span(self.n)}, k={_span(self.k)}, m1={_span(self.m1)}"
        if not self.batch_shape:
            return f"Spectrum({sizes})"
        return f"Spectrum({len(self)} sample{'s' * (len(self) > 1)}, {sizes})"

    @cached_property
    def _beyond_float32(self) -> bool:
        """Whether float32 is too coarse for a sample; it is static, so it is known under `jit`."""
        concrete = isinstance(self.frequency, np.ndarray) and isinstance(self.species, np.ndarray)
        return concrete and bool(np.any(self.n > LARGEST_FLOAT32_SAMPLE))

    def tree_flatten(self) -> tuple[tuple[Any, Any], bool]:
        coarse = jax.dtypes.canonicalize_dtype(float) == np.float32 and self._beyond_float32
        return (_leaf(self.frequency), _leaf(self.species)), coarse

    @classmethod
    def tree_unflatten(cls, beyond_float32: bool, leaves: Any) -> Self:
        # JAX may put anything in the leaves' place, so the constructor's check is passed over.
        new = object.__new__(cls)
        new.__dict__.update(frequency=leaves[0], species=leaves[1], names=None)
        if beyond_float32:
            new.__dict__["_beyond_float32"] = True
        return new


def require_spectrum(sample: object) -> None:
    """Refuse anything else, such as the raw counts."""
    if not isinstance(sample, Spectrum):
        raise InputError(
            f"sample must be a Spectrum, not {type(sample).__name__}: see Spectrum.from_counts"
        )


def _warn_of_a_key_column(table: Any) -> None:
    """`pandas.read_csv` leaves numbered sites in the first column, where they pass for counts."""
    first = next(iter(getattr(table, "columns", ())), "")
    if str(first).lower() in _NOT_SPECIES:
        warn(
            f"The column {first!r} was counted as a species. If it is not one, make it the index, "
            "or read the file with cgpy.read_counts."
        )


def _tabulate(counts: Counts) -> tuple[Counts, Counts]:
    return _tidy(*np.unique(counts, return_counts=True))


def _tidy(frequency: Counts, species: Counts) -> tuple[Counts, Counts]:
    """Distinct positive frequencies in ascending order, each with its total of species."""
    check_total((frequency.astype(np.float64) * species).sum())
    keep = (frequency > 0) & (species > 0)
    distinct, row = np.unique(frequency[keep], return_inverse=True)
    return distinct, np.bincount(row, species[keep]).astype(np.int64)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _leaf(value: Any) -> Any:
    integer = isinstance(value, np.ndarray) and value.dtype.kind in "iu"
    return value.astype(np.float64) if integer else value


def _span(values: Any) -> str:
    low, high = int(np.min(values)), int(np.max(values))
    return f"{low}" if low == high else f"{low} to {high}"
