"""Incidence data: counts that are numbers of sampling units, out of a known number of them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cgpy.counts import Counts, as_counts
from cgpy.errors import InputError, warn
from cgpy.readers.counting.species import SpeciesNames
from cgpy.readers.options import Choices
from cgpy.readers.text import taxa
from cgpy.readers.text.names import plain
from cgpy.readers.wording import quoted
from cgpy.spectrum import Spectrum

_UNIT = "(sampling|sample)?(unit|plot|site|sample|quadrat|trap|transect|visit|survey|day)s?"
_NUMBER = "(total)?(n|no|nr|num|number|count)?(of)?"
_NAME_OF_UNITS = re.compile(f"{_NUMBER}{_UNIT}{_NUMBER}|n?t|samplesize|(sampling)?effort")
_FEWEST_NAMES_TO_STAND_OUT_FROM = 5
# So few individuals may all be singletons by chance.
_FEWEST_PRESENCES = 5


def with_units(sample: Spectrum, units: Counts | int) -> Spectrum:
    """The same frequencies, as numbers of sampling units out of `units`."""
    units = np.broadcast_to(as_counts(units, noun="number of units"), sample.n.size)
    largest = np.ravel(sample.frequency.max(axis=-1))
    for found, total in zip(largest.tolist(), units.tolist(), strict=True):
        if found > total or total == 0:
            raise InputError(
                f"A species was found in {found:,} sampling units, but its sample has {total:,}. "
                "Incidence data count units, not individuals."
            )
    return replace(sample, units=units.reshape(sample.batch_shape)[()])


def starts_with_units(
    labels: Sequence[str], first_is_largest: bool, choices: Choices, names: SpeciesNames
) -> bool:
    """Whether the first "species" is the number of sampling units, as in iNEXT's lists."""
    if choices.units is not None or choices.incidence is False:
        return choices.units == "first"
    if not first_is_largest or len(labels) < 3 or labels[0].casefold() in choices.kept:
        return False
    first, *others = labels
    if _NAME_OF_UNITS.fullmatch(plain(first)):
        warn(
            f"Took {quoted(first)} as the number of sampling units, and the rest as incidence "
            "frequencies; if it is a species, use incidence=False."
        )
        return True
    if len(others) < _FEWEST_NAMES_TO_STAND_OUT_FROM or taxa.is_scientific(first):
        return False
    others_are_species = all(map(taxa.has_form_of_binomial, others))
    if not (others_are_species and taxa.mostly(taxa.is_scientific, others)):
        return False
    is_left_out = not names.of([first])[0] or names.named_as_totals([first])
    if is_left_out or taxa.has_form_of_binomial(first):
        return False
    raise InputError(
        f"{quoted(first)} could be the number of sampling units of incidence data "
        '(units="first") or a species (incidence=False): say which.'
    )


def refuse_incidence_without_units(choices: Choices) -> None:
    """Raise if the caller asked for incidence data, of a file that has only one sample."""
    if choices.incidence:
        raise InputError(
            "Incidence data need several sampling units. Name their column with group=NAME; or, "
            "if the counts are numbers of units, give the total with units=N, or with "
            'units="first" if it comes first.'
        )


def are_presences(counts: Iterable[Counts], samples: int, choices: Choices) -> bool:
    """Whether to take a file's samples as the sampling units of one set of incidence data."""
    if choices.units is not None or choices.incidence is False:
        return False
    if samples < 2:
        refuse_incidence_without_units(choices)
        return False
    if choices.incidence:
        return True
    ones = 0
    for part in counts:
        if part.max(initial=0) > 1:
            return False
        ones += int(part.sum())
    if ones < _FEWEST_PRESENCES:
        return False
    warn(
        f"No count is above 1, so took them as presences: incidence data in {samples:,} sampling "
        "units. If they are individuals, use incidence=False."
    )
    return True
