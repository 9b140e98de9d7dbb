"""Users' incidence data, checked and turned into frequencies and numbers of sampling units."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from cgpy.counts import Counts, Samples, as_counts, read_samples
from cgpy.errors import InputError

_NEEDS_UNITS = (
    "Give units=, the number of sampling units, or else a table of 0 and 1 with a row for each "
    "species and a column for each unit."
)


class Incidence(NamedTuple):
    """In how many units each species of each sample was found, and the units of each sample."""

    samples: Samples
    units: Counts


def read_incidence(frequencies: object, units: object) -> Incidence:
    """The checked content of anything that `Spectrum.from_incidence` accepts."""
    if units is None:
        return _read_tables(frequencies)
    unit_counts = as_counts(units, noun="number of units")
    if np.any(unit_counts == 0):
        raise InputError("A sample needs at least one sampling unit.")
    samples = read_samples(frequencies)
    each_sample = samples.counts if isinstance(samples.counts, list) else [samples.counts]
    if unit_counts.shape not in ((1,), (len(each_sample),)):
        raise InputError(
            f"There are {unit_counts.size} numbers of units for {len(each_sample)} sample(s)."
        )
    unit_counts = np.broadcast_to(unit_counts, len(each_sample))
    largest = np.array([counts.max(initial=0) for counts in each_sample])
    if np.any(largest > unit_counts):
        first = np.argmax(largest > unit_counts)
        raise InputError(
            f"A species was found in {largest[first]:,} units, but its sample has only "
            f"{unit_counts[first]:,}. A frequency counts units, not individuals."
        )
    if not isinstance(samples.counts, list):
        return Incidence(samples, unit_counts[0])
    if np.all(largest <= 1) and np.all(unit_counts > 1):
        raise InputError(
            "With units=, each row is the frequencies of one sample, but these are all 0 or 1. "
            "Give a table of species by sampling units without units=."
        )
    return Incidence(samples, unit_counts)


def _read_tables(tables: object) -> Incidence:
    """One table of species by units, or a list or dict of them."""
    members = tables.values() if isinstance(tables, Mapping) else tables
    if not isinstance(members, Collection) or not _is_batch(members):
        frequencies, units = _read_table(tables)
        return Incidence(Samples(frequencies), np.array(units))
    read = [_read_table(table) for table in members]
    names = tables.keys() if isinstance(tables, Mapping) else None
    samples = Samples([frequencies for frequencies, _ in read], names)
    return Incidence(samples, np.array([units for _, units in read], np.int64))


def _read_table(table: object) -> tuple[Counts, int]:
    """The number of ones in each row, and the number of columns."""
    if not _is_table(table):
        raise InputError(_NEEDS_UNITS)
    cells = table.toarray() if hasattr(table, "toarray") else np.array(table, dtype=object)
    if cells.ndim != 2:
        raise InputError("Each row of the table must have one entry for each sampling unit.")
    # As objects, True and False pass for 1 and 0.
    presences = as_counts(cells.astype(object), noun="presence")
    if presences.max(initial=0) > 1:
        raise InputError(
            f"The table holds a count of {presences.max():,}. For presence and absence, pass "
            "`table > 0`; for the frequencies of several samples, give units=."
        )
    return presences.sum(1), presences.shape[1]


def _is_batch(members: Collection[object]) -> bool:
    if hasattr(members, "ndim"):
        return members.ndim == 3
    return all(map(_is_table, members))


def _is_table(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(isinstance(row, list | tuple) or getattr(row, "ndim", 0) for row in value)
    return getattr(value, "ndim", 0) == 2
