"""Users' counts and labels, checked and turned into exact integers."""

import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Int

from cgpy.errors import InputError, warn

# Kernels count in float64, which holds every integer up to here.
LARGEST = 2**53 - 1
# Counts that went through floating-point arithmetic miss a whole number by less than this.
_ROUNDING = 1e-6

Counts = Int[np.ndarray, "..."]
Place = Callable[..., str]


def position(*index: int) -> str:
    """Words for a place in an array."""
    return f"at position {index[0] if len(index) == 1 else index}"


def as_counts(values: Any, place: Place = position, noun: str = "count") -> Counts:
    """`values` as int64, or an error that names the first bad one by `place(*index)`."""
    numbers = _numbers(values, place, noun)

    def refuse(bad: np.ndarray, reason: str) -> None:
        if bad.any():
            index = tuple(np.argwhere(bad)[0].tolist())
            raise InputError(f"The {noun} {place(*index)} is {numbers[index]:.10g}: {reason}.")

    refuse(~np.isfinite(numbers), "it must be a finite number (write 0 for an absence)")
    refuse(numbers < -_ROUNDING, "it cannot be negative")
    refuse(numbers > LARGEST, "the limit is 2**53 - 1")
    rounded = np.rint(numbers)
    fractional = np.abs(numbers - rounded) > _ROUNDING
    if fractional.any() and _look_like_proportions(numbers):
        refuse(fractional, "these look like proportions, and raw counts are needed")
    refuse(fractional, "raw counts are needed, which are whole numbers")
    return rounded.astype(np.int64)


def _numbers(values: Any, place: Place, noun: str) -> np.ndarray:
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(object), np.nan)
    try:
        array = np.atleast_1d(values)
    except ValueError:
        raise InputError(f"Each {noun} must be one number, but some are sequences.") from None
    if array.dtype.kind == "b":
        raise InputError(f"Each {noun} must be a number, but these are True or False.")
    if array.dtype.kind not in "iufOUST":
        raise InputError(f"Each {noun} must be a real number, but these are {array.dtype}.")
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        index = next(i for i in np.ndindex(array.shape) if not _is_number(array[i]))
        value = str(array[index])[:40]
        raise InputError(f"The {noun} {place(*index)} is {value!r}, not a number.") from None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return np.ndim(value) == 0


def _look_like_proportions(numbers: np.ndarray) -> bool:
    percentages = (np.allclose(numbers.sum(axis), 100, atol=0.1) for axis in (0, -1))
    return bool(numbers.max() <= 1) or any(percentages)


def is_missing(label: Any) -> bool:
    """Whether a label is None, blank or a NaN of any kind. The text "NA" is a name."""
    if isinstance(label, str | bytes):
        return not label.strip()
    same = label == label
    return label is None or not (isinstance(same, bool | np.bool_) and same)


def by_species(labels: Iterable[Hashable], counts: Counts) -> Counts:
    """Sum the last axis of `counts` over equal labels, leaving out missing ones with a note."""
    codes: dict[Hashable, int] = {}
    code = np.array([-1 if is_missing(x) else codes.setdefault(x, len(codes)) for x in labels], int)
    if len(codes) == len(code):
        return counts
    check_total(counts.sum(-1, dtype=np.float64))
    totals = np.zeros((len(codes) + 1, *counts.shape[:-1]), np.int64)
    np.add.at(totals, code, counts.T)
    if lost := int(totals[-1].sum()):
        warn(f"Left out {lost:,} observation{'s' * (lost > 1)} with a missing label.")
    return totals[:-1].T


def check_total(total: np.ndarray | np.floating) -> None:
    """Refuse a sample too large to count exactly."""
    if np.any(total > LARGEST):
        raise InputError(f"A sample has {np.max(total):.4g} observations: the limit is 2**53 - 1.")


def tally(labels: Iterable[Hashable]) -> Counts:
    """How often each distinct label occurs."""
    if isinstance(labels, str | bytes | Mapping) or not isinstance(labels, Iterable):
        raise InputError(
            f"Labels must be a sequence with one item an observation, not {type(labels).__name__}."
        )
    if getattr(labels, "ndim", 1) != 1:
        raise InputError("Labels must have one dimension: pass one column.")
    try:
        seen = Counter(labels.tolist() if hasattr(labels, "tolist") else labels)
    except TypeError:
        raise InputError("Each label must be hashable, like a string, number or tuple.") from None
    return by_species(seen, np.fromiter(seen.values(), np.int64, len(seen)))


def samples_of(counts: Any) -> tuple[Counts | list[Counts], Iterable[Any] | None]:
    """One sample's counts, or a list of them, from any container; and the samples' names."""
    if _is_instance(counts, "pandas", "DataFrame"):
        rows, columns = counts.index.tolist(), counts.columns.tolist()
        table = as_counts(counts, lambda i, j: f"in row {rows[i]!r}, column {columns[j]!r}")
        return _rows(by_species(columns, table)), rows
    if _is_instance(counts, "pandas", "Series"):
        return _labelled(counts.index.tolist(), counts.to_numpy()), None
    if isinstance(counts, Mapping):
        if counts and all(map(_is_container, counts.values())):
            return [_one_sample(*item) for item in counts.items()], counts
        return _labelled(list(counts), list(counts.values())), None
    if _is_instance(counts, "scipy.sparse", "sparray", "spmatrix"):
        return _sparse(counts), None
    if not _is_container(counts) or isinstance(counts, set | frozenset):
        raise InputError(
            f"Counts must be a sequence, an array, a table or a dict, not {type(counts).__name__}."
        )
    if not hasattr(counts, "__array__"):
        counts = list(counts)
        if counts and all(map(_is_container, counts)):
            return [_one_sample(*item) for item in enumerate(counts)], None
    table = as_counts(counts)
    if table.ndim > 2:
        raise InputError(f"Counts must have one or two dimensions, not shape {table.shape}.")
    return (table if table.ndim == 1 else _rows(table)), None


def _is_instance(value: Any, module: str, *classes: str) -> bool:
    # A value cannot come from a module that is not loaded, and loading pandas is slow.
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))


def _is_container(value: Any) -> bool:
    iterable = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return iterable and getattr(value, "ndim", 1) > 0


def _labelled(labels: list[Hashable], values: Any) -> Counts:
    return by_species(labels, as_counts(values, lambda i, *_: f"of {labels[i]!r}"))


def _rows(table: Counts) -> list[Counts]:
    if table.shape[1] == 1 < len(table):
        warn(f"One column was read as {len(table):,} samples of one species: a sample is a row.")
    return list(table)


def _one_sample(name: Hashable, counts: Any) -> Counts:
    try:
        sample, _ = samples_of(counts)
    except InputError as error:
        raise InputError(f"Sample {name!r}: {error}") from None
    if isinstance(sample, list):
        raise InputError("Counts must have one or two dimensions, but these are nested deeper.")
    return sample


def _sparse(matrix: Any) -> Counts | list[Counts]:
    if matrix.ndim == 1:
        return as_counts(matrix.toarray())
    # Duplicate entries are summed in the matrix's own type, which may be too small.
    entries = matrix.tocoo(copy=True)
    entries.data = as_counts(
        entries.data, lambda i: position(int(entries.row[i]), int(entries.col[i]))
    )
    rows = entries.tocsr()
    return np.split(rows.data, rows.indptr[1:])[:-1]
