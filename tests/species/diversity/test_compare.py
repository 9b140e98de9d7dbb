"""Groups compared at equal coverage: against SciPy's tests, and on groups that do not differ."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cgpy
from benchmarks import diversity as benchmark

pytestmark = pytest.mark.slow

STREAM = np.random.default_rng(0)
COUNTS = [STREAM.poisson(STREAM.gamma(1, 4, k)) for k in (100, 120, 90, 200, 260, 170, 230)]
BATCH = cgpy.Spectrum.from_counts(COUNTS, names="abcdefg")
GROUPS = ["poor"] * 3 + ["rich"] * 4


@pytest.fixture(scope="module")
def result():
    return cgpy.compare(BATCH, GROUPS, [0, 1])


def test_the_interval_is_the_wider_of_students_and_welchs(result):
    means = cgpy.diversity(BATCH, 1, coverage=result.coverage).mean
    tests = [stats.ttest_ind(means[3:], means[:3], equal_var=pooled) for pooled in (True, False)]
    row = result.summary().iloc[1]
    assert (row.q, row["first"], row.second, row.differs) == (1, "poor", "rich", True)
    assert row.p_value == pytest.approx(max(test.pvalue for test in tests))
    assert row.lower == pytest.approx(min(test.confidence_interval(0.9).low for test in tests))
    np.testing.assert_allclose(result.by_sample().query("q == 1")["mean"], means)


def test_no_sample_is_more_than_doubled_and_one_nearly_is(result):
    assert 1.99 < np.max(result.sizes / BATCH.n) <= 2.001


def test_uncertain_samples_are_not_told_apart_however_well_they_agree(result):
    assert not replace(result, variances=1e4 + result.variances).summary().differs.any()


def test_groups_may_be_given_by_name(result):
    by_name = dict(reversed(list(zip("abcdefg", GROUPS, strict=True))))
    for groups in (by_name, pd.Series(by_name), pd.Series(GROUPS)):
        assert cgpy.compare(BATCH, groups).groups == result.groups


def test_more_pairs_make_each_interval_wider(result):
    three = replace(result, groups=tuple("xxxyyzz")).summary()
    assert list(three["first"] + three.second) == ["xy", "xz", "yz"] * 2
    assert ((three.p_value < 0.1) == three.differs).all()
    assert not three.differs[2]


def test_lone_samples_are_compared_with_a_warning():
    with pytest.warns(cgpy.DataWarning, match="one sample"):
        assert cgpy.compare(BATCH[["a", "e"]], ["a", "e"]).summary().differs.item()
    incidence = cgpy.Spectrum.from_incidence(
        np.random.default_rng(0).binomial(20, 0.1, (2, 80)), units=20
    )
    with pytest.warns(cgpy.DataWarning, match="one sample"):
        row = cgpy.compare(incidence, ["a", "b"]).summary().iloc[0]
    assert -row.first_mean / 2 < row.lower < 0 < row.upper < row.first_mean / 2


@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
@pytest.mark.parametrize(("sizes", "spread", "trials"), [((2, 4), 0.5, 60), ((1, 1), 0, 25)])
def test_equal_groups_differ_no_more_often_than_the_level_says(sizes, spread, trials):
    rates = benchmark.false_differences(np.random.default_rng(1), sizes, trials, spread)
    assert (rates * trials <= stats.binom.ppf(0.999, trials, 0.1)).all()


@pytest.mark.parametrize(
    ("batch", "groups", "says"),
    [
        (BATCH[0], ["a"], "needs a batch"),
        (BATCH, "abcdefg", "a list or a dict"),
        (BATCH, GROUPS[1:], "6 groups for 7"),
        (BATCH, ["a"] * 7, "two groups"),
        (BATCH, {"a": 1, "b": 2}, "'c' has no group"),
        (BATCH, [*GROUPS[1:], np.nan], "'g' has no group"),
        (cgpy.Spectrum.from_counts([[1, 2], [0]]), [1, 2], "'1' is empty"),
    ],
)
def test_bad_arguments_are_named(batch, groups, says):
    with pytest.raises(cgpy.InputError, match=says):
        cgpy.compare(batch, groups)
