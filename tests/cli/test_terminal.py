import io
import sys

import pytest

from cgpy.cli.terminal import as_flags, number, printable, table


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (0.20345, 0, "0.203"),
        (62_342_673.4, 2e4, "62,342,673"),
        (999.7, 0, "1,000"),
        (0.99999623, 3.8e-6, "0.9999962"),
        (0.632149, 1.3e-4, "0.63215"),
        (1.0, 0, "1"),
        (float("nan"), float("nan"), "-"),
    ],
)
def test_numbers_keep_the_digits_that_matter(value, sd, text):
    assert number(value, sd) == text


def test_keywords_become_options():
    message = 'Use kind="labels", header=False, drop_missing=True or columns=NAMES.'
    assert as_flags(message) == "Use --kind labels, --no-header, --drop-missing or --columns NAMES."


def test_names_stay_text_in_any_encoding(monkeypatch):
    assert printable("[red]\x1b[2J\u202e") == r"[red]\x1b[2J\u202e"
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert printable("björk") == r"bj\xf6rk"


def test_wide_characters_keep_a_table_aligned():
    assert table([["\u6771\u4eac", "1"], ["a", "22"]]) == ["\u6771\u4eac   1", "a     22"]
