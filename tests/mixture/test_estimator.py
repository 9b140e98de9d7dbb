import inspect

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("sklearn", reason="needs the sklearn extra")

from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

import cgpy
from cgpy.mixture.estimator import ContaminatedMixture

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::cgpy.ConvergenceWarning", "ignore::cgpy.DataWarning"),
]

SHORT = {"chains": 1, "warmup": 30, "draws": 5}
# Each of these would compile the sampler for a number of columns that no other check has.
COSTLY = {"check_estimators_dtypes", "check_dtype_object", "check_fit2d_1feature"}
CHECKS = [
    pytest.param(estimator, check, id=check.func.__name__)
    for estimator, check in estimator_checks_generator(ContaminatedMixture(**SHORT))
    if check.func.__name__ not in COSTLY
]


@pytest.fixture(scope="module")
def table():
    points = np.random.default_rng(0).normal(size=(101, 2))
    points += np.repeat([[-5, 0], [5, 0], [0, 15]], [60, 40, 1], axis=0)
    return pd.DataFrame(points, columns=["length", "mass"])


@pytest.mark.parametrize(("estimator", "check"), CHECKS)
def test_the_checks_of_scikit_learn_pass(estimator, check):
    check(estimator)


def test_a_pipeline_finds_clusters_and_outliers(table):
    model = make_pipeline(StandardScaler(), ContaminatedMixture(random_state=0))
    labels = model.fit_predict(table)
    assert labels.tolist() == 60 * [0] + 40 * [1] + [-1]
    np.testing.assert_array_equal(model.predict(table[::-1]), labels[::-1])
    new = pd.DataFrame([[-5, 0], [5, 0], [0, -40]], columns=table.columns)
    assert model.predict(new).tolist() == [0, 1, -1]
    assert model.predict_proba(new).argmax(axis=1).tolist() == [0, 1, 2]
    assert model.score_samples(new).argmin() == 2
    scaled = model[0].transform(new)
    assert model[1].predict_outlier_score(scaled).argmax() == 2
    assert model[1].predict_outlier_probability(scaled).argmax() == 2
    centres = model[0].inverse_transform(model[1].cluster_centers_)
    np.testing.assert_allclose(centres, table.groupby(labels).mean().loc[[0, 1]])


def test_the_log_density_is_finite_where_the_density_underflows(table):
    model = ContaminatedMixture(random_state=0, **SHORT).fit(table.to_numpy())
    near, far = np.array([[-5.0, 0], [0, 40]]), np.array([[1e100, 0], [1e120, 0]])
    np.testing.assert_allclose(model.score_samples(near), np.log(model.result_.density(near).mean))
    assert not model.result_.density(far).mean.any()
    # The heaviest tails are the measures', which fall as the distance to the power nu + 1.
    drop = (model.result_.base.nu + 1) * np.log(1e20)
    assert -np.diff(model.score_samples(far)) == pytest.approx(drop)
    np.testing.assert_array_equal(model.outlier_score_, model.predict_outlier_score(table.values))


def test_it_has_the_options_of_fit_mixture():
    theirs = set(inspect.signature(cgpy.fit_mixture).parameters)
    theirs -= {"points", "errors", "transform", "seed", "drop_missing", "progress"}
    assert set(ContaminatedMixture().get_params()) == theirs | {
        "random_state",
        "merge",
        "count",
        "transforms",
    }


def test_cross_validation_prefers_a_sensible_base_measure(table):
    far = cgpy.NormalInverseWishart([100, 100], 1000, 1000, 1000.0)
    models = (ContaminatedMixture(base=base, random_state=0, **SHORT) for base in (None, far))
    shuffled = table.sample(frac=1, random_state=0)
    sensible, absurd = (cross_val_score(model, shuffled, cv=2) for model in models)
    assert (sensible > absurd).all()


@pytest.mark.parametrize("dtype", [np.float32, np.int64, object])
def test_it_is_fit_mixture_with_the_same_seed_whatever_the_dtype(table, dtype):
    points = (10 * table.to_numpy()).round()
    model = ContaminatedMixture(preset="cpy1", random_state=3, **SHORT).fit(points.astype(dtype))
    fit = cgpy.fit_mixture(points, preset="cpy1", seed=3, **SHORT)
    np.testing.assert_array_equal(model.outlier_probability_, fit.outlier_probability)


def test_an_error_names_the_tables_column(table):
    with pytest.raises(ValueError, match=r"mass.* is constant"):
        ContaminatedMixture(preset="fixed").fit(table.assign(mass=1.0))
