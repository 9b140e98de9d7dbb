import numpy as np
import pytest

import cgpy


def test_chao1_is_its_formula_with_and_without_doubletons():
    batch = cgpy.Spectrum.from_counts([[1] * 6 + [2, 2, 10], [1, 1, 1, 7], [3, 4], [0]])
    mean, lower, upper = cgpy.chao1(batch)
    np.testing.assert_allclose(mean, [9 + 0.95 * 9, 4 + 0.9 * 3, 2, np.nan])
    assert np.all((batch.k < lower)[:2] & (lower < mean)[:2] & (mean < upper)[:2])
    assert lower[2] == upper[2] == 2


@pytest.mark.parametrize("estimate", [cgpy.chao1, cgpy.good_turing_coverage])
def test_intervals_cover_in_an_even_community(estimate):
    counts = np.random.default_rng(0).multinomial(1000, np.full(1000, 1e-3), 1000)
    truth = 1000 if estimate is cgpy.chao1 else (counts > 0).mean(1)
    _, lower, upper = estimate(cgpy.Spectrum.from_counts(counts))
    assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(0.9, abs=0.04)


def test_good_turing_coverage_is_the_share_of_repeats():
    assert cgpy.good_turing_coverage(cgpy.Spectrum.from_counts([1, 1, 2, 6])).mean == 0.8
    assert cgpy.good_turing_coverage(cgpy.Spectrum.from_counts([1])) == (0, 0, 0)
