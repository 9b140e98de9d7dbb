"""Random data, saved in random dialects, read back; and random damage, which must not crash."""

import csv
import gzip
import io
import random
from collections import Counter
from contextlib import suppress

import pytest

from cgpy import InputError, Spectrum, read_counts, read_points

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.DataWarning")

TRIALS = 100
NAMES = ["oak", "NA", "null", "Acer L., 1753", "k__A; p__B", 'the "big" one', "sp 1", "sp 2", "#3"]
NAMES += ["bj\xf6rk", "a|b", "x\ty", "12 m", "l'eau", "word", "1_2", "=1+1"]
CELLS = ["1", "2", "0", "-1", ".5", "1,000", "1.000", "inf", "1e999", "", "", "NA", "a", "b", '"']
CELLS += ["species", "site", "count", "frequency", "Total", "#", "# a", "-", "```", "\xb2", "sep=;"]
OPTIONS = {
    "header": [True, False],
    "skip": [0, 1],
    "delimiter": ["none", "space", "comma"],
    "decimal": ["point", "comma"],
}
CHOICES = {"kind": ["labels", "counts", "spectrum", "table", "words"], "pool": [True]}
CHOICES |= {name: [1, 2, "a"] for name in ("column", "count", "group", "ignore")}


def saved(rng, header, rows):
    """A table as some person, in some country, saves it."""
    delimiter = rng.choice(",;\t") if len(header) > 1 else ","
    decimal = rng.choice(".,")
    thousands = rng.choice(["", "", "\xa0", "'", ",."[decimal == ","]])

    def spelt(cell):
        marks = str.maketrans({",": thousands, ".": decimal})
        return cell if isinstance(cell, str) else f"{cell:,}".translate(marks)

    case = rng.choice([str.lower, str.upper, str.title])
    table = [[case(name) for name in header], *([spelt(cell) for cell in row] for row in rows)]
    if rng.random() < 0.3:
        table.insert(rng.randint(1, len(table)), rng.choice([[], [""] * len(header)]))
    if rng.random() < 0.3:
        title = [rng.choice(["My survey", "Plots, 2020", "# exported"])]
        table = [title + [""] * rng.choice([0, len(header) - 1]), [], *table]
    if rng.random() < 0.2:
        table = [[*row, ""] for row in table]
    text = io.StringIO()
    ends, quoting = rng.choice(["\n", "\r\n", "\r"]), rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    csv.writer(text, delimiter=delimiter, lineterminator=ends, quoting=quoting).writerows(table)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    content = text.getvalue().encode(encoding)
    return gzip.compress(content) if rng.random() < 0.1 else content


def count(rng):
    return rng.choice([1, 1, 2, rng.randint(1, 999), rng.randint(1, 10**7)])


def labels(rng):
    seen = rng.choices(NAMES, k=rng.randint(1, 12))
    if rng.random() < 0.5:
        return ["species"], [[name] for name in seen], Spectrum.from_labels(seen)
    return ["year", "species"], [["2020", name] for name in seen], Spectrum.from_labels(seen)


def counts(rng):
    rows = [[name, count(rng)] for name in rng.choices(NAMES, k=rng.randint(1, 12))]
    totals = sum((Counter({name: n}) for name, n in rows), Counter())
    way = rng.choice([1, -1])
    return ["species", "count"][::way], [row[::way] for row in rows], Spectrum.from_counts(totals)


def spectrum(rng):
    rows = [[count(rng), count(rng)] for _ in range(rng.randint(1, 8))]
    return ["frequency", "count"], rows, Spectrum.from_frequencies(*zip(*rows, strict=True))


def matrix(rng):
    sites, species = ["x", "y", "z"], rng.sample(NAMES, rng.randint(2, 6))
    table = [[count(rng) * rng.randint(0, 1) for _ in species] for _ in sites]
    rows = [[name, *row] for name, row in zip(sites, table, strict=True)]
    header = ["site", *(f"t{j}" for j in range(len(species)))]
    return header, rows, Spectrum.from_counts(table, names=sites)


def points(rng):
    size, width = rng.randint(2, 8), rng.randint(1, 4)
    rows = [
        [round(rng.gauss(0, 10 ** rng.randint(0, 5)), rng.randint(1, 4)) for _ in range(width)]
        for _ in range(size)
    ]
    return list("wxyz"[:width]), rows, rows


@pytest.mark.parametrize("make", [labels, counts, spectrum, matrix, points])
def test_a_file_gives_its_data_or_names_the_ambiguity(write, make):
    rng, refused = random.Random(0), []
    for _ in range(TRIALS):
        header, rows, expected = make(rng)
        path = write(content := saved(rng, header, rows))
        try:
            found = read_points(path).tolist() if make is points else read_counts(path)
        except InputError as error:
            refused.append((content, str(error)))
        else:
            assert found == expected, content
    assert [case for case in refused if "decimal=" not in case[1]] == []
    assert len(refused) < TRIALS / 10


def test_any_file_gives_data_or_an_input_error(write):
    rng, read = random.Random(0), 0
    for _ in range(6 * TRIALS):
        width, delimiter = rng.randint(1, 4), rng.choice(",,;\t ")
        rows = [
            rng.choices(CELLS, k=width + (rng.random() < 0.05)) for _ in range(rng.randrange(6))
        ]
        content = bytearray("\n".join(map(delimiter.join, rows)).encode())
        if rng.random() < 0.1:
            content.insert(rng.randint(0, len(content)), rng.randrange(256))
        path = write(bytes(content))
        dialect, choices = (
            {name: rng.choice(values) for name, values in options.items() if rng.random() < 0.15}
            for options in (OPTIONS, CHOICES)
        )
        with suppress(InputError):
            assert (read_counts(path, **dialect, **choices).species >= 0).all()
            read += 1
        with suppress(InputError):
            assert read_points(path, drop_missing=True, **dialect).size > 0
    assert read > TRIALS / 4, "too few files get past the first checks to test the rest"
