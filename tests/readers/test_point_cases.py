"""Small invented files of points, each with its columns and the sum of its values."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pytest

from tests.readers.outcomes import points_with_notes

FOLDER = Path(__file__).parent / "point_cases"
CASES = list(csv.DictReader((FOLDER / "expected.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_gives_its_measurements_whatever_its_name(write, case, pack):
    path = write(pack((FOLDER / case["file"]).read_bytes()))
    file, notes = points_with_notes(path, keep_missing=True)
    assert file.columns == case["features"].split(";")
    assert len(file.points) == int(case["rows"])
    assert f"{np.nansum(file.points):g}" == case["checksum"]
    assert case["says"] in notes.lower()
