"""Tables of frequencies and of the numbers of species that were seen that often."""

import numpy as np

from cgpy.counts import Counts
from cgpy.errors import InputError, warn
from cgpy.readers.counting.incidence import refuse_incidence_without_units, with_units
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Choices, Units
from cgpy.spectrum import Spectrum

# By default jellyfish counts every k-mer beyond 10,000 in one last bin, and KMC stops at 255.
_JELLYFISH_LAST_BIN = 10_001
_KMC_LAST_BIN = 255
_FEWEST_BINS_OF_A_HISTOGRAM = 10


def read_spectrum(table: Table, layout: Layout, choices: Choices) -> Spectrum:
    """One spectrum, or a batch if there are several columns of numbers of species."""
    columns = [*layout.keys, *layout.values]
    reader = table.number_reader(columns, are_counts=True)
    is_batch = len(layout.keys) == 1 and len(layout.values) > 1
    chunks = [reader.read_counts(chunk, columns, table.names, is_batch) for chunk in table.chunks()]
    numbers = np.concatenate(chunks)
    reader.warn_of_gaps("cell")
    units = choices.units
    if not layout.keys:
        numbers, units = _in_pairs(numbers.ravel(), choices)
    if isinstance(units, str):
        raise InputError("A spectrum in columns has no place for its sampling units: use units=N.")

    frequency = numbers[:, 0]
    if is_batch:
        choices.refuse_pool("spectra, which do not say which species they share")
        names = [table.names[column] for column in layout.values]
        sample = Spectrum.from_frequencies(frequency, numbers[:, 1:].T, names=names)
    else:
        _warn_of_overflow(frequency, numbers[:, 1])
        sample = Spectrum.from_frequencies(frequency, numbers[:, 1])
    if units is None:
        refuse_incidence_without_units(choices)
        return sample
    return with_units(sample, units)


def _in_pairs(numbers: Counts, choices: Choices) -> tuple[Counts, Units | None]:
    """SpadeR's list as rows of two; and the number of sampling units, which may come first."""
    if len(numbers) % 2 == 0 and choices.units != "first":
        return numbers.reshape(-1, 2), choices.units
    could_have_units = choices.incidence is not False and choices.units in (None, "first")
    if len(numbers) % 2 == 0 or len(numbers) == 1 or not could_have_units:
        raise InputError("Its numbers do not make pairs of a frequency and a number of species.")
    if choices.units is None:
        warn(f"Took the first number, {numbers[0]:,}, as the sampling units of incidence data.")
    return numbers[1:].reshape(-1, 2), int(numbers[0])


def _warn_of_overflow(frequency: Counts, species: Counts) -> None:
    """Warn if the last row is at a program's limit, or stands far above those before it."""
    if len(frequency) < 2 or frequency[-1] < frequency.max() or not species[-1]:
        return
    is_long = len(frequency) >= _FEWEST_BINS_OF_A_HISTOGRAM
    before = species[-4:-1].max()
    is_at_limit = frequency[-1] == _JELLYFISH_LAST_BIN
    is_at_limit |= frequency[-1] == _KMC_LAST_BIN and species[-1] > before
    if is_at_limit or (is_long and species[-1] > 2 * before + 5):
        warn(
            f"The last row, of frequency {frequency[-1]:,}, looks like an overflow bin for all "
            "higher ones; if so, the number of observations is too low."
        )
