import csv
from collections import defaultdict

import pytest

from cgpy import InputError, read_counts

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.DataWarning")

OPTIONS = {
    "column=species": {},
    "column=scientificName": {"column": "scientificName"},
    "row=clonotype;count=duplicate_count": {"count": "duplicate_count"},
    "by=junction_aa;count=duplicate_count": {"column": "junction_aa", "count": "duplicate_count"},
    "by=junction_aa;count=rows": {"column": "junction_aa"},
}


def sizes(sample):
    return [int(x) for x in (sample.n, sample.k, sample.m1, sample.count(2))]


def test_other_programs_files_give_the_reference_figures(shared):
    expected = defaultdict(dict)
    with open(shared / "reference" / "formats_expected.csv") as file:
        for name, sample, *figures in list(csv.reader(file))[1:]:
            expected[name][sample] = list(map(int, figures))
    paths = sorted((shared / "data" / "formats").iterdir())
    assert {path.name for path in paths} == set(expected)
    for path in paths:
        wanted = expected[path.name]
        if path.suffix == ".shared":
            labels = {key.split(";")[0].removeprefix("label=") for key in wanted}
            batches = {label: read_counts(path, label=label) for label in labels}
            found = {f"label={x};group={g}": b[g] for x, b in batches.items() for g in b.names}
        elif "ALL" not in wanted:
            found = {key: read_counts(path, **OPTIONS[key]) for key in wanted}
        elif (sample := read_counts(path)).names:
            found = dict(zip(sample.names, sample, strict=True), ALL=read_counts(path, pool=True))
        else:
            found = {"ALL": sample}
        assert {key: sizes(sample) for key, sample in found.items()} == wanted, path.name


@pytest.mark.parametrize(
    ("name", "option"),
    [("mothur_esophagus.shared", "label=NAME"), ("airr_rearrangement.tsv", "count=")],
)
def test_a_real_choice_is_left_to_the_user(shared, name, option):
    with pytest.raises(InputError, match=option):
        read_counts(shared / "data" / "formats" / name)
