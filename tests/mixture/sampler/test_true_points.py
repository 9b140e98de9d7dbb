"""Errors and gaps: against enumeration with the clusters' parameters integrated out by Monte Carlo,
and by simulation-based calibration. Both draw from the prior with SciPy alone."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import cgpy
from cgpy.mixture.components.observed import Observed
from cgpy.mixture.groups.deconvolution import true_moments
from cgpy.runtime.batching import use_vmap
from tests.mixture import exact
from tests.mixture.sampler import test_measures as learnt

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning", "ignore:most")
slow = pytest.mark.slow

NAN = np.nan
POINTS = np.array([[-2, -1.5], [-1.4, NAN], [1.9, 2.1], [NAN, 1.5], [5.0, -4.0]])
SDS = np.array([[0.3, 1.5], [0.8, 0], [0, 0], [0, 0], [2.0, 0.5]])
CORRELATED = SDS[:, :, None] * np.array([[1, -0.7], [-0.7, 1]]) * SDS[:, None, :]
DIAGONAL = cgpy.NormalInverseGamma([0.3, 0], 0.7, 2.5, [1, 1.5])
WIDE = cgpy.NormalInverseGamma([0, -0.5], 0.1, 2, [2, 1.5])
MODELS = {
    "full": (exact.BASE, exact.CONTAMINANT, CORRELATED),
    "diagonal": (DIAGONAL, WIDE, np.square(SDS)[:, :, None] * np.eye(2)),
}


def drawn_parameters(measure, size, generator):
    if isinstance(measure, cgpy.NormalInverseWishart):
        covariances = stats.invwishart(measure.nu, measure.scale).rvs(size, generator)
    else:
        variances = stats.invgamma(measure.shape, scale=measure.scale).rvs((size, 2), generator)
        covariances = variances[:, :, None] * np.eye(2)
    normals = np.linalg.cholesky(covariances) @ generator.normal(size=(size, 2, 1))
    return measure.mean + normals[:, :, 0] / np.sqrt(measure.kappa), covariances


def densities(point, errors, centres, covariances):
    """Of one observed point, under each draw of the parameters."""
    seen = ~np.isnan(point)
    total = (covariances + errors)[:, seen][:, :, seen]
    residuals = (point - centres)[:, seen]
    q = (residuals * np.linalg.solve(total, residuals[..., None])[..., 0]).sum(axis=1)
    return np.exp(-q / 2) / np.sqrt(np.linalg.det(2 * np.pi * total))


def enumerated(kernel, rows, seed):
    *measures, errors = MODELS[kernel]
    generator = np.random.default_rng(seed)
    tables = []
    for measure in measures:
        parameters = drawn_parameters(measure, 10_000, generator)
        tables.append(np.array([densities(POINTS[i], errors[i], *parameters) for i in range(5)]))
    marginals = [
        partial(lambda x, members: np.log(x[members].prod(axis=0).mean()), x) for x in tables
    ]
    return exact.enumerated(0.2, 0.8, 0.8, np.arange(rows), marginals), tables[1][rows - 1].mean()


@slow
@pytest.mark.parametrize("kernel", MODELS)
def test_the_posterior_and_a_new_point_match_enumeration(kernel):
    runs = []
    for seed in range(16):
        (means, evidence), _ = enumerated(kernel, 4, seed)
        (_, with_fifth), as_contaminant = enumerated(kernel, 5, seed)
        kept = {x: means[x] for x in ("clusters", "outlier_probability", "similarity")}
        runs.append(kept | {"new": 0.2 * as_contaminant * evidence / with_fifth})
    base, contaminant, errors = MODELS[kernel]
    fit = cgpy.fit_mixture(
        [POINTS[:4]] * 16,
        cgpy.Contaminated(cgpy.PitmanYor(0.2, 0.8), 0.8),
        base=base,
        contaminant=contaminant,
        errors=[errors[:4]] * 16,
        missing="integrate",
        split_merge=True,
        **{"chains": 1, "warmup": 100, "draws": 4000, "thin": 3, "seed": 0},
    )
    found = exact.estimates(fit)
    found["new"] = fit.predict_outlier_probability(POINTS[4:], errors=errors[4:])[:, 0]
    differences = {name: found[name] - np.array([run[name] for run in runs]) for name in runs[0]}
    assert exact.disagreements(differences, dict.fromkeys(differences, 0)) == []


@pytest.mark.parametrize("point", [[1.0, -2.0], [NAN, 30.0], [4e3, 1e4]])
def test_a_student_s_t_seen_through_errors_is_scipy_s_integral(point):
    point, errors, law = np.array(point), CORRELATED[4], exact.CONTAMINANT
    degrees = law.nu - 1
    shape = law.scale * (1 + 1 / law.kappa) / degrees
    chance = stats.gamma(degrees / 2, scale=2 / degrees)

    def integrand(t):
        w = np.exp(t)
        return w * chance.pdf(w) * densities(point, errors, law.mean[None], shape[None] / w)[0]

    expected, _ = integrate.quad(integrand, -40, 5, epsabs=0, points=range(-30, 5, 5))
    [found] = law._log_observed(Observed(point[None], errors[None]))
    assert found == pytest.approx(np.log(expected), abs=1e-6)


@slow
def test_the_true_values_have_uniform_ranks_under_the_learnt_model():
    generator = np.random.default_rng(1)
    sets, truths = zip(*(learnt.simulated("full", 20, generator) for _ in range(300)), strict=True)
    sds = generator.uniform(0, 1.2, (300, 20, 2))
    observed = np.array(sets) + sds * generator.normal(size=sds.shape)
    observed[generator.random(sds.shape) < 0.15] = NAN
    with pytest.warns(cgpy.DataWarning, match="no value at all"):
        fit = cgpy.fit_mixture(
            observed,
            learnt.PRIOR,
            base=learnt.BASES["full"],
            contaminant=learnt.BACKGROUND,
            errors=sds,
            missing="integrate",
            **{"chains": 1, "warmup": 300, "draws": 19, "thin": 50, "seed": 0},
        )
    learnt.check_ranks(fit, truths, generator)


def three_groups(generator):
    labels = np.arange(240) % 3
    centres = np.array([[0, 0, 0], [7, 7, 7], [14, -7, 14]])
    return centres[labels] + generator.normal(size=(240, 3)), labels


@slow
@pytest.mark.filterwarnings("ignore::cgpy.DataWarning")
def test_gaps_do_better_than_column_means_also_on_an_accelerator():
    index = pytest.importorskip("sklearn.metrics").adjusted_rand_score
    generator = np.random.default_rng(0)
    points, labels = three_groups(generator)
    points[generator.random(points.shape) < 0.15] = NAN
    fit = cgpy.fit_mixture(points, missing="integrate", seed=0)
    filled = np.where(np.isnan(points), np.nanmean(points, axis=0), points)
    by_means = index(labels, cgpy.fit_mixture(filled, seed=0).groups())
    assert index(labels, fit.groups()) > max(0.95, by_means)
    assert np.array_equal(fit.groups(points=points[:9]), fit.groups()[:9])

    options = {"missing": "integrate", "chains": 2, "warmup": 10, "draws": 10, "seed": 0}
    with use_vmap():
        scanned = cgpy.fit_mixture(points, **options)
    assert np.array_equal(scanned.similarity(), cgpy.fit_mixture(points, **options).similarity())


@slow
def test_a_cluster_has_its_intrinsic_width_and_an_imprecise_point_is_no_outlier(tmp_path):
    pd = pytest.importorskip("pandas")
    generator = np.random.default_rng(0)
    sds = generator.uniform(0.05, 0.5, (250, 2))
    sds[0] = 3
    points = generator.normal(0, 0.1, sds.shape) + sds * generator.normal(size=sds.shape)
    points[:2], sds[1] = [3, -3], 0.05
    table = pd.DataFrame(np.hstack([points, sds]), columns=["x", "y", "e_x", "e_y"])
    fit = cgpy.fit_mixture(table, errors=["e_x", "e_y"], seed=0)
    assert np.flatnonzero(fit.groups()).tolist() == [1]
    assert fit.outlier_score.argmax() == 1
    for _, _, covariances in (fit.describe_groups(), fit.clusters()):
        assert np.sqrt(np.diag(covariances[0])) == pytest.approx([0.1, 0.1], rel=0.25)

    fit.save(tmp_path / "fit.cgpy")
    loaded = cgpy.load(tmp_path / "fit.cgpy")
    assert np.array_equal(loaded.errors, sds)
    new = loaded.membership(points=table[:2], errors={"x": "e_x", "y": "e_y"})
    assert new == pytest.approx(fit.membership()[:2])
    assert loaded.groups(points=table[:2]).tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"errors": np.ones((3, 2))}, r"sds of shape \(6, 2\)"),
        ({"errors": [0.1, -0.1]}, "negative error"),
        ({"errors": [0.1, NAN]}, "the error of row 0, column 1 is not a finite"),
        ({"errors": np.tile([[1, 2], [2, 1]], (6, 1, 1))}, "no covariance matrix"),
        ({"errors": np.tile([[2, 1], [1, 2]], (6, 1, 1)), "kernel": "diagonal"}, "need the full"),
        ({"errors": ["e"]}, "must be a table"),
        ({"errors": 0.1, "kernel": "poisson"}, 'need the kernel "full"'),
        ({"missing": "guess"}, "missing must be"),
        ({"missing": "integrate", "drop_missing": True}, "not both"),
    ],
)
def test_bad_errors_and_gaps_are_named(options, says):
    with pytest.raises(cgpy.InputError, match=says):
        cgpy.fit_mixture(exact.POINTS, **options)


@pytest.mark.parametrize("cell", ["12,5", np.inf])
def test_only_an_empty_cell_is_a_gap(cell):
    with pytest.raises(cgpy.InputError, match=r"row 1, column 0.*only an empty cell"):
        cgpy.fit_mixture([[1, None], [cell, 2], [3, 4]], missing="integrate")


def test_a_group_s_moments_are_the_maximum_of_the_likelihood():
    generator = np.random.default_rng(0)
    sds = generator.uniform(0.1, 1, (80, 2))
    x = generator.multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]], 80) + generator.normal(0, sds)
    x[:15, 0] = x[15:25, 1] = NAN

    def moments(v):
        root = np.array([[v[2], 0], [v[3], v[4]]])
        return v[None, :2], (root @ root.T)[None]

    def deviance(v):
        pairs = zip(x, sds, strict=True)
        logs = [np.log(densities(y, np.diag(s**2), *moments(v))[0]) for y, s in pairs]
        return -sum(logs) - np.log(abs(v[2] * v[4]))

    expected = moments(optimize.minimize(deviance, [1, 2, 1, 0, 1]).x)
    found = true_moments(Observed(x, sds), np.nan_to_num(x), 2)
    for ours, theirs in zip(found, expected, strict=True):
        assert ours == pytest.approx(theirs[0], abs=3e-3)
