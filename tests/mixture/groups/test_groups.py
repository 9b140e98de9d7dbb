"""The default fit finds the groups that a person sees, and says when its chains do not agree."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cgpy
from cgpy.mixture.groups import agreement, hierarchy
from cgpy.mixture.groups.ridges import Hills, Ridges
from tests.mixture import cases

metrics = pytest.importorskip("sklearn.metrics")
index = metrics.adjusted_rand_score
slow = pytest.mark.slow


def test_the_rand_index_is_scikit_learn_s():
    generator = np.random.default_rng(0)
    for size in (2, 3, 9):
        first, second = generator.integers(-1, size, (2, 50))
        second[:30] = first[:30]
        assert hierarchy.rand_index(first, second) == pytest.approx(index(first, second))


def test_the_saddle_of_two_gaussians_is_that_of_a_fine_grid():
    covariances = np.array([[[1, 0.6], [0.6, 1]], [[2, -0.5], [-0.5, 0.5]]])
    hills = Hills(np.array([[0.0, 0], [5, 1]]), covariances, np.array([0.6, 0.4]), np.full(2, 9))
    ridges = Ridges.of(hills)
    found = ridges.closeness(hills.log_density(ridges.points), [], np.eye(2, dtype=bool))[0, 1]
    # Every path from one peak to the other crosses each vertical line between them.
    grid = np.stack(np.meshgrid(np.linspace(0, 5, 300), np.linspace(-4, 6, 600)), axis=-1)
    saddle = hills.log_density(grid.reshape(-1, 2)).reshape(600, 300).max(axis=0).min()
    assert found == pytest.approx(saddle - hills.log_density(hills.means).min(), abs=0.05)


@slow
@pytest.mark.filterwarnings("ignore::cgpy.DataWarning", "ignore::cgpy.ConvergenceWarning")
@pytest.mark.parametrize("case", cases.CASES, ids=lambda case: case.__name__)
def test_plain_cases_are_right_for_nine_seeds_in_ten(case):
    sets, truths = zip(*(case(np.random.default_rng(seed)) for seed in range(10)), strict=True)
    groups = cgpy.fit_mixture(list(sets), seed=list(range(10))).groups()
    if case.__name__.startswith("clean"):
        are_right = (groups.max(axis=1) == 0) & ((groups < 0).mean(axis=1) <= 0.05)
    else:
        are_right = [index(*pair) >= 0.85 for pair in zip(truths, groups, strict=True)]
    assert sum(are_right) >= 9


@pytest.fixture(scope="module")
def blobs():
    with warnings.catch_warnings(action="error"):
        return cgpy.fit_mixture(cases.nine_blobs(np.random.default_rng(0))[0], seed=0)


@slow
def test_nine_clean_blobs_are_found_without_a_warning(blobs):
    assert blobs.status == "ok"
    assert index(blobs.groups(), np.arange(900) // 100) == 1
    sizes, means, covariances = blobs.describe_groups()
    first = blobs.points[blobs.groups() == 0]
    assert sizes.tolist() == [100] * 9
    assert (means[0], covariances[0]) == (
        pytest.approx(first.mean(0)),
        pytest.approx(np.cov(first.T)),
    )


@slow
def test_a_chain_that_joins_two_groups_is_a_disagreement(blobs):
    labels = blobs.labels.copy()
    labels[0, :, :200] = labels.max() + 1
    by_chain = np.tile(blobs.outlier_probability, (4, 1))
    assert not list(agreement.disagreements(blobs._landscape, by_chain))
    [phrase] = agreement.disagreements(replace(blobs, labels=labels)._landscape, by_chain)
    assert phrase == "the groups (they find 8 to 9)"
    by_chain[0, :100] = 1
    assert "100 of the points" in next(agreement.disagreements(blobs._landscape, by_chain))


@slow
def test_chains_that_disagree_run_on_and_the_advice_is_for_a_longer_run(blobs, monkeypatch):
    monkeypatch.setattr(agreement, "MOST_DISPUTED_OUTLIERS", -1)
    points = blobs.points[::9]
    with pytest.warns(cgpy.ConvergenceWarning, match="after 3,400 sweeps"):
        fit = cgpy.fit_mixture(points, seed=0)
    advice = {name: int(x) for name, x in re.findall(r"(warmup|thin)=(\d+)", fit.status)}
    monkeypatch.undo()
    longer = cgpy.fit_mixture(points, seed=0, **advice)
    assert (longer.status, longer.sweeps > 2 * fit.sweeps) == ("ok", True)


@slow
def test_more_draws_make_a_longer_run(blobs):
    points = blobs.points[::9]
    default, longer = (cgpy.fit_mixture(points, seed=0, draws=x) for x in (None, 2000))
    assert longer.sweeps > default.sweeps


@slow
def test_membership_new_points_and_counts(blobs):
    membership = blobs.membership()
    assert membership.shape == (900, 10)
    assert membership.sum(axis=1) == pytest.approx(1)
    assert np.array_equal(membership.argmax(axis=1), blobs.groups())
    assert np.array_equal(blobs.groups(points=blobs.points[::-1]), blobs.groups()[::-1])
    assert blobs.groups(points=[[0, 0], [500, 500]]).tolist() == [blobs.groups()[0], -1]
    for count in (1, 4):
        merged = blobs.groups(count=count)
        assert merged.max() + 1 == count
        assert (np.ptp(merged.reshape(9, 100), axis=1) == 0).all()
    for options, says in [({"count": 99}, "too few"), ({"merge": "all"}, "merge must be")]:
        with pytest.raises(cgpy.InputError, match=says):
            blobs.groups(**options)


@slow
@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
def test_a_skewed_cloud_is_one_group_and_rings_are_connected():
    generator = np.random.default_rng(0)
    half_normal = generator.normal(size=(250, 2))
    half_normal[:, 0] = np.abs(half_normal[:, 0])
    angles, radii = generator.uniform(0, 2 * np.pi, 900), np.repeat([4.0, 10], [300, 600])
    rings = (radii + generator.normal(0, 0.3, 900))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    fit = cgpy.fit_mixture([half_normal, rings], seed=0, thin=1)
    assert fit[0].groups().max() == 0
    assert index(fit[1].groups("connected"), radii) > 0.95
    assert fit[1].groups("none").max() > 8
    assert (fit.groups()[0, 250:] == -1).all()
    assert np.isnan(fit.membership()[0, 250:]).all()


@slow
def test_redundant_columns_are_left_out_and_new_points_may_have_them(blobs):
    table = pd.DataFrame(blobs.points, columns=["x", "y"]).assign(
        one=1.0, total=lambda t: t.x + t.y
    )
    with pytest.warns(cgpy.DataWarning, match="'one', which is constant; and column 'total'"):
        fit = cgpy.fit_mixture(table, seed=0)
    assert np.array_equal(fit.groups(), blobs.groups())
    for new in (table, table.to_numpy(), blobs.points):
        assert np.array_equal(fit.groups(points=new), fit.groups())


@slow
def test_a_fit_s_own_base_gives_the_default_answer(blobs):
    assert np.array_equal(
        cgpy.fit_mixture(blobs.points, base=blobs.base, seed=0).labels, blobs.labels
    )


@slow
@pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning")
def test_unrelated_points_in_128_columns_are_outliers_and_no_fifth_group():
    r = np.random.default_rng(0)
    groups = np.repeat(r.normal(size=(4, 128)), 25, axis=0) + 0.6 * r.normal(size=(100, 128))
    points = np.vstack([groups, r.normal(0, 1.17, (5, 128))])
    found = cgpy.fit_mixture(points, kernel="diagonal", seed=0).groups()
    assert (index(found[:100], np.arange(100) // 25), found[100:].tolist()) == (1, [-1] * 5)
