import csv
import gzip
import io
import warnings
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cgpy import DataWarning, InputError, Spectrum, read_counts, read_points

pytestmark = pytest.mark.filterwarnings("error")
reuses_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

SAMPLE = Spectrum.from_counts([3, 1, 1])
BATCH = Spectrum.from_counts([[3, 1, 1], [0, 2, 0]], names=["x", "y"])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("species|oak|NA|oak|nan|oak||", {}),
        ("oak|ash|oak|elm|oak", {}),
        ("species|7|8|7|9|7", {}),
        ("7|8|7|9|7", {"kind": "labels"}),
        ("tree|oak|ash|oak|elm|oak", {"header": True}),
        ("count|3|1|0|1", {}),
        ("species,count|oak,2|ash,1|elm,1|fir,0|oak,1", {}),
        ("Count,Species|3,oak|1,ash|1,elm", {}),
        ('"oak, red", 3|ash, 1.0||elm, 1', {}),
        ("word,3|the,1|a,1", {}),
        ("OTU_ID,reads|1,3|2,1|3,1", {}),
        ("1,3|2,1|3,1", {"kind": "counts"}),
        ("frequency,count|3,1|1,2", {}),
        ("species,frequency|1,3|2,1", {"kind": "spectrum"}),
        ("3\t1|1\t2", {"kind": "spectrum"}),
        (b"\xef\xbb\xbffrequency,species\r\n1,2\r\n3,1\r\n", {}),
        (b"species,count\roak,3\rash,1\relm,1", {}),
        (gzip.compress(b"frequency,count\n1,2\n3,1\n", mtime=0), {}),
    ],
)
def test_clear_layouts_need_no_note(write, content, options):
    assert read_counts(write(content), **options) == SAMPLE


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        ("1,2|3,1", {}, 'kind="counts"'),
        ("3|1|1", {}, 'kind="labels"'),
        ("ash|oak|oak|elm|oak", {}, "'ash', as an observation"),
        ("species|oak||oak|ash| |oak|elm", {}, "2 observations with a missing label"),
        ("species,count|oak,3|,7|ash,1|elm,1", {}, "7 observations with a missing label"),
        ("frequency,count|0,9|1,2|3,1", {}, "frequency 0"),
        ("species,2019|oak,3|ash,1|elm,1", {"header": True}, "'2019' as counts"),
        ("year,species,lat|1,a,.5|1,a,.1|2,a,.2|2,b,.1|3,c,.3", {}, "2 columns: year, lat"),
        ("species,plot|a,1|a,1|a,2|b,2|c,3", {}, "1 column: plot"),
        ("who,tree|I,a|I,a|I,a|I,b|I,c", {"column": "Tree"}, "1 column: who"),
    ],
)
def test_guesses_and_omissions_are_said(write, content, options, note):
    with pytest.warns(DataWarning, match=note):
        assert read_counts(write(content), **options) == SAMPLE


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("site,oak,ash,elm|x,3,1,1|y,0,2,0", {}),
        ("otu,x,y|1,2,0|2,1,2|3,1,0|1,1,0", {}),
        ("site,1,2,3|x,3,1,1|y,0,2,0", {}),
        (",x,y|oak,3,0|ash,1,2|elm,1,0", {"samples": "columns"}),
        ("site,species,count|x,oak,3|y,ash,2|x,ash,1|x,elm,1", {}),
    ],
)
def test_many_samples_either_way_round(write, content, options):
    assert read_counts(write(content), **options) == BATCH


def test_a_guess_at_the_way_round_is_said(write):
    with pytest.warns(DataWarning, match='2 rows as samples.*samples="columns"'):
        assert read_counts(write(",oak,ash,elm|x,3,1,1|y,0,2,0")) == BATCH
    with pytest.warns(DataWarning, match='2 columns as samples.*samples="rows"'):
        assert read_counts(write(",x,y|oak,3,0|ash,1,2|elm,1,0")) == BATCH


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("species,count|", "no data"),
        ("species,count|oak,0", "sample is empty"),
        ("species,count|oak,3|ash,-1", "line 3, column 'count', is -1"),
        ("species,count|oak,3|ash,few|elm,1", "line 3, column 'count', is 'few'"),
        ("species,count|oak,0.7|ash,0.3", "proportions"),
        ("species,count|oak,3|ash,1,2", "Line 3 has 3 cells"),
        ('species,count|"oak,3|ash,1', "not valid CSV"),
        ("7,3|4,1", 'kind="spectrum"'),
        ("species,frequency|1,3|2,1", 'kind="spectrum"'),
        ("species;count|oak;3|ash;1", "semicolons"),
        ("My survey|species;count|oak;3|ash;1", "semicolons"),
        ("# My survey|species\tcount|oak\t3|ash\t1", "Line 2 has 2 cells"),
        ("  3 oak|  1 ash", "spaces"),
        ("a,b|c,d", "column=NAME"),
        ("tree,2019,2020|oak,1,2|ash,3,4", "header=True"),
        ("species,year,day|a,2001,3|a,2001,4|a,2002,1", 'kind="labels"'),
        ("species\nbj\xf6rk".encode("latin-1"), "UTF-8"),
        ("species\noak".encode("utf-16"), "UTF-8"),
        (gzip.compress(b"species\noak\n" * 9, mtime=0)[:-9], "cut short"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(write, content, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read_counts(write(content))


def test_bad_paths_and_options(write, tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path, 3):
        with pytest.raises(InputError):
            read_counts(path)
    with pytest.raises(InputError, match="kind must be one of"):
        read_counts(write("3"), kind="biom")
    with pytest.raises(InputError, match="No columns are named 'tree'"):
        read_counts(write("species,count|oak,3"), column="tree")


@reuses_file
@given(st.lists(st.tuples(st.text('ab ,"\né', max_size=3), st.integers(1, 10**12)), min_size=1))
def test_what_csv_writes_is_read_back(write, rows):
    rows = [(f"<{name}>", count) for name, count in rows]
    text = io.StringIO()
    csv.writer(text).writerows([("species", "count"), *rows])
    totals = pd.DataFrame(rows).groupby(0)[1].sum()
    assert read_counts(write(text.getvalue())) == Spectrum.from_counts(totals.tolist())


CELLS = st.sampled_from(
    ["1", "2", "0", "-1", ".5", "inf", "", "NA", "a", "species", "site", "count"]
)
TABLES = st.integers(1, 4).flatmap(lambda d: st.lists(st.lists(CELLS, min_size=d, max_size=d)))


@settings(reuses_file, max_examples=400)
@given(
    st.binary(max_size=20) | TABLES.map(lambda rows: "|".join(map(",".join, rows))),
    st.sampled_from([None, "labels", "counts", "spectrum", "table"]),
    st.sampled_from([None, True, False]),
)
def test_any_file_gives_data_or_an_input_error(write, content, kind, header):
    path = write(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        with suppress(InputError):
            assert (read_counts(path, kind=kind, header=header).species >= 0).all()
        with suppress(InputError):
            assert read_points(path, header=header).size > 0


def test_real_files_match_pandas(shared):
    paths = sorted((shared / "data" / "species").glob("*.csv"))
    assert paths
    for path in paths:
        frame = pd.read_csv(path, keep_default_na=False)
        match list(frame):
            case ["frequency", "count"]:
                expected = Spectrum.from_frequencies(frame["frequency"], frame["count"])
            case ["species", "count"]:
                expected = Spectrum.from_counts(frame["count"])
            case ["species"]:
                expected = Spectrum.from_labels(frame["species"])
            case ["site", *_]:
                expected = Spectrum.from_counts(frame.set_index("site"))
            case _:
                expected = Spectrum.from_counts(frame.set_index("otu").T)
        assert read_counts(path) == expected, path.name
