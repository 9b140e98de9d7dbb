"""The outlier score, against a twin that follows its formula with SciPy and textbook updates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cgpy import NormalInverseWishart, fit_mixture
from cgpy.mixture.prediction import scoring

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning")

RANDOM = np.random.default_rng(0)
POINTS = np.vstack(
    [
        RANDOM.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 40),
        RANDOM.normal([7, -3], 1, (20, 2)),
        RANDOM.normal([-9, 9], 0.05, (3, 2)),
        [[25, 30]],
    ]
)
# The second is more typical of its cluster than any member is, so its distance is cut off at 0.
NEW_POINTS = np.array([[0, 0], POINTS[40:60].mean(axis=0), [3.5, -1.5], [-9, 9], [-400, 70]])


def student_t(base, members):
    """The predictive of a Normal-Inverse-Wishart law after some points, which may be none."""
    m, d = members.shape
    centre = members.mean(axis=0) if m else base.mean
    kappa = base.kappa + m
    mean = (base.kappa * base.mean + m * centre) / kappa
    scatter = (members - centre).T @ (members - centre)
    shift = np.outer(centre - base.mean, centre - base.mean)
    scale = base.scale + scatter + base.kappa * m / kappa * shift
    degrees = base.nu + m - d + 1
    return stats.multivariate_t(mean, scale * (kappa + 1) / (kappa * degrees), df=degrees)


def bases(fit):
    """The base measure of each stored draw."""
    stored = (fit.measure_parameters[name] for name in ("kappa", "nu", "scale"))
    kappa, nu, scale = (x.reshape(-1, *x.shape[2:]) for x in stored)
    return [
        NormalInverseWishart(fit.base.mean, *x) for x in zip(kappa, nu, scale[:, 0], strict=True)
    ]


def twin_score(fit, y):
    """The mean of -log sum_j (n_j / n)^3 / (1 + D_j(y) / d)^2 over every fourth stored draw."""
    n, d = fit.points.shape

    def term(size, law, members):
        distance = 2 * np.maximum(law.logpdf(members).max() - law.logpdf(y), 0)
        return (size / n) ** 3 / (1 + distance / d) ** 2

    scores = []
    for labels, base in list(zip(fit.labels.reshape(-1, n), bases(fit), strict=True))[::4]:
        clusters = [fit.points[labels == label] for label in set(labels) - {0}]
        terms = [term(len(x), student_t(base, x), x) for x in clusters if len(x) >= 2]
        if not terms:
            terms = [term(1, student_t(base, fit.points[:0]), fit.points)]
        scores.append(-np.log(sum(terms)))
    return np.mean(scores, axis=0)


def with_allocations(fit, allocations):
    """The fit with other labels in some draws of its first chain, and the counts that match."""
    labels = fit.labels.copy()
    draws = {name: values.copy() for name, values in fit.draws.items()}
    for draw, allocation in allocations.items():
        labels[0, draw] = allocation
        draws["contaminants"][0, draw] = np.sum(allocation == 0)
        draws["clusters"][0, draw] = len(set(allocation) - {0})
    return replace(fit, labels=labels, draws=draws)


@pytest.fixture(scope="module")
def fit():
    """With so few draws, all are stored and all are in the predictive."""
    return fit_mixture(POINTS, chains=2, warmup=200, draws=50, thin=4, seed=0)


def test_the_score_follows_its_formula(fit):
    np.testing.assert_allclose(fit.outlier_score, twin_score(fit, POINTS), rtol=1e-9)
    found = fit.predict_outlier_score(NEW_POINTS)
    np.testing.assert_allclose(found, twin_score(fit, NEW_POINTS), rtol=1e-9)


def test_the_base_measure_stands_in_where_a_draw_has_no_cluster_of_two(fit):
    n = len(POINTS)
    allocations = {
        0: np.zeros(n, int),  # only contaminants
        4: np.append(np.arange(1, 6), np.zeros(n - 5, int)),  # five clusters of one
        8: np.append([1, 1, 2], np.zeros(n - 3, int)),  # a cluster of two, which does count
    }
    changed = with_allocations(fit, allocations)
    np.testing.assert_allclose(changed.outlier_score, twin_score(changed, POINTS), rtol=1e-9)
    found = changed.predict_outlier_score(NEW_POINTS)
    np.testing.assert_allclose(found, twin_score(changed, NEW_POINTS), rtol=1e-9)
    assert (changed.outlier_score[:60] > fit.outlier_score[:60]).all()


@pytest.mark.parametrize("power", ["SIZE_POWER", "DISTANCE_POWER"])
def test_the_twin_notices_another_power(fit, power, monkeypatch):
    monkeypatch.setattr(scoring, power, getattr(scoring, power) + 1)
    assert not np.allclose(fit.predict_outlier_score(POINTS), twin_score(fit, POINTS), rtol=0.01)
