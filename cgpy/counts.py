"""Users' counts and labels, checked and turned into the exact integers that a `Spectrum` holds.

`read_samples` takes any container apart into samples, `as_counts` checks their numbers, and
`tabulate` turns the counts of one sample into the rows of its spectrum.
"""

import re
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import sparray

# Kernels count in float64, which holds every integer up to here.
_LARGEST_COUNT = 2**53 - 1
# Counts that went through floating-point arithmetic miss a whole number by less than this.
_ROUNDING_ERROR = 1e-6
# A first column with one of these names is unlikely to be a species.
_KEY_COLUMNS = {"site", "sample", "plot", "station", "id", "year", "frequency", "unnamed: 0"}
_SPECIES_INDEX = re.compile(
    r"#?(species|taxon|taxa|otu|asv|feature|word|clonotype)([ _]?(id|name))?"
)

Counts = Int[np.ndarray, "..."]
Place = Callable[..., str]
"""From the indices of an entry to the words that locate it in a message, such as "in row 3"."""


class Samples(NamedTuple):
    """The counts of one sample, or a list of them for a batch; and the names that the batch had."""

    counts: Counts | list[Counts]
    names: Iterable[object] | None = None


class SpectrumRows(NamedTuple):
    """`species[i]` species were seen `frequency[i]` times each."""

    frequency: Counts
    species: Counts


def _at_position(*index: int) -> str:
    return f"at position {index[0] if len(index) == 1 else index}"


def as_counts(values: object, place: Place = _at_position, noun: str = "count") -> Counts:
    """`values` as int64, or an `InputError` that locates the first bad one by `place(*index)`."""
    numbers = _as_floats(values, place, noun)

    def refuse_any(is_bad: Bool[np.ndarray, "..."], reason: str) -> None:
        if is_bad.any():
            index = tuple(np.argwhere(is_bad)[0].tolist())
            raise InputError(f"The {noun} {place(*index)} is {numbers[index]:.10g}: {reason}.")

    refuse_any(~np.isfinite(numbers), "it must be a finite number (write 0 for an absence)")
    refuse_any(numbers < -_ROUNDING_ERROR, "it cannot be negative")
    refuse_any(numbers > _LARGEST_COUNT, "the limit is 2**53 - 1")
    rounded = np.rint(numbers)
    is_fractional = np.abs(numbers - rounded) > _ROUNDING_ERROR
    if is_fractional.any() and _look_like_proportions(numbers):
        refuse_any(is_fractional, "these look like proportions, and raw counts are needed")
    refuse_any(is_fractional, "raw counts are needed, which are whole numbers")
    return rounded.astype(np.int64)


def check_total(total: np.ndarray | np.floating) -> None:
    """Refuse a sample with too many observations to count exactly."""
    if np.any(total > _LARGEST_COUNT):
        raise InputError(f"A sample has {np.max(total):.4g} observations: the limit is 2**53 - 1.")


def count_labels(labels: Iterable[Hashable]) -> Counts:
    """How often each distinct label occurs."""
    if isinstance(labels, str | bytes | Mapping) or not isinstance(labels, Iterable):
        raise InputError(
            "Labels must be a sequence with one item for each observation, "
            f"not {type(labels).__name__}."
        )
    if getattr(labels, "ndim", 1) != 1:
        raise InputError("Labels must have one dimension: pass one column.")
    try:
        seen = Counter(labels.tolist() if hasattr(labels, "tolist") else labels)
    except TypeError:
        raise InputError("Each label must be hashable, like a string, number or tuple.") from None
    return _sum_by_label(seen, np.fromiter(seen.values(), np.int64, len(seen)))


def read_samples(counts: object) -> Samples:
    """The checked counts in any container that `Spectrum.from_counts` accepts."""
    if _is_data_frame(counts):
        rows = counts.index.tolist()
        columns = counts.columns.tolist()
        table = as_counts(counts, lambda i, j: f"in row {rows[i]!r}, column {columns[j]!r}")
        return Samples(_split_rows(_sum_by_label(columns, table)), names=rows)
    if _is_series(counts):
        return Samples(_labelled_counts(counts.index.tolist(), counts.to_numpy()))
    if isinstance(counts, Mapping):
        if counts and all(map(_is_container, counts.values())):
            samples = [_one_sample(name, sample) for name, sample in counts.items()]
            return Samples(samples, names=counts.keys())
        return Samples(_labelled_counts(list(counts), list(counts.values())))
    if _is_instance(counts, "scipy.sparse", "sparray", "spmatrix"):
        return Samples(_sparse_counts(counts))
    if not _is_container(counts) or isinstance(counts, set | frozenset):
        raise InputError(
            f"Counts must be a sequence, an array, a table or a dict, not {type(counts).__name__}."
        )
    if not hasattr(counts, "__array__"):
        counts = list(counts)
        if counts and all(map(_is_container, counts)):
            return Samples([_one_sample(i, sample) for i, sample in enumerate(counts)])
    table = as_counts(counts)
    if table.ndim > 2:
        raise InputError(f"Counts must have one or two dimensions, not shape {table.shape}.")
    return Samples(table if table.ndim == 1 else _split_rows(table))


def warn_of_a_misread_frame(table: object) -> None:
    """Warn of a data frame whose rows are species, or whose first column numbers the samples."""
    index_name = str(getattr(getattr(table, "index", None), "name", ""))
    if _is_data_frame(table) and _SPECIES_INDEX.fullmatch(index_name.lower()):
        warn(
            f"Each row was taken as a sample, though the index is named {index_name!r}. If the "
            "rows are species, pass the table's transpose, `.T`."
        )
    first_column = next(iter(getattr(table, "columns", ())), "")
    if str(first_column).lower() in _KEY_COLUMNS:
        warn(
            f"The column {first_column!r} was counted as a species. If it is not one, make it the "
            "index, or read the file with cgpy.read_counts."
        )


def tabulate(counts: Counts) -> SpectrumRows:
    """The spectrum of one sample, from the count of each species."""
    frequency, species = np.unique(counts, return_counts=True)
    return tidy_rows(frequency, species)


def tidy_rows(frequency: Counts, species: Counts) -> SpectrumRows:
    """The distinct positive frequencies in ascending order, each with its total of species."""
    check_total((frequency.astype(np.float64) * species).sum())
    is_seen = (frequency > 0) & (species > 0)
    distinct, row = np.unique(frequency[is_seen], return_inverse=True)
    return SpectrumRows(distinct, np.bincount(row, species[is_seen]).astype(np.int64))


def stack_rows(samples: Sequence[tuple[Counts, Counts]]) -> SpectrumRows:
    """The spectra of several samples as two matrices, with zeros after the shorter ones."""
    longest = max(len(frequency) for frequency, _ in samples)
    shape = (len(samples), max(longest, 1))
    stacked = SpectrumRows(np.zeros(shape, np.int64), np.zeros(shape, np.int64))
    for i, (frequency, species) in enumerate(samples):
        stacked.frequency[i, : len(frequency)] = frequency
        stacked.species[i, : len(species)] = species
    return stacked


def _as_floats(values: object, place: Place, noun: str) -> Float[np.ndarray, "..."]:
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        values = np.ma.filled(values.astype(object), np.nan)
    try:
        array = np.atleast_1d(np.asanyarray(values))
    except ValueError:
        raise InputError(f"Each {noun} must be one number, but some are sequences.") from None
    if array.dtype.kind == "b":
        raise InputError(f"Each {noun} must be a number, but these are True or False.")
    # Integers, floats, Python objects, and NumPy's three kinds of text.
    if array.dtype.kind not in "iufOUST":
        raise InputError(f"Each {noun} must be a real number, but these are {array.dtype}.")
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        index = next(i for i in np.ndindex(array.shape) if not _is_number_at(array, i))
        value = str(array[index])[:40]
        raise InputError(f"The {noun} {place(*index)} is {value!r}, not a number.") from None


def _is_number_at(array: np.ndarray, index: tuple[int, ...]) -> bool:
    try:
        float(array[index])
    except (TypeError, ValueError, OverflowError):
        return False
    return np.ndim(array[index]) == 0


def _look_like_proportions(numbers: Float[np.ndarray, "..."]) -> bool:
    """Whether none is above 1, or the rows or columns are percentages that sum to 100."""
    if numbers.max() <= 1:
        return True
    return any(np.allclose(numbers.sum(axis), 100, atol=0.1) for axis in (0, -1))


def is_missing(label: object) -> bool:
    """Whether a label is None, blank or a NaN of any kind. The text "NA" is a name."""
    if label is None:
        return True
    if isinstance(label, str | bytes):
        return not label.strip()
    # NaN and NaT differ from themselves, and pandas' NA compares to neither True nor False.
    equals_itself = label == label
    return not (isinstance(equals_itself, bool | np.bool_) and equals_itself)


def _sum_by_label(labels: Iterable[Hashable], counts: Counts) -> Counts:
    """Sum the last axis of `counts` over equal labels. Missing ones are left out with a warning."""
    # Each distinct label gets a row of the totals, and the missing ones share an extra last row.
    missing_row = -1
    row_of_label: dict[Hashable, int] = {}
    rows = [
        missing_row if is_missing(label) else row_of_label.setdefault(label, len(row_of_label))
        for label in labels
    ]
    if len(row_of_label) == len(rows):
        return counts
    check_total(counts.sum(-1, dtype=np.float64))
    totals = np.zeros((len(row_of_label) + 1, *counts.shape[:-1]), np.int64)
    np.add.at(totals, np.array(rows, int), counts.T)
    left_out = int(totals[missing_row].sum())
    if left_out:
        noun = "observation" if left_out == 1 else "observations"
        warn(f"Left out {left_out:,} {noun} with a missing label.")
    return totals[:missing_row].T


def _labelled_counts(labels: list[Hashable], values: object) -> Counts:
    counts = as_counts(values, lambda i, *_: f"of {labels[i]!r}")
    return _sum_by_label(labels, counts)


def _split_rows(table: Counts) -> list[Counts]:
    rows, columns = table.shape
    if columns == 1 and rows > 1:
        warn(f"One column was read as {rows:,} samples of one species: a sample is a row.")
    return list(table)


def _one_sample(name: Hashable, counts: object) -> Counts:
    """The counts of one member of a list or dict of samples. An error names the sample."""
    try:
        sample = read_samples(counts).counts
    except InputError as error:
        raise InputError(f"Sample {name!r}: {error}") from None
    if isinstance(sample, list):
        raise InputError("Counts must have one or two dimensions, but these are nested deeper.")
    return sample


def _sparse_counts(matrix: "sparray") -> Counts | list[Counts]:
    """The stored counts of each row. The zeros of a matrix are never written out."""
    if matrix.ndim == 1:
        return as_counts(matrix.toarray())
    entries = matrix.tocoo(copy=True)

    def place(i: int) -> str:
        return _at_position(int(entries.row[i]), int(entries.col[i]))

    # Convert first: `tocsr` sums duplicate entries in their own type, which may be too small.
    entries.data = as_counts(entries.data, place)
    by_row = entries.tocsr()
    row_ends = by_row.indptr[1:]
    # What follows the end of the last row is an empty piece.
    return np.split(by_row.data, row_ends)[:-1]


def _is_container(value: object) -> TypeGuard[Iterable[object]]:
    is_iterable = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return is_iterable and getattr(value, "ndim", 1) > 0


def _is_data_frame(value: object) -> TypeGuard["pd.DataFrame"]:
    return _is_instance(value, "pandas", "DataFrame")


def _is_series(value: object) -> TypeGuard["pd.Series"]:
    return _is_instance(value, "pandas", "Series")


def _is_instance(value: object, module_name: str, *class_names: str) -> bool:
    # A value cannot come from a module that is not loaded, and loading pandas is slow.
    module = sys.modules.get(module_name)
    if module is None:
        return False
    return isinstance(value, tuple(getattr(module, name) for name in class_names))
