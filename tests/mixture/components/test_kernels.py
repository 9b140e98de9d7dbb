"""Each kernel against enumeration: the posterior of five points, and the prediction of a sixth."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from cgpy import (
    Contaminated,
    InputError,
    NormalInverseGamma,
    NormalInverseWishart,
    PitmanYor,
    PoissonGamma,
    fit_mixture,
)
from cgpy.mixture import result
from cgpy.mixture.components import empirical
from cgpy.mixture.run import starts
from tests.mixture import exact

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning")

VALUES = 0.3, 1.2, 0.8
PRIOR = Contaminated(PitmanYor(*VALUES[:2]), VALUES[2])
PLANE = exact.POINTS[[0, 1, 3, 4, 5, 2]]
LINE = np.array([[-2], [-1.4], [1.9], [2.3], [7], [-1]])
COUNTS = np.array([[0, 3], [1, 5], [7, 1], [9, 0], [14, 12], [2, 4]])


def diagonal_marginal(measure, points):
    columns = zip(points.T, measure.mean, measure.scale, strict=True)
    return sum(
        exact.log_marginal(
            y[:, None], NormalInverseWishart(m, measure.kappa, 2 * measure.shape, 2 * s)
        )
        for y, m, s in columns
    )


def poisson_marginal(measure, points):
    """Likelihood times prior over posterior, all at a mean of 3."""
    shape, rate = measure.shape + points.sum(axis=0), measure.rate + len(points)
    prior = stats.gamma.logpdf(3, measure.shape, scale=1 / measure.rate)
    posterior = stats.gamma.logpdf(3, shape, scale=1 / rate)
    return stats.poisson.logpmf(points, 3).sum() + (prior - posterior).sum()


def student(loc, scale):
    return dist.StudentT(4, loc, scale)


def student_marginal(centres, points):
    """By the midpoint rule in the quantiles of the two parameters."""
    levels = (np.arange(300) + 0.5) / 300
    loc, scale = np.ix_(centres.ppf(levels), stats.lognorm(0.5).ppf(levels[2::5]))
    return np.log(stats.t.pdf(points[:, None], 4, loc, scale).prod(axis=0).mean())


class Case(NamedTuple):
    points: np.ndarray
    options: dict[str, Any]
    marginals: list | None


def conjugate(points, marginal, base, contaminant):
    marginals = [partial(marginal, measure) for measure in (base, contaminant)]
    return Case(points, {"base": base, "contaminant": contaminant}, marginals)


STUDENT_BASE = {"loc": dist.Normal(0.5, 2.5), "scale": dist.LogNormal(0, 0.5)}
STUDENT_MARGINAL = partial(student_marginal, stats.norm(0.5, 2.5))
CASES = {
    "full": Case(PLANE, {"base": exact.BASE, "contaminant": exact.CONTAMINANT}, None),
    "diagonal": conjugate(
        PLANE,
        diagonal_marginal,
        NormalInverseGamma([0.3, 0], 0.7, 2.5, [1, 2]),
        NormalInverseGamma([0, -1], 0.1, 2, 1.5),
    ),
    "poisson": conjugate(
        COUNTS, poisson_marginal, PoissonGamma([1, 2], [0.3, 0.6]), PoissonGamma(0.8, [0.1, 0.1])
    ),
    # The square leaves out the second point.
    "uniform contaminants": Case(
        PLANE,
        {"base": exact.BASE, "contaminant": dist.Uniform(np.array([-3, -2]), 7)},
        [
            partial(exact.log_marginal, measure=exact.BASE),
            lambda y: stats.uniform.logpdf(y, [-3, -2], [10, 9]).sum(),
        ],
    ),
    "algorithm 8": Case(
        LINE,
        {
            "kernel": student,
            "base": STUDENT_BASE,
            "contaminant": STUDENT_BASE | {"loc": dist.Uniform(-9, 9)},
        },
        [STUDENT_MARGINAL, partial(student_marginal, stats.uniform(-9, 18))],
    ),
    "algorithm 8, known contaminants": Case(
        LINE,
        {"kernel": student, "base": STUDENT_BASE, "contaminant": dist.Uniform(-1.5, 9)},
        [STUDENT_MARGINAL, lambda y: stats.uniform.logpdf(y, -1.5, 10.5).sum()],
    ),
}


def fitted(case, replicates=32, **options):
    options = {"chains": 1, "warmup": 50, "draws": 600, "seed": 0} | case.options | options
    return fit_mixture([case.points[:5]] * replicates, PRIOR, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* cannot be contaminants")
@pytest.mark.parametrize("name", CASES)
def test_the_posterior_and_the_next_point(name, monkeypatch):
    monkeypatch.setattr(result, "MOST_DRAWS", 30)
    case, fit = CASES[name], fitted(CASES[name])
    expected, evidence = exact.enumerated(*VALUES, case.points[:5], case.marginals)
    # Algorithm 8 records the likelihood given the parameters.
    if "kernel" in case.options:
        del expected["log_likelihood"]
    assert np.isfinite(fit.draws["log_likelihood"]).all()
    # An event that is never seen has no sample error: allow it three in all the draws.
    assert exact.disagreements(exact.estimates(fit), expected, 3 / fit.draws["beta"].size) == []

    with_next, larger = exact.enumerated(*VALUES, case.points, case.marginals)
    mean, chance = larger / evidence, with_next["outlier_probability"][-1]
    found = fit.density(case.points[5:])
    # Draws stand for a user's measures, and a kernel's sd under them is below twice its mean.
    slack = 4 * 2 / np.sqrt(empirical.MEASURE_DRAWS) if "kernel" in case.options else 1e-9
    for part, value in {"mean": mean, "contaminants": mean * chance}.items():
        assert exact.disagreements(vars(found), {part: value}, slack * value) == []
    probability = fit[0].predict_outlier_probability(case.points[5:])
    np.testing.assert_allclose(probability, (found.contaminants / found.mean)[0], rtol=1e-9)


@pytest.mark.slow
def test_step_b_gives_a_lone_cluster_its_posterior():
    # A theta of almost -sigma forbids a second cluster, and beta = 1 any contaminant.
    case, levels = CASES["algorithm 8"], (np.arange(400) + 0.5) / 400
    prior = Contaminated(PitmanYor(0.3, -0.3 + 1e-13), 1 - 1e-13)
    fit = fit_mixture(
        [LINE[:4]] * 16, prior, chains=1, warmup=50, draws=400, seed=0, **case.options
    )
    loc, scale = np.ix_(stats.norm(0.5, 2.5).ppf(levels), stats.lognorm(0.5).ppf(levels))
    logs = stats.t.logpdf(LINE[:4, None], 4, loc, scale).sum(axis=0)
    weights = np.exp(logs) / np.exp(logs).sum()
    values = {"loc": loc, "scale": scale, "log_likelihood": logs}
    found = {name: np.nanmean(x, axis=(1, 2, 3)) for name, x in fit.cluster_parameters.items()}
    found["log_likelihood"] = fit.mean("log_likelihood")
    expected = {name: (weights * value).sum() for name, value in values.items()}
    assert exact.disagreements(found, expected) == []


@pytest.mark.slow
def test_algorithm_8_that_outgrows_its_slots_is_the_same_chain(monkeypatch):
    expected = fitted(CASES["algorithm 8"], 1)
    monkeypatch.setattr(starts, "FIRST_SLOTS_IF_ALL_COST", 4)
    found = fitted(CASES["algorithm 8"], 1)
    assert expected.draws["clusters"].max() > 3
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_allclose(found.cluster_parameters["loc"], expected.cluster_parameters["loc"])


def predictive_laws():
    members = PLANE[None, :4], np.array([[True, True, True, False]])
    full = exact.BASE._posterior(*members)._take(0)
    diagonal = CASES["diagonal"].options["base"]._posterior(*members)._take(0)
    df, spread = full.nu - 1, np.sqrt((1 + 1 / diagonal.kappa) * diagonal.scale / diagonal.shape)
    yield full, stats.t(df, full.mean[1], np.sqrt(full.scale[1, 1] * (1 + 1 / full.kappa) / df))
    yield diagonal, stats.t(2 * diagonal.shape, diagonal.mean[1], spread[1])
    yield PoissonGamma([1, 4], [2, 0.5]), stats.nbinom(4, 1 / 3)
    yield empirical.as_measure(dist.Normal(np.array([3.0, 1.0]), 2), None, 2), stats.norm(1, 2)


@pytest.mark.parametrize("index", range(4))
def test_a_laws_marginal_draws_and_drawn_densities_match_its_predictive(index):
    (law, second), generator = list(predictive_laws())[index], np.random.default_rng(0)
    grid = np.array([[0.0], [1], [3]])
    density = second.pmf if hasattr(second, "pmf") else second.pdf
    np.testing.assert_allclose(np.exp(law._marginal([1]).log_predictive(grid)), density(grid[:, 0]))

    below = law._simulate(np.zeros(4000, int), generator)[:, 1:] <= grid.T
    points = np.array([[0.0, 0], [1, 2]])
    drawn = np.exp([law._log_drawn(points, generator) for _ in range(1500)])
    expected = {"below": second.cdf(grid[:, 0]), "drawn": np.exp(law.log_predictive(points))}
    assert exact.disagreements({"below": below * 1.0, "drawn": drawn}, expected) == []


def test_a_marginal_needs_independent_columns():
    law = empirical.as_measure(dist.MultivariateNormal(np.zeros(2), np.eye(2)), None, 2)
    with pytest.raises(InputError, match="independent columns"):
        law._marginal([0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: NormalInverseGamma([0, 0], 1, 0, 1), "shape must be positive"),
        (lambda: NormalInverseGamma([0, 0], 1, 1, [1, 2, 3]), "scale has length 3"),
        (lambda: NormalInverseGamma([0, 0], [1, 2], 1, 1), "kappa must be a single number"),
        (lambda: PoissonGamma([1, 2], -1), "rate must be a vector of positive"),
    ],
)
def test_an_invalid_measure_names_its_fault(make, message):
    with pytest.raises(InputError, match=message):
        make()
