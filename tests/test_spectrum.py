from collections import Counter
from dataclasses import FrozenInstanceError

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from cgpy import DataWarning, InputError, Spectrum

pytestmark = pytest.mark.filterwarnings("error")

SAMPLE = Spectrum(np.array([1, 5, 12]), np.array([2, 1, 1]))
TABLE = np.array([[12, 5, 1, 1, 0], [0, 0, 0, 0, 0], [2, 2, 0, 0, 1]])
BATCH = Spectrum.from_counts(TABLE, names="abc")


@pytest.mark.parametrize(
    "counts",
    [
        [12, 5, 1, 1, 0],
        np.array([1, 12, 1, 5], np.uint8),
        jax.numpy.array([1.0, 12, 1, 5]),
        [0.99999999, 1e-7, 12.0, 5.0000001, 1, -1e-9],
        [" 12", " 5", "0", "1", "1.0 "],
        {"a": 12, "b": 5, "NA": 1, "nan": 1},
        {"a": 12, "b": 5, "c": 1, "d": 1}.values(),
        pd.Series([10, 5, 1, 1, 2], index=list("abcda")),
        pd.Series([12, 5, 1, 1], dtype="Int64"),
        sparse.coo_array(np.array([12, 0, 5, 1, 1])),
    ],
)
def test_every_form_of_one_sample(counts):
    sample = Spectrum.from_counts(counts)
    assert sample == SAMPLE
    assert (sample.n, sample.k, sample.m1, sample.batch_shape) == (19, 4, 2, ())
    assert sample.frequency.dtype == sample.species.dtype == np.int64


@pytest.mark.parametrize(
    "table",
    [TABLE, TABLE.tolist(), [[12, 5, 1, 1], [], [2, 2, 1]], sparse.csc_matrix(TABLE)],
)
def test_every_form_of_a_batch_keeps_an_empty_sample(table):
    batch = Spectrum.from_counts(table)
    assert batch.frequency.tolist() == [[1, 5, 12], [0, 0, 0], [1, 2, 0]]
    assert batch.species.tolist() == [[2, 1, 1], [0, 0, 0], [1, 2, 0]]
    assert batch.n.tolist() == [19, 0, 5]
    assert batch.names is None


def test_tables_and_dicts_name_their_samples_and_sum_a_repeated_species():
    assert Spectrum.from_counts(pd.DataFrame(TABLE, index=list("abc"))) == BATCH
    assert Spectrum.from_counts(dict(zip("abc", TABLE, strict=True))) == BATCH
    repeated = pd.DataFrame([[1, 1, 3]], columns=list("xyx"))
    assert Spectrum.from_counts(repeated)[0] == Spectrum.from_counts([4, 1])


def test_a_lone_column_says_how_it_was_read():
    with pytest.warns(DataWarning, match="3 samples of one species"):
        Spectrum.from_counts(pd.DataFrame({"count": [4, 1, 1]}))


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([0, 0, 0], "empty"),
        ([], "empty"),
        ([0.5, 0.3, 0.2], "proportions, and raw counts"),
        ([50.5, 29.5, 20], "proportions"),
        ([3, 2.5], "position 1 is 2.5.*whole"),
        ([3, -1], "position 1 is -1.*negative"),
        ([3, 1, np.nan], "position 2 is nan"),
        ([np.inf], "position 0 is inf"),
        ([3, None], "position 1"),
        (["3", "many"], "position 1 is 'many'"),
        ([3, [1, 2]], "sequences"),
        (np.ma.masked_equal([3, 99], 99), "position 1"),
        (np.array([[1, 2], [3, -4]]), r"position \(1, 1\)"),
        ([[1, 2], [3, -4]], "Sample 1: .*position 1"),
        (sparse.csr_array([[0, 2], [-4, 0]]), r"position \(1, 0\)"),
        ({"oak": -2}, "'oak'"),
        (pd.Series([1, None], index=["ash", "oak"], dtype="Int64"), "'oak'"),
        (pd.DataFrame({"name": ["oak"], "count": [2]}), "row 0, column 'name'"),
        ([True, False], "True or False"),
        ([1j], "real"),
        ([2**53 + 1], "limit"),
        ([2**52] * 4096, "limit"),
        (np.ones((2, 2, 2)), "two dimensions"),
        ([[[1]]], "two dimensions"),
        (np.ones((0, 3)), "at least one sample"),
        ("counts.csv", "not str"),
        ({1, 2}, "not set"),
        (7, "not int"),
    ],
)
def test_bad_counts_are_named(counts, message):
    with pytest.raises(InputError, match=message):
        Spectrum.from_counts(counts)


def test_totals_are_exact_whatever_the_type():
    assert Spectrum.from_counts([2**31, 5, 1]).n == 2**31 + 6
    assert Spectrum.from_counts(np.full(3, 200, np.uint8)).n == 600
    assert Spectrum.from_counts(np.full(3, 2**31 - 1, np.int32)).n == 3 * (2**31 - 1)
    assert Spectrum.from_frequencies(np.int32([2**20]), np.int32([2**20])).n == 2**40
    twice = sparse.coo_array((np.uint8([200, 200]), ([0, 0], [1, 1])))
    assert Spectrum.from_counts(twice)[0] == Spectrum.from_counts([400])


def test_an_untidy_spectrum_is_the_tidy_one():
    with pytest.warns(DataWarning, match="70 species with frequency 0"):
        untidy = Spectrum.from_frequencies([12, 1, 0, 5, 3, 1], [1, 1, 70, 1, 0, 1])
    assert untidy.frequency.tolist() == [1, 5, 12]
    assert untidy == SAMPLE
    assert Spectrum.from_frequencies([1, 2], [[3, 0], [1, 4]]).n.tolist() == [3, 9]
    with pytest.raises(InputError, match="must match"):
        Spectrum.from_frequencies([1, 2], [3])


def test_missing_labels_are_counted_and_never_a_species():
    labels = ["NA", "null", "nan", "NA", None, "", "  ", np.nan, float("nan"), pd.NA, pd.NaT]
    with pytest.warns(DataWarning, match="Left out 7 observations"):
        assert Spectrum.from_labels(labels) == Spectrum.from_counts([2, 1, 1])
    with pytest.warns(DataWarning, match="Left out 1 observation "):
        assert Spectrum.from_labels(np.array([1, 1, np.nan])) == Spectrum.from_counts([2])


@pytest.mark.parametrize("labels", ["abc", {"a": 2}, np.ones((2, 2)), [["a"]], 3, []])
def test_bad_labels_are_refused(labels):
    with pytest.raises(InputError):
        Spectrum.from_labels(labels)


@given(st.lists(st.integers(0, 12), min_size=1))
def test_the_constructors_agree_with_counting_by_hand(labels):
    counts = Counter(labels)
    spectrum = Counter(counts.values())
    sample = Spectrum.from_labels(labels)
    assert dict(zip(sample.frequency, sample.species, strict=True)) == spectrum
    assert sample == Spectrum.from_counts(counts)
    assert sample == Spectrum.from_frequencies(list(spectrum), list(spectrum.values()))
    assert (sample.n, sample.k, sample.m1) == (len(labels), len(counts), spectrum[1])


def test_count_broadcasts_against_the_batch():
    assert SAMPLE.count([0, 1, 2, 5]).tolist() == [0, 2, 0, 1]
    assert BATCH.count([[1], [2]]).tolist() == [[2, 0, 1], [0, 0, 2]]


def test_a_batch_is_a_sequence_of_samples():
    assert len(BATCH) == 3
    assert BATCH[0] == BATCH["a"] == BATCH[np.int64(-3)] == SAMPLE
    assert BATCH[::2] == BATCH[["a", "c"]] == BATCH[[0, 2]] == BATCH[BATCH.n > 0]
    assert BATCH[::2].names == ("a", "c")
    assert BATCH["c"].frequency.tolist() == [1, 2]
    assert Spectrum.stack(list(BATCH), names="abc") == BATCH
    assert Spectrum.stack([BATCH[:1], BATCH[1:]]) == BATCH
    with pytest.raises(KeyError, match="no members of the batch are named 'z'"):
        BATCH["z"]
    with pytest.raises(IndexError):
        BATCH[3]
    with pytest.raises(TypeError, match="One sample"):
        len(SAMPLE)
    with pytest.raises(InputError, match="2 names for 3 samples"):
        Spectrum.stack([BATCH], names="ab")


def test_equality_sees_counts_and_names_but_not_padding():
    assert BATCH.padded() == BATCH != Spectrum.from_counts(TABLE)
    assert Spectrum.from_counts([12, 5, 1]) != SAMPLE != Spectrum.stack([SAMPLE])
    assert BATCH.padded().frequency.shape == (3, 64)
    assert Spectrum.from_counts(np.arange(66)).padded().species.shape == (256,)


def test_a_spectrum_cannot_be_changed():
    with pytest.raises(FrozenInstanceError):
        BATCH.names = None
    with pytest.raises(ValueError, match="read-only"):
        BATCH.species[0, 0] = 9


def test_repr_gives_the_sizes():
    assert repr(SAMPLE) == "Spectrum(n=19, k=4, m1=2)"
    assert repr(BATCH) == "Spectrum(3 samples, n=0 to 19, k=0 to 4, m1=0 to 2)"


def test_sizes_work_under_jit_and_vmap_without_overflow():
    def sizes(sample):
        return sample.n, sample.k, sample.padded().m1, sample.count(np.array([1, 2])).sum()

    assert [x.tolist() for x in jax.vmap(sizes)(BATCH)] == [
        [19, 0, 5],
        [4, 0, 3],
        [2, 0, 1],
        [2, 0, 3],
    ]
    assert jax.jit(sizes)(Spectrum.from_frequencies([2**20], [2**20]))[0] == 2.0**40
    assert jax.jit(lambda batch, i, r: batch[i].count(r))(BATCH, 2, 2) == 2


def test_new_names_and_counts_are_not_traced_again():
    traces = []
    size = jax.jit(lambda sample: traces.append(1) or sample.n)
    size(BATCH.padded())
    assert size(Spectrum.from_counts(TABLE[:, :2], names="xyz").padded()).tolist() == [17, 0, 4]
    assert len(traces) == 1


@pytest.mark.parametrize("first", ["Site", "frequency", "Unnamed: 0"])
def test_a_key_column_that_is_counted_as_a_species_is_told(first):
    table = pd.DataFrame({first: [1, 2], "oak": [4, 0], "ash": [1, 3]})
    with pytest.warns(DataWarning, match=f"'{first}' was counted as a species"):
        Spectrum.from_counts(table)
    assert Spectrum.from_counts(table.set_index(first)).n.tolist() == [5, 3]


@pytest.mark.parametrize("name", ["Species", "#OTU ID", "taxon_name"])
def test_species_that_are_taken_as_samples_are_told(name):
    table = pd.DataFrame({"north": [4, 1], "south": [0, 3]}, pd.Index(["oak", "ash"], name=name))
    with pytest.warns(DataWarning, match="rows are species, pass the table's transpose"):
        Spectrum.from_counts(table)
    assert Spectrum.from_counts(table.T).n.tolist() == [5, 3]


def test_every_way_to_a_batch_takes_names():
    assert Spectrum.stack(dict(zip("abc", BATCH, strict=True))) == BATCH
    assert Spectrum.from_frequencies(BATCH.frequency, BATCH.species, names="abc") == BATCH
    with pytest.raises(InputError, match="this is one sample"):
        Spectrum.from_frequencies([1], [2], names="a")


def test_the_plain_constructor_refuses_lists_but_a_pytree_holds_anything():
    with pytest.raises(InputError, match="from_frequencies"):
        Spectrum([1, 2], [4, 5])
    assert jax.tree.map(np.shape, SAMPLE).species == (3,)


def test_frequencies_that_do_not_match_a_batch_are_named():
    with pytest.raises(InputError, match="2 frequencies do not broadcast against 3 samples"):
        BATCH.count([1, 2])
    assert BATCH.count([[1], [2]]).tolist() == [[2, 0, 1], [0, 0, 2]]
