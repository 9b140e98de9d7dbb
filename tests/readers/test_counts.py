import gzip

import pandas as pd
import pytest

from cgpy import DataWarning, InputError, Spectrum, read_counts

pytestmark = pytest.mark.filterwarnings("error")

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
        ("geneID,count|1,3|2,1|3,1", {}),
        (b"species,count\noak,3\nash,1\nelm,1\n\0\0\0", {}),
        ("1,3|2,1|3,1", {"kind": "counts"}),
        ("species,count|oak,2.99999999|ash,1e-7|elm, 1|fir,1E+00", {}),
        ("Genus,Species,Count|A,alba,3|B,alba,1|B,nigra,1", {}),
        ("      3 oak|      1 ash|      1 elm".replace(" ", "\xa0"), {}),
        ("count,frequency|2,1|1,3", {}),
        ("m\tVm|1\t2|3\t1", {}),
        ("      3 oak, red|      1 ash|      1 1984", {}),
        ("      3 7|      1 8|      1 9", {}),
        ("      2 1|      1 3", {"kind": "spectrum"}),
        ("   3 oak|   1 ash|   1 elm", {}),
        ("species count|red oak 3|ash 1|elm 1", {}),
        ("sp 1|sp 2|sp 1|sp 3|sp 1", {}),
        ('"x"|"a,b"|"c"|"a,b"|"d"|a,b', {"header": True, "delimiter": "none"}),
        ("species|caf\xe9 x|cafe\u0301 x|caf\xe9\xa0x|a|b", {}),
        ("species|Oak|OAK|oak|a|b", {"ignore_case": True}),
        ("word,count|total,3|#,1|a,1", {}),
        ("age,sex|1,f|1,f|1,m|1,f|1,", {"column": ["age", "sex"]}),
        ("a,b|x,yz|x,yz|xy,z|x,yz|xyz,", {"column": "a,b"}),
        ("age,sex,w|1,f,2|1,m,1|2,f,1|1,f,1", {"column": [1, 2], "count": "w"}),
        ("site,oak,ash,elm|x,2,1,0|y,1,0,1", {"pool": True}),
        ("site,species,count|x,oak,2|y,oak,1|x,a,1|y,b,1", {"pool": True}),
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
        (",Var1,Freq|1,1,2|2,3,1", {}, "as a frequency"),
        ("count,species|1,2|3,1", {}, "as a frequency"),
        ("species,dbh|oak,12|oak,30|ash,9|oak,8|elm,7", {}, "1 column: dbh"),
        ("word|the|word|the|a|the", {}, "first 'word' as a header"),
        ("frequency,count,by|1,2,me|3,1,me", {}, "1 column: by"),
        ("1 2|3 1", {}, 'kind="counts"'),
        ("3 oak|1 red ash|1 elm", {}, "number on each line"),
        ("species|oak|Oak|oak|oak|ash", {}, "'oak' and 'Oak'; ignore_case"),
        ("species|Acer L., 1753|Acer L., 1753|Acer L., 1753|a;b|c", {}, "whole line"),
        ("species,count|total,5|oak,3|ash,1|elm,1", {}, "'total', as a row of totals"),
        ("species,count|oak,3|Total,1|elm,1", {}, "not the sum"),
        ("species,count|oak,3|species,count|ash,1|elm,1", {}, "repeated, on line 3"),
        ("species,count|oak,3|# checked|ash,1|elm,1", {}, "1 comment, on line 3"),
        ("Year,2020||species,count|oak,3|ash,1|elm,1", {}, "1 line above"),
        ("tree,stems,note|oak,3,a|ash,1,a|elm,1,b", {"column": 1, "count": 2}, "1 column: note"),
        ("ash|oak|oak|elm|oak", {}, "'ash', as an observation"),
        ("species|oak||oak|ash| |oak|elm", {}, "2 observations with a missing label"),
        ("species,count|oak,3|,7|ash,1|elm,1", {}, "7 observations with a missing label"),
        ("frequency,count|0,9|1,2|3,1", {}, "frequency 0"),
        ("species,2019|oak,3|ash,1|elm,1", {"header": True}, "'2019' as counts"),
        ("year,species,lat|1,a,.5|1,a,.1|2,a,.2|2,b,.1|3,c,.3", {}, "2 columns: year, lat"),
        ("recordID,species|11,a|12,a|13,a|14,b|15,c", {}, "1 column: recordID"),
        ('word\tcount|"\t2|b\t1|"\t1|c\t1', {}, "quotation marks, as on line 2"),
        ("species,count|oak,3|fir,|ash,1|elm,1", {}, "1 record whose count is blank"),
        ("species,count|oak,3|as\0\0\0m,1|fir,1", {}, "may be damaged"),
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
        ("otu,x,y|1,3,0|2,1,2|3,1,0", {}),
        ("genus,species,x,y|A,alba,3,0|B,alba,1,2|B,nigra,1,0", {"samples": "columns"}),
        ("site,1,2,3|x,3,1,1|y,0,2,0", {}),
        (",x,y|oak,3,0|ash,1,2|elm,1,0", {"samples": "columns"}),
        ("site,species,count|x,oak,3|y,ash,2|x,ash,1|x,elm,1", {}),
        ("where,species|x,a|y,a|x,a|x,b|x,a|y,a|x,c", {"group": "where"}),
        ('"oak" "ash" "elm"|"x" 3 1 1|"y" 0 2 0', {"samples": "rows"}),
        ("x\ty|oak\t3\t0|ash\t1\t2|elm\t1\t0", {"samples": "columns"}),
        (",species,x,y|1,oak,3,0|2,ash,1,2|3,elm,1,0", {}),
    ],
)
def test_many_samples_either_way_round(write, content, options):
    assert read_counts(write(content), **options) == BATCH


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        ("site,oak,ash,elm|x,3,1,1|y,,2,", {}, "2 blank cells as zero"),
        ("site,oak,ash,elm|x,3,1,1|y,NA,2,0", {}, "1 cell whose count is blank or missing"),
        ("site,oak,ash,elm,Total|x,3,1,1,5|y,0,2,0,2", {}, "column 'Total', which is the sum"),
        ("site,oak,ash,elm|x,3,1,1|y,0,2,0|,3,3,1", {}, "which is the sum"),
        ("site,Year,oak,ash,elm|x,2020,3,1,1|y,2021,0,2,0", {}, "1 column: Year"),
        ("site,pH,oak,ash,elm|x,6.5,3,1,1|y,7,0,2,0", {"ignore": "pH"}, "1 column: pH"),
        ("site,record_id,oak,ash,aphid|x,71,3,1,1|y,72,0,2,0", {}, "1 column: record_id"),
        ("species,taxonid,x,y|a,71,3,0|b,72,1,2|c,73,1,0", {}, "1 column: taxonid"),
        ("site,a,b,c,occurrenceStatus|x,3,1,1,no|y,0,2,0,no", {}, "1 column: occurrenceStatus"),
        ("otu,x,y|1,2,0|2,1,2|3,1,0|1,1,0", {}, "species are summed"),
        ("otu,x,y,species|1,3,0,a|2,1,2,a|3,1,0,a", {}, "1 column: species"),
        ("otu,x,y|a,3,0|b,1,2|,4,4|c,1,0", {}, "8 observations with a missing label"),
    ],
)
def test_what_is_not_a_count_stays_out_of_a_table(write, content, options, note):
    with pytest.warns(DataWarning, match=note):
        assert read_counts(write(content), **options) == BATCH


def test_an_empty_sample_stays_in_its_batch(write):
    assert read_counts(write("site,a,b|x,0,0|y,1,2|z,0,0")).n.tolist() == [0, 3, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "0.03"}, "does not apply"),
        ({"kind": "labels", "count": "count"}, "does not apply"),
        ({"column": "count", "count": "count"}, "only one of column, count, group and ignore"),
        ({"sheet": 1}, "no sheets"),
        ({"encoding": "rot13"}, "encoding must name a text encoding"),
        ({"delimiter": "::"}, "delimiter must be"),
        ({"delimiter": [","]}, "delimiter must be"),
        ({"pool": "no"}, "pool must be"),
        ({"ignore_case": "no"}, "ignore_case must be"),
        ({"kind": "words", "header": True}, "'header' does not apply"),
        ({"kind": "words", "sheet": 1}, "'sheet' does not apply"),
        ({"skip": -1}, "skip must be"),
        ({"skip": 10**15}, "empty"),
        ({"header": 0}, "header must be"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(write, options, message):
    with pytest.raises(InputError, match=message):
        read_counts(write("species,count|oak,3"), **options)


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
        ("species,count|oak,few|ash,1|elm,2", "line 2, column 'count', is 'few'"),
        ("species,count|oak,3|ash|elm|fir", "Line 3 has 1 cell"),
        ("species,count|oak,1.200|ash,3", 'decimal="comma" it would be 1200'),
        ("species;count|oak;1.000|ash;3.000", "decimals or thousands"),
        ("species,count|oak,3|ash,inf", "line 3.*finite"),
        ("species,count|oak,9007199254740993", "limit"),
        ("species,count|,3|,4", "labels are blank"),
        ("tree,species,u|1,oak,12|2,oak,30|3,ash,11|4,elm,8", 'kind="labels"'),
        ("My survey|oak,3|ash,1", "skip=1"),
        ("site,oak,ash|x,1,few|y,2,3|z,1,1", "line 2, column 'ash', is 'few'"),
        ("a,b|c,d", "column=NAME"),
        ("tree,2019,2020|oak,1,2|ash,3,4", "header=True"),
        ("species,u,v|a,2001,3|a,2001,4|a,2002,1", 'kind="labels"'),
        ("species\noak".encode("utf-16")[:-1], "utf-16"),
        (b"\xd0\xcf\x11\xe0", ".xls"),
        (b"<!DOCTYPE html>\n<p>Not found", "web page"),
        (bytes(range(256)), "not text"),
        (b"PK\3\4 and no more", "damaged"),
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
