"""Transformed columns: the notes that suggest them, and results in the original units."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import cgpy
from cgpy.mixture.inputs.transforms import Transform, suggestion

slow = pytest.mark.slow


def test_each_transform_has_its_inverse_and_its_slope():
    x = np.random.default_rng(0).lognormal(0, 1, (50, 4)) % 24
    transform = Transform.fitted(["log", "arcsinh:3", "angle:24", None], x, None)
    assert transform.backward(transform.forward(x)) == pytest.approx(x)
    by_difference = (transform.forward(x + 1e-7) - transform.forward(x - 1e-7)) / 2e-7
    assert transform.slopes(x) == pytest.approx(by_difference, rel=1e-5)


def test_ordinary_columns_get_no_suggestion():
    r = np.random.default_rng(0)
    far_groups = r.normal(size=180) + np.repeat([10, 18, 110], 60)
    for x in (r.normal(size=200), r.uniform(0, 360, 200), np.abs(r.normal(size=200)), far_groups):
        assert suggestion(x) is None
    assert suggestion(r.lognormal(0, 1.5, 200)) == ("is very skewed", "log")


@slow
def test_an_angle_that_wraps_is_noted_and_then_makes_one_group():
    r = np.random.default_rng(0)
    points = np.r_[np.c_[r.normal(0, 1, 200) % 360, r.normal(-30, 1, 200)], [[12, -30]]]
    with pytest.warns(cgpy.DataWarning, match="column 0 seems to wrap at 360.*{0: 'angle'}"):
        cgpy.fit_mixture(points, seed=0)
    fit = cgpy.fit_mixture(points, transform={0: "angle"}, seed=0)
    # One point of the cloud lies 3.9 sds out, where a contaminant is as likely.
    is_clear = np.hypot((points[:, 0] + 180) % 360 - 180, points[:, 1] + 30) < 3.8
    assert (is_clear.sum(), fit.groups()[is_clear].any(), fit.groups()[-1]) == (199, False, -1)
    _, [(longitude, _)], [covariance] = fit.describe_groups()
    assert min(longitude, 360 - longitude) < 0.3
    assert covariance[0, 0] == pytest.approx(1, abs=0.3)
    assert fit.groups(points=[[359.5, -30], [-0.5, -30], [180, -30]]).tolist() == [0, 0, -1]
    simulated = fit.simulate(100, seed=0)[:, 0]
    assert 0 <= simulated.min() < 1 < 359 < simulated.max() < 360


@slow
@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
def test_skewed_columns_with_zeros_are_noted_with_their_transform():
    r = np.random.default_rng(0)
    points = r.lognormal(3, 1, (250, 2)) * (r.random((250, 2)) < 0.5)
    with pytest.warns(cgpy.DataWarning, match='skewed and half zeros.*transform="arcsinh"'):
        cgpy.fit_mixture(points, seed=0, warmup=4, draws=4)
    with pytest.raises(cgpy.InputError, match="is 0, which has no logarithm"):
        cgpy.fit_mixture(points, transform="log")


@slow
def test_a_log_fit_is_the_fit_of_the_logs_in_the_original_units(tmp_path):
    logs = np.random.default_rng(0).normal(size=(2, 120, 2)) + np.repeat([[0], [7]], 60, axis=0)
    cgpy.fit_mixture(np.exp(logs), transform="log", seed=0).save(tmp_path / "fit.cgpy")
    fit, of_logs = cgpy.load(tmp_path / "fit.cgpy")[1], cgpy.fit_mixture(logs, seed=0)[1]
    assert np.array_equal(fit.groups(), of_logs.groups())
    assert fit.points == pytest.approx(np.exp(logs[1]))
    assert fit.describe_groups().means[0] == pytest.approx(fit.points[fit.groups() == 0].mean(0))
    x = np.geomspace(1e-3, 1e6, 400)
    assert np.trapezoid(fit.density(x, columns=0).mean, x) == pytest.approx(1, abs=0.01)
    assert fit.density([-1.0], columns=0).mean == 0

    ax = cgpy.plots.clusters(fit, ax=Figure().subplots())
    shown = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert len(shown) > 3
    assert np.log(shown) == pytest.approx(ax.get_xticks())


@pytest.mark.parametrize("transform", ["sqrt", "log:2", "angle:-1", {"z": "log"}, ["log"]])
def test_a_bad_transform_is_refused(transform):
    with pytest.raises(cgpy.InputError, match="transform"):
        cgpy.fit_mixture(np.arange(1.0, 9).reshape(4, 2) ** 2, transform=transform)
