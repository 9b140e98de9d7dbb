import gzip

import pytest

from cgpy import InputError, Spectrum, read_counts
from tests.readers.outcomes import read_with_notes


@pytest.fixture
def files(tmp_path):
    def write(contents):
        for name, content in contents.items():
            data = content.replace("|", "\n").encode()
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
        return [tmp_path / name for name in contents]

    return write


def test_samples_are_named_after_their_files_and_notes_say_which(files):
    paths = files({"x.1.tsv.gz": "species,n|a,3|b,1|unknown,4", "y.csv": "species,n|a,2"})
    sample, notes = read_with_notes(iter(paths))
    assert sample == Spectrum.from_counts({"x.1": [3, 1], "y": [2]})
    assert notes.startswith("x.1: Left out 4 observations")


def test_files_with_one_name_and_files_with_several_samples_stay_apart(files):
    paths = files({"p/x.csv": "species,n|a,3", "q/x.csv": "species,n|a,2"})
    assert read_counts(paths).names == tuple(map(str, paths))
    paths = files({"x.csv": "site,a,b|p,3,1|q,0,2", "y.csv": "species,n|a,2"})
    sample, notes = read_with_notes(paths)
    assert sample.names == ("x/p", "x/q", "y")
    assert "The files differ" in notes
    sample, notes = read_with_notes(paths, pool=True)
    assert sample == Spectrum.from_counts({"x": [3, 3], "y": [2]})
    assert "kept the files apart" in notes


def test_a_fault_in_any_file_stops_the_batch(files):
    good, bad, ones = files(
        {"x": "species,n|a,3", "y": "species,n|a,-2", "z": "site,a,b,c|p,1,1,1|q,1,1,0"}
    )
    for paths, message in [
        ([good, bad], "y: The count on line 2"),
        ([good, good], "given twice"),
        ([good, ones], "cannot share a batch"),
        ([], "list of paths"),
        ([good, 3], "list of paths"),
    ]:
        with pytest.raises(InputError, match=message):
            read_with_notes(paths)
    assert read_with_notes([good, ones], incidence=False)[0].n.tolist() == [3, 3, 2]
