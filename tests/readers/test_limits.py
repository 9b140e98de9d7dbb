import gzip
import subprocess
import sys
from pathlib import Path

import pytest

import cgpy
from cgpy import InputError, read_counts, read_points
from cgpy.readers import limits
from cgpy.readers.counting import tally

ROOT = Path(cgpy.__file__).parents[1]
TABLE = "site,a,b,c|x,1,2,3|y,4,5,6|z,7,8,9"


@pytest.mark.parametrize(
    ("what", "read", "content"),
    [
        ("bytes when unpacked", read_counts, TABLE),
        ("bytes of a workbook's sheet, BIOM 1 or Matrix Market", read_counts, '{"rows": []}'),
        ("characters on a line", read_points, "12345"),
        ("columns", read_counts, TABLE),
        ("samples", read_counts, TABLE),
        ("samples", read_counts, "site,species,count|x,a,1|y,a,1|z,a,1"),
        ("distinct species", read_counts, "species|a|b|c"),
        ("counts above zero in a table", read_counts, TABLE),
        ("coordinates of points", read_points, "x,y|1,2|3,4"),
    ],
)
def test_each_limit_is_held_and_stated(write, monkeypatch, what, read, content):
    assert f"{limits.LIMITS[what]:,}" in (ROOT / "docs" / "formats.md").read_text("utf-8")
    monkeypatch.setitem(limits.LIMITS, what, 2)
    monkeypatch.setattr(tally, "_MOST_LABELS_IN_FULL", 1)
    with pytest.raises(InputError, match=f"more than 2 {what}"):
        read(write(content))


def test_a_packed_file_is_measured_before_it_is_parsed(write, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes when unpacked", 10**7)
    with pytest.raises(InputError, match="when unpacked"):
        read_counts(write(gzip.compress(b"a,b\nc,d\n" * 2 * 10**6, 1)))


def test_a_clean_file_loads_no_large_library(write):
    script = (
        "import sys, cgpy; cgpy.read_points(sys.argv[1]); cgpy.read_counts(sys.argv[1]); "
        "print({'pandas', 'openpyxl', 'h5py', 'charset_normalizer'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write("frequency,count|1,2|3,1")]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == "set()\n"
