import pandas as pd
import pytest

from cgpy import InputError, Spectrum, read_counts
from cgpy.readers.counting import tally
from tests.readers.outcomes import advice_in, read_with_notes

SAMPLE = Spectrum.from_incidence([3, 2, 1], units=4)
BATCH = Spectrum.from_incidence([[3, 2, 1], [2, 2, 0]], units=[4, 5], names="xy")
LONG = "site,species,n|p,a,{0}|p,b,1|q,a,1|r,a,{0}|r,b,1|r,c,1|s,c,0"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("site,a,b,c|p,1,1,0|q,1,0,0|r,1,1,1|s,0,0,0", {}),
        ("species,p,q,r,s|a,1,1,1,0|b,1,0,1,0|c,0,0,1,0", {"pool": True}),
        ("species,p,q,r,s|a,x,x,x,|b,X,,+,|c,,,x,", {}),
        (
            "site,a,b,c|p,TRUE,TRUE,FALSE|q,TRUE,FALSE,FALSE|r,TRUE,TRUE,TRUE|s,FALSE,FALSE,FALSE",
            {},
        ),
        ("species,p,q,r,s,Total|a,1,1,1,0,3|b,1,0,1,0,2|c,0,0,1,0,1", {}),
        ("site,a,b,c|p,7,1,0|q,2,0,0|r,1,9,1|s,0,0,0", {"incidence": True}),
        ("site,a,b,c|p,7,x,0|q,2,0,0|r,1,9,1|s,0,0,0", {"incidence": True}),
        (LONG.format(1), {}),
        (LONG.format(1), {"pool": True}),
        (LONG.format(8), {"incidence": True}),
        (LONG.format("X"), {"incidence": True}),
        ("site,species|p,a|p,a|p,b|q,a|r,a|r,b|r,c|s,", {"incidence": True}),
        ("species,n|a,3|b,2|c,1", {"units": 4}),
        ("species,n|Number of plots,4|a,3|b,2|c,1", {}),
        ("4|3|2|1", {"units": "first"}),
        ("frequency,count|1,1|2,1|3,1", {"units": 4}),
        ("4|1|1|2|1|3|1", {"kind": "spectrum"}),
    ],
)
def test_each_layout_of_incidence_data(write, content, options):
    sample, notes = read_with_notes(write(content), **options)
    assert sample == SAMPLE
    assert options or "incidence" in notes


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('"x"\t"y"|"plot.no"\t4\t5|"a"\t3\t2|"b"\t2\t2|"c"\t1\t0', {}),
        ("x,y|4,5|3,2|2,2|1,NA", {"units": "first", "samples": "columns"}),
        ("site,n_plots,a,b,c|x,4,3,2,1|y,5,2,2,0", {"units": "first"}),
        ("site,species,n|x,T,4|x,a,3|x,b,2|x,c,1|y,T,5|y,a,2|y,b,2", {"units": "first"}),
        ("x 4 3 2 1 0 0 0|y 5 2 2 0 0", {"units": "first"}),
    ],
)
def test_each_sample_has_its_own_units(write, content, options):
    assert read_with_notes(write(content), **options)[0] == BATCH


def test_species_are_matched_across_units_once_they_are_digests(write, monkeypatch):
    monkeypatch.setattr(tally, "_MOST_LABELS_IN_FULL", 9)
    assert read_counts(write(LONG.format(8)), incidence=True) == SAMPLE


def test_ones_are_individuals_if_the_caller_says_so(write):
    path = write("site,a,b,c|p,1,1,0|q,1,1,1")
    assert read_counts(path, incidence=False) == Spectrum.from_counts({"p": [1, 1], "q": [1] * 3})


def test_an_unknown_first_row_is_questioned_and_both_answers_work(write):
    path = write("species,n|Fallen,9|" + "|".join(f"Acer {x}ubrum,3" for x in "abcde"))
    with pytest.raises(InputError) as error:
        read_counts(path)
    as_units, as_species = advice_in(str(error.value))
    assert read_counts(path, **as_units) == Spectrum.from_incidence([3] * 5, units=9)
    assert read_counts(path, **as_species) == Spectrum.from_counts([9] + [3] * 5)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("species,n|a,5|b,1", {"units": 4}, "found in 5 sampling units, but its sample has 4"),
        ("species,n|a,5|b,1", {"incidence": True}, "units=N"),
        ("species,n|a,5|b,1", {"units": 0}, "units must be"),
        ("species,n|a,5|b,1", {"units": 9, "incidence": False}, "cannot go with"),
        ("species|a|b", {"units": "first"}, "no counts"),
    ],
)
def test_units_that_cannot_be_are_refused(write, content, options, message):
    with pytest.raises(InputError, match=message):
        read_counts(write(content), **options)


def test_real_presence_tables_match_pandas(shared):
    paths = sorted((shared / "data" / "incidence").glob("*.csv"))
    assert paths
    for path in paths:
        frame = pd.read_csv(path, index_col=0)
        expected = Spectrum.from_incidence(frame.sum(axis=1), units=frame.shape[1])
        assert read_with_notes(path)[0] == expected, path.name
