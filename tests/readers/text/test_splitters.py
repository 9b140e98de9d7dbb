import csv
import io
import random

import pytest

from cgpy import InputError
from cgpy.readers.text.splitters import as_csv

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.DataWarning")


def split(text, delimiter):
    return [cells for _, cells in as_csv(io.StringIO(text), delimiter)]


@pytest.mark.parametrize(("delimiter", "strays"), [("\t", ['"', '"a', 'a"', '5" b']), (",", ['"'])])
def test_a_stray_quote_never_swallows_rows(delimiter, strays):
    rng = random.Random(0)
    for _ in range(300):
        width = rng.randint(2, 4)
        rows = [rng.choices(["x", "y z", "1"], k=width) for _ in range(rng.randint(2, 12))]
        for row in rows[1:]:
            if rng.random() < 0.4:
                row[rng.randrange(width)] = rng.choice(strays)
        assert split("".join(delimiter.join(row) + "\n" for row in rows), delimiter) == rows


def test_cells_with_line_ends_and_delimiters_are_read_as_written():
    rng = random.Random(0)
    for _ in range(300):
        cells = ["x", "a, b", 'say "no"', "two\nlines", "three\n\nlines", ""]
        rows = [["a", "b", "c"], *(["k", *rng.choices(cells, k=2)] for _ in range(6))]
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
        assert split(text.getvalue(), ",") == rows


def test_quotes_that_join_whole_rows_of_csv_are_an_error():
    with pytest.raises(InputError, match=r"Line 2 .* quotation marks"):
        split('species,n\n"oak,3\nash,1\nelm",1\n', ",")
