import io
import sys
from decimal import Decimal

import flowio
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cgpy import InputError, read_counts, read_points
from tests.readers.outcomes import counts_of, points_with_notes
from tests.readers.test_point_cases import FOLDER


def saved(save, data):
    save(content := io.BytesIO(), data)
    return content.getvalue()


def parquet(**columns):
    return saved(lambda file, table: pq.write_table(table, file), pa.table(columns))


def test_parquet_keeps_long_identifiers_beside_nulls(write):
    ids = [2**62 + row for row in range(19)] + [None]
    x = [None] + [row / 8 for row in range(19)]
    path = write(parquet(id=ids, x=x, price=[Decimal("1.250")] * 20, kind=["a"] * 20))
    file, _ = points_with_notes(path, drop_missing=True)
    assert file.points.tolist() == [[value, 1.25] for value in x[1:]]
    assert file.identifiers == [*map(str, ids[1:-1]), ""]


def test_counts_come_in_parquet_too(write):
    path = write(parquet(species=["oak", "ash", "oak"], count=[3, 1, 2]))
    assert counts_of(read_counts(path)) == [5, 1]


def test_a_matrix_a_vector_and_a_field_of_several_values(write):
    matrix = np.array([[1.5, 2.125], [3.5, 4]])
    assert read_points(write(saved(np.save, matrix))).tolist() == matrix.tolist()
    assert read_points(write(saved(np.save, matrix[0]))).tolist() == [[1.5], [2.125]]
    records = np.array([(b"a", row) for row in matrix], [("name", "S1"), ("v", ">f4", 2)])
    file, _ = points_with_notes(write(saved(np.save, records)))
    assert (file.columns, file.points.tolist()) == (["v[1]", "v[2]"], matrix.tolist())


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.zeros((2, 2, 2)), "not a table"), (np.array([{}]), "pickle"), (np.zeros((0, 2)), "empty")],
)
def test_other_arrays_are_refused(write, array, message):
    with pytest.raises(InputError, match=message):
        read_points(write(saved(np.save, array)))


def test_fcs_events_lose_their_gain_and_their_clock(write):
    events = [10.5, 8.0, 3.0, 20.5, 6.0, 1.0]
    keywords = {"p2g": "2", "spillover": "1,FL1-A,1"}
    flowio.create_fcs(file := io.BytesIO(), events, ["FSC-A", "FL1-A", "Time"], None, keywords)
    read, notes = points_with_notes(write(file.getvalue()))
    assert read.points.tolist() == [[10.5, 4], [20.5, 3]]
    assert "Time (a clock)" in notes
    assert "not applied" in notes


@pytest.mark.filterwarnings("ignore:File may have been truncated")
@pytest.mark.parametrize("pattern", ["*.parquet", "*.fcs", "*.npy", "*.fits", "*.vot"])
def test_a_file_that_is_cut_short_is_refused(write, pattern):
    content = next(FOLDER.glob(pattern)).read_bytes()
    with pytest.raises(InputError, match="damaged"):
        read_points(write(content[: len(content) * 4 // 5]))
    with pytest.raises(InputError, match="'delimiter' does not apply"):
        read_points(write(content), delimiter="tab")


@pytest.mark.parametrize(
    ("pattern", "module"), [("*.parquet", "pyarrow.parquet"), ("*.fcs", "flowio")]
)
def test_a_missing_extra_gives_the_line_to_install(monkeypatch, pattern, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"install.* {module.split('.')[0]}"):
        read_points(next(FOLDER.glob(pattern)))
