import numpy as np
import pytest

import cgpy
from cgpy.mixture.run import starts


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["full", "diagonal"])
def test_a_pilot_merges_the_cells_of_sorted_points_before_the_first_sweep(kernel, monkeypatch):
    monkeypatch.setattr(starts, "FEWEST_POINTS_FOR_A_PILOT", 1000)
    monkeypatch.setattr(starts, "PILOT_POINTS", 300)
    truth = np.repeat([0, 1, 2, -1], [500, 300, 200, 1])
    centres = np.array([[0, 0], [12, 0], [0, 12], [40, 40]])
    points = centres[truth] + np.random.default_rng(0).normal(size=(len(truth), 2))
    with pytest.warns(cgpy.ConvergenceWarning):
        first = cgpy.fit_mixture(points, kernel=kernel, warmup=0, draws=1, thin=1, seed=0)
    # The cells number 31.
    assert first.draws["clusters"].max() < 10
    fit = cgpy.fit_mixture(points, kernel=kernel, seed=0)
    assert fit.status == "ok"
    assert np.mean(fit.groups() == truth) > 0.99
    assert fit.groups()[-1] == -1
