import bz2
import gzip
import io
import json
import lzma
import os
import sys
import warnings
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest

from cgpy import DataWarning, InputError, Spectrum, read_counts, read_points
from cgpy.readers.counts import parse_counts

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.DataWarning")

SAMPLE = Spectrum.from_counts([3, 1, 1])
BATCH = Spectrum.from_counts([[3, 1, 1], [0, 2, 0]], names=["x", "y"])
CSV = b"species,count\noak,3\nash,1\nelm,1\n"
ROWS = [["species", "count"], ["oak", 3], ["ash", 1.0], ["elm", "1"]]
GBIF = (
    "gbifID\tspecies\tscientificName\tlocality\toccurrenceStatus\tindividualCount\n"
    '1\tA a\tA a L.\t"Old mill\tPRESENT\t7\n2\tA a\tA a L.\t\tPRESENT\t\n'
    '3\tA a\tA a var. b\t5" deep\tPRESENT\t\n4\tB b\tB b\t\t\t\n5\tC c\tC c\t\tPRESENT\t\n'
    "6\t\tAceraceae\t\tPRESENT\t\n7\tD d\tD d\t\tABSENT\t0\n"
)
MOTHUR = (
    "label\tGroup\tnumOtus\tOtu1\tOtu2\tOtu3\tOtu4\n"
    "unique\tx\t4\t2\t1\t1\t1\t\nunique\ty\t4\t0\t0\t2\t0\t\n"
    "0.10\tx\t3\t3\t1\t1\t\n0.10\ty\t3\t0\t2\t0\t\n"
)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def biom1(**changes):
    table = {
        "rows": [{"id": name} for name in "abc"],
        "columns": [{"id": "x"}, {"id": "y"}],
        "matrix_type": "sparse",
        "data": [[0, 0, 3.0], [1, 0, 1], [1, 1, 2], [2, 0, 1]],
    }
    return json.dumps(table | changes).encode()


def biom2(indptr=(0, 1, 3, 4), data=(3.0, 1, 2, 1)):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["observation/ids"], file["sample/ids"] = list("abc"), list("xy")
        for name, values in {"indptr": indptr, "indices": [0, 0, 1, 0], "data": data}.items():
            file[f"observation/matrix/{name}"] = values
    return buffer.getvalue()


FILES = {
    "gzip": (gzip.compress(CSV), SAMPLE),
    "bzip2": (bz2.compress(CSV), SAMPLE),
    "xz": (lzma.compress(CSV), SAMPLE),
    "zip": (zipped({"a/data.csv": CSV, "__MACOSX/._data.csv": "", "README": "Hello"}), SAMPLE),
    "gbif": (GBIF.encode(), SAMPLE),
    "gbif archive": (zipped({"verbatim.txt": CSV, "occurrence.txt": GBIF, "meta.xml": ""}), SAMPLE),
    "xlsx": (workbook(Notes=[["By"], ["us"]] * 9, Data=[[], *([None, *r] for r in ROWS)]), SAMPLE),
    "qiime": (
        b"# Constructed from biom file\n#OTU ID\tx\ty\ttaxonomy\n"
        b"7\t3.0\t0.0\tk__A; p__B\n8\t1.0\t2.0\tk__A; p__C\n9\t1.0\t0.0\t\n",
        BATCH,
    ),
    "biom 1, sparse": (biom1(), BATCH),
    "biom 1, dense": (biom1(matrix_type="dense", data=[[3, 0], [1, 2], [1, 0]]), BATCH),
    "biom 1, utf-16": (biom1().decode().encode("utf-16"), BATCH),
    "biom 2": (biom2(), BATCH),
    "biom 2, gzip": (gzip.compress(biom2()), BATCH),
    "qza": (zipped({"u/data/feature-table.biom": biom2(), "u/metadata.yaml": ""}), BATCH),
    "mothur": (b"label\tGroup\tnumOtus\ta\tb\tc\n1\tx\t3\t3\t1\t1\n1\ty\t3\t0\t2\t0\n", BATCH),
    "preseq": (b"1\t2\n3\t1\n", SAMPLE),
    "jellyfish": (b"1 2\n2 0\n3 1\n", SAMPLE),
    "words": (b"Null, null; NULL! Don't nan\n", SAMPLE),
}
each_file = pytest.mark.parametrize(("content", "expected"), FILES.values(), ids=FILES)


@each_file
def test_a_format_is_known_by_its_content(write, content, expected):
    assert read_counts(write(content)) == expected


@each_file
def test_any_format_can_come_through_a_pipe(monkeypatch, content, expected):
    reading, writing = os.pipe()
    os.write(writing, content)
    os.close(writing)
    with open(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        assert read_counts("-") == expected
        assert not pipe.closed


@each_file
def test_reading_never_changes_the_warning_filters(write, content, expected):
    """They are shared by all threads, so they are compared at every call and return."""
    path = write(content)
    read_counts(path)  # Other libraries may add filters when they are first imported.
    filters = warnings.filters
    original = list(filters)
    changed_in = []

    def watch(frame, event, argument):
        if warnings.filters is not filters or filters != original:
            changed_in.append(frame.f_code.co_name)

    previous = sys.getprofile()
    sys.setprofile(watch)
    try:
        sample = read_counts(path)
    finally:
        sys.setprofile(previous)
    assert changed_in[:1] == []
    assert sample == expected


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "zip", "xlsx", "biom 2", "biom 1, sparse"])
def test_a_file_cut_short_is_never_read_in_part(write, name):
    content = FILES[name][0]
    for size in np.linspace(12, len(content) - 1, 8, dtype=int):
        with pytest.raises(InputError, match=r"damaged|cut short"):
            read_counts(write(content[:size]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (biom1(data=[[0, 2, 1]]), "do not fit"),
        (biom1(data=[[-1, 0, 1]]), "negative"),
        (biom1(data=[[1, 0, 0.5]]), "of 'b' in 'x' is 0.5: these look like proportions"),
        (biom1(matrix_type="dense"), "do not fit"),
        (b'{"type": "FeatureCollection"}', "not a BIOM table"),
        (biom2(indptr=(0, 1, 3, 3)), "does not fit"),
        (biom2(data=(3, 1, np.nan, 1)), "of 'b' in 'y' is nan"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), r"2 files \(a.csv, b.csv\)"),
        (zipped({"xl/workbook.xml": "<"}), "workbook is damaged"),
        (MOTHUR, "labels unique, 0.10: choose one with label=NAME"),
        (MOTHUR.replace("x\t3\t3", "x\t3"), "Line 4 is not"),
        ("v_call\tjunction\tduplicate_count|V1\tTGT\t3", "AIRR"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_faulty_or_open_file_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_counts(write(content))


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("biom 1, dense", "skip", 1),
        ("biom 2", "kind", "labels"),
        ("mothur", "kind", "counts"),
        ("xlsx", "delimiter", "tab"),
        ("xlsx", "encoding", "cp1252"),
    ],
)
def test_an_option_that_a_format_would_ignore_is_refused(write, name, option, value):
    with pytest.raises(InputError, match=f"'{option}' does not apply"):
        read_counts(write(FILES[name][0]), **{option: value})


def test_gbif_says_what_it_left_out(write):
    with pytest.warns(DataWarning) as caught:
        file = parse_counts(write(GBIF))
    notes = " ".join(str(note.message) for note in caught)
    assert "1 record of an absence" in notes
    assert "1 observation with a missing label" in notes
    assert "species from 'species'" in file.read_as
    assert read_counts(write(GBIF), column="scientificName") == Spectrum.from_counts(
        [2, 1, 1, 1, 1]
    )


def test_a_mothur_label_is_chosen_by_name_or_value(write):
    assert read_counts(write(MOTHUR), label=0.1) == BATCH
    assert read_counts(write(MOTHUR), label="unique", pool=True) == Spectrum.from_counts(
        [2, 1, 3, 1]
    )


def test_the_last_bin_of_jellyfish_is_noted(write):
    with pytest.warns(DataWarning, match="bin for all higher"):
        sample = read_counts(write("1 3000000000|10000 4|10001 32878"), kind="spectrum")
    assert sample.n == 3_000_000_000 + 40_000 + 10_001 * 32_878


def test_sheets_are_chosen_and_their_numbers_are_exact(write):
    path = write(workbook(Counts=ROWS, Points=[["x", "y"], [1.234, 2], [0.3, -4e9]]))
    with pytest.warns(DataWarning, match="'Counts' and left out Points; see sheet=NAME"):
        assert read_counts(path) == SAMPLE
    np.testing.assert_allclose(read_points(path, sheet="points"), [[1.234, 2], [0.3, -4e9]], 1e-15)
    with pytest.raises(InputError, match="whole numbers"):
        read_counts(write(workbook(Counts=[*ROWS, ["fir", 1.234]])))
    with pytest.raises(InputError, match="No sheet is 9"):
        read_counts(path, sheet=9)


def test_words_keep_their_marks_and_inner_punctuation(write):
    text = "_Don't_ don\u2019t DON'T--well-known; \u0939\u093f\u0902\u0926\u0940"
    assert read_counts(write(text), kind="words") == SAMPLE


@pytest.mark.parametrize(("module", "name"), [("openpyxl", "xlsx"), ("h5py", "biom 2")])
def test_a_missing_extra_is_named(write, monkeypatch, module, name):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"install .*{module}"):
        read_counts(write(FILES[name][0]))
