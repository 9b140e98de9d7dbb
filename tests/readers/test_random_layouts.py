"""Random counts in every layout, among random annotations, totals and headers."""

import csv
import io
import random
from collections import Counter

import numpy as np
import pytest

from cgpy import InputError
from tests.readers.outcomes import advice_in, counts_of, read_with_notes

TRIALS = 60
HEADERS = {
    "species": ["species", "Taxon", "scientific_name", "Espèce", "Art", "Fish species", "critter"],
    "sample": ["site", "Sample ID", "PLOT", "Probe", "muestra", "Sampling station"],
    "count": ["count", "Abundance", "n", "No. of individuals", "Anzahl", "value", "catch"],
    "total": ["Total", "SUM", "Grand total", "Gesamt", "Total individuals"],
}
ANNOTATIONS = {
    "Survey year": lambda rng, row: rng.randint(2015, 2024),
    "vuosiluku": lambda rng, row: rng.randint(2015, 2024),
    "record_id": lambda rng, row: 500 + 3 * row,
    "lfd": lambda rng, row: row + 1,
    "Length (mm)": lambda rng, row: rng.randint(0, 90),
    "profundidad_m": lambda rng, row: rng.randint(0, 40),
    "turbidity": lambda rng, row: rng.randint(1, 90) / 10 + 0.05,
    "% of all": lambda rng, row: rng.randint(0, 30),
    "date": lambda rng, row: f"2021-06-{rng.randint(10, 30)}",
    "remarks": lambda rng, row: rng.choice(["", "wet, cold", 'a 5" one', "two\nlines"]),
}


def random_names(rng, size):
    syllables = ["ba", "cer", "do", "li", "mun", "pra", "sol", "te", "vi"]
    form = rng.choice(["{word} {epithet}us", "{word}_{epithet}a", "OTU_{number}", "{word}"])
    names = {}
    while len(names) < size:
        word, epithet = ("".join(rng.choices(syllables, k=3)) for _ in range(2))
        names[form.format(word=word.title(), epithet=epithet, number=len(names) + 1)] = None
    return list(names)


def labels(rng, species, counts, header):
    rows = [[name] for name, count in zip(species, counts[0], strict=True) for _ in range(count)]
    rng.shuffle(rows)
    return [[header["species"]], *rows], counts[0], []


def species_and_counts(rng, species, counts, header):
    rows = [list(row) for row in zip(species, counts[0], strict=True)]
    extra = [[header["total"], counts[0].sum()], ["unclassified", rng.randint(1, 99)]]
    return [[header["species"], header["count"]], *rows], counts[0], extra


def long_table(rng, species, counts, header):
    rows = [[f"S{i}", species[j], count] for (i, j), count in np.ndenumerate(counts) if count]
    extra = [[f"S{len(counts) - 1}", header["total"], counts[-1].sum()]]
    return [[header["sample"], header["species"], header["count"]], *rows], counts, extra


def samples_in_rows(rng, species, counts, header):
    return (
        table(rng, header, "sample", [f"S{i}" for i in range(len(counts))], species, counts),
        counts,
        [],
    )


def samples_in_columns(rng, species, counts, header):
    return (
        table(rng, header, "species", species, [f"S{i}" for i in range(len(counts))], counts.T),
        counts,
        [],
    )


def table(rng, header, corner, row_names, column_names, counts):
    names = [list(row_names), list(column_names)]
    for axis in (0, 1):
        if rng.random() < 0.4:
            position = rng.randint(0, counts.shape[axis])
            counts = np.insert(counts, position, counts.sum(axis), axis)
            names[axis].insert(position, header["total"])
    rows = [[name, *row] for name, row in zip(names[0], counts, strict=True)]
    return [[header[corner], *names[1]], *rows]


def spectrum(rng, species, counts, header):
    frequency, number = np.unique(counts[counts > 0], return_counts=True)
    rows = [list(row) for row in zip(frequency, number, strict=True)]
    return [["frequency", rng.choice(["count", "species", "n"])], *rows], counts.ravel(), []


def random_file(rng, layout):
    """A file's bytes, and the counts that it holds."""
    generator = np.random.default_rng(rng.getrandbits(32))
    shape = (rng.randint(5, 8), rng.randint(8, 20))
    counts = generator.poisson(generator.lognormal(0.5, 1.2, shape))
    counts[:, 0] += 2
    header = {role: rng.choice(names) for role, names in HEADERS.items()}
    rows, truth, extra = layout(rng, random_names(rng, shape[1]), counts, header)
    for row in extra:
        if rng.random() < 0.5:
            rows.insert(rng.randint(1, len(rows)) if truth.ndim == 1 else len(rows), row)
    for name in rng.sample(list(ANNOTATIONS), rng.randint(0, 3)):
        position = rng.choice([0, 1, len(rows[0])])
        rows[0].insert(position, name)
        for number, row in enumerate(rows[1:]):
            row.insert(position, ANNOTATIONS[name](rng, number))
    if rng.random() < 0.2:
        rows = [["Survey of 2021"], [], *rows]
    csv.writer(text := io.StringIO(), delimiter=rng.choice(",;\t")).writerows(rows)
    in_order = [sorted(filter(None, row.tolist()), reverse=True) for row in np.atleast_2d(truth)]
    return text.getvalue().encode(), in_order if truth.ndim == 2 else in_order[0]


LAYOUTS = [labels, species_and_counts, long_table, samples_in_rows, samples_in_columns, spectrum]


def outcome(path, expected):
    try:
        sample, notes = read_with_notes(path)
    except InputError:
        return "refused"
    if counts_of(sample) == expected:
        return "right"
    # Where no word is known, nothing shows which way a table lies or that a label is a header.
    for options in advice_in(notes):
        is_guess = options.keys() <= {"samples", "header"}
        if is_guess and counts_of(read_with_notes(path, **options)[0]) == expected:
            return "guessed wrongly, and said how to mend it"
    return "misread"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_file_is_read_right_or_refused(write, layout):
    rng = random.Random(0)
    outcomes = Counter()
    for _ in range(TRIALS):
        content, expected = random_file(rng, layout)
        outcomes[outcome(write(content), expected)] += 1
        assert not outcomes["misread"], content.decode()
    assert outcomes["right"] > 0.8 * TRIALS
