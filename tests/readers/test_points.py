import warnings

import numpy as np
import pandas as pd
import pytest

from cgpy import DataWarning, InputError, read_points
from tests.readers.outcomes import points_with_notes

pytestmark = pytest.mark.filterwarnings("error")

POINTS = [[1.5, 2], [-3, 4e9]]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("x,y|1.5,2|-3,4e9|", {}),
        ("1.5\t2|-3\t4e9", {}),
        ("x;y|1,5;2|\u22123;4.000.000.000", {}),
        ('x,y|1.5,2|-3,"4,000,000,000"', {}),
        ("1,5;2|-3;4 000 000 000", {}),
        ("x;y|1,500;2|-3;4e9", {"decimal": "comma"}),
        ("# x y|  1.5    2| -3.0  4e9", {}),
        ("a,b|c,d|x,y|1.5,2|-3,4e9", {"skip": 2}),
        ("2019,2020|1.5,2|-3,4e9", {"header": True}),
        ("y,z,x|2,0,1.5|4e9,0,-3", {"columns": ["X", 1]}),
        ("id,label|1.5,2|-3,4e9", {"columns": ["id", "label"]}),
    ],
)
def test_points_are_read_exactly(write, content, options):
    points = read_points(write(content), **options)
    assert points.dtype == np.float64
    assert points.tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        ('"",x,y|"7",1.5,2|"9",-3,4e9', r"\(unnamed\) \(an identifier"),
        (",0,1|0,1.5,2|1,-3,4e9", "an identifier"),
        ("starID,x,y|17,1.5,2|4,-3,4e9", "starID"),
        ("x,name,y|1.5,a,2|-3,b,4e9", r"name \(text"),
        ("x,y,is_outlier|1.5,2,0|-3,4e9,1", r"is_outlier \(a label"),
    ],
)
def test_identifiers_and_labels_are_left_out_with_a_note(write, content, left_out):
    with pytest.warns(DataWarning, match=left_out):
        assert read_points(write(content)).tolist() == POINTS


def test_a_column_without_a_name_is_not_used_silently(write):
    with pytest.warns(DataWarning, match="column 1, which has no name"):
        assert read_points(write("y|1.5,2|-3,4e9"), delimiter="comma", skip=0).tolist() == POINTS


def test_a_point_that_looks_like_the_header_is_kept(write):
    assert read_points(write("0,1|1,1|0,1|2,0"), header=True).tolist() == [[1, 1], [0, 1], [2, 0]]


def test_one_column_with_decimal_commas(write):
    assert read_points(write("x|1,5|2,25"), decimal="comma").tolist() == [[1.5], [2.25]]


def test_a_no_break_space_does_not_split_a_number(write):
    assert read_points(write("1\xa0200.5|3\xa0400")).tolist() == [[1200.5], [3400]]


def test_rows_count_from_the_header_whatever_stands_around_the_table(write):
    path = write("Stars,,|,,|name,x,y|,[km],-|a,1.5,2|b,,1|c,-3,4e9|Total,-1.5,4e9")
    with pytest.warns(DataWarning) as notes:
        file = read_points(path, drop_missing=True, details=True)
    assert (file.points.tolist(), file.rows.tolist()) == (POINTS, [1, 3])
    assert len(notes) == len(["title", "units", "name", "total", "missing"])


def test_a_counter_is_an_identifier_but_a_refractive_index_is_not(write):
    rows = "|".join(f"{i},{1.5 + i / 7}" for i in range(1, 9))
    with pytest.warns(DataWarning, match="Used refractive_index; left out obs"):
        assert read_points(write(f"obs,refractive_index|{rows}")).shape == (8, 1)


@pytest.mark.parametrize("cell", ["", "NA", "nan", "inf", "high", "1_0"])
def test_a_bad_cell_is_placed_or_dropped(write, cell):
    path = write(f"x,y|1.5,2|7,{cell}|-3,4e9")
    with pytest.raises(InputError, match=r"Row 2 \(line 3\), column 'y'.*drop_missing=True"):
        read_points(path)
    with pytest.warns(DataWarning, match="1 row with a missing value: 2"):
        file = read_points(path, drop_missing=True, details=True)
    assert (file.points.tolist(), file.rows.tolist(), file.columns) == (POINTS, [1, 3], ["x", "y"])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y|a,b", {}, "No column holds measurements"),
        ("x,y|1,2", {"columns": "z"}, "No columns are named 'z'; the columns are x, y"),
        ("x,x|1,2", {"columns": "x"}, "2 columns are named 'x'"),
        ("x,y|1,2", {"columns": ["x", "x"]}, "only once"),
        ("x,y|1,|,2", {"drop_missing": True}, "No row"),
        ("x,y|1,2", {"drop_missing": "no"}, "drop_missing must be"),
        ("1.5,oops|1,2|3,4", {}, "header=False"),
        (",2|1,2|3,4", {}, "header=False"),
        ("x;y|1,500;2|3;4", {}, 'decimal="comma"'),
        ("x;y|1.500;2|3;4", {}, 'decimal="comma"'),
        ("x;y|1,5;2,5|3.25;4", {}, 'decimal="point" it would be 3.25'),
        ("x|1,5|2,5", {}, 'delimiter="none"'),
        ("a,b|x,y|1,2|3,4|5,6", {}, "skip=1"),
        ("0,1|1.5,2.5", {}, "header=True"),
    ],
)
def test_unusable_files_are_refused(write, content, options, message):
    with pytest.raises(InputError, match=message):
        read_points(write(content), **options)


def test_real_files_match_pandas_without_their_labels(shared):
    paths = sorted((shared / "data" / "points").glob("*.csv"))
    assert paths
    labels = ["outlier", "p_member", "status", "label", "species", "island", "sex", "year"]
    for path in paths:
        frame = pd.read_csv(path, dtype=str)
        expected = frame.drop(columns=labels, errors="ignore").map(float)
        expected = expected.drop(columns=expected.filter(regex="^e_").columns)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            points = read_points(path, drop_missing=expected.isna().any(axis=None))
        np.testing.assert_array_equal(points, expected.dropna(), err_msg=path.name)


def test_gaps_are_kept_but_not_a_row_of_nothing_else(write):
    path = write("name,x,y|a,1.5,|b,NA,|c,<0.1,2|d,inf,3|e,1,4|f,2,5")
    file, notes = points_with_notes(path, keep_missing=True)
    np.testing.assert_array_equal(file.points[:3], [[1.5, np.nan], [np.nan, 2], [np.nan, 3]])
    assert (file.rows.tolist(), file.identifiers) == ([1, 3, 4, 5, 6], list("acdef"))
    assert "1 row with no value: 2" in notes
    assert "is '<0.1': took it, and any other text, as missing" in notes
    with pytest.raises(InputError, match="not both"):
        read_points(path, keep_missing=True, drop_missing=True)
