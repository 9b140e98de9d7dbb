"""What `fit_species` returns, says and refuses."""

import pickle
import warnings

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

from cgpy import (
    Contaminated,
    ConvergenceWarning,
    DataWarning,
    InputError,
    PitmanYor,
    Spectrum,
    fit_species,
)
from cgpy.runtime.batching import use_threads, use_vmap
from tests.species.exact import NAMES, SAMPLE

OTHER = Spectrum.from_frequencies([1, 2, 7, 100], [400, 50, 20, 3])
BATCH = Spectrum.stack([SAMPLE, OTHER], names=["a", "b"])


@pytest.fixture(scope="module")
def fit():
    return fit_species(BATCH, seed=0)


def test_draws_and_summary_of_a_batch(fit):
    assert {name: values.shape for name, values in fit.draws.items()} == dict.fromkeys(
        NAMES, (2, 4, 1000)
    )
    summary = fit.summary()
    assert list(summary) == ["mean", "sd", "lower", "upper", "ess", "r_hat", "geweke"]
    assert summary.loc[("b", "theta"), "mean"] == fit["b"].mean("theta") == fit.mean("theta")[1]
    assert list(fit.status) == ["ok", "ok"]
    with pytest.raises(InputError, match="it has sigma, theta"):
        fit.mean("gamma")


def test_a_sample_does_not_depend_on_its_batch_or_on_threads(fit):
    with use_threads(1):
        alone = fit_species(SAMPLE, seed=0)
    for name in NAMES:
        np.testing.assert_array_equal(alone.draws[name], fit.draws[name][0])


def test_a_fresh_seed_is_recorded():
    first = fit_species(SAMPLE, method="quadrature")
    again = fit_species(SAMPLE, method="quadrature", seed=first.seed)
    np.testing.assert_array_equal(first.draws["beta"], again.draws["beta"])


def test_quadrature_answers_without_a_seed_and_survives_pickling():
    one, other = (fit_species(SAMPLE, method="quadrature", seed=seed) for seed in (0, 1))
    assert one.summary().equals(pickle.loads(pickle.dumps(other)).summary())
    assert one.predict(50) == other.predict(50)


def test_quadrature_refuses_too_many_draws_only_when_they_are_asked_for():
    fit = fit_species(SAMPLE, method="quadrature", draws=10**9)
    assert 0 < fit.mean("sigma") < 1
    with pytest.raises(InputError, match="over the limit"):
        fit.draws["sigma"]


def test_a_part_of_a_quadrature_batch_makes_its_own_draws_alone(monkeypatch):
    whole, fits = (fit_species(BATCH, method="quadrature", seed=0) for _ in range(2))
    expected, asked = whole.draws["beta"], []
    monkeypatch.setattr(
        "cgpy.species.gibbs.methods.quadrature.check_room", lambda count, _: asked.append(count)
    )
    np.testing.assert_array_equal(fits["b"].draws["beta"], expected[1])
    np.testing.assert_array_equal(fits[[1, 0]][1:].draws["beta"], expected[:1])
    np.testing.assert_array_equal(whole[1].draws["beta"], expected[1])
    assert asked == [1, 1]


def test_new_data_and_new_hyperprior_values_do_not_recompile():
    lowered = []

    def note(event, seconds, fun_name=None, **_):
        if "jaxpr_to_mlir" in event:
            lowered.append(fun_name)

    fit_species(BATCH, seed=0).predict(10)
    sample = Spectrum.from_frequencies(np.arange(1, 900), 10**6 // np.arange(1, 900) ** 2)
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        with warnings.catch_warnings(action="ignore"):
            prior = Contaminated(PitmanYor(theta=dist.Gamma(1, 1)))
            fit_species(sample, prior, seed=0).predict([7, 8])
        jax.jit(lambda x: x)(1)
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert lowered == ["jit(<lambda>)"]


@pytest.mark.slow
def test_the_vmapped_path_gives_the_same_integrals():
    with use_vmap():
        vmapped = fit_species(BATCH, method="quadrature")
    np.testing.assert_allclose(
        vmapped.mean("theta"), fit_species(BATCH, method="quadrature").mean("theta")
    )


@pytest.mark.parametrize("method", ["nuts", "quadrature"])
def test_an_empty_sample_gets_nan_and_the_rest_finish(method):
    batch = Spectrum.from_counts([[0, 0, 0], [4, 12, 15]])
    with pytest.warns(ConvergenceWarning, match="sample 0: the sample is empty"):
        fit = fit_species(batch, method=method, seed=0)
    assert list(fit.status) == ["the sample is empty", "ok"]
    for values in (fit.mean("sigma"), *fit.predict(10)):
        assert np.isfinite(values).tolist() == [False, True]
    assert not fit.draws["structural_singletons"][1].any()
    with pytest.raises(InputError, match="empty"):
        fit_species(batch[0], method=method)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({21: 1}, "say little"),
        ({1: 1}, "say little"),
        ({1: 50}, "say little"),
        ({1: 137_000, 2: 1}, "sigma and beta cannot be told apart"),
    ],
)
def test_weak_data_give_finite_results_and_a_warning(rows, message):
    sample = Spectrum.from_frequencies(list(rows), list(rows.values()))
    with pytest.warns(DataWarning, match=message):
        fit = fit_species(sample, method="quadrature")
    assert fit.status == "ok"
    assert np.isfinite([*fit.summary().to_numpy().ravel(), *fit.predict(1000)]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample": [1, 2]}, "Spectrum.from_counts"),
        ({"method": "vi"}, "method must be one of"),
        ({"draws": 10**9}, "over the limit"),
        ({"chains": 0}, "chains must be"),
        ({"draws": 10.5}, "draws must be"),
        ({"prior": PitmanYor}, "prior must be"),
        ({"prior": PitmanYor(theta=dist.Poisson(3))}, "continuous"),
        ({"prior": PitmanYor(sigma=[0.1, 0.2])}, "one value or distribution"),
        ({"prior": PitmanYor(sigma=dist.Uniform(2, 3))}, r"sigma must lie in \[0, 1\)"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        fit_species(**{"sample": SAMPLE, **options})
