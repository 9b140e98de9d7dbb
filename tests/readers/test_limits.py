import gzip
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import cgpy
from cgpy import InputError, Spectrum, read_counts, read_points
from cgpy.readers import limits
from cgpy.readers.layouts import table, tally

ROOT = Path(cgpy.__file__).parents[1]
TABLE = "site,a,b,c|x,1,2,3|y,4,5,6|z,7,8,9"


@pytest.mark.parametrize(
    ("what", "read", "content"),
    [
        ("bytes when unpacked", read_counts, TABLE),
        ("bytes of a workbook's sheet or of BIOM 1", read_counts, '{"rows": []}'),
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
    monkeypatch.setattr(tally, "IN_FULL", 1)
    with pytest.raises(InputError, match=f"more than 2 {what}"):
        read(write(content))


def test_a_packed_file_is_measured_before_it_is_parsed(write, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes when unpacked", 10**7)
    with pytest.raises(InputError, match="when unpacked"):
        read_counts(write(gzip.compress(b"a,b\nc,d\n" * 2 * 10**6, 1)))


def test_digests_count_as_labels_do(write, monkeypatch):
    monkeypatch.setattr(tally, "IN_FULL", 50)
    monkeypatch.setattr(table, "_CELLS_A_BLOCK", 64)
    labels = np.random.default_rng(0).zipf(1.3, 3000)
    rows = [f"{'xy'[i % 2]},{'é' if i % 3 else 'e' + chr(0x301)}{x}" for i, x in enumerate(labels)]
    path = write("|".join(["plot,species", *rows]))
    halves = Spectrum.stack(map(Spectrum.from_labels, (labels[::2], labels[1::2])), names="xy")
    assert read_counts(path, group="plot") == halves
    assert read_counts(path, group="plot", pool=True) == Spectrum.from_labels(labels)


def test_memory_does_not_follow_the_length_of_labels(write, monkeypatch):
    monkeypatch.setattr(tally, "IN_FULL", 100)
    monkeypatch.setattr(table, "_CELLS_A_BLOCK", 100)
    path = write("species|" + "|".join(f"s{i:04000}" for i in range(15_000)))
    tracemalloc.start()
    sample = read_counts(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sample.m1 == 15_000
    assert peak < path.stat().st_size / 2


def test_a_clean_file_loads_no_large_library(write):
    script = (
        "import sys, cgpy; cgpy.read_points(sys.argv[1]); cgpy.read_counts(sys.argv[1]); "
        "print({'pandas', 'openpyxl', 'h5py', 'charset_normalizer'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write("frequency,count|1,2|3,1")]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == "set()\n"
