"""Reading a file as a user does: with its notes, or by the advice in its error."""

import ast
import re

import numpy as np

from cgpy import read_counts, read_points
from cgpy.errors import collected

_ARGUMENT = r'\w+=(?:"[^"]+"|True|False|\d+)'


def read_with_notes(path, **options):
    with collected() as notes:
        sample = read_counts(path, **options)
    return sample, " ".join(notes)


def points_with_notes(path, **options):
    with collected() as notes:
        file = read_points(path, details=True, **options)
    return file, " ".join(notes)


def counts_of(sample):
    """The counts in descending order; for a batch, a list of them."""
    if sample.batch_shape:
        return [counts_of(one) for one in sample]
    return np.repeat(sample.frequency, sample.species)[::-1].tolist()


def advice_in(message):
    """Each set of options that a message offers, as keyword arguments."""
    offers = re.findall(rf"{_ARGUMENT}(?:, {_ARGUMENT})*", message)
    calls = [ast.parse(f"f({offer})", mode="eval").body for offer in offers]
    return [{word.arg: ast.literal_eval(word.value) for word in call.keywords} for call in calls]
