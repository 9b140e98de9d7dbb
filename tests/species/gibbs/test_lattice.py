"""The weighted points, against the integrals and against independent draws."""

import numpy as np
import pytest

import cgpy
from tests.species.exact import SAMPLE

SAMPLES = {
    "small": SAMPLE,
    "j near 0": cgpy.PitmanYor(0.5, 50).simulate(20_000, seed=0),
    "j far from 0": cgpy.Contaminated(cgpy.PitmanYor(0.3, 50), 0.9).simulate(20_000, seed=0),
    "huge": cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 90], [6e9, 1e9, 4e8, 2e8, 1e7]),
    "whole range": cgpy.Spectrum.from_frequencies([1, 2], [300, 1]),
}


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(cgpy.DataWarning, match="told apart"):
        return cgpy.fit_species(cgpy.Spectrum.stack(SAMPLES), method="quadrature", seed=0)


@pytest.mark.parametrize("sample", SAMPLES)
def test_the_points_have_the_integrals_moments_and_the_draws_quantiles(fit, sample):
    fit = fit[sample]
    weights = fit.points["weight"]
    assert 1 / np.sum(weights**2) > len(weights) / 2
    assert not np.any(fit.points["structural_singletons"] % 1)
    summary = fit.summary()
    for name, (mean, sd) in fit.moments.items():
        # The points must be twice as accurate as independent ones would be, at four of their sds.
        allowed = 2 * sd / np.sqrt(len(weights))
        assert abs(weights @ fit.points[name] - mean) < allowed, name
        assert abs(fit.lattice[name].mean() - mean) < 2 * allowed, name
        assert abs(np.sqrt(weights @ (fit.points[name] - mean) ** 2) - sd) < 2 * allowed, name

        draws = fit.draws[name].ravel()
        slack = 4 * np.sqrt(2 * 0.05 * 0.95 / len(draws))
        for end, share in zip(summary.loc[name, ["lower", "upper"]], (0.05, 0.95), strict=True):
            assert (draws < end).mean() - slack < share < (draws <= end).mean() + slack, name
