from fractions import Fraction
from math import comb

import numpy as np
import pytest

import cgpy

COUNTS = [1] * 30 + [2] * 12 + [3] * 5 + [4, 4, 6, 9, 15, 40, 90]
SAMPLE = cgpy.Spectrum.from_counts(COUNTS)


def hurlbert(counts, size):
    return sum(1 - Fraction(comb(sum(counts) - r, size), comb(sum(counts), size)) for r in counts)


@pytest.mark.parametrize(
    ("counts", "sizes"), [(COUNTS, [0, 1, 2, 50, 147, 148, 236]), ([2**40, 5, 1], [1, 2, 300])]
)
def test_rarefaction_is_exact(counts, sizes):
    curve = cgpy.accumulation_curve(cgpy.Spectrum.from_counts(counts), sizes)
    species = [float(hurlbert(counts, size)) for size in sizes]
    coverage = [float(1 - hurlbert(counts, size + 1) + hurlbert(counts, size)) for size in sizes]
    np.testing.assert_allclose(curve.species, species, rtol=1e-12)
    np.testing.assert_allclose(curve.coverage, coverage, atol=1e-12)


@pytest.mark.parametrize("counts", [COUNTS, [1] * 230 + [2] * 6])
def test_rarefied_intervals_are_those_of_random_subsamples(counts):
    rng = np.random.default_rng(0)
    for row in cgpy.accumulation_curve(
        cgpy.Spectrum.from_counts(counts), [1, 9, 100, 230]
    ).itertuples():
        found = (rng.multivariate_hypergeometric(counts, int(row.size), 4000) > 0).sum(1)
        np.testing.assert_allclose([row.lower, row.upper], np.quantile(found, [0.05, 0.95]), atol=1)


def test_the_curve_passes_through_the_sample_and_goes_on_as_extrapolate():
    curve = cgpy.accumulation_curve(SAMPLE)
    ends = curve[["species", "lower", "upper"]]
    assert list(curve.kind) == ["rarefied"] * 20 + ["observed"] + ["extrapolated"] * 20
    assert list(ends.iloc[20]) == [SAMPLE.k] * 3
    np.testing.assert_allclose(ends.iloc[-1] - SAMPLE.k, cgpy.extrapolate(SAMPLE, SAMPLE.n))
    assert (curve[["size", "species", "coverage"]].diff()[1:] >= 0).all(axis=None)


def test_samples_are_taken_to_the_least_size_with_a_coverage():
    batch = cgpy.Spectrum.from_counts({"small": COUNTS, "large": [*COUNTS, 900]})
    curve = cgpy.accumulation_curve(batch, coverage=[0.5, 0.93])
    assert list(curve["sample"]) == ["small", "small", "large", "large"]
    assert list(curve.kind) == ["rarefied", "extrapolated", "rarefied", "rarefied"]
    for row, target in zip(curve.itertuples(), [0.5, 0.93] * 2, strict=True):
        before = cgpy.accumulation_curve(batch[row.sample], row.size - 1).coverage[0]
        assert before < target <= row.coverage


def test_what_cannot_be_had_is_nan_with_a_reason():
    batch = cgpy.Spectrum.from_counts([COUNTS, [0]])
    with (
        pytest.warns(cgpy.DataWarning, match="no sample size reaches"),
        pytest.warns(cgpy.ConvergenceWarning, match="empty"),
    ):
        curve = cgpy.accumulation_curve(batch, coverage=0.9999)
    assert list(curve.kind) == ["unreachable", "empty"]
    assert curve.species.isna().all()


@pytest.mark.parametrize(
    "options", [{"sizes": -1}, {"coverage": 95}, {"coverage": "a"}, {"sizes": 5, "coverage": 0.5}]
)
def test_bad_points_are_refused(options):
    with pytest.raises(cgpy.InputError, match=next(iter(options))):
        cgpy.accumulation_curve(SAMPLE, **options)
